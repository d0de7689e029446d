// Cyclone DDS and Fast DDS on another host.
import ava from 'ava';
import { buildPeer, needingPeers, startPeer, vendors } from '../interop/peers/peers.js';
import { twoHosts, upTo } from './members.js';

const test = needingPeers(ava.serial);
const MIB = 2 ** 20;
/** By default Cyclone DDS sends datagrams of 14 KB and leaves it to IP to cut them. */
const WITHIN_MTU = {
  CYCLONEDDS_URI:
    '<General><MaxMessageSize>1472B</MaxMessageSize><MaxRexmitMessageSize>1472B</MaxRexmitMessageSize></General>',
};

const startWeft = (host, options) =>
  startPeer(host, 'weft', { env: { PEER_OPTIONS: JSON.stringify({ scope: 'lan', ...options }) } });

/** Resolves once a first sample has crossed, so that both sides have matched. */
async function pair(from, to, topic) {
  const options = { topic, durable: true };
  const [writer, reader] = await Promise.all([from.writer(options), to.reader(options)]);
  await writer.write({ name: 'first' });
  await reader.samples(1);
  return { writer, reader };
}

test.before(() => Promise.all(vendors.map(buildPeer)));

for (const direction of ['to', 'from']) {
  test(`a 4 MB sample and a stream cross 10% loss ${direction} Cyclone DDS, with no IP fragments`, async (t) => {
    const { a, b } = twoHosts(t);
    const peers = await Promise.all([startWeft(a), startPeer(b, 'cyclone', { env: WITHIN_MTU })]);
    const [from, to] = direction === 'to' ? peers : peers.toReversed();
    const arrived = (direction === 'to' ? b : a).count('in', 'iifname eth0 meta l4proto udp');
    for (const host of [a, b]) host.drop({ percent: 10 });
    for (const [topic, count, size] of [
      ['large', 1, 4 * MIB],
      ['small', 2000, 200],
    ]) {
      const { writer, reader } = await pair(from, to, topic);
      const [before, start] = [arrived().bytes, performance.now()];
      await writer.write({ name: 'a', seq: 0, count, size });
      const samples = (await reader.samples(count + 1)).slice(1);
      const elapsed = Math.round(performance.now() - start);
      t.deepEqual(
        samples.map((sample) => [sample.seq, sample.size, Boolean(sample.intact)]),
        upTo(count).map((seq) => [seq, size, true]),
      );
      // Each sample has about 60 bytes around it. A perfect repair and the datagrams' headers make 1.2.
      const ratio = (arrived().bytes - before) / (count * (size + 60));
      t.log(`${topic}: ${ratio.toFixed(2)} times the bytes, ${elapsed} ms`);
      t.true(ratio < 1.6);
    }
    t.deepEqual([a.fragmentsMade(), b.fragmentsMade()], [0, 0]);
    await Promise.all(peers.map((peer) => peer.close()));
  });
}

for (const vendor of vendors) {
  test(`${vendor} accepts messages with each kind of checksum`, async (t) => {
    const { a, b } = twoHosts(t);
    const other = await startPeer(b, vendor);
    // The 29th byte of a UDP datagram is the id of the first submessage.
    const plain = b.count('in', 'ip saddr 10.1.0.1 meta l4proto udp @th,224,8 != 0');
    for (const compute of ['crc32', 'crc64', 'md5']) {
      const weft = await startWeft(a, { wireProtocol: { checksum: { compute, check: true } } });
      for (const [from, to, topic] of [
        [weft, other, `${compute}_out`],
        [other, weft, `${compute}_in`],
      ]) {
        const { writer, reader } = await pair(from, to, topic);
        await writer.write({ name: 'a', size: 20_000 });
        t.truthy((await reader.samples(2))[1].intact);
      }
      await weft.close();
    }
    t.is(plain().packets, 0);
  });
}
