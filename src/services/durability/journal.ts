// What ties an open transient or persistent writer to the service: it copies each change to a durable history, and
// knows which changes the writer still delivers itself.
import { randomBytes } from 'node:crypto';
import type { Journal as WriterJournal, KeptWriter, WriterHistory } from '../../dcps/publication/keeping.js';
import { isReliable, supports } from '../../actors/control/match-context.js';
import type { EndpointData } from '../../discovery/data.js';
import { Recent } from '../../core/recent.js';
import { partitionsMatch } from '../../qos/matching.js';
import type { EndpointQos } from '../../qos/policies.js';
import type { Guid } from '../../rtps/messages/guid.js';
import { encodeChange } from './format.js';
import { limitsOf, type LiveWriter, type DurableHistory, type OriginalWriter } from './durable-history.js';
import type { Store } from './store.js';
import type { Session } from '../../dcps/infrastructure/session.js';
import { type WrittenSample, ChangeFlag } from '../../dcps/infrastructure/serialized.js';
import type { InstanceKey } from '../../cdr/key-codec.js';

/** The readers, present and past, of which it is remembered how far the writer served them. */
const MAX_READERS = 4096;

/** What outlives a journal. */
export interface Deliveries {
  /** By reader: the last sequence number written while it was matched, or `Infinity` if it was to the end. */
  readonly upTo: Map<Guid, number>;
  journal: Journal | undefined;
}

/** Where the service's part of a writer's changes ends for one reader, and the writer's own begins. */
export interface Reservation {
  /** The service leaves all after this to the writer, and of the earlier changes those in `history`. */
  readonly seq: number;
  readonly history: Pick<ReadonlySet<number>, 'has'>;
  release(): unknown;
}

/** What a journal needs of the service. */
export interface JournalOwner {
  readonly session: Session;
  /** For the sources of this run. Those from the store have none. */
  readonly deliveries: WeakMap<OriginalWriter, Deliveries>;
  durableHistory(topicName: string, qos: EndpointQos): DurableHistory;
  nextId(): number;
  noteReader(history: DurableHistory, source: OriginalWriter, reader: EndpointData): void;
  detach(journal: Journal): Promise<void>;
}

export class Journal implements LiveWriter, WriterJournal {
  readonly run = randomBytes(8).toString('hex');
  readonly writer: KeptWriter;
  readonly store: Store | undefined;
  readonly deliveries: Deliveries = { upTo: new Recent(MAX_READERS), journal: this };
  /** Whether the writer is closing, and has given up its history. */
  leaving = false;

  readonly #service: JournalOwner;
  /** One for each partition that the writer has been in. */
  readonly #sources = new Map<DurableHistory, OriginalWriter>();
  #durableHistory!: DurableHistory;
  #source!: OriginalWriter;
  #own!: WriterHistory;
  #warned = false;

  constructor(service: JournalOwner, writer: KeptWriter, store: Store | undefined) {
    this.#service = service;
    this.writer = writer;
    this.store = store;
    this.setQos(writer.effectiveQos());
  }

  get strength(): number {
    return this.#source.qos.ownershipStrength;
  }

  get full(): boolean {
    return this.store?.full === true;
  }

  /** The writer's own history, if this is where its changes go now. */
  historyOf(source: OriginalWriter): WriterHistory | undefined {
    return source === this.#source && !this.leaving && !this.writer.failure ? this.#own : undefined;
  }

  follow(history: WriterHistory): void {
    this.#own = history;
  }

