import { execFile } from 'node:child_process';
import dgram from 'node:dgram';
import { once } from 'node:events';
import fs from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import test from 'ava';
import { formatLocator } from '../../dist/src/rtps/messages/locator.js';
import { defaultPortMapping } from '../../dist/src/rtps/messages/ports.js';
import { udpLocator as at } from '../../dist/src/transport/address.js';
import { customNetwork } from '../../dist/src/transport/custom.js';
import { resolveNetwork } from '../../dist/src/transport/options.js';
import { idsToProbe, maxParticipantId } from '../../dist/src/transport/participant-ids.js';
import { chooseRoute } from '../../dist/src/transport/route.js';
import { Topology } from '../../dist/src/transport/topology.js';
import { udpNetwork } from '../../dist/src/transport/udp-network.js';
import { eventually } from '../support/domain.js';

delete process.env.WEFT_SCOPE;

// Above the ports of domains that other tests use by default, and below the ephemeral range.
const ports = { ...defaultPortMapping, portBase: 31_000 };
const run = (...args) => promisify(execFile)(process.execPath, args, { timeout: 30_000 });

test('only a scope, a peer or an interface beyond loopback opens the network', (t) => {
  const isOpen = (options) => resolveNetwork(options).open;
  t.false(isOpen());
  t.false(isOpen({ peers: ['localhost', '127.0.0.1:7410', '[::1]:7410'] }));
  t.false(isOpen({ scope: 'lan', interfaces: ['lo', '127.0.0.0/8'] }));
  t.true(isOpen({ scope: 'lan' }));
  t.true(isOpen({ peers: ['127.example.test'] }));
  t.true(isOpen({ interfaces: ['eth0'] }));
});

test.serial('WEFT_SCOPE sets the default scope', (t) => {
  t.teardown(() => delete process.env.WEFT_SCOPE);
  process.env.WEFT_SCOPE = 'lan';
  t.is(resolveNetwork().scope, 'lan');
  t.is(resolveNetwork({ scope: 'host' }).scope, 'host');
  process.env.WEFT_SCOPE = 'wan';
  t.throws(() => resolveNetwork(), { message: /WEFT_SCOPE is "wan"/ });
});

test('peers take ports and IPv6 addresses', (t) => {
  t.like(resolveNetwork({ peers: ['a.test:7500', 'FD00:0::1', '[fd00::2]:9'] }), {
    ipv6: true,
    peers: [{ address: 'a.test', port: 7500 }, { address: 'fd00::1' }, { address: 'fd00::2', port: 9 }],
  });
});

test('bad options are refused by name', (t) => {
  for (const [options, message] of [
    [{ peer: [] }, /Did you mean "peers"/],
    [{ peers: ['10.0.0.256'] }, /peers\[0\] is "10.0.0.256"/],
    [{ peers: ['239.255.0.1'] }, /unicast/],
    [{ peers: ['a:70000'] }, /peers\[0\].port/],
    [{ peers: [{ address: 'a', participantIds: [3, 2] }] }, /participantIds\[1\]/],
    [{ peers: ['10.0.0.1'], interfaces: ['lo'] }, /Add the interface/],
    [{ peers: ['fd00::1'], ipv6: false }, /ipv6 is false/],
    [{ interfaces: ['10.0.0.0/33'] }, /CIDR/],
    [{ advertise: '10.0.0.1' }, /stays on loopback/],
    [{ multicast: { group: '10.0.0.1' } }, /multicast.group/],
    [{ maxDatagram: 10 }, /from 512/],
    [{ receiveBuffers: { count: 1, size: 512 }, receiveBufferSize: 9000 }, /left out/],
  ]) {
    t.throws(() => resolveNetwork(options), { code: 'BAD_PARAMETER', message });
  }
});

test('participant ids end where the port mapping does', (t) => {
  t.is(maxParticipantId({ ports: defaultPortMapping, domainId: 0 }), 119);
  t.is(maxParticipantId({ ports: defaultPortMapping, domainId: 232 }), 62);
  t.is(maxParticipantId({ ports: { ...defaultPortMapping, domainIdGain: 1000 }, domainId: 0 }), 494);
});

/** Routes on an imagined host with a container bridge, two networks, and a router on the first. */
function router(options) {
  const all = [
    { name: 'lo', address: '127.0.0.1', prefixLength: 8, mtu: 65536, loopback: true },
    { name: 'bridge', address: '172.17.0.1', prefixLength: 16, mtu: 1500 },
    { name: 'eth0', address: '10.1.0.1', prefixLength: 24, mtu: 1500 },
    { name: 'eth1', address: '10.2.0.1', prefixLength: 24, mtu: 9000 },
  ];
  const topology = new Topology(resolveNetwork(options), {
    readHost: ({ open }) => ({ used: open ? all : [all[0]], own: all.map(({ address }) => address) }),
    sourceAddressFor: () => '10.1.0.1',
  });
  return (addresses, from) => {
    const locators = addresses.split(' ').map((address) => at(address, 7411));
    const route = chooseRoute(topology, locators, from && at(from, 7410));
    return route.locators.map(({ address }) => address).join(' ');
  };
}

