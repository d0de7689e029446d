// Node aborts the process when it stops a worker that is in the middle of receiving a datagram, and an exit
// stops all workers. So a worker is first asked to close its sockets and stand still.
import { parentPort, receiveMessageOnPort, type Worker } from 'node:worker_threads';

/** How long a busy worker is waited for. */
const MAX_DELAY_MS = 5000;

/** One word, which the worker sets once it stands still. */
type Halted = Int32Array<SharedArrayBuffer>;

const running = new Map<Worker, Halted>();

function haltAll(): void {
  const deadline = performance.now() + MAX_DELAY_MS;
  for (const [worker, halted] of running) worker.postMessage(halted);
  for (const halted of running.values()) Atomics.wait(halted, 0, 0, deadline - performance.now());
}

/** Halts the worker before this thread exits. Returns a `terminate` that halts it first too. */
export function guardExit(worker: Worker, terminate: () => void): () => void {
  const halted = new Int32Array(new SharedArrayBuffer(4));
  if (running.set(worker, halted).size === 1) process.on('exit', haltAll);
  worker.once('exit', () => {
    running.delete(worker);
    if (running.size === 0) process.off('exit', haltAll);
  });
  return () => {
    worker.postMessage(halted);
    void Promise.resolve(Atomics.waitAsync(halted, 0, 0, MAX_DELAY_MS).value).then(terminate);
  };
}

/** Set only in Weft's own workers. */
let halt: ((halted: Halted) => void) | undefined;

export const isWorker = (): boolean => halt !== undefined;

/** The worker's side. */
export function haltOnRequest(closeSockets: () => void): void {
  halt = (halted) => {
    closeSockets();
    Atomics.store(halted, 0, 1);
    Atomics.notify(halted, 0);
    Atomics.wait(halted, 0, 1);
  };
  parentPort?.once('message', halt).unref();
}

/** For work that can make one turn of the loop last longer than an exit waits. */
export function haltIfAsked(): void {
  const request = halt && parentPort && receiveMessageOnPort(parentPort);
  if (request) halt?.(request.message as Halted);
}
