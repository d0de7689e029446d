// The request to end early: Ctrl-C, a signal, or the end of whatever reads standard output.
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';

/** npm passes a terminal's signal on, so one Ctrl-C can arrive twice. */
const ECHO = 500;
const MAX_DELAY = 2 ** 31 - 1;

const controller = new AbortController();
export const stopping: AbortSignal = controller.signal;
setMaxListeners(0, stopping);

export function stop(): void {
  controller.abort();
}

/** The first signal asks the command to end, and a later one ends it. */
export function stopOnSignals(): void {
  let first: number | undefined;
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(signal, () => {
      first ??= performance.now();
      if (performance.now() - first > ECHO) process.exit(1);
      stop();
    });
  }
}

function derived(arm: (abort: () => void) => void): AbortSignal {
  const result = new AbortController();
  setMaxListeners(0, result.signal);
  arm(() => result.abort());
  return result.signal;
}

function onStop(action: () => void): void {
  if (stopping.aborted) action();
  else stopping.addEventListener('abort', action);
}

/** Aborts on a stop, or after `seconds` if that is given. */
export function stoppingOrAfter(seconds: number | undefined): AbortSignal {
  return derived((abort) => {
    onStop(abort);
    if (seconds !== undefined) setTimeout(abort, Math.min(seconds * 1000, MAX_DELAY));
  });
}

/** Aborts `grace` milliseconds after a stop. */
export function afterStopping(grace: number): AbortSignal {
  return derived((abort) => onStop(() => setTimeout(abort, grace)));
}

/** Sleeps, but not beyond the signal. */
export function pause(milliseconds: number, signal = stopping): Promise<void> {
  return sleep(milliseconds, undefined, { signal }).catch(() => {});
}

/** The result of `work`, or `undefined` once the signal has aborted. */
export function until<T>(signal: AbortSignal, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const abort = (): void => resolve(undefined);
    signal.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
    if (signal.aborted) abort();
  });
}