test('a route prefers where the peer was heard, then local subnets', (t) => {
  const route = router({ scope: 'lan' });
  t.is(route('172.17.0.2 10.1.0.2 10.2.0.2', '10.2.0.2'), '10.2.0.2');
  t.is(route('172.17.0.2 10.9.0.2 10.1.0.2', '10.1.0.3'), '10.1.0.2');
  t.is(route('172.17.0.2 10.9.0.2', '10.8.0.1'), '10.9.0.2');
  t.is(route('10.9.0.2 172.17.0.2 10.2.0.2'), '172.17.0.2 10.2.0.2');
  t.is(route('10.9.0.1 10.9.0.2 10.9.0.3 10.9.0.4 10.9.0.5').split(' ').length, 4);
  t.is(route('0.0.0.0', '10.1.0.2'), '10.1.0.2');
  t.is(route('255.255.255.255 fd00::1 ::ffff:a01:2'), '');
});

test('loopback and own addresses are routes only to peers on this host', (t) => {
  const route = router({ scope: 'lan' });
  t.is(route('127.0.0.1 172.17.0.1', '10.1.0.2'), '');
  t.is(route('10.1.0.1 127.0.0.1', '10.1.0.1'), '127.0.0.1');
  t.is(route('10.1.0.1', '127.0.0.1'), '10.1.0.1');
  t.is(route('127.0.0.1'), '127.0.0.1');
});

test('the default scope turns own addresses into loopback and drops the rest', (t) => {
  const route = router({});
  t.is(route('10.1.0.2 10.1.0.1', '127.0.0.1'), '127.0.0.1');
  t.is(route('10.1.0.2 10.9.0.1', '127.0.0.1'), '');
});

test('a group is a route only when asked for, and when the peer can hear it', (t) => {
  const multicast = { userData: true };
  t.is(router({ scope: 'lan' })('239.255.0.1', '10.1.0.2'), '');
  t.is(router({ scope: 'lan', multicast })('239.255.0.1', '10.1.0.2'), '239.255.0.1');
  t.is(router({ scope: 'lan', multicast })('239.255.0.1', '10.9.0.2'), '');
  t.is(router({ interfaces: ['eth0'], multicast })('239.255.0.1', '10.1.0.2'), '');
  t.is(router({ multicast })('239.255.0.1', '127.0.0.1'), '239.255.0.1');
});

async function join(t, network) {
  const got = [];
  const record = (on) => (bytes, source) => got.push({ on, text: String(bytes), source });
  const discovery = await network.openDiscovery(record('discovery'));
  const data = await network.openData(discovery.participantId, 0, record('data'));
  const close = () => Promise.all([discovery.close(), data.close(), network.close()]);
  t.teardown(close);
  return { network, discovery, data, got, close };
}

const joinUdp = (t, domain, options) => join(t, udpNetwork(resolveNetwork(options), { ports, ...domain }));

async function listen(t, port) {
  const socket = dgram.createSocket('udp4');
  await once(socket.bind(port, '127.0.0.1'), 'listening');
  t.teardown(() => socket.close());
  return socket;
}

test('a sender may reuse its bytes, and a source keeps one locator', async (t) => {
  const [a, b] = [await joinUdp(t, { domainId: 0 }), await joinUdp(t, { domainId: 0 })];
  const extra = await a.network.openData(0, 1, () => {});
  const bytes = Buffer.alloc(2);
  for (const text of ['aa', 'bb']) extra.send(bytes.fill(text), b.data.unicast()[0]);
  bytes.fill(0);
  await extra.close();
  await eventually(() => b.got.length === 2);
  t.like(b.got, [{ text: 'aa', source: extra.unicast()[0] }, { text: 'bb' }]);
  t.is(b.got[0].source, b.got[1].source);
});

test('a send that cannot work is counted and never throws', async (t) => {
  const { data } = await joinUdp(t, { domainId: 1 }, { receiveBuffers: { count: 64, size: 512 } });
  const [self] = data.unicast();
  data.send(Buffer.alloc(70_000), self);
  data.send(Buffer.alloc(513), self);
  data.send(Buffer.alloc(1), { ...self, port: 70_000 });
  data.send(Buffer.alloc(1), { ...self, kind: 16 });
  await eventually(() => data.counters.rejected === 1);
  await data.close();
  data.send(Buffer.alloc(1), self);
  t.deepEqual(data.counters, { sendErrors: 1, refused: 3, overflowed: 0, rejected: 1 });
});

