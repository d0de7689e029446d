// What a writer knows of one matched reader (RTPS 2.5, 8.4.7.5): its place in the stream and its filter.
//
// Everything below `announced` went out as DATA or GAP. From there to `next` is a gap that is not sent yet.
import { Recent } from '../../core/recent.js';
import type { ChangeLog } from '../../history/log.js';
import type { StoredChange } from '../change-pool.js';
import type { Change } from '../messages/change.js';
import type { Context, ParticipantProxy, RemoteReader } from '../context.js';
import { entityIdOf, prefixOf, type Guid } from '../messages/guid.js';
import type { Route } from '../messages/locator.js';
import type { ChangeFilter, KeyRewriter, MatchedReader, Recoder, WriterOptions } from '../options.js';
import { Outbox, type Address } from '../outbox.js';
import { RangeSet } from '../range-set.js';
import { TokenBucket } from './send-window.js';
import type { SocketRoom } from './socket-room.js';
import {
  FLAG_FINAL,
  FLAG_GAP_MISSED_ENDS,
  FLAG_LIVELINESS,
  VENDOR_CYCLONE,
  type Ranges,
} from '../messages/wire.js';

/** Filtered ranges kept for a reader, beyond two for each change in the history. */
const MAX_FILTERED_RANGES = 16_384;

/** Recoded changes kept for a reader while their fragments go out: one that is new, and one that is repaired. */
const MAX_RECODED = 2;

/** The writer, as its proxies see it. */
export interface WriterState {
  readonly context: Context;
  readonly options: WriterOptions;
  readonly history: ChangeLog<StoredChange>;
  readonly priority: number;
  readonly hasRoom: boolean;
  readonly heartbeatCount: { value: number };
  readonly counters: { sent: number; repaired: number; filtered: number };
  /** A reader has answered. */
  onAnswer(): void;
}

export abstract class ReaderProxy implements RemoteReader, Address {
  abstract readonly reliable: boolean;
  readonly guid: Guid;
  readonly peer: ParticipantProxy;
  readonly prefix: Uint8Array;
  readonly readerId: number;
  readonly writerId: number;
  readonly sender: WriterState;
  readonly isWeft: boolean;
  readonly multicast: Route | undefined;
  readonly rewriteKey: KeyRewriter | undefined;
  readonly recode: Recoder | undefined;
  outbox: Outbox;
  filter: ChangeFilter | undefined;
  /** The changes that are not meant for this reader. */
  readonly filtered: RangeSet;
  readonly withheld: RangeSet;
  /** The change to send next, and its fragment. */
  next: number;
  nextFragment = 1;
  announced: number;
  /** The change whose fragments are going out. It is finished even if the history drops it. */
  sending: StoredChange | undefined = undefined;
  /** What left the history up to here preceded the match, so the reader has not lost it. */
  matchedAt: number;
  /** What the reader had acknowledged before it started again. */
  had = 0;
  /** The changes that a limit has pushed out before the reader acknowledged them, and the last end among them. */
  givenUp = 0;
  missedEnd = 0;
  /** What limits the fragments to a best-effort reader, besides the rate. */
  room: SocketRoom | undefined = undefined;
  #recoded: Recent<number, Change> | undefined;

  constructor(writer: WriterState, reader: MatchedReader) {
    this.outbox = writer.context.acquireOutbox(reader.route);
    this.guid = reader.guid;
    this.peer = writer.context.peer(prefixOf(reader.guid));
    this.prefix = this.peer.prefixBytes;
    this.readerId = entityIdOf(reader.guid);
    this.writerId = writer.options.entityId;
    this.sender = writer;
    this.isWeft = reader.isWeft;
    this.multicast = reader.multicast?.locators.length ? reader.multicast : undefined;
    this.filter = reader.filter;
    this.rewriteKey = reader.rewriteKey;
    this.recode = reader.recode;
    this.next = this.announced = Math.max(1, reader.firstSeq);
    this.matchedAt = reader.matchedAt ?? (this.next === 1 ? writer.history.last : 0);
    this.filtered = RangeSet.of(reader.skipped);
    this.withheld = RangeSet.of(reader.withheld);
    this.peer.readers.add(this.writerId, this);
  }

  /** The reader has all up to here or, if it is best-effort, was sent it. */
  abstract get acknowledged(): number;
  /** Whether flow control allows more new data. */
  abstract get canSend(): boolean;
  /** How many bytes of fragments it allows in one go. */
  abstract get burst(): number;
  /** Called before new data is sent. */
  abstract prepare(now: number): void;
  /** Accounts for new data that went into `outbox`. */
  abstract onSent(bytes: number, outbox: Outbox, now: number, areFragments?: boolean): void;
  /** Called after new data is sent. Returns the next deadline. */
  abstract finish(now: number): number;
  abstract assertLiveliness(now: number): void;
  abstract onAckNack(base: number, missing: Ranges, count: number, flags: number, now: number): void;
  abstract onNackFrag(seq: number, missing: Ranges, count: number, now: number): void;
  abstract onReceipt(heartbeatCount: number, missing: Ranges, now: number): void;

