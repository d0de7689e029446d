import test from 'ava';
import { overBothTransports, Reading, reading, takeCount } from '../../support/domain.js';
import { matched, reliable, seqs } from '../../support/entities.js';
import * as virtual from '../../support/virtual-time.js';

const range = (count) => Array.from({ length: count }, (_, index) => index);

/** A writer for each name in one publisher, and a reader for each topic in one subscriber. */
async function group(join, type, names, readerQos) {
  const qos = { presentation: { accessScope: 'group', coherentAccess: true } };
  const [publishing, subscribing] = [await join(), await join()];
  const [publisher, subscriber] = [
    publishing.createPublisher({ qos }),
    subscribing.createSubscriber({ qos }),
  ];
  const [writers, readers] = [[], []];
  for (const name of new Set(names)) {
    const topic = publishing.createTopic(name, type);
    const own = await Promise.all(
      names.filter((other) => other === name).map(() => publisher.createWriter(topic, { qos: reliable })),
    );
    readers.push(await subscriber.createReader(subscribing.createTopic(name, type), { qos: readerQos }));
    await matched(own, readers.at(-1));
    writers.push(...own);
  }
  const writeSet = (seq) => {
    publisher.beginCoherentChanges();
    writers.forEach((writer, index) => void writer.write(reading(seq + index)));
    return publisher.endCoherentChanges();
  };
  return { writers, readers, writeSet };
}

overBothTransports(test, 'group sets of two writers on one topic all arrive', async (t, join) => {
  const { writers, readers, writeSet } = await group(join, Reading, ['x', 'x'], reliable);
  for (const round of range(100)) {
    void writeSet(3 * round);
    void writers[0].write(reading(3 * round + 2));
  }
  const got = [];
  while (got.length < 300 && readers[0].getStatus('sampleLost').totalCount === 0)
    got.push(...seqs(await takeCount(readers[0], 1)));
  t.is(got.length, 300);
  t.deepEqual(
    got.filter((seq) => seq % 3 !== 1),
    range(300).filter((seq) => seq % 3 !== 1),
  );
});

virtual.inBothWorlds(test, 'a group set waits for a reader that is full', async (t, world) => {
  const qos = { ...reliable, resourceLimits: { maxSamples: 1 } };
  const { writers, readers, writeSet } = await world.during(
    group(() => world.join(), virtual.Reading, ['x', 'y'], qos),
  );
  await writers[0].write(reading(0));
  await world.during(writeSet(1));
  // Longer than a set waits for a writer that stays silent.
  await world.pass(10_000);
  t.is(readers[1].getStatus('sampleLost').totalCount, 0);
  t.deepEqual([seqs(await world.take(readers[0], 2)), seqs(await world.take(readers[1], 1))], [[0, 1], [2]]);
});
