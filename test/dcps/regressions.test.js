// What happens when the application's thread is busy, blocked or careless. Loops that block it run one at a time.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import ava from 'ava';
import { presets, WaitSet } from 'weft-dds';
import {
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  SMALL_RING,
  takeCount,
} from '../support/domain.js';
import { fails, flush, matched, readerOn, reliable, seqs, writerOn } from '../support/entities.js';

const test = ava.serial;

const range = (count) => Array.from({ length: count }, (_, index) => index);
const small = { ...presets.lossless, resourceLimits: { maxSamples: 8 } };

/** Calls `step` until it is true, without a turn of the event loop. */
function spinUntil(step) {
  const nap = new Int32Array(new SharedArrayBuffer(4));
  for (const limit = performance.now() + patience.timeout / 3; !step(); Atomics.wait(nap, 0, 0, 1)) {
    if (performance.now() > limit) throw new Error(`Still false: ${step}`);
  }
}

overBothTransports(test, 'writes that wait for room go on while the thread only reads', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { qos: small });
  for (const wait of [() => true, () => reader.waitForDataSync({ timeout: patience.timeout / 3 })]) {
    const writes = range(50).map((seq) => writer.write(reading(seq)));
    const got = [];
    spinUntil(() => wait() && got.push(...seqs(reader.take())) === 50);
    t.deepEqual(got, range(50));
    await Promise.all(writes);
  }
});

overBothTransports(test, 'a reader that never yields sees its writer leave and return', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { qos: reliable });
  await writer.write(reading(1));
  await takeCount(reader, 1);
  for (const [partition, expected] of [
    [['elsewhere'], 'notAliveNoWriters'],
    [[], 2],
  ]) {
    const changed = writer.setQos({ partition });
    // The change is on its way once the microtasks have run.
    for (let round = 0; round < 20; round++) await null;
    spinUntil(() => writer.matchedSubscriptions.length === 1 - partition.length);
    if (expected === 2) writer.tryWrite(reading(2));
    spinUntil(() => seqs(reader.take()).includes(expected));
    await t.notThrowsAsync(changed);
  }
});

const withoutTurns = {
  blocks: (reader) => reader.waitForDataSync({ timeout: 200 }),
  polls: () => true,
};

for (const [how, wait] of Object.entries(withoutTurns)) {
  const takeUntil = (reader, wanted, step = () => {}) => {
    const got = [];
    spinUntil(() => {
      step();
      if (wait(reader)) got.push(...seqs(reader.take()));
      return got.includes(wanted);
    });
    return got;
  };

  overBothTransports(test, `a thread that ${how} gets what the time-based filter held`, async (t, join) => {
    const { writer, reader } = await matchedPair(join, {
      qos: presets.lossless,
      readerQos: { ...presets.lossless, timeBasedFilter: 100 },
    });
    const timestamp = Date.now();
    for (const seq of range(3)) writer.tryWrite(reading(seq), { timestamp: timestamp + seq });
    const got = takeUntil(reader, 2);
    t.deepEqual([got[0], got.at(-1)], [0, 2]);
  });

  for (const [lapse, policy] of Object.entries({
    deadline: { deadline: 100 },
    lease: { liveliness: { kind: 'manualByTopic', leaseDuration: 100 } },
  })) {
    overBothTransports(test, `a thread that ${how} drops an owner after its ${lapse}`, async (t, join) => {
      const qos = { ...presets.lossless, ownership: 'exclusive', ...policy };
      const { writer: weak, reader, publishing } = await matchedPair(join, { qos });
      const strong = await writerOn(publishing, { ...qos, ownershipStrength: 5 });
      await matched([weak, strong], reader);
      strong.tryWrite(reading(5));
      takeUntil(reader, 5);
      const got = takeUntil(reader, 1, () => weak.tryWrite(reading(1)));
      t.deepEqual(new Set(got.filter(Number.isInteger)), new Set([1]));
    });
  }
}

test('a close ends a search for a topic that has only just begun', async (t) => {
  const participant = await (await openDomain(t))();
  const search = fails(t, 'ALREADY_DELETED', () => participant.findTopic('absent', patience));
  await participant.close();
  await search;
});

test('a loop of waits that always finds data lets timers run', async (t) => {
  const { writer, reader } = await matchedPair(await openDomain(t), { qos: reliable });
  const waitSet = new WaitSet([reader.createReadCondition()]);
  for (const waitable of [{ wait: () => reader.waitForData() }, waitSet]) {
    const signal = AbortSignal.timeout(1);
    for (
      const limit = performance.now() + 5000;
      !signal.aborted && performance.now() < limit;
      reader.take()
    ) {
      writer.tryWrite(reading(1));
      await waitable.wait();
    }
    t.true(signal.aborted);
  }
});

