// A pool of threads handles the samples of a reader, and the main thread stays free.
import { createParticipant, createSampleProcessor, presets } from 'weft-dds';
import { Job } from './job.js';

const CUSTOMERS = 4;
const STEP = 1000;

await using participant = await createParticipant({ domainId: Number(process.env.DOMAIN_ID ?? 0) });
const topic = participant.createTopic('jobs', Job, { qos: presets.lossless });
const reader = await participant.createReader(topic);

const totals = new Int32Array(new SharedArrayBuffer(4 * CUSTOMERS));
await using processor = await createSampleProcessor<Job>(new URL('handler.js', import.meta.url), {
  threads: 2,
  workerData: totals,
});
processor.attach(reader);

// The writer could as well be in another process. When the pool falls behind, write() waits.
const writer = await participant.createWriter(topic);
await writer.waitForReaders(1, { timeout: 60_000 });
const limitOf = (customer: number): number => STEP * 10 ** customer;
for (let customer = 0; customer < CUSTOMERS; customer++) {
  for (let from = 0; from < limitOf(customer); from += STEP) {
    await writer.write({ customer, from, to: from + STEP });
  }
}

await writer.waitForAcknowledgments({ timeout: 60_000 });
await processor.detach(reader);
totals.forEach((primes, customer) => console.log(`${primes} primes below ${limitOf(customer)}`));
