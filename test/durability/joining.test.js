// A late reader between the kept data and the open writer that goes on writing.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import test from 'ava';
import { openDomain, overBothTransports, patience, Reading, reading, SMALL_RING } from '../support/domain.js';
import { keepAll, readerQos, writerOf } from './support.js';

/** More than a reader with little room, its inbox and the service's writer hold between them. */
const KEPT = 20_000;
const keeping = { durability: 'transient', durabilityService: { history: keepAll } };
const waiting = (maxBlockingTime) => ({
  ...keeping,
  history: keepAll,
  reliability: { kind: 'reliable', maxBlockingTime },
  resourceLimits: { maxSamples: 20 },
});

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
