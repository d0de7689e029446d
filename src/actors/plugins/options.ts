// The options that name plug-in modules. Only this file of the folder is loaded on the application's thread.
import { randomUUID } from 'node:crypto';
import { checkInteger, checkList, checkObject, refuse } from '../../core/checks.js';
import { ddsError, messageOf } from '../../core/errors.js';
import type { LinkHandle } from '../../transport/link-pipe.js';

/** A module that Weft runs on a thread of its own. Its default export is a function that makes the plug-in. */
export interface PluginModule {
  /** A `file:` URL, such as `new URL('./link.js', import.meta.url)`. */
  module: URL | string;
  /** What the default export is called with. It is copied, as by `structuredClone`. */
  options?: unknown;
  /** The milliseconds that it has to start, and again to stop. Default 10000. */
  timeout?: number;
}

export interface PluginConfig {
  /** Its place in the options, for messages. */
  readonly path: string;
  readonly module: string;
  readonly options: unknown;
  readonly timeout: number;
}

export interface LinkConfig extends PluginConfig {
  readonly handle: LinkHandle;
}

/** Each is a thread. */
const MAX_PLUGINS = 8;
const MAX_TIMEOUT = 3_600_000;
/** The eight words of a `LinkPipe`. */
const PIPE_BYTES = 32;

function checkPlugin(path: string, value: unknown): PluginConfig {
  const given = checkObject(path, value, ['module', 'options', 'timeout']);
  const module = given.module instanceof URL ? given.module.href : given.module;
  if (typeof module !== 'string' || !module.startsWith('file:') || !URL.canParse(module)) {
    refuse(`${path}.module`, module, `a file: URL, such as new URL('./plugin.js', import.meta.url)`);
  }
  const timeout = checkInteger(`${path}.timeout`, given.timeout ?? 10_000, 1, MAX_TIMEOUT);
  try {
    return { path, module, options: structuredClone(given.options), timeout };
  } catch (cause) {
    throw ddsError(
      'invalid-argument',
      `${path}.options cannot be copied to another thread (${messageOf(cause)}). Pass plain data, and make the rest in the module.`,
      { cause },
    );
  }
}

export function checkPlugins(path: string, value: unknown): PluginConfig[] {
  if (Array.isArray(value) && value.length > MAX_PLUGINS)
    refuse(path, value, `at most ${MAX_PLUGINS} entries`);
  return checkList(path, value, checkPlugin);
}

/** A link has a channel for discovery, and one for each data transport. */
export function linkConfig(plugin: PluginConfig, dataTransports: number): LinkConfig {
  const memory = Array.from({ length: 1 + dataTransports }, () => new SharedArrayBuffer(PIPE_BYTES));
  return { ...plugin, handle: { id: randomUUID(), memory } };
}
