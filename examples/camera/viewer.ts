import { createParticipant, presets } from 'weft-dds';
import { Frame, FRAMES } from './frame.js';

await using participant = await createParticipant({ domainId: Number(process.env.DOMAIN_ID ?? 0) });
const topic = participant.createTopic('frames', Frame);
const reader = await participant.createReader(topic, { qos: presets.lossless });

for (let seq = 0; seq < FRAMES;) {
  await reader.waitForData({ timeout: 60_000 });
  // The pixels are the camera's memory until this block ends, and an empty array afterwards.
  using frames = reader.takeLoaned();
  for (const { data, info } of frames) {
    if (!info.valid) continue;
    seq = data.seq;
    const age = (participant.currentTime - info.sourceTimestamp).toFixed(2);
    console.log(`frame ${seq}: ${data.pixels.length} bytes, brightness ${data.pixels.at(-1)}, ${age} ms old`);
  }
}
