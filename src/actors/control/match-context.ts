import type { Representation } from '../../cdr/codec.js';
import type { NotifierHandle } from '../../ring/notifier.js';
import type { Departure, EndpointData, ParticipantData } from '../../discovery/data.js';
import type { EndpointQos } from '../../qos/policies.js';
import type { HistoryLimits } from '../../history/rule.js';
import { prefixOf, type Guid } from '../../rtps/messages/guid.js';
import type { NegotiationMessage } from '../../negotiation/wire.js';
import type { ParticipantSecurity } from '../../security/protocol/participant-security.js';
import type { Peers } from './peers.js';
import type { ParticipantSegment } from './participant-segment.js';
import type { LocalEndpoint, Mismatch, Path } from '../protocols.js';
import type { ActorSystem, Address, Arguments } from '../../runtime/actor-system.js';
import type { Silence } from './silence.js';

/** What the participant actor lends to the matches of its endpoints. */
export interface MatchContext {
  readonly system: ActorSystem;
  readonly ownSegment: ParticipantSegment;
  readonly peers: Peers;
  /** Set as a secured participant starts. */
  security?: ParticipantSecurity | undefined;
  /** How long a writer keeps the place of a suspended reader. */
  readonly resumeWindow: number;
  dataTransportNotifier(index: number): NotifierHandle;
  /** Sends to a handle, and rings in case its thread is blocked. */
  tell<P, K extends keyof P & string>(to: Address<P>, name: K, ...args: Arguments<P, K>): void;
  /** Rings the application thread for one endpoint. */
  notify(endpointIndex: number): void;
  notifyDataTransport(index: number, endpointIndex: number): void;
  warn(text: string): void;
  /** Announces a local endpoint again, unless it is closing. */
  reannounce(guid: Guid): void;
  /** The representation that a local writer offers to a reader. */
  offered(writer: Guid, reader: EndpointData): Representation;
  transmit(message: NegotiationMessage): void;
  /** A number greater than any before it. */
  nextId(): number;
}

/** One local endpoint's connections to those it matches. */
export interface Matches {
  endpoint: LocalEndpoint;
  /** What Weft peers need to know of the endpoint. */
  readonly properties: Record<string, string>;
  readonly silence: Silence;
  /** Also called when a matched endpoint's data or route changes. `isNew` says that one of the two is. */
  found(remote: EndpointData, isNew: boolean): void;
  /** The two no longer fit. */
  unmatch(remote: EndpointData, mismatch: Mismatch): void;
  /** It may have been gone already, by its lease. */
  gone(remote: Guid, departure: Departure): void;
  receive(message: NegotiationMessage, mismatch: Mismatch | undefined): void;
  /** The path of each matched endpoint, or what it waits for. */
  paths(): Map<Guid, Path | string>;
  /** Notifies whatever a lost wake-up or a damaged ring has left waiting. */
  watchdog(): void;
  /** Resolves to the last sequence number that a writer's readers are owed. */
  close(): Promise<number | undefined>;
}

/** The limits of a writer's history as an endpoint property, from which a late joiner works that history out. */
export function encodeHistory({ keepAll, depth, maxSamples, maxBytes }: HistoryLimits): string {
  return [Number(keepAll), depth, maxSamples, maxBytes].join();
}

export function decodeHistory(text = ''): HistoryLimits {
  const numbers = text.split(',').map(Number);
  const limit = (index: number): number => (numbers[index] >= 1 ? numbers[index] : Infinity);
  return {
    durable: true,
    keepAll: numbers[0] === 1,
    depth: limit(1),
    maxSamples: limit(2),
    maxBytes: limit(3),
  };
}

/** A property of endpoints and participants that rises when Weft learns something that a peer must know of to rely on it. */
export const REVISION = '1';

/** The revision from which an endpoint does each of these. */
const SINCE = {
  /** A reader takes a change once that comes from both the durability service and its writer. */
  overlap: 1,
  /** A writer tells a reader that returns what it missed from what was written while the two did not fit. */
  absences: 1,
  /** A closed writer's participant says when its durability service has no more for a reader. */
  inquiries: 1,
  /** A participant answers an inquiry that names no writer, with or without a durability service. */
  generalInquiries: 1,
  /** A participant says whether it has discovered another. */
  questions: 1,
  /** A participant answers a probe of the path to it. */
  probes: 1,
  /** A writer and its durability service answer topic queries. */
  queries: 1,
} as const;

export const supports = ({ weft }: Pick<EndpointData, 'weft'>, feature: keyof typeof SINCE): boolean =>
  Number(weft?.revision) >= SINCE[feature];

/** Whether security lets a peer have data of the topic for this participant. If not, it would never answer. */
export const mayServe = (
  { security }: MatchContext,
  { prefix, weft }: ParticipantData,
  topicName: string,
): boolean => (security ? !security.shutsOut(prefix, topicName) : !weft?.needsIdentity);

/** A fixed GUID can name one endpoint after another, also in one run of their participant. */
export const identityOf = ({ guid, weft }: EndpointData, peers: Peers): string =>
  `${guid}${weft?.session}${peers.runOf(prefixOf(guid))}`;

/** Where a writer's history starts. One that is made again under static discovery does not start at 1. */
export const firstSeqOf = ({ lastSeq = 0 }: LocalEndpoint): number => lastSeq + 1;

export const isReliable = (qos: EndpointQos): boolean => qos.reliability.kind === 'reliable';
export const isDurable = (qos: EndpointQos): boolean => qos.durability.kind !== 'volatile';
