// Participants on the networks that people have.
import fs from 'node:fs';
import ava from 'ava';
import { presets } from 'weft-dds';
import { eventually } from '../support/domain.js';
import { createLab, needingNamespaces } from '../support/namespaces.js';
import { connect, join, LAN, twoHosts, upTo } from './members.js';

const test = needingNamespaces(ava.serial);
const qos = presets.lossless;

/** A large sample and some small ones go from `writer` to each of `readers`. */
async function deliver(t, writer, readers, topic = 'topic') {
  await connect(writer, readers, topic, qos);
  await writer.write(topic, { size: 100_000 });
  await writer.write(topic, { count: 20 });
  await writer.acknowledged(topic);
  for (const reader of readers) t.like(await reader.has(topic, 21), { count: 21, damaged: 0 });
}

async function deliverBothWays(t, first, second) {
  await Promise.all([deliver(t, first, [second], 'there'), deliver(t, second, [first], 'back')]);
}

const addressesOf = async (member) => (await member.diagnose()).peers.flatMap((peer) => peer.addresses);

test('UDPv6 carries discovery and data, with checksums, to several UDP workers', async (t) => {
  const { a, b } = twoHosts(t);
  const overV4 = [a, b].map((host) => host.count('in', 'iifname eth0 ip protocol udp'));
  const options = {
    ...LAN,
    interfaces: ['fd01::/64'],
    udpWorkers: 2,
    wireProtocol: { checksum: { compute: 'crc64', require: true } },
  };
  const pastFirst = b.count('in', 'iifname eth0 udp dport > 8000');
  const [x, y] = await Promise.all([join(a, options), join(b, options)]);
  await deliverBothWays(t, x, y);
  t.deepEqual([...overV4.map((read) => read().packets), a.fragmentsMade(), b.fragmentsMade()], [0, 0, 0, 0]);
  t.true(pastFirst().packets > 0);
});

test('multicast carries user data once for all readers, and unicast repairs it', async (t) => {
  const lab = createLab(t);
  const hosts = [lab.host(), lab.host(), lab.host()];
  lab.bridge(hosts.map((host, index) => [host, `10.1.0.${index + 1}/24`]));
  const options = { ...LAN, multicast: { userData: true } };
  const [writer, ...readers] = await Promise.all(hosts.map((host) => join(host, options)));
  await connect(writer, readers, 'topic', qos);
  // Both readers have answered once this is acknowledged.
  await writer.write('topic');
  await writer.acknowledged('topic');
  const [group, direct] = [7401, 7411].map((port) => hosts[1].count('in', `udp dport ${port}`));
  for (let round = 0; round < 10; round++) {
    await writer.write('topic', { count: 20, size: 1000 });
    await writer.acknowledged('topic');
  }
  t.log(`${group().bytes} bytes by multicast, ${direct().bytes} by unicast`);
  t.true(group().bytes > 200_000 && direct().bytes < 50_000);
  hosts[2].drop({ percent: 20 });
  const count = await writer.write('topic', { count: 300, size: 1000 });
  for (const reader of readers) {
    await reader.has('topic', count);
    t.deepEqual(await reader.seqs('topic'), upTo(count));
  }
});

test('one side that names the other by host name is enough, across a router and without multicast', async (t) => {
  const lab = createLab(t);
  const [a, router, b] = [lab.host(), lab.host(), lab.host()];
  lab.link([a, '10.1.0.1/24'], [router, '10.1.0.254/24']);
  lab.link([b, '10.2.0.1/24'], [router, '10.2.0.254/24']);
  router.forward();
  a.ip('route add default via 10.1.0.254');
  b.ip('route add default via 10.2.0.254');
  const multicast = router.count('in', 'ip daddr 224.0.0.0/4');
  const hosts = a.tempFile('hosts');
  fs.writeFileSync(hosts, '10.2.0.1 far.test\n');
  const wrap = (argv) => ['sh', '-ec', 'mount --bind "$0" /etc/hosts; exec "$@"', hosts, ...argv];
  const members = await Promise.all([
    join(a, { peers: ['far.test'] }, { wrap }),
    join(b, { interfaces: ['eth0'] }),
  ]);
  await deliverBothWays(t, ...members);
  t.is(multicast().packets, 0);
});

test('a participant behind NAT is reached at its advertised address', async (t) => {
  const lab = createLab(t);
  const [outside, gateway, inside] = [lab.host(), lab.host(), lab.host()];
  lab.link([outside, '10.1.0.1/24'], [gateway, '10.1.0.2/24']);
  lab.link([inside, '172.17.0.2/16'], [gateway, '172.17.0.1/16']);
  // The outside host has a container bridge with the same numbers.
  lab.bridge([[outside, '172.17.0.1/16']]);
  inside.ip('route add default via 172.17.0.1');
  gateway.forward();
  const rules = `table ip nat {
    chain forwarded {
      type nat hook prerouting priority -100;
      iifname eth0 dnat ip to udp dport map { 8410 : 172.17.0.2 . 7410, 8411 : 172.17.0.2 . 7411 };
    }
    chain hidden { type nat hook postrouting priority 100; oifname eth0 masquerade random; }
  }`;
  gateway.run(['nft', rules]);
  const [hidden, open] = await Promise.all([
    join(inside, { interfaces: ['eth0'], advertise: { address: '10.1.0.2', portOffset: 1000 } }),
    join(outside, { peers: ['10.1.0.2:8410'] }),
  ]);
  await deliverBothWays(t, hidden, open);
  t.is((await addressesOf(open))[0], '10.1.0.2:8411');
});

