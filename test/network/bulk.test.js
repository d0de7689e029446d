// Large samples over a link with the MTU of Ethernet, where Linux cuts and joins their datagrams.
import fs from 'node:fs';
import ava from 'ava';
import { needingPeers, startPeer, vendors } from '../interop/peers/peers.js';
import { needingNamespaces } from '../support/namespaces.js';
import { eventually } from '../support/domain.js';
import { connect, join, LAN, twoHosts, upTo } from './members.js';

const test = needingNamespaces(ava.serial);
const SIZES = [20_001, 65_536, 300_002, 2 ** 20 + 3];
const lossless = { reliability: { kind: 'reliable', maxBlockingTime: 60_000 }, history: 'keepAll' };
const STOCK_BUFFERS = { sendBufferSize: 212_992, receiveBufferSize: 212_992 };

/** Counts the sends that leave `host` as more than one packet's worth. */
const countTrains = (host) => host.count('out', 'oifname eth0 meta l4proto udp meta length > 1500');

/** A veth pair would hand a train over in one piece. Now each datagram crosses by itself, as on a wire. */
const cutTrains = (host) => host.ip('link set eth0 gso_max_segs 1');

async function sendAllSizes(t, writer, reader, rounds = 2) {
  await connect(writer, [reader], 'large', lossless);
  for (const size of SIZES) await writer.write('large', { count: rounds, size });
  const count = rounds * SIZES.length;
  t.like(await reader.has('large', count), { count, damaged: 0, sampleLost: 0 });
  t.deepEqual(await reader.seqs('large'), upTo(count));
}

for (const [sends, receives] of [
  [true, true],
  [true, false],
  [false, true],
]) {
  test(`large samples arrive whole with udpOffload ${sends} at the writer and ${receives} at the reader`, async (t) => {
    const { a, b } = twoHosts(t);
    const trains = countTrains(a);
    const [writer, reader] = await Promise.all([
      join(a, { ...LAN, udpOffload: sends }),
      join(b, { ...LAN, udpOffload: receives }),
    ]);
    await sendAllSizes(t, writer, reader);
    t.is(trains().packets > 0, sends);
    t.is(a.fragmentsMade(), 0);
    // The system counts what a socket gets joined as one datagram.
    const taken = Number(b.run(['cat', '/proc/net/snmp']).match(/^Udp: (\d+)/m)[1]);
    const { malformed, datagramsReceived } = (await reader.counters()).userData;
    t.is(malformed, 0);
    t.is(taken < datagramsReceived / 2, sends && receives, `${taken} of ${datagramsReceived}`);
  });
}

test('on the wire, trains are datagrams within the MTU in which tshark finds nothing wrong', async (t) => {
  const { a, b } = twoHosts(t);
  cutTrains(a);
  const [trains, capture] = [countTrains(a), await b.capture('eth0')];
  const [writer, reader] = await Promise.all([join(a, LAN), join(b, LAN)]);
  await connect(writer, [reader], 'frames', { reliability: 'bestEffort' });
  await eventually(async () => {
    await writer.write('frames', { size: 300_000 });
    return (await reader.received('frames')).count > 0;
  });
  await sendAllSizes(t, writer, reader, 1);
  await eventually(() => fs.statSync(capture.file).size > 2 ** 20);
  await capture.stop();
  t.true(capture.read('rtps.sm.id == 0x16').length > 500);
  t.true(trains().packets > 0);
  t.deepEqual(capture.read('_ws.malformed || _ws.expert.severity == error || ip.len > 1500 || !rtps'), []);
  t.true(capture.read('rtps.sm.id == 0xff && ip.src == 10.1.0.2').length > 0);
});

test("tshark finds nothing wrong in what two threads' directories send each other", async (t) => {
  const { a } = twoHosts(t);
  const capture = await a.capture('lo');
  const members = await Promise.all([join(a, { sharedMemory: true }), join(a, { sharedMemory: true })]);
  await connect(members[0], [members[1]], 'topic', lossless);
  await Promise.all(members.map((member) => member.leave()));
  a.run(['bash', '-c', 'echo THE-END > /dev/udp/127.0.0.1/9']);
  await eventually(() => fs.readFileSync(capture.file).includes('THE-END'));
  await capture.stop();
  t.true(capture.read('rtps.sm.id == 0xd9').length > 0);
  t.true(capture.read('rtps.sm.wrEntityId == 0x142').length > 0);
  t.deepEqual(capture.read('_ws.malformed || _ws.expert.severity == error'), []);
});

