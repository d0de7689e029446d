// What a reader gets from a topic query, and how that sits beside its live samples.
import test from 'ava';
import { presets, serializedType, t as types, WaitSet } from 'weft-dds';
import { tempFolder } from '../../../services/durability/support.js';
import {
  eventually,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  SMALL_RING,
  spinUntil,
  takeCount,
} from '../../../support/domain.js';
import { fails, readerOn, reliable, seqs, writerOn } from '../../../support/entities.js';
import { afterHistory, answersTo, archive, range, WHOLE, writeAll } from './support.js';

const continuous = { kind: 'continuous' };
const labels = (samples) =>
  samples.map(({ data, info }) => data.sensor + (info.valid ? data.seq : ' disposed'));

overBothTransports(
  test,
  'a volatile, best-effort, keep-last reader gets all that passes, marked',
  async (t, join) => {
    const { writer, reader, subscribing } = await afterHistory(join, 3000, { ringSize: SMALL_RING });
    const other = await readerOn(subscribing, reliable);
    await other.waitForWriters(1, patience);
    const relatedIdentity = { publicationHandle: reader.guid, sequenceNumber: 4 };
    await writer.write(reading(3000), { timestamp: 5000, headers: { unit: 'K' }, relatedIdentity });

    const query = await reader.createTopicQuery('seq >= %0 AND sensor = %1', [100, 'a']);
    t.like(query, { kind: 'snapshot', parameters: [100, 'a'], closed: false });
    t.deepEqual(await query.waitForCompletion(patience), WHOLE);
    const answers = reader.take({ topicQuery: query });
    t.deepEqual(seqs(answers), range(100, 3001));
    t.like(answers.at(-1).info, {
      topicQuery: query.guid,
      publicationHandle: writer.guid,
      sequenceNumber: 3001,
      sourceTimestamp: 5000,
      headers: { unit: 'K' },
      relatedIdentity,
    });
    t.deepEqual(reader.getKeyValue(answers[0].info.instanceHandle), { sensor: 'a' });

    await writer.write(reading(3001));
    t.deepEqual(seqs(await takeCount(other, 2)), [3000, 3001]);
    const [live] = await eventually(() => [reader.read()].find((samples) => samples[0]?.data.seq === 3001));
    t.false('topicQuery' in live.info);
    t.deepEqual(
      [reader, other].map((each) => each.getStatus('subscriptionMatched').totalCount),
      [1, 1],
    );
    t.deepEqual(writer.matchedSubscriptions.toSorted(), [reader.guid, other.guid].sort());
    t.deepEqual(join.log, []);

    await query.close();
    t.true(query.closed);
    await fails(t, 'ALREADY_DELETED', () => query.waitForCompletion());
  },
);

overBothTransports(
  test,
  'answers and live samples are selected apart, and leave each other alone',
  async (t, join) => {
    const readerQos = { reliability: 'reliable', resourceLimits: { maxInstances: 1, maxSamples: 3 } };
    const { writer, reader } = await afterHistory(join, 3, { readerQos });
    const [low, high] = [await reader.createTopicQuery('seq < 2'), await reader.createTopicQuery('seq = 2')];
    const condition = reader.createReadCondition({ topicQuery: high });
    t.deepEqual(await new WaitSet().attach(condition).wait(patience), [condition]);
    await low.waitForCompletion(patience);
    await writer.write(reading(9));
    await writer.dispose({ sensor: 'a' });
    await eventually(() => reader.read({ topicQuery: false }).length === 2);

    t.deepEqual(seqs(reader.read({ condition })), [2]);
    t.deepEqual(seqs(reader.read({ topicQuery: low })), [0, 1]);
    const top = reader.createQueryCondition('ORDER BY seq DESC', [], { topicQuery: true });
    t.deepEqual(seqs(reader.take({ condition: top })), [2, 1, 0]);
    t.deepEqual(seqs(reader.take()), [9, 'notAliveDisposed']);
    t.is(reader.getStatus('sampleRejected').totalCount, 0);
    t.throws(() => reader.take({ topicQuery: low.guid }), { message: /a topic query, true or false/ });

    // The history still has the samples, but they do not bring the live instance back.
    const answers = await answersTo(t, reader, 'seq = 9');
    t.deepEqual(seqs(answers), [9, 'notAliveDisposed']);
    t.is(answers[0].info.instanceState, 'notAliveDisposed');
    t.deepEqual(reader.take(), []);
  },
);

test('maxInstances bounds the instances of a query, and what is beyond it counts as lost', async (t) => {
  const readerQos = { resourceLimits: { maxInstances: 2 } };
  const { writer, reader } = await afterHistory(await openDomain(t), 0, { readerQos });
  const query = await reader.createTopicQuery('', [], { kind: 'continuous' });
  await query.waitForCompletion(patience);
  const got = [];
  const until = (seq) =>
    eventually(() => got.push(...seqs(reader.take({ topicQuery: query }))) && got.includes(seq));
  for (const [seq, sensor] of [...'abca'].entries()) await writer.write(reading(seq, sensor));
  await writer.dispose({ sensor: 'b' });
  await until('notAliveDisposed');
  await writer.write(reading(4, 'c'));
  await until(4);
  t.deepEqual(got, [0, 1, 3, 'notAliveDisposed', 4]);
  t.is((await query.waitForCompletion(patience)).lost, 1);
});

