// From runs to results: medians, ratios and verdicts. The JSON file holds exactly this.
import type { Case, Target } from '../harness/cases.js';
import { median, type Figures, type Metric, type Outcome } from '../harness/model.js';

export interface TrialResult extends Outcome {
  id: string;
  label: string;
  peer: boolean;
  /** Of each figure, over the runs. */
  median: Figures;
  /** Of the case's metric. */
  min?: number;
  max?: number;
}

export interface TargetResult {
  metric: Metric;
  relation: Target['relation'];
  bound: number;
  /** What `value` is relative to, and the trial that was the best of those. */
  against?: { name: string; subtract: boolean; best?: string; absent: string[] };
  value?: number;
  verdict: 'met' | 'missed' | 'unknown';
}

export interface CaseResult {
  name: string;
  title: string;
  metric: Metric;
  trials: TrialResult[];
  targets: TargetResult[];
}

function valuesOf({ runs, failed }: Outcome, metric: Metric): number[] {
  return failed ? [] : runs.map((run) => run[metric] ?? NaN).filter(Number.isFinite);
}

function medians(outcome: Outcome): Figures {
  const metrics = Object.keys(outcome.runs[0] ?? {}) as Metric[];
  const known = metrics.filter((metric) => valuesOf(outcome, metric).length > 0);
  return Object.fromEntries(known.map((metric) => [metric, median(valuesOf(outcome, metric))]));
}

function judge(target: Target, usual: Metric, trials: TrialResult[]): TargetResult {
  const { metric = usual, relation, bound, against } = target;
  const result: TargetResult = { metric, relation, bound, verdict: 'unknown' };
  let value = trials[0].median[metric] ?? NaN;
  if (against) {
    const rivals = trials.filter(({ id }) => against.trials.some((trial) => trial.id === id));
    const figure = (trial: TrialResult | undefined): number => trial?.median[metric] ?? NaN;
    const ranked = rivals
      .filter((rival) => !Number.isNaN(figure(rival)))
      .sort((a, b) => figure(a) - figure(b));
    // A rival that failed might have been the best.
    const best = rivals.some(({ failed }) => failed) ? undefined : ranked.at(relation === '>=' ? -1 : 0);
    const absent = rivals.filter((rival) => rival.absent).map(({ label }) => label);
    result.against = { name: against.name, subtract: against.subtract ?? false, best: best?.label, absent };
    value = against.subtract ? value - figure(best) : value / figure(best);
  }
  if (Number.isNaN(value)) return result;
  const met = relation === '>=' ? value >= bound : relation === '<=' ? value <= bound : value < bound;
  return { ...result, value, verdict: met ? 'met' : 'missed' };
}

export function resultOf(subject: Case, outcomes: ReadonlyMap<string, Outcome>): CaseResult {
  const { name, title, metric } = subject;
  const trials = subject.trials.map(({ id, label, peer }): TrialResult => {
    const outcome = outcomes.get(id) as Outcome;
    const values = valuesOf(outcome, metric).sort((a, b) => a - b);
    return { id, label, peer, median: medians(outcome), min: values.at(0), max: values.at(-1), ...outcome };
  });
  return {
    name,
    title,
    metric,
    trials,
    targets: subject.targets.map((target) => judge(target, metric, trials)),
  };
}
