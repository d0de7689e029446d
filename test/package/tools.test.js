// The packed package in bundlers, file tracers, package managers and test runners.
import fs from 'node:fs/promises';
import { createRequire } from 'node:module';
import path from 'node:path';
import ava from 'ava';
import { needingNamespaces } from '../support/namespaces.js';
import { checkout, newFolder, newProject, removeProjects, run, tarball } from './project.js';
import { fellBack, npmTool, only, project, succeed, tour, WELL } from './tools.js';

const test = needingNamespaces(ava.serial);
const require = createRequire(import.meta.url);
const node = process.execPath;
const everything = Object.keys(WELL);

ava.after.always(removeProjects);

/** A folder with the user's files that no tool deploys. */
async function deployment() {
  const folder = await newFolder();
  for (const file of ['link.mjs', 'handler.mjs', 'point.idl'])
    await fs.copyFile(path.join(project, file), path.join(folder, file));
  return folder;
}

/** webpack leaves the path of the build in the bundle, which must not be what makes that work. */
async function withoutPackage(action) {
  const copy = await newProject();
  await run(copy, 'cp', '-al', path.join(project, 'node_modules'), '.');
  await action(copy);
  await fs.rm(copy, { recursive: true });
}

for (const [format, file, more] of [
  ['CommonJS', 'main.js', { mode: 'production' }],
  ['an ES module', 'main.mjs', { mode: 'development', output: { module: true } }],
]) {
  test(`webpack with a plain configuration bundles it as ${format}`, async (t) => {
    const cwd = await deployment();
    await fs.writeFile(path.join(cwd, 'package.json'), '{ "type": "commonjs" }');
    await withoutPackage(async (context) => {
      const config = {
        context,
        target: 'node',
        entry: './tour.mjs',
        ...more,
        output: { path: cwd, ...more.output },
      };
      const stats = await new Promise((resolve, reject) =>
        require(npmTool('webpack'))(config, (error, stats) => (error ? reject(error) : resolve(stats))),
      );
      t.is(stats.toString('errors-warnings').replace(/^webpack.* successfully.*/m, ''), '');
    });

    const alone = await tour(t, [node, file], ['ping', 'plugin', 'xml'], { cwd });
    fellBack(t, alone, /npm install koffi/);
    t.is(alone.plugin, WELL.plugin);
    t.regex(alone.xml, /^missing-package: .*npm install saxes/);

    await run(cwd, 'cp', '-al', path.join(project, 'node_modules'), '.');
    await fs.rm(path.join(cwd, 'node_modules/weft-dds'), { recursive: true });
    t.deepEqual(await tour(t, [node, file], everything, { cwd }), WELL);
  });
}

test('@vercel/nft finds every file that it needs', async (t) => {
  const cwd = await deployment();
  const { nodeFileTrace } = require(npmTool('@vercel/nft'));
  const entries = ['tour.mjs', 'required.cjs'].map((file) => path.join(project, file));
  const { fileList } = await nodeFileTrace(entries, { base: project, processCwd: project });
  for (const file of fileList) await fs.cp(path.join(project, file), path.join(cwd, file));
  t.deepEqual(await tour(t, [node, 'tour.mjs'], everything, { cwd }), WELL);
  t.deepEqual(await tour(t, [node, 'required.cjs'], ['subpaths'], { cwd }), only('subpaths'));
});

test("it runs under Yarn's Plug'n'Play", async (t) => {
  const cwd = await newProject();
  const yarn = [node, npmTool('@yarnpkg/cli-dist/bin/yarn.js')];
  const registry = (await run(checkout, 'npm', 'config', 'get', 'registry')).trim();
  const settings = {
    npmRegistryServer: registry,
    unsafeHttpWhitelist: [new URL(registry).hostname],
    globalFolder: await newFolder(),
    enableTelemetry: false,
    enableScripts: false,
    enableImmutableInstalls: false,
  };
  await fs.writeFile(path.join(cwd, '.yarnrc.yml'), JSON.stringify(settings));
  await fs.writeFile(path.join(cwd, 'yarn.lock'), '');
  await run(cwd, ...yarn, 'add', `weft-dds@file:${tarball}`, 'lmdb@3');
  t.false((await fs.readdir(cwd)).includes('node_modules'));
  t.deepEqual(await tour(t, [...yarn, 'node', 'tour.mjs'], everything, { cwd }), WELL);
  t.deepEqual(
    await tour(t, [...yarn, 'node', 'required.cjs'], ['ping', 'subpaths', 'idl'], { cwd }),
    only('ping', 'subpaths', 'idl'),
  );
});

async function passes(t, command, count) {
  const env = { SUBPATHS: JSON.stringify(WELL.subpaths) };
  const { numPassedTests, numTotalTests } = JSON.parse(await succeed(t, [node, ...command], { env }));
  t.deepEqual([numPassedTests, numTotalTests], [count, count]);
}

test('Jest loads it as CommonJS, in one test file after another, with fake timers and without', async (t) => {
  await fs.copyFile(path.join(project, 'jest.spec.cjs'), path.join(project, 'jest.again.spec.cjs'));
  const flags = ['--json', '--runInBand', '--no-cache', '--testTimeout=60000', '--testRegex=jest.*spec.cjs'];
  await passes(t, [npmTool('jest/bin/jest.js'), ...flags], 16);
});

for (const pool of ['forks', 'threads']) {
  test(`Vitest runs it in ${pool}, with fake timers and without`, async (t) => {
    const flags = ['--reporter=json', `--pool=${pool}`, '--testTimeout=60000', '--globals'];
    await passes(t, [npmTool('vitest/vitest.mjs'), 'run', 'vitest.spec.mjs', ...flags], 8);
  });
}
