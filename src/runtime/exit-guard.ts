// Node aborts the process when it stops a worker that is in the middle of receiving a datagram, and an exit
// stops all workers. So a worker is first asked to close its sockets and stand still.
import { MessagePort, parentPort, receiveMessageOnPort, workerData, type Worker } from 'node:worker_threads';

/** How long a busy worker is waited for. */
const MAX_DELAY_MS = 5000;

/** One word, which the worker sets once it stands still or ends. It finds it in `workerData.halted`. */
type Halted = Int32Array<SharedArrayBuffer>;

export const newHalted = (): Halted => new Int32Array(new SharedArrayBuffer(4));

const running = new Map<Worker, Halted>();

function haltAll(): void {
  const deadline = performance.now() + MAX_DELAY_MS;
  for (const worker of running.keys()) worker.postMessage('halt');
  for (const halted of running.values()) Atomics.wait(halted, 0, 0, deadline - performance.now());
}

/** Halts the worker before this thread exits. Returns a `terminate` that halts it first too. */
export function guardExit(worker: Worker, halted: Halted): () => void {
  if (running.set(worker, halted).size === 1) process.on('exit', haltAll);
  worker.once('exit', () => {
    running.delete(worker);
    if (running.size === 0) process.off('exit', haltAll);
  });
  return () => {
    worker.postMessage('halt');
    void Promise.resolve(Atomics.waitAsync(halted, 0, 0, MAX_DELAY_MS).value).then(() => worker.terminate());
  };
}

/** Set only in Weft's own workers. */
let halt: (() => void) | undefined;

export const isWorker = (): boolean => halt !== undefined;

/** The worker's side. */
export function haltOnRequest(closeSockets: () => void): void {
  const halted: Halted = workerData.halted;
  const standStill = (): void => {
    closeSockets();
    Atomics.store(halted, 0, 1);
    Atomics.notify(halted, 0);
  };
  halt = () => {
    standStill();
    Atomics.wait(halted, 0, 1);
  };
  // A blocked thread gets no event when this one dies, and would wait for it to answer.
  process.once('exit', standStill);
  parentPort?.once('message', halt).unref();
}

/** For work that can make one turn of the loop last longer than an exit waits. */
export function haltIfAsked(): void {
  // Deno's `parentPort` is of another class, and cannot be read in this way.
  if (halt && parentPort instanceof MessagePort && receiveMessageOnPort(parentPort)) halt();
}