overBothTransports(test, 'answers wait for room, and the live stream passes them', async (t, join) => {
  const readerQos = { ...reliable, resourceLimits: { maxSamples: 10 } };
  const { writer, reader } = await afterHistory(join, 4000, { readerQos });
  const query = await reader.createTopicQuery('');
  await eventually(() => reader.read({ topicQuery: true }).length === 10);
  await fails(t, 'TIMEOUT', () => query.waitForCompletion({ timeout: 0 }), /no room for more answers/);
  await writeAll(writer, range(4000, 4010));
  await writer.waitForAcknowledgments(patience);
  t.deepEqual(seqs(reader.take({ topicQuery: false })), range(4000, 4010));

  // What was asked for still comes when its writer has closed.
  const closing = writer.close(patience);
  const got = [];
  for await (const { data } of reader) if (got.push(data.seq) === 4000) break;
  t.deepEqual(got, range(0, 4000));
  t.deepEqual(await query.waitForCompletion(patience), WHOLE);
  await closing;
});

overBothTransports(
  test,
  'only the history answers: not what is replaced, unregistered or expired',
  async (t, join) => {
    const { writer, reader } = await afterHistory(join, 0, {
      writerQos: { ...presets.latest, history: { depth: 2 }, lifespan: 3_600_000 },
    });
    for (const sensor of ['a', 'b', 'c']) await writeAll(writer, [1, 2, 3], sensor);
    await writer.unregister({ sensor: 'b' });
    await writer.write(reading(4, 'd'), { timestamp: 5000 });
    await writer.dispose({ sensor: 'e' });
    t.deepEqual(labels(await answersTo(t, reader, '')), ['a2', 'a3', 'c2', 'c3']);
  },
);

overBothTransports(
  test,
  'a continuous query goes on, also with later writers, until it is closed',
  async (t, join) => {
    const { writer, reader, publishing } = await afterHistory(join, 4);
    const answers = [];
    const arrived = (count) => eventually(() => answers.push(...reader.take({ topicQuery: true })) === count);
    const query = await reader.createTopicQuery('seq > 1', [], continuous);
    t.deepEqual(await query.waitForCompletion(patience), WHOLE);
    await writeAll(writer, [0, 4]);
    await arrived(3);

    const later = await publishing.createWriter(writer.topic, { qos: archive });
    await writeAll(later, [1, 5], 'b');
    await arrived(4);
    await writeAll(later, [6], 'b');
    await later.close();
    await arrived(6);
    t.deepEqual(labels(answers), ['a2', 'a3', 'a4', 'b5', 'b6', 'b disposed']);
    t.deepEqual(await query.waitForCompletion(patience), WHOLE);

    await query[Symbol.asyncDispose]();
    await writer.write(reading(7));
    await eventually(() => reader.read().some(({ data }) => data.seq === 7));
    t.deepEqual([reader.take({ topicQuery: true }), join.log], [[], []]);
  },
);

overBothTransports(
  test,
  'a snapshot is asked of a writer that comes later, and the writer filters',
  async (t, join) => {
    const Blob = types.struct('test::Blob', { seq: types.uint32, bytes: types.bytes() });
    const [publishing, subscribing] = await Promise.all([join(), join()]);
    const reader = await readerOn(subscribing, { partition: 'here' }, 'topic', Blob);
    const query = await reader.createTopicQuery('seq = 7');
    t.deepEqual(await query.waitForCompletion(patience), WHOLE);

    const writer = await writerOn(publishing, archive, 'topic', Blob);
    for (const seq of range(0, 20)) await writer.write({ seq, bytes: new Uint8Array(100_000).fill(seq) });
    await reader.setQos({ partition: [] });
    const [{ data, info }] = await takeCount(reader, 1);
    t.is(info.topicQuery, query.guid);
    t.true(data.bytes.length === 100_000 && data.bytes.every((byte) => byte === 7));
    t.true((await publishing.counters()).userData.bytesSent < 1_000_000);
  },
);

