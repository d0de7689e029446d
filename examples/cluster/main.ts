// An HTTP service whose `cluster` workers share live state, with no database and nothing relayed by the primary.
// This process starts the workers, and then plays a client.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

cluster.setupPrimary({ exec: fileURLToPath(new URL('server.js', import.meta.url)) });
const signal = AbortSignal.timeout(60_000);

/** Resolves to the port, which all workers share. */
async function startWorker(): Promise<number> {
  const [{ port }] = await once(cluster.fork(), 'listening', { signal });
  return port;
}

const [port] = await Promise.all([startWorker(), startWorker()]);
const url = `http://127.0.0.1:${port}/banner`;

async function put(value: string): Promise<void> {
  const { headers } = await fetch(url, { method: 'PUT', body: value, signal });
  console.log(`Worker ${headers.get('worker')} was given "${value}".`);
}

async function askUntilAllAnswer(value: string, count: number): Promise<void> {
  const agreed = new Set<string | null>();
  while (agreed.size < count) {
    const response = await fetch(url, { signal });
    if ((await response.text()) === value) agreed.add(response.headers.get('worker'));
    else await sleep(10);
  }
  console.log(`All ${count} workers answer "${value}".`);
}

await put('open');
await askUntilAllAnswer('open', 2);

// A worker that starts late gets the current values from the writers.
await startWorker();
await askUntilAllAnswer('open', 3);

await put('closed');
await askUntilAllAnswer('closed', 3);
cluster.disconnect();
