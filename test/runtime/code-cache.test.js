// The cache of a worker's compiled code, which must never run what another user has put there.
import fs from 'node:fs';
import path from 'node:path';
import ava from 'ava';
import { runCached } from '../../dist/src/runtime/code-cache.js';
import { writeFiles } from '../support/files.js';

const test = process.platform === 'win32' ? ava.serial.skip : ava.serial;
const asRoot = process.geteuid?.() === 0 ? test : ava.serial.skip;
const NOBODY = 65_534;

/** A script that has run once, and so has a cache. */
function cached(t) {
  const root = writeFiles(t, { 'workers/script.js': 'globalThis.ran = "script";' });
  const [script, folder] = [path.join(root, 'workers/script.js'), path.join(root, 'cache')];
  runCached(script)();
  const [name, ...others] = fs.readdirSync(folder);
  t.deepEqual(others, []);
  return { root, script, folder, file: path.join(folder, name) };
}

const usesCache = (script) => runCached(script) === undefined;

test('the second run of a script uses the cache of the first', (t) => {
  const { script } = cached(t);
  globalThis.ran = undefined;
  t.true(usesCache(script));
  t.is(globalThis.ran, 'script');
});

test('a cache is not used for another script of the same length, and is replaced', (t) => {
  const { script } = cached(t);
  fs.writeFileSync(script, 'globalThis.ran = "second";');
  const save = runCached(script);
  t.is(globalThis.ran, 'second');
  save();
  t.true(usesCache(script));
});

test('a cache that is damaged or cut short is passed over', (t) => {
  const { script, file } = cached(t);
  const whole = fs.readFileSync(file);

  const flipped = whole.map((byte, index) => (index === whole.length - 9 ? ~byte : byte));
  for (const bytes of [flipped, whole.subarray(0, -1), whole.subarray(0, 5)]) {
    fs.writeFileSync(file, bytes);
    t.false(usesCache(script));
  }
});

test('a cache is not read if others may write to it or to its folder, or through a link', (t) => {
  const link = (root, target) => {
    fs.renameSync(target, path.join(root, 'moved'));
    fs.symlinkSync(path.join(root, 'moved'), target);
  };
  for (const expose of [
    ({ file }) => fs.chmodSync(file, 0o664),
    ({ folder }) => fs.chmodSync(folder, 0o1777),
    ({ root, file }) => link(root, file),
    ({ root, folder }) => link(root, folder),
  ]) {
    const made = cached(t);
    expose(made);
    t.false(usesCache(made.script), `${expose}`);
  }
});

asRoot("a cache is not read from another user's file or folder, nor written to that folder", (t) => {
  const { script, file, folder } = cached(t);
  fs.chownSync(file, NOBODY, NOBODY);
  t.false(usesCache(script));
  fs.chownSync(file, 0, 0);
  fs.chownSync(folder, NOBODY, NOBODY);
  t.false(usesCache(script));
  fs.rmSync(file);
  runCached(script)();
  t.deepEqual(fs.readdirSync(folder), []);
});

asRoot("root leaves no cache in another user's package", (t) => {
  const { script, folder } = cached(t);
  fs.rmSync(folder, { recursive: true });
  fs.chownSync(script, NOBODY, NOBODY);
  runCached(script)();
  t.false(fs.existsSync(folder));
});
