import fs from 'node:fs';
import path from 'node:path';
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import { eventually, openDomain, patience, Reading, reading } from '../support/domain.js';
import { writeFiles } from '../support/files.js';
import { CONTROL, HOSTILE, jsonLines, parseLines, READING_IDL, shell, takeTurn, weftIn } from './command.js';

const { lossless } = presets;
const readings = (count, sensor) => Array.from({ length: count }, (_, seq) => reading(seq, sensor));
const idlOf = (t) => [
  '--idl',
  path.join(writeFiles(t, { 'a.idl': READING_IDL }), 'a.idl'),
  '--type',
  'Reading',
];

async function setUp(t) {
  await takeTurn(t);
  const join = await openDomain(t);
  const participant = await join();
  const writerOn = (name, qos, type = Reading) =>
    participant.createWriter(participant.createTopic(name, type), { qos });
  const readerOn = (name, qos, type = Reading) =>
    participant.createReader(participant.createTopic(name, type), { qos });
  return { join, participant, weft: weftIn(t, join), writerOn, readerOn };
}

async function dataOf(reader, count) {
  const data = [];
  for await (const sample of reader) if (data.push(sample.data) === count) break;
  return data;
}

/** Lossless, but a write gives up when its readers have stood still. */
const impatient = { ...lossless, reliability: { kind: 'reliable', maxBlockingTime: 500 } };

/** Resolves to whether an `impatient` writer took the reading. */
const offer = (writer, seq) =>
  writer.write(reading(seq)).then(
    () => true,
    (error) => (error.code === 'TIMEOUT' ? false : Promise.reject(error)),
  );

/** Writes until a write times out and `isFull()`. Returns how many samples that took. */
async function fill(writer, isFull = () => true) {
  let count = 0;
  await eventually(async () => {
    while (writer.tryWrite(reading(count))) count++;
    if (!(await offer(writer, count))) return isFull();
    count++;
    return false;
  });
  return count;
}

test('sub prints every topic that fits a pattern, and headers', async (t) => {
  const { weft, writerOn } = await setUp(t);
  await (await writerOn('office/a', presets.latest)).write(reading(0));
  await (
    await writerOn('plant/a', { ...presets.latest, partition: 'hall' })
  ).write(reading(1), { headers: { by: HOSTILE } });
  const child = weft(['sub', 'plant/*', '-n', 2]);
  await child.says(/plant\/a/);
  const Event = types.struct('Event', { at: types.date, body: types.json() });
  await (await writerOn('plant/b', presets.latest, Event)).write({ at: new Date(0), body: { a: [1] } });
  const { stdout, code } = await child.done;
  t.notRegex(stdout, CONTROL);
  const first = { data: reading(1), headers: { by: HOSTILE } };
  const second = { topicName: 'plant/b', data: { at: '1970-01-01T00:00:00.000Z', body: { a: [1] } } };
  t.deepEqual([code, parseLines(stdout)], [0, [{ topicName: 'plant/a', ...first }, second]]);
  const [one, refused] = await Promise.all([
    weft(['sub', 'plant/a', '-n', 1, '--headers']).done,
    weft(['sub', 'plant/*', '-f', 'seq > 1']).done,
  ]);
  t.deepEqual([parseLines(one.stdout), refused.code], [[first], 2]);
});

test('sub learns the type, prints JSON without control characters, and filters', async (t) => {
  const { weft, writerOn } = await setUp(t);
  const Wide = types.struct('Wide', { id: types.key(types.int64), text: types.string(), raw: types.bytes() });
  const writer = await writerOn('wide', presets.latest, Wide);
  for (const id of [1n, 2n ** 62n]) await writer.write({ id, text: HOSTILE, raw: [1, 2] });
  const { code, stdout, stderr } = await weft(['sub', 'wide', '--count', 1, '--filter', 'id > 1']).done;
  t.deepEqual([code, stderr], [0, '']);
  t.notRegex(stdout, CONTROL);
  t.deepEqual(parseLines(stdout), [{ id: String(2n ** 62n), text: HOSTILE, raw: 'AQI=' }]);

  const wrong = await weft(['sub', 'wide', '--filter', 'txet = 1']).done;
  t.is(wrong.code, 2);
  t.regex(wrong.stderr, /Did you mean "text"/);
});

test('sub prints each sample once from writers of any QoS and partition, early or late', async (t) => {
  const { weft, writerOn } = await setUp(t);
  const kinds = {
    durable: { ...lossless, durability: 'transientLocal', partition: 'plant/*' },
    reliable: lossless,
    bestEffort: { reliability: 'bestEffort', history: 'keepAll', partition: 'plant/1' },
    exclusive: { ...lossless, ownership: 'exclusive', latencyBudget: 5 },
    lateDurable: { ...lossless, durability: 'transientLocal' },
  };
  let sub;
  for (const [name, qos] of Object.entries(kinds)) {
    const writer = await writerOn('mixed', qos);
    if (!qos.durability) await writer.waitForReaders(1, patience);
    for (const sample of readings(20, name)) await writer.write(sample);
    sub ??= weft(['sub', 'mixed']);
    await sub.says(new RegExp(`"${name}","seq":19`));
  }
  sub.kill('SIGINT');
  const { code, stdout, stderr } = await sub.done;
  t.deepEqual([code, stderr], [0, '']);
  t.deepEqual(
    parseLines(stdout),
    Object.keys(kinds).flatMap((name) => readings(20, name)),
  );
});

