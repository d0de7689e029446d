// What is known of other participants and their endpoints, in the form of DDS's built-in topics.
import { vendorName } from '../../../actors/control/vendors.js';
import type { ContentFilterProperty, EndpointData, ParticipantData } from '../../../discovery/data.js';
import type { EndpointQos, ResolvedQos } from '../../../qos/policies.js';
import { pickQos } from '../../../qos/resolve.js';
import { prefixOf } from '../../../rtps/messages/guid.js';
import { formatLocator } from '../../../rtps/messages/locator.js';

/** A sample of `DCPSParticipant`. */
export interface ParticipantBuiltinTopicData {
  /** Its GUID prefix. */
  key: string;
  name: string | undefined;
  vendor: string;
  /** Where it receives samples. */
  addresses: string[];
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

interface EndpointBuiltinTopicData<Qos> {
  /** Its GUID. */
  key: string;
  participantKey: string;
  topicName: string;
  typeName: string;
  /** Its own policies, with those that it has from its topic and its publisher or subscriber. */
  qos: Qos & Pick<EndpointQos, 'partition' | 'presentation' | 'groupData' | 'topicData'>;
}

/** A sample of `DCPSPublication`: a writer. */
export type PublicationBuiltinTopicData = EndpointBuiltinTopicData<ResolvedQos<'writer'>>;

/** A sample of `DCPSSubscription`: a reader. */
export interface SubscriptionBuiltinTopicData extends EndpointBuiltinTopicData<ResolvedQos<'reader'>> {
  contentFilter: Pick<ContentFilterProperty, 'className' | 'expression' | 'parameters'> | undefined;
}

export function participantView(data: ParticipantData): ParticipantBuiltinTopicData {
  const { prefix, name, leaseDuration, userData } = data;
  const addresses = data.defaultUnicast.map(formatLocator);
  return {
    key: prefix,
    name,
    vendor: vendorName(data),
    addresses,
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

function endpointView<Qos>({
  guid,
  kind,
  topicName,
  typeName,
  qos,
}: EndpointData): EndpointBuiltinTopicData<Qos> {
  const { partition, presentation, groupData, topicData } = qos;
  const all = structuredClone({ ...pickQos(kind, qos), partition, presentation, groupData, topicData });
  return {
    key: guid,
    participantKey: prefixOf(guid),
    topicName,
    typeName,
    qos: all as EndpointBuiltinTopicData<Qos>['qos'],
  };
}

export const publicationView: (data: EndpointData) => PublicationBuiltinTopicData = endpointView;

export function subscriptionView(data: EndpointData): SubscriptionBuiltinTopicData {
  const filter = data.contentFilter;
  const contentFilter = filter && {
    className: filter.className,
    expression: filter.expression,
    parameters: [...filter.parameters],
  };
  return { ...endpointView<ResolvedQos<'reader'>>(data), contentFilter };
}
