// What discovery says about a participant or an endpoint, local or remote. Plain, structured-cloneable data.
import type { Representation } from '../cdr/codec.js';
import type { Parameter } from '../core/bytes.js';
import type { EndpointQos } from '../qos/policies.js';
import type { Guid, GuidPrefix } from '../rtps/messages/guid.js';
import type { Locator } from '../rtps/messages/locator.js';
import type { ReservedTypeInformation, TypeIds } from '../xtypes/type-information.js';

/** The two masks in which DDS Security announces what a governance protects. */
export type SecurityInfo = readonly [attributes: number, pluginAttributes: number];

export interface ParticipantData {
  prefix: GuidPrefix;
  domainId: number;
  name?: string;
  vendorId: number;
  protocolVersion: readonly [number, number];
  /** For the local participant, `Discovery` takes this from its options. */
  leaseDuration: number;
  userData: Uint8Array;
  /** The BuiltinEndpointSet_t bits. For the local participant, `Discovery` works them out. */
  builtinEndpoints: number;
  metatrafficUnicast: Locator[];
  metatrafficMulticast: Locator[];
  defaultUnicast: Locator[];
  defaultMulticast: Locator[];
  /** What vendors' own parameters tell of their release. */
  quirks?: {
    /** Fast DDS announces its version from release 3 on. */
    productVersion?: boolean;
    /** OpenDDS is set to write the durations of QoS as the standard has them. */
    standardDurations?: boolean;
    /** Cyclone DDS announces a release after 11.0. */
    recursiveTypes?: boolean;
  };
  /** Present if it uses DDS Security. The local participant has the `tokens` to announce, and a peer its `info`. */
  security?: { tokens?: Parameter[]; info?: SecurityInfo | undefined } | undefined;
  /** Present exactly for Weft peers: opaque properties in a marked private parameter. */
  weft?: Record<string, string>;
}

/** ContentFilterProperty_t (RTPS 2.5, 9.6.4.1). */
export interface ContentFilterProperty {
  topicName: string;
  relatedTopicName: string;
  className: string;
  expression: string;
  parameters: string[];
}

/** What an endpoint has from its participant's announcement. */
export type EndpointOwner = Pick<
  ParticipantData,
  'vendorId' | 'protocolVersion' | 'defaultUnicast' | 'defaultMulticast'
>;

export interface EndpointData {
  guid: Guid;
  kind: 'writer' | 'reader';
  topicName: string;
  typeName: string;
  qos: EndpointQos;
  /** Empty, with `multicast`, when the participant's default locators apply. */
  unicast: Locator[];
  multicast: Locator[];
  groupGuid?: Guid;
  /** Local endpoints: what to announce. */
  typeInformation?: Uint8Array;
  /** Local endpoints that have no `typeInformation`: what to announce to the peers that can take it. */
  reservedType?: ReservedTypeInformation | undefined;
  /** Local writers: the representation for each peer whose readers refuse the one that its vendor suggests. */
  offeredTo?: Record<GuidPrefix, Representation>;
  /** Remote endpoints: what was announced. */
  typeIds?: TypeIds;
  contentFilter?: ContentFilterProperty;
  /** Only in what the application's thread is told. */
  owner?: EndpointOwner;
  securityInfo?: SecurityInfo;
  /** What the governance of a secured participant protects of the endpoint. `origin` is origin authentication. */
  protects?: Record<'discovery' | 'liveliness' | 'key' | 'origin', boolean> | undefined;
  /** Absent for other vendors' endpoints and for asserted ones, which get plain RTPS. */
  weft?: Record<string, string>;
}

/** Whether it is the hidden reader of a topic query, or a hidden writer that answers one. */
export const belongsToQuery = ({ weft }: Pick<EndpointData, 'weft'>): boolean =>
  weft !== undefined && (weft.asks ?? weft.answers) !== undefined;

/** The liveliness kinds that a participant asserts for all of its writers at once. */
export type ParticipantLiveliness = 'automatic' | 'manualByParticipant';

export type GoneReason = 'left' | 'leaseExpired' | 'removed';

/** How an endpoint went. */
export interface Departure {
  readonly reason: GoneReason;
  /** The last sequence number of a Weft writer that has closed. */
  readonly lastSeq?: number | undefined;
}

/** What discovery still waits for: first answers, or a peer's list of writers, or its receipt for our readers. */
export type Unsettled =
  | { readonly waitsFor: 'participants' }
  | { readonly waitsFor: 'writers' | 'acknowledgment'; readonly prefix: GuidPrefix };
