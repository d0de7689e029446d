// Measures filters, joins, instances and the sample processor, and prints a Markdown table. Each row compares two
// sides that take turns in the same process, so its ratio means something on any machine. It fails if one misses.
//
//   npm run bench:features -- [--runs 7] [--scale 1] [--domain 99] [--only join]
import os from 'node:os';
import { parseArgs } from 'node:util';
import { rejectedCost, udpBytes } from './filters.js';
import { instanceCost, joinCost } from './instances.js';
import { processorSpeedup } from './processing.js';
import type { Case, Settings } from './rig.js';

const CASES = [udpBytes, rejectedCost, joinCost, processorSpeedup, instanceCost];

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

const format = (value: number): string => value.toLocaleString('en', { maximumSignificantDigits: 3 });

async function measure(
  { name, unit, labels, target, open }: Case,
  settings: Settings,
  runs: number,
): Promise<boolean> {
  const sides = [await open(settings, 0), await open(settings, 1)];
  const figures: number[][] = [[], []];
  for (const side of sides) await side.run();
  for (let run = 0; run < runs; run++)
    for (const side of run % 2 === 0 ? [0, 1] : [1, 0]) figures[side].push(await sides[side].run());
  for (const side of sides) await side.close();

  const ratios = figures[0].map((figure, run) => figure / figures[1][run]);
  const met = target.met(median(ratios));
  const cells = [
    `${name}, ${unit}`,
    ...labels.map((label, side) => `${label}: ${format(median(figures[side]))}`),
    `${format(median(ratios))} (${format(Math.min(...ratios))} to ${format(Math.max(...ratios))})`,
    `${target.text}: ${met ? 'met' : 'MISSED'}`,
  ];
  console.log(`| ${cells.join(' | ')} |`);
  return met;
}

const { values } = parseArgs({
  options: {
    runs: { type: 'string', default: '7' },
    scale: { type: 'string', default: '1' },
    domain: { type: 'string', default: '99' },
    only: { type: 'string', default: '' },
  },
});
const runs = Number(values.runs);
const settings = { domainId: Number(values.domain), scale: Number(values.scale) };
const chosen = CASES.filter(({ name }) => name.toLowerCase().includes(values.only.toLowerCase()));
if (!Number.isInteger(runs) || runs < 1 || !(settings.scale > 0) || chosen.length === 0) {
  console.error(
    "--runs takes a whole number from 1, --scale a number above 0, and --only a part of a case's name.",
  );
  process.exit(2);
}

console.log(
  `Node ${process.version}, ${os.availableParallelism()} × ${os.cpus()[0]?.model}. Medians of ${runs} runs.\n`,
);
console.log('| Case | A | B | A / B (range) | Target |\n| --- | --- | --- | --- | --- |');
for (const each of chosen) if (!(await measure(each, settings, runs))) process.exitCode = 1;
