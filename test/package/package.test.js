// Installs the package as a user would, outside the checkout. It needs the npm registry.
import fs from 'node:fs/promises';
import path from 'node:path';
import test from 'ava';
import { subpaths } from '../../scripts/subpaths.js';
import { claimDomain } from '../support/domain.js';
import { checkout, install, newFolder, removeProjects, run, tarball } from './project.js';

const tool = (name) => path.join(checkout, 'node_modules/.bin', name);

test.after.always(removeProjects);

async function runsOver(t, transport, folder, script = 'app.mjs') {
  const output = await run(folder, process.execPath, script, String(await claimDomain(t)));
  t.deepEqual(JSON.parse(output), { value: 71.5, transport });
}

async function hasCommand(t, folder) {
  const weft = path.join(folder, 'node_modules/.bin/weft');
  t.regex(await run(folder, weft, 'idl', 'point.idl'), /t\.struct\(\s*['"]Point/);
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
    const out = await newFolder();
    const bundle = (outdir, ...entries) =>
      run(
        folder,
        tool('esbuild'),
        'app.mjs',
        ...entries,
        '--bundle',
        '--platform=node',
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

test('require() and import give one copy of every subpath', async (t) => {
  const folder = await install(tarball, '--ignore-scripts');
  const names = subpaths.map(({ specifier }) => specifier);
  t.is(await run(folder, process.execPath, 'both.cjs', ...names), 'one copy\n');
});

test('publint and arethetypeswrong find nothing', async (t) => {
  await t.notThrowsAsync(run(path.dirname(tarball), tool('publint'), 'run', '--strict', tarball));
  await t.notThrowsAsync(
    run(
      path.dirname(tarball),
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
