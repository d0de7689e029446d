// An HTTP service whose `cluster` workers share live state, with no database and nothing relayed by the primary.
// This process starts the workers, and then plays a client.
import cluster, { type Worker } from 'node:cluster';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

cluster.setupPrimary({ exec: fileURLToPath(new URL('server.js', import.meta.url)) });
const signal = AbortSignal.timeout(60_000);

const workers = new Map<string, Worker>();

/** Resolves to the port, which all workers share. */
async function startWorker(): Promise<number> {
  const worker = cluster.fork({ OTHER_WORKERS: workers.size });
  workers.set(String(worker.process.pid), worker);
  const [{ port }] = await once(worker, 'listening', { signal });
  return port;
}

const [port] = await Promise.all([startWorker(), startWorker()]);
const url = `http://127.0.0.1:${port}/banner`;

/** Resolves to the worker that took it. */
async function put(value: string): Promise<string> {
  const { headers } = await fetch(url, { method: 'PUT', body: value, signal });
  console.log(`Worker ${headers.get('worker')} was given "${value}".`);
  return headers.get('worker') as string;
}

async function askAll(value: string): Promise<void> {
  for (const asked = new Set<string | null>(); asked.size < workers.size;) {
    const response = await fetch(url, { signal });
    const answer = await response.text();
    if (answer !== value) throw new Error(`Worker ${response.headers.get('worker')} answers "${answer}".`);
    asked.add(response.headers.get('worker'));
  }
  console.log(`All ${workers.size} workers answer "${value}".`);
}

await put('open');
await askAll('open');

// A worker that starts late gets the current values from the writers.
await startWorker();
await askAll('open');

const pid = await put('closed');
await askAll('closed');

// The value outlives the worker that was given it.
const worker = workers.get(pid) as Worker;
workers.delete(pid);
worker.process.kill('SIGKILL');
await once(worker, 'exit', { signal });
console.log(`Worker ${pid} is killed, and another takes its place.`);
await startWorker();
await askAll('closed');
cluster.disconnect();
