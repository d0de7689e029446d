// SPDPdiscoveredParticipantData on the wire (RTPS 2.5, 8.5.3.2 and 9.6.3.2).
import { ByteWriter, type ByteReader, type Parameter } from '../core/bytes.js';
import { MalformedError } from '../core/errors.js';
import { POLICIES } from '../qos/table.js';
import { ENTITYID_PARTICIPANT, guidOf, prefixOf } from '../rtps/messages/guid.js';
import { writeLocator, type Locator } from '../rtps/messages/locator.js';
import * as pid from '../rtps/messages/pids.js';
import { VENDOR_CYCLONE, VENDOR_FAST_DDS, VENDOR_OPENDDS, VENDOR_UNKNOWN } from '../rtps/messages/wire.js';
import type { ParticipantData } from './data.js';
import type { Limits } from './limits.js';
import { guidParameter, listPayload, ReceivedList } from './parameters.js';
import { PID_PROPERTIES, readProperties, writeProperties } from './private-wire.js';

const PID_USER_DATA = POLICIES.userData.pid as number;
const DEFAULT_LEASE = 100_000;
const INFINITE_SECONDS = 0x7fffffff;
const BEST_EFFORT_PARTICIPANT_MESSAGE_DATA_READER = 1;
const PID_PRODUCT_VERSION = 0x8000;
const PID_CYCLONE_VERSION_INFO = 0x8007;
const PID_OPENDDS_FLAGS = 0xb005;
const OPENDDS_STANDARD_DURATIONS = 0x8;

export interface ParticipantAnnouncement {
  data: ParticipantData;
  domainTag: string;
  bestEffortMessages: boolean;
}

function writeDuration(writer: ByteWriter, ms: number): ByteWriter {
  return writer.u32(Math.floor(ms / 1000)).u32(Math.floor(((ms % 1000) / 1000) * 2 ** 32));
}

function readDuration(reader: ByteReader): number {
  const seconds = reader.i32();
  if (seconds < 0) throw new MalformedError(`Its lease of ${seconds} s is negative.`);
  if (seconds === INFINITE_SECONDS) return Infinity;
  return seconds * 1000 + Math.round((reader.u32() / 2 ** 32) * 1e6) / 1000;
}

/** After five numbers, Cyclone DDS has the text `host/release/system/system`. */
function isAfterCyclone11(list: ReceivedList): boolean {
  const text = list.value(PID_CYCLONE_VERSION_INFO)?.toString('latin1', 24) ?? '';
  const [, major, minor] = /^[^/]*\/(\d+)\.(\d+)/.exec(text)?.map(Number) ?? [0, 0, 0];
  return major > 11 || (major === 11 && minor > 0);
}

/** `writer` decides the byte order. */
export function participantParameters(
  { data, domainTag, bestEffortMessages }: ParticipantAnnouncement,
  writer = (): ByteWriter => new ByteWriter(),
): Parameter[] {
  const list: Parameter[] = [];
  const add = (id: number, write: (w: ByteWriter) => ByteWriter): void =>
    void list.push({ id, value: write(writer()).finish() });
  const addLocators = (id: number, locators: Locator[]): void =>
    locators.forEach((locator) => list.push({ id, value: writeLocator(locator, writer()) }));
  add(pid.PID_PROTOCOL_VERSION, (w) => w.u8(data.protocolVersion[0]).u8(data.protocolVersion[1]));
  add(pid.PID_VENDOR_ID, (w) => w.u8(data.vendorId >> 8).u8(data.vendorId & 0xff));
  list.push(guidParameter(pid.PID_PARTICIPANT_GUID, guidOf(data.prefix, ENTITYID_PARTICIPANT)));
  add(pid.PID_DOMAIN_ID, (w) => w.u32(data.domainId));
  add(pid.PID_BUILTIN_ENDPOINT_SET, (w) => w.u32(data.builtinEndpoints));
  add(pid.PID_PARTICIPANT_LEASE_DURATION, (w) => writeDuration(w, data.leaseDuration));
  addLocators(pid.PID_METATRAFFIC_UNICAST_LOCATOR, data.metatrafficUnicast);
  addLocators(pid.PID_METATRAFFIC_MULTICAST_LOCATOR, data.metatrafficMulticast);
  addLocators(pid.PID_DEFAULT_UNICAST_LOCATOR, data.defaultUnicast);
  addLocators(pid.PID_DEFAULT_MULTICAST_LOCATOR, data.defaultMulticast);
  if (data.userData.length > 0) add(PID_USER_DATA, (w) => w.octets(data.userData));
  list.push(writeProperties(data.weft ?? {}), ...(data.security?.tokens ?? []));
  const { name } = data;
  if (name !== undefined) add(pid.PID_ENTITY_NAME, (w) => w.string(name));
  // A peer that predates tags drops an announcement that has one, so the empty tag is left out.
  if (domainTag !== '') add(pid.PID_DOMAIN_TAG, (w) => w.string(domainTag));
  if (bestEffortMessages)
    add(pid.PID_BUILTIN_ENDPOINT_QOS, (w) => w.u32(BEST_EFFORT_PARTICIPANT_MESSAGE_DATA_READER));
  return list;
}

