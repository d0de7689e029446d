import { setTimeout as sleep } from 'node:timers/promises';

/** Yields 0, 1, 2 and so on, `period` ms apart, until `count` (0 for never) or the signal. */
export async function* periods(period: number, count: number, signal: AbortSignal): AsyncGenerator<number> {
  for (let index = 0; !signal.aborted && (count === 0 || index < count); index++) {
    yield index;
    await sleep(period, undefined, { signal }).catch(() => {});
  }
}
