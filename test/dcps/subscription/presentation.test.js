import test from 'ava';
import {
  eventually,
  matchedPair,
  overBothTransports,
  patience,
  Reading,
  reading,
  takeCount,
} from '../../support/domain.js';
import { fails, matched, readerOn, reliable, seqs, status, writerOn } from '../../support/entities.js';

const coherent = (accessScope) => ({ presentation: { accessScope, coherentAccess: true } });
const lost = (reader) => status(reader, 'sampleLost', ({ totalCount }) => totalCount > 0);

async function inSet(publisher, ...writes) {
  publisher.beginCoherentChanges();
  for (const [writer, seq, sensor] of writes) await writer.write(reading(seq, sensor));
  await publisher.endCoherentChanges();
}

/** A publisher with a writer on each of two topics. `subscribe` makes a subscriber that matches it. */
async function twoTopics(join, presentation, qos = reliable) {
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const topics = (participant) => ['x', 'y'].map((name) => participant.createTopic(name, Reading));
  const publisher = publishing.createPublisher({ qos: { presentation } });
  const writers = await Promise.all(
    topics(publishing).map((topic) => publisher.createWriter(topic, { qos })),
  );
  const subscribe = async (count = 2) => {
    const subscriber = subscribing.createSubscriber({ qos: { presentation } });
    const options = { qos: { ...qos, history: 'keepAll' } };
    const readers = await Promise.all(
      topics(subscribing)
        .slice(0, count)
        .map((topic) => subscriber.createReader(topic, options)),
    );
    for (const [index, reader] of readers.entries()) {
      await reader.waitForWriters(1, patience);
      await eventually(() => writers[index].matchedSubscriptions.includes(reader.guid));
    }
    return { subscriber, readers };
  };
  return { publisher, writers, subscribe };
}

for (const scope of ['instance', 'topic', 'group']) {
  overBothTransports(test, `a coherent set at ${scope} scope appears when it ends`, async (t, join) => {
    const { writer, reader, subscribing } = await matchedPair(join, {
      qos: { ...reliable, ...coherent(scope) },
    });
    const plain = await readerOn(subscribing, reliable);
    await matched(writer, [reader, plain]);
    const { publisher } = writer;
    await fails(t, 'PRECONDITION_NOT_MET', () => publisher.endCoherentChanges());
    await writer.write(reading(0));
    publisher.beginCoherentChanges();
    await inSet(publisher, [writer, 1], [writer, 2, 'b']);
    t.true(writer.tryWrite(reading(3)));
    await writer.dispose({ sensor: 'b' });
    await writer.waitForAcknowledgments(patience);
    t.deepEqual([seqs(reader.take()), seqs(plain.take())], [[0], [0, 1, 2, 3, 'notAliveDisposed']]);
    await publisher.endCoherentChanges();
    await reader.waitForData(patience);
    t.deepEqual(seqs(reader.take()), [1, 2, 3, 'notAliveDisposed']);
    await writer.write(reading(4));
    t.deepEqual([seqs(await takeCount(reader, 1)), seqs(await takeCount(plain, 1))], [[4], [4]]);
  });

  overBothTransports(
    test,
    `a late joiner gets the whole sets of a history, at ${scope} scope`,
    async (t, join) => {
      const durable = { reliability: 'reliable', durability: 'transientLocal' };
      const { publisher, writers, subscribe } = await twoTopics(join, coherent(scope).presentation, durable);
      const [x, y] = writers;
      await inSet(publisher, [x, 1, 'a'], [x, 2, 'b'], [y, 3, 'a']);
      await inSet(publisher, [x, 4, 'c'], [x, 5, 'd'], [y, 6, 'b']);
      // It replaces a part of the second set.
      await inSet(publisher, [x, 7, 'c']);
      await inSet(publisher, [x, 8, 'e'], [y, 9, 'c']);
      for (let joiner = 0; joiner < 2; joiner++) {
        const { readers } = await subscribe();
        await Promise.all(readers.map((reader) => reader.waitForHistoricalData(patience)));
        t.deepEqual(
          readers.map((reader) => seqs(reader.take())),
          [[1, 2, 7, 8], scope === 'group' ? [3, 9] : [3, 6, 9]],
        );
      }
    },
  );
}

overBothTransports(
  test,
  'a set that a reader joins too late, or that never ends, is not shown',
  async (t, join) => {
    const [publishing, subscribing] = await Promise.all([join(), join()]);
    const qos = { ...reliable, ...coherent('topic') };
    const writer = await writerOn(publishing, qos);
    writer.publisher.beginCoherentChanges();
    await writer.write(reading(1));
    const reader = await readerOn(subscribing, qos);
    await matched(writer, reader);
    await writer.write(reading(2));
    await writer.publisher.endCoherentChanges();
    await inSet(writer.publisher, [writer, 3]);
    writer.publisher.beginCoherentChanges();
    await writer.write(reading(4));
    await writer.close();
    t.deepEqual(seqs(await takeCount(reader, 2)), [3, 'notAliveNoWriters']);
    t.is((await lost(reader)).totalCount, 2);
  },
);

