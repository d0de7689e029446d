// The rules of XCDR that the encoder and the decoder share (DDS-XTypes 1.3, 7.4.3), and the sizes they give.
import { MAX_TYPE_DEPTH } from '../types/limits.js';
import {
  allMembers,
  resolve,
  type ArrayNode,
  type MapNode,
  type SequenceNode,
  type StructNode,
  type TypeNode,
  type UnionNode,
} from '../types/model.js';
import { holderSize, isPrimitive, PRIMITIVES } from '../types/primitives.js';

export type Version = 1 | 2;
export type Collection = SequenceNode | ArrayNode | MapNode;
export type Aggregate = StructNode | UnionNode;

/** The bytes of the encapsulation header. */
export const HEADER_SIZE = 4;

/** The parameter ids and flags of XCDR1 (7.4.1.2.1). */
export const PID_LAST_SHORT = 0x3f00;
export const PID_EXTENDED = 0x3f01;
export const PID_LIST_END = 0x3f02;
export const PID_MUST_UNDERSTAND = 0x4000;
export const PID_VENDOR = 0x8000;

/** The big-endian encapsulation identifier for a type. The little-endian one is one more (7.6.3.1.2). */
export function encapsulationOf(type: TypeNode, version: Version): number {
  const node = resolve(type);
  const extensibility = node.kind === 'struct' || node.kind === 'union' ? node.extensibility : 'final';
  if (version === 1) return extensibility === 'mutable' ? 2 : 0;
  return { final: 6, appendable: 8, mutable: 10 }[extensibility];
}

/** The size of a type that travels as one number, or 0 for any other. */
export function scalarSize(type: TypeNode): number {
  const node = resolve(type);
  if (node.kind === 'enum' || node.kind === 'bitmask') return holderSize(node.bitBound);
  if (node.kind === 'bitset') return holderSize(node.bitCount);
  return isPrimitive(node) ? PRIMITIVES[node.kind].size : 0;
}

export function alignmentOf(size: number, version: Version): number {
  return Math.min(size, version === 1 ? 8 : 4);
}

/** An array of arrays travels as one array with the dimensions of both. */
export function flatten(array: ArrayNode): { element: TypeNode; dimensions: number[] } {
  const dimensions: number[] = [];
  let element: TypeNode = array;
  for (; element.kind === 'array'; element = resolve(element.element)) dimensions.push(...element.dimensions);
  return { element, dimensions };
}

/** Whether a value starts with a DHEADER, which is its length. */
export function isDelimited(node: Collection | Aggregate, version: Version): boolean {
  if (version === 1) return false;
  if (node.kind === 'struct' || node.kind === 'union') return node.extensibility !== 'final';
  if (node.kind === 'map' && !isPrimitive(resolve(node.key))) return true;
  return !isPrimitive(node.kind === 'array' ? flatten(node).element : resolve(node.element));
}

/** The alignment of the first byte of a value. */
export function firstAlignment(type: TypeNode, version: Version): number {
  const node = resolve(type);
  if (scalarSize(node) > 0) return alignmentOf(scalarSize(node), version);
  if (node.kind !== 'array' && node.kind !== 'struct' && node.kind !== 'union') return 4;
  if (isDelimited(node, version)) return 4;
  if (node.kind === 'array') return firstAlignment(node.element, version);
  if (node.extensibility === 'mutable') return 4;
  if (node.kind === 'union') return firstAlignment(node.discriminator, version);
  const [first] = allMembers(node);
  if (first?.optional) return version === 1 ? 4 : 1;
  return first ? firstAlignment(first.type, version) : 1;
}

/** Sizes of values in one XCDR version. It remembers them, because types share their parts. */
export class Sizes {
  readonly #least = new Map<TypeNode, number>();
  readonly #most = new Map<TypeNode, number[]>();

  constructor(readonly version: Version) {}

  /** No value of a type takes fewer bytes, which bounds how many of them a payload can claim to hold. */
  least(type: TypeNode): number {
    const node = resolve(type);
    const size = this.#least.get(node) ?? (scalarSize(node) || this.#leastOf(node));
    this.#least.set(node, size);
    return size;
  }

