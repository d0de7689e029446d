// DiscoveredWriterData and DiscoveredReaderData on the wire (RTPS 2.5, 8.5.4.4 and 9.6.3.2).
import { asBuffer, type ByteWriter, type Parameter } from '../core/bytes.js';
import { MalformedError } from '../core/errors.js';
import type { EndpointQos } from '../qos/policies.js';
import { qosFromParameters, qosToParameters, type DurationUnit } from '../qos/wire.js';
import { ENTITYID_PARTICIPANT, guidFromBytes, guidOf, prefixOf, type Guid } from '../rtps/messages/guid.js';
import * as pid from '../rtps/messages/pids.js';
import { readTypeInformation, type TypeIds } from '../xtypes/type-information.js';
import type { ContentFilterProperty, EndpointData, ParticipantData } from './data.js';
import { dialectOf } from './dialects.js';
import type { Limits } from './limits.js';
import { guidParameter, listPayload, locatorParameters, parameter, ReceivedList } from './parameters.js';
import { PID_PROPERTIES, readProperties, writeProperties } from './private-wire.js';
import { Recent } from '../core/recent.js';

/** DDS 1.4, annex B: parameters are %0 to %99. */
const MAX_FILTER_PARAMETERS = 100;

/** Parameters that differ between endpoints and are no policy. */
const IDENTITY = new Set([
  pid.PID_ENDPOINT_GUID,
  pid.PID_PARTICIPANT_GUID,
  pid.PID_GROUP_GUID,
  pid.PID_GROUP_ENTITY_ID,
  pid.PID_KEY_HASH,
  pid.PID_TOPIC_NAME,
  pid.PID_TYPE_NAME,
  pid.PID_TYPE_INFORMATION,
  pid.PID_UNICAST_LOCATOR,
  pid.PID_MULTICAST_LOCATOR,
  pid.PID_CONTENT_FILTER_PROPERTY,
]);
/** Most endpoints have one of a few QoS and types. Sharing what equal bytes give saves most of the time and memory. */
const MAX_SHARED = 256;
const MAX_SHARED_KEY = 2048;
const sharedQos = new Recent<string, EndpointQos>(MAX_SHARED);
const sharedTypeIds = new Recent<string, TypeIds | undefined>(MAX_SHARED);
const encodedQos = new WeakMap<EndpointQos, Parameter[]>();

const isPolicy = (id: number): boolean => !IDENTITY.has(id) && !(id & pid.PID_FLAG_VENDOR_SPECIFIC);

function readQos(list: ReceivedList, kind: EndpointData['kind'], unit: DurationUnit): EndpointQos {
  const key = `${kind} ${list.littleEndian} ${unit} ${list.fingerprint(isPolicy)}`;
  let qos = sharedQos.get(key);
  if (qos) return qos;
  qos = qosFromParameters(kind, list.parameters(isPolicy), list.littleEndian, unit);
  if (key.length <= MAX_SHARED_KEY) sharedQos.set(key, qos);
  return qos;
}

/** Frozen, since endpoints share it. */
export function typeIdsOf(information: Uint8Array, littleEndian: boolean): TypeIds | undefined {
  const key = `${littleEndian} ${asBuffer(information).toString('latin1')}`;
  if (sharedTypeIds.has(key)) return sharedTypeIds.get(key);
  const ids = Object.freeze(readTypeInformation(information, littleEndian));
  if (key.length <= MAX_SHARED_KEY) sharedTypeIds.set(key, ids);
  return ids;
}

/** A frozen QoS is encoded once. Writers and readers never share one. */
function writeQos({ kind, qos }: EndpointData, unit: DurationUnit | undefined): Parameter[] {
  if (unit !== undefined || !Object.isFrozen(qos)) return qosToParameters(kind, qos, unit);
  if (!encodedQos.has(qos)) encodedQos.set(qos, qosToParameters(kind, qos));
  return encodedQos.get(qos) as Parameter[];
}

function writeFilter(writer: ByteWriter, filter: ContentFilterProperty): ByteWriter {
  writer.string(filter.topicName).string(filter.relatedTopicName).string(filter.className);
  writer.string(filter.expression).u32(filter.parameters.length);
  for (const value of filter.parameters) writer.string(value);
  return writer;
}

