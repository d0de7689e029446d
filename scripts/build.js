// Builds dist/, doing only what is out of date. With --types it also writes the declarations.
//
//   dist/lib, dist/workers   what users load: a few bundles, since each thread pays for every file it imports
//   dist/commonjs            dist/lib again, for loaders that cannot require an ES module
//   dist/src                 the declarations, and one module for each source file, for the unit tests
//   dist/bench, dist/examples
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { build, transform } from 'esbuild';
import { commonJsOf } from './commonjs.js';
import { lazyBuiltins } from './lazy-builtins.js';
import { noticesOf } from './notices.js';
import { subpaths } from './subpaths.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const modified = (file) => fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const outputOf = (source) => path.join('dist', source.replace(/\.ts$/, '.js'));

const sources = ['src', 'workers', 'bench', 'examples']
  .filter((folder) => fs.existsSync(folder))
  .flatMap((folder) => fs.readdirSync(folder, { recursive: true }).map((file) => path.join(folder, file)))
  .filter((file) => file.endsWith('.ts') && !file.endsWith('.d.ts'));
const product = sources.filter((source) => /^(src|workers)/.test(source));

async function compile(source) {
  const output = outputOf(source);
  const { code } = await transform(fs.readFileSync(source, 'utf8'), {
    loader: 'ts',
    target: 'node20',
    sourcefile: source,
    tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
  });
  write(output, code);
}

/** Renames into place, so that a running test never imports half a file. */
function write(output, code) {
  fs.mkdirSync(path.dirname(output), { recursive: true });
  const partial = `${output}.${process.pid}`;
  fs.writeFileSync(partial, code, { mode: code.startsWith('#!') ? 0o755 : 0o644 });
  fs.renameSync(partial, output);
}

/** Entries and chunks lie two folders below dist/, like dist/src/actors, so that both find dist/workers. */
async function bundle() {
  const entryPoints = {
    ...Object.fromEntries(subpaths.map(({ entry, source }) => [entry, source])),
    'lib/entries/cli': 'src/cli/main.ts',
  };
  const common = {
    bundle: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    external: ['@opentelemetry/api', 'commander', 'lmdb', 'piscina'],
    mainFields: ['module', 'main'],
    // Its entry for Node imports node:crypto, with every export.
    alias: { nanoid: './node_modules/nanoid/index.browser.js' },
    plugins: [lazyBuiltins(product)],
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    write: false,
    metafile: true,
  };
  const results = await Promise.all([
    // A worker shares no module with another thread, and one file loads fastest.
    // The extension keeps them modules in whatever folder a bundler copies them to.
    build({
      ...common,
      entryPoints: workers('plugin', 'processor', 'storage'),
      outdir: 'dist/workers',
      outExtension: { '.js': '.mjs' },
      footer: { js: 'export{};' },
    }),
    // These run as a module, or as a script with a code cache. A script has no `import.meta`.
    build({
      ...common,
      entryPoints: workers('control', 'udp', 'secure'),
      outdir: 'dist/workers',
      format: 'iife',
      define: { 'import.meta.url': 'weftScript' },
      banner: { js: SCRIPT_BANNER },
    }),
    build({
      ...common,
      entryPoints: workers('loader'),
      outfile: 'dist/workers/weft-loader.cjs',
      format: 'cjs',
    }),
    build({
      ...common,
      entryPoints,
      outdir: 'dist',
      splitting: true,
      chunkNames: 'lib/chunks/[name]-[hash]',
      inject: ['src/core/real-time.ts'],
      plugins: [fewChunks, lazyBuiltins(product, { 'timers/promises': 'timerPromises' })],
    }),
  ]);
  const bundles = results
    .flatMap(({ outputFiles }) => outputFiles)
    .map((file) => ({ path: file.path, text: withoutNullTests(file.text) }));
  const library = bundles.filter((file) => file.path.startsWith(path.resolve('dist/lib')));
  const files = [...bundles, ...(await commonJsOf(library, subpaths)), latePackages()];
  for (const folder of ['lib', 'commonjs', 'workers'])
    fs.rmSync(`dist/${folder}`, { recursive: true, force: true });
  files.forEach(({ path: output, text }) => write(output, inAscii(text)));
  write('dist/lib/NOTICES.txt', noticesOf(results));
}

