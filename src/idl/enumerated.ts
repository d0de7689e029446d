// Enums, bitmasks and bitsets.
import { errorAt } from '../core/source-text.js';
import { quote } from '../core/text.js';
import {
  resolve,
  type BitmaskNode,
  type BitsetNode,
  type EnumNode,
  type PrimitiveKind,
  type TypeNode,
} from '../types/model.js';
import { holderSize } from '../types/primitives.js';
import { Annotations, skipAnnotations } from './annotations.js';
import { readInteger, readValue } from './constants.js';
import type { Name } from './cursor.js';
import { showValue, type Value } from './expression.js';
import { Scope, type Context } from './scope.js';
import { readSimpleType } from './simple-types.js';

const LEAST_ORDINAL = -(2 ** 31);
const GREATEST_ORDINAL = 2 ** 32 - 1;

/** Reads `{ a, b }`, calling `read` after the name of each entry. */
function readEntries(context: Context, read: (name: Name, annotations: Annotations) => void): void {
  const { cursor } = context;
  cursor.expect('{');
  while (!cursor.sees('}')) {
    const annotations = new Annotations(context);
    read(cursor.name(), annotations);
    if (!cursor.accept(',')) break;
  }
  cursor.expect('}');
}

function extensibilityOf(
  { unit }: Context,
  name: Name,
  annotations: Annotations,
  fallback: 'final' | 'appendable',
): 'final' | 'appendable' {
  const given = annotations.extensibility() ?? fallback;
  if (given !== 'mutable') return given;
  // Connext takes it, and ships such files. Appendable is the most that DDS-XTypes lets these types change.
  unit.warnings.add(
    name.at,
    `${quote(name.text)} is read as appendable, since only structs and unions can be mutable. Write @appendable.`,
  );
  return 'appendable';
}

/** Declares a type, and gives a function that declares an entry both in it and beside it. */
function declareWithEntries(
  { scope, unit }: Context,
  name: Name,
  type: TypeNode,
): (entry: Name, value: Value) => void {
  const inner = new Scope(scope, name.text);
  scope.declare(name, { type, scope: inner });
  unit.types.set(type, name.at);
  return (entry, value) => {
    if (inner.own(entry.text))
      throw errorAt(entry.at, `${quote(name.text)} has ${quote(entry.text)} twice. Rename one.`);
    inner.declare(entry, { value });
    if (!scope.own(entry.text)) scope.declare(entry, { value });
  };
}

export function readEnum(context: Context, annotations: Annotations): EnumNode {
  const name = context.cursor.name();
  const literals: { name: string; value: number }[] = [];
  const type: EnumNode & { defaultLiteral?: string } = {
    kind: 'enum',
    name: context.scope.qualify(name.text),
    extensibility: 'final',
    bitBound: annotations.integer('bit_bound', 1, 32) ?? 32,
    literals,
  };
  const declare = declareWithEntries(context, name, type);
  readEntries(context, (literal, own) => {
    const assigned = context.cursor.accept('=')
      ? readInteger(context, 'The value', LEAST_ORDINAL, GREATEST_ORDINAL)
      : undefined;
    const ordinal =
      assigned ?? own.integer('value', LEAST_ORDINAL, GREATEST_ORDINAL) ?? (literals.at(-1)?.value ?? -1) + 1;
    if (own.position('default_literal')) {
      if (type.defaultLiteral)
        throw errorAt(literal.at, `${quote(name.text)} has two default literals. Keep one.`);
      Object.assign(type, { defaultLiteral: literal.text });
    }
    literals.push({ name: literal.text, value: ordinal });
    declare(literal, { type, name: literal.text, ordinal });
  });
  if (context.cursor.sees(';')) annotations.addComments(context.cursor.peek());
  const fallback = context.defaults.extensibility === 'appendable' ? 'appendable' : 'final';
  return Object.assign(type, { extensibility: extensibilityOf(context, name, annotations, fallback) });
}

/** The position of a flag that is written with its value, as InterCOM DDS allows: `READ = 0x04`. */
function readFlagValue(context: Context): number | undefined {
  if (!context.cursor.accept('=')) return undefined;
  const at = context.cursor.peek();
  const value = readValue(context);
  if (typeof value === 'bigint' && value > 0n && (value & (value - 1n)) === 0n)
    return value.toString(2).length - 1;
  throw errorAt(
    at,
    `A flag is one bit, but this is ${showValue(value)}. Use a power of two, or make it a const.`,
  );
}

export function readBitmask(context: Context, annotations: Annotations): BitmaskNode {
  const name = context.cursor.name();
  const flags: { name: string; position: number }[] = [];
  const type: BitmaskNode = {
    kind: 'bitmask',
    name: context.scope.qualify(name.text),
    // As in Cyclone DDS, the default extensibility does not reach bitmasks.
    extensibility: extensibilityOf(context, name, annotations, 'final'),
    bitBound: annotations.integer('bit_bound', 1, 64) ?? 32,
    flags,
  };
  const declare = declareWithEntries(context, name, type);
  readEntries(context, (flag, own) => {
    const position =
      readFlagValue(context) ?? own.integer('position', 0, 63) ?? (flags.at(-1)?.position ?? -1) + 1;
    if (position >= type.bitBound) {
      throw errorAt(
        flag.at,
        `${quote(flag.text)} is bit ${position} of ${type.bitBound}. Raise the @bit_bound.`,
      );
    }
    flags.push({ name: flag.text, position });
    declare(flag, 1n << BigInt(position));
  });
  return type;
}

/** IDL 4.2, 7.4.13.4.3.2. */
function defaultHolder(bits: number): PrimitiveKind {
  return bits === 1 ? 'bool' : bits <= 8 ? 'octet' : (`uint${8 * holderSize(bits)}` as PrimitiveKind);
}

export function readBitset(context: Context): BitsetNode {
  const { cursor, scope } = context;
  const name = cursor.name();
  const isBitset = (type?: TypeNode): boolean => type !== undefined && resolve(type).kind === 'bitset';
  const named = cursor.accept(':')
    ? scope.find(cursor.scopedName(), 'bitset', ({ type }) => isBitset(type))
    : undefined;
  const base = named && (resolve(named.type!) as BitsetNode);
  const fields = [...(base?.fields ?? [])];
  let bitCount = base?.bitCount ?? 0;
  cursor.expect('{');
  while (!cursor.accept('}')) {
    skipAnnotations(context);
    const at = cursor.expect('bitfield');
    cursor.expect('<');
    const bits = readInteger(context, 'The width', 1, 64, true);
    const holder = cursor.accept(',')
      ? (resolve(readSimpleType(context)).kind as PrimitiveKind)
      : defaultHolder(bits);
    cursor.expect('>');
    do {
      if (!cursor.sees(';')) fields.push({ name: cursor.name().text, position: bitCount, bits, holder });
      bitCount += bits;
      if (bitCount > 64) throw errorAt(at, `${quote(name.text)} has more than 64 bits. Split it.`);
    } while (cursor.accept(',') || cursor.peek().kind === 'name');
    cursor.expect(';');
  }
  const type: BitsetNode = { kind: 'bitset', name: scope.qualify(name.text), bitCount, fields };
  scope.declare(name, { type });
  context.unit.types.set(type, name.at);
  return type;
}
