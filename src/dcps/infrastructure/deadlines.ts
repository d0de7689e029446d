import { Alarm } from './alarm.js';
import { monotonic } from '../../core/clock.js';

/** Watches that each instance is renewed within a period (DDS 1.4, 2.2.3.7), in O(1) for each renewal. */
export class Deadlines<I> {
  period = Infinity;
  /** When each instance was last renewed, oldest first. */
  readonly #renewed = new Map<I, number>();
  readonly #alarm = new Alarm(() => this.#check());
  readonly #missed: (instance: I, count: number) => void;
  readonly #catchUp: () => void;

  /** `catchUp` runs before each check, so that a busy event loop does not pass for a missed deadline. */
  constructor(missed: (instance: I, count: number) => void, catchUp: () => void = () => {}) {
    this.#missed = missed;
    this.#catchUp = catchUp;
  }

  /** `live` gives the instances to watch from now on, if none were watched. */
  setPeriod(period: number, live: () => Iterable<I>): void {
    const was = this.period;
    this.period = period;
    if (period === Infinity) this.clear();
    else if (was === Infinity) for (const instance of live()) this.renew(instance);
    else if (period !== was) this.#alarm.set(0);
  }

  renew(instance: I): void {
    if (this.period === Infinity) return;
    const now = monotonic();
    this.#renewed.delete(instance);
    this.#renewed.set(instance, now);
    this.#alarm.set(now + this.period);
  }

  forget(instance: I): void {
    if (this.period !== Infinity) this.#renewed.delete(instance);
  }

  #check(): void {
    this.#catchUp();
    const now = monotonic();
    const period = Math.max(this.period, 1);
    for (const [instance, at] of this.#renewed) {
      if (at + period > now) return this.#alarm.set(at + period);
      this.#renewed.delete(instance);
      this.#renewed.set(instance, now);
      this.#missed(instance, Math.floor((now - at) / period));
    }
  }

  clear(): void {
    this.#renewed.clear();
    this.#alarm.clear();
  }
}
