// A participant that has a link beside UDP announces a locator of Weft's own kind, which others must pass over.
import test from 'ava';
import { createLab } from '../support/namespaces.js';
import { newBus } from '../transport/links/support.js';
import { needingPeers, startPeer, vendors } from './peers/peers.js';

const run = needingPeers(test) === test ? test.serial : test.skip;

for (const vendor of vendors) {
  run(`${vendor} talks UDP with a participant that has a link too`, async (t) => {
    const host = createLab(t).host({ loopbackMulticast: true });
    // Endpoints of the second worker announce locators of their own.
    const env = { PEER_OPTIONS: JSON.stringify({ udpWorkers: 2, transports: [newBus()(1)] }) };
    const [theirs, weft] = await Promise.all([startPeer(host, vendor), startPeer(host, 'weft', { env })]);
    const directions = [
      [weft, theirs],
      [weft, theirs],
      [theirs, weft],
      [theirs, weft],
    ];
    for (const [index, [from, to]] of directions.entries()) {
      const topic = `topic${index}`;
      const [writer, reader] = await Promise.all([from.writer({ topic }), to.reader({ topic })]);
      await Promise.all([writer.matched(), reader.matched()]);
      await writer.write({ count: 10 });
      t.is((await reader.samples(10)).length, 10);
    }
    await weft.close();
  });
}
