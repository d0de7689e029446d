// Forwards a writer's ring to its RTPS writer, without decoding, and carries acknowledgments back.
import type { Account } from '../../ring/budget.js';
import { Consumer, type SlotHandle } from '../../ring/consumer.js';
import { Outcome, type ChannelRecord, type Sink } from '../../ring/cursor.js';
import { Flag, STATUS_FLAGS, Word } from '../../ring/layout.js';
import { BATCHES_PER_TURN, isStream } from '../../ring/waiting-policy.js';
import { after, monotonic, wallClock } from '../../core/clock.js';
import { historyLimitsOf, Standing } from '../../history/rule.js';
import type { EndpointQos } from '../../qos/policies.js';
import type { StoredChange } from '../../rtps/change-pool.js';
import { emptyChange, type Change } from '../../rtps/messages/change.js';
import { entityIdOf, type Guid } from '../../rtps/messages/guid.js';
import type { MatchedReader } from '../../rtps/options.js';
import { RangeSet } from '../../rtps/range-set.js';
import type { ReaderProgress, StatefulWriter } from '../../rtps/writer/stateful-writer.js';
import { PinnedChanges } from './chunk-loans.js';
import { takeExclusions } from './exclusions.js';
import type { LocalEndpoint, UdpReader } from '../protocols.js';
import type { DataContext } from './data-context.js';

/** Under a latency budget, this many bytes are sent without waiting for more. */
const WORTH_SENDING = 1024;
/** Fewer wait no longer than this, since the budget may be infinite. */
const MAX_GATHERING = 1000;
/** A small change counts for up to three times its size in the ring. */
const LINGER_PER_RING_BYTE = 3;

export interface ForwarderEvents {
  readerReady(reader: Guid): void;
  gaveUp(reader: Guid, count: number): void;
  failed(error: unknown): void;
}

export class Forwarder implements Sink {
  readonly writer: StatefulWriter;
  readonly #dataTransport: DataContext;
  readonly #consumer: Consumer;
  readonly #events: ForwarderEvents;
  readonly #change = emptyChange();
  readonly #account: Account | undefined;
  /** Absent where changes stay for long, or memory is counted. */
  readonly #pinned: PinnedChanges | undefined;
  #qos: EndpointQos;
  #now = 0;
  /** What turns a source timestamp into a time on the clock of `#now`. */
  #clockOffset = 0;
  /** The last order that has come. While another is on its way, no record after `#until` is taken. */
  #order = NaN;
  #until = 0;
  readonly #words: Int32Array;
  #outcome: number = Outcome.empty;
  #missedEnd = 0;
  #onProgress: (() => void) | undefined;
  #lastAdded = 0;
  #acknowledged = -1;
  #unsentBytes = 0;
  #lastWasChunk = false;
  #assertions: number;
  #stalled = false;
  #queued = false;
  #closed = false;

