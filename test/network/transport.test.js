import { once } from 'node:events';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import ava from 'ava';
import { formatLocator, readLocator } from '../../dist/src/rtps/messages/locator.js';
import { udpLocator as at } from '../../dist/src/transport/address.js';
import { buildPeer } from '../interop/peers/peers.js';
import { eventually } from '../support/domain.js';
import { createLab, isolated, needingNamespaces } from '../support/namespaces.js';

const test = needingNamespaces(ava.serial);
const AGENT = fileURLToPath(new URL('../transport/agent.js', import.meta.url));
const LAN = { scope: 'lan' };

async function start(host, options = {}, wrap = (argv) => argv) {
  const child = host.spawn(wrap([process.execPath, AGENT]), { ipc: true, env: { WEFT_SCOPE: '' } });
  const died = child.done.then(({ stderr }) => [{ error: new Error(`The agent ended: ${stderr}`) }]);
  async function call(command, ...args) {
    child.send({ command, args });
    const [{ result, error }] = await Promise.race([once(child, 'message'), died]);
    if (error) throw error;
    return result;
  }
  const all = async (text) => (await call('received')).filter((datagram) => datagram.text.includes(text));
  await call('open', options);
  return { call, all, hears: (text) => eventually(async () => (await all(text))[0]) };
}

function pair(t, options) {
  const lab = createLab(t);
  const [a, b] = [lab.host(), lab.host()];
  lab.link([a, '10.1.0.1/24', 'fd01::1/64'], [b, '10.1.0.2/24', 'fd01::2/64'], options);
  return { lab, a, b };
}

const names = (locators) => locators.map(formatLocator);

/** `to` announces itself and `from` routes to it as discovery would; then a datagram takes that route. */
async function reach(from, to, text) {
  await to.call('announce', text);
  const { source } = await from.hears(text);
  const route = await from.call('route', (await to.call('state')).data, source);
  await from.call('send', `${text} answered`, route.locators);
  await to.hears(`${text} answered`);
  return route;
}

test('data sockets are not polled when a group carries data too, which a poll would leave waiting', async (t) => {
  const { a, b } = pair(t);
  const [unicast, multicast] = [
    await start(a, LAN),
    await start(b, { ...LAN, multicast: { userData: true } }),
  ];
  t.true(await unicast.call('polls'));
  t.false(await multicast.call('polls'));
});

test('the default scope sends nothing beyond loopback', async (t) => {
  const { a } = pair(t);
  a.ip('route add default via 10.1.0.2');
  const left = a.count('out', 'oifname != lo meta l4proto { udp, igmp }');
  const agent = await start(a, { ipv6: true, multicast: { userData: true } });
  const outside = [at('10.1.0.2', 7411), at('10.9.9.9', 7411), at('fd01::2', 7411), at('10.1.0.255', 7411)];
  t.deepEqual((await agent.call('route', outside, at('127.0.0.1', 7412))).locators, []);
  await agent.call('send', 'x', [...outside, at('239.255.0.1', 7401), at('ff02::1', 7401)]);
  await agent.call('announce', 'hello');
  await agent.hears('hello');
  t.is((await agent.call('state')).counters.data.refused, 5);
  t.is(left().packets, 0);
  t.notRegex(a.run(['ss', '-Hlun']).replaceAll(/\S+:\*/g, ''), /0\.0\.0\.0|\[::\]|\*|10\.1|fd01/);
});

test('the default scope takes nothing from another host, though a neighbour joined the group', async (t) => {
  const { a, b } = pair(t);
  const [inside, outside] = [await start(a), await start(b, LAN)];
  await inside.call('joinPlainly', '10.1.0.1');
  await outside.call('send', 'foreign', [
    at('10.1.0.1', 7410),
    at('10.1.0.1', 7411),
    at('239.255.0.1', 7400),
  ]);
  await inside.hears('foreign');
  await inside.call('announce', 'own');
  await inside.hears('own');
  t.deepEqual(
    (await inside.all('foreign')).map(({ on }) => on),
    ['plain'],
  );
});

test('loopback discovery works by multicast alone, and by unicast alone', async (t) => {
  const host = createLab(t).host();
  const [first, second] = [await start(host), await start(host)];
  for (const match of ['udp dport 7410', 'udp dport 7400']) {
    const heal = host.drop({ match });
    t.deepEqual(names((await reach(first, second, match)).locators), ['127.0.0.1:7413']);
    heal();
  }
});

