// The results as text: one table, with each case's targets under its lines.
import type { Metric } from '../harness/model.js';
import type { CaseResult, TargetResult, TrialResult } from './results.js';
import { show, threeDigits } from './units.js';

const HEAD = ['', 'median', 'spread', 'ratio', 'CPU/sample', 'peak memory', 'p50', 'p99', 'p99.9'];
const DETAILS: Metric[] = ['cpuPerSample', 'peakMemory', 'p50', 'p99', 'p999'];
const RELATIONS = { '>=': 'at least', '<=': 'at most', '<': 'under' };

/** Cells of the table, or a line of text. */
type Line = string[] | string;

function trialLine(trial: TrialResult, { metric, trials: [judged] }: CaseResult): Line {
  const { label, absent, failed, median, min, max } = trial;
  if (absent) return `  ${label}: absent, ${absent}`;
  if (failed) return `  ${label}: FAILED. ${failed.replaceAll('\n', '\n      ')}`;
  const ratio = (judged.median[metric] ?? NaN) / (median[metric] ?? NaN);
  return [
    `  ${label}`,
    show(metric, median[metric]),
    trial.runs.length > 1 ? `${show(metric, min)} to ${show(metric, max)}` : '-',
    trial === judged || !Number.isFinite(ratio) ? '' : `${threeDigits(ratio)}x`,
    ...DETAILS.map((detail) => show(detail, median[detail])),
  ];
}

function targetLine({ metric, relation, bound, against, value, verdict }: TargetResult): string {
  const amount = (number: number): string =>
    against && !against.subtract ? `${threeDigits(number)}x` : show(metric, number);
  const basis = against ? ` ${against.subtract ? 'above ' : ''}${against.name}` : '';
  const wanted = `${RELATIONS[relation]} ${amount(bound)}${basis}`;
  if (value === undefined) return `  no verdict: the target is ${wanted}`;
  const partly = against?.absent.length ? ', of those present' : '';
  return `  ${verdict === 'met' ? 'met' : 'MISSED'}: ${amount(value)}; the target is ${wanted}${partly}`;
}

export function table(results: CaseResult[]): string {
  const lines: Line[] = [HEAD];
  for (const result of results) {
    lines.push(`${result.name}: ${result.title}`);
    lines.push(
      ...result.trials.map((trial) => trialLine(trial, result)),
      ...result.targets.map(targetLine),
      '',
    );
  }
  const rows = lines.filter((line) => typeof line !== 'string');
  const widths = HEAD.map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const pad = (cell: string, column: number): string =>
    column === 0 ? cell.padEnd(widths[0]) : cell.padStart(widths[column]);

  const count = (wanted: TargetResult['verdict']): number =>
    results.flatMap(({ targets }) => targets).filter(({ verdict }) => verdict === wanted).length;
  lines.push(
    `Targets: ${count('met')} met, ${count('missed')} missed, ${count('unknown')} without a verdict.`,
  );
  return lines.map((line) => (typeof line === 'string' ? line : line.map(pad).join('  '))).join('\n');
}
