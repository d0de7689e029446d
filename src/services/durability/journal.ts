// What ties an open transient or persistent writer to the service: it copies each change to a durable history, and
// knows which changes the writer still delivers itself.
import { randomBytes } from 'node:crypto';
import { isReliable, supports } from '../../actors/control/match-context.js';
import { copyBytes } from '../../cdr/memory.js';
import { CHUNK_PAYLOAD, Flag } from '../../ring/layout.js';
import type { EndpointData } from '../../discovery/data.js';
import { Recent } from '../../core/recent.js';
import { partitionsMatch } from '../../qos/matching.js';
import type { EndpointQos } from '../../qos/policies.js';
import type { Guid } from '../../rtps/messages/guid.js';
import type { Writer } from '../../dcps/publication/writer.js';
import type { WriterInstance } from '../../dcps/publication/instances.js';
import type { Outbox, Prepared } from '../../dcps/publication/outbox.js';
import { encodeChange, PAYLOAD } from './format.js';
import type { DurabilityService } from './service.js';
import { limitsOf, type LiveWriter, type DurableHistory, type OriginalWriter } from './durable-history.js';
import type { Store } from './store.js';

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

export class Journal implements LiveWriter {
  readonly run = randomBytes(8).toString('hex');
  readonly writer: Writer;
  readonly store: Store | undefined;
  readonly deliveries: Deliveries = { upTo: new Recent(MAX_READERS), journal: this };
  /** Whether the writer is closing, and has given up its history. */
  leaving = false;

  readonly #service: DurabilityService;
  /** One for each partition that the writer has been in. */
  readonly #sources = new Map<DurableHistory, OriginalWriter>();
  #durableHistory!: DurableHistory;
  #source!: OriginalWriter;
  #outbox: Outbox | undefined;
  #warned = false;

  constructor(service: DurabilityService, writer: Writer, store: Store | undefined) {
    this.#service = service;
    this.writer = writer;
    this.store = store;
    this.setQos(writer.effectiveQos());
  }

  get strength(): number {
    return this.#source.qos.ownershipStrength;
  }

  /** Whether the writer must wait for the disk. */
  get full(): boolean {
    return this.store?.full === true;
  }

  follow(outbox: Outbox): void {
    this.#outbox = outbox;
    outbox.journal = this;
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

  /** Takes a change that has just gone into the ring. */
  add(prepared: Prepared, seq: number, instance: WriterInstance): void {
    const { bytes, chunk, length, timestamp } = prepared;
    const source = this.#source;
    // An unregistration ends nothing but the writer's claim on the instance.
    if ((prepared.flags & (Flag.disposed | Flag.unregistered)) !== Flag.unregistered) {
      const flags = prepared.flags & (Flag.disposed | Flag.keyOnly);
      const expires = timestamp + source.qos.lifespan;
      const sourceId = source.id;
      const record = encodeChange({ flags, sourceId, seq, timestamp, expires }, length);
      if (chunk) copyBytes(record, PAYLOAD, chunk.memory.bytes, CHUNK_PAYLOAD, CHUNK_PAYLOAD + length);
      else record.set((bytes as Uint8Array).subarray(0, length), PAYLOAD);
      const id = this.#service.nextId();
      const change = { flags, sourceId, seq, timestamp, expires, id, source, record };
      this.#durableHistory.add(instance.instanceKey, change, this);
    }
    if (prepared.flags & Flag.unregistered) this.#durableHistory.unregister(instance.instanceKey, this);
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
    const outbox = this.#outbox as Outbox;
    const { reservations, seq } = outbox.producer;
    const { session, endpointIndex } = this.writer;
    const history = outbox.history();
    if (this.#overlaps(reader)) this.#takeOver(history);
    const reservation: Reservation = {
      seq,
      history,
      release: () =>
        reservations.delete(reservation) &&
        session.notifiers.notify({ name: session.notifier.name, endpointIndex }),
    };
    if (isReliable(reader.qos)) reservations.add(reservation);
    return reservation;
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

  /** The reader has what the writer wrote up to `seq`, and gets the rest from the service. */
  parted(reader: Guid, seq: number): void {
    const { upTo } = this.deliveries;
    if (seq < (upTo.get(reader) ?? 0)) upTo.set(reader, seq);
  }

  /** The writer gives up its history. A reader that it has not matched by now gets the data from the service. */
  leave(): void {
    this.leaving = true;
  }

  /** Resolves when all of the writer's changes are on disk, or never will be. */
  async close(): Promise<void> {
    this.leave();
    this.deliveries.journal = undefined;
    this.#durableHistory.unregisterAll(this);
    await this.#service.detach(this);
  }
}
