// Two worker processes share five jobs. One of them is killed, and no job is lost.
import { fork } from 'node:child_process';
import { createParticipant } from 'weft-dds';
import { createProducer } from 'weft-dds/queue';
import { Page } from './job.js';

const workers = [1, 2].map(() => fork(new URL('worker.js', import.meta.url)));

await using participant = await createParticipant({ domainId: Number(process.env.DOMAIN_ID ?? 0) });
await using producer = await createProducer(participant, participant.createTopic('pages', Page), {
  maxAttempts: 3,
});
producer.on('failed', ({ job, attempts, error }) => {
  console.log(`Page ${job.number} is given up after ${attempts} attempts (${error.reason}).`);
});

for (let number = 1; number <= 5; number++) await producer.add({ number });
await producer.drain({ timeout: 60_000 });
// The producer first, so that it has nothing on its way to a worker that ends.
await producer.close();
for (const worker of workers) if (worker.connected) worker.disconnect();
