// A best-effort reader over UDP takes each sample or counts it as lost.
import ava from 'ava';
import { eventually, matchedPair, openDomain, reading, SMALL_RING, takeCount } from '../../support/domain.js';
import { flush } from '../../support/entities.js';

const test = ava.serial;

const range = (count) => Array.from({ length: count }, (_, index) => index);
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
  const { writer, reader, publishing } = pair;
  await writer.write(reading(0));
  await takeCount(reader, 1);
  reader.subscriber.beginAccess();
  for (const seq of range(10_000)) writer.tryWrite(reading(1 + seq));
  // In steps that each reach the network, and together are many times what the inbox holds.
  const sent = async () => (await publishing.counters()).userData.bytesSent;
  for (let seq = 10_001; seq <= 20_000;) {
    const before = await sent();
    for (const end = seq + 500; seq < end; seq++) writer.tryWrite(reading(seq));
    await eventually(async () => (await sent()) > before + SMALL_RING / 4);
  }
  reader.subscriber.endAccess();
  await checkLosses(t, pair, 20_001, 1);
});