export function writeParticipant(announcement: ParticipantAnnouncement): Uint8Array {
  return listPayload(participantParameters(announcement));
}

/** `vendorId` is that of the message, and `domainId` stands in when none is announced. Throws `MalformedError`. */
export function readParticipant(
  payload: Uint8Array,
  { vendorId, domainId }: { vendorId: number; domainId: number },
  limits: Limits,
): ParticipantAnnouncement {
  const list = new ReceivedList(payload, limits);
  const guid = list.guid(pid.PID_PARTICIPANT_GUID);
  if (guid === undefined) throw new MalformedError('It has no participant GUID.');
  const version = list.reader(pid.PID_PROTOCOL_VERSION);
  const lease = list.reader(pid.PID_PARTICIPANT_LEASE_DURATION);
  const data: ParticipantData = {
    prefix: prefixOf(guid),
    domainId: list.reader(pid.PID_DOMAIN_ID)?.u32() ?? domainId,
    vendorId,
    protocolVersion: version ? [version.u8(), version.u8()] : [2, 0],
    leaseDuration: lease ? readDuration(lease) : DEFAULT_LEASE,
    userData: list.reader(PID_USER_DATA)?.octets() ?? new Uint8Array(),
    builtinEndpoints: list.reader(pid.PID_BUILTIN_ENDPOINT_SET)?.u32() ?? 0,
    metatrafficUnicast: list.locators(pid.PID_METATRAFFIC_UNICAST_LOCATOR),
    metatrafficMulticast: list.locators(pid.PID_METATRAFFIC_MULTICAST_LOCATOR),
    defaultUnicast: list.locators(pid.PID_DEFAULT_UNICAST_LOCATOR),
    defaultMulticast: list.locators(pid.PID_DEFAULT_MULTICAST_LOCATOR),
  };
  const name = list.string(pid.PID_ENTITY_NAME);
  if (name !== undefined) data.name = name;
  if (list.value(pid.PID_IDENTITY_TOKEN))
    data.security = { info: list.pair(pid.PID_PARTICIPANT_SECURITY_INFO) };
  if (vendorId === VENDOR_UNKNOWN) {
    const weft = readProperties(list.value(PID_PROPERTIES));
    if (weft) data.weft = weft;
    data.vendorId = Buffer.from(list.reader(pid.PID_VENDOR_ID)?.bytes(2) ?? [0, 0]).readUInt16BE();
  }
  if (vendorId === VENDOR_FAST_DDS && list.value(PID_PRODUCT_VERSION)) data.quirks = { productVersion: true };
  if (
    vendorId === VENDOR_OPENDDS &&
    (list.reader(PID_OPENDDS_FLAGS)?.u32() ?? 0) & OPENDDS_STANDARD_DURATIONS
  )
    data.quirks = { standardDurations: true };
  if (data.vendorId === VENDOR_CYCLONE && isAfterCyclone11(list)) data.quirks = { recursiveTypes: true };
  const builtinQos = list.reader(pid.PID_BUILTIN_ENDPOINT_QOS)?.u32() ?? 0;
  return {
    data,
    domainTag: list.string(pid.PID_DOMAIN_TAG) ?? '',
    bestEffortMessages: (builtinQos & BEST_EFFORT_PARTICIPANT_MESSAGE_DATA_READER) !== 0,
  };
}
