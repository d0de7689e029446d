// What the three processes agree on.
import { t } from 'weft-dds';

export const Reading = t.struct('demo::Reading', {
  sensor: t.key(t.uint32),
  seq: t.uint32,
  value: t.float64,
  /** Nanoseconds on the monotonic clock, which the processes of a host share. */
  sent: t.uint64,
  last: t.bool,
});

/** What a subscriber tells the demo: now and then, and once more at the end. */
export interface Report {
  received: number;
  lost: number;
  /** Since the last report. Latencies are microseconds, from `write()` to the subscriber's loop. */
  rate: number;
  p50: number;
  p99: number;
  transport: string;
  final: boolean;
}
