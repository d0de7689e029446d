// The messages of each actor, and where the actors live.
//
//   application thread        control worker                 UDP workers
//   participant handle  <->   participant actor       <->    data transport: sockets and the RTPS engine
//   writer, reader handles    discovery actor                writer actors, reader actors
import type { Forms } from '../cdr/forms.js';
import type { SlotHandle } from '../ring/consumer.js';
import type { NotifierHandle } from '../ring/notifier.js';
import type { ChannelHandle } from '../ring/layout.js';
import type { RemoteParticipant } from '../discovery/asserted.js';
import type {
  ContentFilterProperty,
  Departure,
  EndpointData,
  GoneReason,
  ParticipantData,
  ParticipantLiveliness,
  Unsettled,
} from '../discovery/data.js';
import type { SecurityProblem } from '../discovery/secured.js';
import type { Query, Verdict, Wish } from '../matching/messages.js';
import type { Ending } from '../matching/reader-machine.js';
import type { Incompatibility } from '../qos/matching.js';
import type { EndpointQos } from '../qos/policies.js';
import type { Guid, GuidPrefix } from '../rtps/messages/guid.js';
import type { Locator, Route } from '../rtps/messages/locator.js';
import type { EngineCounters } from '../rtps/options.js';
import type { ReaderProgress } from '../rtps/writer/stateful-writer.js';
import type { KeyUpdate } from '../security/crypto/key-table.js';
import type { SocketCounters } from '../transport/network.js';
import type { TypeNode } from '../types/model.js';
import type { ParticipantConfig } from './config.js';
import { APP_THREAD, CONTROL_THREAD } from '../runtime/host.js';
import { addressOf, type Address } from '../runtime/actor-system.js';
import type { WireForm } from './data/wire-forms.js';

/** How a matched pair exchanges samples. */
export interface Path {
  readonly transport: 'sharedMemory' | 'udp';
  /** Why not shared memory. */
  readonly reason?: string;
}

/** Why two endpoints that look meant for each other exchange nothing. */
export interface Mismatch {
  readonly cause: 'topic' | 'partition' | 'type' | 'qos' | 'ignored' | 'security' | 'pending';
  readonly reason: string;
  readonly policies?: readonly Incompatibility[];
  /** For one that is pending, unless that is for a type. */
  readonly awaits?: 'keys';
}

/** A writer or reader of this participant. */
export interface LocalEndpoint {
  readonly guid: Guid;
  readonly kind: 'writer' | 'reader';
  readonly topicName: string;
  readonly typeName: string;
  /** Absent when only its name is known. */
  readonly type: TypeNode | undefined;
  /** Equal for endpoints whose `type` is one object on the application thread. */
  readonly typeKey?: number;
  /** A writer's second data representation is one that it also offers, to readers that refuse the first. */
  readonly qos: EndpointQos;
  readonly groupGuid: Guid;
  readonly contentFilter?: ContentFilterProperty;
  /** Its bit in the notifiers of the application thread and of its UDP worker. */
  readonly endpointIndex: number;
  /** The index of its data transport, and that one's thread. */
  readonly dataTransport: number;
  readonly thread: string;
  /** Of a writer's ring, or of a reader's inbox. */
  readonly capacity: number;
  /**
   * Announced to Weft peers. A transient or persistent writer has a `run`, and matches a durable reader only
   * when the durability service admits that. A writer of the service `serves` one reader, and matches no other.
   * So does the hidden writer that `answers` a topic query's question with this nonce.
   */
  readonly durability?:
    { run: string } | { serves: Guid; changes: string } | { serves: Guid; answers: string };
  /** The properties with which the hidden reader of a topic query announces that. */
  readonly query?: Record<string, string>;
  /** Announced to Weft peers. A writer matches only the readers whose GUID begins with this. */
  readonly directedTo?: string;
  /** Where a writer's sequence numbers go on. */
  readonly lastSeq?: number;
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
  readonly participantName: string | undefined;
  readonly acknowledged: number;
  /** Its lease has run out, so the writer does not wait for it. */
  readonly suspended: boolean;
  /** It is on another host and answers no probes, so a narrow hop would go unnoticed. */
  readonly isUnprobed?: boolean;
}

