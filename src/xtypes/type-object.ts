// The minimal and complete TypeObject of XTypes 1.3 (7.3.4.5 and annex B), and its wire layout.
//
// A TypeObject keeps everything that it was read from, annotations included, so that writing it again gives
// the bytes that its hash was taken over, whatever byte order and padding the peer sent.
import { MalformedError } from '../core/errors.js';
import { MAX_DIMENSIONS, MAX_TYPE_PARTS } from '../types/limits.js';
import { equivalenceHash, hashedName } from './hashes.js';
import {
  blankIdentifier,
  blankUse,
  EK_COMPLETE,
  EK_MINIMAL,
  formatId,
  hashedParts,
  identifierLayout,
  PRIMITIVE_CODES,
  useLayout,
  type Identifier,
  type Use,
} from './type-identifier.js';
import { encode, numbers, optional, sequence, type Stream } from './xcdr2.js';

export const TK_ALIAS = 0x30;
export const TK_ENUM = 0x40;
export const TK_BITMASK = 0x41;
export const TK_STRUCTURE = 0x51;
export const TK_UNION = 0x52;
export const TK_BITSET = 0x53;
export const TK_SEQUENCE = 0x60;
export const TK_ARRAY = 0x61;
export const TK_MAP = 0x62;

export const TYPE_FLAGS = { final: 1, appendable: 2, mutable: 4, nested: 8, autoidHash: 16 } as const;
export const MEMBER_FLAGS = {
  discard: 1,
  external: 4,
  optional: 8,
  mustUnderstand: 16,
  key: 32,
  isDefault: 64,
} as const;

/** Annotations in one place, and parameters of one annotation. */
const MAX_ANNOTATIONS = 64;

/** An AnnotationParameterValue. Weft only carries it. */
interface Constant {
  kind: number;
  words: number[];
  text: string;
}

interface CustomAnnotation {
  type: Identifier;
  parameters?: { name: string; value: Constant }[];
}

interface Annotations {
  builtin?: { verbatim?: string[]; unit?: string; min?: Constant; max?: Constant; hashId?: string };
  custom?: CustomAnnotation[];
}

/** A member, case, literal, flag or bit field. */
export interface Member extends Use, Annotations {
  name: string;
  /** The member id, the literal's value, or the bit position. */
  id: number;
  labels?: number[];
  bits?: number;
}

export interface TypeObject extends Annotations {
  equivalence: number;
  kind: number;
  flags: number;
  /** Absent from minimal objects and anonymous collections. */
  name?: string;
  /** The bit bound, the collection's bound, or the dimensions. */
  bounds: number[];
  /** The base of a struct, the discriminator of a union, the target of an alias, or the element. */
  related: Use & Annotations;
  key?: Use & Annotations;
  members: Member[];
}

export function blankObject(): TypeObject {
  return { equivalence: 0, kind: 0, flags: 0, bounds: [], related: blankUse(), members: [] };
}

const blankConstant = (): Constant => ({ kind: 0, words: [0, 0], text: '' });
const blankText = (): string => '';

function constantLayout(io: Stream, value: Constant): void {
  const { bool, octet, int8, uint8, char8, int16, uint16, char16 } = PRIMITIVE_CODES;
  const { int32, uint32, float32, int64, uint64, float64 } = PRIMITIVE_CODES;
  const kind = (value.kind = io.u8(value.kind));
  const { words } = value;
  if ([bool, octet, int8, uint8, char8].includes(kind)) words[0] = io.u8(words[0]);
  else if ([int16, uint16, char16].includes(kind)) words[0] = io.u16(words[0]);
  else if ([int32, uint32, float32, TK_ENUM].includes(kind)) words[0] = io.u32(words[0]);
  else if ([int64, uint64, float64].includes(kind)) value.words = io.u64(words);
  else if (kind === PRIMITIVE_CODES.float128) value.words = [...io.u64(words), ...io.u64(words.slice(2))];
  // Strings and the extension case are all a length and that many bytes.
  else value.text = io.blob(value.text);
}

function customLayout(io: Stream, on: Annotations): void {
  const list = <T>(items: T[] | undefined, blank: () => T, each: (item: T) => void): T[] | undefined =>
    optional(
      io,
      items,
      () => [],
      (present) => sequence(io, present, MAX_ANNOTATIONS, blank, (item) => io.delimited(() => each(item))),
    );
  on.custom = list(
    on.custom,
    (): CustomAnnotation => ({ type: blankIdentifier() }),
    (annotation) => {
      identifierLayout(io, annotation.type);
      annotation.parameters = list(
        annotation.parameters,
        () => ({ name: '', value: blankConstant() }),
        (parameter) => {
          parameter.name = io.hex(parameter.name, 4);
          constantLayout(io, parameter.value);
        },
      );
    },
  );
}

function annotationsLayout(io: Stream, on: Annotations, place: 'type' | 'member'): void {
  const fields = (builtin: NonNullable<Annotations['builtin']>): void => {
    if (place === 'type') {
      const blank = (): string[] => ['', '', ''];
      builtin.verbatim = optional(io, builtin.verbatim, blank, (texts) => texts.map((text) => io.blob(text)));
      return;
    }
    builtin.unit = optional(io, builtin.unit, blankText, (text) => io.blob(text));
    builtin.min = optional(io, builtin.min, blankConstant, (value) => constantLayout(io, value));
    builtin.max = optional(io, builtin.max, blankConstant, (value) => constantLayout(io, value));
    builtin.hashId = optional(io, builtin.hashId, blankText, (text) => io.name(text));
  };
  on.builtin = optional(
    io,
    on.builtin,
    () => ({}),
    (builtin) => io.delimited(() => fields(builtin)),
  );
  customLayout(io, on);
}

