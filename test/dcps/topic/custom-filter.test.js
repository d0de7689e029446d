import test from 'ava';
import { presets, t as types } from 'weft-dds';
import { takeExclusions, exclusionParameter } from '../../../dist/src/actors/data/exclusions.js';
import { readInlineQos, writeInlineQos } from '../../../dist/src/rtps/messages/inline-qos.js';
import {
  eventually,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  takeCount,
} from '../../support/domain.js';
import { announced, lossless, range, rig, seqs } from './support.js';

const Blob = types.struct('test::Blob', { seq: types.uint32, bytes: types.bytes() });
const blob = (seq, size = 10_000) => ({ seq, bytes: new Uint8Array(size) });
const overUdp = async (t, options) => {
  const join = await openDomain(t, { sharedMemory: false });
  return { join, ...(await rig(join, options)) };
};
const filter = 'multiple';

/** Passes the multiples of its first parameter, and notes its calls. */
function multiples(calls = []) {
  return {
    compile({ expression, parameters }) {
      if (expression === 'wrong') throw new Error('No such expression.');
      calls.push(`compile ${parameters}`);
      return Number(parameters[0]);
    },
    evaluate(divisor, { seq }) {
      if (divisor === 13 && seq === 1) throw new Error('Unlucky.');
      return seq % divisor === 0;
    },
    finalize: (divisor) => calls.push(`finalize ${divisor}`),
  };
}

function multiplesForAll(calls) {
  const writer = {
    attach: () => (calls.push('attach'), new Map()),
    compile(divisors, reader, { parameters }) {
      calls.push(`compile ${parameters}`);
      divisors.set(reader, Number(parameters[0]));
    },
    evaluate(divisors, { seq }) {
      calls.push('evaluate');
      if (seq === 1000) throw new Error('Too large.');
      return [...divisors.keys()].filter((reader) => seq % divisors.get(reader) === 0);
    },
    finalize(divisors, reader) {
      calls.push(`finalize ${divisors.get(reader)}`);
      divisors.delete(reader);
    },
    detach: () => calls.push('detach'),
  };
  return { ...multiples(), writer };
}

test('filters are registered, listed and unregistered by name, and each compilation is finalized once', async (t) => {
  const participant = await (await openDomain(t))();
  const related = participant.createTopic('topic', Reading);
  const create = (expression, name = filter) =>
    participant.createContentFilteredTopic('f', related, expression, [2], { filter: name });
  const calls = [];
  participant.registerContentFilter(filter, multiples(calls));
  t.deepEqual(participant.contentFilters, [filter]);
  for (const name of [filter, 'DDSSQL'])
    t.throws(() => participant.registerContentFilter(name, multiples()), { code: 'PRECONDITION_NOT_MET' });
  t.throws(() => participant.registerContentFilter('x', { compile() {} }), {
    message: /filter\.evaluate is missing/,
  });
  t.throws(() => participant.registerContentFilter('x', { ...multiples(), writer: {} }), {
    message: /writer\.attach/,
  });
  t.throws(() => create('', 'multipel'), { code: 'BAD_PARAMETER', message: /Did you mean "multiple"/ });
  t.throws(() => create('wrong'), { code: 'BAD_PARAMETER', message: /No such expression/ });

  const topic = create('');
  t.is(topic.filterName, filter);
  await topic.setParameters([3n]);
  await t.throwsAsync(topic.setExpression('wrong', [4]), { code: 'BAD_PARAMETER' });
  await t.throwsAsync(topic.setParameters([{}]), { code: 'BAD_PARAMETER' });
  t.throws(() => participant.unregisterContentFilter(filter), { code: 'PRECONDITION_NOT_MET' });
  await Promise.all([topic.close(), topic.close()]);
  participant.unregisterContentFilter(filter);
  t.deepEqual(participant.contentFilters, []);
  t.throws(() => participant.unregisterContentFilter(filter), { code: 'BAD_PARAMETER' });
  t.deepEqual(calls, ['compile 2', 'compile 3', 'finalize 2', 'finalize 3']);
});

