// Types that are used and not defined: primitives, templates, names, and the dimensions of a declarator.
import { errorAt } from '../core/source-text.js';
import { MAX_BOUND } from '../types/limits.js';
import { resolve, type PrimitiveKind, type TypeNode } from '../types/model.js';
import { skipAnnotations } from './annotations.js';
import { readConstant, readInteger, readValue } from './constants.js';
import type { Name } from './cursor.js';
import { respellType } from './keyword-case.js';
import { standIn, type Context } from './scope.js';

/** Longer spellings come before their beginnings. */
const KEYWORD_TYPES: readonly [PrimitiveKind, ...string[]][] = [
  ['uint64', 'unsigned', 'long', 'long'],
  ['uint32', 'unsigned', 'long'],
  ['uint16', 'unsigned', 'short'],
  ['int64', 'long', 'long'],
  ['float128', 'long', 'double'],
  ['int32', 'long'],
  ['int16', 'short'],
  ['float32', 'float'],
  ['float64', 'double'],
  ['char8', 'char'],
  ['char16', 'wchar'],
  ['bool', 'boolean'],
  ['octet', 'octet'],
];

const SIZED_INTEGER = /^u?int(8|16|32|64)$/;
const NOT_DATA = ['any', 'Object', 'ValueBase', 'fixed'];

function readBound(context: Context): number {
  return readInteger(context, 'The bound', 1, MAX_BOUND, true);
}

function readElement(context: Context): TypeNode {
  skipAnnotations(context);
  const element = context.cursor.nested(() => readSimpleType(context));
  skipAnnotations(context);
  // XML can say that a map holds arrays, where IDL needs a typedef.
  return readDimensions(context, element);
}

function readTemplate(context: Context): TypeNode | undefined {
  const { cursor } = context;
  const kind = cursor.peek().text;
  if (kind === 'string' || kind === 'wstring') {
    cursor.next();
    if (!cursor.accept('<')) return { kind, bound: 0 };
    const bound = readBound(context);
    cursor.expect('>');
    return { kind, bound };
  }
  if ((kind !== 'sequence' && kind !== 'map') || !cursor.sees('<', 1)) return undefined;
  cursor.index += 2;
  const key = kind === 'map' ? readElement(context) : undefined;
  if (key) cursor.expect(',');
  const element = readElement(context);
  const bound = cursor.accept(',') ? readBound(context) : 0;
  cursor.expect('>');
  return key ? { kind: 'map', key, element, bound } : { kind: 'sequence', element, bound };
}

export function readSimpleType(context: Context): TypeNode {
  const { cursor, scope, unit } = context;
  respellType(context);
  for (const [kind, ...words] of KEYWORD_TYPES) {
    if (!words.every((word, ahead) => cursor.sees(word, ahead))) continue;
    cursor.index += words.length;
    return { kind };
  }
  const { text } = cursor.peek();
  if (SIZED_INTEGER.test(text)) return { kind: cursor.next().text as PrimitiveKind };
  if (cursor.accept('unsigned')) throw cursor.unexpected('"short" or "long"');
  if (NOT_DATA.includes(text) && !scope.sees(text)) {
    cursor.next();
    if (text === 'fixed' && cursor.accept('<')) while (!cursor.accept('>')) cursor.skip();
    return standIn(unit, text);
  }
  return (
    readTemplate(context) ??
    scope.find(cursor.scopedName('a type'), 'type', ({ type }) => type !== undefined).type!
  );
}

/** Reads `name` or `name[2][3]`, and gives the type that the name then has. */
export function readDeclarator(context: Context, element: TypeNode): { name: Name; type: TypeNode } {
  const name = context.cursor.name();
  // OpenDDS has the annotations of an array's elements here.
  skipAnnotations(context);
  return { name, type: readDimensions(context, element) };
}

function readDimensions(context: Context, element: TypeNode): TypeNode {
  const { cursor } = context;
  const dimensions: number[] = [];
  while (cursor.accept('[')) {
    if (cursor.sees(']'))
      throw errorAt(cursor.peek(), 'An array needs a length. For one that varies, use sequence<T>.');
    dimensions.push(readInteger(context, 'The dimension', 1, MAX_BOUND));
    cursor.expect(']');
  }
  return dimensions.length > 0 ? { kind: 'array', element, dimensions } : element;
}

/** Reads what follows `const`. */
export function readConst(context: Context): void {
  const { name, type } = readDeclarator(context, readSimpleType(context));
  context.cursor.expect('=');
  // InterCOM DDS has constants of structs and collections. No type can depend on one.
  if (['struct', 'union', 'sequence', 'array', 'map'].includes(resolve(type).kind))
    return context.cursor.skipDeclaration();
  const isUnchecked = context.unit.notData.has(resolve(type)) || resolve(type).kind === 'bitmask';
  context.scope.declare(name, {
    value: isUnchecked ? readValue(context) : readConstant(context, type).value,
  });
}
