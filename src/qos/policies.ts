// The QoS policies as types (DDS 1.4, 2.2.3; DDS-XTypes 1.3, 7.6.3). Their behaviour is in table.ts.
import type { Representation } from '../cdr/codec.js';
import type { TypeConsistency } from '../xtypes/assignability.js';

export type EntityKind = 'participant' | 'topic' | 'publisher' | 'subscriber' | 'writer' | 'reader';

interface Durability {
  readonly kind: 'volatile' | 'transientLocal' | 'transient' | 'persistent';
}

interface History {
  readonly kind: 'keepLast' | 'keepAll';
  /** Samples kept per instance with `'keepLast'`. Default 1. */
  readonly depth: number;
}

interface SampleLimits {
  /** Samples over all instances. Default `Infinity`. */
  readonly maxSamples: number;
  /** Default `Infinity`. */
  readonly maxInstances: number;
  /** At least the history depth and at most `maxSamples`. Default `Infinity`. */
  readonly maxSamplesPerInstance: number;
}

interface ResourceLimits extends SampleLimits {
  /** Serialized bytes over all samples. Weft's own, and not announced. Default `Infinity`. */
  readonly maxBytes: number;
}

interface DurabilityService extends SampleLimits {
  /** Milliseconds for which a disposed instance with no writers is remembered. Default 0. */
  readonly cleanupDelay: number;
  readonly history: History;
}

interface Presentation {
  /** How far coherence and order reach. Default `'instance'`. */
  readonly accessScope: 'instance' | 'topic' | 'group';
  /** A coherent set of changes becomes visible whole or not at all. Default `false`. */
  readonly coherentAccess: boolean;
  /** Changes are read in the order in which they were written. Default `false`. */
  readonly orderedAccess: boolean;
}

interface Ownership {
  readonly kind: 'shared' | 'exclusive';
}

interface Liveliness {
  readonly kind: 'automatic' | 'manualByParticipant' | 'manualByTopic';
  /** Milliseconds without a sign of life after which the writer counts as not alive. Default `Infinity`. */
  readonly leaseDuration: number;
}

interface Reliability {
  readonly kind: 'bestEffort' | 'reliable';
  /** Milliseconds that a write waits for room before it fails with `TIMEOUT`. Default 100. */
  readonly maxBlockingTime: number;
}

interface DestinationOrder {
  readonly kind: 'byReceptionTimestamp' | 'bySourceTimestamp';
}

interface ReaderDataLifecycle {
  /** Milliseconds after an instance loses its last writer. Default `Infinity`. */
  readonly autopurgeNoWriterSamplesDelay: number;
  /** Milliseconds after an instance is disposed. Default `Infinity`. */
  readonly autopurgeDisposedSamplesDelay: number;
}

interface TopicQueryDispatch {
  /** Whether the writer answers topic queries. Default `true`. */
  readonly enable: boolean;
  /** The milliseconds in which it sends at most `samplesPerPeriod`. Default 1000. */
  readonly publicationPeriod: number;
  /** Over all of its queries. Default 100,000. */
  readonly samplesPerPeriod: number;
  /** The queries that it serves at a time. Default 16. */
  readonly maxQueries: number;
}

/** Every policy with every field: what discovery carries and matching reads. Durations are milliseconds. */
export interface EndpointQos {
  readonly userData: Uint8Array;
  readonly topicData: Uint8Array;
  readonly groupData: Uint8Array;
  readonly durability: Durability;
  readonly durabilityService: DurabilityService;
  readonly presentation: Presentation;
  readonly deadline: number;
  readonly latencyBudget: number;
  readonly ownership: Ownership;
  readonly ownershipStrength: number;
  readonly liveliness: Liveliness;
  readonly timeBasedFilter: number;
  readonly partition: readonly string[];
  readonly reliability: Reliability;
  readonly transportPriority: number;
  readonly lifespan: number;
  readonly destinationOrder: DestinationOrder;
  readonly history: History;
  readonly resourceLimits: ResourceLimits;
  readonly entityFactory: { readonly autoenableCreatedEntities: boolean };
  readonly writerDataLifecycle: { readonly autodisposeUnregisteredInstances: boolean };
  readonly readerDataLifecycle: ReaderDataLifecycle;
  readonly dataRepresentation: readonly Representation[];
  readonly typeConsistency: Readonly<TypeConsistency>;
  readonly topicQueryDispatch: TopicQueryDispatch;
}

export type PolicyName = keyof EndpointQos;

type KindOr<P extends { kind: string }> = P['kind'] | Partial<P>;

