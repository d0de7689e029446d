// What writers need of a service that keeps their changes beyond their own life. The service is built on this layer,
// and is loaded when a writer or a store first needs it.
import type { RecordCopy } from '../../ring/record-copy.js';
import type { EndpointQos } from '../../qos/policies.js';
import type { EndpointData } from '../../discovery/data.js';
import type { TypeNode } from '../../types/model.js';
import type { SerializedSample, WrittenSample } from '../infrastructure/serialized.js';
import type { InstanceKey } from '../../cdr/key-codec.js';
import type { Guid } from '../../rtps/messages/guid.js';
import type { Endpoint } from '../infrastructure/endpoints/endpoint.js';
import type { WriterStatusName } from '../infrastructure/statuses.js';
import type { EndpointTopic } from '../infrastructure/endpoints/endpoint-topic.js';
import type { Session } from '../infrastructure/session.js';

export const outlivesWriter = ({ durability }: Pick<EndpointQos, 'durability'>): boolean =>
  durability.kind === 'transient' || durability.kind === 'persistent';

/** The writer's own history, as far as the service must know it to decide who sends what. */
export interface WriterHistory {
  readonly lastSeq: number;
  /** The changes that a durable reader would get if it joined now: the instance for each sequence number. */
  changes(): Map<number, unknown>;
  /** Those changes from `first` on. With `all`, also the changes that are no longer history, but are still there. */
  copy(first: number, all?: boolean): RecordCopy;
  /** Keeps the history as it is now, and all that follows, until the result is called. */
  reserve(): () => void;
}

/** Takes each change of one transient or persistent writer. */
export interface Journal {
  /** Tells apart the writers that have had one GUID. */
  readonly run: string;
  /** Whether the writer must wait for the disk. It is woken when that has caught up. */
  readonly full: boolean;
  /** For a persistent writer: how many records have been handed to the disk, and how many of them are safe. */
  readonly store: { readonly folder: string; readonly made: number; readonly saved: number } | undefined;
  follow(history: WriterHistory): void;
  setQos(qos: EndpointQos): void;
  add(sample: WrittenSample, instance: InstanceKey): void;
  /** The reader has what the writer wrote up to `seq`, and gets the rest from the service. */
  parted(reader: Guid, seq: number): void;
  /** The writer gives up its history. A reader that it has not matched by now gets the data from the service. */
  leave(): void;
  /** Resolves when all of the writer's changes are on disk, or never will be. */
  close(): Promise<void>;
}

export interface KeptWriter extends Endpoint<'writer', WriterStatusName> {
  readonly topic: EndpointTopic;
}

/** A writer, open or closed, of which the service keeps changes. */
export interface KeptSource {
  readonly guid: Guid;
  readonly run: string;
  readonly topicName: string;
  readonly typeName: string;
  readonly type: TypeNode;
  readonly qos: EndpointQos;
}

/** What a topic query can get from the service. */
export interface KeptData {
  /** The newest source. */
  readonly latest: KeptSource;
  /** The histories of those sources that are open. */
  readonly open: ReadonlyMap<KeptSource, WriterHistory>;
  /** As they are at the call, in the order in which they were written. */
  changes(): Iterable<{
    seq: number;
    sample: SerializedSample;
    type: TypeNode;
    expires: number;
    origin: KeptSource;
  }>;
}

/** What a writer tells the answers to topic queries, while there are any. */
export interface WriterQueries {
  wrote(): void;
  qosChanged(): void;
  unmatched(reader: Guid): void;
  /** The writer writes no more. Resolves when all is answered, or at the deadline. */
  close(deadline: number): Promise<void>;
}

export interface Keeper {
  /** Nothing if it keeps no data that fits the reader. */
  keptFor(reader: EndpointData): KeptData | undefined;
  /** Serves what an earlier run has stored, if one has. */
  restore(folder: string): Promise<void>;
  attach(writer: KeptWriter): Promise<Journal>;
  /** Whether history is on its way to a reader. */
  isServing(reader: Guid): boolean;
  close(): Promise<void>;
}

/** The participant that a keeper serves. */
export interface KeeperHost {
  readonly session: Session;
  readonly closed: boolean;
  /** `isServing` may have turned false for a reader of this participant. */
  served(reader: Guid): void;
}

type LoadKeeper = () => Promise<new (host: KeeperHost) => Keeper>;
let loadKeeper: LoadKeeper;

export function provideKeeper(load: LoadKeeper): void {
  loadKeeper = load;
}

/** One for each participant. */
export class Keeping {
  host!: KeeperHost;
  /** There once something has needed it. */
  keeper: Keeper | undefined;

  async start(): Promise<Keeper> {
    const Service = await loadKeeper();
    return (this.keeper ??= new Service(this.host));
  }
}
