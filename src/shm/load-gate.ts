// koffi aborts the process when a thread is stopped while it loads the library or declares a function, and
// process.exit() stops every worker. The main thread therefore shares a gate with the workers started after
// it loaded koffi: on exit it closes the gate and waits for those that are inside.
import { getEnvironmentData, isMainThread, setEnvironmentData } from 'node:worker_threads';
import { DdsError } from '../core/errors.js';

const KEY = 'weft-dds load gate 1';
const INSIDE = 0;
const CLOSED = 1;
const MAX_EXIT_DELAY_MS = 1000;

function installGate(): void {
  if (getEnvironmentData(KEY) !== undefined) return;
  const gate = new Int32Array(new SharedArrayBuffer(8));
  setEnvironmentData(KEY, gate);
  process.once('exit', () => {
    Atomics.store(gate, CLOSED, 1);
    const deadline = performance.now() + MAX_EXIT_DELAY_MS;
    while (Atomics.load(gate, INSIDE) > 0 && performance.now() < deadline) Atomics.wait(gate, CLOSED, 1, 1);
  });
}

/** Runs `load` so that the exit of the process does not interrupt it. */
export function throughLoadGate<T>(load: () => T): T {
  if (isMainThread) installGate();
  const gate = getEnvironmentData(KEY);
  if (isMainThread || !(gate instanceof Int32Array)) return load();
  Atomics.add(gate, INSIDE, 1);
  try {
    if (Atomics.load(gate, CLOSED) !== 0) throw new DdsError('ERROR', 'The process is exiting.');
    return load();
  } finally {
    Atomics.sub(gate, INSIDE, 1);
  }
}
