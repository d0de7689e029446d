// Remote participants and endpoints that the user states, in place of discovering them.
import { isIP, SocketAddress } from 'node:net';
import { DdsError, errorFrom } from '../core/errors.js';
import type { EndpointQos, ReaderQos, WriterQos } from '../qos/policies.js';
import { defaultQos, endpointQos, pickQos, resolveQos } from '../qos/resolve.js';
import { guidOf, userEntityId, type GuidPrefix } from '../rtps/messages/guid.js';
import type { Locator } from '../rtps/messages/locator.js';
import { checkChoice, checkInteger, checkList, checkObject, checkText, refuse } from '../core/checks.js';
import type { EndpointData, ParticipantData } from './data.js';

/** A numeric IPv4 or IPv6 address and a UDP port. */
export interface RemoteAddress {
  address: string;
  port: number;
}

/** A writer or reader of another participant, for static discovery. */
export interface RemoteEndpoint<Qos> {
  /** The endpoint's `objectId` in its own participant: 1 to 16777215. */
  objectId: number;
  topicName: string;
  typeName: string;
  /** Whether the type has key members, which is part of the endpoint's identity on the wire. */
  keyed: boolean;
  /** The QoS that the endpoint was made with. Nothing can check that it is true. */
  qos?: Qos;
  /** Where the endpoint receives. By default, where its participant does. */
  unicast?: RemoteAddress[];
  multicast?: RemoteAddress[];
}

/** Another participant and its endpoints, for static discovery. */
export interface RemoteParticipant {
  /** The name that it announces. Needed when only endpoints are static. */
  name?: string;
  /** Its GUID prefix, as 24 hexadecimal digits. Needed, and allowed, only when participants are static. */
  guidPrefix?: string;
  /** Where it receives user data. Needed, and allowed, only when participants are static. */
  unicast?: RemoteAddress[];
  multicast?: RemoteAddress[];
  writers?: RemoteEndpoint<WriterQos>[];
  readers?: RemoteEndpoint<ReaderQos>[];
}

const MAX_NAME_BYTES = 256;
const MAX_OBJECT_ID = 0xffffff;

function checkAddress(path: string, value: unknown): RemoteAddress {
  const { address, port } = checkObject(path, value, ['address', 'port']);
  if (typeof address !== 'string' || isIP(address) === 0) {
    refuse(`${path}.address`, address, 'a numeric IPv4 or IPv6 address');
  }
  return {
    address: new SocketAddress({ address, family: isIP(address) === 4 ? 'ipv4' : 'ipv6' }).address,
    port: checkInteger(`${path}.port`, port, 1, 65535),
  };
}

function locatorsOf(addresses: readonly RemoteAddress[] = []): Locator[] {
  return addresses.map(({ address, port }) => ({ kind: isIP(address) === 4 ? 1 : 2, address, port }));
}

function assertedQos(kind: EndpointData['kind'], input: WriterQos | ReaderQos = {}): EndpointQos {
  const group = kind === 'writer' ? 'publisher' : 'subscriber';
  const own = resolveQos(kind, defaultQos(kind), input);
  const qos = endpointQos(kind, resolveQos(group, defaultQos(group), pickQos(group, input)), own);
  if (qos.dataRepresentation.length > 0) return qos;
  // Left unsaid, the representation must not stand in the way of a match.
  return endpointQos(kind, qos, { dataRepresentation: kind === 'writer' ? ['xcdr1'] : ['xcdr1', 'xcdr2'] });
}

function checkEndpoint<Qos>(path: string, value: unknown, kind: EndpointData['kind']): RemoteEndpoint<Qos> {
  const keys = ['objectId', 'topicName', 'typeName', 'keyed', 'qos', 'unicast', 'multicast'];
  const input = checkObject(path, value, keys);
  try {
    assertedQos(kind, input.qos as WriterQos | undefined);
  } catch (cause) {
    if (!(cause instanceof DdsError)) throw cause;
    throw errorFrom(cause, `${path}.qos: `, cause);
  }
  return {
    objectId: checkInteger(`${path}.objectId`, input.objectId, 1, MAX_OBJECT_ID),
    topicName: checkText(`${path}.topicName`, input.topicName, 1, MAX_NAME_BYTES),
    typeName: checkText(`${path}.typeName`, input.typeName, 1, MAX_NAME_BYTES),
    keyed: checkChoice(`${path}.keyed`, input.keyed, [true, false]),
    qos: structuredClone(input.qos ?? {}) as Qos,
    unicast: checkList(`${path}.unicast`, input.unicast, checkAddress),
    multicast: checkList(`${path}.multicast`, input.multicast, checkAddress),
  };
}

