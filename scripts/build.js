// Compiles each changed TypeScript file to dist/. With --types it also writes the declarations.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { transform } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const modified = (file) => fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const outputOf = (source) => path.join('dist', source.replace(/\.ts$/, '.js'));

const sources = ['src', 'workers', 'bench', 'examples']
  .filter((folder) => fs.existsSync(folder))
  .flatMap((folder) => fs.readdirSync(folder, { recursive: true }).map((file) => path.join(folder, file)))
  .filter((file) => file.endsWith('.ts') && !file.endsWith('.d.ts'));

async function compile(source) {
  const output = outputOf(source);
  const { code } = await transform(fs.readFileSync(source, 'utf8'), {
    loader: 'ts',
    target: 'node20',
    sourcefile: source,
    tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
  });
  fs.mkdirSync(path.dirname(output), { recursive: true });
  // Renamed into place, so that a running test never imports half a file.
  const partial = `${output}.${process.pid}`;
  fs.writeFileSync(partial, code, { mode: code.startsWith('#!') ? 0o755 : 0o644 });
  fs.renameSync(partial, output);
}

const stale = sources.filter((source) => modified(source) > modified(outputOf(source)));
for (const result of await Promise.allSettled(stale.map(compile))) {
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
