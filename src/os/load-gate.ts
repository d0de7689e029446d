// koffi aborts the process when a thread is stopped while it loads the library or declares a function, and
// a thread that exits stops all its workers. So a thread shares a gate with the workers that it starts, and
// with theirs. Before it stops them, it closes the gate and waits for those that are inside.
import { getEnvironmentData, setEnvironmentData, type Worker } from 'node:worker_threads';
import { ddsError } from '../core/errors.js';

const KEY = 'weft-dds load gates 1';
const INSIDE = 0;
const CLOSED = 1;
const MAX_DELAY_MS = 5000;

type Gate = Int32Array<SharedArrayBuffer>;

const newGate = (): Gate => new Int32Array(new SharedArrayBuffer(8));
const currentGates = (): Gate[] => (getEnvironmentData(KEY) as Gate[] | undefined) ?? [];
/** The gates of the threads that can stop this one. */
let inherited: Gate[] | undefined;

function close(gate: Gate): void {
  Atomics.store(gate, CLOSED, 1);
  const deadline = performance.now() + MAX_DELAY_MS;
  while (Atomics.load(gate, INSIDE) > 0 && performance.now() < deadline) Atomics.wait(gate, CLOSED, 1, 1);
}

/** Gives this thread its gate, and returns those that it was started under. */
function install(): Gate[] {
  if (inherited) return inherited;
  inherited = currentGates();
  const gate = newGate();
  setEnvironmentData(KEY, [...inherited, gate]);
  process.once('exit', () => close(gate));
  return inherited;
}

/** Runs `load` so that no thread that knows of the gates interrupts it. */
export function throughLoadGate<T>(load: () => T): T {
  const gates = install();
  for (const gate of gates) Atomics.add(gate, INSIDE, 1);
  try {
    if (gates.some((gate) => Atomics.load(gate, CLOSED) !== 0))
      throw ddsError('thread-ended', 'The thread is being stopped.');
    return load();
  } finally {
    for (const gate of gates) Atomics.sub(gate, INSIDE, 1);
  }
}

/** Starts a worker behind a gate of its own, so that `terminate` is safe at any instant. */
export function startGated(start: () => Worker): { worker: Worker; terminate: () => void } {
  install();
  const outer = currentGates();
  const gate = newGate();
  setEnvironmentData(KEY, [...outer, gate]);
  try {
    const worker = start();
    const terminate = (): void => {
      close(gate);
      void worker.terminate();
    };
    return { worker, terminate };
  } finally {
    setEnvironmentData(KEY, outer);
  }
}
