// Policies as RTPS parameters (DDSI-RTPS 2.5, 9.6.2.2).
import { isDeepStrictEqual } from 'node:util';
import { ByteReader, ByteWriter, type Parameter } from '../core/bytes.js';
import { MalformedError } from '../core/errors.js';
import type { EndpointQos, PolicyName } from './policies.js';
import {
  allDefaults,
  deepFreeze,
  getField,
  GROUP_POLICIES,
  nanoseconds,
  POLICIES,
  policiesOf,
  setField,
  type Draft,
  type Field,
} from './table.js';

type Announcer = 'participant' | 'topic' | 'writer' | 'reader';

const INFINITE_SECONDS = 0x7fffffff;
const UNLIMITED = -1;
/** By DataRepresentationId_t. The one between them is XML. */
const REPRESENTATIONS = ['xcdr1', undefined, 'xcdr2'];

/**
 * Vendors read the absence of these differently: Fast DDS takes a silent writer to be transient-local, and by
 * DDS-XTypes 1.3, 7.6.3.4.1, a silent reader allows no other type than its own.
 */
const ALWAYS_SENT: readonly PolicyName[] = ['reliability', 'durability', 'typeConsistency'];

/** What a duration has after its seconds: the standard's 2^-32 of a second, or nanoseconds. */
export type DurationUnit = 'fractions' | 'nanoseconds';
const PER_SECOND = { fractions: 2 ** 32, nanoseconds: 1e9 };

function announcedBy(kind: Announcer): PolicyName[] {
  const names = policiesOf(kind).filter((name) => POLICIES[name].pid !== undefined);
  return kind === 'writer' || kind === 'reader' ? [...names, ...GROUP_POLICIES, 'topicData'] : names;
}

function wireFields(name: PolicyName): Field[] {
  return POLICIES[name].fields.filter((field) => field.xml !== undefined);
}

function writeDuration(out: ByteWriter, milliseconds: number, unit: DurationUnit): ByteWriter {
  if (milliseconds === Infinity)
    return out.i32(INFINITE_SECONDS).u32(unit === 'fractions' ? 0xffffffff : 0x7fffffff);
  const rest = nanoseconds(milliseconds % 1000);
  // Rounded up, so that a peer gets the same nanoseconds whether it rounds (Cyclone) or truncates (Fast DDS).
  const fraction = unit === 'fractions' ? Math.ceil(((rest % 1e9) * PER_SECOND[unit]) / 1e9) : rest % 1e9;
  return out.i32(Math.floor(milliseconds / 1000) + Math.floor(rest / 1e9)).u32(fraction);
}

function readDuration(input: ByteReader, unit: DurationUnit): number {
  const [seconds, fraction] = [input.i32(), input.u32()];
  // Vendors put different fractions beside the infinite seconds.
  if (seconds === INFINITE_SECONDS) return Infinity;
  if (seconds < 0) throw new MalformedError(`A QoS duration of ${seconds} seconds is negative.`);
  return seconds * 1000 + Math.round((fraction * 1e9) / PER_SECOND[unit]) / 1e6;
}

function writeField(out: ByteWriter, field: Field, value: unknown, unit: DurationUnit): ByteWriter {
  switch (field.form) {
    case 'kind': {
      const code = field.kinds.indexOf(value as string) + (field.firstValue ?? 0);
      return field.short ? out.u16(code) : out.u32(code);
    }
    case 'duration':
      return writeDuration(out, value as number, unit);
    case 'limit':
    case 'depth':
    case 'integer':
      return out.i32(value === Infinity ? UNLIMITED : (value as number));
    case 'boolean':
      return out.u8(Number(value));
    case 'bytes':
      return out.octets(value as Uint8Array);
    case 'names':
    case 'representations':
      out.u32((value as string[]).length);
      for (const entry of value as string[]) {
        if (field.form === 'names') out.string(entry);
        else out.u16(REPRESENTATIONS.indexOf(entry));
      }
      return out;
  }
}

function readList<T>(input: ByteReader, readEntry: () => T): T[] {
  // A false count ends at the end of the parameter, which has at most 64 KiB.
  const entries: T[] = [];
  for (let count = input.u32(); count > 0; count--) entries.push(readEntry());
  return entries;
}

function readField(input: ByteReader, field: Field, kind: Announcer, unit: DurationUnit): unknown {
  switch (field.form) {
    case 'kind': {
      const code = field.short ? input.u16() : input.u32();
      const value: string | undefined = field.kinds[code - (field.firstValue ?? 0)];
      if (value === undefined)
        throw new MalformedError(`QoS kind ${code} is none of ${field.kinds.join(', ')}.`);
      return value;
    }
    case 'duration':
      return readDuration(input, unit);
    case 'limit':
    case 'depth': {
      // Vendors write 0 or -1 for no limit, and for the depth of a keep-all history.
      const count = input.i32();
      return count > 0 ? count : field.initial;
    }
    case 'integer':
      return input.i32();
    case 'boolean':
      return input.u8() !== 0;
    case 'bytes':
      return input.octets();
    case 'names':
      return readList(input, () => input.string());
    case 'representations': {
      const listed = readList(input, () => REPRESENTATIONS[input.u16()]);
      if (listed.length === 0) return ['xcdr1'];
      const known = [...new Set(listed)].filter((name) => name !== undefined);
      if ((kind === 'writer' ? listed : known)[0] === undefined) {
        throw new MalformedError(`The ${kind} uses a data representation other than XCDR1 and XCDR2.`);
      }
      return known;
    }
  }
}

/** The little-endian parameters for the policies that differ from their defaults, each padded to 4 bytes. */
export function qosToParameters(
  kind: Announcer,
  qos: Partial<EndpointQos>,
  unit: DurationUnit = 'fractions',
): Parameter[] {
  const defaults = allDefaults(kind);
  const parameters: Parameter[] = [];
  for (const name of announcedBy(kind)) {
    const source = qos[name] === undefined ? defaults : qos;
    const fields = wireFields(name);
    const isDefault = fields.every((field) =>
      isDeepStrictEqual(getField(source, name, field), getField(defaults, name, field)),
    );
    if (isDefault && !ALWAYS_SENT.includes(name)) continue;
    const out = new ByteWriter();
    for (const field of fields) writeField(out, field, getField(source, name, field), unit);
    parameters.push({ id: POLICIES[name].pid!, value: out.align(4).finish() });
  }
  return parameters;
}

/** The QoS that a peer announced. Other parameters are passed over, and absent policies have their defaults. */
export function qosFromParameters(
  kind: Announcer,
  parameters: readonly Parameter[],
  littleEndian: boolean,
  unit: DurationUnit = 'fractions',
): EndpointQos {
  const qos: Draft = { ...allDefaults(kind), dataRepresentation: ['xcdr1'] };
  for (const name of announcedBy(kind)) {
    const parameter = parameters.findLast(({ id }) => id === POLICIES[name].pid);
    if (!parameter) continue;
    const input = new ByteReader(parameter.value, littleEndian);
    // Before XTypes 1.2, type consistency was its kind alone.
    const kindAlone = name === 'typeConsistency' && parameter.value.length <= 4;
    for (const field of wireFields(name).slice(0, kindAlone ? 1 : undefined)) {
      setField(qos, name, field, readField(input, field, kind, unit));
    }
  }
  return deepFreeze(qos) as unknown as EndpointQos;
}
