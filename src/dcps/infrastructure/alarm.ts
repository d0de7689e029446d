// The timers of the application's thread. They also go off on a thread that never returns to its event loop.
import { after, monotonic } from '../../core/clock.js';

const armed = new Set<Alarm>();
/** No alarm is due before this, but for one that came due within a millisecond of the last look. */
let nextLook = Infinity;

/** Calls back at the earliest of the monotonic times that it is set to. It keeps no process alive. */
export class Alarm {
  readonly #callback: () => void;
  #cancel: (() => void) | undefined;
  #at = Infinity;

  constructor(callback: () => void) {
    this.#callback = callback;
  }

  /** Until when a thread may block before it must call `ringDue`. */
  static get quietUntil(): number {
    return armed.size === 0 ? Infinity : nextLook;
  }

  /** Does the work of the timers, for a thread that may not let them run. */
  static fireDue(): void {
    if (armed.size === 0) return;
    const now = monotonic();
    if (now < nextLook) return;
    const alarms = [...armed];
    nextLook = alarms.reduce((least, alarm) => Math.min(least, Math.max(alarm.#at, now + 1)), Infinity);
    for (const alarm of alarms) if (alarm.#at <= now) alarm.#fire();
  }

  set(at: number): void {
    if (at >= this.#at) return;
    this.#cancel?.();
    this.#at = at;
    armed.add(this);
    nextLook = Math.min(nextLook, at);
    this.#cancel = after(at - monotonic(), () => this.#fire());
  }

  #fire(): void {
    this.clear();
    this.#callback();
  }

  clear(): void {
    if (this.#at === Infinity) return;
    this.#cancel?.();
    this.#at = Infinity;
    armed.delete(this);
  }
}
