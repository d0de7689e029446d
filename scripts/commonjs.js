// What `require()` gets. Node loads the ES modules themselves, so a program has one copy of Weft however it loads it.
// A loader that cannot do that, such as Jest's, gets the same modules translated, in dist/commonjs.
import path from 'node:path';
import { transform } from 'esbuild';

const URL_OF_FILE = `const weftFile=require('node:url').pathToFileURL(__filename).href;`;

async function translate({ path: file, text }) {
  const { code } = await transform(text, {
    format: 'cjs',
    target: 'node20',
    supported: { 'dynamic-import': false },
    define: { 'import.meta.url': 'weftFile' },
    banner: `'use strict';${text.includes('import.meta.url') ? URL_OF_FILE : ''}`,
    minifyWhitespace: true,
    lineLimit: 200,
  });
  return { path: path.join('dist/commonjs', path.relative('dist/lib', file)), text: code };
}

function requireEntry({ entry, source }) {
  const name = path.basename(entry);
  const text = `try {
  module.exports = require('./${name}.js');
} catch (error) {
  // Node may resolve the imports of a required module without the hooks of Yarn's Plug'n'Play.
  const unable = error.name === 'SyntaxError' || /^ERR_REQUIRE_/.test(error.code) || process.versions.pnp;
  if (!unable) throw error;
  // In a form that bundlers do not follow.
  const self = module;
  module.exports = self.require('../../commonjs/entries/${name}.js');
}
`;
  return [
    { path: `dist/${entry}.cjs`, text },
    { path: `dist/${entry}.d.cts`, text: `export * from '../../${source.replace(/\.ts$/, '.js')}';\n` },
  ];
}

/** The files to write, for the bundles in dist/lib. */
export async function commonJsOf(bundles, subpaths) {
  return [
    ...(await Promise.all(bundles.filter((file) => path.basename(file.path) !== 'cli.js').map(translate))),
    { path: 'dist/commonjs/package.json', text: '{ "type": "commonjs" }\n' },
    ...subpaths.flatMap(requireEntry),
  ];
}