/** Bundlers must not see what `requirePackage` loads, and file tracers must. Only tracers read this file. */
function latePackages() {
  const texts = product.map((source) => fs.readFileSync(source, 'utf8'));
  const names = new Set(texts.flatMap((text) => text.match(/(?<=\brequirePackage\()'[^']+'/g) ?? []));
  // koffi and lmdb compute the paths of their addons.
  const addons = ['x64', 'arm64'].flatMap((arch) => [
    ...['linux', 'musl'].map((libc) => `'@koromix/koffi-linux-${arch}/${libc}_${arch}/koffi.node'`),
    ...['', '/node.napi.glibc.node', '/node.napi.musl.node'].map(
      (file) => `'@lmdb/lmdb-linux-${arch}${file}'`,
    ),
  ]);
  const text = [...names, ...addons].map((name) => `try { require(${name}); } catch {}\n`).join('');
  return { path: 'dist/workers/weft-packages.cjs', text };
}

/**
 * esbuild makes a chunk for each set of entries that share some code. Here each module that is loaded on demand
 * imports the index too, so all that the index needs is one chunk, but for what it shares with `weft-dds/shm`.
 */
const fewChunks = {
  name: 'few-chunks',
  setup(build) {
    build.onResolve({ filter: /^\./ }, ({ kind, path: file, resolveDir }) => {
      if (kind !== 'dynamic-import') return undefined;
      const source = path.resolve(resolveDir, file).replace(/\.js$/, '.ts');
      return { path: path.relative('.', source), namespace: 'on-demand' };
    });
    build.onLoad({ filter: /./, namespace: 'on-demand' }, ({ path: source }) => ({
      contents: `import './src/index.ts'; export * from ${JSON.stringify(`./${source}`)};`,
      resolveDir: '.',
    }));
  },
};

/** One other character, which esbuild leaves in a regular expression, would make V8 keep two bytes for each. */
const inAscii = (text) =>
  text.replace(/[^\0-\x7f]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);

/**
 * The minifier of webpack 5.114 gets `(typeof x != "object" || x === null) && f()` wrong, in either order. `!x` means
 * the same there.
 */
function withoutNullTests(text) {
  const object = [...'"object"'].join(String.raw`(?:\\\n)?`);
  const after = String.raw`(typeof\s+([\w$]+)\s*!=\s*${object}\s*\|\|\s*)\2\s*===\s*null\b`;
  const before = String.raw`(?<![\w$.#])([\w$]+)\s*===\s*null(?=\s*\|\|\s*typeof\s+\1\s*!=\s*${object})`;
  return text.replace(new RegExp(after, 'g'), '$1!$2').replace(new RegExp(before, 'g'), '!$1');
}

const SCRIPT_BANNER = `'use strict';const weftScript=process.getBuiltinModule('node:worker_threads').workerData.script;`;
const workers = (...names) => names.map((name) => `workers/weft-${name}.ts`);
const isWorker = (source) => source.startsWith('workers');
const bundled = modified('dist/lib/entries/index.js');
const jobs = sources
  .filter((source) => !isWorker(source) && modified(source) > modified(outputOf(source)))
  .map(compile);
const inputs = [...product, 'package.json', ...fs.readdirSync('scripts').map((file) => `scripts/${file}`)];
if (inputs.some((input) => modified(input) > bundled)) jobs.push(bundle());
for (const result of await Promise.allSettled(jobs)) {
  if (result.status === 'rejected') {
    console.error(result.reason.message);
    process.exitCode = 1;
  }
}

const declared = modified('dist/src/index.d.ts');
if (process.argv.includes('--types') && sources.some((source) => modified(source) > declared)) {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  execFileSync(process.execPath, [tsc, '--emitDeclarationOnly', '--noCheck'], { stdio: 'inherit' });
}
