// A mutex's buffer, layout version 1:
//
//   0        4         8        12      16
//   +--------+---------+--------+-------+
//   | "WfMx" | version | holder | level |
//   +--------+---------+--------+-------+
//
// The holder word is 0 when the mutex is free. Otherwise it is (threadId + 1) * 2, plus 1 when threads wait.
// Only the holder touches the level, which counts its takes.
import { performance } from 'node:perf_hooks';
import { threadId } from 'node:worker_threads';
import { ddsError } from '../core/errors.js';
import { show } from '../core/text.js';
import { timeoutOf, type TimeoutOptions } from './options.js';

const MAGIC = 0x784d6657;
const VERSION = 1;
const BYTES = 16;
const HOLDER = 2;
const LEVEL = 3;
const WAITERS = 1;
const MAX_LEVEL = 2 ** 31 - 1;
/** A thread that is terminated between freeing the mutex and saying so delays the others by this much. */
const SLICE_MS = 100;

const holderWord = (thread: number): number => (thread + 1) * 2;

/** A recursive mutex for the threads of one process. It needs neither Linux nor koffi. */
export class Mutex {
  /** Post this to another thread, and pass it to the constructor there. */
  readonly buffer: SharedArrayBuffer;
  readonly #words: Int32Array;

  /** A new mutex that is free, or a handle to the mutex whose `buffer` is given. */
  constructor(buffer?: SharedArrayBuffer) {
    this.buffer = buffer === undefined ? new SharedArrayBuffer(BYTES) : buffer;
    const fits = this.buffer instanceof SharedArrayBuffer && this.buffer.byteLength === BYTES;
    this.#words = fits ? new Int32Array(this.buffer) : new Int32Array(2);
    if (buffer === undefined) this.#words.set([MAGIC, VERSION]);
    if (this.#words[0] !== MAGIC || this.#words[1] !== VERSION) {
      throw ddsError('invalid-argument', `${show(buffer)} is not a mutex. Pass the buffer of another Mutex.`);
    }
  }

  /** How many takes this thread has yet to give back; 0 when it does not hold the mutex. */
  get level(): number {
    return (Atomics.load(this.#words, HOLDER) & ~WAITERS) === holderWord(threadId) ? this.#words[LEVEL] : 0;
  }

  /** Blocks until this thread holds the mutex, or throws `TIMEOUT`. Disposing of the result gives it once. */
  take(options?: TimeoutOptions): Disposable {
    const timeout = timeoutOf('Mutex.take', options);
    const level = this.level;
    if (level === MAX_LEVEL) {
      throw ddsError('too-many-takes', `The mutex is taken ${MAX_LEVEL} times. Match each take with a give.`);
    }
    if (level === 0) this.#acquire(timeout);
    this.#words[LEVEL] = level + 1;
    let given = false;
    return {
      [Symbol.dispose]: () => {
        if (!given) this.give();
        given = true;
      },
    };
  }

  /** Undoes one take. The last one frees the mutex. */
  give(): void {
    const level = this.#heldLevel('give');
    if (level > 1) this.#words[LEVEL] = level - 1;
    else this.#free();
  }

  /** Frees the mutex however often it is taken, and returns the level to pass to `resume`. */
  release(): number {
    const level = this.#heldLevel('release');
    this.#free();
    return level;
  }

  /** Blocks until this thread holds the mutex again at the level that `release` returned, or throws `TIMEOUT`. */
  resume(level: number, options?: TimeoutOptions): void {
    const timeout = timeoutOf('Mutex.resume', options);
    if (!Number.isInteger(level) || level < 1 || level > MAX_LEVEL) {
      throw ddsError(
        'invalid-argument',
        `${show(level)} is not a mutex level. Pass what release() returned.`,
      );
    }
    if (this.level > 0) {
      throw ddsError('wrong-order', 'This thread cannot resume a mutex that it holds. Give it first.');
    }
    this.#acquire(timeout);
    this.#words[LEVEL] = level;
  }

  /** Frees the mutex if the worker with this `threadId`, which must have ended, holds it. Tells whether it did. */
  recover(endedThreadId: number): boolean {
    if (!Number.isInteger(endedThreadId) || endedThreadId < 1 || endedThreadId === threadId) {
      throw ddsError(
        'invalid-argument',
        `${show(endedThreadId)} is not the threadId of a worker that has ended. Read worker.threadId while it runs.`,
      );
    }
    for (;;) {
      const seen = Atomics.load(this.#words, HOLDER);
      if ((seen & ~WAITERS) !== holderWord(endedThreadId)) return false;
      // Pairs with the taking in `#acquire`. The end of the worker has ordered its stores.
      if (Atomics.compareExchange(this.#words, HOLDER, seen, 0) !== seen) continue;
      Atomics.notify(this.#words, HOLDER);
      return true;
    }
  }

  #acquire(timeout: number): void {
    let deadline: number | undefined;
    for (;;) {
      // Pairs with `#free`.
      const seen = Atomics.compareExchange(this.#words, HOLDER, 0, holderWord(threadId));
      if (seen === 0) return;
      const left = (deadline ??= performance.now() + timeout) - performance.now();
      if (left <= 0) {
        throw ddsError(
          'lock-timeout',
          `The mutex is still held by thread ${(seen >> 1) - 1} after ${timeout} ms. Wait longer, or call recover() if that thread has ended.`,
        );
      }
      // Pairs with `#free`, and with the load that the wait makes.
      Atomics.compareExchange(this.#words, HOLDER, seen, seen | WAITERS);
      Atomics.wait(this.#words, HOLDER, seen | WAITERS, Math.min(left, SLICE_MS));
    }
  }

  #free(): void {
    // Pairs with the taking in `#acquire`, and publishes what the holder has written.
    if (Atomics.exchange(this.#words, HOLDER, 0) & WAITERS) Atomics.notify(this.#words, HOLDER);
  }

  #heldLevel(action: string): number {
    const level = this.level;
    if (level > 0) return level;
    throw ddsError(
      'wrong-order',
      `Thread ${threadId} cannot ${action} a mutex that it does not hold. Take it first.`,
    );
  }
}
