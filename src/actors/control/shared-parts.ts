// Each endpoint comes to this thread with its own copies of its type and its QoS. Most are equal, so one of each is
// kept, and with it all that is worked out from it.
import { Recent } from '../../core/recent.js';
import { typeIdsOf } from '../../discovery/endpoint-wire.js';
import type { EndpointQos } from '../../qos/policies.js';
import type { TypeNode } from '../../types/model.js';
import {
  reservedTypeInformation,
  typeInformationOf,
  type ReservedTypeInformation,
  type TypeIds,
} from '../../xtypes/type-information.js';
import type { LocalEndpoint } from '../protocols.js';
import { hasParameters } from '../../cdr/codec.js';
import { typeProperties } from './remote-types.js';

const MAX_SHARED = 256;
/** A QoS with more user data or partitions than this is taken to be one of a kind. */
const MAX_QOS_KEY = 4096;

const types = new Recent<number, TypeNode>(MAX_SHARED);
const qosByText = new Recent<string, EndpointQos>(MAX_SHARED);

function sharedQos({ kind, qos }: LocalEndpoint): EndpointQos {
  const bytes = qos.userData.length + qos.groupData.length + qos.topicData.length;
  const key = bytes > MAX_QOS_KEY ? undefined : kind + JSON.stringify(qos);
  if (key === undefined || key.length > MAX_QOS_KEY) return qos;
  if (!qosByText.has(key)) qosByText.set(key, Object.freeze(qos));
  return qosByText.get(key) as EndpointQos;
}

export function withSharedParts(endpoint: LocalEndpoint): LocalEndpoint {
  const { typeKey, type } = endpoint;
  if (type && typeKey && !types.has(typeKey)) types.set(typeKey, type);
  return { ...endpoint, type: type && typeKey ? types.get(typeKey) : type, qos: sharedQos(endpoint) };
}

const writerQos = new WeakMap<EndpointQos, EndpointQos>();

/** A writer announces only its first representation. */
export function announcedQos({ kind, qos }: LocalEndpoint): EndpointQos {
  if (kind === 'reader') return qos;
  if (!writerQos.has(qos))
    writerQos.set(qos, Object.freeze({ ...qos, dataRepresentation: qos.dataRepresentation.slice(0, 1) }));
  return writerQos.get(qos) as EndpointQos;
}

/** What an endpoint announces of its type. */
export interface AnnouncedType {
  readonly typeInformation: Uint8Array | undefined;
  readonly reservedType: ReservedTypeInformation | undefined;
  readonly typeIds: TypeIds | undefined;
  readonly properties: Record<string, string>;
  readonly hasParameters: boolean;
}

const announcedTypes = new WeakMap<TypeNode, AnnouncedType>();

export function announcedType(type: TypeNode): AnnouncedType {
  let announced = announcedTypes.get(type);
  if (announced) return announced;
  const reservedType = reservedTypeInformation(type);
  const typeInformation = reservedType ? undefined : typeInformationOf(type);
  const typeIds = typeInformation && typeIdsOf(typeInformation, true);
  announced = {
    typeInformation,
    reservedType,
    typeIds,
    properties: typeProperties(type),
    hasParameters: hasParameters(type),
  };
  announcedTypes.set(type, announced);
  return announced;
}
