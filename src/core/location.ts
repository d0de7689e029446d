// Finds Weft's scripts and the packages that it loads late, also when a bundler has moved this code.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { workerData } from 'node:worker_threads';
import { ddsError, messageOf } from './errors.js';

const SCRIPTS = ['control', 'udp', 'secure', 'plugin', 'processor', 'storage', 'packages'] as const;

export type Script = (typeof SCRIPTS)[number];

/**
 * webpack and file tracers know this form alone, with a literal path. They deploy each file that is named so, and
 * webpack puts the name of its copy here. So a script imports no file of Weft's.
 */
function reference(script: Script): URL {
  switch (script) {
    case 'control':
      return new URL('../../workers/weft-control.js', import.meta.url);
    case 'udp':
      return new URL('../../workers/weft-udp.js', import.meta.url);
    case 'secure':
      return new URL('../../workers/weft-secure.js', import.meta.url);
    case 'plugin':
      return new URL('../../workers/weft-plugin.mjs', import.meta.url);
    case 'processor':
      return new URL('../../workers/weft-processor.mjs', import.meta.url);
    case 'storage':
      return new URL('../../workers/weft-storage.mjs', import.meta.url);
    case 'packages':
      // Never run. The build lists in it what `requirePackage` is asked for, so that file tracers deploy that too.
      return new URL('../../workers/weft-packages.cjs', import.meta.url);
  }
}

/** A CommonJS bundle has no `import.meta.url`. */
const here = (): string => (import.meta.url as string | undefined) ?? pathToFileURL(__filename).href;

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** For `workerData.weftScripts`. A bundler rewrites the references of the application's thread only. */
export function scriptReferences(): Partial<Record<Script, string>> {
  return Object.fromEntries(SCRIPTS.map((script) => [script, attempt(() => reference(script).href)]));
}

/** The permission model throws for a file that may not be read. */
const exists = (url: URL | undefined): boolean => attempt(() => url && existsSync(url)) === true;

const installed = (script: Script, near: string | URL): URL | undefined =>
  attempt(() => pathToFileURL(createRequire(near).resolve(`weft-dds/workers/${script}`)));

function find(script: Script): URL | undefined {
  const given = workerData?.weftScripts?.[script] as string | undefined;
  const referenced = given ? new URL(given) : attempt(() => reference(script));
  if (exists(referenced)) return referenced;
  const inBundle = ['js', 'mjs', 'cjs'].map((extension) => new URL(`weft-${script}.${extension}`, here()));
  return inBundle.find(exists) ?? installed(script, here());
}

/** In the package or where a bundler put it; else beside the application's bundle; else in a package near that. */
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
  return exists(url) ? url : undefined;
}

/** Loads a package from where Weft's workers would. Give its name as a literal, which the build looks for. */
export function requirePackage(name: string): unknown {
  const near = find('control') ?? here();
  const require = createRequire(near);
  try {
    require.resolve(name);
  } catch (error) {
    // pnpm shows Weft's dependencies to Weft alone, and not to a bundle of it.
    const own = installed('control', near);
    if (own && attempt(() => createRequire(own).resolve(name))) return createRequire(own)(name);
    throw ddsError(
      'missing-package',
      `The package ${name} is not found from ${new URL('.', near)} (${messageOf(error).split('\n')[0]}). Run: npm install ${name}`,
      { cause: error },
    );
  }
  return require(name);
}
