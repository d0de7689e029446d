// Weft's IDL against two other compilers: Cyclone DDS's idlc for what goes in, and tsc for what comes out.
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import fc from 'fast-check';
import { generateTypeScript } from '../../dist/src/idl/generate-typescript.js';
import { loadIdl } from '../../dist/src/idl/load.js';
import { typeInformationOf } from '../../dist/src/xtypes/type-information.js';
import { arbitraryType } from '../support/arbitrary-types.js';
import { writeFiles } from '../support/files.js';

const here = (file) => fileURLToPath(new URL(file, import.meta.url));
const hasIdlc = spawnSync('idlc', ['-v']).status === 0;
const idlcTest = hasIdlc || process.env.CI ? test : test.skip;

for (const defaultExtensibility of ['final', 'appendable']) {
  idlcTest(
    `loaded types have the type information that idlc -x ${defaultExtensibility} writes`,
    async (t) => {
      const file = here('../idl/fixtures/everything.idl');
      const cwd = writeFiles(t, {});
      execFileSync('idlc', ['-x', defaultExtensibility, '-n', 'false', file], {
        cwd,
        stdio: 'pipe',
        timeout: 20_000,
      });
      const source = fs.readFileSync(path.join(cwd, 'everything.c'), 'utf8');
      for (const [name, type] of await loadIdl(file, { defaultExtensibility })) {
        if (!['struct', 'union'].includes(type.kind) || type.nested) continue;
        const [, bytes] = new RegExp(
          `#define TYPE_INFO_CDR_${name.replaceAll('::', '_')} [^{]*{([^}]*)}`,
        ).exec(source);
        t.is(Buffer.from(typeInformationOf(type)).toString('hex'), bytes.replace(/0x|[^\da-f]/g, ''), name);
      }
    },
  );
}

test('generated TypeScript compiles under strict tsc', async (t) => {
  const files = {
    'package.json': '{ "type": "module" }',
    'everything.ts': generateTypeScript(await loadIdl(here('../idl/fixtures/everything.idl'))),
    'recursive.ts': generateTypeScript(await loadIdl(here('../idl/fixtures/recursive.idl'))),
    'weft.ts': ['builders', 'infer', 'model']
      .map((name) => `export * from ${JSON.stringify(here(`../../src/types/${name}.js`))};`)
      .join('\n'),
    'tsconfig.json': JSON.stringify({
      extends: here('../../tsconfig.json'),
      compilerOptions: {
        noEmit: true,
        declaration: false,
        stripInternal: false,
        rootDir: '/',
        noUnusedLocals: true,
        paths: { 'weft-dds': ['./weft.ts'] },
        typeRoots: [here('../../node_modules/@types')],
      },
      include: ['*.ts'],
    }),
  };
  fc.sample(arbitraryType(), { seed: 7, numRuns: 40 }).forEach(
    (type, n) => (files[`random${n}.ts`] = generateTypeScript([type])),
  );
  const tsc = here('../../node_modules/typescript/bin/tsc');
  const { stdout, status } = spawnSync(process.execPath, [tsc], {
    cwd: writeFiles(t, files),
    encoding: 'utf8',
    timeout: 80_000,
  });
  t.deepEqual({ stdout, status }, { stdout: '', status: 0 });
});
