import { pathOf } from '../core/source-text.js';
import { show } from '../core/text.js';
import { checkTypedOptions, refuse } from '../types/members.js';
import type { Extensibility, Type } from '../types/model.js';

export interface IdlOptions {
  /** Folders to search for `#include` files, besides the folder of the file that includes them. */
  includePaths?: readonly (string | URL)[];
  /**
   * For types without an extensibility annotation. The default is `'appendable'`, as in DDS-XTypes. Peers built
   * with Cyclone DDS's `idlc` have `'final'`, unless it ran with `-x`.
   */
  defaultExtensibility?: Extensibility;
  /** Macros that are defined from the start, as with a compiler's `-D`. */
  defines?: Readonly<Record<string, string | number>>;
}

function checkIdlOptions(options: IdlOptions): Required<IdlOptions> {
  checkTypedOptions(
    options,
    { includePaths: 'object', defaultExtensibility: 'string', defines: 'object' },
    'loadIdl',
  );
  const { includePaths = [], defaultExtensibility = 'appendable', defines = {} } = options;
  if (!Array.isArray(includePaths)) refuse(`includePaths is ${show(includePaths)}. Use an array of folders.`);
  if (!['final', 'appendable', 'mutable'].includes(defaultExtensibility)) {
    refuse(`defaultExtensibility is ${show(defaultExtensibility)}. Use "final", "appendable" or "mutable".`);
  }
  const isMacro = ([name, value]: [string, unknown]): boolean =>
    /^[A-Za-z_]\w*$/.test(name) && ['string', 'number'].includes(typeof value);
  if (!defines || !Object.entries(defines).every(isMacro)) {
    refuse(`defines is ${show(defines)}. Use an object from macro names to strings or numbers.`);
  }
  return { includePaths, defaultExtensibility, defines };
}

/**
 * Reads an IDL 4 file with its includes, and resolves to its types by scoped name, such as `demo::Reading`.
 * Errors give the file, line and column.
 */
export async function loadIdl(path: string | URL, options: IdlOptions = {}): Promise<Map<string, Type>> {
  const { includePaths, defaultExtensibility, defines } = checkIdlOptions(options);
  // Most programs read no IDL, so the compiler is not part of the package's import time.
  const { compile } = await import('./compile.js');
  return compile(pathOf(path), includePaths.map(pathOf), defines, defaultExtensibility);
}

/** Like `loadIdl`, for types in the XML of DDS-XTypes: the `<types>` of a file, with its includes. */
export async function loadXmlTypes(
  path: string | URL,
  options: Omit<IdlOptions, 'defines'> = {},
): Promise<Map<string, Type>> {
  checkTypedOptions(options, { includePaths: 'object', defaultExtensibility: 'string' }, 'loadXmlTypes');
  const { includePaths, defaultExtensibility } = checkIdlOptions(options);
  const { compileXml } = await import('./compile.js');
  return compileXml(pathOf(path), includePaths.map(pathOf), defaultExtensibility);
}