test('sub that times out says why, and fails', async (t) => {
  const { weft, writerOn } = await setUp(t);
  await writerOn(`readings\x9b`, lossless);
  const { code, stdout, stderr } = await weft(['sub', 'readings', '--timeout', 4]).done;
  t.deepEqual([code, stdout], [1, '']);
  t.regex(stderr, /Waiting for a writer on "readings"/);
  t.regex(stderr, /No sample arrived on "readings" within 4 s.*Did you mean "readings\\u009b"/);
  t.notRegex(stderr, CONTROL);
});

test('sub | head ends quietly', async (t) => {
  const { join, writerOn } = await setUp(t);
  const writer = await writerOn('a', lossless);
  const pipe = shell(t, join, 'weft sub a | head -n 2');
  await writer.waitForReaders(1, patience);
  let seq = 0;
  await eventually(async () => (await writer.write(reading(seq++)), pipe.exitCode !== null));
  t.deepEqual(await pipe.done, { code: 0, stdout: jsonLines(readings(2)), stderr: '' });
});

test('Ctrl-C ends a sub whose output nobody reads, and leaves nothing behind', async (t) => {
  const { weft, writerOn, participant } = await setUp(t);
  const writer = await writerOn('a', impatient);
  const sub = weft(['sub', 'a']);
  sub.stdout.pause();
  await writer.waitForReaders(1, patience);
  await fill(writer);
  const files = new Set(fs.readFileSync(`/proc/${sub.pid}/maps`, 'utf8').match(/\/dev\/shm\/weft-\S+/g));
  sub.kill('SIGINT');
  await eventually(() => sub.exitCode !== null);
  sub.stdout.resume();
  t.like(await sub.done, { code: 0, stderr: '' });
  await eventually(async () => (await participant.diagnose()).peers.length === 0);
  await participant.close();
  t.deepEqual([...files].filter(fs.existsSync), []);
});

test('sub a | pub b passes back-pressure on and loses nothing', async (t) => {
  const { join, writerOn, readerOn } = await setUp(t);
  const [writer, reader] = [
    await writerOn('a', impatient),
    await readerOn('b', { ...lossless, resourceLimits: { maxSamples: 256 } }),
  ];
  const pipe = shell(t, join, 'weft sub a | weft pub b --timeout 30');
  await Promise.all([writer.waitForReaders(1, patience), reader.waitForWriters(1, patience)]);
  // This ends only if the reader at the far end holds the writer up, however much fits in between.
  const accepted = await fill(writer, () => reader.getStatus('sampleRejected').totalCount > 0);
  const total = accepted + 1000;
  const received = dataOf(reader, total);
  for (let seq = accepted; seq < total; seq++) await eventually(() => offer(writer, seq));
  t.is(
    (await received).findIndex(({ seq }, index) => seq !== index),
    -1,
  );
  pipe.signalAll('SIGINT');
  t.like(await pipe.done, { code: 0 });
});

test('pub takes its type from another topic when only an untyped sub waits', async (t) => {
  const { join, weft, writerOn } = await setUp(t);
  await writerOn('other', lossless, types.struct('Other', { id: types.int32 }));
  const writer = await writerOn('a', { ...lossless, durability: 'transientLocal' });
  for (const sample of readings(50)) await writer.write(sample);
  const end = weft(['sub', 'b', '--count', 50]);
  const { code, stderr } = await shell(t, join, 'weft sub a --count 50 | weft pub b --timeout 30').done;
  t.is(code, 0, stderr);
  t.regex(stderr, /Taking the type "test::Reading" from "a"/);
  t.like(await end.done, { code: 0, stdout: jsonLines(readings(50)) });
});

test('pub does not guess between types, and --type chooses', async (t) => {
  const { weft, writerOn } = await setUp(t);
  for (const name of ['m::One', 'm::Two'])
    await writerOn(name, lossless, types.struct(name, { id: types.int32 }));
  const args = ['pub', 'b', '--readers', 0, '--timeout', 30];
  const told = await weft([...args, '--type', 'Two'], { input: '{"id":1}' }).done;
  const pub = weft(args);
  await pub.says(/Waiting up to 30 s for the type/);
  pub.stdin.end('{"id":1}');
  const unsure = await pub.done;
  t.is(unsure.code, 1);
  t.regex(unsure.stderr, /"m::One", "m::Two". Choose one with --type/);
  t.is(told.code, 0, told.stderr);
});

