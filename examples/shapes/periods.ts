import { setTimeout as sleep } from 'node:timers/promises';

/** Yields 0, 1, 2 and so on, until `count` (0 for never) or the signal. A late turn does not delay the next. */
export async function* periods(period: number, count: number, signal: AbortSignal): AsyncGenerator<number> {
  let due = performance.now();
  for (let index = 0; !signal.aborted && (count === 0 || index < count); index++) {
    yield index;
    due = Math.max(due + period, performance.now());
    await sleep(due - performance.now(), undefined, { signal }).catch(() => {});
  }
}
