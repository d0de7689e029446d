// Hello world, the half that writes. Start it and subscriber.js in either order.
import { createParticipant, presets } from 'weft-dds';
import { Reading } from './reading.js';

await using participant = await createParticipant({ domainId: Number(process.env.DOMAIN_ID ?? 0) });
const topic = participant.createTopic('readings', Reading);
const writer = await participant.createWriter(topic, { qos: presets.lossless });

await writer.waitForReaders(1, { timeout: 60_000 });
await writer.write({ sensor: 'boiler', seq: 1, value: 71.5 });
await writer.write({ sensor: 'boiler', seq: 2, value: 72.25, note: 'last' });
await writer.waitForAcknowledgments({ timeout: 60_000 });
console.log('Delivered 2 readings.');
