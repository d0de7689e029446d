// What a writer keeps, what it refuses, and what a reader counts when it drops a sample.
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import {
  eventually,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  SMALL_RING,
  takeCount,
} from '../../support/domain.js';
import { fails, matched, readerOn, reliable, seqs, writerOn } from '../../support/entities.js';

const Item = types.struct('test::Item', {
  id: types.key(types.uint32),
  seq: types.uint32,
  body: types.bytes(),
});
const item = (id, seq = 0, bytes = 100) => ({ id, seq, body: new Uint8Array(bytes) });
const upTo = (count) => Array.from({ length: count }, (_, index) => index);
const aliveIn = (samples) => [
  ...new Set(samples.filter(({ info }) => info.instanceState === 'alive').map(({ data }) => data.id)),
];

async function lateView(join, qos) {
  const reader = await readerOn(await join(), { ...qos, resourceLimits: {} }, 'topic', Item);
  await reader.waitForWriters(1, patience);
  await reader.waitForHistoricalData(patience);
  return reader.take();
}

overBothTransports(test, 'a late joiner never sees a key that was unregistered', async (t, join) => {
  for (const history of [{ depth: 3 }, 'keepAll']) {
    const qos = { ...presets.latest, reliability: presets.lossless.reliability, history };
    const writer = await writerOn(await join(), qos, 'topic', Item);
    for (let id = 0; id < 4; id++) await writer.write(item(id));
    // Enough to move the samples out of the ring, and then the unregistrations.
    for (const id of [0, 2, 4]) {
      for (let seq = 0; seq < 10_000; seq++) await writer.write(item(9, seq));
      if (id < 4) await writer.unregister({ id });
    }
    t.deepEqual([...new Set((await lateView(join, qos)).map(({ data }) => data.id))], [1, 3, 9]);
    await writer.close();
  }
});

overBothTransports(
  test,
  'a durable writer keeps the last value of each key within maxBytes, or refuses',
  async (t, join) => {
    const qos = { ...presets.latest, history: 'keepAll', resourceLimits: { maxBytes: 50_000 } };
    const writer = await writerOn(await join(), qos, 'topic', Item);
    for (let id = 0; id < 49; id++) await writer.write(item(id, 0, 1000));
    await fails(t, 'OUT_OF_RESOURCES', () => writer.write(item(49, 0, 1000)), /resourceLimits.maxBytes/);
    t.is(writer.lookupInstance({ id: 49 }), undefined);
    await writer.unregister({ id: 48 });
    for (let seq = 1; seq <= 3000; seq++) await writer.write(item(0, seq, 1000));
    const samples = await lateView(join, qos);
    t.deepEqual(
      aliveIn(samples).sort((a, b) => a - b),
      upTo(48),
    );
    t.deepEqual([samples.length, samples.at(-1).data.seq], [49, 3000]);
  },
);

overBothTransports(
  test,
  'a reader that misses deletions for a limit keeps no deleted key',
  async (t, join) => {
    const writerQos = { ...presets.latest, resourceLimits: { maxBytes: 20_000 } };
    const pair = await matchedPair(join, {
      type: Item,
      writerQos,
      readerQos: presets.latest,
      ringSize: SMALL_RING,
    });
    const { writer, reader } = pair;
    for (const id of [0, 1]) await writer.write(item(id));
    await eventually(() => aliveIn(reader.read()).length === 2);
    // This thread is the reader's too, so it takes in nothing until the loop ends.
    void writer.unregister({ id: 0 });
    for (let id = 2; id < 20_000; id++) {
      void writer.write(item(id));
      void writer.unregister({ id });
    }
    await writer.waitForAcknowledgments(patience);
    await eventually(() => aliveIn(reader.read()).join() === '1');
    t.true(reader.getStatus('sampleLost').totalCount > 0);
    await eventually(() => join.log.length > 0);
    t.regex(
      join.log.join(),
      /^Writer on "topic" gave up \d+ samples that reader \S+ of participant "[^"]+" [^"]*$/,
    );
  },
);

test('disposing a key that is unregistered leaves no instance, and still reaches readers', async (t) => {
  const writerQos = {
    ...presets.lossless,
    resourceLimits: { maxInstances: 100 },
    writerDataLifecycle: { autodisposeUnregisteredInstances: false },
  };
  const { writer, reader } = await matchedPair(await openDomain(t), {
    type: Item,
    writerQos,
    readerQos: reliable,
  });
  // More keys than the writer remembers.
  for (const id of upTo(6000)) {
    await writer.write(item(id));
    await writer.unregister({ id });
    await writer.dispose({ id });
  }
  t.deepEqual(
    [writer.lookupInstance({ id: 0 }), writer.lookupInstance({ id: 5999 })],
    [undefined, undefined],
  );
  await writer.waitForAcknowledgments(patience);
  t.true(reader.read().every(({ info }) => info.instanceState === 'notAliveDisposed'));
});

test('writes that wait without being awaited are bounded in number and in bytes', async (t) => {
  for (const [bytes, most] of [
    [0, 100_000],
    [2 ** 20 - 20, 64],
  ]) {
    const qos = { ...presets.lossless, resourceLimits: { maxSamples: 1 } };
    const { writer, publishing } = await matchedPair(await openDomain(t), { type: Item, qos });
    const sample = item(0, 0, bytes);
    for (let count = 0; count <= most; count++) writer.write(sample).catch(() => {});
    const refused = writer.write(sample);
    await fails(t, 'OUT_OF_RESOURCES', () => refused, new RegExp(`${most} calls.*Await write`));
    await publishing.close({ timeout: 0 });
  }
});