export type TrafficCounters = EngineCounters & SocketCounters;

export interface DataTransportInfo {
  readonly notifier: NotifierHandle;
  readonly unicast: Locator[];
  readonly multicast: Locator[];
}

export interface ControlRoot {
  /** Claims a participant id and makes the application thread's notifier. Nothing is announced yet. */
  open(config: ParticipantConfig): Promise<{
    participantId: number;
    notifier: NotifierHandle;
    noSharedMemory?: string;
    maxDatagram: number;
  }>;
}

export interface UdpRoot {
  open(
    config: ParticipantConfig,
    participantId: number,
    index: number,
    notifier: NotifierHandle,
  ): Promise<DataTransportInfo>;
}

export interface ParticipantProtocol {
  // From the handles.
  start(dataTransports: DataTransportInfo[], userData: Uint8Array): Promise<void>;
  setUserData(userData: Uint8Array): void;
  /** Makes a writer's ring. The writer stays unknown to peers until `announce`. */
  addWriter(writer: LocalEndpoint): ChannelHandle;
  addReader(reader: LocalEndpoint): void;
  announce(guid: Guid): void;
  updateEndpoint(guid: Guid, changes: EndpointChanges): Promise<void>;
  removeEndpoint(guid: Guid): Promise<void>;
  /** The reader's thread no longer touches the ring of this match. */
  release(reader: Guid, match: number): void;
  /** The reader cannot go on in shared memory, and needs the samples from `nextSeq` on over UDP. */
  fallBack(reader: Guid, match: number, nextSeq: number, reason: string): void;
  /** A limit has pushed this many records out of a writer's backlog, the last of them `seq`. */
  gaveUp(writer: Guid, count: number, seq: number): void;
  /** The custom filters that the writer can run over its history. */
  customFilters(writer: Guid, names: string[]): void;
  /** Answers `judgeHistory`, with pairs of a start and an end. */
  historyJudged(writer: Guid, reader: Guid, id: number, refused: number[]): void;
  ignore(guid: Guid | GuidPrefix): Promise<void>;
  assertLiveliness(): void;
  assertRemote(participant: RemoteParticipant): Promise<void>;
  /** Starts the `discovered` and `lost` messages, beginning with all that is known. */
  watchDiscovery(): Promise<void>;
  /** Starts the durability service's `reader` and `readerGone` messages, beginning with all that is known. */
  watchDurableReaders(): void;
  /** Answers the durability service's `waiting`. */
  admit(writer: Guid, reader: Guid, historyEnd: number): void;
  /** Answers for the durability service that was `inquired`. */
  replayed(writer: Guid, reader: Guid, nonce: number): void;
  /** The type of a remote endpoint, or why it cannot be had. */
  learnType(guid: Guid): Promise<TypeNode | string>;
  laggards(writer: Guid): Promise<Laggard[]>;
  /** Why a writer that was there before these readers may not be matched yet. Ask again until there is no reason. */
  whyUnsettled(readers: Guid[]): Promise<string | undefined>;
  reportTopic(topicName: string): Promise<TopicReport>;
  report(guid?: Guid): Promise<{
    announcesTo: string[];
    peers: PeerReport[];
    endpoints: EndpointReport[];
    securityProblems: SecurityProblem[];
  }>;
  counters(): Promise<TrafficCounters>;
  close(): Promise<void>;

  // From the discovery actor.
  participant(data: ParticipantData, heardFrom: Locator | undefined, isListed?: boolean): void;
  participantGone(prefix: GuidPrefix, reason: GoneReason): void;
  endpoint(data: EndpointData): void;
  endpointGone(guid: Guid, departure: Departure): void;
  liveliness(prefix: GuidPrefix, kind: ParticipantLiveliness, isProtected?: boolean): void;
  /** The keys of a remote endpoint have come. */
  keyed(guid: Guid): void;
  typeSettled(id: string): void;
  negotiationMessage(from: GuidPrefix, body: Uint8Array): void;
  narrowed(address: string, maxDatagram: number): void;
  networkChanged(): void;

