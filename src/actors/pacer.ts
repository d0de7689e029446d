/** Drives a state machine that has no clock: runs it soon after input, and again at the deadline it returns. */
export class Pacer {
  /** Counts the steps. */
  runs = 0;
  readonly #step: (now: number) => number;
  readonly #resolution: number;
  #queued = false;
  #timer: NodeJS.Timeout | undefined;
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
    if (!this.#closed) this.by(this.#step(performance.now()));
  }

  /** Runs no later than `deadline`. A timer that turns out to be early is cheaper than moving it. */
  by(deadline: number): void {
    if (deadline >= this.#timerAt || this.#closed) return;
    const now = performance.now();
    if (deadline <= now) return this.soon();
    const at = Math.ceil(deadline / this.#resolution) * this.#resolution;
    if (at >= this.#timerAt) return;
    clearTimeout(this.#timer);
    this.#timerAt = at;
    this.#timer = setTimeout(this.#fire, Math.min(Math.ceil(at - now), 2 ** 30)).unref();
  }

  readonly #fire = (): void => {
    this.#timerAt = Infinity;
    this.now();
  };

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }
}
