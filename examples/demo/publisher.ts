// Publishes readings at a steady rate, once both subscribers are there.
import { setTimeout as delay } from 'node:timers/promises';
import { createParticipant, presets } from 'weft-dds';
import { endWithDemo, tell } from './child.js';
import { Reading } from './reading.js';

const RATE = 50_000;
const SENSORS = 8;
const [topicName, seconds] = process.argv.slice(2);

const participant = await createParticipant();
endWithDemo(participant);
const topic = participant.createTopic(topicName, Reading);
const writer = await participant.createWriter(topic, { qos: presets.lossless });
await writer.waitForReaders(2, { timeout: 60_000 });

const start = performance.now();
let seq = 0;
const write = (last: boolean): Promise<void> =>
  writer.write({
    sensor: seq % SENSORS,
    value: Math.sin(seq / RATE),
    seq: seq++,
    sent: process.hrtime.bigint(),
    last,
  });

for (let elapsed = 0; elapsed < Number(seconds); elapsed = (performance.now() - start) / 1000) {
  // A slow machine gets a lower rate, rather than a longer demo.
  const due = Math.min(elapsed * RATE, seq + RATE / 100);
  while (seq < due) await write(false);
  await delay(1);
}
await write(true);
tell({ written: seq });
