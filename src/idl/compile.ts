// From a file to checked types. This module and all that it imports load on first use.
import { DdsError } from '../core/errors.js';
import { errorAt, type Position } from '../core/source-text.js';
import { printable, quote } from '../core/text.js';
import { checkType } from '../types/check.js';
import { childrenOf, type Extensibility, type StructNode, type Type, type TypeNode } from '../types/model.js';
import { parse } from './parser.js';
import { preprocess, type Preprocessed } from './preprocessor.js';
import type { Unit } from './scope.js';
import { Warnings } from './warnings.js';
import { readXmlTypes } from './xml-types.js';

/** Files test `__IDLC__` to tell an IDL compiler from a C compiler. */
const PREDEFINED = { __WEFT__: 1, __IDLC__: 1 };
const MAX_NAMED_IN_WARNING = 8;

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
  let firstLeftOut: Position | undefined;
  for (const [type, at] of unit.types) {
    const { name } = type as StructNode;
    if (notData.has(type)) {
      firstLeftOut ??= at;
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
  if (firstLeftOut) {
    const more =
      leftOut.length > MAX_NAMED_IN_WARNING ? ` and ${leftOut.length - MAX_NAMED_IN_WARNING} more` : '';
    const list = printable(leftOut.slice(0, MAX_NAMED_IN_WARNING).join(', '));
    unit.warnings.add(
      firstLeftOut,
      `Left out, because Weft cannot carry them: ${list}${more}. To use one, change that part of it.`,
      'WEFT_IDL_NOT_DATA',
    );
  }
  return types;
}

function finish(source: Preprocessed, extensibility: Extensibility, warnings: Warnings): Map<string, Type> {
  const types = checkedTypes(parse(source, extensibility, warnings));
  warnings.emit();
  return types;
}

export async function compileXml(
  path: string,
  includePaths: readonly string[],
  extensibility: Extensibility,
): Promise<Map<string, Type>> {
  const warnings = new Warnings();
  return finish(await readXmlTypes(path, includePaths, warnings), extensibility, warnings);
}

export async function compile(
  path: string,
  includePaths: readonly string[],
  defines: Readonly<Record<string, string | number>>,
  extensibility: Extensibility,
): Promise<Map<string, Type>> {
  const warnings = new Warnings();
  const source = await preprocess(path, includePaths, { ...PREDEFINED, ...defines }, warnings);
  return finish(source, extensibility, warnings);
}
