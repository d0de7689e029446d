// The timers and clocks as they are without a test's fakes. The build puts these in the place of the globals, and of
// node:timers/promises, in all that runs on an application's thread.
//
// Workers and peers live in real time. And a thread's participants share work that is scheduled once, so one callback
// that a fake timer dropped would stall them all, in later tests too.

// No imports, since every other module of a bundle imports this one.
const timers = process.getBuiltinModule('node:timers');
/** Jest gives each test file a copy of `process`. */
const realProcess = process.getBuiltinModule('node:process');

/** For fakes that came before this module. Those of Jest, Vitest and Sinon keep the original on their clock. */
function real<T extends object, K extends keyof T & string>(owner: T, name: K): T[K] {
  return (owner[name] as { clock?: Record<string, T[K]> }).clock?.[`_${name}`] ?? owner[name];
}

export const setTimeout = real(timers, 'setTimeout');
export const clearTimeout = real(timers, 'clearTimeout');
export const setInterval = real(timers, 'setInterval');
export const clearInterval = real(timers, 'clearInterval');
export const setImmediate = real(timers, 'setImmediate');
export const clearImmediate = real(timers, 'clearImmediate');
export const queueMicrotask = real(globalThis, 'queueMicrotask');
export const { performance } = process.getBuiltinModule('node:perf_hooks');

const nextTick = real(realProcess, 'nextTick');
const hrtime = real(realProcess, 'hrtime');
const { now } = real(globalThis, 'Date');
export { nextTick as 'process.nextTick', hrtime as 'process.hrtime', now as 'Date.now' };

interface TimerOptions {
  readonly signal?: AbortSignal;
  readonly ref?: boolean;
}

function promised<T>(value: T, { signal, ref = true }: TimerOptions, delay?: number): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => {
      if (delay === undefined) clearImmediate(timer as NodeJS.Immediate);
      else clearTimeout(timer as NodeJS.Timeout);
      const error = new Error('The operation was aborted', { cause: signal?.reason });
      reject(Object.assign(error, { name: 'AbortError', code: 'ABORT_ERR' }));
    };
    const fire = (): void => {
      signal?.removeEventListener('abort', abort);
      resolve(value);
    };
    const timer = delay === undefined ? setImmediate(fire) : setTimeout(fire, delay);
    if (!ref) timer.unref();
    if (signal?.aborted) abort();
    else signal?.addEventListener('abort', abort, { once: true });
  });
}

/** What Weft uses of node:timers/promises, whose fakes do not tell of the original. */
export const timerPromises = {
  setTimeout: <T>(delay = 1, value?: T, options: TimerOptions = {}): Promise<T | undefined> =>
    promised(value, options, delay),
  setImmediate: <T>(value?: T, options: TimerOptions = {}): Promise<T | undefined> =>
    promised(value, options),
};
