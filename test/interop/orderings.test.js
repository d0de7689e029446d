// The ring's protocols under a weak memory model, checked in every interleaving by spin. Running the code would not
// do: x64 keeps nearly all accesses in order, and so does an emulator of arm64 on it.
import { execFile, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import ava from 'ava';

const test = process.env.CI || spawnSync('spin', ['-V']).status === 0 ? ava.serial : ava.serial.skip;
const model = fs.readFileSync(new URL('orderings/ring.pml', import.meta.url), 'utf8');
const numberOf = (name) => new RegExp(`^#define ${name} (\\d+)$`, 'm').exec(model)[1];
const run = promisify(execFile);
let cwd;

ava.before(async () => {
  if (test === ava.serial.skip) return;
  cwd = fs.mkdtempSync(path.join(os.tmpdir(), 'weft-orderings-'));
  fs.cpSync(new URL('orderings', import.meta.url), cwd, { recursive: true });
  await run('spin', ['-a', 'ring.pml'], { cwd });
  await run('cc', ['-O1', '-w', '-DSAFETY', '-DCOLLAPSE', '-DMEMLIM=1500', '-o', 'pan', 'pan.c'], { cwd });
});

ava.after.always(() => cwd && fs.rmSync(cwd, { recursive: true }));

async function verify(scenario, step) {
  const env = { SCENARIO: numberOf(scenario), WITHOUT: step ? numberOf(step) : '0' };
  return (await run('./pan', ['-n', '-m100000', '-w22'], { cwd, env })).stdout;
}

for (const [scenario, title] of Object.entries({
  OVERWRITING: 'a consumer accepts no record that an overwriting producer has touched, and misses no wake-up',
  WAITING: 'a consumer gets each record of a waiting producer, and neither sleeps for ever',
  CHUNKS: 'a pinned chunk is not written',
  SLOTS: 'a slot that changes hands is not taken for damage',
})) {
  test(title, async (t) => {
    const report = await verify(scenario);
    t.regex(report, /errors: 0\b/);
    t.notRegex(report, /Search not completed|too small|MEMLIM|out of memory/);
    t.log(/\S+ states, stored/.exec(report)[0]);
  });
}

const TORN = /assertion violated.*written/;
const ASLEEP = /invalid end state \(at/;

for (const [scenario, step, failure] of [
  ['OVERWRITING', 'EVICTION_FENCE', TORN],
  ['WAITING', 'START_OVER_FENCE', TORN],
  ['OVERWRITING', 'COPY_FENCE', TORN],
  ['OVERWRITING', 'LONE_COPY_FENCE', TORN],
  ['WAITING', 'ATOMIC_HEAD', /assertion violated/],
  ['WAITING', 'ALL_HAVE_READ', /assertion violated.*record==next/],
  ['WAITING', 'ATOMIC_ARMING', ASLEEP],
  ['WAITING', 'ATOMIC_WAITING', ASLEEP],
  ['CHUNKS', 'ATOMIC_PIN', /assertion violated/],
  ['SLOTS', 'SURVEY_FENCE', /assertion violated/],
]) {
  test(`the model fails without ${step}`, async (t) => t.regex(await verify(scenario, step), failure));
}
