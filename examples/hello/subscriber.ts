// Hello world, the half that reads. Start it and publisher.js in either order.
import { createParticipant, presets } from 'weft-dds';
import { Reading } from './reading.js';

await using participant = await createParticipant({ domainId: Number(process.env.DOMAIN_ID ?? 0) });
const topic = participant.createTopic('readings', Reading);
const reader = await participant.createReader(topic, { qos: presets.lossless });

await reader.waitForData({ timeout: 60_000 });
for await (const { data, info } of reader) {
  console.log(`${data.sensor} is at ${data.value}, as of ${new Date(info.sourceTimestamp).toISOString()}`);
  if (data.note === 'last') break;
}