overBothTransports(test, 'a set passes a keep-last writer, a filter and a small cache', async (t, join) => {
  const qos = { reliability: 'reliable', ...coherent('topic') };
  const { writer, reader, subscribing } = await matchedPair(join, {
    writerQos: qos,
    readerQos: { ...qos, history: 'keepAll', resourceLimits: { maxSamples: 2 } },
  });
  const filtered = subscribing.createContentFilteredTopic('some', reader.topic, 'seq <> 2');
  const some = await subscribing.createReader(filtered, { qos: { ...qos, history: 'keepAll' } });
  await matched(writer, [reader, some]);
  await inSet(writer.publisher, [writer, 1], [writer, 2], [writer, 3]);
  await inSet(writer.publisher, [writer, 4]);
  await reader.waitForData(patience);
  t.deepEqual(seqs(reader.take()), [1, 2, 3]);
  t.deepEqual(seqs(await takeCount(reader, 1)), [4]);
  t.deepEqual(seqs(await takeCount(some, 3)), [1, 3, 4]);
});

overBothTransports(
  test,
  'a group set appears in all readers at once, and access holds them still',
  async (t, join) => {
    const { publisher, writers, subscribe } = await twoTopics(join, coherent('group').presentation);
    const [x, y] = writers;
    const { subscriber, readers } = await subscribe();
    const [onlyX] = (await subscribe(1)).readers;
    const sizes = [];
    subscriber.on('dataOnReaders', () => {
      subscriber.beginAccess();
      sizes.push(readers.map((reader) => reader.take().length));
      subscriber.endAccess();
    });
    for (let seq = 0; seq < 50; seq++) await inSet(publisher, [x, seq], [y, seq]);
    await eventually(() => sizes.flat().reduce((a, b) => a + b, 0) === 100);
    t.true(sizes.every(([a, b]) => a === b));
    await takeCount(onlyX, 50);

    sizes.length = 0;
    subscriber.beginAccess();
    await inSet(publisher, [x, 50]);
    await takeCount(onlyX, 1);
    t.deepEqual([subscriber.getReaders(), sizes], [[], []]);
    subscriber.endAccess();
    await eventually(() => sizes.length > 0);
    t.deepEqual(sizes, [[1, 0]]);
    await fails(t, 'PRECONDITION_NOT_MET', () => subscriber.endAccess());
  },
);

overBothTransports(test, 'a group set that loses a writer is dropped everywhere', async (t, join) => {
  const { publisher, writers, subscribe } = await twoTopics(join, coherent('group').presentation);
  const [x, y] = writers;
  const { readers } = await subscribe();
  publisher.beginCoherentChanges();
  await Promise.all([x.write(reading(1)), y.write(reading(2))]);
  await y.close();
  await fails(t, 'ALREADY_DELETED', () => publisher.endCoherentChanges());
  await inSet(publisher, [x, 3]);
  t.deepEqual(seqs(await takeCount(readers[0], 1)), [3]);
  await Promise.all(readers.map(lost));
  t.deepEqual(readers[1].take(), []);
});

overBothTransports(test, 'ordered access follows the instance, the topic or the group', async (t, join) => {
  const { publisher, writers, subscribe } = await twoTopics(
    join,
    { accessScope: 'group', orderedAccess: true },
    { ...reliable, durability: 'transientLocal' },
  );
  const [x, y] = writers;
  const early = await subscribe();
  const { participant } = early.subscriber;
  const [byInstance, byTopic] = await Promise.all(
    ['instance', 'topic'].map((accessScope) =>
      readerOn(participant, { ...reliable, presentation: { accessScope, orderedAccess: true } }, 'x'),
    ),
  );
  await x.waitForReaders(3, patience);
  await fails(t, 'PRECONDITION_NOT_MET', () => publisher.beginCoherentChanges(), /coherentAccess/);
  for (const [seq, writer] of [x, y, y, x, x, y, x].entries())
    await writer.write(reading(seq, 'ab'[seq % 2]));
  await publisher.waitForAcknowledgments(patience);
  t.deepEqual(
    [seqs(byInstance.take()), seqs(byTopic.take())],
    [
      [0, 4, 6, 3],
      [0, 3, 4, 6],
    ],
  );
  for (const { subscriber, readers } of [early, await subscribe()]) {
    await Promise.all(readers.map((reader) => reader.waitForHistoricalData(patience)));
    subscriber.beginAccess();
    t.deepEqual(seqs(subscriber.getReaders().flatMap((reader) => reader.take())), [0, 1, 2, 3, 4, 5, 6]);
    subscriber.endAccess();
  }
});
