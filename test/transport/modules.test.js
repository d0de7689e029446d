// Transports that modules make, beside UDP and shared memory.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { t as types } from 'weft-dds';
import { eventually, openDomain, patience, reading, takeCount } from '../support/domain.js';
import { CLOSED, CUT, FAIL, MADE, newProbe, THREAD, TICKS } from './links/bus.js';
import { apart, moduleAt, newBus, range, readerOn, seqs, writerOn } from './links/support.js';

const peersOf = async (participant) => (await participant.diagnose()).peers;
const quick = { announcementPeriod: 100 };

/** Hears every frame on a bus. Channel 1 is discovery. */
function tap(t, bus) {
  const frames = [];
  const channel = new BroadcastChannel(bus.channel);
  channel.onmessage = ({ data }) => {
    const bytes = Buffer.from(data);
    frames.push({ from: bytes.readUInt16BE(0), channel: bytes.readUInt16BE(6), bytes });
  };
  t.teardown(() => channel.close());
  return frames;
}

/** A thread that lives counts every millisecond, so the word would change during this wait. */
const hasEnded = (probe) => {
  const ticks = Atomics.load(probe, TICKS);
  Atomics.wait(probe, TICKS, ticks, 50);
  return Atomics.load(probe, TICKS) === ticks;
};

test.serial('one writer reaches readers by shared memory, UDP and a link at once', async (t) => {
  const [join, bus] = [await openDomain(t), newBus()];
  const hub = await join({ transports: [bus(1)] });
  const others = [await join(), await join(apart(0)), await join({ ...apart(1), transports: [bus(2)] })];
  const writer = await writerOn(hub);
  const readers = await Promise.all(others.map((participant) => readerOn(participant)));
  await writer.waitForReaders(3, patience);
  for (const seq of range(500)) await writer.write(reading(seq));
  for (const reader of readers) t.deepEqual(seqs(await takeCount(reader, 500)), range(500));

  const { matches } = (await hub.diagnose()).endpoints[0];
  t.deepEqual(matches.map(({ transport }) => transport).sort(), ['sharedMemory', 'udp', 'udp']);
  // The hub passes nothing on.
  t.like(await peersOf(others[2]), { length: 1, 0: { guidPrefix: hub.guidPrefix } });
  t.deepEqual(join.log, []);
});

test.serial('a link is made once, off this thread, for all UDP workers, and is closed once', async (t) => {
  const [join, bus, probe] = [await openDomain(t), newBus(), newProbe()];
  const a = await join({ ...apart(0), udpWorkers: 3, transports: [bus(1, { probe })] });
  const b = await join({ ...apart(1), udpWorkers: 2, transports: [bus(2)] });
  const writers = await Promise.all(range(3).map(() => writerOn(a)));
  const readers = await Promise.all(range(2).map(() => readerOn(b)));
  for (const [seq, writer] of writers.entries()) {
    await writer.waitForReaders(2, patience);
    await writer.write(reading(seq));
  }
  for (const reader of readers) t.deepEqual(seqs(await takeCount(reader, 3)).sort(), range(3));
  await a.close();
  t.deepEqual([probe[MADE], probe[CLOSED], probe[THREAD] > 0, hasEnded(probe)], [1, 1, true, true]);
  // Its lease is 10 s, so this is its goodbye.
  await eventually(async () => (await peersOf(b)).length === 0, 5000);
});

test.serial('a peer that both UDP and a link reach gets each sample once, by UDP', async (t) => {
  const [join, bus] = [await openDomain(t, { sharedMemory: false }), newBus()];
  const frames = tap(t, bus);
  const [a, b] = await Promise.all([1, 2].map((at) => join({ discovery: quick, transports: [bus(at)] })));
  await eventually(() => [1, 2].every((at) => frames.filter(({ from }) => from === at).length > 8));
  const [writer, reader] = [await writerOn(a), await readerOn(b)];
  await writer.waitForReaders(1, patience);
  for (const seq of range(200)) await writer.write(reading(seq));
  await writer.waitForAcknowledgments(patience);
  t.deepEqual(seqs(reader.take()), range(200));
  t.is((await peersOf(a)).length, 1);
  t.false(frames.some(({ channel }) => channel > 1));
});

test.serial('a stream moves to the next link when one is cut, and back when it is mended', async (t) => {
  const [join, first, second, probe] = [await openDomain(t), newBus(), newBus(), newProbe()];
  const [onFirst, onSecond] = [tap(t, first), tap(t, second)];
  const small = { maxDatagram: 600 };
  const a = await join({
    ...apart(0),
    discovery: quick,
    transports: [first(1, { probe }), second(1, small)],
  });
  const b = await join({ ...apart(1), discovery: quick, transports: [first(2), second(2, small)] });
  const type = types.struct('Text', { seq: types.uint32, text: types.string() });
  const [writer, reader] = [await writerOn(a, { type }), await readerOn(b, { type })];
  await writer.waitForReaders(1, patience);
  let seq = 0;
  const crosses = async (frames) => {
    frames.length = 0;
    await writer.write({ seq, text: 'x'.repeat(20_000) });
    t.deepEqual(seqs(await takeCount(reader, 1)), [seq++]);
    return frames.some(({ channel, bytes }) => channel > 1 && bytes.includes('xxxx'));
  };
  await eventually(() => crosses(onFirst));
  Atomics.store(probe, CUT, 1);
  await eventually(() => crosses(onSecond));
  Atomics.store(probe, CUT, 0);
  await eventually(() => crosses(onFirst));
  t.is(reader.getStatus('sampleLost').totalCount, 0);
});

