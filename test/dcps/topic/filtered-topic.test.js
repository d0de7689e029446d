import test from 'ava';
import { presets, t as types, WaitSet } from 'weft-dds';
import { RemoteFilters } from '../../../dist/src/actors/data/remote-filters.js';
import { codecFor } from '../../../dist/src/cdr/codec.js';
import { memoryOf } from '../../../dist/src/cdr/memory.js';
import { emptyChange } from '../../../dist/src/rtps/messages/change.js';
import { VENDOR_FAST_DDS } from '../../../dist/src/rtps/messages/wire.js';
import {
  eventually,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  takeCount,
} from '../../support/domain.js';
import { announced, lossless, range, rig, seqs } from './support.js';

const Blob = types.struct('test::Blob', {
  id: types.key(types.uint32),
  seq: types.uint32,
  bytes: types.bytes(),
});
const blob = (seq, size) => ({ id: seq % 3, seq, bytes: new Uint8Array(size).fill(seq) });
const lost = (reader) => reader.getStatus('sampleLost').totalCount;

for (const [kind, size] of [
  ['small', 8],
  ['fragmented', 150_000],
]) {
  overBothTransports(
    test,
    `two readers with different filters get exactly their ${kind} samples`,
    async (t, join, transport) => {
      const { publishing, writer, filtered } = await rig(join, { type: Blob });
      const readers = [
        await filtered('id = %0', [1]),
        await filtered('seq BETWEEN %0 AND %1 OR seq = 28', ['4', 9n]),
      ];
      const all = range(30).map((seq) => blob(seq, size));
      const wanted = [
        all.filter(({ id }) => id === 1),
        all.filter(({ seq }) => (seq >= 4 && seq <= 9) || seq === 28),
      ];
      const taken = Promise.all(readers.map((reader, at) => takeCount(reader, wanted[at].length)));
      for (const sample of all) await writer.write(sample);
      await writer.waitForAcknowledgments(patience);
      const flat = ({ id, seq, bytes }) => [id, seq, Buffer.compare(bytes, all[seq].bytes)];
      t.deepEqual(
        (await taken).map((samples) => samples.map(({ data }) => flat(data))),
        wanted.map((list) => list.map(flat)),
      );
      t.deepEqual(
        readers.map((reader) => [reader.take(), lost(reader)]),
        [
          [[], 0],
          [[], 0],
        ],
      );
      const { endpoints } = await publishing.diagnose();
      t.deepEqual(
        endpoints[0].matches.map((match) => match.transport),
        [transport, transport],
      );
    },
  );
}

test('a writer sends a UDP reader only what passes', async (t) => {
  const { writer, filtered, bytesSent } = await rig(await openDomain(t, { sharedMemory: false }), {
    type: Blob,
  });
  const reader = await filtered('seq = 50');
  for (const seq of range(100)) await writer.write(blob(seq, 10_000));
  await writer.waitForAcknowledgments(patience);
  t.deepEqual(seqs(await takeCount(reader, 1)), [50]);
  t.true((await bytesSent()) < 100_000);
});

for (const preset of ['latest', 'sensor']) {
  overBothTransports(
    test,
    `with ${preset}, filtered samples are not lost and take no history, and disposes arrive`,
    async (t, join) => {
      const { writer, filtered } = await rig(join, { qos: presets[preset] });
      const reader = await filtered('seq = 3');
      for (const seq of range(4)) await writer.write(reading(seq));
      await reader.waitForData(patience);
      for (const seq of [4, 5, 6]) await writer.write(reading(seq));
      await writer.dispose({ sensor: 'a' });
      await eventually(() => reader.read().length === 2);
      const states = reader.take().map(({ data, info }) => [info.valid && data.seq, info.instanceState]);
      t.deepEqual(states, [
        [3, 'notAliveDisposed'],
        [false, 'notAliveDisposed'],
      ]);
      t.is(lost(reader), 0);
    },
  );
}

overBothTransports(test, 'a late joiner gets the history that passes', async (t, join) => {
  const { writer, filtered } = await rig(join, { qos: presets.latest });
  for (const seq of range(20)) await writer.write(reading(seq, `s${seq % 10}`));
  const reader = await filtered("sensor MATCH 's[1-3]'");
  await reader.waitForHistoricalData(patience);
  t.deepEqual([seqs(reader.take()), lost(reader)], [[11, 12, 13], 0]);
});

