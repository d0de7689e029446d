// What the benchmark runs, and how each is judged.
import type { Figures, Metric, Settings } from './model.js';
import type { Stage } from './stage.js';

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
