// What a reader knows of one matched writer (RTPS 2.5, 8.4.10.4), and the best-effort protocol (8.4.12.1).
import { MalformedError } from '../../core/errors.js';
import { Assembly, type Fragments } from './assembly.js';
import { samplesOf, STATUS_BATCH } from '../messages/batch.js';
import type { StoredChange } from '../change-pool.js';
import type { Change } from '../messages/change.js';
import type { Context, ParticipantProxy, RemoteWriter } from '../context.js';
import { entityIdOf, prefixOf, type Guid } from '../messages/guid.js';
import type { Route } from '../messages/locator.js';
import type { MatchedWriter, ReaderOptions } from '../options.js';
import { CountFilter, FLAG_LIVELINESS } from '../messages/wire.js';

/** Incomplete changes that a best-effort reader keeps for one writer. */
const MAX_BEST_EFFORT_ASSEMBLIES = 4;

/** The reader, as its proxies see it. */
export interface ReaderState {
  readonly context: Context;
  readonly options: ReaderOptions;
  readonly priority: number;
  readonly ackNackCount: { value: number };
  /** Complete changes that wait, from all writers. */
  held: number;
  /** The proxy has something to send, now or later. */
  wake(proxy: WriterProxy): void;
  /** `deliver` has refused the proxy's next change. */
  onBlocked(proxy: WriterProxy): void;
}

export abstract class WriterProxy implements RemoteWriter {
  readonly guid: Guid;
  readonly readerId: number;
  readonly writerId: number;
  readonly sender: ReaderState;
  /** The sequence number to deliver next, or 0 until the start of the stream is known. */
  next: number;
  /** That change waits for room. */
  blocked = false;
  /** The first change that the writer has said it owes, or 0. */
  owedFrom = 0;
  batches = false;
  /** Where an earlier stream had come to, or 0. What is skipped before that is not lost. */
  protected readonly resumedAt: number;
  protected readonly unfiltered: boolean;
  protected closed = false;
  protected readonly peer: ParticipantProxy;
  protected readonly heartbeats = new CountFilter();
  protected readonly assemblies = new Map<number, Assembly>();
  #buffered = 0;
  /** For batches: the number of the last sample delivered, and how many batches have been lost since. */
  #lastSample = 0;
  #lostBatches = 0;

  constructor(reader: ReaderState, writer: MatchedWriter) {
    this.guid = writer.guid;
    this.readerId = reader.options.entityId;
    this.writerId = entityIdOf(writer.guid);
    this.sender = reader;
    this.resumedAt = writer.nextSeq ?? 0;
    this.next = writer.repeats ? Math.min(1, this.resumedAt) : this.resumedAt;
    this.unfiltered = writer.unfiltered ?? false;
    this.peer = reader.context.peer(prefixOf(writer.guid));
    this.peer.vendorId ??= writer.vendorId;
    this.peer.writers.add(this.writerId, this);
  }

  abstract onData(change: Change): void;
  abstract onDataFrag(change: Change, fragments: Fragments): void;
  abstract onGap(start: number, end: number, lost: boolean, missedEnds?: boolean): void;
  /** The writer is gone, and has written up to `lastSeq`, or 0 if it has not said. What is missing is lost. */
  abstract finish(lastSeq: number): void;
  abstract onHeartbeat(first: number, last: number, count: number, flags: number, now: number): void;

  /** Where a later stream goes on, or 0 if that is not known. */
  get position(): number {
    return Math.max(this.next, this.resumedAt) || this.owedFrom;
  }

  onHeartbeatFrag(_seq: number, _lastFragment: number): void {}
  setRoute(_route: Route): void {}
  resume(): void {}

  /** Sends what is due, and returns the next deadline. */
  service(_now: number): number {
    return Infinity;
  }

  /** A change that the receiver finds malformed is counted, and the stream goes on. */
  protected deliver(change: Change): boolean {
    try {
      if (change.status === STATUS_BATCH) return this.#deliverBatch(change);
      return this.sender.options.deliver(this.guid, change);
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      this.sender.context.counters.malformed++;
      if (change.status === STATUS_BATCH) this.reportLost(1);
      return true;
    }
  }

