// A camera draws full-HD frames straight into shared memory, and a viewer in another process reads them there.
import { fork } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { createParticipant, presets } from 'weft-dds';
import { Frame, FRAMES } from './frame.js';

const [width, height] = [1920, 1080];

fork(new URL('viewer.js', import.meta.url)).on('exit', (code) => (process.exitCode ||= code ?? 1));

await using participant = await createParticipant({ domainId: Number(process.env.DOMAIN_ID ?? 0) });
const topic = participant.createTopic('frames', Frame);
// A live view would use presets.sensor, which skips frames instead of waiting for the viewer.
const writer = await participant.createWriter(topic, { qos: presets.lossless });
await writer.waitForReaders(1, { timeout: 60_000 });

for (let seq = 1; seq <= FRAMES; seq++) {
  // The length stands in for the array, and the loan's array is the shared memory itself.
  using loan = await writer.loan({ seq, width, height, pixels: width * height * 3 });
  loan.data.pixels.fill(seq * 8);
  await loan.publish();
  await sleep(1000 / 60);
}
await writer.waitForAcknowledgments({ timeout: 60_000 });