function memberLayout(io: Stream, owner: TypeObject, member: Member): void {
  if (owner.kind === TK_ENUM) {
    io.delimited(() => {
      member.id = io.i32(member.id);
      member.flags = io.u16(member.flags);
    });
  } else if (owner.kind === TK_BITMASK || owner.kind === TK_BITSET) {
    member.id = io.u16(member.id);
    member.flags = io.u16(member.flags);
    if (owner.kind === TK_BITSET) {
      member.bits = io.u8(member.bits ?? 0);
      member.type.code = io.u8(member.type.code);
    }
  } else {
    member.id = io.u32(member.id);
    useLayout(io, member);
    if (owner.kind === TK_UNION) numbers(io, (member.labels ??= []), MAX_TYPE_PARTS, 'i32');
  }
  if (owner.equivalence === EK_MINIMAL) {
    member.name = `#${io.hex(member.name.slice(1), 4)}`;
  } else {
    member.name = io.name(member.name);
    annotationsLayout(io, member, 'member');
  }
}

function headerLayout(io: Stream, object: TypeObject): void {
  const { kind, bounds } = object;
  const hasBound = kind === TK_SEQUENCE || kind === TK_MAP;
  if (kind === TK_STRUCTURE) identifierLayout(io, object.related.type);
  else if (kind === TK_ENUM || kind === TK_BITMASK) bounds[0] = io.u16(bounds[0]);
  else if (kind === TK_ARRAY) numbers(io, bounds, MAX_DIMENSIONS, 'u32');
  else if (hasBound) bounds[0] = io.u32(bounds[0]);
  if (object.equivalence === EK_MINIMAL) return;
  if (hasBound && !io.u8(object.name === undefined ? 0 : 1)) return;
  annotationsLayout(io, object, 'type');
  object.name = io.name(object.name ?? '');
}

function bodyLayout(io: Stream, object: TypeObject): void {
  const { kind } = object;
  const related = (use: Use & Annotations): void =>
    io.delimited(() => {
      useLayout(io, use);
      if (object.equivalence === EK_COMPLETE)
        annotationsLayout(io, use, kind === TK_UNION ? 'type' : 'member');
    });
  object.flags = io.u16(object.flags);
  io.delimited(() => headerLayout(io, object));
  if (kind === TK_MAP) related((object.key ??= blankUse()));
  if (kind === TK_UNION || kind === TK_ALIAS || kind >= TK_SEQUENCE) related(object.related);
  if (kind === TK_ALIAS || kind >= TK_SEQUENCE) return;
  sequence(
    io,
    object.members,
    MAX_TYPE_PARTS,
    (): Member => ({ name: '', id: 0, flags: 0, type: blankIdentifier() }),
    (member) => io.delimited(() => memberLayout(io, object, member)),
  );
}

export function objectLayout(io: Stream, object: TypeObject): void {
  io.delimited(() => {
    const equivalence = (object.equivalence = io.u8(object.equivalence));
    const kind = (object.kind = io.u8(object.kind));
    if (equivalence !== EK_MINIMAL && equivalence !== EK_COMPLETE) {
      throw new MalformedError(`A type object of kind ${equivalence} is neither minimal nor complete.`);
    }
    if (kind === TK_BITMASK || kind === TK_BITSET || (kind === TK_ARRAY && equivalence === EK_COMPLETE)) {
      io.delimited(() => bodyLayout(io, object));
    } else if ([TK_ALIAS, TK_ENUM, TK_STRUCTURE, TK_UNION, TK_SEQUENCE, TK_ARRAY, TK_MAP].includes(kind)) {
      bodyLayout(io, object);
    }
    // What is left declares an annotation or is from a later XTypes. No data type that Weft builds needs it.
  });
}

/** The identifiers of the type objects that `object` is made of. Changing one changes `object`. */
export function referencesOf(object: TypeObject): Identifier[] {
  return [object.key, object.related, ...object.members].flatMap((use) => (use ? hashedParts(use.type) : []));
}

/** A type object as it is stored and served. */
export interface Entry {
  readonly id: string;
  readonly bytes: Uint8Array;
  /** The ids of the objects that it refers to, in order of first use. */
  readonly references: readonly string[];
}

/** Serializes an object. `id` is given for the types of a component, whose id is not their own hash. */
export function entryOf(object: TypeObject, id?: Identifier): Entry {
  const bytes = encode((io) => objectLayout(io, object));
  return {
    id: formatId(id ?? { code: object.equivalence, hash: equivalenceHash(bytes) }),
    bytes,
    references: [...new Set(referencesOf(object).map(formatId))],
  };
}

/** The hash of a strongly connected component whose inner references hold `PENDING_HASH` (7.3.4.9.2). */
export function componentHash(objects: readonly TypeObject[]): string {
  return equivalenceHash(
    encode((io) => {
      io.u32(objects.length);
      for (const object of objects) objectLayout(io, object);
    }),
  );
}

/** Turns a complete object into its minimal one, given the minimal hash for each type that it refers to. */
export function minimize(object: TypeObject, minimalHash: (completeId: string) => string): void {
  const convert = (id: Identifier): void => {
    if (id.code === EK_COMPLETE) Object.assign(id, { code: EK_MINIMAL, hash: minimalHash(formatId(id)) });
    if (id.equivalence === EK_COMPLETE) id.equivalence = EK_MINIMAL;
    for (const use of [id.key, id.element]) if (use) convert(use.type);
  };
  object.equivalence = EK_MINIMAL;
  for (const use of [object.key, object.related, ...object.members]) if (use) convert(use.type);
  for (const member of object.members) member.name = hashedName(member.name);
}