function checkEndpoints<Qos>(
  path: string,
  value: unknown,
  kind: EndpointData['kind'],
): RemoteEndpoint<Qos>[] {
  const taken = new Set<number>();
  return checkList(path, value, (at, item) => {
    const endpoint = checkEndpoint<Qos>(at, item, kind);
    if (taken.has(endpoint.objectId)) {
      refuse(`${at}.objectId`, endpoint.objectId, `different from that of every other ${kind}`);
    }
    taken.add(endpoint.objectId);
    return endpoint;
  });
}

/**
 * A checked copy. `participants` says how participants are found, which decides between a name and a GUID
 * prefix; a file, which may serve either way, is checked without it.
 */
export function checkRemoteParticipant(
  path: string,
  value: unknown,
  participants?: 'dynamic' | 'static',
): RemoteParticipant {
  const input = checkObject(path, value, [
    'name',
    'guidPrefix',
    'unicast',
    'multicast',
    'writers',
    'readers',
  ]);
  const remote: RemoteParticipant = {
    writers: checkEndpoints(`${path}.writers`, input.writers, 'writer'),
    readers: checkEndpoints(`${path}.readers`, input.readers, 'reader'),
  };
  const { name, guidPrefix } = input;
  const byName = participants ? participants === 'dynamic' : guidPrefix === undefined;
  if (byName || name !== undefined) remote.name = checkText(`${path}.name`, name, 1, MAX_NAME_BYTES);
  if (byName) {
    for (const key of ['guidPrefix', 'unicast', 'multicast']) {
      if (input[key] === undefined) continue;
      refuse(
        `${path}.${key}`,
        input[key],
        `left out, unless participants are 'static' and have a guidPrefix`,
      );
    }
    return remote;
  }
  if (typeof guidPrefix !== 'string' || !/^(?!0+$)[0-9a-f]{24}$/i.test(guidPrefix)) {
    refuse(`${path}.guidPrefix`, guidPrefix, '24 hexadecimal digits, not all zero');
  }
  remote.guidPrefix = guidPrefix.toLowerCase();
  remote.unicast = checkList(`${path}.unicast`, input.unicast, checkAddress);
  remote.multicast = checkList(`${path}.multicast`, input.multicast, checkAddress);
  if (remote.unicast.length === 0) refuse(`${path}.unicast`, input.unicast, 'at least one { address, port }');
  return remote;
}

/** What identifies a checked assertion. */
export function assertionKey(remote: RemoteParticipant): string {
  return remote.guidPrefix ?? remote.name ?? '';
}

export function checkRemoteParticipants(
  path: string,
  value: unknown,
  participants?: 'dynamic' | 'static',
): RemoteParticipant[] {
  const taken = new Set<string>();
  return checkList(path, value, (at, item) => {
    const remote = checkRemoteParticipant(at, item, participants);
    const key = assertionKey(remote);
    if (taken.has(key)) {
      refuse(`${at}.${remote.guidPrefix ? 'guidPrefix' : 'name'}`, key, 'that of no other participant');
    }
    taken.add(key);
    return remote;
  });
}

/** A checked assertion as a participant with no lease and no built-in endpoints. */
export function assertedParticipant(
  remote: RemoteParticipant,
  prefix: GuidPrefix,
  local: ParticipantData,
): ParticipantData {
  return {
    prefix,
    domainId: local.domainId,
    ...(remote.name === undefined ? {} : { name: remote.name }),
    vendorId: 0,
    protocolVersion: local.protocolVersion,
    leaseDuration: Infinity,
    userData: new Uint8Array(),
    builtinEndpoints: 0,
    metatrafficUnicast: [],
    metatrafficMulticast: [],
    defaultUnicast: locatorsOf(remote.unicast),
    defaultMulticast: locatorsOf(remote.multicast),
  };
}

/** The endpoints of a checked assertion, as if the participant with this prefix had announced them. */
export function assertedEndpoints(remote: RemoteParticipant, prefix: GuidPrefix): EndpointData[] {
  return (['writer', 'reader'] as const).flatMap((kind) =>
    (remote[`${kind}s`] ?? []).map((endpoint) => ({
      guid: guidOf(prefix, userEntityId(endpoint.objectId, kind, endpoint.keyed)),
      kind,
      topicName: endpoint.topicName,
      typeName: endpoint.typeName,
      qos: assertedQos(kind, endpoint.qos),
      unicast: locatorsOf(endpoint.unicast),
      multicast: locatorsOf(endpoint.multicast),
    })),
  );
}
