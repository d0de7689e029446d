// Users' projects outside the checkout, with the packed package installed. It needs the npm registry.
import { execFile } from 'node:child_process';
import fs from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { subpaths } from '../../scripts/subpaths.js';

export const checkout = fileURLToPath(new URL('../..', import.meta.url));

/** What `npm run` adds would point a nested npm at the checkout. */
export const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name)),
);
// Also for the npm that builds a git URL. Each saves requests to the registry.
Object.assign(env, { npm_config_prefer_offline: 'true', npm_config_audit: 'false' });

export const run = async (cwd, command, ...args) =>
  (await promisify(execFile)(command, args, { cwd, env, timeout: 240_000 })).stdout;

const scratch = await fs.mkdtemp(path.join(os.tmpdir(), 'weft-package-'));
export const removeProjects = () => fs.rm(scratch, { recursive: true, force: true });
export const newFolder = () => fs.mkdtemp(path.join(scratch, 'user-'));

await run(checkout, 'npm', 'pack', '--pack-destination', scratch);
export const tarball = path.join(scratch, (await fs.readdir(scratch))[0]);

/** A project with the files of programs/, and nothing installed. Its `subpaths.mjs` imports every subpath. */
export async function newProject() {
  const folder = await newFolder();
  await fs.cp(new URL('programs', import.meta.url), folder, { recursive: true });
  await fs.writeFile(path.join(folder, 'package.json'), '{ "private": true, "type": "commonjs" }');
  const imports = subpaths.map(({ specifier }, index) => `import * as m${index} from '${specifier}';\n`);
  const members = subpaths.map(({ specifier }, index) => `'${specifier}': m${index}`);
  await fs.writeFile(path.join(folder, 'subpaths.mjs'), `${imports.join('')}export default { ${members} };`);
  // The same tour, by require().
  const required = subpaths.map(({ specifier }) => `'${specifier}': require('${specifier}')`);
  const tour = (await fs.readFile(path.join(folder, 'tour.mjs'), 'utf8'))
    .replace(/^import subpaths .*/m, `const subpaths = { ${required} };`)
    .replace(/^import (?:\* as )?(.*) from (.*);/gm, 'const $1 = require($2);');
  await fs.writeFile(path.join(folder, 'required.cjs'), tour);
  return folder;
}

const installs = new Map();

/** Resolves to the folder of a project, after `npm install` with these arguments. Tests that ask alike share it. */
export function install(...args) {
  const anew = async () => {
    const folder = await newProject();
    await run(folder, 'npm', 'install', ...args);
    return folder;
  };
  if (!installs.has(String(args))) installs.set(String(args), anew());
  return installs.get(String(args));
}
