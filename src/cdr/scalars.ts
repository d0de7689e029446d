// The code for types that travel as one number: primitives, enums, bitmasks and bitsets.
// It runs where `v` is the DataView and `p` the position, with `refuse()` and `fail(reason)` in scope.
import { quote } from '../core/text.js';
import {
  resolve,
  sampleOf,
  type BitmaskNode,
  type BitsetNode,
  type EnumNode,
  type PrimitiveKind,
  type TypeNode,
} from '../types/model.js';
import { fieldRange, PRIMITIVES } from '../types/primitives.js';
import { readFloat128, writeFloat128 } from './float128.js';
import { scalarSize } from './layout.js';
import { literal, memberOf, property, type CodeBuilder } from './source.js';

/** A `switch` over more literals than this is slower than a `Map`. */
const MAX_SWITCH = 8;

/** The suffix of the `DataView` methods for a scalar. */
function accessorOf(node: TypeNode): string {
  const bits = 8 * scalarSize(node);
  if (node.kind.startsWith('float')) return `Float${bits}`;
  return `${bits === 64 ? 'Big' : ''}${node.kind.startsWith('int') ? 'Int' : 'Uint'}${bits}`;
}

/** The bits of an enum's value, read as unsigned. */
function bitsOf(node: EnumNode, value: number): number {
  return value < 0 ? value + 256 ** scalarSize(node) : value;
}

function misfitTest(kind: PrimitiveKind, x: string): string {
  const { range, size } = PRIMITIVES[kind];
  if (kind === 'bool') return `typeof ${x} !== "boolean"`;
  if (kind === 'char16') return `typeof ${x} !== "string" || ${x}.length !== 1`;
  if (kind === 'char8') return `${misfitTest('char16', x)} || ${x}.charCodeAt(0) > 255`;
  if (kind === 'float32') {
    return `typeof ${x} !== "number" || (Math.abs(Math.fround(${x})) === Infinity && Math.abs(${x}) !== Infinity)`;
  }
  if (!range) return `typeof ${x} !== "number"`;
  const signed = range[0] < 0;
  if (size === 8)
    return `typeof ${x} !== "bigint" || BigInt.as${signed ? 'Int' : 'Uint'}N(64, ${x}) !== ${x}`;
  const shift = 32 - 8 * size;
  return `typeof ${x} !== "number" || (${x} << ${shift} ${signed ? '>>' : '>>>'} ${shift}) !== ${x}`;
}

function packEnum(source: CodeBuilder, node: EnumNode, x: string): string {
  const entries = node.literals.map((each) => [sampleOf(each), bitsOf(node, each.value)] as const);
  if (entries.length > MAX_SWITCH)
    return source.let(`${source.constant(new Map(entries))}.get(${x}) ?? refuse()`);
  return source.let(
    `${entries.map(([name, bits]) => `${x} === ${literal(name)} ? ${bits} : `).join('')}refuse()`,
  );
}

function flagBits(node: BitmaskNode): (readonly [string, number | bigint])[] {
  return node.flags.map(({ name, position }) => [
    name,
    node.bitBound > 32 ? 1n << BigInt(position) : 2 ** position,
  ]);
}

function packBitmask(source: CodeBuilder, node: BitmaskNode, x: string): string {
  const bits = source.let(node.bitBound > 32 ? '0n' : '0');
  source.add(
    `if (!Array.isArray(${x})) refuse();`,
    `for (let i = 0; i < ${x}.length; i++) ${bits} |= ${source.constant(new Map(flagBits(node)))}.get(${x}[i]) ?? refuse();`,
  );
  return bits;
}

function packBitset(source: CodeBuilder, node: BitsetNode, x: string): string {
  source.add(`if (typeof ${x} !== "object" || ${x} === null) refuse();`);
  const bits = source.let('0n');
  for (const field of node.fields) {
    const value = source.let(memberOf(x, field.name));
    const [least, greatest] = fieldRange(field);
    source.add(
      `if (${misfitTest(field.holder, value)} || ${value} < ${least}n || ${value} > ${greatest}n) refuse();`,
      `${bits} |= BigInt.asUintN(${field.bits}, BigInt(${value})) << ${field.position}n;`,
    );
  }
  return node.bitCount > 32 ? bits : `Number(${bits})`;
}

/** Adds the check of the value in variable `x`, and gives the expression for the number that travels. */
export function pack(source: CodeBuilder, type: TypeNode, x: string): string {
  const node = resolve(type);
  if (node.kind === 'enum') return packEnum(source, node, x);
  if (node.kind === 'bitmask') return packBitmask(source, node, x);
  if (node.kind === 'bitset') return packBitset(source, node, x);
  source.add(`if (${misfitTest(node.kind as PrimitiveKind, x)}) refuse();`);
  if (node.kind === 'bool') return `(${x} ? 1 : 0)`;
  return node.kind.startsWith('char') ? `${x}.charCodeAt(0)` : x;
}

/** The statement that stores a packed value. */
export function store(
  source: CodeBuilder,
  type: TypeNode,
  at: string,
  packed: string,
  littleEndian: boolean,
): string {
  const node = resolve(type);
  const call =
    node.kind === 'float128' ? `${source.constant(writeFloat128)}(v, ` : `v.set${accessorOf(node)}(`;
  return `${call}${at}, ${packed}, ${littleEndian});`;
}

/** The expression that loads a packed value. */
export function load(source: CodeBuilder, type: TypeNode, at: string, littleEndian: boolean): string {
  const node = resolve(type);
  const call =
    node.kind === 'float128' ? `${source.constant(readFloat128)}(v, ` : `v.get${accessorOf(node)}(`;
  return `${call}${at}, ${littleEndian})`;
}

function unpackField(field: BitsetNode['fields'][number], bits: string): string {
  const sign = field.holder.startsWith('int') ? 'Int' : 'Uint';
  const value = `BigInt.as${sign}N(${field.bits}, BigInt(${bits}) >> ${field.position}n)`;
  if (field.holder === 'bool') return `${value} === 1n`;
  return PRIMITIVES[field.holder].size === 8 ? value : `Number(${value})`;
}

/** Gives a variable with the value for the packed one in variable `bits`. */
export function unpack(source: CodeBuilder, type: TypeNode, bits: string): string {
  const node = resolve(type);
  switch (node.kind) {
    case 'bool':
      return source.let(`${bits} !== 0`);
    case 'char8':
    case 'char16':
      return source.let(`String.fromCharCode(${bits})`);
    case 'enum': {
      const dense = node.literals.every(({ value }, index) => value === index);
      const lookup = dense
        ? `${source.constant(node.literals.map(sampleOf))}[${bits}]`
        : `${source.constant(new Map(node.literals.map((each) => [bitsOf(node, each.value), sampleOf(each)])))}.get(${bits})`;
      return source.let(`${lookup} ?? fail(${bits} + ${literal(` is not a value of ${quote(node.name)}`)})`);
    }
    case 'bitmask': {
      // Bits without a flag belong to another version of the type.
      const names = source.let('[]');
      for (const [name, bit] of flagBits(node)) {
        source.add(`if (${bits} & ${literal(bit)}) ${names}.push(${literal(name)});`);
      }
      return names;
    }
    case 'bitset':
      return source.let(
        `{ ${node.fields.map((field) => property(field.name, unpackField(field, bits))).join()} }`,
      );
    default:
      return bits;
  }
}
