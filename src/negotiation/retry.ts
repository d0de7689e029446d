import { after } from '../core/clock.js';
import { backoff, minRepeatPeriod, SLOWDOWN } from './discovery-backoff.js';

/** Repeats an action, less and less often, until it is stopped. */
export class Retry {
  #cancel: (() => void) | undefined;

  start(action: () => void, delay = 50): void {
    this.stop();
    backoff.size++;
    const period = Math.max(delay, minRepeatPeriod());
    let postponed = 0;
    const again = (): void => {
      if (backoff.busySockets > 0 && ++postponed < SLOWDOWN) this.#cancel = after(period, again);
      else this.start(action, Math.min(2 * delay, 1000));
    };
    this.#cancel = after(period, again);
    action();
  }

  stop(): void {
    if (this.#cancel) backoff.size--;
    this.#cancel?.();
    this.#cancel = undefined;
  }
}