test('a participant on the default scope and one on the LAN meet on loopback', async (t) => {
  const { a } = pair(t);
  const [closed, open] = [await start(a), await start(a, LAN)];
  t.deepEqual(await reach(closed, open, 'one'), { locators: [at('127.0.0.1', 7413)], maxDatagram: 65500 });
  t.deepEqual(await reach(open, closed, 'two'), { locators: [at('127.0.0.1', 7411)], maxDatagram: 65500 });
});

/** The UDPv4 metatraffic unicast locators in a little-endian announcement. */
function announcedLocators(text) {
  const starts = [...text.matchAll(/2\0\cX\0\cA\0\0\0/g)].map(({ index }) => index + 4);
  return starts.map((index) => readLocator(Buffer.from(text.slice(index, index + 24), 'latin1'), true));
}

async function reachesVendor(t, host, command, env) {
  const agent = await start(host);
  host.spawn(command, { env });
  const { text, source } = await agent.hears('RTPS');
  const { locators } = await agent.call('route', announcedLocators(text), source);
  t.is(locators[0].address, '127.0.0.1');
  t.regex(host.run(['ss', '-Hlun']), new RegExp(`(0\\.0\\.0\\.0|127\\.0\\.0\\.1):${locators[0].port} `));
  return announcedLocators(text);
}

for (const loopbackMulticast of [true, false]) {
  test(`Cyclone DDS is heard on loopback ${loopbackMulticast ? 'with' : 'without'} multicast`, async (t) => {
    await reachesVendor(t, createLab(t).host({ loopbackMulticast }), ['ddsperf', 'sub']);
  });
}

test('Fast DDS is reached on loopback though it announces only its outside address', async (t) => {
  const { a } = pair(t);
  const program = await buildPeer('fastdds');
  t.like(await reachesVendor(t, a, [program]), [{ address: '10.1.0.1' }]);
});

test('a host on two networks and a dead end reaches both, whatever is listed first', async (t) => {
  const lab = createLab(t);
  const [middle, left, right] = [lab.host(), lab.host(), lab.host()];
  lab.bridge([[middle, '172.17.0.1/16']]);
  lab.bridge([[left, '172.17.0.2/16']]);
  lab.link([middle, '10.1.0.1/24'], [left, '10.1.0.2/24']);
  lab.link([middle, '10.2.0.1/24'], [right, '10.2.0.2/24'], { mtu: 9000 });
  const [m, l, r] = await Promise.all([middle, left, right].map((host) => start(host, LAN)));
  t.deepEqual(names((await l.call('state')).data), ['172.17.0.2:7411', '10.1.0.2:7411', '127.0.0.1:7411']);
  t.deepEqual(await reach(m, l, 'left'), { locators: [at('10.1.0.2', 7411)], maxDatagram: 1472 });
  t.deepEqual(await reach(m, r, 'right'), { locators: [at('10.2.0.2', 7411)], maxDatagram: 8972 });
  t.deepEqual(names((await reach(l, m, 'to left')).locators), ['10.1.0.1:7411']);
  t.deepEqual(names((await reach(r, m, 'to right')).locators), ['10.2.0.1:7411']);
});

test('interfaces leaves the others out in both directions', async (t) => {
  const { lab, a, b } = pair(t);
  lab.link([a, '10.2.0.1/24'], [b, '10.2.0.2/24']);
  const left = a.count('out', 'oifname eth0 meta l4proto udp');
  const other = await start(b, LAN);
  for (const [id, selector] of ['eth1', '10.2.0.1', '10.2.0.0/16'].entries()) {
    const agent = await start(a, { ...LAN, interfaces: [selector] });
    await agent.call('joinPlainly', '10.1.0.1');
    t.deepEqual(names((await reach(other, agent, selector)).locators), [`10.2.0.1:${7411 + 2 * id}`]);
    await other.call('announce', 'both');
    await eventually(async () => (await agent.all('both')).length >= 3);
    const heard = (await agent.all('both')).filter(({ on }) => on === 'discovery');
    t.deepEqual(
      heard.map(({ source }) => source.address),
      ['10.2.0.2'],
    );
  }
  t.is(left().packets, 0);
});

