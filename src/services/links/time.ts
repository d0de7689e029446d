// The timers and waits of clients, servers, producers and workers.
import { checkOptions } from '../../core/checks.js';
import { after, monotonic } from '../../core/clock.js';
import { ddsError } from '../../core/errors.js';
import { checkDuration, checkWait } from '../../core/wait-options.js';
import type { CloseOptions, WaitOptions } from '../../index.js';

/** As for a writer. */
const CLOSE_TIMEOUT = 3000;

/** When a `close()` that starts now stops waiting. */
export function closeDeadline(options: CloseOptions): number {
  const { timeout } = checkOptions('close()', options, ['timeout']);
  return monotonic() + checkDuration('timeout', timeout, CLOSE_TIMEOUT);
}

export const timeLeft = (deadline: number): { timeout: number } => ({
  timeout: Math.max(0, deadline - monotonic()),
});

/** Calls back at the earliest of the monotonic times that it is set to, so that a deadline costs one comparison. */
export class Timer {
  readonly #callback: () => void;
  #cancel: (() => void) | undefined;
  #at = Infinity;

  constructor(callback: () => void) {
    this.#callback = callback;
  }

  set(at: number): void {
    if (at >= this.#at) return;
    this.#cancel?.();
    this.#at = at;
    this.#cancel = after(at - monotonic(), () => {
      this.clear();
      if (monotonic() < at) this.set(at);
      else this.#callback();
    });
  }

  clear(): void {
    this.#cancel?.();
    this.#at = Infinity;
  }
}

/** Promises that each wait for a condition, which the owner has them test again with `notify`. */
export class Conditions {
  readonly #waits = new Map<() => void, (error: unknown) => void>();

  /** Keeps the process alive meanwhile. `explain` gives the message of the timeout. */
  until(test: () => boolean, options?: WaitOptions, explain = (_timeout: number) => ''): Promise<void> {
    return new Promise((resolve, reject) => {
      const { timeout, signal } = checkWait(options);
      if (test()) return resolve();
      const alive = setInterval(() => {}, 2 ** 30);
      const leave = (): void => {
        this.#waits.delete(look);
        clearInterval(alive);
        timer.clear();
        signal?.removeEventListener('abort', abort);
      };
      const look = (): void => void (test() && (leave(), resolve()));
      const fail = (error: unknown): void => (leave(), reject(error));
      const abort = (): void => fail(signal?.reason);
      const timer = new Timer(() => fail(ddsError('wait-timeout', explain(timeout))));
      timer.set(monotonic() + timeout);
      signal?.addEventListener('abort', abort);
      this.#waits.set(look, fail);
    });
  }

  /** Like `until`, but it just ends at the deadline, or with a failure. */
  untilOr(deadline: number, test: () => boolean): Promise<void> {
    return this.until(test, timeLeft(deadline)).catch(() => {});
  }

  notify(): void {
    if (this.#waits.size > 0) for (const look of this.#waits.keys()) look();
  }

  fail(error: unknown): void {
    for (const fail of this.#waits.values()) fail(error);
  }
}
