// What the benchmark's Node processes have in common: their part, the lines that they print, and how they count.
import fs from 'node:fs';
import path from 'node:path';
import { createHistogram, type Histogram } from 'node:perf_hooks';
import { setTimeout as delay } from 'node:timers/promises';
import { getHeapSpaceStatistics } from 'node:v8';
import type { Figures } from '../harness/model.js';

export interface Part {
  role: string;
  /** Bytes of a sample, as ddsperf counts them: 12 and the baggage. */
  size: number;
  seconds: number;
  warmup: number;
  scratch: string;
  /** The start of the names of CPU profiles to write. */
  profile?: string;
  udp?: boolean;
  /** Whether the UDP data path runs on the player's own thread. */
  onCaller?: boolean;
  readers?: number;
  topics?: number;
  /** Samples a second, for a paced writer. */
  rate?: number;
  /** Milliseconds between the lines that the player adds to `memoryFile`. */
  memoryPeriod?: number;
  /** For a codec. */
  library?: 'weft' | 'foxglove';
  type?: 'imu' | 'strings';
}

/** The fields of ddsperf's type. */
export interface KeyedSeq {
  seq: number;
  keyval: number;
  baggage: Uint8Array;
}

export const FIXED_BYTES = 12;

export const baggageOf = (size: number): Uint8Array => new Uint8Array(size - FIXED_BYTES).fill(0xee);

/** At once, because a player that spins gives the event loop no turn. */
export function say(word: 'ready' | 'begin' | 'end', figures?: Figures): void {
  fs.writeSync(1, figures ? `${word} ${JSON.stringify(figures)}\n` : `${word}\n`);
}

/** Plays the role that the command line names, and then stays until it is told to end or its parent has gone. */
export async function play(roles: Record<string, (part: Part) => Promise<void>>): Promise<void> {
  const part = JSON.parse(process.argv[2]) as Part;
  process.stdin.on('end', () => process.exit(1)).resume();
  process.on('SIGTERM', () => void Promise.resolve(stopProfiles?.()).then(() => process.exit(0)));
  if (part.memoryPeriod) setInterval(noteMemory, part.memoryPeriod, part).unref();
  await roles[part.role](part);
}

/** Each line has the resident bytes of the process, and the same without its main thread's young generation. */
export const memoryFile = (scratch: string, pid: number): string => path.join(scratch, `memory-${pid}`);

function noteMemory({ scratch }: Part): void {
  const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
  const all = process.memoryUsage.rss();
  fs.appendFileSync(memoryFile(scratch, process.pid), `${all} ${all - (young?.physical_space_size ?? 0)}\n`);
}

let stopProfiles: (() => Promise<void>) | undefined;

/** With `--profile`, profiles all threads from now on. */
export async function profileFromHere({ profile }: Part): Promise<void> {
  if (profile) stopProfiles = await (await import('./profiler.js')).startProfiles(profile);
}

export function checkSample({ seq, baggage }: KeyedSeq, expected: number, size: number): void {
  if (seq === expected >>> 0 && baggage.length === size - FIXED_BYTES) return;
  throw new Error(
    `Expected sample ${expected} of ${size} bytes, but got ${seq} of ${baggage.length + FIXED_BYTES}.`,
  );
}

/** Checks and counts a stream. The warm-up starts with its first sample, and timers mark the window. */
export class Tally {
  count = 0;
  readonly #part: Part;
  readonly #alongside: (() => () => Figures) | undefined;

  /** `alongside` is called when the window begins, and what it returns when it ends. */
  constructor(part: Part, alongside?: () => () => Figures) {
    this.#part = part;
    this.#alongside = alongside;
  }

  add(sample: KeyedSeq, expected = this.count): void {
    checkSample(sample, expected, this.#part.size);
    if (this.count++ === 0) void this.#time();
  }

  async #time(): Promise<void> {
    await delay(this.#part.warmup * 1000);
    say('begin');
    const more = this.#alongside?.();
    const [start, before] = [performance.now(), this.count];
    // A stall lengthens the window, and so lowers the rate, rather than leaving none.
    do await delay(this.#part.seconds * 1000);
    while (this.count === before);
    const rate = ((this.count - before) * 1000) / (performance.now() - start);
    say('end', { rate, ...more?.() });
  }
}

/** In seconds, of a histogram of nanoseconds. */
export function percentiles(histogram: Histogram): Figures {
  const [p50, p99, p999] = [50, 99, 99.9].map((share) => histogram.percentile(share) / 1e9);
  return { p50, p99, p999 };
}

/** Times round trips that follow each other at once: `do { one round trip } while (laps.next())`. */
export class Laps {
  readonly #part: Part;
  readonly #histogram = createHistogram();
  #measuring = false;
  #start = performance.now();
  #lap = this.#start;

  constructor(part: Part) {
    this.#part = part;
  }

  next(): boolean {
    const now = performance.now();
    this.#histogram.record(Math.max(1, Math.round((now - this.#lap) * 1e6)));
    const seconds = (now - this.#start) / 1000;
    if (this.#measuring && seconds >= this.#part.seconds) {
      say('end', { rate: this.#histogram.count / seconds, ...percentiles(this.#histogram) });
      return false;
    }
    if (!this.#measuring && seconds >= this.#part.warmup) {
      this.#measuring = true;
      this.#histogram.reset();
      say('begin');
      this.#start = performance.now();
    }
    this.#lap = performance.now();
    return true;
  }
}