test('a peer behind a router is reached by name without multicast, and followed when it moves', async (t) => {
  const lab = createLab(t);
  const [a, router, b] = [lab.host(), lab.host(), lab.host()];
  lab.link([a, '10.1.0.1/24'], [router, '10.1.0.254/24'], { mtu: 1400 });
  lab.link([b, '10.2.0.1/24'], [router, '10.2.0.254/24']);
  router.forward();
  b.ip('route add default via 10.2.0.254');
  const multicast = a.count('out', 'oifname != lo ip daddr 224.0.0.0/4');
  const hosts = a.tempFile('hosts');
  fs.writeFileSync(hosts, '10.2.0.1 far.test\n');
  const withHosts = (argv) => ['sh', '-ec', 'mount --bind "$0" /etc/hosts; exec "$@"', hosts, ...argv];
  const near = await start(a, { peers: [{ address: 'far.test', participantIds: [0, 1] }] }, withHosts);
  const far = await start(b, { interfaces: ['eth0'] });
  const named = async () => names(await near.call('announceTo')).filter((name) => name.startsWith('10.'));

  t.deepEqual(await named(), []);
  a.ip('route add default via 10.1.0.254');
  await eventually(async () => (await named()).length > 0);
  t.deepEqual(await named(), ['10.2.0.1:7410', '10.2.0.1:7412']);
  await reach(far, near, 'hello');
  t.is((await near.call('route', [at('10.2.0.1', 7411)])).maxDatagram, 1372);
  t.is(multicast().packets, 0);
  fs.writeFileSync(hosts, '10.2.0.7 far.test\n');
  await eventually(async () => (await named()).includes('10.2.0.7:7410'));
});

test('a peer is reached through NAT at its advertised address', async (t) => {
  const lab = createLab(t);
  const [outside, gateway, inside] = [lab.host(), lab.host(), lab.host()];
  lab.link([outside, '10.1.0.1/24'], [gateway, '10.1.0.2/24']);
  lab.link([inside, '172.17.0.2/16'], [gateway, '172.17.0.1/16']);
  inside.ip('route add default via 172.17.0.1');
  gateway.forward();
  const rules = `table ip nat {
    chain a { type nat hook prerouting priority -100; udp dport 8411 dnat to 172.17.0.2:7411; }
    chain b { type nat hook postrouting priority 100; oifname eth0 masquerade; }
  }`;
  gateway.run(['nft', rules]);
  const hidden = await start(inside, {
    peers: ['10.1.0.1'],
    advertise: { address: '10.1.0.2', portOffset: 1000 },
  });
  t.deepEqual(names((await reach(await start(outside, LAN), hidden, 'hi')).locators), ['10.1.0.2:8411']);
});

test('IPv6 carries discovery and data', async (t) => {
  const { a, b } = pair(t);
  const [x, y] = await Promise.all([a, b].map((host) => start(host, { ...LAN, interfaces: ['fd01::/64'] })));
  await eventually(async () => {
    await y.call('announce', 'ready');
    return (await x.all('ready')).length > 0;
  });
  t.deepEqual(await reach(x, y, 'six'), { locators: [at('fd01::2', 7411)], maxDatagram: 1452 });
});

test('one multicast datagram of user data reaches every host that asked for it', async (t) => {
  const lab = createLab(t);
  const hosts = [lab.host(), lab.host(), lab.host()];
  lab.bridge(hosts.map((host, index) => [host, `10.1.0.${index + 1}/24`]));
  const options = { ...LAN, multicast: { userData: true } };
  const [writer, ...readers] = await Promise.all(hosts.map((host) => start(host, options)));
  const arrived = hosts[1].count('in');
  const route = await writer.call('route', (await readers[0].call('state')).groups, at('10.1.0.2', 7410));
  t.deepEqual(route, { locators: [at('239.255.0.1', 7401)], maxDatagram: 1472 });
  await writer.call('send', 'sample', route.locators);
  for (const reader of readers) t.is((await reader.hears('sample')).on, 'data');
  t.is(arrived().packets, 1);
});