overBothTransports(test, 'the expression and its parameters change while samples flow', async (t, join) => {
  const { writer, filtered, related } = await rig(join);
  const reader = await filtered('sensor MATCH %0', ["'a'"]);
  const { topic } = reader;
  const round = async (change, expected) => {
    await change;
    await announced(writer, reader);
    for (const [seq, sensor] of ['a', 'b', 'cat'].entries()) await writer.write(reading(seq, sensor));
    await writer.waitForAcknowledgments(patience);
    t.deepEqual(seqs(await takeCount(reader, expected.length)), expected);
  };
  t.is(topic.relatedTopic, related);
  await round(undefined, [0]);
  await round(topic.appendToParameter(0, 'c*'), [0, 2]);
  t.deepEqual(topic.parameters, ["'a,c*'"]);
  await round(topic.removeFromParameter(0, 'a'), [2]);
  await round(topic.setParameters(['b']), [1]);
  await round(topic.setExpression('seq < %0', [2]), [0, 1]);
  await t.throwsAsync(topic.setExpression('sqe = 1'), { code: 'BAD_PARAMETER', message: /"seq"/ });
  await t.throwsAsync(topic.appendToParameter(1, 'x'), { code: 'BAD_PARAMETER' });
  t.deepEqual([topic.expression, topic.parameters], ['seq < %0', [2]]);
  await round(topic.setExpression(''), [0, 1, 2]);
  // Longer than a peer accepts in discovery, so it is not announced.
  await round(topic.setExpression('sensor MATCH %0', [`b,${range(3000)}`]), [1]);
  t.deepEqual([reader.take(), lost(reader), join.log], [[], 0, []]);
});

test('a filter that changes while its reader is being created is the one announced', async (t) => {
  const { writer, subscribing, related } = await rig(await openDomain(t, { sharedMemory: false }));
  const topic = subscribing.createContentFilteredTopic('f', related, 'seq = %0', [0]);
  const [reader] = await Promise.all([
    subscribing.createReader(topic, { qos: lossless }),
    topic.setParameters([1]),
  ]);
  await writer.waitForReaders(1, patience);
  await eventually(async () => {
    await writer.write(reading(1));
    return reader.take().length > 0;
  });
  t.pass();
});

overBothTransports(test, 'the string-match filter takes a list of patterns', async (t, join) => {
  const { writer, filtered } = await rig(join);
  const reader = await filtered("sensor MATCH 'a,p*'", [], { filter: 'DDSSTRINGMATCH' });
  await reader.topic.appendToParameter(0, 'z');
  await announced(writer, reader);
  for (const [seq, sensor] of ['a', 'b', 'pump', 'z'].entries()) await writer.write(reading(seq, sensor));
  t.deepEqual(seqs(await takeCount(reader, 3)), [0, 2, 3]);
});

overBothTransports(test, 'a coherent set arrives, less the samples that fail the filter', async (t, join) => {
  const qos = { ...lossless, presentation: { accessScope: 'topic', coherentAccess: true } };
  const { writer, filtered } = await rig(join, { qos });
  const reader = await filtered('seq = 1 OR seq > 2');
  writer.publisher.beginCoherentChanges();
  for (const seq of range(5)) await writer.write(reading(seq));
  await writer.publisher.endCoherentChanges();
  t.deepEqual([seqs(await takeCount(reader, 3)), lost(reader)], [[1, 3, 4], 0]);
});

test('a writer that cannot compile a filter sends everything', async (t) => {
  const { subscribing, publishing } = await rig(await openDomain(t, { sharedMemory: false }));
  const Older = types.struct('test::Evolving', { seq: types.uint32 });
  const Newer = types.struct('test::Evolving', { seq: types.uint32, added: types.uint32 });
  const writer = await publishing.createWriter(publishing.createTopic('evolving', Older), { qos: lossless });
  const related = subscribing.createTopic('evolving', Newer);
  const topic = subscribing.createContentFilteredTopic('f', related, 'added = 0 AND seq > 0');
  const reader = await subscribing.createReader(topic, { qos: lossless });
  await writer.waitForReaders(1, patience);
  for (const seq of range(3)) await writer.write({ seq });
  t.deepEqual(seqs(await takeCount(reader, 2)), [1, 2]);
});

test('a remote filter that is wrong, costly or read differently by its vendor passes everything', (t) => {
  const Note = types.struct('test::Note', { text: types.string(), other: types.string() });
  const passes = (expression, text, { vendorId = 0, className = 'DDSSQL', parameters = [] } = {}) => {
    const bytes = Buffer.alloc(2 * text.length + 32);
    const end = codecFor(Note)
      .encoder('xcdr2')
      .encode({ text, other: text }, memoryOf(bytes), 0, bytes.length);
    const filter = new RemoteFilters(Note).compile({ expression, parameters, className }, vendorId);
    return filter?.({ ...emptyChange(), seq: 1, bytes, end }) ?? true;
  };
  for (const wrong of [
    'text =',
    'nothing = 1',
    'text = %7',
    '('.repeat(4000),
    "text = ''); process.exit(1); ('",
  ])
    t.true(passes(wrong, 'a'));
  t.true(passes("text = 'b'", 'a', { className: 'Unknown' }));
  t.false(passes('text = %0', 'a', { parameters: ['`; process.exit(1); `'] }));
  for (const costly of [`text LIKE '%${'a'.repeat(200)}b'`, 'text < other']) {
    t.false(passes(costly, 'a'.repeat(100)));
    t.true(passes(costly, 'a'.repeat(1_000_000)));
  }
  t.false(passes("text MATCH 'a.c'", 'abc'));
  t.true(passes("text MATCH 'a.c'", 'abc', { vendorId: VENDOR_FAST_DDS }));
  t.false(passes("text = 'x'", 'abc', { vendorId: VENDOR_FAST_DDS }));
});

