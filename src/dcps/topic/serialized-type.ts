// A type of which only the name is known. Its samples are the changes themselves, as bytes, so that a recorder or a
// bridge can pass on whatever it reads. A disposal is a sample too, for without the type nobody can tell which earlier
// samples were of its instance.
import { t } from '../../types/builders.js';
import { refuse, checkObject, checkChoice, checkOptions, checkText } from '../../core/checks.js';
import { HEADER_SIZE } from '../../cdr/layout.js';
import type { TypeNode, Type } from '../../types/model.js';
import { type Codec, type Encoder, useCodec, codecFor } from '../../cdr/codec.js';
import type { Memory } from '../../cdr/memory.js';
import { needsType, markOpaque, isOpaque } from '../../types/opaque.js';
import type { EndpointQos } from '../../qos/policies.js';
import { ChangeFlag } from '../infrastructure/serialized.js';
import { ddsError } from '../../core/errors.js';
import { padded } from '../../rtps/messages/wire.js';

/** A change of a topic whose type is known only by name. */
export interface SerializedData {
  /** The sample in CDR, with its 4-byte header. For a disposal or an unregistration: the serialized key, or nothing. */
  bytes: Uint8Array;
  /** The 16 bytes that name its instance, where the writer sends them. */
  keyHash?: Uint8Array;
  disposed?: boolean;
  unregistered?: boolean;
  /** Set on a disposal or an unregistration whose `bytes` are a whole sample, as some vendors send. */
  hasSample?: boolean;
}

type Key = Pick<SerializedData, 'keyHash'>;

const FIELDS = ['bytes', 'keyHash', 'disposed', 'unregistered', 'hasSample'];
const NOTHING = new Uint8Array(0);

function checkHash(keyHash: unknown, required: boolean): void {
  if (keyHash === undefined ? required : !(keyHash instanceof Uint8Array && keyHash.length === 16))
    refuse('keyHash', keyHash, 'a Uint8Array of 16 bytes');
}

function checked(sample: unknown, keyed: boolean): SerializedData {
  const data = sample as SerializedData;
  checkObject('A serialized sample', data, FIELDS);
  const { bytes, keyHash, disposed = false, unregistered = false, hasSample = false } = data;
  checkChoice('hasSample', hasSample, [true, false]);
  checkChoice('disposed', disposed, [true, false]);
  checkChoice('unregistered', unregistered, [true, false]);
  const isEnd = disposed || unregistered;
  if (
    !(bytes instanceof Uint8Array) ||
    (bytes.length < HEADER_SIZE && !(isEnd && !hasSample && bytes.length === 0))
  )
    refuse('bytes', bytes, `a Uint8Array that starts with the ${HEADER_SIZE} bytes of a CDR header`);
  checkHash(keyHash, keyed && bytes.length === 0);
  return data;
}

function codecOf(type: TypeNode, keyed: boolean): Codec {
  const decode = ({ bytes }: Memory, start: number, end: number): SerializedData => ({
    bytes: new Uint8Array(bytes.subarray(start, end)),
  });
  const hashOf = (key: unknown): Uint8Array => (keyed && (key as Key).keyHash) || NOTHING;
  const lend = (): never => {
    throw needsType(type, 'be lent');
  };
  const encoder: Encoder = {
    size: (sample) => padded(checked(sample, keyed).bytes.length),
    encode(sample, memory, start, limit) {
      const { bytes } = checked(sample, keyed);
      const [end, padding] = [start + padded(bytes.length), padded(bytes.length) - bytes.length];
      if (end > limit) return -1;
      memory.bytes.set(bytes, start);
      // The last two bits of the header count the padding.
      if (padding > 0) memory.bytes.fill(0, end - padding, end)[start + 3] = (bytes[3] & ~3) | padding;
      return end;
    },
    encodeKey: (key) => (checkHash((key as Key | undefined)?.keyHash, keyed), NOTHING),
    encodeReserving: lend,
    sizeReserving: lend,
  };
  return {
    keyed,
    maxSize: Infinity,
    encoder: () => encoder,
    decode,
    decodeViews: decode,
    decodeKey: decode,
    instanceKey: (key) => Buffer.from(hashOf(key)).toString('latin1'),
    keyOf: (key) => (hashOf(key) === NOTHING ? {} : { keyHash: Uint8Array.from(hashOf(key)) }),
    keyHash: hashOf,
    keyFromHash: (keyHash) => ({ keyHash }),
  };
}

/**
 * A type for writing and taking bytes. It matches peers by its name, and by whether it has a key.
 * `keyed` defaults to `false`.
 */
export function serializedType(
  name: string,
  options: { keyed?: boolean } = {},
): Type<SerializedData, SerializedData, Key> {
  const keyed = checkChoice('keyed', checkOptions('serializedType()', options, ['keyed']).keyed ?? false, [
    true,
    false,
  ]);
  const members = {
    bytes: t.bytes(),
    keyHash: t.optional(t.bytes(16)),
    disposed: t.optional(t.bool),
    unregistered: t.optional(t.bool),
    hasSample: t.optional(t.bool),
  };
  // A peer's name for its type need not be one that a builder would take.
  const type = { ...t.struct('Serialized', members), name: checkText("A type's name", name, 1, 256) };
  markOpaque(type);
  useCodec(type, codecOf(type, keyed));
  return type as Type<SerializedData, SerializedData, Key>;
}

/** @internal The key hash and the flags of a sample that a writer with this QoS is given. */
export function describeBytes(
  type: TypeNode,
  sample: unknown,
  qos: Pick<EndpointQos, 'history' | 'durability'>,
): { keyHash: Uint8Array | undefined; flags: number } {
  const { keyHash, disposed, unregistered, hasSample } = sample as SerializedData;
  const { keyed } = codecFor(type);
  if (keyed && !keyHash && (qos.history.kind === 'keepLast' || qos.durability.kind !== 'volatile'))
    refuse('keyHash', keyHash, 'given, because a keep-last or durable writer must tell instances apart');
  const status = (disposed ? ChangeFlag.disposed : 0) | (unregistered ? ChangeFlag.unregistered : 0);
  return {
    keyHash: keyed && keyHash ? Uint8Array.from(keyHash) : undefined,
    flags: status && !hasSample ? status | ChangeFlag.keyOnly : status,
  };
}

/** @internal The QoS by which a reader's cache works. It cannot tell instances apart, so nothing may depend on them. */
export function cacheQosOf(type: TypeNode | undefined, qos: EndpointQos, label: string): EndpointQos {
  if (!type || !isOpaque(type) || !codecFor(type).keyed) return qos;
  const isPerKey =
    qos.timeBasedFilter !== 0 ||
    qos.deadline !== Infinity ||
    qos.resourceLimits.maxSamplesPerInstance < qos.resourceLimits.maxSamples;
  if (qos.history.kind === 'keepAll' && !isPerKey)
    return {
      ...qos,
      ownership: { kind: 'shared' },
      destinationOrder: { ...qos.destinationOrder, kind: 'byReceptionTimestamp' },
    };
  throw ddsError(
    'inconsistent-policy',
    `${label} cannot tell instances apart without the type, so nothing can hold for each key. Use history: 'keepAll', and no timeBasedFilter, deadline or maxSamplesPerInstance.`,
  );
}
