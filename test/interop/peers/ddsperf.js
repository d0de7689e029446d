// Weft's end of a ddsperf throughput run. Its arguments are `pub` or `sub`, a sample size and a count.
import { createParticipant, presets, t } from 'weft-dds';

const KeyedSeq = t.struct(
  'KeyedSeq',
  { seq: t.uint32, keyval: t.key(t.uint32), baggage: t.bytes() },
  { extensibility: 'final' },
);
/** ddsperf counts both numbers and the sequence's length in a sample's size. */
const FIXED_SIZE = 12;

const [mode, size, count] = process.argv.slice(2);
const participant = await createParticipant();
const topic = participant.createTopic('DDSPerfRDataKS', KeyedSeq);
// Release 0.10 uses the default partition.
const qos = { ...presets.lossless, partition: ['', 'DDSPerf'] };

if (mode === 'pub') {
  const writer = await participant.createWriter(topic, { qos });
  await writer.waitForReaders(1);
  const baggage = new Uint8Array(size - FIXED_SIZE);
  for (let seq = 0; seq < count; seq++) await writer.write({ seq, keyval: 0, baggage });
  await writer.waitForAcknowledgments();
} else {
  const reader = await participant.createReader(topic, { qos });
  const seen = { received: 0, outOfSequence: 0, wrongSize: 0 };
  let next;
  for await (const { data } of reader) {
    if (next !== undefined && data.seq !== next) seen.outOfSequence++;
    if (data.baggage.length + FIXED_SIZE !== Number(size)) seen.wrongSize++;
    next = data.seq + 1;
    if (++seen.received === Number(count)) break;
  }
  console.log(JSON.stringify({ ...seen, lost: reader.getStatus('sampleLost').totalCount }));
}
await participant.close();
