import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import test from 'ava';
import * as v from 'valibot';
import { createSampleProcessor, presets, t as types } from 'weft-dds';
import {
  eventually,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  takeCount,
} from '../../support/domain.js';

const HANDLER = new URL('handler.js', import.meta.url);
const { lossless } = presets;
const members = {
  id: types.key(types.uint32),
  seq: types.uint32,
  action: types.string(),
  bytes: types.bytes(),
};
const Job = types.struct('test::Job', members);
const job = (id, seq, action = '', size = 0) => ({ id, seq, action, bytes: new Uint8Array(size).fill(1) });
const range = (count) => Array.from({ length: count }, (_, index) => index);
const COLUMNS = ['id', 'seq', 'thread', 'size', 'sequenceNumber', 'topicLength'];

async function start(t, options) {
  const log = new Int32Array(new SharedArrayBuffer(2 ** 20));
  const gate = new Int32Array(new SharedArrayBuffer(12));
  const failures = [];
  const onError = (failure) => failures.push(failure);
  const processor = await createSampleProcessor(HANDLER, {
    threads: 2,
    workerData: { log, gate },
    onError,
    ...options,
  });
  t.teardown(() => processor.close({ timeout: 0 }));
  const rowAt = (row) =>
    Object.fromEntries(COLUMNS.map((name, at) => [name, log[2 + COLUMNS.length * row + at]]));
  const rows = () => range(Atomics.load(log, 1)).map(rowAt);
  return {
    processor,
    failures,
    failLoads: (count) => Atomics.store(gate, 2, count),
    rows,
    seqs: (id) => rows().flatMap((row) => (id === undefined || row.id === id ? [row.seq] : [])),
    handled: (count) => eventually(() => Atomics.load(log, 1) >= count && log[0] === log[1]),
    blocked: () => eventually(() => Atomics.load(gate, 1) > 0),
    open: () => (Atomics.store(gate, 0, 1), Atomics.notify(gate, 0)),
  };
}

overBothTransports(test, 'an instance stays in order while others run on other threads', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { type: Job, qos: lossless });
  const { processor, rows, seqs, handled, blocked, open } = await start(t, { batchSize: 32 });
  processor.attach(reader);
  await writer.write(job(0, 0, 'wait'));
  await blocked();
  for (const seq of range(3000).slice(1)) await writer.write(job(seq % 5, seq, seq % 301 ? '' : 'sleep'));
  await handled(2400);
  t.deepEqual(seqs(0), []);
  open();
  await processor.close();
  for (const id of range(5))
    t.deepEqual(
      seqs(id),
      range(600).map((index) => 5 * index + id),
    );
  t.is(new Set(rows().map(({ thread }) => thread)).size, 2);
  t.true(rows().every(({ seq, sequenceNumber }) => sequenceNumber === seq + 1));
});

overBothTransports(test, 'a busy handler holds the writer back, and closing drains', async (t, join) => {
  const qos = { ...lossless, resourceLimits: { maxSamples: 16 } };
  const { writer, reader, publishing } = await matchedPair(join, { type: Job, qos, ringSize: 2 ** 18 });
  const { processor, seqs, blocked, open } = await start(t, { threads: 1, batchSize: 4 });
  processor.attach(reader);
  const writing = Promise.all(range(400).map((seq) => writer.write(job(1, seq, 'wait', 10_000))));
  await blocked();
  await eventually(() => reader.getStatus('sampleRejected').totalCount > 0);
  t.true((await publishing.counters()).writers[0].waiting > 0);
  open();
  await writing;
  await writer.waitForAcknowledgments(patience);
  await processor[Symbol.asyncDispose]();
  t.deepEqual(seqs(), range(400));
  t.throws(() => processor.attach(reader), { code: 'ALREADY_DELETED' });
});