for (const ending of ['close', 'exit']) {
  test.serial(`a blocked process keeps its lease over a Unix socket, and can ${ending}`, async (t) => {
    const join = await openDomain(t);
    const end = (listens) => ({ module: moduleAt('unix.js').href, options: { path, listens } });
    const path = `\0weft-test-${randomUUID()}`;
    const here = await join({ ...apart(0), transports: [end(true)] });
    const reader = await readerOn(here);
    const discovery = { leaseDuration: 1000, announcementPeriod: 100 };
    const options = { domainId: join.domainId, ...apart(1), discovery, transports: [end(false)] };
    const script = fileURLToPath(moduleAt('blocked.js'));
    const child = spawn(process.execPath, [script, JSON.stringify(options), ending], {
      stdio: ['pipe', 'inherit', 'inherit'],
      ...patience,
    });
    t.teardown(() => child.kill('SIGKILL'));
    const exited = once(child, 'exit');
    t.deepEqual(seqs(await takeCount(reader, 1)), [1]);

    // Forty announcements take some four leases.
    const heard = async () => (await here.counters()).discovery.datagramsReceived;
    const before = await heard();
    await eventually(async () => (await heard()) > before + 40);
    t.like(reader.getStatus('subscriptionMatched'), { currentCount: 1, totalCount: 1 });
    child.stdin.end('.');
    t.deepEqual(seqs(await takeCount(reader, 1)), [2]);
    t.deepEqual(await exited, [0, null]);
  });
}

test.serial(
  'a participant whose only transport is the link talks to one that has it beside UDP',
  async (t) => {
    const [join, bus] = [await openDomain(t), newBus()];
    const channel = new BroadcastChannel(bus.channel);
    const small = await join({
      transport: {
        address: 7,
        maxDatagram: 8192,
        open: (receive) => void (channel.onmessage = ({ data }) => receive(data)),
        send: (frame) => channel.postMessage(frame),
        close: () => channel.close(),
      },
    });
    const hub = await join({ transports: [newBus()(1), bus(1)] });
    const [writer, reader] = [await writerOn(small), await readerOn(hub)];
    await writer.waitForReaders(1, patience);
    await writer.write(reading(1));
    await writer.waitForAcknowledgments(patience);
    t.deepEqual(seqs(reader.take()), [1]);
  },
);

test.serial('UDP peers are told no address on the link', async (t) => {
  const join = await openDomain(t);
  const [plain] = [await join(), await join({ transports: [newBus()(1), newBus()(2)] })];
  const { addresses } = await eventually(async () => (await peersOf(plain))[0]);
  t.regex(addresses.join(' '), /^127\.0\.0\.1:\d+ link:2$/);
});

test.serial('sends that fail and frames that are too large are counted', async (t) => {
  const [join, bus] = [await openDomain(t), newBus()];
  const participant = await join({ transports: [bus(1, { maxDatagram: 520, fails: { send: 'rejects' } })] });
  const frame = Buffer.alloc(521);
  [2, 1, join.domainId, 2].forEach((word, at) => frame.writeUInt16BE(word, 2 * at));
  const channel = new BroadcastChannel(bus.channel);
  channel.postMessage(frame);
  channel.close();
  await eventually(async () => (await participant.counters()).discovery.sendErrors > 0);
  t.is(await eventually(async () => (await participant.counters()).userData.refused), 1);
});

test.serial('what waits for a stuck link is bounded and counted, and UDP goes on', async (t) => {
  const join = await openDomain(t, { sharedMemory: false });
  const stuck = { ...newBus()(1, { fails: { send: 'spins' } }), timeout: 2000 };
  const a = await join({ transports: [stuck], sendBufferSize: 4096, discovery: { announcementPeriod: 10 } });
  await eventually(async () => (await a.counters()).discovery.dropped > 0);
  const [writer, reader] = [await writerOn(a), await readerOn(await join())];
  await writer.waitForReaders(1, patience);
  await writer.write(reading(1));
  t.deepEqual(seqs(await takeCount(reader, 1)), [1]);
  await a.close();
  t.regex(join.log.join('\n'), /transports\[0\] .* did not stop cleanly.* more than 2000 ms/);
});

