// Terminates workers while they, or the control workers that they have started, load koffi.
import { once } from 'node:events';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { createParticipant } from 'weft-dds';

if (isMainThread) {
  for (let round = 0; round < 24; round++) {
    const loading = new Int32Array(new SharedArrayBuffer(4));
    const worker = new Worker(new URL(import.meta.url), { workerData: loading });
    const exited = once(worker, 'exit');
    Atomics.wait(loading, 0, 0);
    // The load takes about a millisecond, and the control worker's follows within some tens.
    Atomics.wait(loading, 0, 1, round % 2 ? round / 20 : round * 3);
    void worker.terminate();
    await exited;
  }
  console.log('survived');
} else {
  const { dlopen } = process;
  process.dlopen = (...args) => {
    Atomics.store(workerData, 0, 1);
    Atomics.notify(workerData, 0);
    return dlopen(...args);
  };
  await createParticipant();
}
