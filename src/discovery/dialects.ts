// How each implementation reads the standards, as far as Weft must follow it. All that differs by vendor in
// announcements and payloads is decided here.
import type { KeyForm, Representation } from '../cdr/codec.js';
import type { Forms } from '../cdr/forms.js';
import type { DurationUnit } from '../qos/wire.js';
import * as wire from '../rtps/messages/wire.js';
import type { TypeFeature } from '../xtypes/type-information.js';
import type { EndpointData, ParticipantData } from './data.js';

export interface Dialect extends Forms {
  /** The only representation that its readers accept unless they are told otherwise. */
  readonly prefers?: Representation;
  /** Whether it reads mutable types and optional members in XCDR1. */
  readonly parameters: boolean;
  /** Whether it matches a writer anew when that announces another representation. */
  readonly rematches: boolean;
  /** The serialized key of a dispose or an unregistration, or `'hash'` for none. The key hash always goes with it. */
  readonly key: KeyForm | 'hash';
  readonly durations: DurationUnit;
  /** What it is known to take in type objects. A type that needs more is announced to it by name alone. */
  readonly typeFeatures?: readonly TypeFeature[];
}

export const STANDARD: Dialect = {
  parameters: true,
  rematches: true,
  key: 'delimited',
  durations: 'fractions',
};
export const WEFT: Dialect = { ...STANDARD, key: 'flat' };
/** Release 0.1 knows nothing of a writer's second representation. */
const FIRST_WEFT: Dialect = { ...WEFT, rematches: false };
const CONNEXT: Dialect = { ...STANDARD, prefers: 'xcdr1' };
/** Cyclone DDS 0.10 announces RTPS 2.1, and Cyclone DDS 11 announces 2.5. Neither reads the other's keys. */
const CYCLONE_0: Dialect = { ...STANDARD, rematches: false, key: 'flat' };
const CYCLONE_11: Dialect = { ...STANDARD, rematches: false, typeFeatures: ['int8'] };
const CYCLONE: Dialect = { ...CYCLONE_11, typeFeatures: ['int8', 'recursion'] };
const FAST_DDS_3: Dialect = {
  ...CONNEXT,
  key: 'hash',
  wide: 'units16',
  hash: 'sizedAsXcdr1',
  keepsOrigin: true,
};
/** It copies a serialized key of up to 16 bytes over the key hash, and so misses the instance. */
const FAST_DDS_2: Dialect = { ...FAST_DDS_3, parameters: false, wide: 'codePoints', hash: 'xcdr1' };
const OPENDDS: Dialect = { ...STANDARD, durations: 'nanoseconds' };

function ofVendor({ weft, vendorId, protocolVersion, quirks }: ParticipantData): Dialect {
  if (weft) return vendorId === wire.VENDOR_UNKNOWN ? FIRST_WEFT : WEFT;
  switch (vendorId) {
    case wire.VENDOR_RTI:
    case wire.VENDOR_RTI_MICRO:
      return CONNEXT;
    case wire.VENDOR_CYCLONE:
      return protocolVersion[1] < 2 ? CYCLONE_0 : quirks?.recursiveTypes ? CYCLONE : CYCLONE_11;
    case wire.VENDOR_FAST_DDS:
      return quirks?.productVersion ? FAST_DDS_3 : FAST_DDS_2;
    case wire.VENDOR_OPENDDS:
      return quirks?.standardDurations ? STANDARD : OPENDDS;
    default:
      return STANDARD;
  }
}

/** A ROS 2 participant names its security enclave in its user data, on every vendor's DDS. */
function isRos({ weft, userData }: ParticipantData): boolean {
  return !weft && Buffer.from(userData).includes('enclave=');
}

export function dialectOf(participant: ParticipantData): Dialect {
  const dialect = ofVendor(participant);
  // ROS 2 encodes messages itself.
  return isRos(participant) ? { ...dialect, prefers: 'xcdr1', parameters: false, wide: 'units32' } : dialect;
}

/**
 * The representations in which a writer can serve a peer, the one to announce first. A Weft writer whose QoS leaves
 * the choice open names its second in the property `alsoOffers`.
 */
export function offersTo({ qos, weft = {} }: EndpointData, dialect: Dialect): Representation[] {
  const [own = 'xcdr1'] = qos.dataRepresentation;
  const other = own === 'xcdr1' ? 'xcdr2' : 'xcdr1';
  const isReadable = other === 'xcdr2' || dialect.parameters || !weft.hasParameters;
  if (weft.alsoOffers !== other || !isReadable) return [own];
  const offers: Representation[] = other === dialect.prefers ? [other, own] : [own, other];
  return dialect.rematches ? offers : offers.slice(0, 1);
}

export function inRepresentation(writer: EndpointData, representation: Representation): EndpointData {
  if (writer.qos.dataRepresentation[0] === representation) return writer;
  return { ...writer, qos: { ...writer.qos, dataRepresentation: [representation] } };
}

/** The type information that a local endpoint announces to this peer though not to all, if there is any. */
export function reservedTypeFor(
  { reservedType }: EndpointData,
  { typeFeatures }: Dialect,
): Uint8Array | undefined {
  return reservedType?.needs.every((need) => typeFeatures?.includes(need)) ? reservedType.bytes : undefined;
}
