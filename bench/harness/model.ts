// The benchmark's terms. A trial is one contestant doing one job; a case compares trials against targets.

export interface Settings {
  runs: number;
  /** How long each run measures, and how long it works before that. */
  seconds: number;
  warmup: number;
  soak: number;
  onlyWeft: boolean;
  profile: boolean;
  out: string;
  /** Why there is no network namespace, if that is so. */
  whyNotIsolated: string | undefined;
}

/** What one run gives. Times are seconds, and memory is bytes. */
export interface Figures {
  /** Samples, or round trips, a second, summed over the receivers. */
  rate?: number;
  /** Of all processes and threads of the trial. */
  cpuPerSample?: number;
  peakMemory?: number;
  p50?: number;
  /** Of a paced run's first seconds. */
  firstP50?: number;
  p99?: number;
  p999?: number;
  /** What crossed the namespace's loopback interface, for each sample. */
  wireBytes?: number;
  elapsed?: number;
  /** These three are those of the trial's worst process. The last two are fractions. */
  memory?: number;
  coreShare?: number;
  memoryGrowth?: number;
  /** The same, without the young generation of each main thread, which V8 sizes as it sees fit. */
  oldMemoryGrowth?: number;
}

export type Metric = keyof Figures;

export interface Outcome {
  runs: Figures[];
  absent?: string;
  /** A trial that failed once has no figures, and does not run again. */
  failed?: string;
}

export function median(values: readonly number[]): number {
  const sorted = [...values].sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** How long each measured phase of a paced run lasts. A slow one is stretched until its median means something. */
export const pacedSeconds = ({ seconds }: Pick<Settings, 'seconds'>, rate: number): number =>
  seconds * Math.max(2, 30 / rate);

export const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

export const KiB = 1024;
export const MiB = 1024 * KiB;
