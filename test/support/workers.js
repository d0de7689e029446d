// Watches the workers that Weft starts, and lets a test put a fault into them.
import { syncBuiltinESMExports } from 'node:module';
import threads from 'node:worker_threads';

/**
 * Returns a list that gets each of them that starts from now on. Each first runs the code in `prelude`, if any.
 * `hasHalted()` is whether it has stopped or ended as runtime/exit-guard.ts asks, so that no exit waits for it.
 */
export function watchWorkers(prelude) {
  const started = [];
  threads.Worker = class extends threads.Worker {
    constructor(entry, options) {
      const code = `${prelude}; await import(${JSON.stringify(entry)});`;
      super(prelude ? new URL(`data:text/javascript,${encodeURIComponent(code)}`) : entry, options);
      const halted = options.workerData?.halted;
      if (halted) started.push({ worker: this, hasHalted: () => Atomics.load(halted, 0) === 1 });
    }
  };
  syncBuiltinESMExports();
  return started;
}