test('trains that are lost, whole or in part, are repaired', async (t) => {
  const { a, b } = twoHosts(t);
  a.ip('link set eth0 gso_max_segs 8');
  const [writer, reader] = await Promise.all([join(a, LAN), join(b, LAN)]);
  b.drop({ percent: 10 });
  await sendAllSizes(t, writer, reader);
  t.true((await writer.counters()).userData.repaired > 0);
});

test('trains go on after a firewall has refused some', async (t) => {
  const { a, b } = twoHosts(t);
  const [writer, reader] = await Promise.all([join(a, LAN), join(b, LAN)]);
  await connect(writer, [reader], 'large', lossless);
  const chain = 'chain c { type filter hook output priority 0; meta length > 1500 drop; }';
  a.run(['nft', `table inet wall { ${chain}; }`]);
  await writer.write('large', { size: 300_000 });
  await reader.has('large', 1);
  a.run(['nft', 'delete table inet wall']);
  const trains = countTrains(a);
  await writer.write('large', { size: 300_000 });
  t.like(await reader.has('large', 2), { damaged: 0 });
  t.true(trains().packets > 0);
});

test('a path that is narrower than its interface refuses trains, and the samples arrive all the same', async (t) => {
  const { a, b } = twoHosts(t);
  a.ip('route add 10.1.0.2/32 dev eth0 mtu 1300');
  await sendAllSizes(t, ...(await Promise.all([join(a, LAN), join(b, LAN)])), 1);
});

test('a reader that is stopped amid large samples gets them all, and then a killed writer costs no other any', async (t) => {
  const { a, b } = twoHosts(t);
  const [doomed, writer, reader] = await Promise.all([join(a, LAN), join(a, LAN), join(b, LAN)]);
  await connect(writer, [reader], 'large', lossless);
  await doomed.writer('large', lossless);
  await doomed.waitForReaders('large');
  const size = 2 ** 19;
  reader.child.kill('SIGSTOP');
  await doomed.write('large', { size: 2 ** 24 });
  await writer.write('large', { count: 6, size });
  await eventually(async () => (await doomed.counters()).userData.bytesSent > 60_000);
  doomed.child.kill('SIGKILL');
  reader.child.kill('SIGCONT');
  await writer.write('large', { count: 34, size });
  await reader.has('large', 40);
  t.deepEqual(await reader.seqs('large'), upTo(40));
  t.like(await reader.received('large'), { damaged: 0 });
});

test('a best-effort frame of 6 MB passes stock socket buffers, or is counted as lost', async (t) => {
  const { a, b } = twoHosts(t);
  cutTrains(a);
  const [camera, viewer] = await Promise.all([a, b].map((host) => join(host, { ...LAN, ...STOCK_BUFFERS })));
  await connect(camera, [viewer], 'frames', { reliability: 'bestEffort', history: 'keepAll' });
  // A viewer that the machine keeps waiting for long can lose a frame. The small samples after it show that.
  let frames = 0;
  await eventually(async () => {
    const before = await viewer.received('frames');
    const frame = await camera.write('frames', { size: 6e6 });
    const { sampleLost, damaged } = await eventually(async () => {
      await camera.write('frames');
      const state = await viewer.received('frames');
      return state.last?.seq >= frame && state.count + state.sampleLost > state.last.seq && state;
    });
    t.is(damaged, 0);
    return sampleLost === before.sampleLost && ++frames === 3;
  });
});

for (const vendor of vendors) {
  needingPeers(ava.serial)(
    `${vendor} takes large samples that leave in trains, and sends its own`,
    async (t) => {
      const { a, b } = twoHosts(t);
      const trains = countTrains(a);
      const env = { PEER_OPTIONS: JSON.stringify(LAN) };
      const peers = await Promise.all([startPeer(a, 'weft', { env }), startPeer(b, vendor)]);
      for (const [topic, [from, to]] of Object.entries({ out: peers, in: peers.toReversed() })) {
        const options = { topic, durable: topic === 'in' };
        const [writer, reader] = await Promise.all([from.writer(options), to.reader(options)]);
        await Promise.all([writer.matched(), reader.matched()]);
        for (const [seq, size] of SIZES.entries()) await writer.write({ seq, size });
        t.deepEqual(
          (await reader.samples(SIZES.length)).map(({ size, intact }) => intact && size),
          SIZES,
        );
      }
      t.true(trains().packets > 0);
      t.is(a.fragmentsMade(), 0);
      await Promise.all(peers.map((peer) => peer.close()));
    },
  );
}
