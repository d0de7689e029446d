// Hosts that are absent or slow, and a hop that is narrower than it says.
import ava from 'ava';
import { presets } from 'weft-dds';
import { eventually } from '../support/domain.js';
import { createLab, needingNamespaces } from '../support/namespaces.js';
import { connect, join, twoHosts, upTo } from './members.js';

const test = needingNamespaces(ava);
/** What Linux grants unless it is told otherwise. */
const STOCK = { sendBufferSize: 212_992 };
const bestEffort = { reliability: 'bestEffort', history: 'keepAll' };

/** ARP never gives up, so what waits for it waits for good, and a test that passes cannot have waited for it. */
function arpForEver(host) {
  for (const family of ['ipv4', 'ipv6'])
    host.run(`echo 100000 > /proc/sys/net/${family}/neigh/eth0/mcast_solicit`);
}

for (const [family, present, absent] of [
  ['IPv4', '10.1.0.2', (index) => `10.1.0.${100 + index}`],
  ['IPv6', 'fd01::2', (index) => `fd01::${100 + index}`],
]) {
  test(`a hundred absent hosts in peers do not keep the one that is there (${family})`, async (t) => {
    const { a, b } = twoHosts(t);
    arpForEver(a);
    const otherPorts = b.count('in', 'iifname eth0 udp sport != { 7410, 7411 }');
    const reader = await join(b, { interfaces: ['eth0'], ipv6: family === 'IPv6' });
    const writer = await join(a, { ...STOCK, peers: [...upTo(100).map(absent), present] });
    await connect(writer, [reader], 'topic', presets.lossless);
    await writer.write('topic', { count: 100 });
    t.like(await reader.has('topic', 100), { count: 100, sampleLost: 0 });
    t.is(otherPorts().packets, 0);
  });
}

test('multicast gets past absent hosts too', async (t) => {
  const { a, b } = twoHosts(t);
  arpForEver(a);
  const peers = upTo(100).map((index) => `10.1.0.${100 + index}`);
  await join(a, { ...STOCK, scope: 'lan', peers, discovery: { announcementPeriod: 300 } });
  await eventually(() => a.run('ss -Huan src 10.1.0.1:7410').split('\n').length > 50);
  const heard = b.count('in', 'ip daddr 239.255.0.1 udp sport 7410');
  t.true(await eventually(() => heard().packets > 0));
});

const troubles = {
  dead(writer, host, address) {
    host.ip('link set eth0 arp off');
    writer.ip(`neigh flush to ${address}`);
    writer.run('echo 4000000 > /proc/sys/net/ipv4/neigh/eth0/unres_qlen_bytes');
  },
  slow: (writer, _, address) =>
    writer.run(`tc qdisc add dev eth0 root handle 1: htb && tc class add dev eth0 parent 1: classid 1:1 htb rate 8kbit &&
      tc filter add dev eth0 parent 1: u32 match ip dst ${address} flowid 1:1`),
};

for (const [kind, trouble] of Object.entries(troubles)) {
  test(`samples for a ${kind} host do not hold up those for another`, async (t) => {
    const lab = createLab(t);
    const [a, b, c] = [lab.host(), lab.host(), lab.host()];
    lab.bridge([a, b, c].map((host, index) => [host, `10.1.0.${index + 1}/24`]));
    arpForEver(a);
    const options = { ...STOCK, scope: 'lan', discovery: { leaseDuration: 200_000 } };
    const [writer, healthy, troubled] = await Promise.all([a, b, c].map((host) => join(host, options)));
    await connect(writer, [troubled], 'flood', bestEffort);
    await connect(writer, [healthy], 'stream', presets.lossless);
    trouble(a, c, '10.1.0.3');
    await eventually(async () => {
      await writer.write('flood', { count: 200, size: 1000 });
      return (await writer.counters()).userData.dropped > 0;
    });
    await writer.write('stream', { count: 500, size: 1000 });
    t.like(await healthy.has('stream', 500), { count: 500, damaged: 0, sampleLost: 0 });
  });
}

/** What a tunnel with an MTU of 1280 does if its ICMP is filtered. It counts the IP header. */
const tooLarge = { match: 'iifname != lo meta l4proto udp meta length > 1280' };

for (const when of ['from the start', 'later']) {
  test(`large samples cross a hop that drops large datagrams in silence, ${when}`, async (t) => {
    const { a, b } = twoHosts(t);
    const narrow = () => [a, b].forEach((host) => host.drop(tooLarge));
    if (when !== 'later') narrow();
    const [writer, reader] = await Promise.all(
      [a, b].map((host) => join(host, { scope: 'lan', udpOffload: false })),
    );
    await connect(writer, [reader], 'topic', presets.lossless);
    if (when === 'later') {
      await writer.write('topic', { size: 100_000 });
      await writer.acknowledged('topic');
      t.deepEqual(await writer.log(), []);
      narrow();
    }
    for (const size of [1300, 100_000, 8]) await writer.write('topic', { count: 5, size });
    const count = (await writer.sent('topic')).count;
    t.like(await reader.has('topic', count), { count, damaged: 0, sampleLost: 0 });
    t.regex(
      (await writer.log()).join(),
      /1472 bytes do not reach .*member.js.* at 10.1.0.2.*maxDatagram: 1232/,
    );
    t.is(a.fragmentsMade(), 0);
  });
}

test('a narrow hop lowers the limit of headers, for the writers that have a reader behind it', async (t) => {
  const { a, b } = twoHosts(t);
  for (const host of [a, b]) host.drop({ match: 'iifname != lo meta l4proto udp meta length > 1024' });
  const [writer, reader] = await Promise.all(
    [a, b].map((host) => join(host, { scope: 'lan', udpOffload: false })),
  );
  await connect(writer, [reader], 'topic', presets.lossless);
  const withHeaders = (bytes) => ({ size: 5000, headers: { h: 'x'.repeat(bytes - 3) } });
  await writer.write('topic', withHeaders(616));
  t.like(await reader.has('topic', 1), { count: 1, damaged: 0 });
  await writer.acknowledged('topic');
  t.regex((await writer.log()).join(), /leaves 616 bytes for headers/);
  await t.throwsAsync(writer.write('topic', withHeaders(1000)), { message: /limit is 616, .* path/ });
  await writer.writer('other', presets.lossless);
  t.is(await writer.write('other', withHeaders(1000)), 1);
});

test('where a peer answers no probes, the timeout names the narrow hop and maxDatagram', async (t) => {
  const { a, b } = twoHosts(t);
  b.drop(tooLarge);
  const ends = [1, 2].map((id) => ({
    guidPrefix: `0000000${id}`.repeat(3),
    unicast: [{ address: `10.1.0.${id}`, port: 7411 }],
    [id === 1 ? 'writers' : 'readers']: [
      { objectId: 1, topicName: 'topic', typeName: 'test::Blob', keyed: true, qos: presets.lossless },
    ],
  }));
  const options = (id) => ({
    interfaces: ['eth0'],
    udpOffload: false,
    wireProtocol: { hostId: id, appId: id, instanceId: id },
    discovery: { participants: 'static', remote: ends },
  });
  const [writer, reader] = await Promise.all([join(a, options(1)), join(b, options(2))]);
  await Promise.all([
    writer.writer('topic', presets.lossless, 1),
    reader.reader('topic', presets.lossless, { objectId: 1 }),
  ]);
  await writer.waitForReaders('topic');
  await writer.write('topic', { size: 1300 });
  await t.throwsAsync(writer.acknowledged('topic', 200), {
    message: /drops large datagrams.*maxDatagram: 1232/,
  });
});
