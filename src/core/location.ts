// Finds Weft's worker scripts and the packages that it loads late, also when a bundler has moved this code.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { ddsError } from './errors.js';

export type Script = 'control' | 'udp' | 'plugin' | 'processor' | 'storage';

/** A CommonJS bundle has no `import.meta.url`. */
const here = (): string => (import.meta.url as string | undefined) ?? pathToFileURL(__filename).href;

function find(script: Script): URL | undefined {
  const inPackage = `../../workers/weft-${script}.js`;
  const inBundle = ['js', 'mjs', 'cjs'].map((extension) => `weft-${script}.${extension}`);
  const found = [inPackage, ...inBundle].map((path) => new URL(path, here())).find(existsSync);
  try {
    return found ?? pathToFileURL(createRequire(here()).resolve(`weft-dds/workers/${script}`));
  } catch {
    return undefined;
  }
}

/** In the package itself; else beside the application's bundle; else in a package that is installed near that. */
export function scriptUrl(script: Script): URL {
  const url = find(script);
  if (url) return url;
  throw ddsError(
    'missing-script',
    `Weft's ${script} script is not beside ${here()}. When you bundle, add the entry point weft-${script}=weft-dds/workers/${script}, or leave weft-dds external.`,
  );
}

/** What starts a worker's script with a code cache. Only the package itself has that. */
export function loaderUrl(script: URL): URL | undefined {
  const url = new URL('weft-loader.cjs', script);
  return existsSync(url) ? url : undefined;
}

/** Loads a package from where Weft's workers would. */
export function requirePackage(name: string): unknown {
  return createRequire(find('control') ?? here())(name);
}
