// The messages of each actor, and where the actors live.
//
//   application thread        control worker                 UDP workers
//   participant handle  <->   participant actor       <->    station: sockets and the RTPS engine
//   writer, reader handles    discovery actor                writer actors, reader actors
import type { Seat } from '../channel/consumer.js';
import type { BellHandle } from '../channel/doorbell.js';
import type { ChannelHandle } from '../channel/layout.js';
import type { RemoteParticipant } from '../discovery/asserted.js';
import type {
  ContentFilterProperty,
  EndpointData,
  GoneReason,
  ParticipantData,
  ParticipantLiveliness,
} from '../discovery/data.js';
import type { Incompatibility } from '../qos/matching.js';
import type { EndpointQos } from '../qos/policies.js';
import type { Guid, GuidPrefix } from '../rtps/guid.js';
import type { Locator, Route } from '../rtps/locator.js';
import type { EngineCounters } from '../rtps/options.js';
import type { SocketCounters } from '../transport/network.js';
import type { TypeNode } from '../types/model.js';
import type { ParticipantConfig } from './config.js';
import type { PeerKeyForm } from './key-forms.js';
import { APP_THREAD, CONTROL_THREAD } from './host.js';
import { addressOf, type Address } from './runtime.js';

/** How a matched pair exchanges samples. */
export interface Path {
  readonly transport: 'sharedMemory' | 'udp';
  /** Why not shared memory. */
  readonly reason?: string;
}

/** Why two endpoints that look meant for each other exchange nothing. */
export interface Mismatch {
  readonly cause: 'topic' | 'partition' | 'type' | 'qos' | 'ignored' | 'pending';
  readonly reason: string;
  readonly policies?: readonly Incompatibility[];
}

/** A writer or reader of this participant. */
export interface LocalEndpoint {
  readonly guid: Guid;
  readonly kind: 'writer' | 'reader';
  readonly topicName: string;
  readonly typeName: string;
  readonly type: TypeNode;
  readonly qos: EndpointQos;
  readonly groupGuid: Guid;
  readonly contentFilter?: ContentFilterProperty;
  /** Its bit in the doorbells of the application thread and of its UDP worker. */
  readonly token: number;
  /** The index of its station, and that one's thread. */
  readonly station: number;
  readonly thread: string;
  /** Of a writer's ring, or of a reader's inbox. */
  readonly capacity: number;
  /**
   * Announced to Weft peers. A transient or persistent writer has a `run`, and matches a durable reader only
   * when the durability service admits that. A writer of the service `serves` one reader, and matches no other.
   */
  readonly durability?: { run: string } | { serves: Guid };
}

export type EndpointChanges = Pick<LocalEndpoint, 'qos' | 'contentFilter'>;

export interface EndpointReport {
  guid: Guid;
  kind: 'writer' | 'reader';
  topicName: string;
  typeName: string;
  matches: ({ guid: Guid } & Path)[];
  nearMisses: { guid: Guid; topicName: string; cause: Mismatch['cause']; reason: string }[];
}

export interface TopicReport {
  pairs: { writer: Guid; reader: Guid; obstacles: Pick<Mismatch, 'cause' | 'reason'>[] }[];
  similarTopics: string[];
}

export interface PeerReport {
  guidPrefix: GuidPrefix;
  name: string | undefined;
  vendor: string;
  addresses: string[];
  /** Why samples cannot reach it through shared memory, if they cannot. */
  whyNoSharedMemory: string | undefined;
}

/** A reliable reader that has not acknowledged everything. */
export interface Laggard {
  readonly guid: Guid;
  readonly acknowledged: number;
}

export type TrafficCounters = EngineCounters & SocketCounters;

export interface StationInfo {
  readonly bell: BellHandle;
  readonly unicast: Locator[];
  readonly multicast: Locator[];
}

export interface ControlRoot {
  /** Claims a participant id and makes the application thread's doorbell. Nothing is announced yet. */
  open(
    config: ParticipantConfig,
  ): Promise<{ participantId: number; bell: BellHandle; noSharedMemory?: string }>;
}

export interface UdpRoot {
  open(
    config: ParticipantConfig,
    participantId: number,
    index: number,
    bell: BellHandle,
  ): Promise<StationInfo>;
}

