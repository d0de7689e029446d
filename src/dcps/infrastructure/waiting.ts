import { ddsError } from '../../core/errors.js';
import { checkDuration, checkWait, type WaitOptions } from '../../core/wait-options.js';
import { satisfied } from './turns.js';

export { checkDuration, checkWait, type WaitOptions };

interface Waiter {
  test(): boolean;
  settle(error?: unknown): void;
}

/** Promises that each wait for a condition, which the owner has them test again with `notify`. */
export class Waiters {
  readonly #waiters = new Set<Waiter>();

  get size(): number {
    return this.#waiters.size;
  }

  /** `explain` gives the message of the timeout. */
  wait(
    test: () => boolean,
    options: WaitOptions = {},
    explain: (timeout: number) => string | Promise<string>,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      const { timeout, signal } = checkWait(options);
      if (test()) return resolve(satisfied());

      let timer: NodeJS.Timeout | undefined;
      const leave = (): void => {
        this.#waiters.delete(waiter);
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
      };
      const waiter: Waiter = {
        test,
        settle: (...error) => {
          leave();
          if (error.length > 0) reject(error[0]);
          else resolve();
        },
      };
      const abort = (): void => waiter.settle(signal?.reason);
      const expire = async (): Promise<void> => {
        // Timers run before messages, which may have come in time while this thread was busy.
        await new Promise(setImmediate);
        if (!this.#waiters.has(waiter)) return;
        leave();
        if (test()) return resolve();
        throw ddsError('wait-timeout', await explain(timeout));
      };
      const arm = (left: number): void => {
        const step = Math.min(left, 2 ** 30);
        timer = setTimeout(() => (left > step ? arm(left - step) : void expire().catch(reject)), step);
      };
      if (timeout !== Infinity) arm(timeout);
      signal?.addEventListener('abort', abort);
      this.#waiters.add(waiter);
    });
  }

  notify(): void {
    if (this.#waiters.size === 0) return;
    for (const waiter of this.#waiters) if (waiter.test()) waiter.settle();
  }

  fail(error: Error): void {
    for (const waiter of this.#waiters) waiter.settle(error);
  }
}
