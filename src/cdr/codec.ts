// The codec of a type: all that the other layers need to turn samples into bytes and back.
import { checkType } from '../types/check.js';
import { isKeyed } from '../types/keys.js';
import { reachableFrom, resolve, type TypeNode } from '../types/model.js';
import { compileDecode } from './decode.js';
import { compileEncode, compileMeasure } from './encode.js';
import type { Forms } from './forms.js';
import { KeyCodec, type InstanceKey, type KeyForm } from './key-codec.js';
import { HEADER_SIZE, Sizes, type Version } from './layout.js';
import type { Memory } from './memory.js';
import { payloadDecoder } from './payload.js';

export type { InstanceKey, KeyForm };

export type Representation = 'xcdr1' | 'xcdr2';

export interface Encoder {
  /**
   * Writes the encapsulation header, the body and padding to 4 at `start`, and gives the end, or -1 when that
   * would pass `limit`. It writes every byte up to the end and none from `limit` on. Throws `BAD_PARAMETER`
   * with the path of a value that does not fit the type.
   */
  encode(sample: unknown, memory: Memory, start: number, limit: number): number;
  /** The bytes that `encode` takes. It refuses the same values. */
  size(sample: unknown): number;
  /** A serialized key with its encapsulation header. The default form is `'flat'`. */
  encodeKey(key: unknown, form?: KeyForm): Uint8Array;
  /** Like `encode`, but it skips numbers that are given as a `Reserved`, and fills that in. */
  encodeReserving(sample: unknown, memory: Memory, start: number, limit: number): number;
  sizeReserving(sample: unknown): number;
}

export interface Codec {
  readonly keyed: boolean;
  /** No payload is larger, in either representation. `Infinity` when the type is unbounded. */
  readonly maxSize: number;
  encoder(representation: Representation): Encoder;
  /** Reads any representation and byte order into a sample that owns its data. Throws `MalformedError`. */
  decode(memory: Memory, start: number, end: number): unknown;
  /** Like `decode`, but arrays of numbers view the memory where byte order and alignment allow. */
  decodeViews(memory: Memory, start: number, end: number): unknown;
  /** Reads a serialized key into an object of the key members. */
  decodeKey(memory: Memory, start: number, end: number): unknown;
  /** Only for values that were encoded or decoded, as are `keyOf` and `keyHash`. */
  instanceKey(sampleOrKey: unknown): InstanceKey;
  /** A deep copy of the key members alone. */
  keyOf(sampleOrKey: unknown): unknown;
  keyHash(sampleOrKey: unknown): Uint8Array;
  /** The key that a hash holds, or `undefined` when the hash is an MD5 or is no key of this type. */
  keyFromHash(hash: Uint8Array): unknown;
}

const codecs = new WeakMap<TypeNode, Codec>();
const hashers = new WeakMap<TypeNode, Map<string, KeyCodec>>();

/** A function that compiles itself on its first call and then steps aside, so that later calls are direct. */
function lazy<A extends unknown[], R>(
  compile: () => (...args: A) => R,
  replace: (compiled: (...args: A) => R) => void,
): (...args: A) => R {
  let compiled: ((...args: A) => R) | undefined;
  return (...args) => {
    if (!compiled) replace((compiled = compile()));
    return compiled(...args);
  };
}

function createEncoder(type: TypeNode, version: Version, keys: KeyCodec): Encoder {
  const keyEncoders: Partial<Record<KeyForm, (key: unknown) => Uint8Array>> = {};
  const encoder: Encoder = {
    encode: lazy(
      () => compileEncode(type, { version }),
      (f) => (encoder.encode = f),
    ),
    size: lazy(
      () => compileMeasure(type, { version }),
      (f) => (encoder.size = f),
    ),
    encodeKey: (key, form = 'flat') => (keyEncoders[form] ??= keys.compileEncode(version, form))(key),
    encodeReserving: lazy(
      () => compileEncode(type, { version, reserving: true }),
      (f) => (encoder.encodeReserving = f),
    ),
    sizeReserving: lazy(
      () => compileMeasure(type, { version, reserving: true }),
      (f) => (encoder.sizeReserving = f),
    ),
  };
  return encoder;
}

function createCodec(type: TypeNode): Codec {
  checkType(type);
  const keys = new KeyCodec(type);
  const encoders = { xcdr1: createEncoder(type, 1, keys), xcdr2: createEncoder(type, 2, keys) };
  const largest = Math.max(new Sizes(1).end(type, 0), new Sizes(2).end(type, 0));
  const codec: Codec = {
    keyed: isKeyed(type),
    maxSize: HEADER_SIZE + 4 * Math.ceil(largest / 4),
    encoder: (representation) => encoders[representation],
    decode: payloadDecoder(type, (options) => compileDecode(type, options)),
    decodeViews: payloadDecoder(type, (options) => compileDecode(type, { ...options, views: true })),
    decodeKey: keys.decode,
    instanceKey: lazy(
      () => keys.compileInstanceKey(),
      (f) => (codec.instanceKey = f),
    ),
    keyOf: (sample) => keys.copy(sample),
    keyHash: (sample) => keys.hash(sample),
    keyFromHash: (hash) => keys.fromHash(hash),
  };
  return codec;
}

/** The one codec of a type. Throws `BAD_PARAMETER` when the type is not valid. */
export function codecFor(type: TypeNode): Codec {
  const codec = codecs.get(type) ?? createCodec(type);
  codecs.set(type, codec);
  return codec;
}

/** Gives a type a codec that is not compiled from its members. */
export function useCodec(type: TypeNode, codec: Codec): void {
  codecs.set(type, codec);
}

/** Hashes keys as a peer with these forms does. */
export function hasherFor(type: TypeNode, forms: Forms): Pick<KeyCodec, 'hash' | 'fromHash'> {
  const known = hashers.get(type) ?? new Map<string, KeyCodec>();
  const name = `${forms.hash} ${forms.wide} ${!!forms.hidesKey}`;
  const hasher = known.get(name) ?? new KeyCodec(type, forms);
  hashers.set(type, known.set(name, hasher));
  return hasher;
}

/** Those that the type may travel in. */
export function allowedRepresentations(type: TypeNode): readonly Representation[] {
  const node = resolve(type);
  return ((node.kind === 'struct' || node.kind === 'union') && node.representations) || ['xcdr1', 'xcdr2'];
}

/** Whether XCDR1 needs parameter headers for the type: it has a mutable part or an optional member. */
export function hasParameters(type: TypeNode): boolean {
  return [...reachableFrom(type)].some(
    (node) =>
      ((node.kind === 'struct' || node.kind === 'union') && node.extensibility === 'mutable') ||
      (node.kind === 'struct' && node.members.some((member) => member.optional)),
  );
}

/**
 * The representation that a writer keeps its samples in. Everyone reads XCDR1 for final types without optional
 * members. For the rest, Cyclone DDS 0.10 reads only XCDR2, and only XCDR2 lets nested structs change.
 */
export function defaultRepresentation(type: TypeNode): Representation {
  const allowed = allowedRepresentations(type);
  if (allowed.length === 1) return allowed[0];
  for (const node of reachableFrom(type)) {
    if ((node.kind === 'struct' || node.kind === 'union') && node.extensibility !== 'final') return 'xcdr2';
    if (node.kind === 'struct' && node.members.some((member) => member.optional)) return 'xcdr2';
  }
  return 'xcdr1';
}
