import { after, monotonic } from '../core/clock.js';
import { backoff, minRepeatPeriod, SLOWDOWN } from './discovery-backoff.js';

const FIRST_DELAY = 50;
const LAST_DELAY = 1000;
/** Those that are due within this time of each other go together. */
const SLACK = 5;

/** Nearly all are answered before they are due, so the thread's retries share one timer. */
const waiting = new Set<Retry>();
let timer: { at: number; cancel(): void } | undefined;

/** Repeats an action, less and less often, until it is stopped. */
export class Retry {
  #action: (() => void) | undefined;
  #delay = 0;
  #period = 0;
  #dueAt = 0;
  #postponed = 0;

  start(action: () => void, delay = FIRST_DELAY): void {
    this.later(action, delay);
    action();
  }

  /** Like `start`, without the first time. */
  later(action: () => void, delay = FIRST_DELAY): void {
    if (!this.#action) backoff.size++;
    waiting.add(this);
    this.#action = action;
    this.#delay = delay;
    this.#period = Math.max(delay, minRepeatPeriod());
    this.#postponed = 0;
    this.#dueAt = monotonic() + this.#period;
    Retry.#wakeBy(this.#dueAt);
  }

  stop(): void {
    if (!this.#action) return;
    backoff.size--;
    waiting.delete(this);
    this.#action = undefined;
    if (waiting.size > 0) return;
    timer?.cancel();
    timer = undefined;
  }

  static #wakeBy(at: number): void {
    if (at >= (timer?.at ?? Infinity)) return;
    timer?.cancel();
    timer = { at, cancel: after(at - monotonic(), Retry.#runDue) };
  }

  static #runDue(): void {
    const now = monotonic();
    timer = undefined;
    for (const retry of [...waiting]) {
      if (!retry.#action) continue;
      if (retry.#dueAt > now + SLACK) Retry.#wakeBy(retry.#dueAt);
      else if (backoff.busySockets > 0 && ++retry.#postponed < SLOWDOWN)
        Retry.#wakeBy((retry.#dueAt = now + retry.#period));
      else retry.start(retry.#action, Math.min(2 * retry.#delay, LAST_DELAY));
    }
  }
}
