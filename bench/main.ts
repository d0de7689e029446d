// `npm run bench`. The table goes to standard output, and progress to standard error. The exit status is 1 if
// a trial failed; a missed target is a result, not a failure.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import type { Case, Trial } from './harness/cases.js';
import type { Figures, Outcome, Settings } from './harness/model.js';
import { isIsolated, runIsolated } from './harness/namespace.js';
import { Stage } from './harness/stage.js';
import { readProc } from './harness/usage.js';
import { parseCommandLine } from './options.js';
import { chart } from './report/chart.js';
import { resultOf } from './report/results.js';
import { table } from './report/table.js';
import { show } from './report/units.js';

/** `ddsperf` now and then stops reporting. A peer gets a second try, and Weft does not. */
function play(trial: Trial, settings: Settings, run: number): Promise<Figures> {
  return Stage.play(trial, settings, run).catch((error: Error) => {
    if (!trial.peer) throw error;
    console.error(`${trial.id} failed, and runs once more. ${error.message}`);
    return Stage.play(trial, settings, run);
  });
}

/** Each round runs every trial once, so that a slow minute of the machine falls on all contestants alike. */
async function runAll(chosen: Case[], settings: Settings): Promise<Map<string, Outcome>> {
  const outcomes = new Map<string, Outcome>();
  const plan = chosen.flatMap(({ trials, metric }) =>
    trials.flatMap((trial) => {
      if (outcomes.has(trial.id)) return [];
      const outcome: Outcome = { runs: [] };
      outcomes.set(trial.id, outcome);
      return { trial, metric, outcome };
    }),
  );
  const attempt = (outcome: Outcome, step: () => Promise<unknown>): Promise<unknown> =>
    step().catch((error: Error) => (outcome.failed = error.message));

  for (const { trial, outcome } of plan) {
    if (trial.peer && settings.onlyWeft) outcome.absent = 'left out by --only-weft';
    else await attempt(outcome, async () => (outcome.absent = await trial.prepare?.(settings)));
  }
  for (let run = 1; run <= settings.runs; run++) {
    for (const { trial, metric, outcome } of plan) {
      if (outcome.absent || outcome.failed || (trial.once && run < settings.runs)) continue;
      const start = performance.now();
      await attempt(outcome, async () => outcome.runs.push(await play(trial, settings, run)));
      const figure = outcome.failed ? 'FAILED' : show(metric, outcome.runs.at(-1)?.[metric]);
      const took = ((performance.now() - start) / 1000).toFixed(1);
      console.error(`${run}/${settings.runs}  ${trial.id.padEnd(28)}${figure.padStart(10)}  in ${took} s`);
    }
  }
  return outcomes;
}

async function benchmark(chosen: Case[], settings: Settings): Promise<number> {
  const { out, runs, seconds, profile } = settings;
  fs.mkdirSync(out, { recursive: true });
  const machine = {
    cpu: os.cpus()[0]?.model ?? os.arch(),
    cores: os.availableParallelism(),
    system: `${os.type()} ${os.release()}`,
    node: process.version,
    socketBufferLimit: Number(readProc('sys/net/core/rmem_max')) || undefined,
    loadAtStart: os.loadavg()[0],
  };
  const date = new Date().toISOString();
  const outcomes = await runAll(chosen, settings);
  const results = chosen.map((subject) => resultOf(subject, outcomes));

  const caption =
    `Median and range of ${runs} ${runs === 1 ? 'run' : 'runs'} of ${seconds} s${profile ? ', slowed by the profiler' : ''}. ` +
    `${machine.cores} cores of ${machine.cpu}, ${machine.system}, Node ${machine.node}.`;
  const text = `${caption}\nLoad average at the start: ${machine.loadAtStart.toFixed(2)}.\n\n${table(results)}\n`;
  const json = { date, machine, settings: { ...settings, out: undefined }, cases: results };
  const files = {
    'results.txt': text,
    'results.json': `${JSON.stringify(json, undefined, 2)}\n`,
    'chart.svg': chart(results, caption),
  };
  for (const [name, content] of Object.entries(files)) {
    if (content === undefined) fs.rmSync(path.join(out, name), { force: true });
    else fs.writeFileSync(path.join(out, name), content);
  }
  console.log(text);
  console.error(`The results are in ${out}.`);
  return [...outcomes.values()].some(({ failed }) => failed) ? 1 : 0;
}

const { chosen, options } = parseCommandLine();
const isolation = isIsolated() ? undefined : await runIsolated();
if (typeof isolation === 'number') process.exit(isolation);
process.exitCode = await benchmark(chosen, { ...options, whyNotIsolated: isolation });