test('waitForWriters sees a writer that came and went while the thread was busy', async (t) => {
  const join = await openDomain(t);
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const reader = await readerOn(subscribing, reliable);
  const writer = await writerOn(publishing, { ...reliable, partition: ['elsewhere'] });
  const waited = reader.waitForWriters(1, { timeout: patience.timeout / 3 });
  const { session, guid } = writer;
  const qos = writer.effectiveQos();
  // As `setQos` does, but with no microtask in between.
  for (const partition of [[], ['elsewhere']]) {
    session.send('updateEndpoint', guid, { qos: { ...qos, partition } });
    spinUntil(() => reader.matchedPublications.length === 1 - partition.length);
  }
  await t.notThrowsAsync(waited);
});

test('writes that close() reports as undelivered are no unhandled rejections', async (t) => {
  const { writer } = await matchedPair(await openDomain(t), { qos: small });
  for (const seq of range(50)) void writer.write(reading(seq));
  void writer.dispose({ sensor: 'a' });
  const awaited = fails(t, 'ALREADY_DELETED', () => writer.write(reading(50)));
  t.is((await writer.close({ timeout: 0 })).unacknowledged.length, 1);
  await Promise.all([awaited, nextTurn()]);
});

overBothTransports(test, 'an infinite latency budget does not hold a sample for ever', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { qos: { latencyBudget: Infinity, ...presets.sensor } });
  await sleep(50);
  await writer.write(reading(1));
  t.deepEqual(seqs(await takeCount(reader, 1)), [1]);
});

test('a ringSize that is not a number is refused', async (t) => {
  const participant = await (await openDomain(t))();
  const topic = participant.createTopic('topic', Reading);
  for (const ringSize of ['65536', 65536n])
    await fails(t, 'BAD_PARAMETER', () => participant.createWriter(topic, { ringSize }), /ringSize/);
});

/** A writer for each name in one publisher, and a reader for each topic in one subscriber. */
async function group(join, names, readerQos) {
  const qos = { presentation: { accessScope: 'group', coherentAccess: true } };
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const [publisher, subscriber] = [
    publishing.createPublisher({ qos }),
    subscribing.createSubscriber({ qos }),
  ];
  const [writers, readers] = [[], []];
  for (const name of new Set(names)) {
    const topic = publishing.createTopic(name, Reading);
    const own = await Promise.all(
      names.filter((other) => other === name).map(() => publisher.createWriter(topic, { qos: reliable })),
    );
    readers.push(await subscriber.createReader(subscribing.createTopic(name, Reading), { qos: readerQos }));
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
  const { writers, readers, writeSet } = await group(join, ['x', 'x'], reliable);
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

test('a group set waits for a reader that is full', async (t) => {
  const qos = { ...reliable, resourceLimits: { maxSamples: 1 } };
  const { writers, readers, writeSet } = await group(await openDomain(t), ['x', 'y'], qos);
  await writers[0].write(reading(0));
  await writeSet(1);
  // Longer than a set waits for a writer that stays silent.
  await sleep(2200);
  t.is(readers[1].getStatus('sampleLost').totalCount, 0);
  t.deepEqual([seqs(await takeCount(readers[0], 2)), seqs(await takeCount(readers[1], 1))], [[0, 1], [2]]);
});

const unreliable = { reliability: 'bestEffort', history: 'keepAll' };

/** Checks that each sample of the stream was either taken or counted as lost. */
async function checkLosses(t, pair, writtenSoFar, takenSoFar) {
  const { written, taken } = await flush(pair, writtenSoFar);
  t.is(takenSoFar + taken + pair.reader.getStatus('sampleLost').totalCount, written);
}

test('losses before the first sample that arrives over UDP are counted', async (t) => {
  // With no workers, nothing is sent during the burst.
  const pair = await matchedPair(await openDomain(t, { sharedMemory: false, workers: false }), {
    qos: unreliable,
    ringSize: SMALL_RING,
  });
  for (const seq of range(10_000)) pair.writer.tryWrite(reading(seq));
  await checkLosses(t, pair, 10_000, 0);
});

test('losses on the way are counted also when the inbox overflows afterwards', async (t) => {
  const join = await openDomain(t, { sharedMemory: false, workers: false });
  const qos = { ...unreliable, presentation: { accessScope: 'group' } };
  const pair = await matchedPair(join, { qos, ringSize: SMALL_RING });
  const { writer, reader } = pair;
  await writer.write(reading(0));
  await takeCount(reader, 1);
  reader.subscriber.beginAccess();
  for (const seq of range(10_000)) writer.tryWrite(reading(1 + seq));
  for (const seq of range(10_000)) {
    writer.tryWrite(reading(10_001 + seq));
    if (seq % 500 === 0) await sleep(1);
  }
  reader.subscriber.endAccess();
  await checkLosses(t, pair, 20_001, 1);
});
