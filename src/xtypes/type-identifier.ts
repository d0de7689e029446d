// The TypeIdentifier of XTypes 1.3 (7.3.4), and its wire layout.
import { asBuffer } from '../core/bytes.js';
import { MalformedError } from '../core/errors.js';
import { MAX_DIMENSIONS, MAX_TYPE_DEPTH } from '../types/limits.js';
import type { PrimitiveKind } from '../types/model.js';
import { decode, encode, numbers, type Stream } from './xcdr2.js';

export const EK_MINIMAL = 0xf1;
export const EK_COMPLETE = 0xf2;
export const EK_BOTH = 0xf3;

export const TK_NONE = 0x00;
// The next five are the small forms, with bounds in one byte. Each large form is one higher.
export const TI_STRING8 = 0x70;
export const TI_STRING16 = 0x72;
export const TI_SEQUENCE = 0x80;
export const TI_ARRAY = 0x90;
export const TI_MAP = 0xa0;
export const TI_COMPONENT = 0xb0;

export const PRIMITIVE_CODES: Readonly<Record<PrimitiveKind, number>> = {
  bool: 0x01,
  octet: 0x02,
  int16: 0x03,
  int32: 0x04,
  int64: 0x05,
  uint16: 0x06,
  uint32: 0x07,
  uint64: 0x08,
  float32: 0x09,
  float64: 0x0a,
  float128: 0x0b,
  int8: 0x0c,
  uint8: 0x0d,
  char8: 0x10,
  char16: 0x11,
};

/** The hash in references between the types of a component while the component's own hash is computed. */
export const PENDING_HASH = '0'.repeat(28);

/** A use of a type, with the member flags that apply to it. */
export interface Use {
  flags: number;
  type: Identifier;
}

export interface Identifier {
  /** The union's discriminator. */
  code: number;
  /** Of a plain collection or a component: which kind of hashes it holds. */
  equivalence?: number;
  /** The bound of a string, sequence or map, or the dimensions of an array. */
  bounds?: number[];
  element?: Use;
  key?: Use;
  hash?: string;
  /** Of a strongly connected component: how many types it has, and which this is, from 1. */
  length?: number;
  index?: number;
}

export function blankIdentifier(): Identifier {
  return { code: TK_NONE };
}

export function blankUse(): Use {
  return { flags: 0, type: blankIdentifier() };
}

export function useLayout(io: Stream, use: Use, depth = 0): void {
  use.flags = io.u16(use.flags);
  identifierLayout(io, use.type, depth);
}

export function identifierLayout(io: Stream, id: Identifier, depth = 0): void {
  if (depth > MAX_TYPE_DEPTH)
    throw new MalformedError(`A type identifier nests over ${MAX_TYPE_DEPTH} deep.`);
  id.code = io.u8(id.code);
  const form = id.code & ~1;
  const width = id.code & 1 ? 'u32' : 'u8';
  if (id.code <= PRIMITIVE_CODES.char16) return;
  if (id.code === EK_MINIMAL || id.code === EK_COMPLETE) {
    id.hash = io.hex(id.hash ?? '', 14);
  } else if (id.code === TI_COMPONENT) {
    io.delimited(() => {
      id.equivalence = io.u8(id.equivalence ?? 0);
      id.hash = io.hex(id.hash ?? '', 14);
      id.length = io.i32(id.length ?? 0);
      id.index = io.i32(id.index ?? 0);
    });
  } else if (form === TI_STRING8 || form === TI_STRING16) {
    id.bounds = [io[width](id.bounds?.[0] ?? 0)];
  } else if (form === TI_SEQUENCE || form === TI_ARRAY || form === TI_MAP) {
    const element = (id.element ??= blankUse());
    id.equivalence = io.u8(id.equivalence ?? 0);
    element.flags = io.u16(element.flags);
    if (form === TI_ARRAY) numbers(io, (id.bounds ??= []), MAX_DIMENSIONS, width);
    else id.bounds = [io[width](id.bounds?.[0] ?? 0)];
    identifierLayout(io, element.type, depth + 1);
    if (form === TI_MAP) useLayout(io, (id.key ??= blankUse()), depth + 1);
  } else {
    throw new MalformedError(`Type identifier kind 0x${id.code.toString(16)} is not part of XTypes 1.3.`);
  }
}

/** The identifiers in `id` that stand for a type object. */
export function hashedParts(id: Identifier): Identifier[] {
  if (id.hash !== undefined) return [id];
  return [id.key, id.element].flatMap((use) => (use ? hashedParts(use.type) : []));
}

/** The hex of the serialized identifier, by which other layers know a type. */
export function formatId(id: Identifier): string {
  if (id.code === EK_MINIMAL || id.code === EK_COMPLETE) return `${id.code.toString(16)}${id.hash}`;
  return asBuffer(encode((io) => identifierLayout(io, id))).toString('hex');
}

export function parseId(text: string): Identifier {
  const id = blankIdentifier();
  decode(Buffer.from(text, 'hex'), true, (io) => identifierLayout(io, id));
  return id;
}
