import { ddsError } from '../core/errors.js';
import { isUint8Array } from '../core/platform.js';
import { quote, show } from '../core/text.js';
import { assignSample, checkTarget } from '../types/assign.js';
import { checkValue } from '../types/check-value.js';
import { copyValue } from '../types/copy.js';
import { defaultValue } from '../types/defaults.js';
import { fromJson, toJson } from '../types/json.js';
import { checkTypedOptions, refuse } from '../types/members.js';
import type { Type } from '../types/model.js';
import { toXml } from '../types/sample-xml.js';
import { formatValue } from '../types/format.js';
import { codecFor, defaultRepresentation, type Encoder, type Representation } from './codec.js';
import { readArray } from './arrays.js';
import { memoryOf, type Memory } from './memory.js';
import { encodeAlone } from './payload.js';
import type { JsonValue } from '../types/json-value.js';
import { schemasOf } from '../types/carriers.js';

export interface SerializeOptions {
  /** By default, the one that a writer of the type uses. */
  representation?: Representation;
}

/** Works with the samples of one type. A sample that does not fit is refused with its path. */
export interface TypeSupport<T, W = T> {
  /** A new sample with every member at its default. */
  create(): T;
  /** A deep copy, in the form that a reader would get. */
  copy(sample: W): T;
  /** Like `copy`, into a sample that exists. It keeps the objects, and the typed arrays that have the right length. */
  copyInto(sample: W, target: T): T;
  /** The sample as it travels: an encapsulation header, then little-endian CDR. */
  serialize(sample: W, options?: SerializeOptions): Uint8Array;
  /** Like `serialize`, into the start of `buffer`. Returns the length. */
  serializeInto(sample: W, buffer: Uint8Array, options?: SerializeOptions): number;
  /** The length of what `serialize` gives. */
  serializedSize(sample: W, options?: SerializeOptions): number;
  /** Reads either representation, in either byte order. */
  deserialize(bytes: Uint8Array): T;
  /** Like `deserialize`, into a sample that exists, as `copyInto` does. Bad bytes leave it as it was. */
  deserializeInto(bytes: Uint8Array, target: T): T;
  /** The 16 bytes that name the sample's instance on the wire (DDS-XTypes 1.3, 7.6.8). It reads only the key members. */
  keyHash(sample: Partial<W>): Uint8Array;
  /** A value for `JSON.stringify`, from which `fromJson` gives the same sample. */
  toJson(sample: W): JsonValue;
  /** The sample for a value from `JSON.parse`. */
  fromJson(json: unknown): T;
  /** The sample as an XML element that is named after the type. */
  toXml(sample: W): string;
  /** The sample as text for people to read. */
  format(sample: W): string;
}

/** A small payload goes through scratch memory: the copy costs less than measuring it, or making views of it. */
const SCRATCH_BYTES = 2048;
let scratch: Memory | undefined;

/** It is absent while in use, since a user's getter or class may serialize too. */
function borrowScratch(): Memory {
  const memory = scratch ?? memoryOf(new ArrayBuffer(SCRATCH_BYTES));
  scratch = undefined;
  return memory;
}

function checkBytes(call: string, bytes: Uint8Array): Uint8Array {
  if (bytes instanceof Uint8Array || isUint8Array(bytes)) return bytes;
  return refuse(`${call} takes a Uint8Array, not ${show(bytes)}.`);
}

/** The operations on samples of a type that need no participant. */
export function typeSupport<T, W>(type: Type<T, W>): TypeSupport<T, W> {
  const codec = codecFor(type);
  const usual = defaultRepresentation(type);
  const hasSchemas = schemasOf(type).length > 0;

  function encoderFor(options: SerializeOptions | undefined): Encoder {
    if (options === undefined) return codec.encoder(usual);
    checkTypedOptions(options, { representation: 'string' }, 'serialize');
    const { representation = usual } = options;
    if (representation === 'xcdr1' || representation === 'xcdr2') return codec.encoder(representation);
    return refuse(`The representation is ${quote(representation)}, but must be "xcdr1" or "xcdr2".`);
  }

  /** A checked sample with the values that a reader would get, which a schema may have changed. */
  function received(sample: unknown): unknown {
    checkValue(type, sample);
    return hasSchemas ? support.deserialize(support.serialize(sample as W)) : sample;
  }

  const support: TypeSupport<T, W> = {
    copyInto(sample, target) {
      const source = received(sample);
      return assignSample(type, checkTarget('copyInto', target), source);
    },
    serializeInto(sample, buffer, options) {
      const { encode, size } = encoderFor(options);
      const { length } = checkBytes('serializeInto', buffer);
      const end = encode(sample, memoryOf(buffer), 0, length);
      if (end >= 0) return end;
      throw ddsError(
        'too-large',
        `The sample needs ${size(sample)} bytes, but the buffer has ${length}. Pass a larger one.`,
      );
    },
    deserializeInto(bytes, target) {
      checkTarget('deserializeInto', target);
      return assignSample(
        type,
        target,
        codec.decodeViews(memoryOf(checkBytes('deserializeInto', bytes)), 0, bytes.length),
      );
    },
    toXml: (sample) => toXml(type, sample),
    create: () => defaultValue(type) as T,
    copy: (sample) => copyValue(type, received(sample)) as T,
    keyHash(sample) {
      // For its checks.
      codec.encoder(usual).encodeKey(sample);
      return codec.keyHash(sample);
    },
    serialize(sample, options) {
      const { encode, size } = encoderFor(options);
      const memory = borrowScratch();
      try {
        const end = encode(sample, memory, 0, SCRATCH_BYTES);
        if (end < 0) return encodeAlone(type, encode, size, sample);
        return readArray(Uint8Array, memory.bytes, 0, end) as Uint8Array;
      } finally {
        scratch = memory;
      }
    },
    serializedSize: (sample, options) => encoderFor(options).size(sample),
    deserialize(bytes) {
      checkBytes('deserialize', bytes);
      if (bytes.length > SCRATCH_BYTES) return codec.decode(memoryOf(bytes), 0, bytes.length) as T;
      const memory = borrowScratch();
      try {
        memory.bytes.set(bytes);
        return codec.decode(memory, 0, bytes.length) as T;
      } finally {
        scratch = memory;
      }
    },
    toJson: (sample) => toJson(type, sample),
    fromJson: (json) => (hasSchemas ? received(fromJson(type, json)) : fromJson(type, json)) as T,
    format: (sample) => formatValue(type, sample),
  };
  return support;
}
