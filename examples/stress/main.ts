// Threads that all write to and read from one topic at full speed. It fails unless each of them gets every
// sample once, in order and intact. Its arguments are the number of threads, and the samples of each task.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { Role } from './member.js';

const [threads = 4, samples = 25_000] = process.argv.slice(2).map(Number);
const tasks = 4;
if (![threads, samples].every((count) => Number.isInteger(count) && count > 0) || threads > 32) {
  console.error('Give a number of threads from 1 to 32, and then a number of samples.');
  process.exit(2);
}

async function run(role: Role): Promise<number> {
  const [checked] = await once(
    new Worker(new URL('member.js', import.meta.url), { workerData: role }),
    'message',
  );
  return checked;
}

const start = performance.now();
const counts = await Promise.all(
  Array.from({ length: threads }, (_, index) => run({ index, threads, tasks, samples })),
);
const total = counts.reduce((sum, count) => sum + count);
const seconds = ((performance.now() - start) / 1000).toFixed(1);
console.log(`${threads} threads got ${total} samples in ${seconds} s, each once, in order and intact.`);
