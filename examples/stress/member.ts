// One thread of the run. It writes from several tasks at once, and checks what all threads write.
import assert from 'node:assert/strict';
import { parentPort, workerData } from 'node:worker_threads';
import { createParticipant, presets, t } from 'weft-dds';

export interface Role {
  index: number;
  threads: number;
  tasks: number;
  /** What each task writes. */
  samples: number;
}

const Tick = t.struct('demo::Tick', { source: t.key(t.uint32), seq: t.uint32, payload: t.bytes() });
const payloadOf = (seq: number): Buffer => Buffer.alloc(seq % 200, seq % 251);
const { index, threads, tasks, samples }: Role = workerData;
const wait = { timeout: 60_000 };

// Every third thread is on UDP, so that each writer serves both transports.
await using participant = await createParticipant({
  domainId: Number(process.env.DOMAIN_ID ?? 0),
  sharedMemory: index % 3 !== 2,
});
const topic = participant.createTopic('ticks', Tick, { qos: presets.lossless });
const reader = await participant.createReader(topic);
const writer = await participant.createWriter(topic);
await writer.waitForReaders(threads, wait);

async function produce(source: number): Promise<void> {
  for (let seq = 0; seq < samples; seq++) await writer.write({ source, seq, payload: payloadOf(seq) });
}

async function consume(): Promise<number> {
  const next = new Uint32Array(threads * tasks);
  let checked = 0;
  while (checked < next.length * samples) {
    await reader.waitForData(wait);
    for (const { data, info } of reader.take()) {
      if (!info.valid) continue;
      assert.equal(data.seq, next[data.source]++, 'A sample is lost, repeated or out of order.');
      assert.ok(payloadOf(data.seq).equals(data.payload), 'A sample is damaged.');
      checked++;
    }
  }
  return checked;
}

const producers = Array.from({ length: tasks }, (_, task) => produce(index * tasks + task));
const [checked] = await Promise.all([consume(), ...producers]);
await writer.waitForAcknowledgments(wait);
parentPort?.postMessage(checked);