  #leastOf(node: TypeNode): number {
    if (node.kind === 'array') return node.dimensions.reduce((a, b) => a * b, this.least(node.element));
    if (node.kind !== 'struct' && node.kind !== 'union') return 4;
    if (isDelimited(node, this.version) || node.extensibility === 'mutable') return 4;
    if (node.kind === 'union') return scalarSize(node.discriminator);
    return allMembers(node).reduce((sum, member) => sum + (member.optional ? 1 : this.least(member.type)), 0);
  }

  /** Where the largest value of a type ends, when it starts at `offset`. */
  end(type: TypeNode, offset: number, depth = 0): number {
    if (offset === Infinity || depth > MAX_TYPE_DEPTH) return Infinity;
    const node = resolve(type);
    const sizes = this.#most.get(node) ?? [];
    this.#most.set(node, sizes);
    const phase = offset % 8;
    if (sizes[phase] === undefined) {
      // What meets this entry before it is replaced is recursive.
      sizes[phase] = Infinity;
      sizes[phase] = this.#endOf(node, phase, depth + 1) - phase;
    }
    return offset + sizes[phase];
  }

  /** Whether a member of XCDR1 always fits the short form of the parameter header. */
  isShortParameter(id: number, type: TypeNode): boolean {
    return id <= PID_LAST_SHORT && this.end(type, 0) <= 0xfffc;
  }

  #after(offset: number, size: number): number {
    const alignment = alignmentOf(size, this.version);
    return Math.ceil(offset / alignment) * alignment + size;
  }

  #endOf(type: TypeNode, offset: number, depth: number): number {
    if (scalarSize(type) > 0) return this.#after(offset, scalarSize(type));
    if (type.kind === 'string' || type.kind === 'wstring') {
      const bytes = type.kind === 'string' ? type.bound + 1 : 2 * type.bound;
      return type.bound === 0 ? Infinity : this.#after(offset, 4) + bytes;
    }
    const node = type as Collection | Aggregate;
    const start = isDelimited(node, this.version) ? this.#after(offset, 4) : offset;
    if (node.kind === 'struct' || node.kind === 'union') return this.#aggregateEnd(node, start, depth);
    if (node.kind === 'array') {
      const { element, dimensions } = flatten(node);
      return this.#repeat(
        [element],
        dimensions.reduce((a, b) => a * b),
        start,
        depth,
      );
    }
    const parts = node.kind === 'map' ? [node.key, node.element] : [node.element];
    return node.bound === 0 ? Infinity : this.#repeat(parts, node.bound, this.#after(start, 4), depth);
  }

  #repeat(parts: TypeNode[], count: number, offset: number, depth: number): number {
    const step = (at: number): number => parts.reduce((end, part) => this.end(part, end, depth), at);
    // Padding depends only on the offset modulo 8, so within 8 steps it falls into a cycle that divides 8.
    let left = count;
    for (; left > 0 && (left % 8 !== 0 || count - left < 8); left--) offset = step(offset);
    if (left === 0 || offset === Infinity) return offset;
    let next = offset;
    for (let i = 0; i < 8; i++) next = step(next);
    return offset + (left / 8) * (next - offset);
  }

  #aggregateEnd(node: Aggregate, start: number, depth: number): number {
    const mutable = node.extensibility === 'mutable';
    const after = (at: number, member: { id: number; type: TypeNode; optional?: boolean }): number => {
      if (!mutable && !member.optional) return this.end(member.type, at, depth);
      if (this.version === 1) {
        const size = Math.max(4, this.end(member.type, 0, depth));
        return this.#after(at, 4) + (member.id <= PID_LAST_SHORT && size <= 0xfffc ? 0 : 8) + size;
      }
      return this.end(
        member.type,
        mutable ? this.#after(at, 4) + (scalarSize(member.type) % 16 ? 0 : 4) : at + 1,
        depth,
      );
    };
    let end: number;
    if (node.kind === 'struct') end = allMembers(node).reduce(after, start);
    else {
      const value = after(start, { id: 0, type: node.discriminator });
      end = node.cases.reduce(
        (most, each) => (most === Infinity ? most : Math.max(most, after(value, each))),
        value,
      );
    }
    return mutable && this.version === 1 ? this.#after(end, 4) : end;
  }
}
