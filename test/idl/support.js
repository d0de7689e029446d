import path from 'node:path';
import { transformSync } from 'esbuild';
import { loadIdl } from '../../dist/src/idl/load.js';
import { t as build } from '../../dist/src/types/builders.js';
import { warningsOf, writeFiles } from '../support/files.js';

/** Loads a text as `main.idl`, with `others` beside it. */
export const load = (t, text, options, others = {}) =>
  loadIdl(path.join(writeFiles(t, { 'main.idl': text, ...others }), 'main.idl'), options);

/** As `load`, with the warnings. Only for serial tests. */
export async function loadWarned(...args) {
  let types;
  const warnings = await warningsOf(async () => (types = await load(...args)));
  return { types, warnings };
}

export const keysOf = (struct) => struct.members.filter(({ key }) => key).map(({ name }) => name);

/** Runs generated source, and gives its types by scoped name. */
export function run(source) {
  const module = {};
  new Function('module', 'require', transformSync(source, { loader: 'ts', format: 'cjs' }).code)(
    module,
    () => ({ t: build }),
  );
  return new Map(Object.values(module.exports).map((type) => [type.name, type]));
}