overBothTransports(
  test,
  'transient data is answered once and in order, of open and closed writers',
  async (t, join) => {
    const [publishing, subscribing] = await Promise.all([join(), join()]);
    const kept = (own, service) => ({
      durability: 'transient',
      history: { depth: own },
      durabilityService: { history: { depth: service } },
    });
    const closed = await writerOn(publishing, kept(1, 3));
    await writeAll(closed, [1, 2, 3, 4], 'a');
    await closed.write(reading(1, 'b'), { headers: { unit: 'K' } });
    await closed.dispose({ sensor: 'b' });
    await closed.close();
    const [deep, shallow] = [await writerOn(publishing, kept(3, 1)), await writerOn(publishing, kept(1, 3))];
    await writeAll(deep, [1, 2, 3, 4], 'c');
    await writeAll(shallow, [1, 2, 3, 4], 'd');
    const apart = await writerOn(publishing, { ...kept(1, 1), partition: 'other' });
    await apart.write(reading(2, 'x'));

    const reader = await readerOn(subscribing);
    const query = await reader.createTopicQuery('seq <> 3', [], continuous);
    t.deepEqual(await query.waitForCompletion(patience), WHOLE);
    const answers = reader.take({ topicQuery: true });
    t.deepEqual(labels(answers), ['a2', 'a4', 'c2', 'c4', 'd2', 'd4']);
    t.like(answers[0].info, { publicationHandle: closed.guid, sequenceNumber: 2 });
    await deep.write(reading(5, 'c'));
    t.deepEqual(
      labels(await eventually(() => [reader.take({ topicQuery: true })].find(({ length }) => length))),
      ['c5'],
    );
  },
);

overBothTransports(test, 'persistent data is answered after a restart, with no writer', async (t, join) => {
  const storage = tempFolder(t);
  const first = await join({ storage });
  const writer = await writerOn(first, {
    durability: 'persistent',
    durabilityService: { history: 'keepAll' },
  });
  for (const seq of range(0, 5)) await writer.write(reading(seq), { headers: { n: `${seq}` } });
  await first.close();
  const [keeping, subscribing] = await Promise.all([join({ storage }), join()]);
  for (const participant of [keeping, subscribing]) {
    const answers = await answersTo(t, await readerOn(participant), 'seq > 2');
    t.deepEqual([seqs(answers), answers[0].info.headers], [[3, 4], { n: '3' }]);
  }
  t.deepEqual(await answersTo(t, await readerOn(subscribing, { ownership: 'exclusive' }), ''), []);
});

test('a query reaches what a filtered topic refused, in a reader of coherent sets, on a busy thread', async (t) => {
  const participant = await (await openDomain(t))();
  const presentation = { accessScope: 'group', coherentAccess: true };
  const writer = await writerOn(participant, { ...archive, presentation });
  writer.publisher.beginCoherentChanges();
  await writeAll(writer, [1, 2, 3]);
  await writer.publisher.endCoherentChanges();
  const topic = participant.createContentFilteredTopic('high', writer.topic, 'seq > 100');
  const reader = await participant.createReader(topic, { qos: { ...reliable, presentation } });
  t.deepEqual(seqs(await answersTo(t, reader, 'seq <> 2')), [1, 3]);

  const query = await reader.createTopicQuery('seq = 1');
  await eventually(() => reader.read().length > 0);
  spinUntil(() => reader.take({ topicQuery: query }).length > 0);
  await reader.close();
  t.true(query.closed);
});

test('a wrong query is refused, and says why', async (t) => {
  const join = await openDomain(t);
  const { reader, subscribing } = await matchedPair(join, { qos: presets.latest });
  const refuses = (code, message, ...request) =>
    fails(t, code, () => reader.createTopicQuery(...request), message);
  await refuses('BAD_PARAMETER', /no field "sqe"/, 'sqe > 1');
  await refuses('BAD_PARAMETER', /%0 has no value/, 'seq > %0');
  await refuses('BAD_PARAMETER', /must be an array/, 'seq > %0', 1);
  await refuses('BAD_PARAMETER', /"snapshot" or "continuous"/, '', [], { kind: 'live' });
  await refuses('BAD_PARAMETER', /no option "kinds"/, '', [], { kinds: 'snapshot' });
  await refuses('OUT_OF_RESOURCES', /the limit is 16384/, 'sensor = %0', ['x'.repeat(17_000)]);
  t.deepEqual(await answersTo(t, reader, 'sensor = %0', [`'\0${'x'.repeat(15_000)}`, 'surplus']), []);
  t.regex(join.log.join(), /a topic query has 2 parameters/);

  const others = [
    await subscribing.createReader(subscribing.createMultiTopic('join', Reading, 'SELECT * FROM topic')),
    await subscribing.builtinReader('DCPSTopic'),
    await readerOn(subscribing, undefined, 'bytes', serializedType('Bytes')),
  ];
  for (const other of others) await fails(t, 'UNSUPPORTED', () => other.createTopicQuery(''));

  const lonely = await readerOn(subscribing, undefined, 'lonely');
  const queries = await Promise.all(range(0, 64).map(() => lonely.createTopicQuery('')));
  await fails(t, 'OUT_OF_RESOURCES', () => lonely.createTopicQuery(''), /64 topic queries/);
  await queries[0].close();
  await lonely.createTopicQuery('');
  await lonely.close();
  await fails(t, 'ALREADY_DELETED', () => lonely.createTopicQuery(''));
});
