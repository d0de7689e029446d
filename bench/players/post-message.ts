// postMessage between two threads of one process, since it cannot cross processes.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData, type MessagePort } from 'node:worker_threads';
import { baggageOf, checkSample, Laps, play, Tally, type KeyedSeq, type Part } from './player.js';

/** A port's queue has no bound, so the receiver grants credit: the samples that presets.lossless holds. */
const QUEUE = 16384;
const GRANT = 1024;

const startWorker = (part: Part, received?: Int32Array): Worker =>
  new Worker(new URL(import.meta.url), { workerData: { part, received } });

function flood(port: MessagePort, part: Part, received: Int32Array): never {
  const baggage = baggageOf(part.size);
  for (let seq = 0, known = 0; ; seq++) {
    for (; seq - known >= QUEUE; known = Atomics.load(received, 0)) Atomics.wait(received, 0, known);
    port.postMessage({ seq, keyval: 0, baggage });
  }
}

if (isMainThread) {
  await play({
    async stream(part) {
      const received = new Int32Array(new SharedArrayBuffer(4));
      const tally = new Tally(part);
      startWorker(part, received).on('message', (sample: KeyedSeq) => {
        tally.add(sample);
        if (tally.count % GRANT !== 0) return;
        Atomics.store(received, 0, tally.count);
        Atomics.notify(received, 0);
      });
    },
    async ping(part) {
      const worker = startWorker(part);
      await once(worker, 'online');
      const baggage = baggageOf(part.size);
      const laps = new Laps(part);
      let seq = 0;
      worker.on('message', (sample: KeyedSeq) => {
        checkSample(sample, seq++, part.size);
        if (laps.next()) worker.postMessage({ seq, keyval: 0, baggage });
      });
      worker.postMessage({ seq, keyval: 0, baggage });
    },
  });
} else {
  const port = parentPort as MessagePort;
  const { part, received } = workerData as { part: Part; received?: Int32Array };
  if (received) flood(port, part, received);
  port.on('message', (sample) => port.postMessage(sample));
}
