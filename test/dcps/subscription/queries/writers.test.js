// What a writer does for topic queries, what it refuses, and what others see of them.
import test from 'ava';
import { parseQosProfiles, presets } from 'weft-dds';
import { requestOf } from '../../../../dist/src/dcps/infrastructure/endpoints/query-request.js';
import { NoteKind, readNote, writeNote } from '../../../../dist/src/dcps/infrastructure/answer-note.js';
import {
  eventually,
  openDomain,
  overBothTransports,
  patience,
  reading,
  SMALL_RING,
  takeCount,
} from '../../../support/domain.js';
import { fails, readerOn, reliable, seqs, writerOn } from '../../../support/entities.js';
import { foreignWriter } from '../../../support/foreign-writer.js';
import { afterHistory, answersTo, archive, diagnosed, range, WHOLE, writeAll } from './support.js';

const continuous = { kind: 'continuous' };
const dispatching = (topicQueryDispatch) => ({ ...archive, topicQueryDispatch });

overBothTransports(
  test,
  'a writer serves only so many, and a query that closes frees its place',
  async (t, join) => {
    const readerQos = { resourceLimits: { maxSamples: 5 } };
    const { writer, reader } = await afterHistory(join, 20_000, {
      writerQos: dispatching({ maxQueries: 1 }),
      readerQos,
    });
    const stalled = await reader.createTopicQuery('');
    await eventually(() => reader.read().length === 5);
    const waiting = await reader.createTopicQuery('seq = 3', [], continuous);
    await eventually(async () => /serves 1 queries/.test((await diagnosed(reader))[1].writers[0].reason));
    t.like(await diagnosed(reader), [
      { guid: stalled.guid, writers: [{ guid: writer.guid, state: 'answering' }] },
      { expression: 'seq = 3', writers: [{ state: 'waiting' }] },
    ]);
    await stalled.close();
    t.deepEqual(await waiting.waitForCompletion(patience), WHOLE);
    t.deepEqual(seqs(reader.take()), [0, 1, 2, 3, 4, 3]);

    // A continuous query does not end by itself, so nothing waits for it.
    const refused = await reader.createTopicQuery('');
    const { unanswered } = await refused.waitForCompletion(patience);
    t.deepEqual(unanswered, [
      { writer: writer.guid, reason: 'It serves 1 queries, which is its topicQueryDispatch.maxQueries.' },
    ]);
    await Promise.all([refused.close(), waiting.close()]);
    t.is(await diagnosed(reader), undefined);
  },
);

overBothTransports(
  test,
  'a continuous query counts what left the history before its turn',
  async (t, join) => {
    const { writer, reader } = await afterHistory(join, 0, {
      writerQos: presets.latest,
      ringSize: SMALL_RING,
    });
    const query = await reader.createTopicQuery('', [], continuous);
    await query.waitForCompletion(patience);
    for (const seq of range(0, 2000)) writer.tryWrite(reading(seq));
    const got = [];
    await eventually(() => got.push(...seqs(reader.take({ topicQuery: true }))) && got.at(-1) === 1999);
    const { lost } = await query.waitForCompletion(patience);
    t.true(lost > 0 && reader.getStatus('sampleLost').totalCount >= lost);
    t.deepEqual(got, range(lost, 2000));
  },
);

overBothTransports(test, 'a writer that closes or is ignored in mid-answer is reported', async (t, join) => {
  const readerQos = { resourceLimits: { maxSamples: 100 } };
  const { writer, reader, publishing } = await afterHistory(join, 20_000, { readerQos });
  const interrupted = async (asker, interrupt) => {
    const query = await asker.createTopicQuery('');
    await asker.waitForData(patience);
    await interrupt();
    asker.on('dataAvailable', () => asker.take());
    return (await query.waitForCompletion(patience)).unanswered;
  };
  const second = await reader.subscriber.participant.createReader(reader.topic, { qos: readerQos });
  t.deepEqual(await interrupted(second, () => publishing.ignoreEndpoint(second.guid)), [
    { writer: writer.guid, reason: 'Its participant ignores the reader.' },
  ]);
  const [{ reason }] = await interrupted(reader, () => writer.close({ timeout: 0 }));
  t.regex(reason, /before it had sent all/);
  t.is(join.log.filter((line) => /is not answered by writer/.test(line)).length, 2);
});

test('writers that cannot answer are named', async (t) => {
  const join = await openDomain(t);
  const participant = await join();
  await foreignWriter(t, participant, { typeName: 'test::Reading' });
  const [able, volatile, unwilling] = await Promise.all(
    [archive, reliable, dispatching({ enable: false })].map((qos) => writerOn(participant, qos)),
  );
  await able.write(reading(1));
  const reader = await readerOn(participant);
  await reader.waitForWriters(4, patience);
  const query = await reader.createTopicQuery('', [], continuous);
  const { unanswered } = await query.waitForCompletion(patience);
  const reasonOf = (guid) => unanswered.find(({ writer }) => writer === guid).reason;
  t.is(unanswered.length, 3);
  t.regex(reasonOf(volatile.guid), /volatile, so it keeps no history/);
  t.regex(reasonOf(unwilling.guid), /enable is false/);
  t.regex(
    reasonOf(reader.matchedPublications.find((guid) => !guid.startsWith(participant.guidPrefix))),
    /not a Weft/,
  );
  const [{ writers }] = await diagnosed(reader);
  t.deepEqual(
    writers
      .filter(({ state }) => state === 'unanswered')
      .map(({ guid, reason }) => ({ writer: guid, reason })),
    unanswered,
  );
  t.is(join.log.filter((line) => /is not answered/.test(line)).length, 1);

  t.is((await participant.diagnose()).endpoints.length, 4);
  t.is((await participant.diagnoseTopic('topic')).pairs.length, 4);

  await able.setQos({ topicQueryDispatch: { enable: false } });
  await eventually(async () => (await query.waitForCompletion(patience)).unanswered.length === 4);
});

