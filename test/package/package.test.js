// Installs the package as a user would, outside the checkout. It needs the npm registry.
import { execFile } from 'node:child_process';
import fs from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import test from 'ava';
import { subpaths } from '../../scripts/subpaths.js';
import { claimDomain } from '../support/domain.js';

const checkout = fileURLToPath(new URL('../..', import.meta.url));
const tool = (name) => path.join(checkout, 'node_modules/.bin', name);
/** What `npm run` adds would point a nested npm at the checkout. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name)),
);
// Also for the npm that builds a git URL. Each saves requests to the registry.
Object.assign(env, { npm_config_prefer_offline: 'true', npm_config_audit: 'false' });
const run = async (cwd, command, ...args) =>
  (await promisify(execFile)(command, args, { cwd, env, timeout: 240_000 })).stdout;

let scratch;
let tarball;

test.before(async () => {
  scratch = await fs.mkdtemp(path.join(os.tmpdir(), 'weft-package-'));
  await run(checkout, 'npm', 'pack', '--pack-destination', scratch);
  tarball = path.join(scratch, (await fs.readdir(scratch))[0]);
});

test.after.always(() => fs.rm(scratch, { recursive: true, force: true }));

const installs = new Map();

/** Resolves to the folder of a user's project. Tests that ask for the same install share it. */
function install(source, ...flags) {
  const key = [source, ...flags].join(' ');
  if (!installs.has(key)) installs.set(key, installAnew(source, flags));
  return installs.get(key);
}

async function installAnew(source, flags) {
  const folder = await fs.mkdtemp(path.join(scratch, 'user-'));
  await fs.writeFile(path.join(folder, 'package.json'), '{ "private": true }');
  await fs.copyFile(new URL('application.js', import.meta.url), path.join(folder, 'app.mjs'));
  await run(folder, 'npm', 'install', ...flags, source);
  return folder;
}

async function runsOver(t, transport, folder, script = 'app.mjs') {
  const output = await run(folder, process.execPath, script, String(await claimDomain(t)));
  t.deepEqual(JSON.parse(output), { value: 71.5, transport });
}

async function hasCommand(t, folder) {
  const weft = path.join(folder, 'node_modules/.bin/weft');
  await fs.writeFile(path.join(folder, 'a.idl'), 'struct Point { long x; };');
  t.regex(await run(folder, weft, 'idl', 'a.idl'), /t\.struct\(\s*['"]Point/);
  t.truthy(JSON.parse(await run(folder, weft, 'ls', '--json', '--domain', String(await claimDomain(t)))));
}

for (const [transport, ...flags] of [
  ['sharedMemory'],
  ['sharedMemory', '--ignore-scripts'],
  ['udp', '--omit=optional'],
]) {
  test(`the tarball runs the example and the command after "npm install ${flags}"`, async (t) => {
    const folder = await install(tarball, ...flags);
    await runsOver(t, transport, folder);
    await hasCommand(t, folder);
  });
}

test('a git URL runs the example and the command', async (t) => {
  const folder = await install(`git+file://${checkout}`);
  await runsOver(t, 'sharedMemory', folder);
  await hasCommand(t, folder);
});

for (const [format, extension] of [
  ['esm', '.mjs'],
  ['cjs', '.cjs'],
]) {
  test(`an application bundled as ${format} needs no package but koffi`, async (t) => {
    const folder = await install(tarball, '--ignore-scripts');
    const out = await fs.mkdtemp(path.join(scratch, 'deployed-'));
    const bundle = (outdir, ...entries) =>
      run(
        folder,
        tool('esbuild'),
        'app.mjs',
        ...entries,
        '--bundle',
        '--platform=node',
        '--external:piscina',
        `--format=${format}`,
        `--out-extension:.js=${extension}`,
        `--outdir=${outdir}`,
      );

    await bundle('beside');
    await runsOver(t, 'sharedMemory', folder, `beside/app${extension}`);

    await bundle(out);
    const { stderr } = await t.throwsAsync(run(out, process.execPath, `app${extension}`, '1'));
    t.regex(stderr, /add the entry point weft-control=weft-dds\/workers\/control/);

    await bundle(out, 'weft-control=weft-dds/workers/control', 'weft-udp=weft-dds/workers/udp');
    await runsOver(t, 'udp', out, `app${extension}`);
    await run(out, 'npm', 'install', '--ignore-scripts', '--prefix', out, 'koffi@3');
    await runsOver(t, 'sharedMemory', out, `app${extension}`);
  });
}

test('publint and arethetypeswrong find nothing', async (t) => {
  await t.notThrowsAsync(run(scratch, tool('publint'), 'run', '--strict', tarball));
  await t.notThrowsAsync(
    run(
      scratch,
      tool('attw'),
      '--profile',
      'esm-only',
      '--entrypoints',
      ...subpaths.map(({ subpath }) => subpath),
      '--',
      tarball,
    ),
  );
});

test('the types resolve under nodenext and bundler, with nothing else installed', async (t) => {
  const folder = await install(tarball, '--ignore-scripts');
  await fs.writeFile(
    path.join(folder, 'use.mts'),
    `import { t, type Infer } from 'weft-dds';
     import { Segment } from 'weft-dds/shm';
     const Point = t.struct('Point', { x: t.int32 });
     // @ts-expect-error
     export const wrong: Infer<typeof Point> = { x: 'text' };
     export const size: number = Segment.maxSize;
     ${subpaths.map(({ specifier }, index) => `export * as subpath${index} from '${specifier}';`).join('\n')}`,
  );
  for (const [module, resolution] of [
    ['nodenext', 'nodenext'],
    ['esnext', 'bundler'],
  ]) {
    const flags = [
      '--noEmit',
      '--strict',
      '--target',
      'esnext',
      '--module',
      module,
      '--moduleResolution',
      resolution,
    ];
    t.is(await run(folder, tool('tsc'), ...flags, 'use.mts').catch((error) => error.stdout), '');
  }
});
