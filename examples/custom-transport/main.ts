// Two processes that speak DDS over a pipe, with no socket, no worker thread and 1 MiB for samples each.
//
//   node dist/examples/custom-transport/main.js
import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { createParticipant, presets, t, type Participant, type Transport } from 'weft-dds';
import { streamTransport } from './stream-transport.js';

const Reading = t.struct('demo::Reading', { seq: t.uint32, celsius: t.float32 });
const COUNT = 5;
const wait = { timeout: 30_000 };

function join(transport: Transport): Promise<Participant> {
  return createParticipant({
    transport,
    memoryBudget: 2 ** 20,
    timerResolution: 10,
    // A serial line has no checksum of its own.
    wireProtocol: { checksum: { compute: true, require: true } },
  });
}

async function sensor(): Promise<void> {
  const participant = await join(streamTransport(2, process.stdin, process.stdout));
  const topic = participant.createTopic('readings', Reading);
  const writer = await participant.createWriter(topic, { qos: presets.lossless });
  await writer.waitForReaders(1, wait);
  for (let seq = 1; seq <= COUNT; seq++) await writer.write({ seq, celsius: 20 + seq / 2 });
  await participant.close();
}

async function display(): Promise<void> {
  const child = spawn(process.execPath, [fileURLToPath(import.meta.url), 'sensor'], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const participant = await join(streamTransport(1, child.stdout, child.stdin));
  child.on('close', () => void participant.close());
  const topic = participant.createTopic('readings', Reading);
  for await (const { data } of await participant.createReader(topic, { qos: presets.lossless })) {
    console.log(`reading ${data.seq}: ${data.celsius} °C`);
  }
}

await (process.argv[2] === 'sensor' ? sensor() : display());