  /** Takes over one hold on a change whose last fragment is sent. */
  onFragmentsSent(change: StoredChange): void {
    this.sender.context.pool.release(change);
  }

  /** The change as this reader gets it. */
  formOf(change: StoredChange): Change {
    if (this.recode === undefined || change.keyOnly || change.end === change.start) return change;
    const known = this.#recoded?.get(change.seq);
    const bytes = known ? undefined : this.recode(change, change.key);
    if (bytes === undefined) return known ?? change;
    const { seq, timestamp, status, inlineQos } = change;
    const form = { seq, timestamp, status, bytes, start: 0, end: bytes.length, keyOnly: false, inlineQos };
    if (Outbox.dataSize(form) > this.outbox.capacity)
      (this.#recoded ??= new Recent(MAX_RECODED)).set(seq, form);
    return form;
  }

  /** The same for unicast and multicast, so that repairs use the numbers of the first transmission. */
  get fragmentCapacity(): number {
    const { capacity, fragmentCapacity, route } = this.outbox;
    const shortfall = route.maxDatagram - (this.multicast?.maxDatagram ?? Infinity);
    return Math.min(fragmentCapacity, (capacity - Math.max(0, shortfall + 3)) & ~3);
  }

  setRoute(route: Route): void {
    const { context } = this.sender;
    const previous = this.outbox;
    const { fragmentCapacity } = this;
    this.outbox = context.acquireOutbox(route);
    context.releaseOutbox(previous);
    if (this.fragmentCapacity !== fragmentCapacity) this.nextFragment = 1;
  }

  /** Decides once, in order, whether a change is meant for this reader. Changes of state always pass a filter. */
  judge(change: Change, excluded?: ReadonlySet<Guid>): void {
    if (change.seq < this.next) return;
    const isSample = change.status === 0 && !change.keyOnly && change.end > change.start;
    if (!excluded?.has(this.guid) && (!isSample || !this.filter || this.filter(change))) return;
    this.filtered.add(change.seq, change.seq + 1);
    this.sender.counters.filtered++;
    if (this.filtered.size > MAX_FILTERED_RANGES + 2 * this.sender.history.count) this.#mergeFiltered();
  }

  judgeHistory(): void {
    if (!this.filter) return;
    const { history } = this.sender;
    for (let change = history.from(this.next); change; change = history.from(change.seq + 1))
      this.judge(change);
  }

  /** Bounds the memory for a stalled reader: overwritten changes between filtered ones now count as filtered. */
  #mergeFiltered(): void {
    const { end } = this.filtered;
    const holes = this.filtered.holes(this.filtered.nextMember(this.next), end);
    this.filtered.remove(holes[0] ?? Infinity, Infinity);
    for (let index = 0; index < holes.length; index += 2) {
      const isOwed = (this.sender.history.from(holes[index])?.seq ?? Infinity) < holes[index + 1];
      this.filtered.add(holes[isOwed ? index + 1 : index], holes[index + 2] ?? end);
    }
  }

  /** The first change from `seq` on that is in the history and meant for this reader. */
  protected relevantFrom(seq: number): StoredChange | undefined {
    for (;;) {
      const change = this.sender.history.from(seq);
      if (change !== undefined && change.leftAt > 0 && change.leftAt <= this.matchedAt) {
        seq = change.seq + 1;
        continue;
      }
      if (change === undefined || this.filtered.size + this.withheld.size === 0) return change;
      seq = this.withheld.nextHole(this.filtered.nextHole(change.seq));
      if (seq === change.seq) return change;
    }
  }

  /** Moves `next` to the change to send, if there is one. */
  seek(): StoredChange | undefined {
    if (this.sending !== undefined) return this.sending;
    const change = this.relevantFrom(this.next);
    this.next = change === undefined ? Math.max(this.next, this.sender.history.last + 1) : change.seq;
    return change;
  }

  /** Sends the gap before `next`. */
  announceGap(outbox: Outbox, now: number): void {
    const start = this.announced;
    this.announced = this.next;
    this.onSent(this.writeGaps(outbox, start, this.next), outbox, now);
  }

