// What the four `weft perf` commands share. The type, topic and partitions are those of Cyclone DDS's ddsperf.
import { presets, t, type Infer, type ReaderQos, type WaitOptions, type WriterQos } from '../index.js';
import type { NetworkFlags } from './options.js';
import { note, print } from './output.js';
import { pause, stopping, until } from './stop.js';

export interface PerfFlags extends NetworkFlags {
  duration?: number;
  size: number;
  rate?: number;
  bestEffort?: boolean;
  udp?: boolean;
}

export const KeyedSeq = t.struct(
  'KeyedSeq',
  { seq: t.uint32, keyval: t.key(t.uint32), baggage: t.bytes() },
  { extensibility: 'final' },
);
export type KeyedSeq = Infer<typeof KeyedSeq>;

/** As in ddsperf, a sample's size includes its two numbers and the length of its baggage. */
export const HEADER_SIZE = 12;

/** ddsperf 0.10 is in the default partition, and other releases in "DDSPerf". */
export function perfQos({ bestEffort, partition = ['', 'DDSPerf'] }: PerfFlags): WriterQos & ReaderQos {
  return { ...presets.lossless, ...(bestEffort && { reliability: 'bestEffort' }), partition };
}

export const reliabilityLetter = ({ bestEffort }: PerfFlags): string => (bestEffort ? 'U' : 'R');

export const grouped = (value: number, width = 0): string =>
  Math.round(value).toLocaleString('en-US').padStart(width);

/** `false` after Ctrl-C. With `--duration` the wait is bounded too. */
export async function waitForPeer(
  wait: (options: WaitOptions) => Promise<unknown>,
  peer: string,
  { duration }: PerfFlags,
): Promise<boolean> {
  const timer = setTimeout(note, 1000, `Waiting for ${peer}.`);
  const timeout = duration === undefined ? undefined : Math.max(duration * 1000, 10_000);
  await until(stopping, wait({ timeout })).finally(() => clearTimeout(timer));
  return !stopping.aborted;
}

/** Prints a line each second until the result is called. `line` gets the seconds since the last one. */
export function eachSecond(line: (seconds: number) => string | undefined): () => void {
  const start = performance.now();
  let last = start;
  const timer = setInterval(() => {
    const now = performance.now();
    const text = line((now - last) / 1000);
    last = now;
    if (text !== undefined) void print([`${((now - start) / 1000).toFixed(0).padStart(4)} s  ${text}`]);
  }, 1000);
  return () => clearInterval(timer);
}

/** Resolves when sample number `count` is due at `rate`. It gives nothing to wait for if that is now. */
export function pace(
  start: number,
  count: number,
  rate: number | undefined,
  signal: AbortSignal,
): Promise<void> | undefined {
  const early = rate === undefined ? 0 : start + (count * 1000) / rate - performance.now();
  return early > 0 ? pause(early, signal) : undefined;
}
