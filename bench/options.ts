// The benchmark's command line.
import path from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { callCases } from './call-cases.js';
import { cases as flatOut } from './cases.js';
import { footprintCases } from './footprint-cases.js';
import type { Case } from './harness/cases.js';
import type { Settings } from './harness/model.js';
import { linkCases } from './link/cases.js';
import { pacedCases } from './paced-cases.js';
import { secureCases } from './secure-cases.js';

const cases = [...pacedCases, ...flatOut, ...callCases, ...linkCases, ...secureCases, ...footprintCases];
const DEFAULT_SOAK = 600;
const MAX_NUMBER = 86_400;

function positive(text: string): number {
  const value = Number(text);
  if (value > 0 && value <= MAX_NUMBER) return value;
  throw new InvalidArgumentError(`Give a number above 0, up to ${MAX_NUMBER}.`);
}

function whole(text: string): number {
  if (Number.isInteger(positive(text))) return Number(text);
  throw new InvalidArgumentError('Give a whole number.');
}

/** A pattern fits any part of a name, and `*` in it stands for anything. */
function fits(pattern: string, name: string): boolean {
  return /^[\w*-]+$/.test(pattern) && new RegExp(pattern.replaceAll('*', '.*'), 'i').test(name);
}

export function parseCommandLine(): { chosen: Case[]; options: Omit<Settings, 'whyNotIsolated'> } {
  const command = new Command('npm run bench --')
    .argument('[cases...]', 'names, or parts of names with * for anything; all but the soak by default')
    .option('--runs <count>', 'runs of each trial', whole, 5)
    .option('--seconds <seconds>', 'measured time of a run', positive, 1)
    .option('--warmup <seconds>', 'work before that', positive, 1)
    .option('--only-weft', 'leave out the peers', false)
    .option('--profile', "write CPU profiles of all threads of Weft's processes", false)
    .option('--soak <seconds>', `add the soak (${DEFAULT_SOAK} s when it is only named)`, positive)
    .option('--out <dir>', 'where the table, JSON, chart and profiles go', 'bench-results')
    .addHelpText(
      'after',
      `\nCases:\n${cases.map(({ name, title }) => `  ${name.padEnd(22)}${title}`).join('\n')}`,
    )
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
    .parse();
  const options = command.opts<Omit<Settings, 'whyNotIsolated' | 'soak'> & { soak?: number }>();
  const patterns = command.args;
  const unknown = patterns.find((pattern) => !cases.some(({ name }) => fits(pattern, name)));
  if (unknown !== undefined)
    command.error(`No case fits "${unknown}". The cases are ${cases.map(({ name }) => name).join(', ')}.`);

  const chosen = cases.filter(({ name }) =>
    name.startsWith('soak')
      ? options.soak !== undefined || patterns.includes('soak')
      : patterns.length === 0 || patterns.some((pattern) => fits(pattern, name)),
  );
  return {
    chosen,
    options: { ...options, soak: options.soak ?? DEFAULT_SOAK, out: path.resolve(options.out) },
  };
}