test('pub satisfies a demanding reader, and reports each bad line with its number and field', async (t) => {
  const { weft, readerOn } = await setUp(t);
  const reader = await readerOn('b', {
    ...lossless,
    ...{ durability: 'transientLocal', ownership: 'exclusive', partition: 'plant/[1-3]*', deadline: 60_000 },
    ...{ destinationOrder: 'bySourceTimestamp', dataRepresentation: 'xcdr2', liveliness: 'manualByTopic' },
  });
  const bad = ['{"sensor":"a","seq":-1,"value":0}', '', `{"\\u009b":1}`, `{${HOSTILE.trim()}`];
  const input = `\ufeff${JSON.stringify(reading(0, 'é'))}\r\n${bad.join('\r\n')}\r\n${JSON.stringify(reading(1))}`;
  const { code, stdout, stderr } = await weft(['pub', 'b', '--timeout', 30], {
    input: Buffer.from(input, 'utf16le'),
  }).done;
  t.deepEqual([code, stdout], [1, '']);
  t.regex(
    stderr,
    /line 2: .*seq is -1.*\n.*line 4: .*is not a member.*\n.*line 5: It is not JSON.*\n.*3 of 5 lines were not/,
  );
  t.notRegex(stderr, CONTROL);
  t.deepEqual(await dataOf(reader, 2), [reading(0, 'é'), reading(1)]);
});

test('a durable pub gets through more lines than its history holds, to every reader', async (t) => {
  const { weft, readerOn } = await setUp(t);
  const sub = weft(['sub', 'b', '--count', 20_000, ...idlOf(t)]);
  const received = dataOf(await readerOn('b', { ...lossless, durability: 'transientLocal' }), 20_000);
  const input = jsonLines(readings(20_000));
  t.like(await weft(['pub', 'b', '--readers', 2, '--timeout', 30], { input }).done, { code: 0 });
  t.true(jsonLines(await received) === input);
  t.true((await sub.done).stdout === input);
});

test('pub needs a folder for a persistent reader', async (t) => {
  const { weft, readerOn } = await setUp(t);
  const reader = await readerOn('kept', { ...lossless, durability: 'persistent' });
  const input = jsonLines(readings(2));
  const refused = await weft(['pub', 'kept'], { input }).done;
  t.is(refused.code, 1);
  t.regex(refused.stderr, /nothing was published.*--storage/);
  const storage = writeFiles(t, {});
  t.is((await weft(['pub', 'kept', '--storage', storage], { input }).done).code, 0);
  t.deepEqual(await dataOf(reader, 2), readings(2));
  t.true(fs.existsSync(path.join(storage, 'data.mdb')));
});

test('pub waits a bounded time for a reader, and says so', async (t) => {
  const { weft } = await setUp(t);
  const run = (...args) => weft(['pub', ...args, '--timeout', 3], { input: '{}' }).done;
  const [typed, untyped] = await Promise.all([run('b', ...idlOf(t)), run('c')]);
  t.deepEqual([typed.code, untyped.code], [1, 1]);
  t.regex(typed.stderr, /Waiting up to 3 s for a reader on "b"/);
  t.regex(typed.stderr, /No reader matched on "b" within 3 s, so nothing was published/);
  t.regex(untyped.stderr, /nothing was published.*--idl and --type/);
});

test('after Ctrl-C, pub still sends what its pipe holds', async (t) => {
  const { weft, readerOn } = await setUp(t);
  const reader = await readerOn('b', lossless);
  const pub = weft(['pub', 'b', '--timeout', 30]);
  pub.stdin.write(jsonLines([reading(0)]));
  await dataOf(reader, 1);
  pub.stdin.write(jsonLines(readings(3)));
  pub.kill('SIGINT');
  t.like(await pub.done, { code: 0 });
  t.deepEqual(await dataOf(reader, 3), readings(3));
});

test('sub --history prints what passes of the histories, and ends', async (t) => {
  const { weft, writerOn } = await setUp(t);
  const qos = { durability: 'transientLocal', history: 'keepAll' };
  const writers = [
    await writerOn('r', qos),
    await writerOn('r', { ...qos, ownership: 'exclusive', partition: 'p*' }),
  ];
  for (const [index, writer] of writers.entries())
    for (const sample of readings(1000, `s${index}`)) await writer.write(sample);
  const volatile = await writerOn('r', lossless);
  await writerOn('live', lossless);
  const [all, none, wrong] = await Promise.all(
    [
      ['r', 'seq >= 100'],
      ['live', ''],
      ['r', 'sqe > 1'],
    ].map(([name, sql]) => weft(['sub', name, '--history', sql]).done),
  );
  for (const sensor of ['s0', 's1'])
    t.deepEqual(
      parseLines(all.stdout).filter((data) => data.sensor === sensor),
      readings(1000, sensor).slice(100),
    );
  t.regex(all.stderr, new RegExp(`Writer ${volatile.guid} did not answer. It is volatile`));
  t.regex(none.stderr, /No history of "live" was found. Its writers are volatile/);
  t.regex(wrong.stderr, /no field "sqe"/);
  t.deepEqual([all.code, none.code, wrong.code], [0, 1, 2]);
});
