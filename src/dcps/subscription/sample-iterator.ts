import { monotonic } from '../../core/clock.js';
import { ITERATING_TIME, samplesPerLook } from '../../ring/waiting-policy.js';
import type { Sample } from './sample.js';

const DONE: IteratorReturnResult<undefined> = { value: undefined, done: true };

/** After a wait, the call that finds nothing behind a lone sample need not look at the clock. */
const FIRST_CREDIT = 2;

type Resolve<T> = (result: IteratorResult<Sample<T>, undefined>) => void;
type Reject = (error: unknown) => void;

export interface IteratorSource<T> {
  /** The next sample if there is one now, or `null` when there will be no more. It throws if the reader has failed. */
  poll(): Sample<T> | undefined | null;
  /** The iterators that wait. The reader calls `wake` on each when it has samples, or has ended. */
  readonly sleepers: Set<{ wake(): void }>;
}

/** Hand-written, because a generator costs several promises for each sample. */
export class SampleIterator<T> implements AsyncIterableIterator<Sample<T>, undefined> {
  readonly #source: IteratorSource<T>;
  /**
   * How to settle the call of `next` that has waited longest, and those after it. A loop has one at a time, and what
   * that allocates while it waits may live long enough to burden the old generation.
   */
  #resolve: Resolve<T> | undefined;
  #reject: Reject | undefined;
  readonly #queued: [Resolve<T>, Reject][] = [];
  /** The calls until the next look at the clock, and all since the last one. */
  #credit = FIRST_CREDIT;
  #stride = 1;
  #lookedAt = 0;
  /** When the loop must pause; 0 until its first look at the clock after a wait. */
  #pauseAt = 0;
  #done = false;

  constructor(source: IteratorSource<T>) {
    this.#source = source;
  }

  next(): Promise<IteratorResult<Sample<T>, undefined>> {
    const mayGoOn = --this.#credit > 0 || this.#hasTime();
    if (mayGoOn && this.#resolve === undefined) {
      try {
        const value = this.#done ? null : this.#source.poll();
        if (value !== undefined) return Promise.resolve(value === null ? DONE : { value, done: false });
      } catch (error) {
        return Promise.reject(error);
      }
    }
    this.#credit = FIRST_CREDIT;
    this.#pauseAt = 0;
    if (mayGoOn) this.#source.sleepers.add(this);
    else setImmediate(this.#resume);
    return new Promise(this.#wait);
  }

  #hasTime(): boolean {
    const now = monotonic();
    this.#credit = this.#stride =
      this.#pauseAt === 0 ? 1 : samplesPerLook(this.#stride, now - this.#lookedAt);
    this.#lookedAt = now;
    return now < (this.#pauseAt ||= now + ITERATING_TIME);
  }

  /** After a pause the time counts from the first sample, for that may take all of it. */
  readonly #resume = (): void => {
    this.wake();
    if (this.#resolve === undefined) this.#hasTime();
  };

  readonly #wait = (resolve: Resolve<T>, reject: Reject): void => {
    if (this.#resolve !== undefined) return void this.#queued.push([resolve, reject]);
    this.#resolve = resolve;
    this.#reject = reject;
  };

  #advance(): void {
    const next = this.#queued.length > 0 ? this.#queued.shift() : undefined;
    this.#resolve = next?.[0];
    this.#reject = next?.[1];
  }

  /** For one of the sleepers: a sample that has not been in the cache. */
  give(value: Sample<T>): void {
    this.#resolve?.({ value, done: false });
    this.#advance();
    if (this.#resolve === undefined) this.#source.sleepers.delete(this);
  }

  wake(): void {
    this.#source.sleepers.delete(this);
    for (; this.#resolve !== undefined; this.#advance()) {
      try {
        const value = this.#done ? null : this.#source.poll();
        if (value === undefined) return void this.#source.sleepers.add(this);
        this.#resolve(value === null ? DONE : { value, done: false });
      } catch (error) {
        this.#reject?.(error);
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
