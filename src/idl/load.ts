import { DdsError } from '../core/errors.js';
import { errorAt, formatPosition, pathOf } from '../core/source-text.js';
import { printable, quote, show } from '../core/text.js';
import { checkType } from '../types/check.js';
import { checkTypedOptions, refuse } from '../types/members.js';
import { childrenOf, type Extensibility, type StructNode, type Type, type TypeNode } from '../types/model.js';
import type { Unit } from './scope.js';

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

/** Files test `__IDLC__` to tell an IDL compiler from a C compiler. */
const PREDEFINED = { __WEFT__: 1, __IDLC__: 1 };
const MAX_NAMED_IN_WARNING = 8;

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

/** For each node from which one of `causes` can be reached, that cause. */
function dependents(unit: Unit, causes: Iterable<TypeNode>): Map<TypeNode, TypeNode> {
  const causeOf = new Map([...causes].map((cause) => [cause, cause]));
  if (causeOf.size === 0) return causeOf;
  const users = new Map<TypeNode, TypeNode[]>([...unit.types.keys()].map((type) => [type, []]));
  for (const node of users.keys()) {
    for (const child of unit.incomplete.has(node) ? [] : childrenOf(node)) {
      if (!users.has(child)) users.set(child, []);
      users.get(child)!.push(node);
    }
  }
  for (const [node, cause] of causeOf) {
    for (const user of users.get(node) ?? []) if (!causeOf.has(user)) causeOf.set(user, cause);
  }
  return causeOf;
}

function checkedTypes(unit: Unit): Map<string, Type> {
  const notData = dependents(unit, unit.notData.keys());
  const undefinedParts = dependents(unit, unit.incomplete);
  const types = new Map<string, Type>();
  const leftOut: string[] = [];
  let firstLeftOut = '';
  for (const [type, at] of unit.types) {
    const { name } = type as StructNode;
    if (notData.has(type)) {
      firstLeftOut ||= formatPosition(at);
      leftOut.push(`${name} (uses ${unit.notData.get(notData.get(type)!)})`);
      continue;
    }
    const missing = undefinedParts.get(type) as StructNode | undefined;
    if (missing)
      throw errorAt(
        at,
        `${quote(name)} uses ${quote(missing.name)}, which is declared but never defined. Define or include it.`,
      );
    try {
      checkType(type);
    } catch (error) {
      throw error instanceof DdsError ? errorAt(at, error.message) : error;
    }
    types.set(name, type);
  }
  if (leftOut.length > 0) {
    const more =
      leftOut.length > MAX_NAMED_IN_WARNING ? ` and ${leftOut.length - MAX_NAMED_IN_WARNING} more` : '';
    const list = printable(leftOut.slice(0, MAX_NAMED_IN_WARNING).join(', '));
    process.emitWarning(`${firstLeftOut}: Left out, because DDS cannot carry them: ${list}${more}.`, {
      type: 'WeftWarning',
      code: 'WEFT_IDL_NOT_DATA',
    });
  }
  return types;
}

/**
 * Reads an IDL 4 file with its includes, and resolves to its types by scoped name, such as `demo::Reading`.
 * Errors give the file, line and column.
 */
export async function loadIdl(path: string | URL, options: IdlOptions = {}): Promise<Map<string, Type>> {
  const { includePaths, defaultExtensibility, defines } = checkIdlOptions(options);
  // Most programs read no IDL, so the compiler is not part of the package's import time.
  const [{ preprocess }, { parse }] = await Promise.all([import('./preprocessor.js'), import('./parser.js')]);
  const source = await preprocess(pathOf(path), includePaths.map(pathOf), { ...PREDEFINED, ...defines });
  return checkedTypes(parse(source, defaultExtensibility));
}
