// The package's public modules. `exports` in package.json is their one list: the build, the API report, the
// reference and the package tests all take it from here.
import fs from 'node:fs';

const manifest = JSON.parse(fs.readFileSync(new URL('../package.json', import.meta.url), 'utf8'));

export const subpaths = Object.entries(manifest.exports)
  .filter(([, target]) => target.types)
  .map(([subpath, target]) => ({
    /** As in `exports`: `./shm`. */
    subpath,
    /** As a user imports it: `weft-dds/shm`. */
    specifier: manifest.name + subpath.slice(1),
    source: target.types.replace(/^\.\/dist\/(.*)\.d\.ts$/, '$1.ts'),
    declarations: target.types.slice(2),
    /** The bundle's path below dist/, without its extension. */
    entry: target.default.replace(/^\.\/dist\/(.*)\.js$/, '$1'),
  }));

for (const { subpath, entry } of subpaths) {
  const wanted = JSON.stringify([
    'require',
    { types: `./dist/${entry}.d.cts`, default: `./dist/${entry}.cjs` },
  ]);
  if (JSON.stringify(Object.entries(manifest.exports[subpath])[0]) !== wanted)
    throw new Error(`In package.json, the first key and value of the export ${subpath} must be ${wanted}.`);
}