export interface ParticipantProtocol {
  // From the handles.
  start(stations: StationInfo[], userData: Uint8Array): Promise<void>;
  setUserData(userData: Uint8Array): void;
  /** Makes a writer's ring. The writer stays unknown to peers until `announce`. */
  addWriter(writer: LocalEndpoint): ChannelHandle;
  addReader(reader: LocalEndpoint): void;
  announce(guid: Guid): void;
  updateEndpoint(guid: Guid, changes: EndpointChanges): Promise<void>;
  removeEndpoint(guid: Guid): Promise<void>;
  /** The reader's thread no longer touches the ring of this link. */
  release(reader: Guid, link: number): void;
  /** The reader cannot go on in shared memory, and needs the samples from `nextSeq` on over UDP. */
  fallBack(reader: Guid, link: number, nextSeq: number, reason: string): void;
  ignore(guid: Guid | GuidPrefix): Promise<void>;
  assertLiveliness(): void;
  assertRemote(participant: RemoteParticipant): Promise<void>;
  /** Starts the `discovered` and `lost` messages, beginning with all that is known. */
  watchDiscovery(): void;
  /** Starts the durability service's `reader` and `readerGone` messages, beginning with all that is known. */
  watchDurableReaders(): void;
  /** Answers the durability service's `waiting`. */
  admit(writer: Guid, reader: Guid): void;
  /** The type of a remote endpoint, or why it cannot be had. */
  learnType(guid: Guid): Promise<TypeNode | string>;
  laggards(writer: Guid): Promise<Laggard[]>;
  reportTopic(topicName: string): Promise<TopicReport>;
  report(guid?: Guid): { peers: PeerReport[]; endpoints: EndpointReport[] };
  counters(): Promise<TrafficCounters>;
  close(): Promise<void>;

  // From the discovery actor.
  participant(data: ParticipantData, heardFrom: Locator | undefined): void;
  participantGone(prefix: GuidPrefix, reason: GoneReason): void;
  endpoint(data: EndpointData): void;
  endpointGone(guid: Guid): void;
  liveliness(prefix: GuidPrefix, kind: ParticipantLiveliness): void;
  typeSettled(id: string): void;
  linkMessage(from: GuidPrefix, body: Uint8Array): void;
  networkChanged(): void;

  // From the UDP workers.
  stationMoved(index: number, info: StationInfo): void;
  readerReady(writer: Guid, reader: Guid): void;
}

export interface DiscoveryProtocol {
  start(
    local: Pick<ParticipantData, 'userData' | 'defaultUnicast' | 'defaultMulticast' | 'weft'>,
  ): Promise<void>;
  update(changes: Partial<ParticipantData>): void;
  announce(endpoint: EndpointData): void;
  withdraw(guid: Guid): void;
  heard(prefixes: GuidPrefix[]): void;
  remove(prefix: GuidPrefix): void;
  ignore(prefix: GuidPrefix): void;
  assertLiveliness(kind: ParticipantLiveliness): void;
  assertRemote(participant: RemoteParticipant): void;
  fetchType(id: string, from: GuidPrefix): void;
  sendMessage(to: GuidPrefix, body: Uint8Array): void;
  counters(): TrafficCounters;
  close(): Promise<void>;
}

export interface StationProtocol {
  startWriter(writer: LocalEndpoint): void;
  startReader(reader: LocalEndpoint, inbox: ChannelHandle): void;
  /** Does nothing. Its answer shows that the thread has handled the asker's earlier messages. */
  ping(): void;
  counters(): TrafficCounters;
  close(): Promise<void>;
}

export interface UdpReader {
  readonly guid: Guid;
  readonly reliable: boolean;
  readonly durable: boolean;
  readonly firstSeq: number;
  /** The writer's last sequence number at the match. What was replaced up to there is not lost to the reader. */
  readonly matchedAt: number;
  readonly route: Route;
  readonly multicast: Route | undefined;
  readonly isWeft: boolean;
  readonly keyForm: PeerKeyForm;
  readonly vendorId: number | undefined;
  readonly contentFilter: ContentFilterProperty | undefined;
}

/** A lane is one consumer of the writer's ring with one RTPS writer. It is named by its slot. */
export interface WriterProtocol {
  openLane(seat: Seat): void;
  closeLane(lane: number): void;
  addReader(lane: number, reader: UdpReader): void;
  updateReader(lane: number, reader: Pick<UdpReader, 'guid' | 'route' | 'contentFilter' | 'vendorId'>): void;
  removeReader(lane: number, guid: Guid): void;
  setQos(qos: EndpointQos): void;
  /** Sends a HEARTBEAT with the liveliness flag, if the participant's assertion of this kind covers the writer. */
  assertLiveliness(kind: ParticipantLiveliness): void;
  laggards(): Laggard[];
  close(): Promise<void>;
}