test('an id is skipped when a stranger has either port, and a fixed one fails clearly', async (t) => {
  await listen(t, 31_510);
  await listen(t, 31_513);
  t.is((await joinUdp(t, { domainId: 2 })).discovery.participantId, 2);
  await t.throwsAsync(joinUdp(t, { domainId: 2, participantId: 1 }), {
    code: 'PRECONDITION_NOT_MET',
    message: /id 1 of domain 2 is taken: UDP port 31512 or 31513/,
  });
  await t.throwsAsync(joinUdp(t, { domainId: 2, participantId: 120 }), { message: /ids 0 to 119/ });
});

test('a full domain probes every pair without multicast, and refuses one more', async (t) => {
  const all = [];
  for (let participantId = 0; participantId < 120; participantId++) {
    all.push(await joinUdp(t, { domainId: 3, participantId }, { multicast: false }));
    if (participantId === 50) t.is((await all[50].network.announceTo()).length, 59);
  }
  t.is((await all[119].network.announceTo()).length, 120);
  if (process.platform === 'linux') t.is((await all[0].network.announceTo()).length, 120);
  await t.throwsAsync(joinUdp(t, { domainId: 3 }), { code: 'OUT_OF_RESOURCES', message: /All 120/ });
});

test.serial('an id is probed although one listing of the bound ports skips it', async (t) => {
  const { readFile } = fs;
  t.teardown(() => (fs.readFile = readFile));
  const rows = (...ids) => ids.map((id) => ` 7: 0100007F:${(31_010 + 2 * id).toString(16)}\n`).join('');
  const listings = [rows(40, 60), rows(40, 50)];
  fs.readFile = async () => listings.shift();
  t.deepEqual((await idsToProbe({ ports, domainId: 0 }, 0)).slice(16), [40, 50, 60]);
});

test('cluster workers that start at once get different ids', async (t) => {
  const { stdout } = await run(fileURLToPath(new URL('cluster.js', import.meta.url)), '32000');
  t.deepEqual(JSON.parse(stdout), [...Array(12).keys()]);
});

test('the log sink sends a line and lets the process end', async (t) => {
  const socket = await listen(t, 0);
  const module = new URL('../../dist/src/transport/udp-log-sink.js', import.meta.url);
  const script = `import { udpLogSink } from '${module}';
    udpLogSink({ address: 'localhost', port: ${socket.address().port} })({ level: 'error', message: 'a\\nb' });`;
  const [[line]] = await Promise.all([once(socket, 'message'), run('--input-type=module', '-e', script)]);
  t.is(String(line), 'error: a\\u000ab\n');
});

/** A bus in memory that hands every frame to every end at once. */
function bus() {
  const ends = new Set();
  return (address, more) => {
    let receive;
    return {
      address,
      maxDatagram: 520,
      send: (frame) => ends.forEach((end) => end !== receive && end(frame)),
      open: (callback) => ends.add((receive = callback)),
      close: () => void ends.delete(receive),
      ...more,
    };
  };
}

test('a custom transport carries discovery and data to the right end, outside the send', async (t) => {
  const end = bus();
  const [a, b, c] = await Promise.all(
    [1, 2, 300].map((n) => join(t, customNetwork(end(n), { domainId: 0 }))),
  );
  const stranger = await join(t, customNetwork(end(4), { domainId: 1 }));
  a.discovery.send(Buffer.from('hello'), (await a.network.announceTo())[0]);
  const route = a.network.route([at('127.0.0.1', 7411), ...c.data.unicast()]);
  t.is(route.maxDatagram, 512);
  a.data.send(Buffer.from('sample'), route.locators[0]);
  t.is(c.got.length, 0);
  await eventually(() => c.got.length === 2);
  t.like(c.got, [
    { on: 'discovery', text: 'hello', source: a.discovery.unicast()[0] },
    { on: 'data', text: 'sample' },
  ]);
  t.deepEqual([b.got.length, stranger.got.length], [1, 0]);
});

test('a custom transport is bounded, may fail, and serves one participant', async (t) => {
  const end = bus();
  const small = end(1, { receiveBuffers: 2, peers: [2], send: () => Promise.reject(new Error('down')) });
  const a = await join(t, customNetwork(small, { domainId: 0 }));
  const b = await join(t, customNetwork(end(2), { domainId: 0 }));
  t.deepEqual((await a.network.announceTo()).map(formatLocator), ['240.0.0.2:1']);
  for (let i = 0; i < 5; i++) b.data.send(Buffer.from('x'), a.data.unicast()[0]);
  a.data.send(Buffer.from('x'), b.data.unicast()[0]);
  a.data.send(Buffer.alloc(513), b.data.unicast()[0]);
  await eventually(() => a.got.length === 2);
  t.deepEqual(a.data.counters, { sendErrors: 1, refused: 1, overflowed: 3, rejected: 0 });
  await t.throwsAsync(join(t, customNetwork(small, { domainId: 0 })), {
    message: /already has a participant/,
  });
  t.throws(() => customNetwork(end(65_535), { domainId: 0 }), { message: /transport.address/ });
});
