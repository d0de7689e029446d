import ava from 'ava';
import { execFileSync, spawnSync } from 'node:child_process';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { tempFolder } from '../services/durability/support.js';
import { createLab, needingNamespaces } from '../support/namespaces.js';

const hasCyclone = !spawnSync('idlc', ['-v']).error;
if (!hasCyclone && process.env.CI) throw new Error('Install cyclonedds-dev and cyclonedds-tools.');
const test = hasCyclone ? needingNamespaces(ava) : ava.skip;
const here = (name) => fileURLToPath(new URL(`durability/${name}`, import.meta.url));

test('Cyclone DDS readers get persistent data once and in order, across a restart', async (t) => {
  const cwd = tempFolder(t);
  execFileSync('idlc', [here('reading.idl')], { cwd });
  execFileSync('cc', ['-I.', '-o', 'reader', here('reader.c'), 'reading.c', '-lddsc'], { cwd });
  const host = createLab(t).host({ loopbackMulticast: true });
  const args = [path.join(cwd, 'reader'), path.join(cwd, 'store')];
  const { stdout, stderr, code } = await host.node(here('scenario.js'), args, { timeout: 110_000 }).done;
  t.is(code, 0, stdout + stderr);
  const all = 'a1 a2 a3 a4 a5';
  t.deepEqual(JSON.parse(stdout), { early: all, afterClose: all, afterRestart: all, volatile: 'a3 a4 a5' });
});
