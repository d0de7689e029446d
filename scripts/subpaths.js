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
