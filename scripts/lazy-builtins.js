// An esbuild plug-in with which the bundles load each of Node's own modules at its first use.
//
// `import` would load it at once, and read every export, which loads all that Node itself puts off: promises for
// `fs`, Web Crypto for `crypto`. In each thread that costs megabytes. So the plug-in drops the import, and turns
// `readFileSync` into `builtins.fs.readFileSync`. `process.getBuiltinModule` needs no `require`, so the result can be
// bundled again in either module format.
import fs from 'node:fs';
import { transform } from 'esbuild';

const IMPORT = /^import (?:(\w+)|\{([^}]+)\}) from 'node:([\w/]+)';$/gm;
const LATE_IMPORT = /\bimport\('(node:[\w/]+)'\)/g;
const MODULE = 'weft:builtins';

const keyOf = (name) => name.replaceAll('/', '_');

/** A getter that replaces itself. The class's statics stay fast properties, which V8 treats as constants. */
const getter = (name) =>
  `static get ${keyOf(name)}() { return load(${JSON.stringify(keyOf(name))}, ${JSON.stringify(`node:${name}`)}); }`;

/** `sources` are all the files that may be bundled. `standIns` names, for a module, the global to use in its place. */
export function lazyBuiltins(sources, standIns = {}) {
  const texts = sources.map((source) => fs.readFileSync(source, 'utf8'));
  const names = new Set(texts.flatMap((text) => [...text.matchAll(IMPORT)].map((match) => match[3])));
  const contents = `
    export class builtins { ${[...names].map(getter).join('\n')} }
    const load = (key, name) => Object.defineProperty(builtins, key, { value: process.getBuiltinModule(name) })[key];`;
  return {
    name: 'lazy-builtins',
    setup(build) {
      build.onResolve({ filter: /^weft:builtins$/ }, () => ({ path: MODULE, namespace: 'weft' }));
      build.onLoad({ filter: /./, namespace: 'weft' }, () => ({ contents }));
      build.onLoad({ filter: /\.ts$/, namespace: 'file' }, ({ path }) => rewrite(path, standIns));
    },
  };
}

async function rewrite(path, standIns) {
  const define = {};
  const source = fs.readFileSync(path, 'utf8');
  // A script from a code cache cannot call `import()`.
  const late = `Promise.resolve(process.getBuiltinModule('$1')).then((all) => ({ ...all, default: all }))`;
  const text = source.replace(LATE_IMPORT, late).replace(IMPORT, (_, whole, members, name) => {
    const module = standIns[name] ?? `nodeBuiltins.${keyOf(name)}`;
    if (whole) define[whole] = module;
    for (const member of members?.split(',') ?? []) {
      const [exported, local = exported] = member.trim().split(' as ');
      if (exported && !exported.startsWith('type ')) define[local] = `${module}.${exported}`;
    }
    return '';
  });
  if (text === source) return undefined;
  const { code } = await transform(text, {
    loader: 'ts',
    target: 'node20',
    sourcefile: path,
    define,
    tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
  });
  return { contents: `${code}\nimport { builtins as nodeBuiltins } from '${MODULE}';` };
}
