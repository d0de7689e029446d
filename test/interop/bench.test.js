// Keeps the benchmark working. The runs are far too short for their figures to mean anything.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import test from 'ava';
import { checkRoute } from '../../dist/bench/harness/measure.js';
import { resultOf } from '../../dist/bench/report/results.js';

const MAIN = fileURLToPath(new URL('../../dist/bench/main.js', import.meta.url));
/** The warm-up outlasts the first announcements, which would pass for samples on UDP in so short a run. */
const BRIEFLY = ['--runs', '1', '--seconds', '0.4', '--warmup', '1'];

async function bench(t, args, env = process.env) {
  t.timeout(600_000);
  const out = fs.mkdtempSync(path.join(os.tmpdir(), 'weft-bench-'));
  t.teardown(() => fs.rmSync(out, { recursive: true }));
  const run = promisify(execFile)(process.execPath, [MAIN, ...BRIEFLY, '--out', out, ...args], { env });
  const { stdout } = await run;
  const { cases } = JSON.parse(fs.readFileSync(path.join(out, 'results.json'), 'utf8'));
  return { out, stdout, cases };
}

test.serial('every kind of trial gives a figure, and every target a verdict', async (t) => {
  const names = ['shm-32b', 'loans', 'rtt', 'codec-*-decode', 'codec-imu', 'service', 'start', 'footprint'];
  const { out, stdout, cases } = await bench(t, [
    ...names,
    'participant',
    'link-frames-2m',
    'calls-64',
    'jobs',
  ]);
  for (const { name, metric, trials, targets } of cases) {
    for (const { id, absent, median } of trials) {
      if (absent && !process.env.CI) t.log(`${id} is absent: ${absent}`);
      else t.true(median[metric] >= 0, `${id}: ${absent}`);
    }
    if (trials.every(({ absent }) => !absent))
      for (const { verdict } of targets) t.not(verdict, 'unknown', name);
  }
  t.regex(stdout, /^Targets: \d+ met, \d+ missed/m);
  t.regex(fs.readFileSync(path.join(out, 'chart.svg'), 'utf8'), /^<svg(?!.*NaN).*<\/svg>\n$/s);
});

test.serial('without a namespace native peers are absent, and Weft is profiled in all threads', async (t) => {
  // An unshare that refuses, as it does in a container without the privilege.
  const tools = fs.mkdtempSync(path.join(os.tmpdir(), 'weft-tools-'));
  t.teardown(() => fs.rmSync(tools, { recursive: true }));
  fs.writeFileSync(path.join(tools, 'unshare'), '#!/bin/sh\necho not permitted >&2; exit 1', { mode: 0o755 });
  const { out, cases } = await bench(t, ['udp-32b', '--profile'], { PATH: tools });
  const [weft, ddsperf] = cases[0].trials;
  t.true(weft.median.rate > 0);
  t.is(ddsperf.absent, 'no network namespace (not permitted)');
  t.is(cases[0].targets[0].verdict, 'unknown');
  const profiles = fs.readdirSync(path.join(out, 'profiles'));
  for (const thread of ['main', 'control', 'udp'])
    t.is(profiles.filter((name) => name.split('.')[3].includes(thread)).length, 2, `${profiles}`);
});

test('a contestant on another transport than the one it is listed under is refused', (t) => {
  t.throws(() => checkRoute({ udp: false, size: 32 }, 70, 400_000), { message: /apart from UDP/ });
  t.throws(() => checkRoute({ udp: true, size: 32 }, 0.01, 400_000), { message: /under UDP/ });
  t.notThrows(() => checkRoute({ udp: false, size: 32 }, 0.01, 400_000));
});

test('a target is judged by medians against the best rival, and not at all if a rival failed', (t) => {
  const trials = ['weft', 'slow', 'fast'].map((id) => ({ id, label: id }));
  const target = { relation: '>=', bound: 5, against: { name: 'rivals', trials: trials.slice(1) } };
  const runs = (...rates) => ({ runs: rates.map((rate) => ({ rate })) });
  const judge = (fast) =>
    resultOf(
      { metric: 'rate', trials, targets: [target] },
      new Map(Object.entries({ weft: runs(900, 40, 10), slow: runs(4), fast })),
    ).targets[0];
  t.like(judge(runs(10)), { value: 4, verdict: 'missed', against: { best: 'fast' } });
  t.like(judge({ runs: [], absent: 'no' }), { value: 10, verdict: 'met', against: { absent: ['fast'] } });
  t.like(judge({ ...runs(1), failed: 'lost samples' }), { verdict: 'unknown' });
});
