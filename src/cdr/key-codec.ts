// Everything about the key of a sample: its identity, its hash, and its serialized form.
import { MalformedError } from '../core/errors.js';
import { md5 } from '../core/md5.js';
import type { Bytes } from '../core/platform.js';
import { copyValue } from '../types/copy.js';
import { keyHolder, NO_VALUE } from '../types/keys.js';
import { reachableFrom, type TypeNode } from '../types/model.js';
import { isPrimitive } from '../types/primitives.js';
import { compileDecode, type DecodeBody, type DecodeOptions } from './decode.js';
import { compileEncode, compileMeasure, type Encode, type Measure } from './encode.js';
import type { Forms } from './forms.js';
import { flatten, HEADER_SIZE, scalarSize, Sizes, type Version } from './layout.js';
import { memoryOf, type Memory } from './memory.js';
import { encodeAlone, payloadDecoder, type Decode } from './payload.js';
import { literal } from './source.js';
import { readBinary } from './strings.js';
import { carrierOf } from '../types/carriers.js';

/** A `Map` key that is equal for two samples exactly when their key members are. */
export type InstanceKey = string | number | bigint | boolean;

/**
 * Vendors serialize a key in two ways, and Weft reads both. `'flat'` is the key members alone, as in the key
 * hash, and the only form that Cyclone DDS 0.10 reads. `'delimited'` keeps the headers of appendable and
 * mutable structs, as Cyclone DDS 11 does. For final types whose ids ascend they are the same bytes.
 */
export type KeyForm = 'flat' | 'delimited';

const HASH_SIZE = 16;
const SCRATCH_SIZE = 1024;

let scratch: Memory | undefined;

/** The expression for the identity of a key that is one primitive, string or enum, however deep it lies. */
function singleValue(type: TypeNode, x: string): string | undefined {
  if (carrierOf(type)) return `${x}.getTime()`;
  if (type.kind === 'struct') {
    const [only, second] = type.members;
    return only && !second && !only.optional && !only.getter
      ? singleValue(only.type, `${x}[${literal(only.name)}]`)
      : undefined;
  }
  if (type.kind.startsWith('float')) {
    // A Map takes -0 for 0, but their bytes differ, so to every peer they are two instances.
    const value = type.kind === 'float32' ? `Math.fround(${x})` : x;
    return `Object.is(${value}, -0) ? "-0" : ${value}`;
  }
  return isPrimitive(type) || ['string', 'wstring', 'enum'].includes(type.kind) ? x : undefined;
}

export class KeyCodec {
  readonly #type: TypeNode;
  readonly #delimited: TypeNode;
  readonly #flat: TypeNode;
  readonly #hashIsKey: boolean;
  readonly #hashOptions: DecodeOptions;
  #hashed: [Encode, Measure] | undefined;
  #unhash: DecodeBody | undefined;
  readonly decode: Decode;

  /** `forms` bear on the hash alone. */
  constructor(type: TypeNode, { hash, wide, hidesKey }: Forms = {}) {
    this.#type = type;
    this.#delimited = keyHolder(type, false);
    this.#flat = keyHolder(type, true);
    this.#hashIsKey = !hidesKey && new Sizes(hash ? 1 : 2).end(this.#flat, 0) <= HASH_SIZE;
    this.#hashOptions = { version: hash === 'xcdr1' ? 1 : 2, bigEndian: true, wide };
    this.decode = payloadDecoder(type, (options) => this.#compileDecode(options));
  }

  /** Whether a peer may use the flat form. Where none does, it could be mistaken for the other. */
  #hasFlatForm(version: Version): boolean {
    return [...reachableFrom(this.#delimited)].every((node) => {
      if (node.kind === 'array') return scalarSize(flatten(node).element) > 0;
      if (node.kind !== 'struct') return !['sequence', 'union', 'wstring'].includes(node.kind);
      return (
        !node.members.some((member) => member.optional) && (version === 2 || node.extensibility !== 'mutable')
      );
    });
  }

  #compileDecode(options: DecodeOptions): DecodeBody {
    const delimited = compileDecode(this.#delimited, options);
    if (!this.#hasFlatForm(options.version)) return delimited;
    // Read as flat, a delimited key leaves bytes over, or has the zeros of a length inside a string.
    const flat = compileDecode(this.#flat, { ...options, whole: true });
    return (bytes, view, start, end) => {
      try {
        return this.copy(flat(bytes, view, start, end));
      } catch (thrown) {
        if (!(thrown instanceof MalformedError)) throw thrown;
        return delimited(bytes, view, start, end);
      }
    };
  }

  compileEncode(version: Version, form: KeyForm): (key: unknown) => Uint8Array {
    const holder = form === 'flat' && this.#hasFlatForm(version) ? this.#flat : this.#delimited;
    const options = { version, headerOf: this.#type };
    const [encode, measure] = [compileEncode(holder, options), compileMeasure(holder, options)];
    return (key) => encodeAlone(holder, encode, measure, key);
  }

  compileInstanceKey(): (sample: unknown) => InstanceKey {
    const value = this.#flat === NO_VALUE ? '0' : singleValue(this.#flat, 'x');
    if (value !== undefined) return new Function('x', `return ${value};`) as (sample: unknown) => InstanceKey;
    return (sample) => this.#withBytes(sample, readBinary);
  }

  /** Calls back with the key as it is hashed, in memory that the next call reuses. */
  #withBytes<R>(sample: unknown, use: (bytes: Bytes, at: number, length: number) => R): R {
    const options = this.#hashOptions;
    this.#hashed ??= [compileEncode(this.#flat, options), compileMeasure(this.#flat, options)];
    scratch ??= memoryOf(new ArrayBuffer(SCRATCH_SIZE));
    let { bytes } = scratch;
    let end = this.#hashed[0](sample, scratch, 0, SCRATCH_SIZE);
    if (end < 0) {
      ({ bytes } = memoryOf(encodeAlone(this.#flat, ...this.#hashed, sample)));
      end = bytes.length;
    }
    return use(bytes, HEADER_SIZE, end - HEADER_SIZE - (bytes[3] & 3));
  }

  copy(sample: unknown): unknown {
    return copyValue(this.#delimited, sample);
  }

  /** DDS-XTypes 1.3, 7.6.8: the key itself when the largest key of the type fits, and otherwise its MD5. */
  hash(sample: unknown): Uint8Array {
    return this.#withBytes(sample, (bytes, at, length) => {
      const key = bytes.subarray(at, at + length);
      const hash = new Uint8Array(HASH_SIZE);
      hash.set(this.#hashIsKey ? key : md5(key));
      return hash;
    });
  }

  fromHash(hash: Uint8Array): unknown {
    if (!this.#hashIsKey || hash.length !== HASH_SIZE) return undefined;
    this.#unhash ??= compileDecode(this.#flat, this.#hashOptions);
    const { bytes, view } = memoryOf(hash);
    try {
      return this.copy(this.#unhash(bytes, view, 0, HASH_SIZE));
    } catch (thrown) {
      if (thrown instanceof MalformedError) return undefined;
      throw thrown;
    }
  }
}
