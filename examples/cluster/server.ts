// One worker of the service: `PUT /name` sets a value, and `GET /name` gives it. The reader's cache is the store.
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { builtinTypes, createParticipant, presets } from 'weft-dds';

const MAX_VALUE_BYTES = 4096;

await using participant = await createParticipant({ domainId: Number(process.env.DOMAIN_ID ?? 0) });
// When two workers set the same key at once, all keep the value with the later timestamp.
const topic = participant.createTopic('settings', builtinTypes.KeyedString, {
  qos: { ...presets.latest, destinationOrder: 'bySourceTimestamp' },
});
const reader = await participant.createReader(topic);
// The other workers keep this one's values when it ends.
const writer = await participant.createWriter(topic, {
  qos: { writerDataLifecycle: { autodisposeUnregisteredInstances: false } },
});

/** By key: the timestamp of the value that this worker's writer has. */
const offered = new Map<string, number>();

async function offer(key: string, value: string, timestamp: number): Promise<void> {
  if (timestamp <= (offered.get(key) ?? 0)) return;
  offered.set(key, timestamp);
  await writer.write({ key, value }, { timestamp });
}

// A writer's values end with it, and a worker that starts afterwards would get an older one from another writer.
// So each worker offers the newest value of every key, under the timestamp that it was set with.
reader.on('dataAvailable', async () => {
  for (const { data, info } of reader.read({ sampleState: 'notRead' }))
    if (info.valid) await offer(data.key, data.value, info.sourceTimestamp);
});

async function answer(request: IncomingMessage): Promise<[status: number, body?: string]> {
  const key = request.url ?? '/';
  if (request.method === 'PUT') {
    if (!(Number(request.headers['content-length']) <= MAX_VALUE_BYTES)) return [413];
    const value = await text(request);
    await offer(key, value, Math.max(Date.now(), (offered.get(key) ?? 0) + 1));
    await writer.waitForAcknowledgments({ timeout: 5000 });
    return [204];
  }
  const instance = reader.lookupInstance({ key });
  const sample = instance && reader.read({ instance }).find(({ info }) => info.valid);
  if (sample) await offer(key, sample.data.value, sample.info.sourceTimestamp);
  return sample ? [200, sample.data.value] : [404];
}

// It answers nobody before it has the values of the workers that were there first, and they can hear it.
const workers = Number(process.env.OTHER_WORKERS ?? 0) + 1;
await writer.waitForReaders(workers, { timeout: 30_000 });
await reader.waitForHistoricalData({ afterDiscovery: true, timeout: 30_000 });

const server = createServer(async (request, response) => {
  const [status, body] = await answer(request).catch((error): [number, string] => [400, String(error)]);
  // Without keep-alive, each request of main.ts goes to the next worker.
  response.writeHead(status, { connection: 'close', worker: process.pid }).end(body);
});
server.listen(0, '127.0.0.1');
await once(process, 'disconnect');