overBothTransports(test, 'counters say why samples were dropped', async (t, join) => {
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const dropsOf = async (reader, expected) => {
    const read = async () =>
      (await subscribing.counters()).readers.find(({ guid }) => guid === reader.guid).dropped;
    const total = (counts) => Object.values(counts).reduce((a, b) => a + b);
    await eventually(async () => total(await read()) >= total(expected));
    t.deepEqual(
      Object.entries(await read()).filter(([, count]) => count > 0),
      Object.entries(expected),
    );
  };
  const pair = async (name, writerQos, readerQos) => {
    const writer = await writerOn(publishing, { ...reliable, ...writerQos }, name);
    const reader = await readerOn(subscribing, { ...reliable, ...readerQos }, name);
    await matched(writer, reader);
    return { writer, reader };
  };
  const write = async (writer) => {
    for (const seq of upTo(10)) await writer.write(reading(seq));
  };

  const last = await pair('last', {}, { history: 'keepLast' });
  await write(last.writer);
  await dropsOf(last.reader, { replaced: 9 });

  const brief = await pair('brief', { lifespan: 1000 });
  await write(brief.writer);
  await dropsOf(brief.reader, { expired: 10 });

  const exclusive = { ownership: 'exclusive' };
  const owned = await pair('owned', { ...exclusive, ownershipStrength: 1 }, exclusive);
  const weak = await writerOn(publishing, { ...reliable, ...exclusive }, 'owned');
  await owned.writer.write(reading(0));
  await Promise.all([owned.reader.waitForData(patience), weak.waitForReaders(1, patience)]);
  await write(weak);
  await dropsOf(owned.reader, { notOwner: 10 });

  const writer = await writerOn(publishing, reliable, 'some');
  const some = subscribing.createContentFilteredTopic(
    'few',
    subscribing.createTopic('some', Reading),
    'seq < 3',
  );
  const filtered = await subscribing.createReader(some, { qos: reliable });
  await matched(writer, filtered);
  await write(writer);
  await dropsOf(filtered, { filtered: 7 });

  const presentation = { accessScope: 'topic', coherentAccess: true };
  const broken = await pair('sets', { presentation }, { presentation });
  broken.writer.publisher.beginCoherentChanges();
  await write(broken.writer);
  await broken.writer.close();
  await dropsOf(broken.reader, { incomplete: 10 });
  t.deepEqual(join.log, []);
});

overBothTransports(
  test,
  'a sample with an unknown enum value is counted, and the first warns',
  async (t, join) => {
    const typeOf = (...modes) => types.struct('test::Mode', { mode: types.enum('test::Modes', modes) });
    const writer = await writerOn(await join(), reliable, 'topic', typeOf('on', 'off', 'newer'));
    const subscribing = await join();
    const reader = await readerOn(subscribing, reliable, 'topic', typeOf('on', 'off'));
    await matched(writer, reader);
    for (const mode of ['newer', 'newer', 'off']) await writer.write({ mode });
    t.like(await takeCount(reader, 1), [{ data: { mode: 'off' } }]);
    t.like((await subscribing.counters()).readers[0], { lost: 2, dropped: { undecodable: 2 } });
    t.is(join.log.length, 1);
  },
);

overBothTransports(test, "a full instance holds up only its own writer's samples", async (t, join) => {
  const readerQos = { ...reliable, resourceLimits: { maxSamplesPerInstance: 2 } };
  const qos = presets.lossless;
  const { writer, reader, publishing, subscribing } = await matchedPair(join, {
    qos,
    readerQos,
    ringSize: SMALL_RING,
  });
  const other = await writerOn(publishing, qos);
  await matched([writer, other], reader);
  const writing = Promise.all(upTo(3000).map((seq) => writer.write(reading(seq, 'full'))));
  await eventually(() => reader.getStatus('sampleRejected').totalCount > 0);
  for (const seq of upTo(1000)) await other.write(reading(seq, `other${seq}`));
  await eventually(async () => (await subscribing.counters()).readers[0].cached === 1002);
  const samples = await takeCount(reader, 4000);
  t.deepEqual(seqs(samples.filter(({ data }) => data.sensor === 'full')), upTo(3000));
  await writing;
});

test('reading one sample at a time finds each unread one, whatever is taken meanwhile', async (t) => {
  const { writer, reader } = await matchedPair(await openDomain(t), { qos: reliable });
  for (const seq of upTo(8)) await writer.write(reading(seq, 'ab'[seq % 2]));
  await writer.waitForAcknowledgments(patience);
  const next = (selector) => seqs(reader.read({ sampleState: 'notRead', maxSamples: 1, ...selector }))[0];
  const instance = reader.lookupInstance({ sensor: 'b' });
  t.deepEqual([next(), next(), next({ instance }), next({ instance }), next(), next()], [0, 1, 3, 5, 2, 4]);
  t.deepEqual(seqs(reader.take({ sampleState: 'read' })), upTo(6));
  t.deepEqual([next({ instance }), next(), next()], [7, 6, undefined]);
});
