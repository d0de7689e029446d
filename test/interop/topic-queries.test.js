// Topic queries beside other vendors, which neither answer them nor notice them.
import test from 'ava';
import { createLab } from '../support/namespaces.js';
import { needingPeers, startPeer, vendors } from './peers/peers.js';

const run = needingPeers(test) === test ? test.serial : test.skip;
const mostMatched = (endpoint) => Math.max(...endpoint.all('matched').map(({ count }) => count));

for (const vendor of vendors) {
  run(`${vendor}: its writer is named as unable, and its endpoints match nothing of a query`, async (t) => {
    const lab = createLab();
    t.teardown(() => lab.close());
    const host = lab.host({ loopbackMulticast: true });
    const [weft, early] = await Promise.all(['weft', vendor].map((name) => startPeer(host, name)));
    const options = { topic: 'asked', durable: true };
    const endpointsOf = async (peer) => [await peer.writer(options), await peer.reader(options)];
    const [writer, reader] = await endpointsOf(weft);
    const [earlyWriter, earlyReader] = await endpointsOf(early);
    await Promise.all([writer, reader, earlyWriter, earlyReader].map((endpoint) => endpoint.matched(2)));
    await writer.write({ name: 'a', count: 5 });

    const { answers, unanswered } = await reader.query('seq > 2');
    t.deepEqual(answers, [3, 4]);
    t.like(unanswered, {
      length: 1,
      0: { reason: 'It is not a Weft writer, or is known only from a static list.' },
    });

    // The query is still open. Endpoints that are announced after it show that the peers have heard of all before.
    const late = await startPeer(host, vendor);
    const others = [earlyWriter, earlyReader, ...(await endpointsOf(late))];
    await endpointsOf(weft);
    await Promise.all(others.map((endpoint) => endpoint.matched(4)));
    await earlyWriter.write({ name: 'b', count: 5 });
    await earlyWriter.acknowledged();
    t.deepEqual(others.map(mostMatched), [4, 4, 4, 4]);
    t.deepEqual(
      others.flatMap((endpoint) => endpoint.all('incompatible')),
      [],
    );
    await Promise.all([weft, early, late].map((peer) => peer.close()));
  });
}