interface QosInput {
  /** Bytes that peers see in discovery. A string is stored as UTF-8. Can change. */
  userData?: Uint8Array | string;
  /** Bytes that peers see with each writer and reader of the topic. Can change. */
  topicData?: Uint8Array | string;
  /** Bytes that peers see with each writer of the publisher or reader of the subscriber. Can change. */
  groupData?: Uint8Array | string;
  /**
   * What a reader that joins late receives: nothing (`'volatile'`, the default), the history of living writers
   * (`'transientLocal'`), also that of closed writers (`'transient'`), or also what is on disk (`'persistent'`).
   * The writer must offer at least what the reader asks for.
   */
  durability?: KindOr<Durability>;
  /** How much transient and persistent data is kept. Default: the last sample of each instance. */
  durabilityService?: Partial<Omit<DurabilityService, 'history'>> & { readonly history?: KindOr<History> };
  /** Coherent sets and ordered access. The publisher must offer at least what the subscriber asks for. */
  presentation?: Presentation['accessScope'] | Partial<Presentation>;
  /**
   * The most milliseconds between two samples of an instance; a miss is reported as a status. The writer's must
   * not exceed the reader's. Default `Infinity`. Can change.
   */
  deadline?: number;
  /**
   * Milliseconds of delay that are acceptable in delivery. The writer's must not exceed the reader's. Default 0.
   * Can change.
   */
  latencyBudget?: number;
  /**
   * With `'exclusive'`, a reader sees each instance from its strongest living writer only. Both sides must agree.
   * Default `'shared'`.
   */
  ownership?: KindOr<Ownership>;
  /** With exclusive ownership, the highest value wins. Default 0. Can change. */
  ownershipStrength?: number;
  /**
   * How a writer shows that it is alive: by running (`'automatic'`, the default), by any write or assertion in its
   * participant, or by its own. It must offer at least the reader's kind, and no longer a lease.
   */
  liveliness?: KindOr<Liveliness>;
  /** The reader receives at most one sample per instance in this many milliseconds. Default 0. Can change. */
  timeBasedFilter?: number;
  /**
   * Writers and readers match when they share a name. Either side may use `*`, `?` and `[a-z]`, but two names with
   * `*` or `?` never match each other. Default: the partition `''`. Can change.
   */
  partition?: string | readonly string[];
  /**
   * `'reliable'` repairs what the network loses, and `'bestEffort'` does not. A reliable reader needs a reliable
   * writer. Default: reliable for writers, best effort for readers and topics.
   */
  reliability?: KindOr<Reliability>;
  /** Higher values are more urgent to the transport. Default 0. Can change. */
  transportPriority?: number;
  /** Milliseconds after its source timestamp at which a sample is dropped. Default `Infinity`. Can change. */
  lifespan?: number;
  /**
   * Which sample of an instance counts as the latest: the last received (the default), or the one with the latest
   * source timestamp. A reader that asks for `'bySourceTimestamp'` needs a writer that offers it.
   */
  destinationOrder?: KindOr<DestinationOrder>;
  /**
   * Keep the last `depth` samples of each instance (the default, with depth 1), or all of them until they are
   * delivered or taken, within `resourceLimits`.
   */
  history?: KindOr<History>;
  /** Bounds on the history. At a bound a reliable writer waits, and a reader rejects samples. */
  resourceLimits?: Partial<ResourceLimits>;
  /** Whether entities made by this one are enabled at once. Default `true`. Can change. */
  entityFactory?: Partial<EndpointQos['entityFactory']>;
  /** Whether unregistering an instance, or closing the writer, also disposes it. Default `true`. Can change. */
  writerDataLifecycle?: Partial<EndpointQos['writerDataLifecycle']>;
  /** When the reader forgets instances that are not alive, with their untaken samples. Can change. */
  readerDataLifecycle?: Partial<ReaderDataLifecycle>;
  /**
   * A writer encodes with the first entry, and a reader accepts every entry. By default (`[]`) a writer chooses by
   * its type and a reader accepts both.
   */
  dataRepresentation?: Representation | readonly Representation[];
  /** How far a writer's type may differ from the reader's. Default: any assignable type, whatever its bounds. */
  typeConsistency?: KindOr<TypeConsistency>;
  /** Whether a durable writer answers topic queries, how many at a time, and how fast. Not announced. Can change. */
  topicQueryDispatch?: Partial<TopicQueryDispatch>;
}

type DataPolicy =
  | 'durability'
  | 'deadline'
  | 'latencyBudget'
  | 'ownership'
  | 'liveliness'
  | 'reliability'
  | 'destinationOrder'
  | 'history'
  | 'resourceLimits'
  | 'dataRepresentation';
type SendingPolicy = 'durabilityService' | 'transportPriority' | 'lifespan';
type GroupPolicy = 'partition' | 'presentation' | 'groupData';

interface PoliciesOf {
  participant: 'userData' | 'entityFactory';
  topic: DataPolicy | SendingPolicy | 'topicData';
  publisher: GroupPolicy | 'entityFactory';
  subscriber: GroupPolicy | 'entityFactory';
  writer:
    | DataPolicy
    | SendingPolicy
    | 'userData'
    | 'ownershipStrength'
    | 'writerDataLifecycle'
    | 'topicQueryDispatch';
  reader: DataPolicy | 'userData' | 'timeBasedFilter' | 'readerDataLifecycle' | 'typeConsistency';
}

/** The policies of a participant. Each is optional. */
export type ParticipantQos = Pick<QosInput, PoliciesOf['participant']>;
/** The policies of a topic. Each is optional. */
export type TopicQos = Pick<QosInput, PoliciesOf['topic']>;
/** The policies of a publisher. Each is optional. */
export type PublisherQos = Pick<QosInput, PoliciesOf['publisher']>;
/** The policies of a subscriber. Each is optional. */
export type SubscriberQos = Pick<QosInput, PoliciesOf['subscriber']>;
/** The policies of a writer and of its implicit publisher. Each is optional. */
export type WriterQos = Pick<QosInput, PoliciesOf['writer'] | GroupPolicy>;
/** The policies of a reader and of its implicit subscriber. Each is optional. */
export type ReaderQos = Pick<QosInput, PoliciesOf['reader'] | GroupPolicy>;

/** The QoS that an entity of this kind takes. */
export type QosOf<K extends EntityKind> = {
  participant: ParticipantQos;
  topic: TopicQos;
  publisher: PublisherQos;
  subscriber: SubscriberQos;
  writer: WriterQos;
  reader: ReaderQos;
}[K];

/** The QoS that an entity of this kind has: complete, frozen, and valid as input again. */
export type ResolvedQos<K extends EntityKind> = Pick<EndpointQos, PoliciesOf[K]>;