test('a filtered topic has a unique name, and closes with its readers and its related topic', async (t) => {
  const participant = await (await openDomain(t))();
  const related = participant.createTopic('topic', Reading);
  const topic = participant.createContentFilteredTopic('f', related, 'seq > 1');
  const taken = { code: 'PRECONDITION_NOT_MET' };
  for (const name of ['f', 'topic'])
    t.throws(() => participant.createContentFilteredTopic(name, related, ''), taken);
  t.throws(() => participant.createTopic('f', Reading), taken);
  t.throws(() => participant.createContentFilteredTopic('g', related, 'seq > 1 AND vaule = 2'), {
    message: /position 13.*"value"/,
  });
  t.deepEqual([participant.lookupTopic('g'), participant.lookupTopic('f') === topic], [undefined, true]);
  await t.throwsAsync(participant.createWriter(topic), { code: 'BAD_PARAMETER' });
  const reader = await participant.createReader(topic);
  await t.throwsAsync(participant.deleteTopic(topic), taken);
  await t.throwsAsync(participant.deleteTopic(related), taken);
  await related.close();
  t.deepEqual([reader.closed, participant.lookupTopic('f')], [true, undefined]);
  await t.throwsAsync(topic.setParameters([]), { code: 'ALREADY_DELETED' });
});

overBothTransports(
  test,
  'a query condition picks and orders samples for read, take and wait sets',
  async (t, join) => {
    const { writer, reader } = await matchedPair(join, { qos: lossless });
    const query = reader.createQueryCondition('seq >= %0 ORDER BY sensor DESC, seq', [2]);
    const unread = reader.createQueryCondition('seq < 2', [], { sampleState: 'notRead' });
    const waitSet = new WaitSet();
    waitSet.attach(query);
    const woken = waitSet.wait(patience);
    t.false(query.triggerValue);
    for (const seq of range(6)) await writer.write(reading(seq, 'ab'[seq % 2]));
    await writer.dispose({ sensor: 'a' });
    t.is((await woken)[0], query);
    await eventually(() => reader.read({ condition: query, instanceState: 'notAliveDisposed' }).length > 0);
    t.deepEqual(seqs(reader.read({ condition: query })), [3, 5, 2, 4]);
    t.deepEqual(seqs(reader.take({ condition: query, maxSamples: 3 })), [3, 5, 2]);
    t.deepEqual(seqs(reader.take({ condition: query })), [4]);
    t.deepEqual([query.triggerValue, unread.triggerValue], [false, true]);
    t.deepEqual([seqs(reader.read({ condition: unread })), unread.triggerValue], [[0, 1], false]);

    const again = waitSet.wait(patience);
    t.throws(() => query.setParameters(['many']), { code: 'BAD_PARAMETER' });
    t.deepEqual(query.parameters, [2]);
    query.setParameters([0]);
    t.is((await again)[0], query);
    t.deepEqual(seqs(reader.take({ condition: query })), [1, 0]);
  },
);

test('surplus parameters are accepted, with one warning for each expression', async (t) => {
  const join = await openDomain(t);
  const participant = await join();
  const related = participant.createTopic('topic', Reading);
  const topic = participant.createContentFilteredTopic('f', related, 'seq > %1 OR seq = %0', [1, 2]);
  const reader = await participant.createReader(topic);
  t.deepEqual(join.log, []);
  for (const last of [3, 4]) await topic.setParameters([1, 2, last]);
  t.deepEqual(topic.parameters, [1, 2, 4]);
  await topic.setExpression("sensor = 'it''s %0' AND seq = %1", ['a', 2]);
  reader.createQueryCondition('seq > 1 ORDER BY seq', [1, 2]);
  const joined = participant.createMultiTopic('m', Reading, 'SELECT * FROM topic WHERE seq > %0', [1]);
  await joined.setParameters([1, 2]);
  t.deepEqual(
    join.log.map((line) => /^(.*) has (\d) parameters, .* does not use (.*?)\./.exec(line).slice(1)),
    [
      ['Topic "f"', '3', '%2'],
      ['Topic "f"', '2', '%0'],
      ['Reader on "topic": a query condition', '2', '%0, %1'],
      ['Topic "m"', '2', '%1'],
    ],
  );
});