function readFilter(list: ReceivedList): ContentFilterProperty | undefined {
  const reader = list.reader(pid.PID_CONTENT_FILTER_PROPERTY);
  if (!reader) return undefined;
  const next = (): string => list.limited(reader.string());
  const names = { topicName: next(), relatedTopicName: next(), className: next(), expression: next() };
  const length = reader.u32();
  if (length > MAX_FILTER_PARAMETERS) {
    throw new MalformedError(
      `Its filter has ${length} parameters, but the limit is ${MAX_FILTER_PARAMETERS}.`,
    );
  }
  // Some vendors send the property empty for a reader with no filter.
  const isEmpty = names.expression === '' && ['', 'DDSSQL'].includes(names.className);
  return isEmpty ? undefined : { ...names, parameters: Array.from({ length }, next) };
}

/** Always one of the endpoint's own participant, so that no peer can put changes into another's order. */
function readGroup(list: ReceivedList, guid: Guid): Guid | undefined {
  const entityId = list.reader(pid.PID_GROUP_ENTITY_ID)?.bytes(4);
  const group = list.guid(pid.PID_GROUP_GUID)?.slice(24) ?? (entityId && guidFromBytes(entityId));
  return group && prefixOf(guid) + group;
}

export function writeEndpoint(data: EndpointData, unit?: DurationUnit): Uint8Array {
  const list = [
    guidParameter(pid.PID_ENDPOINT_GUID, data.guid),
    guidParameter(pid.PID_PARTICIPANT_GUID, guidOf(prefixOf(data.guid), ENTITYID_PARTICIPANT)),
    parameter(pid.PID_TOPIC_NAME, (w) => w.string(data.topicName)),
    parameter(pid.PID_TYPE_NAME, (w) => w.string(data.typeName)),
    ...writeQos(data, unit),
    ...locatorParameters(pid.PID_UNICAST_LOCATOR, data.unicast),
    ...locatorParameters(pid.PID_MULTICAST_LOCATOR, data.multicast),
  ];
  const { groupGuid, typeInformation, contentFilter, securityInfo: info, weft } = data;
  if (groupGuid) list.push(guidParameter(pid.PID_GROUP_GUID, groupGuid));
  if (typeInformation) list.push({ id: pid.PID_TYPE_INFORMATION, value: typeInformation });
  if (contentFilter)
    list.push(parameter(pid.PID_CONTENT_FILTER_PROPERTY, (w) => writeFilter(w, contentFilter)));
  if (info) list.push(parameter(pid.PID_ENDPOINT_SECURITY_INFO, (w) => w.u32(info[0]).u32(info[1])));
  if (weft) list.push(writeProperties(weft));
  return listPayload(list);
}

/** Throws `MalformedError`. */
export function readEndpoint(
  payload: Uint8Array,
  kind: EndpointData['kind'],
  owner: ParticipantData,
  limits: Limits,
): EndpointData {
  const list = new ReceivedList(payload, limits);
  const guid = list.guid(pid.PID_ENDPOINT_GUID);
  const topicName = list.string(pid.PID_TOPIC_NAME);
  const typeName = list.string(pid.PID_TYPE_NAME);
  if (!guid || !topicName || !typeName)
    throw new MalformedError('It lacks a GUID, a topic name or a type name.');
  if (prefixOf(guid) !== owner.prefix) throw new MalformedError(`Endpoint ${guid} is another participant's.`);
  const qos = readQos(list, kind, dialectOf(owner).durations);
  for (const name of qos.partition) list.limited(name);
  const data: EndpointData = {
    guid,
    kind,
    topicName,
    typeName,
    qos,
    unicast: list.locators(pid.PID_UNICAST_LOCATOR),
    multicast: list.locators(pid.PID_MULTICAST_LOCATOR),
  };
  const groupGuid = readGroup(list, guid);
  if (groupGuid) data.groupGuid = groupGuid;
  const typeInformation = list.value(pid.PID_TYPE_INFORMATION);
  const typeIds = typeInformation && typeIdsOf(typeInformation, list.littleEndian);
  if (typeIds) data.typeIds = typeIds;
  const contentFilter = kind === 'reader' && readFilter(list);
  if (contentFilter) data.contentFilter = contentFilter;
  const securityInfo = owner.security && list.pair(pid.PID_ENDPOINT_SECURITY_INFO);
  if (securityInfo) data.securityInfo = securityInfo;
  const weft = owner.weft && readProperties(list.value(PID_PROPERTIES));
  if (weft) data.weft = weft;
  return data;
}
