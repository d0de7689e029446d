// What still works on a thread that gives its event loop no turn. The tests block it, so they run one at a time.
import ava from 'ava';
import { presets, t as types, WaitSet } from 'weft-dds';
import {
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  reading,
  spinUntil,
  takeCount,
} from '../../support/domain.js';
import { matched, readerOn, reliable, seqs, writerOn } from '../../support/entities.js';
import { peer } from '../../survival/peer.js';

const test = ava.serial;

const range = (count) => Array.from({ length: count }, (_, index) => index);
const small = { ...presets.lossless, resourceLimits: { maxSamples: 8 } };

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

test('a loop of waits that always finds data lets timers run', async (t) => {
  const { writer, reader } = await matchedPair(await openDomain(t), { qos: reliable });
  const waitSet = new WaitSet([reader.createReadCondition()]);
  for (const waitable of [{ wait: () => reader.waitForData() }, waitSet]) {
    const signal = AbortSignal.timeout(1);
    // Timers that never run cannot end the loop either.
    for (const limit = performance.now() + patience.timeout; !signal.aborted && performance.now() < limit;) {
      writer.tryWrite(reading(1));
      await waitable.wait();
      reader.take();
    }
    t.true(signal.aborted);
  }
});

test('waitForWriters sees a writer that came and went while the thread was busy', async (t) => {
  const join = await openDomain(t);
  const Probe = types.struct('test::Probe', {
    id: types.key(types.uint32),
    seq: types.uint32,
    body: types.bytes(),
  });
  const reader = await readerOn(await join(), reliable, 'topic', Probe);
  const body = async ({ join, say, hear }) => {
    const { participant, topic } = await join();
    const writer = await participant.createWriter(topic, { qos: { partition: ['elsewhere'] } });
    say('ready');
    for (;;) await writer.setQos({ partition: await hear() });
  };
  const other = peer(t, body, { domainId: join.domainId }, { thread: true });
  await other.next();
  const waited = reader.waitForWriters(1, patience);
  for (const partition of [[], ['elsewhere']]) {
    other.tell(partition);
    spinUntil(() => reader.matchedPublications.length === 1 - partition.length);
  }
  await t.notThrowsAsync(waited);
});
