import { execFile } from 'node:child_process';
import dgram from 'node:dgram';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import test from 'ava';
import { createParticipant, presets, t as types, udpLogSink } from 'weft-dds';
import {
  claimDomain,
  eventually,
  matchedPair,
  openDomain,
  patience,
  Reading,
  reading,
  takeCount,
} from '../../support/domain.js';
import { World } from '../../support/virtual-time.js';
import { announcementTimes, openBus } from './bus.js';

const MIB = 2 ** 20;
const Blob = types.struct('test::Blob', { id: types.key(types.uint32), bytes: types.bytes() });
const blob = (id, size) => ({ id, bytes: new Uint8Array(size) });
const refusal = { code: 'OUT_OF_RESOURCES', message: /memoryBudget/ };

async function run(file, ...args) {
  const script = fileURLToPath(new URL(file, import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, ['--expose-gc', script, ...args], {
    timeout: 80_000,
  });
  return stdout;
}

test('the example carries samples over a pipe', async (t) => {
  const lines = (await run('../../../dist/examples/custom-transport/main.js')).trim().split('\n');
  t.deepEqual([lines.length, lines.at(-1)], [5, 'reading 5: 22.5 °C']);
});

test('with no workers, a flood to a reader that never takes stays within the budget', async (t) => {
  const { workers, grown, budget, refused } = JSON.parse(await run('flood.js', await claimDomain(t)));
  t.log(`${grown} bytes more, for two budgets of ${budget}`);
  t.is(workers, 0);
  t.deepEqual(refused, ['keys', 'unawaited']);
  t.true(grown < 2 * budget);
});

test('an exit while datagrams arrive does not abort the process', async (t) => {
  t.is(await run('exit.js', await claimDomain(t)), 'exiting\n');
});

test('endpoints and samples beyond the budget are refused, and closing gives it back', async (t) => {
  const participant = await openBus(t)({ memoryBudget: MIB });
  const topic = participant.createTopic('topic', Blob);
  const counts = [];
  for (let round = 0; round < 2; round++) {
    const writers = [await participant.createWriter(topic)];
    await t.throwsAsync(writers[0].write(blob(0, MIB)), refusal);
    await writers[0].write(blob(0, MIB / 8));
    let keys = 0;
    await t.throwsAsync(async () => {
      for (; ; keys++) await writers[0].write(blob(keys, 1));
    }, refusal);
    await writers[0].unregister({ id: 1 });
    await writers[0].write(blob(keys, 1));
    await t.throwsAsync(async () => {
      for (;;) writers.push(await participant.createWriter(topic));
    }, refusal);
    counts.push([keys, writers.length]);
    for (const writer of writers) await writer.close();
  }
  t.deepEqual(counts[1], counts[0]);
  t.is(counts[0][0], 512);
});

test('a reader on a budget holds its writer back and loses nothing', async (t) => {
  const join = openBus(t, { memoryBudget: MIB });
  const { writer, reader, subscribing } = await matchedPair(join, { type: Blob, qos: presets.lossless });
  const writing = (async () => {
    for (let index = 0; index < 600; index++) await writer.write(blob(0, 3000 + index));
  })();
  await eventually(() => reader.getStatus('sampleRejected').totalCount > 0);
  t.true((await subscribing.counters()).readers[0].cached * 3000 < MIB / 2);
  const sizes = (await takeCount(reader, 600)).map(({ data }) => data.bytes.length - 3000);
  t.deepEqual(sizes, [...Array(600).keys()]);
  await writing;
});

test('a reader on a budget loses a sample too large and refuses further instances, and goes on', async (t) => {
  const bus = openBus(t);
  const budgets = [Infinity, MIB];
  const join = () => bus({ memoryBudget: budgets.shift() });
  const { writer, reader } = await matchedPair(join, { type: Blob, qos: presets.lossless });
  await writer.write(blob(0, MIB / 4));
  await writer.write(blob(0, MIB / 10));
  t.is((await takeCount(reader, 1))[0].data.bytes.length, Math.floor(MIB / 10));
  t.is(reader.getStatus('sampleLost').totalCount, 1);
  for (let id = 1; id < 600; id++) await writer.write(blob(id, 1));
  await writer.write(blob(0, 2));
  t.is((await takeCount(reader, 512)).at(-1).data.bytes.length, 2);
  t.like(reader.getStatus('sampleRejected'), { totalCount: 88, lastReason: 'maxInstances' });
});

test('receive buffers bound what waits and how large it is', async (t) => {
  const bus = openBus(t);
  const few = await matchedPair(() => bus({}, { receiveBuffers: 4 }), { type: Blob, qos: presets.lossless });
  await few.writer.write(blob(0, 30_000));
  await takeCount(few.reader, 1);
  t.true((await few.subscribing.counters()).userData.dropped > 0);

  const join = await openDomain(t, { sharedMemory: false, workers: false });
  const small = await join({ receiveBuffers: { count: 32, size: 1024 } });
  const qos = presets.lossless;
  const reader = await small.createReader(small.createTopic('topic', Blob), { qos });
  const write = async (options, id) => {
    const participant = await join(options);
    const writer = await participant.createWriter(participant.createTopic('topic', Blob), { qos });
    await writer.waitForReaders(1, patience);
    await writer.write(blob(id, 100_000));
  };
  await write({ maxDatagram: 1024 }, 1);
  t.is((await takeCount(reader, 1))[0].data.id, 1);
  t.is((await small.counters()).userData.refused, 0);
  await write({}, 2);
  await eventually(async () => (await small.counters()).userData.refused > 0);
  t.deepEqual(reader.take(), []);
  await eventually(() => /receiveBuffers/.test(join.log.join()));
});

test.serial('protocol timers fire no more often than the timer resolution', async (t) => {
  const world = await World.open(t);
  const times = announcementTimes(world, 2, 1);
  await world.join({ discovery: { domainTag: 'other' } });
  await world.join({ timerResolution: 100, discovery: { announcementPeriod: 5, initialAnnouncements: 1 } });
  await world.until(() => times.length > 10);
  // The first gap is left out, since the first announcement waits for no timer.
  const gaps = times.slice(2).map((at, index) => at - times[index + 1]);
  t.deepEqual(new Set(gaps), new Set([100]));
});

test('the log goes to a UDP sink', async (t) => {
  const socket = dgram.createSocket('udp4').bind(0, '127.0.0.1');
  t.teardown(() => socket.close());
  await once(socket, 'listening');
  const line = once(socket, 'message');
  const join = openBus(t, { log: udpLogSink({ address: '127.0.0.1', port: socket.address().port }) });
  await join({ discovery: { maxAnnouncementLocators: 1 } }, { peers: [2, 3] });
  t.regex(String((await line)[0]), /^warning: The limit discovery.maxAnnouncementLocators .*\n$/);
});

test('a transport that throws while it opens fails the participant, and no other', async (t) => {
  const join = openBus(t);
  const open = () => {
    throw new Error('no such device');
  };
  await t.throwsAsync(join({}, { open }), { message: /no such device/ });
  const { writer, reader } = await matchedPair(join, { type: Reading });
  await writer.write(reading(1));
  t.is((await takeCount(reader, 1))[0].data.seq, 1);
});

test('options that cannot work are refused', async (t) => {
  const transport = { address: 1, maxDatagram: 520, open() {}, send() {} };
  for (const [options, message] of [
    [{ maxDatagram: 511 }, /from 512/],
    [{ transport: { ...transport, maxDatagram: 519 } }, /from 520/],
    [{ transport, workers: true }, /workers/],
    [{ transport, peers: ['localhost'] }, /peers/],
    [{ memoryBudget: 1000 }, /memoryBudget/],
    [{ timerResolution: 0 }, /timerResolution/],
    [{ timerResolution: 1000, discovery: { leaseDuration: 1000 } }, /timerResolution/],
  ]) {
    await t.throwsAsync(createParticipant(options), { code: 'BAD_PARAMETER', message });
  }
});
