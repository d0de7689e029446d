// A server and a worker, which count each run in shared memory, where that outlasts them.
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { createParticipant, type Infer } from 'weft-dds';
import { createWorker } from 'weft-dds/queue';
import { createServer } from 'weft-dds/rpc';
import { Segment } from 'weft-dds/shm';
import { Echo, QUEUE, STREAM_LENGTH, streams, Task, throws } from './service-terms.js';

const [domain, segment, group] = process.argv.slice(2);
process.on('disconnect', () => process.exit());
const runs = new Uint8Array(Segment.attach(segment, { mode: 'write' }).buffer);
const participant = await createParticipant({ domainId: Number(domain), log: () => {} });

async function work(id: number): Promise<void> {
  await (id % 5 === 0 ? sleep(id % 20) : setImmediate());
  if (throws(id)) throw new Error(`${id} always fails.`);
}

async function* repeat(task: Infer<typeof Task>): AsyncGenerator<Infer<typeof Task>> {
  for (let count = 0; count < STREAM_LENGTH; count++) yield { ...task, lane: count };
}

await createServer(participant, Echo, async (task) => {
  Atomics.add(runs, task.id, 1);
  await work(task.id);
  return streams(task.id) ? repeat(task) : task;
});
const handler = async ({ id }: Infer<typeof Task>): Promise<void> => {
  await work(id);
  Atomics.or(runs, id, 1 << Number(group));
};
await createWorker(participant, participant.createTopic(QUEUE, Task), handler, { concurrency: 16, group });
process.send?.('ready');
