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

async function answer(request: IncomingMessage): Promise<[status: number, body?: string]> {
  const key = request.url ?? '/';
  if (request.method === 'PUT') {
    if (!(Number(request.headers['content-length']) <= MAX_VALUE_BYTES)) return [413];
    await writer.write({ key, value: await text(request) });
    return [204];
  }
  const instance = reader.lookupInstance({ key });
  const sample = instance && reader.read({ instance }).find(({ info }) => info.valid);
  return sample ? [200, sample.data.value] : [404];
}

const server = createServer(async (request, response) => {
  const [status, body] = await answer(request).catch((error): [number, string] => [400, String(error)]);
  // Without keep-alive, each request of main.ts goes to the next worker.
  response.writeHead(status, { connection: 'close', worker: process.pid }).end(body);
});
server.listen(0, '127.0.0.1');
await once(process, 'disconnect');