test('a host on two networks and a dead end reaches both, though a peer lists a dead address first', async (t) => {
  const lab = createLab(t);
  const [middle, left, right] = [lab.host(), lab.host(), lab.host()];
  lab.bridge([[middle, '172.17.0.1/16']]);
  lab.bridge([[left, '172.17.0.9/16']]);
  lab.link([middle, '10.1.0.1/24'], [left, '10.1.0.2/24']);
  lab.link([middle, '10.2.0.1/24'], [right, '10.2.0.2/24']);
  const [hub, first, second] = await Promise.all([
    join(middle, LAN),
    join(left, LAN),
    join(right, { peers: ['10.2.0.99', '10.2.0.1'], discovery: { maxLocatorsPerParticipant: 3 } }),
  ]);
  await deliver(t, hub, [first, second]);
  await Promise.all([deliver(t, first, [hub], 'left'), deliver(t, second, [hub], 'right')]);
  t.deepEqual(await addressesOf(second), ['172.17.0.1:7411', '10.1.0.1:7411', '10.2.0.1:7411']);
  t.regex((await second.log()).join(), /maxLocatorsPerParticipant/);
  t.true((await hub.diagnose()).peers.some(({ addresses }) => addresses[0] === '172.17.0.9:7411'));
});

test('an interface that appears is used, and an address change is announced without waiting for the period', async (t) => {
  const lab = createLab(t);
  const [a, b] = [lab.host(), lab.host()];
  const discovery = { leaseDuration: 7_200_000, announcementPeriod: 3_600_000 };
  const options = { ...LAN, udpWorkers: 2, discovery };
  const [writer, reader] = await Promise.all([join(a, options), join(b, options)]);
  const topics = ['first worker', 'second worker'];
  for (const topic of topics) await Promise.all([writer.writer(topic, qos), reader.reader(topic, qos)]);
  lab.link([a, '10.1.0.1/24'], [b, '10.1.0.2/24']);
  for (const topic of topics) {
    await writer.waitForReaders(topic);
    await writer.stream(topic, 10);
  }
  const move = (host, address) => host.ip('address flush dev eth0', `address add ${address}/24 dev eth0`);
  for (const [who, change] of Object.entries({
    reader: () => move(b, '10.1.0.12'),
    writer: () => move(a, '10.1.0.11'),
    both: () => [move(a, '10.3.0.1'), move(b, '10.3.0.2')],
  })) {
    change();
    const start = performance.now();
    for (const topic of topics) await reader.has(topic, (await writer.sent(topic)).count + 1);
    t.log(`${who}: ${Math.round(performance.now() - start)} ms`);
  }
  for (const topic of topics) {
    const count = await writer.stop(topic);
    t.like(await reader.has(topic, count), { count, everMatched: 1, sampleLost: 0 });
  }
});

test('static participants on two hosts exchange user data and nothing else', async (t) => {
  const { a, b } = twoHosts(t);
  const others = [a, b].map((host) => host.count('out', 'udp dport != 7411'));
  const endpoint = { objectId: 5, topicName: 'topic', typeName: 'test::Blob', keyed: true, qos };
  const remote = [1, 2].map((id) => ({
    guidPrefix: `00000001000000010000000${id}`,
    unicast: [{ address: `10.1.0.${id}`, port: 7411 }],
    [id === 1 ? 'writers' : 'readers']: [endpoint],
  }));
  const start = (host, instanceId) =>
    join(host, {
      interfaces: ['eth0'],
      wireProtocol: { participantId: 0, hostId: 1, appId: 1, instanceId },
      discovery: { participants: 'static', remote },
    });
  const [writer, reader] = await Promise.all([start(a, 1), start(b, 2)]);
  await Promise.all([writer.writer('topic', qos, 5), reader.reader('topic', qos, { objectId: 5 })]);
  await writer.waitForReaders('topic');
  await writer.write('topic', { count: 10, size: 10_000 });
  t.like(await reader.has('topic', 10), { count: 10, damaged: 0 });
  t.deepEqual(
    others.map((read) => read().packets),
    [0, 0],
  );
});

test('with the default scope nothing leaves loopback, and no other host is heard', async (t) => {
  const { a, b } = twoHosts(t);
  a.ip('route add default via 10.1.0.2');
  const left = a.count('out', 'oifname != lo meta l4proto { udp, tcp, igmp }');
  const knocks = a.count('in', 'iifname eth0 meta l4proto udp');
  const [closed, outsider] = await Promise.all([
    join(a, { name: 'closed' }),
    join(b, { ...LAN, ipv6: true, peers: ['10.1.0.1', 'fd01::1'], discovery: { announcementPeriod: 50 } }),
  ]);
  await outsider.reader('topic', qos);
  await deliver(t, closed, [await join(a, { name: 'friend' })]);
  await eventually(() => knocks().packets > 200);
  t.is(left().packets, 0);

  // A neighbour on this host joins the group on eth0, and announces an outside address and no other.
  const fromClosed = a.count('out', 'oifname != lo udp sport { 7410, 7411 }');
  const neighbour = await join(a, { ...LAN, name: 'neighbour', advertise: '10.1.0.2', maxLocators: 1 });
  await neighbour.reader('topic', qos);
  await eventually(async () => /announces 10.1.0.2:7414, which/.test((await closed.log()).join()));
  await eventually(async () => (await closed.counters()).discovery.refused > 3);
  await closed.write('topic', { count: 10 });
  t.deepEqual(
    (await closed.diagnose()).peers.map(({ name }) => name),
    ['friend'],
  );
  t.is(fromClosed().packets, 0);
  t.is((await outsider.received('topic')).everMatched, 0);
});
