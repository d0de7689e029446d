import { monotonic } from '../../core/clock.js';
import { ITERATING_TIME, SAMPLES_PER_LOOK } from '../../ring/waiting-policy.js';
import type { Sample } from './sample.js';

const DONE: IteratorReturnResult<undefined> = { value: undefined, done: true };

export interface IteratorSource<T> {
  /** The next sample if there is one now, or `null` when there will be no more. It throws if the reader has failed. */
  poll(): Sample<T> | undefined | null;
  /** The iterators that wait. The reader calls `wake` on each when it has samples, or has ended. */
  readonly sleepers: Set<{ wake(): void }>;
}

/** Hand-written, because a generator costs several promises for each sample. */
export class SampleIterator<T> implements AsyncIterableIterator<Sample<T>, undefined> {
  readonly #source: IteratorSource<T>;
  readonly #waiting: {
    resolve(result: IteratorResult<Sample<T>, undefined>): void;
    reject(error: unknown): void;
  }[] = [];
  #credit = SAMPLES_PER_LOOK;
  /** When the loop must pause; 0 until its first look at the clock after a pause. */
  #pauseAt = 0;
  #done = false;

  constructor(source: IteratorSource<T>) {
    this.#source = source;
  }

  next(): Promise<IteratorResult<Sample<T>, undefined>> {
    const mayGoOn = --this.#credit > 0 || this.#hasTime();
    if (mayGoOn && this.#waiting.length === 0) {
      try {
        const value = this.#done ? null : this.#source.poll();
        if (value !== undefined) return Promise.resolve(value === null ? DONE : { value, done: false });
      } catch (error) {
        return Promise.reject(error);
      }
    }
    this.#credit = SAMPLES_PER_LOOK;
    this.#pauseAt = 0;
    if (mayGoOn) this.#source.sleepers.add(this);
    else setImmediate(() => this.wake());
    return new Promise((resolve, reject) => this.#waiting.push({ resolve, reject }));
  }

  #hasTime(): boolean {
    const now = monotonic();
    this.#credit = SAMPLES_PER_LOOK;
    return now < (this.#pauseAt ||= now + ITERATING_TIME);
  }

  wake(): void {
    const waiting = this.#waiting;
    this.#source.sleepers.delete(this);
    for (; waiting.length > 0; waiting.shift()) {
      try {
        const value = this.#done ? null : this.#source.poll();
        if (value === undefined) return void this.#source.sleepers.add(this);
        waiting[0].resolve(value === null ? DONE : { value, done: false });
      } catch (error) {
        waiting[0].reject(error);
      }
    }
  }

  /** Leaving the loop leaves the reader open, with the samples that the loop did not take. */
  return(): Promise<IteratorResult<Sample<T>, undefined>> {
    this.#done = true;
    this.wake();
    return Promise.resolve(DONE);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