overBothTransports(test, 'a query shows in its built-in topic, and in no other', async (t, join) => {
  const { reader, publishing, subscribing } = await afterHistory(join, 1);
  const query = await reader.createTopicQuery('sensor = %0 AND seq < %1', ['a', 5], continuous);
  await query.waitForCompletion(patience);
  const requests = await publishing.builtinReader('DCPSTopicQuery');
  const [{ data }] = await takeCount(requests, 1);
  t.deepEqual(data, {
    key: query.guid,
    participantKey: subscribing.guidPrefix,
    readerKey: reader.guid,
    topicName: 'topic',
    kind: 'continuous',
    expression: 'sensor = %0 AND seq < %1',
    parameters: ["'a'", '5'],
  });
  t.is((await publishing.builtinReader('DCPSSubscription')).take().length, 1);
  t.is((await subscribing.builtinReader('DCPSPublication')).take().length, 1);
  await query.close();
  t.like((await takeCount(requests, 1))[0], { data, info: { instanceState: 'notAliveDisposed' } });
});

test('under a memory budget, queries give back all that they took, and one that has no room says so', async (t) => {
  const join = await openDomain(t, { memoryBudget: 4 * 2 ** 20 });
  const { writer, reader } = await afterHistory(join, 300);
  for (let round = 0; round < 20; round++) t.is((await answersTo(t, reader, '')).length, 300);
  await fails(t, 'OUT_OF_RESOURCES', () => writeAll(writer, range(0, 100_000)));
  const { unanswered } = await (await reader.createTopicQuery('')).waitForCompletion(patience);
  t.regex(unanswered[0].reason, /copy of the writer's history needs \d+ bytes/);
});

test("the policy is read from Connext's XML", async (t) => {
  const profiles = parseQosProfiles(`<dds><qos_library name="L"><qos_profile name="P"><datawriter_qos>
    <topic_query_dispatch>
      <enable>true</enable><samples_per_period>10</samples_per_period>
      <publication_period><sec>2</sec></publication_period>
    </topic_query_dispatch>
  </datawriter_qos></qos_profile></qos_library></dds>`);
  const participant = await (await openDomain(t))({ profiles });
  const { topic } = await readerOn(participant);
  const { qos } = await participant.createWriter(topic, { profile: 'L::P' });
  t.deepEqual(qos.topicQueryDispatch, {
    enable: true,
    publicationPeriod: 2000,
    samplesPerPeriod: 10,
    maxQueries: 16,
  });
});

test('a request or an answer that breaks its format is not taken', (t) => {
  const request = (query, asks = '00000107') => requestOf({ guid: 'a'.repeat(32), weft: { asks, query } });
  const json = (fields) => JSON.stringify({ kind: 'snapshot', expression: '', parameters: [], ...fields });
  t.truthy(request(json()));
  t.is(request(json(), '../x'), undefined);
  const wrong = [{ kind: 'x' }, { expression: 1 }, { parameters: 'a' }, { parameters: [{}] }];
  const large = [{ parameters: Array(101).fill('') }, { expression: ' '.repeat(16_384) }];
  for (const query of ['', 'null', '[', ...[...wrong, ...large].map(json)]) t.is(request(query), undefined);

  const note = { kind: NoteKind.missed, seq: 5, value: 2 };
  t.deepEqual(readNote([writeNote(note)]), note);
  const short = { ...writeNote(note), value: Buffer.alloc(8) };
  for (const list of [
    undefined,
    [short],
    ...[{ seq: NaN }, { value: -1 }].map((bad) => [writeNote({ ...note, ...bad })]),
  ])
    t.throws(() => readNote(list), { code: 'BAD_PARAMETER' });
});

test('kept data does not overtake what a continuous query is still owed by an open writer', async (t) => {
  const join = await openDomain(t);
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const paced = (samplesPerPeriod) => ({
    durability: 'transient',
    topicQueryDispatch: { samplesPerPeriod, publicationPeriod: 1e7 },
  });
  const [staying, leaving] = [await writerOn(publishing, paced(1)), await writerOn(publishing, paced(5))];
  const reader = await readerOn(subscribing);
  await reader.waitForWriters(2, patience);
  const query = await reader.createTopicQuery('seq >= 0', [], continuous);
  await query.waitForCompletion(patience);
  const answers = [];
  const answered = (sensor, seq) =>
    eventually(() => {
      answers.push(...reader.take({ topicQuery: query }).map(({ data }) => data));
      return answers.some((data) => data.sensor === sensor && data.seq === seq);
    });

  await writeAll(staying, range(0, 10), 'a');
  await writeAll(leaving, range(0, 10), 'b');
  // Its answer breaks off, so the durability service is asked again. That has the last sample of each writer.
  await leaving.close({ timeout: 0 });
  await answered('b', 9);
  await staying.setQos({ topicQueryDispatch: { samplesPerPeriod: 100 } });
  await staying.write(reading(10, 'a'));
  await answered('a', 10);
  const { lost } = await query.waitForCompletion(patience);
  t.is(answers.filter(({ sensor }) => sensor === 'a').length + lost, 11);
});
