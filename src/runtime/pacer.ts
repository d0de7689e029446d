import { after, monotonic } from '../core/clock.js';

/** Drives a state machine that has no clock: runs it soon after input, and again at the deadline it returns. */
export class Pacer {
  /** Counts the steps. */
  runs = 0;
  readonly #step: (now: number) => number;
  readonly #resolution: number;
  #queued = false;
  #cancel: (() => void) | undefined;
  #timerAt = Infinity;
  #closed = false;

  constructor(step: (now: number) => number, resolution: number) {
    this.#step = step;
    this.#resolution = resolution;
  }

  /** Runs after the input that is waiting now has been handled, so that one step answers all of it. */
  soon(): void {
    if (!this.#queued) setImmediate(this.#runQueued);
    this.#queued = true;
  }

  readonly #runQueued = (): void => {
    this.#queued = false;
    this.now();
  };

  now(): void {
    this.runs++;
    if (!this.#closed) this.by(this.#step(monotonic()));
  }

  /** Runs no later than `deadline`. A timer that turns out to be early is cheaper than moving it. */
  by(deadline: number): void {
    if (deadline >= this.#timerAt || this.#closed) return;
    const now = monotonic();
    if (deadline <= now) return this.soon();
    const at = Math.ceil(deadline / this.#resolution) * this.#resolution;
    if (at >= this.#timerAt) return;
    this.#cancel?.();
    this.#timerAt = at;
    this.#cancel = after(at - now, this.#fire);
  }

  readonly #fire = (): void => {
    this.#timerAt = Infinity;
    this.now();
  };

  close(): void {
    this.#closed = true;
    this.#cancel?.();
  }
}
