// The benchmark's terms. A trial is one contestant doing one job; a case compares trials against targets.
import type { Stage } from './stage.js';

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
  p99?: number;
  p999?: number;
  /** What crossed the namespace's loopback interface, for each sample. */
  wireBytes?: number;
  elapsed?: number;
  /** These three are those of the trial's worst process. The last two are fractions. */
  memory?: number;
  coreShare?: number;
  memoryGrowth?: number;
}

export type Metric = keyof Figures;

export interface Trial {
  /** Cases that name the same id share its runs. */
  id: string;
  label: string;
  /** Whether `--only-weft` leaves it out. */
  peer: boolean;
  /** One run instead of `--runs`. */
  once?: boolean;
  /** Builds what the trial needs. Gives the reason if it cannot run here. */
  prepare?(settings: Settings): Promise<string | undefined>;
  run(stage: Stage): Promise<Figures>;
}

export interface Target {
  /** The figure of the case's first trial. Default: the case's metric. */
  metric?: Metric;
  /** It is divided by the best of these trials, or has it subtracted. */
  against?: { name: string; trials: Trial[]; subtract?: boolean };
  relation: '>=' | '<=' | '<';
  bound: number;
}

export interface Case {
  name: string;
  title: string;
  metric: Metric;
  /** The first is the one that is judged. */
  trials: Trial[];
  targets: Target[];
}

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

export const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

export const KiB = 1024;
export const MiB = 1024 * KiB;
