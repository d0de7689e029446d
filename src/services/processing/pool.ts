// The threads of a processor. piscina is loaded only now, so that other applications do not pay for it.
import type { Piscina } from 'piscina';
import { requirePackage, scriptUrl } from '../../core/location.js';
import { isConfined, requirePermission } from '../../runtime/inheritance.js';
import type { Stop, Task, ThreadSetup } from './handler.js';

/** @internal */
export type Pool = Piscina<Task | undefined, Stop | undefined>;

/** Threads inherit the application's loaders, but cannot start with the flag that goes with --eval. */
function threadFlags(): string[] | undefined {
  const { execArgv } = process;
  const at = execArgv.findIndex((flag) => flag.startsWith('--input-type'));
  if (at < 0) return undefined;
  return isConfined() ? execArgv.toSpliced(at, execArgv[at].includes('=') ? 1 : 2) : [];
}

/** @internal Resolves once each thread has loaded the handler. */
export async function startPool(setup: ThreadSetup, threads: number): Promise<Pool> {
  requirePermission('worker', 'A sample processor');
  // It starts threads from files of its own, so it cannot be bundled.
  const { Piscina } = requirePackage('piscina') as typeof import('piscina');
  const pool: Pool = new Piscina({
    filename: scriptUrl('processor').href,
    minThreads: threads,
    maxThreads: threads,
    idleTimeout: Infinity,
    // Otherwise an idle thread blocks, and with it the handler's timers and sockets.
    atomics: 'disabled',
    recordTiming: false,
    workerData: setup,
    execArgv: threadFlags(),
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