test('a handler that throws and a thread that dies are reported with their samples, and the rest go on', async (t) => {
  const { writer, reader } = await matchedPair(await openDomain(t), { type: Job, qos: lossless });
  const { processor, failures, seqs } = await start(t, { threads: 1 });
  const actions = ['', 'throw', '', 'exit', 'reject', '', 'crash', ''];
  const jobs = actions.map((action, seq) => job(1, seq, action));
  processor.attach(reader);
  for (const each of jobs) writer.tryWrite(each);
  await processor.close();
  t.deepEqual(seqs(), [0, 2, 5, 7]);
  t.deepEqual(
    failures.map(({ samples }) => samples.map(({ data }) => data)),
    [1, 3, 4, 6].map((seq) => [jobs[seq]]),
  );
  t.true(failures.every((failure) => failure.reader === reader));
  t.deepEqual(failures[0].error, new RangeError('No 1.'));
  t.regex(failures[1].error.message, /thread ended.*3/);
  t.regex(failures[3].error.message, /thread ended.*there/);
  t.like(failures[0].samples[0].info, {
    publicationHandle: writer.guid,
    sequenceNumber: 2,
    instanceState: 'alive',
  });
});

test('a batch is given up when no new thread loads the handler, and the next one tries again', async (t) => {
  const { writer, reader } = await matchedPair(await openDomain(t), { type: Job, qos: lossless });
  const { processor, failures, failLoads, seqs } = await start(t, { threads: 1, batchSize: 3 });
  failLoads(3);
  processor.attach(reader);
  for (const [seq, action] of ['exit', '', '', ''].entries()) writer.tryWrite(job(1, seq, action));
  await processor.close();
  t.deepEqual(
    failures.map(({ samples }) => samples.map(({ data }) => data.seq)),
    [[0], [1, 2]],
  );
  t.regex(failures[1].error.message, /does not load/);
  t.deepEqual(seqs(), [3]);
});

test('without onError a failure is logged, and a close that times out reports what the threads had', async (t) => {
  const join = await openDomain(t);
  const { writer, reader } = await matchedPair(join, { type: Job, qos: lossless });
  const { processor, blocked } = await start(t, { threads: 1, batchSize: 3, onError: undefined });
  processor.attach(reader);
  for (const [seq, action] of ['throw', 'wait', '', ''].entries()) writer.tryWrite(job(1, seq, action));
  await blocked();
  await processor.close({ timeout: 10 });
  t.is(join.log.length, 2);
  t.regex(join.log[0], /failed for sample 1 of writer \w+\. No 0/);
  t.regex(join.log[1], /sample 2 of writer \w+ and 1 more.*closed after 10 ms/);
  t.deepEqual(
    reader.take().map(({ data }) => data),
    [job(1, 3)],
  );
});

overBothTransports(test, 'plain, filtered and joined readers share a processor', async (t, join) => {
  const type = types.struct('test::MutableJob', members, { extensibility: 'mutable' });
  const { writer, reader, subscribing } = await matchedPair(join, { type, qos: lossless });
  const filtered = subscribing.createContentFilteredTopic('filtered', reader.topic, 'seq = 2');
  const joined = subscribing.createMultiTopic('all', Job, 'SELECT * FROM topic');
  const others = await Promise.all(
    [filtered, joined].map((topic) => subscribing.createReader(topic, { qos: lossless })),
  );
  await writer.waitForReaders(3, patience);
  const { processor, rows, handled } = await start(t, { stateChanges: true });
  await writer.write(job(7, 1, '', 3));
  await reader.waitForData(patience);
  for (const each of [reader, ...others]) processor.attach(each);
  await writer.write(job(7, 2, '', 2_000_000));
  await writer.dispose({ id: 7 });
  await handled(8);
  const of = ({ name }) =>
    rows().flatMap(({ id, seq, size, topicLength }) =>
      topicLength === name.length ? [[id, seq, size]] : [],
    );
  const expected = [
    [7, 1, 3],
    [7, 2, 2_000_000],
    [7, -1, 0],
  ];
  t.deepEqual([reader.topic, filtered, joined].map(of), [expected, expected.slice(1), expected]);
  await others[0].close();
  await eventually(() => processor.readers.length === 2);
});