overBothTransports(
  test,
  'a filter that throws is reported and harms no other reader',
  async (t, join, transport) => {
    const { publishing, subscribing, writer, filtered } = await rig(join);
    for (const participant of [publishing, subscribing])
      participant.registerContentFilter(filter, multiples());
    const [unlucky, even] = [await filtered('', [13], { filter }), await filtered('', [2], { filter })];
    for (const seq of [0, 1, 1, 2, 13, 26]) await writer.write(reading(seq));
    t.deepEqual(seqs(await takeCount(even, 3)), [0, 2, 26]);
    t.deepEqual(seqs(await takeCount(unlucky, 3)), [0, 13, 26]);
    t.deepEqual(
      [unlucky, even].map((reader) => reader.getStatus('sampleLost').totalCount),
      [2, 0],
    );
    t.is(join.log.length, transport === 'udp' ? 2 : 1);
    for (const line of join.log) t.regex(line, /"multiple" threw in evaluate\(\) \(Unlucky/);
  },
);

overBothTransports(
  test,
  'a filter gets the same sample and metadata on both sides',
  async (t, join, transport) => {
    const { publishing, subscribing, writer, filtered } = await rig(join, { type: Blob });
    const seen = [];
    const spy = {
      compile: ({ topicName, typeName, type }) => [topicName, typeName, type.kind],
      evaluate: (names, { seq, bytes }, info) =>
        seen.push([...names, seq, bytes.buffer.constructor, info]) > 0,
    };
    for (const participant of [publishing, subscribing]) participant.registerContentFilter('spy', spy);
    const reader = await filtered('anything', [], { filter: 'spy' });
    await writer.write(blob(7, 200_000), { timestamp: 5000 });
    await takeCount(reader, 1);
    const info = { sourceTimestamp: 5000, publicationHandle: writer.guid, sequenceNumber: 1 };
    t.deepEqual(
      seen,
      Array(transport === 'udp' ? 2 : 1).fill(['topic', 'test::Blob', 'struct', 7, ArrayBuffer, info]),
    );
  },
);

test('a filter whose result is not a boolean is reported', async (t) => {
  const { join, subscribing, writer, filtered } = await overUdp(t);
  subscribing.registerContentFilter('async', { compile() {}, evaluate: async () => false });
  const reader = await filtered('', [], { filter: 'async' });
  await writer.write(reading(1));
  t.regex(await eventually(() => join.log[0]), /true or false/);
  t.deepEqual(reader.take(), []);
});

test('the writer-side form evaluates once for all readers, and follows them', async (t) => {
  const { join, publishing, subscribing, writer, filtered, bytesSent } = await overUdp(t, { type: Blob });
  const calls = [];
  publishing.registerContentFilter(filter, multiplesForAll(calls));
  subscribing.registerContentFilter(filter, multiples());
  await writer.write(blob(0));
  t.deepEqual(calls, []);
  const [a, b] = [await filtered('', [40], { filter }), await filtered('', [50], { filter })];
  t.deepEqual(calls.splice(0), ['attach', 'compile 40', 'compile 50']);

  for (const seq of range(100)) {
    if (seq % 3 === 0) await writer.write(blob(seq + 1));
    else if (seq % 3 === 1)
      await writer.waitForAcknowledgments(patience).then(() => writer.tryWrite(blob(seq + 1)));
    else await (await writer.loan({ seq: seq + 1, bytes: 10_000 })).publish();
  }
  t.deepEqual(
    [seqs(await takeCount(a, 2)), seqs(await takeCount(b, 2))],
    [
      [40, 80],
      [50, 100],
    ],
  );
  t.true((await bytesSent()) < 200_000);
  t.is(calls.splice(0).length, 100);

  await writer.write(blob(1000));
  t.deepEqual([seqs(await takeCount(a, 1)), seqs(await takeCount(b, 1))], [[1000], [1000]]);
  t.deepEqual([calls.splice(0), join.log.length], [['evaluate'], 1]);

  await a.topic.setParameters([7]);
  await announced(writer, a);
  await writer.write(blob(7));
  t.deepEqual(seqs(await takeCount(a, 1)), [7]);
  t.deepEqual(
    [a, b].map((reader) => reader.getStatus('sampleLost').totalCount),
    [0, 0],
  );
  await b.close();
  await eventually(() => writer.matchedSubscriptions.length === 1);
  await writer.close();
  t.deepEqual(calls, ['finalize 40', 'compile 7', 'evaluate', 'finalize 50', 'finalize 7', 'detach']);
});

test('a writer filters from when the filter is registered until it is unregistered', async (t) => {
  const { publishing, subscribing, writer, filtered, bytesSent } = await overUdp(t, { type: Blob });
  subscribing.registerContentFilter(filter, multiples());
  const reader = await filtered('', [20], { filter });
  const sendsAll = async () => {
    const before = await bytesSent();
    for (const seq of range(20)) await writer.write(blob(seq + 1));
    t.deepEqual(seqs(await takeCount(reader, 1)), [20]);
    await writer.waitForAcknowledgments(patience);
    return (await bytesSent()) - before >= 200_000;
  };
  const calls = [];
  t.true(await sendsAll());
  publishing.registerContentFilter(filter, multiples(calls));
  t.false(await sendsAll());
  publishing.unregisterContentFilter(filter);
  t.true(await sendsAll());
  t.deepEqual(calls, ['compile 20', 'finalize 20']);
});

test('a late joiner gets the history that other readers were excluded from, and disposes arrive', async (t) => {
  const { publishing, subscribing, writer, filtered } = await overUdp(t, { qos: presets.latest });
  for (const participant of [publishing, subscribing]) participant.registerContentFilter(filter, multiples());
  const early = await filtered('', [5], { filter });
  for (const seq of [1, 2, 3, 4, 5]) await writer.write(reading(seq, `s${seq}`));
  t.deepEqual(seqs(await takeCount(early, 1)), [5]);
  const late = await filtered('', [2], { filter });
  await late.waitForHistoricalData(patience);
  t.deepEqual(seqs(late.take()), [2, 4]);
  await writer.dispose({ sensor: 's5' });
  t.is((await takeCount(early, 1))[0].info.instanceState, 'notAliveDisposed');
});

for (const [form, make] of Object.entries({ 'for each reader': multiples, 'for all': multiplesForAll })) {
  test(`a filter ${form} keeps from a late joiner the history that it refuses`, async (t) => {
    const qos = { ...lossless, durability: 'transientLocal' };
    const { publishing, subscribing, writer, filtered, bytesSent } = await overUdp(t, { type: Blob, qos });
    const calls = [];
    publishing.registerContentFilter(filter, make(calls));
    subscribing.registerContentFilter(filter, multiples());
    // Some are large, and most have left the ring.
    for (const seq of range(200)) await writer.write(blob(seq + 1, seq % 20 === 19 ? 50_000 : 10_000));
    const late = await filtered('', [100], { filter });
    await late.waitForHistoricalData(patience);
    t.deepEqual(seqs(late.take()), [100, 200]);
    for (const seq of [299, 300]) await writer.write(blob(seq));
    t.deepEqual(seqs(await takeCount(late, 1)), [300]);
    t.true((await bytesSent()) < 500_000);
    t.is(late.getStatus('sampleLost').totalCount, 0);
    await late.close();
    await eventually(() => calls.includes('finalize 100'));
    t.is(calls.filter((call) => call.startsWith('compile')).length, 1);
  });
}

test('the durability service keeps from a late joiner the data that its filter refuses', async (t) => {
  const qos = { ...lossless, durability: 'transient' };
  const { publishing, subscribing, writer, related, bytesSent } = await overUdp(t, { type: Blob, qos });
  await writer.close();
  const durabilityService = { history: 'keepAll' };
  const keeping = await publishing.createWriter(writer.topic, { qos: { ...qos, durabilityService } });
  for (const participant of [publishing, subscribing]) participant.registerContentFilter(filter, multiples());
  for (const seq of range(100)) await keeping.write(blob(seq + 1));
  await keeping.close();
  const topic = subscribing.createContentFilteredTopic('few', related, '', [50], { filter });
  t.deepEqual(seqs(await takeCount(await subscribing.createReader(topic, { qos }), 2)), [50, 100]);
  t.true((await bytesSent()) < 200_000);
});

test('a writer excludes no reader from a coherent set', async (t) => {
  const qos = { ...lossless, presentation: { accessScope: 'group', coherentAccess: true } };
  const { publishing, subscribing, writer, filtered } = await overUdp(t, { qos });
  for (const participant of [publishing, subscribing]) participant.registerContentFilter(filter, multiples());
  const reader = await filtered('', [2], { filter });
  await writer.write(reading(9));
  writer.publisher.beginCoherentChanges();
  for (const seq of [1, 2, 3, 4]) await writer.write(reading(seq));
  await writer.publisher.endCoherentChanges();
  t.deepEqual(seqs(await takeCount(reader, 2)), [2, 4]);
});

test('the list of excluded readers is stripped before a change is sent', (t) => {
  const readers = ['ab'.repeat(16), '01'.repeat(16)];
  const others = [exclusionParameter(readers)];
  const [alone, stamped] = [{ others }, { groupSeq: 4, others }].map((qos) => ({
    inlineQos: writeInlineQos(qos),
  }));
  for (const change of [alone, stamped]) t.deepEqual([...takeExclusions(change)], readers);
  t.deepEqual([alone.inlineQos, readInlineQos(stamped.inlineQos)], [undefined, { groupSeq: 4 }]);
});
