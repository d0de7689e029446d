// CommonJS under `cluster`: two workers exchange a sample with each other and with the primary.
/* eslint-disable @typescript-eslint/no-require-imports */
const cluster = require('node:cluster');
const { createParticipant, presets, t } = require('weft-dds');
const shm = require('weft-dds/shm');

const Hello = t.struct('Hello', { id: t.key(t.int32) });

async function main() {
  const id = cluster.worker?.id ?? 0;
  if (cluster.isPrimary) for (let count = 0; count < 2; count++) cluster.fork();
  const participant = await createParticipant({ domainId: Number(process.argv[2]), sharedMemory: id !== 2 });
  const topic = participant.createTopic('hello', Hello);
  const reader = await participant.createReader(topic, { qos: presets.lossless });
  const writer = await participant.createWriter(topic, { qos: presets.lossless });
  await writer.waitForReaders(3, { timeout: 30_000 });
  await writer.write({ id });
  const heard = [];
  for await (const { data } of reader) if (heard.push(data.id) === 3) break;
  const oneCopy = (await import('weft-dds')).DdsError === shm.DdsError;
  console.log(JSON.stringify({ id, heard: heard.sort(), oneCopy }));
  await participant.close();
  cluster.worker?.disconnect();
}

main();