  /** A batch that finds too little room is offered again, and goes on where it stopped. */
  #deliverBatch(batch: Change): boolean {
    const { deliver, onLost } = this.sender.options;
    for (const sample of samplesOf(batch)) {
      if (sample.seq <= this.#lastSample) continue;
      // Each lost batch was counted as one sample. Now the numbers show how many they held.
      const uncounted = sample.seq - 1 - this.#lastSample - this.#lostBatches;
      if (this.#lostBatches > 0 && this.#lastSample > 0 && uncounted > 0) onLost?.(this.guid, uncounted);
      this.#lostBatches = 0;
      this.#lastSample = sample.seq - 1;
      if (this.closed || !deliver(this.guid, sample)) return false;
      this.#lastSample = sample.seq;
    }
    return true;
  }

  protected reportLost(count: number): void {
    if (this.batches && count > 0) this.#lostBatches += count;
    if (count > 0 && !this.closed) this.sender.options.onLost?.(this.guid, count);
  }

  /** The bytes that may still be buffered. The next change gets more, so that a stream can always move. */
  protected room(isNext: boolean): number {
    const { limits, buffered } = this.sender.context;
    const shared = limits.maxBuffered - buffered;
    if (isNext) return shared + limits.maxSampleSize * 1.1 + 4096;
    return Math.min(shared, limits.maxBufferedPerWriter - this.#buffered);
  }

  protected charge(bytes: number): void {
    this.#buffered += bytes;
    this.sender.context.buffered += bytes;
  }

  /** Adds fragments. When they complete the change, it is returned with a hold for the caller. */
  protected assemble(change: Change, fragments: Fragments, isNext: boolean): StoredChange | undefined {
    const { pool, counters } = this.sender.context;
    // The fragment size changes when the writer moves to a route with small datagrams.
    if (this.assemblies.get(change.seq)?.matches(fragments) === false) this.dropAssembly(change.seq);
    let assembly = this.assemblies.get(change.seq);
    if (!assembly) {
      assembly = new Assembly(pool, change, fragments, isNext ? this.sender.options : undefined);
      this.assemblies.set(change.seq, assembly);
      this.charge(assembly.cost);
    }
    const { cost } = assembly;
    if (!assembly.add(change, fragments, this.room(isNext))) counters.dropped++;
    const whole = assembly.isComplete ? assembly.take() : undefined;
    this.charge(assembly.cost - cost);
    if (whole || assembly.received.size === 0) this.dropAssembly(change.seq);
    return whole;
  }

  protected dropAssembly(seq: number): void {
    const assembly = this.assemblies.get(seq);
    if (!assembly) return;
    this.assemblies.delete(seq);
    this.charge(-assembly.cost);
    assembly.release();
  }

  protected dropAssembliesBelow(end: number): void {
    if (this.assemblies.size === 0) return;
    for (const seq of this.assemblies.keys()) if (seq < end) this.dropAssembly(seq);
  }

  close(): void {
    this.closed = true;
    this.dropAssembliesBelow(Infinity);
    this.stopListening();
  }

  /** What has come is still delivered. */
  stopListening(): void {
    this.peer.writers.remove(this.writerId, this);
    this.sender.context.forgetIfUnmatched(this.peer);
  }
}

export class BestEffortWriterProxy extends WriterProxy {
  /** Moves the stream to `end`. What it passes below `start` never arrived. */
  #advance(start: number, end: number): void {
    const lost = this.next === 0 ? 0 : start - Math.max(this.next, this.resumedAt);
    this.next = end;
    this.dropAssembliesBelow(end);
    this.reportLost(lost);
  }

  onData(change: Change): void {
    if (change.seq < this.next || this.closed) return;
    this.#advance(change.seq, change.seq + 1);
    if (!this.closed && !this.deliver(change)) this.reportLost(1);
  }

  onDataFrag(change: Change, fragments: Fragments): void {
    const { seq } = change;
    const { limits, pool, counters } = this.sender.context;
    if (seq < this.next || this.closed) return;
    if (fragments.sampleSize > limits.maxSampleSize) {
      counters.dropped++;
      return this.onGap(seq, seq + 1, true);
    }
    if (this.next === 0) this.next = seq;
    if (!this.assemblies.has(seq)) {
      if (fragments.sampleSize > this.room(false)) this.dropAssembliesBelow(seq);
      if (this.assemblies.size === MAX_BEST_EFFORT_ASSEMBLIES)
        this.dropAssembly(Math.min(...this.assemblies.keys()));
    }
    const isAlone = this.assemblies.size === (this.assemblies.has(seq) ? 1 : 0);
    const whole = this.assemble(change, fragments, isAlone);
    if (!whole) return;
    this.onData(whole);
    pool.release(whole);
  }

  onGap(start: number, end: number, lost: boolean): void {
    if (end <= this.next || this.closed) return;
    if (this.next === 0) this.next = start;
    const { durable, onFiltered } = this.sender.options;
    const first = Math.max(start, this.position, durable ? this.owedFrom || Infinity : 0);
    if (!lost && first < end) onFiltered?.(end - first);
    this.#advance(lost ? end : start, end);
  }

  finish(lastSeq: number): void {
    this.next = this.position;
    if (this.unfiltered && this.next > 0) this.onGap(this.next, lastSeq + 1, true);
  }

  onHeartbeat(_first: number, _last: number, count: number, flags: number, now: number): void {
    if (this.closed || !this.heartbeats.accept(count, now)) return;
    if (flags & FLAG_LIVELINESS) this.sender.options.onLiveliness?.(this.guid);
  }
}