  constructor(
    dataTransport: DataContext,
    { guid, qos, durability }: LocalEndpoint,
    slotHandle: SlotHandle,
    events: ForwarderEvents,
  ) {
    const { notifiers, regions, sendBudget } = dataTransport;
    this.#dataTransport = dataTransport;
    this.#qos = qos;
    this.#events = events;
    // Half at most, so that one silent reader does not slow the other writers.
    this.#account = sendBudget.account(sendBudget.limit / 2);
    this.#consumer = new Consumer(slotHandle, { notifiers, regions, acknowledges: false });
    this.#words = this.#consumer.layout.words;
    this.#assertions = this.#words[Word.assertions];
    const limits = historyLimitsOf(qos);
    const isUnbounded = this.#account === undefined;
    if (isUnbounded && !limits.durable) this.#pinned = new PinnedChanges(this.#consumer.pins);
    this.writer = dataTransport.engine.createWriter({
      entityId: entityIdOf(guid),
      reliable: qos.reliability.kind === 'reliable',
      // A writer of the durability service has one reader, so it keeps nothing that this has acknowledged.
      history: {
        ...limits,
        durable: limits.durable && !(durability && 'serves' in durability),
        maxHeldBytes: sendBudget.limit / 8,
      },
      durable: limits.durable,
      // A reader gets through the same bursts as one that reads the ring.
      lingerBytes: LINGER_PER_RING_BYTE * this.#consumer.layout.capacity,
      lifespan: qos.lifespan,
      priority: qos.transportPriority,
      // Under a budget, what waits for one reader would hold up the others.
      waitsForRoom: isUnbounded,
      awaitsReplies: true,
      onReaderReady: events.readerReady,
      onGiveUp: events.gaveUp,
      onProgress: () => {
        this.#acknowledge();
        if (this.#stalled && this.writer.hasRoom) this.later();
        this.#onProgress?.();
      },
    });
  }

  setQos(qos: EndpointQos, order: number): void {
    this.#qos = qos;
    this.writer.lifespan = qos.lifespan;
    this.writer.priority = qos.transportPriority;
    this.#order = order;
    this.later();
  }

  /** Returns the first sequence number that is news to the reader. */
  addReader(
    reader: MatchedReader,
    { refill, refused }: Pick<UdpReader, 'refill' | 'refused'>,
    order: number,
  ): number {
    this.#order = order;
    this.#readClocks();
    if (refill !== undefined && !this.#guarded(() => (reader = this.#withHistory(reader, refill)))) return 1;
    if (refused) reader = { ...reader, skipped: RangeSet.of([...refused, ...(reader.skipped ?? [])]).bounds };
    const matchedAt = this.writer.addReader(reader, this.#now);
    this.drain();
    this.#acknowledge();
    this.#dataTransport.pacer.soon();
    return matchedAt + 1;
  }

  /** The history is meant for the reader whenever it was written, so none of that is skipped. */
  #withHistory(reader: MatchedReader, historyEnd: number): MatchedReader {
    const withheld = this.#refill(reader.firstSeq, historyEnd);
    const skipped = RangeSet.of(reader.skipped);
    const sent = RangeSet.of(withheld).holes(0, skipped.end);
    for (let index = 0; index < sent.length; index += 2) skipped.remove(sent[index], sent[index + 1]);
    return { ...reader, withheld, skipped: skipped.bounds };
  }

  /** Puts back what the history lacks for a reader. Returns the ranges up to `historyEnd` that are no history. */
  #refill(firstSeq: number, historyEnd: number): number[] {
    const [consumer, { writer }] = [this.#consumer, this];
    const all: Sink = { accept: (record) => (this.#add(record), true) };
    // The forwarder's own history comes first, so that nothing that is put back lies ahead of it.
    while (!consumer.hasHistory && consumer.read(all) === Outcome.progress);
    const owed = new RangeSet();
    if (firstSeq <= historyEnd)
      for (const seq of consumer.historyAt(historyEnd, historyLimitsOf(this.#qos))) owed.add(seq, seq + 1);
    owed.add(historyEnd + 1, Infinity);
    const missing: StoredChange[] = [];
    consumer.scan(firstSeq, consumer.cursor.next - 1, (record) => {
      if (!owed.has(record.seq) || writer.history.from(record.seq)?.seq === record.seq) return;
      const change = this.#describe(record);
      takeExclusions(change);
      missing.push(writer.copy(change, record.source, record.timestamp + this.#clockOffset));
    });
    writer.skipTo(consumer.cursor.next - 1);
    if (missing.length > 0) writer.history.restore(missing, firstSeq - 1);
    return owed.holes(firstSeq, historyEnd + 1);
  }

  /** Sends the reader what there is room for up to `lastSeq`. Returns what it has acknowledged. */
  removeReader(guid: Guid, lastSeq: number, order: number): number {
    this.#until = lastSeq;
    this.drain();
    this.#send();
    const { acknowledged = lastSeq } = this.writer.readers().find((reader) => reader.guid === guid) ?? {};
    this.writer.removeReader(guid);
    this.#order = order;
    this.later();
    return acknowledged;
  }

  #readClocks(): void {
    this.#now = monotonic();
    this.#clockOffset = this.#now - wallClock();
  }

  #describe(record: ChannelRecord): Change {
    const change = this.#change;
    change.seq = record.seq;
    change.timestamp = record.timestamp;
    change.status = record.flags & STATUS_FLAGS;
    change.keyOnly = (record.flags & Flag.keyOnly) !== 0;
    change.bytes = record.memory.bytes;
    change.start = record.start;
    change.end = record.end;
    change.inlineQos = record.inlineQos;
    return change;
  }

  accept(record: ChannelRecord): boolean {
    // The cursor has loaded the ring's head atomically, so an order that came before this record shows here.
    if (this.#words[Word.orders] !== this.#order && record.seq > this.#until) return false;
    if (!this.writer.hasRoom) return false;
    if (this.#account !== undefined && !this.#affords(this.#account, record)) return false;
    this.#add(record);
    return true;
  }

  #add(record: ChannelRecord): void {
    const change = this.#describe(record);
    this.#lastAdded = record.seq;
    this.#unsentBytes += record.end - record.start;
    const writtenAt = record.timestamp + this.#clockOffset;
    const excluded = takeExclusions(change);
    this.#lastWasChunk = record.chunk >= 0;
    const pinned = this.#lastWasChunk ? this.#pinned?.of(record, change) : undefined;
    this.writer.add(pinned ?? change, record.source, this.#now, excluded, writtenAt);
  }

  missedEnds(): void {
    this.#missedEnd = this.#consumer.cursor.next - 1;
    this.writer.giveUp(this.#missedEnd, 0, true);
  }

  /** The forwarder has missed the ends of instances, which its history therefore takes for alive. */
  #forgetEnded(): void {
    const consumer = this.#consumer;
    const { history } = this.writer;
    const live = new Set(consumer.historyAt(consumer.cursor.next - 1, history.rule.limits));
    for (const change of history)
      if (change.standing === Standing.current && change.seq < this.#missedEnd && !live.has(change.seq))
        history.forget(change.key);
    this.#missedEnd = 0;
  }

  /** One sample always fits, and its acknowledgment ends the stall. */
  #affords(account: Account, { start, end }: ChannelRecord): boolean {
    const held = this.writer.unacknowledgedBytes;
    account.set(held + this.writer.history.usage.heldBytes);
    return held === 0 || account.allows(end - start);
  }

  later(): void {
    if (this.#queued) return;
    this.#queued = true;
    setImmediate(this.#drainQueued);
  }

  readonly #drainQueued = (): void => {
    this.#queued = false;
    this.drain();
  };

  /** Returns `false` if the ring is damaged, which ends the forwarder. */
  #guarded(read: () => void): boolean {
    try {
      read();
      return true;
    } catch (error) {
      this.close();
      this.#events.failed(error);
      return false;
    }
  }

  readonly #readBatches = (): void => {
    const consumer = this.#consumer;
    this.#outcome = Outcome.progress;
    for (let batch = 0; batch < BATCHES_PER_TURN && this.#outcome === Outcome.progress; batch++) {
      this.#outcome = consumer.read(this);
      // The writer sends large samples as they gather, and the end of one can share a datagram with the next.
      if (this.#outcome !== Outcome.progress || this.#lastWasChunk) continue;
      if (this.#unsentBytes >= 32 * WORTH_SENDING) this.#send();
    }
    if (this.#missedEnd > 0 && this.writer.options.history.durable) this.#forgetEnded();
  };

  /** Sends what has gathered in the ring, and sleeps when a turn finds nothing. */
  drain(): void {
    if (this.#closed || Number.isNaN(this.#order)) return;
    const consumer = this.#consumer;
    const { pacer } = this.#dataTransport;
    const { latencyBudget, liveliness } = this.#qos;
    const filtered = this.writer.counters.filtered;
    const before = consumer.cursor.next;
    this.#readClocks();
    if (!this.#guarded(this.#readBatches)) return;
    // The history that a late joiner waits for may end in records that are no longer part of it.
    this.writer.skipTo(consumer.cursor.next - 1);
    this.#stalled = this.#outcome === Outcome.refused;
    const taken = consumer.cursor.next - before;
    if (!this.#stalled && (isStream(taken) || !consumer.sleep())) this.later();

    const assertions = Atomics.load(consumer.layout.words, Word.assertions);
    const asserted = assertions !== this.#assertions;
    this.#assertions = assertions;
    if (asserted) this.writer.assertLiveliness();
    if (latencyBudget === 0 || asserted || this.#unsentBytes >= WORTH_SENDING) this.#send();
    else if (this.#unsentBytes > 0) pacer.by(this.#now + Math.min(latencyBudget / 2, MAX_GATHERING));
    if (taken > 0) this.#dataTransport.polling?.sent(taken, this.#now);
    // A reader that is sent nothing because of its filter must still see that the writer writes.
    if (liveliness.kind === 'manualByTopic' && filtered !== this.writer.counters.filtered) {
      this.writer.assertLiveliness();
      pacer.soon();
    }
  }

  #send(): void {
    this.#unsentBytes = 0;
    this.#dataTransport.pacer.now();
    this.#acknowledge();
  }

  #acknowledge(): void {
    this.#account?.set(this.writer.unacknowledgedBytes + this.writer.history.usage.heldBytes);
    const { acknowledged } = this.writer;
    const seq = acknowledged >= this.#lastAdded ? this.#consumer.cursor.next - 1 : acknowledged;
    if (seq !== this.#acknowledged && !this.#closed) this.#consumer.acknowledge((this.#acknowledged = seq));
  }

  /** Resolves once the best-effort readers have been sent all that was written, or after `limit` milliseconds. */
  flush(limit: number): Promise<void> {
    const { lastSeq } = this.#consumer.layout;
    const isOwed = ({ reliable, acknowledged }: ReaderProgress): boolean =>
      !reliable && acknowledged < lastSeq;
    this.drain();
    this.#send();
    return new Promise((resolve) => {
      const cancel = after(limit, resolve);
      this.#onProgress = () => {
        if (!this.#closed && !this.#stalled && this.writer.readers().some(isOwed)) return;
        cancel();
        resolve();
      };
      this.#onProgress();
    });
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.writer.close();
    this.#account?.set(0);
    this.#consumer.close();
  }
}
