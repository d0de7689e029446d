// The time and the timers of one thread. A test can put a clock of its own in their place.
import { performance } from 'node:perf_hooks';

export interface Clock {
  wall(): number;
  monotonic(): number;
  /** Returns how to cancel the call. */
  after(delay: number, callback: () => void): () => void;
}

let injected: Clock | undefined;

/** Only while the thread has no participant. Workers keep the real clock, so use `workers: false` to cover all. */
export function useClock(clock: Clock | undefined): void {
  injected = clock;
}

/** How often the wall clock is compared with the monotonic one, and the drift that counts as a step. */
const SYNC_PERIOD = 100;
const TOLERANCE = 2;

const { hrtime } = process;

/** Each write reads it, and `performance.now()` spends a fifth of its time on checks. */
function uptime(): number {
  const time = hrtime();
  return time[0] * 1e3 + time[1] * 1e-6;
}

const clock = { offset: performance.timeOrigin + performance.now() - uptime(), syncAt: 0.5 };

/** Wall-clock milliseconds with a fraction, for timestamps only. Leases and deadlines use `monotonic`. */
export function wallClock(): number {
  if (injected !== undefined) return injected.wall();
  const now = uptime();
  if (now >= clock.syncAt) followWallClock(now);
  return now + clock.offset;
}

function followWallClock(now: number): void {
  clock.syncAt = now + SYNC_PERIOD;
  const wall = Date.now();
  // Read again, so that being descheduled between the two clocks does not pass for a step.
  const after = uptime();
  if (after - now < 1 && Math.abs(wall + 0.5 - after - clock.offset) > TOLERANCE)
    clock.offset = wall + 0.5 - after;
}

export function monotonic(): number {
  return injected === undefined ? performance.now() : injected.monotonic();
}

/** A timer that keeps no process alive. It may go off early if `delay` is many days. Returns how to cancel it. */
export function after(delay: number, callback: () => void): () => void {
  if (injected !== undefined) return injected.after(delay, callback);
  const timer = setTimeout(callback, Math.min(Math.max(0, Math.ceil(delay)), 2 ** 30)).unref();
  return () => clearTimeout(timer);
}
