// What each primitive is, in bytes and in JavaScript.
import {
  resolve,
  type PrimitiveKind,
  type PrimitiveNode,
  type StructMember,
  type TypeNode,
} from './model.js';

export type NumberArrayConstructor =
  | Int8ArrayConstructor
  | Uint8ArrayConstructor
  | Int16ArrayConstructor
  | Uint16ArrayConstructor
  | Int32ArrayConstructor
  | Uint32ArrayConstructor
  | BigInt64ArrayConstructor
  | BigUint64ArrayConstructor
  | Float32ArrayConstructor
  | Float64ArrayConstructor;

export interface Primitive {
  readonly size: number;
  readonly zero: boolean | number | bigint | string;
  /** What holds a sequence of them. */
  readonly array?: NumberArrayConstructor;
  /** The least and greatest value of an integer. */
  readonly range?: readonly [number, number] | readonly [bigint, bigint];
}

export const PRIMITIVES: Readonly<Record<PrimitiveKind, Primitive>> = {
  bool: { size: 1, zero: false },
  octet: { size: 1, zero: 0, array: Uint8Array, range: [0, 0xff] },
  int8: { size: 1, zero: 0, array: Int8Array, range: [-0x80, 0x7f] },
  uint8: { size: 1, zero: 0, array: Uint8Array, range: [0, 0xff] },
  int16: { size: 2, zero: 0, array: Int16Array, range: [-0x8000, 0x7fff] },
  uint16: { size: 2, zero: 0, array: Uint16Array, range: [0, 0xffff] },
  int32: { size: 4, zero: 0, array: Int32Array, range: [-0x80000000, 0x7fffffff] },
  uint32: { size: 4, zero: 0, array: Uint32Array, range: [0, 0xffffffff] },
  int64: { size: 8, zero: 0n, array: BigInt64Array, range: [-(2n ** 63n), 2n ** 63n - 1n] },
  uint64: { size: 8, zero: 0n, array: BigUint64Array, range: [0n, 2n ** 64n - 1n] },
  float32: { size: 4, zero: 0, array: Float32Array },
  float64: { size: 8, zero: 0, array: Float64Array },
  float128: { size: 16, zero: 0, array: Float64Array },
  char8: { size: 1, zero: '\0' },
  char16: { size: 2, zero: '\0' },
};

export function isPrimitive(type: TypeNode): type is PrimitiveNode {
  return Object.hasOwn(PRIMITIVES, type.kind);
}

/** The typed array that holds a sequence of `element`, when that is a number. */
export function typedArrayOf(element: TypeNode): NumberArrayConstructor | undefined {
  const type = resolve(element);
  return isPrimitive(type) ? PRIMITIVES[type.kind].array : undefined;
}

/** The bytes of the smallest integer with that many bits, which carries an enum, a bitmask or a bitset. */
export function holderSize(bits: number): 1 | 2 | 4 | 8 {
  return bits <= 8 ? 1 : bits <= 16 ? 2 : bits <= 32 ? 4 : 8;
}

/** The least and greatest value of a bit field. One with a signed holder is in two's complement. */
export function fieldRange(field: { bits: number; holder: PrimitiveKind }): [bigint, bigint] {
  const count = 1n << BigInt(field.bits);
  return field.holder.startsWith('int') ? [-count / 2n, count / 2n - 1n] : [0n, count - 1n];
}

/** A struct's member that has `bits`, in the terms of a bitset's field. */
export function bitFieldOf({ bits = 0, type }: StructMember): { bits: number; holder: PrimitiveKind } {
  return { bits, holder: resolve(type).kind as PrimitiveKind };
}