test('an interface that appears, and an address that changes, are noticed within 2 s', async (t) => {
  const lab = createLab(t);
  const [a, b] = [lab.host(), lab.host()];
  const [x, y] = [await start(a, LAN), await start(b, LAN)];
  /** One change may be seen in several steps, so this waits for a report after which `isDone` holds. */
  const notices = async (agents, change, isDone = () => true) => {
    const before = await Promise.all(agents.map((agent) => agent.call('state')));
    change();
    const hasNoticed = async (agent, index) => {
      const state = await agent.call('state');
      return state.changes > before[index].changes && isDone(names(state.data).join());
    };
    await Promise.all(agents.map((agent, index) => eventually(() => hasNoticed(agent, index), 2000)));
  };
  await notices(
    [x, y],
    () => lab.link([a, '10.1.0.1/24'], [b, '10.1.0.2/24']),
    (own) => own.includes('10.1.0.'),
  );
  t.deepEqual(names((await reach(x, y, 'first')).locators), ['10.1.0.2:7411']);
  await notices(
    [y],
    () => b.ip('address delete 10.1.0.2/24 dev eth0', 'address add 10.1.0.9/24 dev eth0'),
    (own) => own.includes('10.1.0.9'),
  );
  t.deepEqual(names((await reach(x, y, 'moved')).locators), ['10.1.0.9:7411']);
  await reach(y, x, 'back');
  await notices([x], () => a.setMtu('eth0', 1300));
  t.is((await x.call('route', [at('10.1.0.9', 7411)])).maxDatagram, 1272);
});

test('the largest datagram makes no fragments, also where /sys shows another namespace', async (t) => {
  const { lab, a, b } = pair(t, { mtu: 1400 });
  const other = lab.host();
  lab.bridge([[other]], { mtu: 9000 });
  const receiver = await start(b, LAN);
  const agent = await start(other, LAN, (argv) => ['nsenter', `--net=/run/netns/${a.name}`, ...argv]);
  const { locators, maxDatagram } = await agent.call('route', [at('10.1.0.2', 7411)]);
  t.is(maxDatagram, 1372);
  await agent.call('send', 'x'.repeat(maxDatagram), locators);
  t.is((await receiver.hears('x')).size, maxDatagram);
  t.is(a.fragmentsMade(), 0);
  await agent.call('send', 'x'.repeat(maxDatagram + 1), locators);
  t.is(await eventually(() => a.fragmentsMade()), 2);
});

test('on a slow link the queue is bounded, keeps its bytes, and drains before the close', async (t) => {
  const { a, b } = pair(t);
  const [sender, receiver] = [await start(a, { ...LAN, sendBufferSize: 200_000 }), await start(b, LAN)];
  await reach(sender, receiver, 'warm');
  a.run('tc qdisc add dev eth0 root tbf rate 10mbit burst 4k limit 10m');
  await sender.call('burst', 2000, 1000, at('10.1.0.2', 7411));
  const { overflowed } = (await sender.call('state')).counters.data;
  t.true(overflowed > 0 && overflowed < 1800);
  const numbered = async () => (await receiver.call('received')).filter(({ size }) => size === 1000);
  const textsOf = async () => (await numbered()).map(({ text }) => text);
  await eventually(async () => new Set(await textsOf()).size === 2000 - overflowed);
  const texts = await textsOf();
  // The one datagram that finds the shared socket full also goes through its destination's own.
  t.true(texts.length - new Set(texts).size <= 1);
  t.true(texts.every((text) => Number(text.slice(0, 8)) >= 0 && text === text.slice(0, 8).repeat(125)));
});

test('the transport priority becomes the traffic class', async (t) => {
  const { a, b } = pair(t);
  const marked = ['ip dscp 46', 'ip6 dscp 46'].map((match) => b.count('in', match));
  const [x, y] = await Promise.all([a, b].map((host) => start(host, { ...LAN, ipv6: true })));
  const targets = [at('10.1.0.2', 7411), at('fd01::2', 7411)];
  await x.call('send', 'sample', targets, 184);
  await x.call('send', 'sample', targets, 0);
  await eventually(async () => (await y.all('sample')).length === 4);
  t.deepEqual(
    marked.map((read) => read().packets),
    [1, 1],
  );
});

test('the lab partitions, heals, captures and isolates', async (t) => {
  const { lab, a, b } = pair(t);
  const [x, y] = [await start(a, LAN), await start(b, LAN)];
  const capture = await b.capture('eth0');
  const arrived = b.count('in');
  const heal = lab.partition(a);
  await x.call('send', 'lost', [at('10.1.0.2', 7411)]);
  await eventually(() => arrived().packets === 1);
  heal();
  const size = fs.statSync(capture.file).size;
  await x.call('send', 'passed', [at('10.1.0.2', 7411)]);
  await y.hears('passed');
  t.deepEqual(await y.all('lost'), []);
  await eventually(() => fs.statSync(capture.file).size > size);
  await capture.stop();
  t.deepEqual(capture.read('udp.dstport == 7411', ['ip.src'])[0], ['10.1.0.1']);
  b.drop({ percent: 10 })();
  t.regex(a.run(isolated('ip -brief link').flat()), /^lo .*MULTICAST.*\n$/);
});
