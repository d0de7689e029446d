// What is known of other participants and their endpoints, in the form of DDS's built-in topics.
import { vendorName } from '../../../actors/control/vendors.js';
import { ddsError } from '../../../core/errors.js';
import { quote } from '../../../core/text.js';
import type {
  ContentFilterProperty,
  EndpointData,
  EndpointOwner,
  ParticipantData,
} from '../../../discovery/data.js';
import type { EndpointQos, ResolvedQos } from '../../../qos/policies.js';
import { pickQos } from '../../../qos/resolve.js';
import { prefixOf } from '../../../rtps/messages/guid.js';
import {
  formatLocator,
  LOCATOR_KIND_UDPV4,
  LOCATOR_KIND_UDPV6,
  type Locator,
} from '../../../rtps/messages/locator.js';
import { TypeCode } from '../../../xtypes/type-code.js';
import type { Session } from '../session.js';

/** An address that a peer announces. Those of another vendor's own transports are left out. */
export interface DiscoveredLocator {
  /** `'link'` is a transport of your own. Later releases may add kinds. */
  kind: 'udpv4' | 'udpv6' | 'link';
  address: string;
  port: number;
}

/** How a participant or an endpoint speaks RTPS. */
interface WireData {
  /** As 16 bits, such as 0x0110 for Cyclone DDS. */
  vendorId: number;
  protocolVersion: { major: number; minor: number };
  /** Where it receives. An endpoint that names no address has those of its participant. */
  unicastLocators: DiscoveredLocator[];
  multicastLocators: DiscoveredLocator[];
}

/** A sample of `DCPSParticipant`. */
export interface ParticipantBuiltinTopicData extends WireData {
  /** Its GUID prefix. */
  key: string;
  name: string | undefined;
  vendor: string;
  /** Where it receives samples. */
  addresses: string[];
  /** Where it receives discovery traffic. */
  metatrafficUnicastLocators: DiscoveredLocator[];
  metatrafficMulticastLocators: DiscoveredLocator[];
  leaseDuration: number;
  userData: Uint8Array;
}

/** A sample of `DCPSTopic`. It is drawn from the endpoints that use the topic. */
export interface TopicBuiltinTopicData {
  /** The topic's name. */
  key: string;
  name: string;
  typeName: string;
  qos: ResolvedQos<'topic'>;
}

interface EndpointBuiltinTopicData<Qos> extends WireData {
  /** Its GUID. */
  key: string;
  participantKey: string;
  topicName: string;
  typeName: string;
  /** Its own policies, with those that it has from its topic and its publisher or subscriber. */
  qos: Qos & Pick<EndpointQos, 'partition' | 'presentation' | 'groupData' | 'topicData'>;
  /** Its type, which is fetched from the peer when it is first asked for. `UNSUPPORTED` if the peer does not describe it. */
  typeCode(): Promise<TypeCode>;
}

/** A sample of `DCPSPublication`: a writer. */
export type PublicationBuiltinTopicData = EndpointBuiltinTopicData<ResolvedQos<'writer'>>;

/** A sample of `DCPSSubscription`: a reader. */
export interface SubscriptionBuiltinTopicData extends EndpointBuiltinTopicData<ResolvedQos<'reader'>> {
  contentFilter: Pick<ContentFilterProperty, 'className' | 'expression' | 'parameters'> | undefined;
}

const KINDS: Record<number, DiscoveredLocator['kind']> = {
  [LOCATOR_KIND_UDPV4]: 'udpv4',
  [LOCATOR_KIND_UDPV6]: 'udpv6',
};

const locatorViews = (locators: readonly Locator[]): DiscoveredLocator[] =>
  locators.map(({ kind, address, port }) => ({ kind: KINDS[kind] ?? 'link', address, port }));

const NO_OWNER: EndpointOwner = {
  vendorId: 0,
  protocolVersion: [0, 0],
  defaultUnicast: [],
  defaultMulticast: [],
};

function wireView({ vendorId, protocolVersion: [major, minor], ...owner }: EndpointOwner): WireData {
  return {
    vendorId,
    protocolVersion: { major, minor },
    unicastLocators: locatorViews(owner.defaultUnicast),
    multicastLocators: locatorViews(owner.defaultMulticast),
  };
}

/** @internal The method is not enumerable, so that the data can still be cloned, compared and printed. */
export function withTypeCode<T extends { key: string; typeName: string }>(
  data: T,
  session: Session,
): T & Pick<PublicationBuiltinTopicData, 'typeCode'> {
  const { key, typeName } = data;
  const value = async (): Promise<TypeCode> => {
    const answer = await session.call('learnType', key);
    if (typeof answer !== 'string') return TypeCode.of(answer);
    throw ddsError(
      'type-unknown',
      `The type ${quote(typeName)} of endpoint ${key} cannot be learned. ${answer}`,
    );
  };
  return Object.defineProperty(data, 'typeCode', { value }) as T & { typeCode: typeof value };
}

export function participantView(data: ParticipantData): ParticipantBuiltinTopicData {
  const { prefix, name, leaseDuration, userData } = data;
  const addresses = data.defaultUnicast.map(formatLocator);
  return {
    key: prefix,
    name,
    vendor: vendorName(data),
    addresses,
    ...wireView(data),
    metatrafficUnicastLocators: locatorViews(data.metatrafficUnicast),
    metatrafficMulticastLocators: locatorViews(data.metatrafficMulticast),
    leaseDuration,
    userData: userData.slice(),
  };
}

export function topicView({ topicName, typeName, qos }: EndpointData): TopicBuiltinTopicData {
  return {
    key: topicName,
    name: topicName,
    typeName,
    qos: structuredClone(pickQos('topic', qos)) as ResolvedQos<'topic'>,
  };
}

function endpointView<Qos>(data: EndpointData): Omit<EndpointBuiltinTopicData<Qos>, 'typeCode'> {
  const { guid, kind, topicName, typeName, qos, unicast, multicast, owner = NO_OWNER } = data;
  const isOwn = unicast.length + multicast.length > 0;
  const { partition, presentation, groupData, topicData } = qos;
  const all = structuredClone({ ...pickQos(kind, qos), partition, presentation, groupData, topicData });
  return {
    key: guid,
    participantKey: prefixOf(guid),
    topicName,
    typeName,
    qos: all as EndpointBuiltinTopicData<Qos>['qos'],
    ...wireView(isOwn ? { ...owner, defaultUnicast: unicast, defaultMulticast: multicast } : owner),
  };
}

/** @internal */
export function publicationView(data: EndpointData, session: Session): PublicationBuiltinTopicData {
  return withTypeCode(endpointView<ResolvedQos<'writer'>>(data), session);
}

/** @internal */
export function subscriptionView(data: EndpointData, session: Session): SubscriptionBuiltinTopicData {
  const filter = data.contentFilter;
  const contentFilter = filter && {
    className: filter.className,
    expression: filter.expression,
    parameters: [...filter.parameters],
  };
  return withTypeCode({ ...endpointView<ResolvedQos<'reader'>>(data), contentFilter }, session);
}