test.serial('a link that throws later is reported, and its participant goes on', async (t) => {
  const [join, probe] = [await openDomain(t), newProbe()];
  const a = await join({ discovery: quick, transports: [newBus()(1, { probe })] });
  Atomics.store(probe, FAIL, 1);
  t.regex(await eventually(() => join.log[0]), /^transports\[0\] \(file:.*bus.js\) has ended.*Unplugged/);
  await eventually(async () => (await a.counters()).discovery.sendErrors > 0);
  await join();
  await eventually(async () => (await peersOf(a)).length === 1);
  await a.close();
  t.is(join.log.length, 1);
});

test.serial('a link that throws as it closes is reported and ended', async (t) => {
  const [join, probe] = [await openDomain(t), newProbe()];
  await (await join({ transports: [newBus()(1, { probe, fails: { close: 'throws' } })] })).close();
  t.regex(join.log[0], /did not stop cleanly, and was ended. No such device/);
  t.true(hasEnded(probe));
});

const file = (name) => () => ({ module: moduleAt(name) });
const failing = (options) => (probe) => newBus()(1, { probe, ...options });
const LATE = /took more than 1500 ms.*transports\[1\].timeout/;

for (const [title, entry, code, message] of [
  ['is missing', file('missing.js'), 'BAD_PARAMETER', /cannot be loaded.*Cannot find module/],
  ['throws as it loads', file('loading.js?throws'), 'BAD_PARAMETER', /cannot be loaded. No such device/],
  ['never loads', file('loading.js?waits'), 'TIMEOUT', LATE],
  ['has no default export', file('no-default.js'), 'BAD_PARAMETER', /default export is missing/],
  ['returns a number', file('loading.js'), 'BAD_PARAMETER', /returned is 5, but must be a Transport/],
  ['has a bad member', failing({ maxDatagram: 5 }), 'BAD_PARAMETER', /transport.maxDatagram is 5/],
  ['throws', failing({ fails: { make: 'throws' } }), 'ERROR', /No such device/],
  ['exits', failing({ fails: { make: 'exits' } }), 'ERROR', /exited with code 3/],
  ['spins', failing({ fails: { make: 'spins' } }), 'TIMEOUT', LATE],
  ['cannot open', failing({ fails: { open: 'rejects' } }), 'ERROR', /No such device/],
  ['never opens', failing({ fails: { open: 'waits' } }), 'TIMEOUT', LATE],
]) {
  test.serial(`a module that ${title} fails the participant, and leaves nothing running`, async (t) => {
    const [join, good, bad] = [await openDomain(t), newProbe(), newProbe()];
    const wireProtocol = { participantId: 0 };
    const timeout = code === 'TIMEOUT' ? 1500 : undefined;
    const transports = [newBus()(1, { probe: good }), { ...entry(bad), timeout }];
    const error = await t.throwsAsync(join({ wireProtocol, transports }), { code, message });
    t.regex(error.message, /^transports\[1\] \(file:.*\) did not start\./);
    t.deepEqual([good[CLOSED], hasEnded(good), hasEnded(bad)], [1, true, true]);
    await t.notThrowsAsync(join({ wireProtocol }), 'Its ports are free.');
  });
}

test.serial('bad options are refused by their path', async (t) => {
  const join = await openDomain(t);
  const good = newBus()(1);
  const transport = { address: 1, maxDatagram: 1000, open() {}, send() {} };
  for (const [options, message] of [
    [{ transports: good }, /^transports is .* an array/],
    [{ transports: Array(9).fill(good) }, /at most 8 entries/],
    [{ transports: [transport] }, /transports\[0\] has no setting "address"/],
    [{ transports: [{ module: './link.js' }] }, /transports\[0\].module .* import.meta.url/],
    [{ transports: [{ ...good, options: { log() {} } }] }, /transports\[0\].options cannot be copied/],
    [{ transports: [{ ...good, timeout: 0 }] }, /transports\[0\].timeout is 0/],
    [{ transports: [good], workers: false }, /workers: false turns the workers off/],
    [{ transports: [good], transport }, /the option transport turns the workers off/],
  ]) {
    await t.throwsAsync(join(options), { code: 'BAD_PARAMETER', message });
  }
});

test.serial('ends of a link that have one address, or unequal frames, are reported', async (t) => {
  const [join, bus] = [await openDomain(t), newBus()];
  const ends = [bus(1), bus(1), bus(2, { maxDatagram: 1024 })];
  const [large, , small] = [
    await join({ ...apart(0), transports: [ends[0]] }),
    await join({ ...apart(1), transports: [ends[1]] }),
    await join({ ...apart(2), transports: [ends[2]] }),
  ];
  t.truthy(await eventually(() => join.log.find((text) => /has the address 1 too/.test(text))));
  await large.setQos({ userData: new Uint8Array(2000) });
  t.truthy(await eventually(() => join.log.find((text) => /larger than its maxDatagram of 1024/.test(text))));
  t.false(small.closed);
});

test('a transport whose open is rejected is reported', async (t) => {
  const join = await openDomain(t);
  await join({
    transport: {
      address: 1,
      maxDatagram: 1400,
      open: () => Promise.reject(new Error('No such device')),
      send() {},
    },
  });
  t.regex(await eventually(() => join.log[0]), /did not open. No such device/);
});