export interface UdpWriter {
  readonly guid: Guid;
  readonly link: number;
  readonly reliable: boolean;
  readonly route: Route;
  readonly isWeft: boolean;
  readonly durable: boolean;
  readonly vendorId: number | undefined;
  readonly nextSeq: number | undefined;
}

export interface ReaderProtocol {
  addWriter(writer: UdpWriter): void;
  reroute(guid: Guid, route: Route): void;
  /** Resolves once what came from the writer is in the inbox: to the inbox's last seq, and the writer's next. */
  removeWriter(guid: Guid, drain: boolean): Promise<{ inboxSeq: number; nextSeq: number }>;
  close(): void;
}

/** In an inbox, the `origin` of a notice that says that the writer's history is complete; one above is a count lost. */
export const CAUGHT_UP = 0;
/** The `origin` of a notice that says that the writer counts from 1 again. */
export const RESTARTED = -1;

export interface ParticipantHandleProtocol {
  discovered(data: ParticipantData | EndpointData): void;
  lost(id: Guid | GuidPrefix): void;
  /** A participant asserted the liveliness of its writers of this kind. */
  asserted(prefix: GuidPrefix, kind: ParticipantLiveliness): void;
  /** The doorbell of this name will not be rung again. */
  forgetBell(name: string): void;
  warning(text: string): void;
}

export interface EndpointHandleProtocol {
  mismatched(remote: Guid, mismatch: Mismatch): void;
  failed(message: string): void;
}

export interface WriterHandleProtocol extends EndpointHandleProtocol {
  /** Also when a matched reader's data changes. */
  matched(reader: EndpointData, transport: Path['transport']): void;
  unmatched(reader: Guid): void;
}

export interface ReaderHandleProtocol extends EndpointHandleProtocol {
  inbox(seat: Seat): void;
  /** Samples may come from this writer: from the ring at `seat`, or else through the inbox. */
  linked(link: number, writer: EndpointData, seat: Seat | undefined): void;
  /** The writer has matched the reader too. */
  confirmed(link: number): void;
  writerChanged(link: number, writer: EndpointData): void;
  /** A HEARTBEAT asserted the writer's liveliness. */
  pulse(link: number): void;
  /** The link ends after the record `until` of its ring or of the inbox. */
  unlinked(link: number, until: number, transport: Path['transport']): void;
}

/** The durability service hears of durable readers, the participant's own included. */
export interface DurabilityProtocol {
  /** It is new, or has changed. */
  reader(reader: EndpointData): void;
  readerGone(guid: Guid): void;
  /** The writer matches the reader once it is told to `admit` it. */
  waiting(writer: Guid, reader: EndpointData): void;
}

/** Who started the workers. A thread that is blocked gets no event when one of them ends. */
export interface SupervisorProtocol {
  dying(thread: string, cause: unknown): void;
}

export const addresses = {
  supervisor: addressOf<SupervisorProtocol>(APP_THREAD, 'supervisor'),
  durability: (prefix: GuidPrefix): Address<DurabilityProtocol> =>
    addressOf(APP_THREAD, `${prefix}.durability`),
  controlRoot: addressOf<ControlRoot>(CONTROL_THREAD, 'root'),
  udpRoot: (thread: string): Address<UdpRoot> => addressOf(thread, 'root'),
  participant: (prefix: GuidPrefix): Address<ParticipantProtocol> => addressOf(CONTROL_THREAD, prefix),
  discovery: (prefix: GuidPrefix): Address<DiscoveryProtocol> =>
    addressOf(CONTROL_THREAD, `${prefix}.discovery`),
  station: (prefix: GuidPrefix, thread: string): Address<StationProtocol> => addressOf(thread, prefix),
  writer: ({ guid, thread }: LocalEndpoint): Address<WriterProtocol> => addressOf(thread, guid),
  reader: ({ guid, thread }: LocalEndpoint): Address<ReaderProtocol> => addressOf(thread, guid),
  participantHandle: (prefix: GuidPrefix): Address<ParticipantHandleProtocol> =>
    addressOf(APP_THREAD, prefix),
  endpointHandle: (guid: Guid): Address<EndpointHandleProtocol> => addressOf(APP_THREAD, guid),
  writerHandle: (guid: Guid): Address<WriterHandleProtocol> => addressOf(APP_THREAD, guid),
  readerHandle: (guid: Guid): Address<ReaderHandleProtocol> => addressOf(APP_THREAD, guid),
};