  /** Returns the bytes written. For a Weft reader, each GAP is wholly filtered or wholly lost. */
  protected writeGaps(outbox: Outbox, start: number, end: number): number {
    if (!this.isWeft) return outbox.gap(this, start, end, undefined);
    let bytes = 0;
    while (start < end) {
      const filteredEnd = this.filtered.nextHole(Math.max(start, this.matchedAt + 1));
      const stop = Math.min(end, filteredEnd > start ? filteredEnd : this.filtered.nextMember(start));
      const flags = start <= this.missedEnd && this.missedEnd < this.announced ? FLAG_GAP_MISSED_ENDS : 0;
      bytes += outbox.gap(this, start, stop, filteredEnd > start ? stop - start : 0, flags);
      start = stop;
    }
    return bytes;
  }

  /**
   * Cyclone DDS applies a HEARTBEAT or GAP to all readers of a participant, whichever one it names. So neither
   * may write off what another reader there still waits for: nothing from this number on.
   */
  protected get siblingFloor(): number {
    if (this.isWeft || (this.peer.vendorId ?? VENDOR_CYCLONE) !== VENDOR_CYCLONE) return Infinity;
    let floor = Infinity;
    for (const other of this.peer.readers.get(this.writerId) ?? []) {
      if (other !== this && other.reliable) floor = Math.min(floor, other.acknowledged + 1);
    }
    return floor;
  }

  /** Returns its count. */
  protected writeHeartbeat(outbox: Outbox, first: number, last: number, flags: number): number {
    const count = ++this.sender.heartbeatCount.value | 0;
    outbox.heartbeat(this, Math.min(first, last + 1, this.siblingFloor), last, count, flags);
    return count;
  }

  protected abandonSending(): void {
    if (this.sending) this.sender.context.pool.release(this.sending);
    this.sending = undefined;
    this.nextFragment = 1;
  }

  close(): void {
    const { context } = this.sender;
    this.abandonSending();
    context.releaseOutbox(this.outbox);
    this.peer.readers.remove(this.writerId, this);
    context.forgetIfUnmatched(this.peer);
  }
}

export class BestEffortReaderProxy extends ReaderProxy {
  readonly reliable = false;
  readonly #pacer = new TokenBucket(this.sender.context.limits.bestEffortRate);

  constructor(writer: WriterState, reader: MatchedReader) {
    super(writer, reader);
    this.#findRoom();
  }

  override setRoute(route: Route): void {
    super.setRoute(route);
    this.#findRoom();
  }

  /** Readers that share a multicast route would fall out of step, and each need its own datagrams. */
  #findRoom(): void {
    const { context, options } = this.sender;
    if (this.isWeft && options.waitsForRoom && !this.multicast)
      this.room = context.roomOf(this.peer, this.outbox.route);
  }

  get acknowledged(): number {
    return this.next - 1;
  }

  /** A change always begins at the rate, so one that fits in a datagram never waits for an answer. */
  get canSend(): boolean {
    const { room } = this;
    if (room === undefined || this.sending === undefined) return this.#pacer.credit > 0;
    return room.left > 0 || (!room.isFull && this.#pacer.credit > 0);
  }

  get burst(): number {
    return this.room?.left || Math.min(this.room?.allowed ?? Infinity, this.#pacer.credit);
  }

  prepare(now: number): void {
    this.#pacer.refill(now);
  }

  onSent(bytes: number, _outbox: Outbox, _now: number, areFragments = false): void {
    const pacer = this.#pacer;
    // What has room uses the credit up, or both would go in one burst, but it runs up no debt.
    const least = areFragments && this.room?.left ? 1 : -Infinity;
    pacer.credit = Math.max(least, pacer.credit - bytes);
  }

  /** A gap at the end waits for the next change, so that both arrive or neither does. */
  finish(now: number): number {
    this.filtered.remove(0, this.announced);
    const { room } = this;
    if (this.sending && room) {
      room.tell(this.sender);
      if (room.isFull) return room.wait(this.outbox, this, now);
    }
    if (this.seek()) return this.#pacer.readyAt;
    return room?.rest(this.outbox, this, now) ?? Infinity;
  }

  override announceGap(outbox: Outbox, now: number): void {
    if (this.isWeft) super.announceGap(outbox, now);
  }

  assertLiveliness(): void {
    this.writeHeartbeat(this.outbox, this.announced, this.announced - 1, FLAG_FINAL | FLAG_LIVELINESS);
  }

  onAckNack(): void {}
  onNackFrag(): void {}
  onReceipt(): void {}
}

/** The size of each fragment of a change for a reader, and one past the number of the last. */
export function fragmentsOf(change: Change, reader: ReaderProxy): { size: number; end: number } {
  const size = Outbox.fragmentSize(change, reader.fragmentCapacity);
  return { size, end: Math.ceil((change.end - change.start) / size) + 1 };
}
