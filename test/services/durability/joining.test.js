// A late reader between the kept data and the open writer that goes on writing.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import ava from 'ava';
import {
  eventually,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  SMALL_RING,
} from '../../support/domain.js';
import { keepAll, label, readerQos, takeUntil, writerOf } from './support.js';

// Together, their loops of writes would keep one thread from any of them for longer than a wait lasts.
const test = ava.serial;

/** More than a reader with little room, its inbox and the service's writer hold between them. */
const KEPT = 20_000;
const keeping = { durability: 'transient', durabilityService: { history: keepAll } };
const waiting = (maxBlockingTime) => ({
  ...keeping,
  history: keepAll,
  reliability: { kind: 'reliable', maxBlockingTime },
  resourceLimits: { maxSamples: 20 },
});
const lostBy = (reader) => reader.getStatus('sampleLost').totalCount;

async function write(writer, from, to, key = () => 'a') {
  for (let seq = from; seq < to; seq++) await writer.write(reading(seq, key(seq)));
}

/** Resolves once the kept data has begun to arrive. The rest waits until the reader takes. */
async function slowReader(participant, qos) {
  const reader = await participant.createReader(participant.createTopic('topic', Reading), {
    qos: { ...readerQos, resourceLimits: { maxSamples: 100 }, ...qos },
    ringSize: SMALL_RING,
  });
  await reader.waitForData(patience);
  return reader;
}

test('a best-effort reader whose process is stopped does not hold up the writer', async (t) => {
  const join = await openDomain(t);
  const writer = await writerOf(await join(), waiting(2000));
  await write(writer, 0, 5 * KEPT);
  const options = JSON.stringify({ domainId: join.domainId });
  const child = fork(new URL('stopping-reader.js', import.meta.url), [options], {
    timeout: 80_000,
    killSignal: 'SIGKILL',
  });
  const exited = once(child, 'exit');
  t.teardown(() => (child.kill('SIGKILL'), exited));
  await once(child, 'message');
  await write(writer, 5 * KEPT, 6 * KEPT);
  await writer.waitForAcknowledgments(patience);
  t.deepEqual([writer.matchedSubscriptions, join.log], [[], []]);
});

overBothTransports(test, 'a writer that waits for a newcomer names it', async (t, join) => {
  const writer = await writerOf(await join(), waiting(50));
  await write(writer, 0, KEPT);
  const reader = await slowReader(await join({ name: 'newcomer' }));
  await t.throwsAsync(write(writer, KEPT, KEPT + 21), {
    code: 'TIMEOUT',
    message: new RegExp(`Reader ${reader.guid} is 20 samples behind, in participant "newcomer"`),
  });
});

overBothTransports(test, 'a reader with no room gets the rest of a closed writer once', async (t, join) => {
  const writer = await writerOf(await join(), { ...keeping, history: keepAll });
  await write(writer, 0, 1);
  const reader = await slowReader(await join());
  await writer.waitForReaders(1, patience);
  await write(writer, 1, 2000);
  await writer.close({ timeout: 0 });
  const samples = await takeUntil(reader, 'a1999');
  await eventually(() => (reader.take(), reader.matchedPublications.length === 0));
  t.deepEqual([samples.length, lostBy(reader)], [2000, 0]);
});

const byTurns = (seq) => 'abc'[seq % 3];

for (const depth of [1, 3]) {
  for (const [later, title] of [
    [0, 'nothing'],
    [2, 'some keys'],
    [30, 'all keys'],
  ]) {
    const name = `a keep-last writer (depth ${depth}) that replaces ${title} meanwhile leaves no hole`;
    overBothTransports(test, name, async (t, join) => {
      const writer = await writerOf(await join(), { ...keeping, history: { depth } });
      await write(writer, 0, KEPT, byTurns);
      const reader = await slowReader(await join());
      await write(writer, KEPT, KEPT + later, byTurns);
      const labels = Array.from({ length: KEPT + later }, (_, seq) => `${byTurns(seq)}${seq}`);
      const samples = await takeUntil(reader, labels.at(-1));
      await writer.waitForReaders(1, patience);
      await reader.waitForHistoricalData(patience);
      // The open writer has taken over the instances, those too of which it has sent nothing new.
      await writer.write(reading(0, 'z'));
      const rest = [];
      while (!rest.includes('z0')) {
        await reader.waitForData(patience);
        rest.push(...reader.take().map((sample) => (sample.info.valid ? label(sample) : 'no data')));
      }
      t.deepEqual([samples.length, rest, lostBy(reader)], [labels.length, ['z0'], 0]);
      t.true(samples.every((sample, at) => label(sample) === labels[at]));
    });
  }
}

overBothTransports(test, 'what a keep-last writer drops after the kept data is counted', async (t, join) => {
  const writer = await writerOf(await join(), keeping);
  await write(writer, 0, KEPT);
  const reader = await slowReader(await join());
  await write(writer, KEPT, 5 * KEPT);
  const samples = await takeUntil(reader, `a${5 * KEPT - 1}`);
  t.is(samples[KEPT - 1].data.seq, KEPT - 1);
  t.true(lostBy(reader) > 0);
  t.is(samples.length + lostBy(reader), 5 * KEPT);
});

overBothTransports(
  test,
  "a writer's history that is deeper than the service's comes in order",
  async (t, join) => {
    const participant = await join();
    const earlier = await writerOf(participant, keeping);
    await write(earlier, 0, 1, () => 'b');
    await earlier.close();
    await write(await writerOf(participant, { durability: 'transient', history: { depth: 3 } }), 1, 5);
    const samples = await takeUntil(await slowReader(await join()), 'a4');
    t.deepEqual(samples.map(label), ['b0', 'a2', 'a3', 'a4']);
  },
);
