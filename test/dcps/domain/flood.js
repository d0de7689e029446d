// Writes far more than two participants' budgets, in each way that could pile up, and prints what the process grew by.
import { createParticipant, presets, t } from 'weft-dds';

let workers = 0;
process.on('worker', () => workers++);

const budget = 4 * 2 ** 20;
const Blob = t.struct('test::Blob', { id: t.key(t.uint32), bytes: t.bytes() });
const options = { domainId: Number(process.argv[2]), workers: false, sharedMemory: false, log() {} };
const [a, b] = [
  await createParticipant({ ...options, memoryBudget: budget }),
  await createParticipant({ ...options, memoryBudget: budget }),
];

async function writerOn(name, qos) {
  const writer = await a.createWriter(a.createTopic(name, Blob), { qos });
  await b.createReader(b.createTopic(name, Blob), { qos });
  await writer.waitForReaders(1, { timeout: 30_000 });
  return writer;
}

async function used() {
  for (let pass = 0; pass < 3; pass++) await globalThis.gc({ type: 'major', execution: 'async' });
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

const unbounded = { reliability: { kind: 'reliable', maxBlockingTime: Infinity }, history: 'keepAll' };
const writers = {
  bestEffort: await writerOn('bestEffort', { ...presets.sensor, history: 'keepAll' }),
  keys: await writerOn('keys', { reliability: 'reliable' }),
  unawaited: await writerOn('unawaited', unbounded),
};
const bytes = new Uint8Array(8000);
const refused = new Set();
const before = await used();
for (let count = 0; count < 1500; count++) {
  for (const [name, writer] of Object.entries(writers)) {
    writer.write({ id: name === 'keys' ? count : 0, bytes }).catch((error) => {
      if (error.code === 'OUT_OF_RESOURCES') refused.add(name);
    });
  }
  if (count % 4 === 0) await new Promise(setImmediate);
}
const grown = (await used()) - before;
console.log(JSON.stringify({ workers, grown, budget, refused: [...refused].sort() }));
await Promise.all([a, b].map((participant) => participant.close({ timeout: 0 })));