  // From the UDP workers.
  dataTransportMoved(index: number, info: DataTransportInfo): void;
  readerReady(writer: Guid, reader: Guid): void;
  writerAnswered(reader: Guid, writer: Guid): void;
  gaveUpOn(writer: Guid, reader: Guid, count: number): void;
}

export interface DiscoveryProtocol {
  start(
    local: Pick<ParticipantData, 'userData' | 'defaultUnicast' | 'defaultMulticast' | 'weft'>,
  ): Promise<void>;
  update(changes: Partial<ParticipantData>): void;
  announce(endpoint: EndpointData): void;
  withdraw(guid: Guid, lastSeq: number | undefined): void;
  /** Reports the endpoints of all topics from now on, and first those that are known. */
  followAllTopics(): void;
  /** Where announcements go, for a message. */
  targets(): string[];
  unsettled(): Unsettled | undefined;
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

export interface DataTransportProtocol {
  updateKeys(update: KeyUpdate): void;
  startWriter(writer: LocalEndpoint): void;
  startReader(reader: LocalEndpoint, inbox: ChannelHandle): void;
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
  /** Changes that are not meant for the reader, as pairs of a start and an end. With `refill`, the history is. */
  readonly skipped?: number[];
  /** The changes of the history that its custom filter refuses, in the same form. */
  readonly refused?: number[] | undefined;
  /**
   * The reader is owed the history as it was at this change, and all after it. The ring holds that; the forwarder may
   * not.
   */
  readonly refill?: number | undefined;
  readonly route: Route;
  readonly multicast: Route | undefined;
  readonly isWeft: boolean;
  readonly form: WireForm;
  readonly vendorId: number | undefined;
  readonly contentFilter: ContentFilterProperty | undefined;
}

/**
 * The forwarder is the consumer of the writer's ring that feeds its RTPS writer. It is open while a reader needs it.
 * A call with an `order` is counted in the ring too, and the forwarder reads no further until it has had that call.
 */
export interface WriterProtocol {
  openForwarder(slotHandle: SlotHandle): void;
  closeForwarder(): void;
  /** Returns the first sequence number that is news to the reader. */
  addReader(reader: UdpReader, order: number): number;
  updateReader(reader: Pick<UdpReader, 'guid' | 'route' | 'contentFilter' | 'vendorId'>): void;
  suspendReader(guid: Guid): void;
  /** The reader is sent nothing after `lastSeq`. Returns what it has acknowledged. */
  removeReader(guid: Guid, lastSeq: number, order: number): number;
  setQos(qos: EndpointQos, order: number): void;
  /** Sends a HEARTBEAT with the liveliness flag, if the participant's assertion of this kind covers the writer. */
  assertLiveliness(kind: ParticipantLiveliness): void;
  readers(): ReaderProgress[];
  close(): Promise<void>;
}

export interface UdpWriter {
  readonly guid: Guid;
  /** Tells apart the writers that have had this GUID. */
  readonly identity: string;
  readonly match: number;
  /** While its one word is not 0, the reader has no room for this writer's samples. */
  readonly paused: Int32Array;
  readonly reliable: boolean;
  readonly route: Route;
  readonly isWeft: boolean;
  readonly durable: boolean;
  readonly vendorId: number | undefined;
  readonly forms: Forms;
  /** Where the reader has left the writer's ring. */
  readonly nextSeq: number | undefined;
}

/** Where a stream has come to. */
export type Place = Pick<Wish, 'wasLeft'> & { readonly resumeAt: number };

export interface StreamEnd {
  /** The inbox's last record. */
  readonly until: number;
  /** The changes that are missing, and are not counted as lost because they `mayBeKept`. */
  readonly missed: number;
}

export interface ReaderProtocol {
  /** Returns where the stream goes on, or nothing for a new one. */
  addWriter(writer: UdpWriter): Place | undefined;
  /** The writer has said which sequence number is the first that it owes. */
  expect(guid: Guid, seq: number): void;
  reroute(guid: Guid, route: Route): void;
  /** Asks for the history of the match's writer again. */
  rewind(match: number): void;
  /** Resolves once all that is to come from the writer is in the inbox. */
  removeWriter(writer: Pick<UdpWriter, 'guid' | 'identity' | 'match'>, ending: Ending): Promise<StreamEnd>;
  close(): void;
}

/** The writers whose place a reader remembers after their lease has run out. */
export const MAX_PLACES = 1024;

/** The `origin` of a notice in an inbox. One above these is a count of lost samples. */
export const Notice = {
  /** The writer's history is complete. */
  caughtUp: 0,
  /** The writer counts from 1 again. */
  restarted: -1,
  /** The end of an instance was among the lost samples. */
  missedEnds: -2,
} as const;

export interface ParticipantHandleProtocol {
  discovered(data: ParticipantData | EndpointData): void;
  lost(id: Guid | GuidPrefix): void;
  /** A participant asserted the liveliness of its writers of this kind. */
  asserted(prefix: GuidPrefix, kind: ParticipantLiveliness, isProtected: boolean): void;
  /** The notifier of this name will not be used again. */
  forgetNotifier(name: string): void;
  sharedMemoryLost(reason: string): void;
  warning(text: string): void;
  /** The first topic query has come. The handle starts a responder, which says `responding`. */
  queried(): void;
}

export interface EndpointHandleProtocol {
  mismatched(remote: Guid, mismatch: Mismatch): void;
  failed(message: string): void;
}

export interface WriterHandleProtocol extends EndpointHandleProtocol {
  /** Also when a matched reader's data changes. */
  matched(reader: EndpointData, transport: Path['transport']): void;
  /** A late joiner is about to be served over UDP, and has one of the writer's custom filters. */
  judgeHistory(reader: EndpointData, id: number): void;
  /** Also after `judgeHistory`, if the match comes to nothing. */
  unmatched(reader: Guid): void;
  /** The reader does not want the writer. */
  declined(reader: Guid): void;
  /** The largest datagram that reaches all its readers, or `Infinity` where probes have found no narrow hop. */
  narrowed(maxDatagram: number): void;
}

export interface MatchStart extends Pick<UdpWriter, 'identity' | 'paused'> {
  /** The reader's place in the writer's ring. Without one, the samples come through the inbox. */
  readonly slotHandle?: SlotHandle;
  /** How the writer hashes keys. */
  readonly forms: Forms;
}

export interface ReaderHandleProtocol extends EndpointHandleProtocol {
  inbox(slotHandle: SlotHandle): void;
  /** Samples may come from this writer. */
  matchStarted(match: number, writer: EndpointData, start: MatchStart): void;
  /** The writer has matched the reader too. */
  confirmed(match: number): void;
  writerChanged(match: number, writer: EndpointData): void;
  /** The two ends can no longer wake each other, so the reader is to ask for UDP. */
  leaveRing(match: number, reason: string): void;
  /** A HEARTBEAT asserted the writer's liveliness. */
  pulse(match: number): void;
  /** So many changes of a closed writer never came from it. They are lost, but for those that its service replayed. */
  missed(writer: EndpointData, count: number): void;
  /** A participant that may keep data of the topic has come or returned. */
  keeperFound(): void;
  /** Samples were lost that no match stands for any more. */
  lost(count: number): void;
  /** Whether a later match may go on where the writer's last one stops. A suspended match that ends takes it back. */
  mayResume(identity: string, may: boolean): void;
  /** The match's writer sends no more. `matchEnded` follows. */
  finishing(match: number, isRefused: boolean): void;
  /** The match ends after the record `until` of its ring or of the inbox. */
  matchEnded(match: number, until: number, transport: Path['transport']): void;
}

/** The durability service hears of durable readers, the participant's own included. */
export interface DurabilityProtocol {
  /** It is new, or has changed. */
  reader(reader: EndpointData): void;
  readerGone(guid: Guid): void;
  /** The writer has found the reader, and will say `waiting` or `settled`. */
  expected(writer: Guid, reader: EndpointData): void;
  /** The reader is ready, and the writer serves it once it is told to `admit` it. */
  waiting(writer: Guid, reader: EndpointData): void;
  /** The writer serves the reader now, or will not. */
  settled(writer: Guid, reader: Guid, served: boolean): void;
  /** The writer has served the reader up to `seq`, and no longer does. */
  parted(writer: Guid, reader: Guid, seq: number): void;
  /** The reader lacks changes of a writer that has closed. It asks again until it is told that all is `replayed`. */
  inquired(writer: Guid, reader: Guid, nonce: number): void;
}

/** `reader` is a query's hidden reader. For a durability service, `writer` is its participant's GUID. */
type Between = { readonly writer: Guid; readonly reader: Guid };
export type QueryMessage = Query & Between;
export type VerdictMessage = Verdict & Between;

/** Whom a topic query can ask: a writer or, without one, a durability service. */
export interface QuerySource {
  readonly guid: Guid;
  /** Tells apart those that have had this GUID. */
  readonly identity: string;
  readonly writer?: EndpointData;
}

export interface QueryRelayProtocol {
  /** The durability service keeps data of this topic. */
  keeps(topicName: string): void;
  /** Without `isSettled`, discovery may not have found all that were there before the reader. */
  sources(query: Guid, reader: Guid): Promise<{ sources: QuerySource[]; isSettled: boolean }>;
  transmit(message: QueryMessage | VerdictMessage): void;
  responding(): void;
}

export interface QueryProtocol {
  sourcesChanged(): void;
  verdict(message: VerdictMessage): void;
}

export interface ResponderProtocol {
  /** `query` is the hidden reader, and `reader` the one that it asks for. */
  asked(message: QueryMessage, query: EndpointData, reader: EndpointData): void;
  gone(query: Guid): void;
}

export const addresses = {
  queryRelay: (prefix: GuidPrefix): Address<QueryRelayProtocol> =>
    addressOf(CONTROL_THREAD, `${prefix}.queries`),
  query: (guid: Guid): Address<QueryProtocol> => addressOf(APP_THREAD, `${guid}.query`),
  responder: (prefix: GuidPrefix): Address<ResponderProtocol> => addressOf(APP_THREAD, `${prefix}.responder`),
  durability: (prefix: GuidPrefix): Address<DurabilityProtocol> =>
    addressOf(APP_THREAD, `${prefix}.durability`),
  controlRoot: addressOf<ControlRoot>(CONTROL_THREAD, 'root'),
  udpRoot: (thread: string): Address<UdpRoot> => addressOf(thread, 'root'),
  participant: (prefix: GuidPrefix): Address<ParticipantProtocol> => addressOf(CONTROL_THREAD, prefix),
  discovery: (prefix: GuidPrefix): Address<DiscoveryProtocol> =>
    addressOf(CONTROL_THREAD, `${prefix}.discovery`),
  dataTransport: (prefix: GuidPrefix, thread: string): Address<DataTransportProtocol> =>
    addressOf(thread, prefix),
  writer: ({ guid, thread }: LocalEndpoint): Address<WriterProtocol> => addressOf(thread, guid),
  reader: ({ guid, thread }: LocalEndpoint): Address<ReaderProtocol> => addressOf(thread, guid),
  participantHandle: (prefix: GuidPrefix): Address<ParticipantHandleProtocol> =>
    addressOf(APP_THREAD, prefix),
  endpointHandle: (guid: Guid): Address<EndpointHandleProtocol> => addressOf(APP_THREAD, guid),
  writerHandle: (guid: Guid): Address<WriterHandleProtocol> => addressOf(APP_THREAD, guid),
  readerHandle: (guid: Guid): Address<ReaderHandleProtocol> => addressOf(APP_THREAD, guid),
};
