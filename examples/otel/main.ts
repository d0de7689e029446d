// One trace through a call, a job and a sample. A real program exports its spans; this one prints them as a tree.
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { builtinTypes, createParticipant, presets } from 'weft-dds';
import { instrument } from 'weft-dds/otel';
import { createProducer, createWorker } from 'weft-dds/queue';
import { createClient, createServer, defineService } from 'weft-dds/rpc';

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
await using participant = await createParticipant({ domainId: Number(process.env.DOMAIN_ID ?? 0) });
instrument(participant);

const Text = builtinTypes.String;
const Order = defineService('order', Text, Text);
const parcels = participant.createTopic('parcels', Text);
const shipped = participant.createTopic('shipped', Text, { qos: presets.latest });

const writer = await participant.createWriter(shipped);
const worker = await createWorker(participant, parcels, (parcel) => writer.write(parcel));
await using producer = await createProducer(participant, parcels);
const server = await createServer(participant, Order, async (order) => {
  await producer.add(order);
  return { value: 'accepted' };
});

await using client = await createClient(participant, Order, { discoveryTime: 60_000 });
await client.call({ value: 'two pumps' }, { timeout: 60_000 });
await producer.drain({ timeout: 60_000 });
for await (const { data } of await participant.createReader(shipped)) if (data.value) break;
await Promise.all([server.close(), worker.close()]);

function print(parent: string | undefined, indent: string): void {
  for (const span of exporter.getFinishedSpans()) {
    if (span.parentSpanContext?.spanId !== parent) continue;
    console.log(indent + span.name);
    print(span.spanContext().spanId, `${indent}  `);
  }
}
print(undefined, '');
