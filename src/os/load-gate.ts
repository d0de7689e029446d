// koffi aborts the process when a thread is stopped while it loads the library or declares a function. Only the thread
// that stops it can prevent that. So each worker that a thread starts, Weft's or the application's, gets a gate, which
// the workers below it inherit. Before `terminate()` or an exit stops them, the gate is closed, and those that are
// inside are waited for.
import { performance } from 'node:perf_hooks';
import { subscribe } from 'node:diagnostics_channel';
import { getEnvironmentData, setEnvironmentData, threadId, type Worker } from 'node:worker_threads';
import { ddsError } from '../core/errors.js';

/** The gates of the next worker that the thread starts. Node copies the list as it starts one. */
const GATES = 'weft-dds load gates 1';
/** Lets several copies of Weft in a thread, as Jest makes, share one set of gates. */
const OWNER = 'weft-dds load gate owner 1';
const INSIDE = 0;
const CLOSED = 1;
const MAX_DELAY_MS = 5000;

type Gate = Int32Array<SharedArrayBuffer>;

/** The gates of this thread's running workers. */
const open = new Set<Gate>();

function close(gate: Gate): void {
  Atomics.store(gate, CLOSED, 1);
  const deadline = performance.now() + MAX_DELAY_MS;
  while (Atomics.load(gate, INSIDE) > 0 && performance.now() < deadline) Atomics.wait(gate, CLOSED, 1, 1);
}

const closeAll = (): void => open.forEach(close);

/** Node tells of no `terminate()` before it takes effect, so the worker gets a method of its own. */
function guard(worker: Worker, gate: Gate): void {
  if (open.add(gate).size === 1) process.on('exit', closeAll);
  worker.once('exit', () => {
    open.delete(gate);
    if (open.size === 0) process.off('exit', closeAll);
  });
  const { terminate } = worker;
  Object.defineProperty(worker, 'terminate', {
    configurable: true,
    writable: true,
    value(this: Worker, ...args: []) {
      close(gate);
      return terminate.apply(this, args);
    },
  });
}

/** Gates every worker that this thread starts from now on. Returns the gates of the threads that can stop this one. */
function install(): Gate[] {
  const owner = getEnvironmentData(OWNER) as { threadId: number; inherited: Gate[] } | undefined;
  if (owner?.threadId === threadId) return owner.inherited;
  const inherited = (getEnvironmentData(GATES) as Gate[] | undefined) ?? [];
  setEnvironmentData(OWNER, { threadId, inherited });
  const offer = (): Gate => {
    const gate = new Int32Array(new SharedArrayBuffer(8));
    setEnvironmentData(GATES, [...inherited, gate]);
    return gate;
  };
  let offered = offer();
  // Node publishes at the end of the worker's constructor.
  subscribe('worker_threads', (message) => {
    guard((message as { worker: Worker }).worker, offered);
    offered = offer();
  });
  return inherited;
}

const gates = install();

/** Runs `load` so that no thread that has imported Weft interrupts it. */
export function throughLoadGate<T>(load: () => T): T {
  for (const gate of gates) Atomics.add(gate, INSIDE, 1);
  try {
    if (gates.some((gate) => Atomics.load(gate, CLOSED) !== 0))
      throw ddsError('thread-ended', 'The thread is being stopped.');
    return load();
  } finally {
    for (const gate of gates) Atomics.sub(gate, INSIDE, 1);
  }
}
