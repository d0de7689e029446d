// The threads of a processor. piscina is loaded only now, so that other applications do not pay for it.
import type { Piscina } from 'piscina';
import { scriptUrl } from '../../core/location.js';
import type { Stop, Task, ThreadSetup } from './handler.js';

/** @internal */
export type Pool = Piscina<Task | undefined, Stop | undefined>;

/** @internal Resolves once each thread has loaded the handler. */
export async function startPool(setup: ThreadSetup, threads: number): Promise<Pool> {
  const { Piscina } = await import('piscina');
  const pool: Pool = new Piscina({
    filename: scriptUrl('processor').href,
    minThreads: threads,
    maxThreads: threads,
    idleTimeout: Infinity,
    // Otherwise an idle thread blocks, and with it the handler's timers and sockets.
    atomics: 'disabled',
    recordTiming: false,
    workerData: setup,
    // Threads inherit the application's loaders, but cannot start with the flag that goes with --eval.
    execArgv: process.execArgv.some((flag) => flag.startsWith('--input-type')) ? [] : undefined,
  });
  // A thread that ends now also fails its task.
  pool.on('error', () => {});
  try {
    await Promise.all(Array.from({ length: threads }, () => pool.run(undefined)));
    return pool;
  } catch (error) {
    await pool.destroy();
    throw error;
  }
}