test('an attached reader is not for the application, and gives whole samples again once it is detached', async (t) => {
  const { writer, reader } = await matchedPair(await openDomain(t), { type: Job, qos: lossless });
  const { processor, seqs, blocked, open } = await start(t, { threads: 1 });
  const refused = { code: 'PRECONDITION_NOT_MET' };
  processor.attach(reader);
  t.throws(() => processor.attach(reader), refused);
  t.throws(() => reader.take(), refused);
  t.throws(() => reader.createQueryCondition('seq = 1'), refused);
  await t.throwsAsync(async () => reader[Symbol.asyncIterator]().next(), refused);
  await writer.write(job(1, 0, 'wait'));
  await blocked();
  await writer.dispose({ id: 1 });
  await writer.write(job(1, 1));
  const detached = processor.detach(reader);
  await writer.write(job(1, 2, 'later', 5));
  await writer.waitForAcknowledgments(patience);
  open();
  await detached;
  t.deepEqual([seqs(), processor.readers], [[0, 1], []]);
  t.deepEqual((await takeCount(reader, 1))[0].data, job(1, 2, 'later', 5));
  await t.throwsAsync(processor.detach(reader), refused);
});

test('wrong options and a handler that cannot be loaded are refused', async (t) => {
  const refuses = (handler, options, message) =>
    t.throwsAsync(createSampleProcessor(handler, { threads: 1, ...options }), {
      code: 'BAD_PARAMETER',
      message,
    });
  await refuses('handler.js', {}, /absolute path/);
  await refuses(HANDLER, { threads: 0 }, /from 1 to 256/);
  await refuses(HANDLER, { thread: 1 }, /Did you mean "threads"/);
  await refuses(HANDLER, { workerData: () => {} }, /cloned/);
  await refuses(new URL('missing.js', import.meta.url), {}, /Cannot find module/);
  await refuses(new URL('data:text/javascript,export default 1'), {}, /default export must be a function/);
});

test('piscina is loaded on first use, and a closed processor lets the process exit', async (t) => {
  const script = `
    import { createRequire } from 'node:module';
    import { createSampleProcessor } from 'weft-dds';
    const loaded = () => Object.keys(createRequire(import.meta.url).cache).some((file) => file.includes('piscina'));
    const before = loaded();
    await (await createSampleProcessor(${JSON.stringify(HANDLER)}, { threads: 1 })).close();
    console.log(before, loaded());`;
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ['--input-type=module', '-e', script],
    patience,
  );
  t.is(stdout, 'false true\n');
});

test('a handler gets only the JSON that the schema accepts', async (t) => {
  const join = await openDomain(t);
  const typeWith = (schema) => types.struct('test::Job', { ...members, bytes: types.json(schema) });
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const writer = await publishing.createWriter(publishing.createTopic('topic', typeWith()), {
    qos: lossless,
  });
  const topic = subscribing.createTopic('topic', typeWith(v.array(v.number())));
  const reader = await subscribing.createReader(topic, { qos: lossless });
  const { processor, rows } = await start(t);
  processor.attach(reader);
  await writer.waitForReaders(1, patience);
  for (const bytes of [['no'], [3, 4]]) await writer.write({ ...job(0, 0), bytes });
  t.like(await eventually(() => rows()[0]), { size: 7, sequenceNumber: 2 });
  t.is(reader.getStatus('sampleLost').totalCount, 1);
});

test("a handler gets a sample's identities and headers", async (t) => {
  const { writer, reader } = await matchedPair(await openDomain(t), { type: Job, qos: lossless });
  const { processor, failures } = await start(t);
  processor.attach(reader);
  const [identity, relatedIdentity] = [1, 2].map((sequenceNumber) => ({
    publicationHandle: 'ab'.repeat(16),
    sequenceNumber,
  }));
  await writer.write(job(0, 0, 'identities'), { identity, relatedIdentity, headers: { a: 'b' } });
  t.deepEqual(JSON.parse((await eventually(() => failures[0])).error.message), [
    identity,
    relatedIdentity,
    { a: 'b' },
  ]);
});