  setQos(qos: EndpointQos): void {
    const { guid, topic } = this.writer;
    const durableHistory = this.#service.durableHistory(topic.name, qos);
    if (durableHistory !== this.#durableHistory) this.#durableHistory?.unregisterAll(this);
    const names = { guid, run: this.run, topicName: topic.name, typeName: topic.typeName, type: topic.type };
    const readers = [...(this.#source?.readers ?? [])];
    const source = this.#sources.get(durableHistory) ?? {
      ...names,
      id: this.#service.nextId(),
      qos,
      readers,
      count: 0,
    };
    source.qos = qos;
    durableHistory.save(source);
    this.#sources.set((this.#durableHistory = durableHistory), (this.#source = source));
    this.#service.deliveries.set(source, this.deliveries);
  }

  add(sample: WrittenSample, instance: InstanceKey): void {
    const { timestamp } = sample;
    const seq = sample.identity.sequenceNumber;
    const source = this.#source;
    // An unregistration ends nothing but the writer's claim on the instance.
    if ((sample.flags & (ChangeFlag.disposed | ChangeFlag.unregistered)) !== ChangeFlag.unregistered) {
      const flags = sample.flags & (ChangeFlag.disposed | ChangeFlag.keyOnly);
      const expires = timestamp + source.qos.lifespan;
      const sourceId = source.id;
      const record = encodeChange({ flags, sourceId, seq, timestamp, expires }, sample);
      const id = this.#service.nextId();
      const change = { flags, sourceId, seq, timestamp, expires, id, source, record };
      this.#durableHistory.add(instance, change, this);
    }
    if (sample.flags & ChangeFlag.unregistered) this.#durableHistory.unregister(instance, this);
  }

  wentBack(by: number): void {
    if (this.#warned) return;
    this.#warned = true;
    this.#service.session.log(
      'warning',
      `${this.writer.label} wrote a sample whose timestamp lies ${Math.round(by)} ms before its last one of that instance, so it is not kept for late readers (destinationOrder: 'bySourceTimestamp'). Its clock may have been set back.`,
    );
  }

  /** Whether the writer is going to match the reader, as far as the service can tell. */
  reaches(reader: EndpointData): boolean {
    return !this.leaving && partitionsMatch(this.#source.qos.partition, reader.qos.partition);
  }

  /**
   * Divides the changes for a reader that the writer does not serve yet. For a reliable one, the writer keeps its
   * part meanwhile. A best-effort reader never holds up a writer.
   */
  reserve(reader: EndpointData): Reservation {
    const history = this.#own.changes();
    if (this.#overlaps(reader)) this.#takeOver(history);
    return {
      seq: this.#own.lastSeq,
      history,
      release: isReliable(reader.qos) ? this.#own.reserve() : () => {},
    };
  }

  /**
   * Whether the service replays the writer's history too. A keep-last writer may replace that before it serves the
   * reader, which would leave a hole after the older changes that the service keeps.
   */
  #overlaps(reader: EndpointData): boolean {
    const { history, durabilityService, ownership } = this.#source.qos;
    if (history.kind !== 'keepLast' || limitsOf(durabilityService).depth === 1) return false;
    // A reader that returns counts what was replaced, and a best-effort one could get a change after a later one.
    if (this.deliveries.upTo.has(reader.guid) || !isReliable(reader.qos)) return false;
    // A replayed change owns no instance and belongs to no set, so it cannot stand for the writer's own.
    if (ownership.kind === 'exclusive' || reader.qos.presentation.coherentAccess) return false;
    return supports(reader, 'overlap');
  }

  /** Removes the changes that the service can replay: for each instance, those before the first that it lacks. */
  #takeOver(history: Map<number, unknown>): void {
    const kept = new Set<number>();
    for (const { source, seq } of this.#durableHistory.changes())
      if (source === this.#source && history.has(seq)) kept.add(seq);
    const lacking = new Set<unknown>();
    for (const [seq, instance] of history) {
      if (!kept.has(seq)) lacking.add(instance);
      else if (!lacking.has(instance)) history.delete(seq);
    }
  }

  /** The writer itself serves the reader from now on. */
  serves(reader: EndpointData): void {
    if (this.leaving) return;
    this.deliveries.upTo.set(reader.guid, Infinity);
    this.#service.noteReader(this.#durableHistory, this.#source, reader);
  }

  parted(reader: Guid, seq: number): void {
    const { upTo } = this.deliveries;
    if (seq < (upTo.get(reader) ?? 0)) upTo.set(reader, seq);
  }

  leave(): void {
    this.leaving = true;
  }

  async close(): Promise<void> {
    this.leave();
    this.deliveries.journal = undefined;
    this.#durableHistory.unregisterAll(this);
    await this.#service.detach(this);
  }
}
