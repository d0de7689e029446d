// The RTPS StatefulWriter (RTPS 2.5, 8.4.7.4 and 8.4.9), with one addition: a reliable reader can be suspended.
// The writer then neither sends to it nor waits for it, but holds what it lacks as far as the limits allow.
import { ddsError } from '../../core/errors.js';
import { ChangeLog } from '../../history/log.js';
import { endsInstance, kindOf, Standing } from '../../history/rule.js';
import { StoredChange } from '../change-pool.js';
import type { Change } from '../messages/change.js';
import type { Context } from '../context.js';
import type { Guid } from '../messages/guid.js';
import type { Route } from '../messages/locator.js';
import type { ChangeFilter, MatchedReader, WriterOptions } from '../options.js';
import { checkInlineQos } from '../outbox.js';
import { ReaderGroup } from './reader-group.js';
import { BestEffortReaderProxy, type ReaderProxy, type WriterState } from './reader-proxy.js';
import { ReliableReaderProxy } from './reliable-reader-proxy.js';
import type { Task } from '../scheduler.js';

/** `add` starts to send, without waiting for a flush, when this many bytes have gathered. */
const MAX_GATHERED = 128 * 1024;

/** How far a reliable reader has come. */
interface Place {
  readonly acknowledged: number;
  readonly matchedAt: number;
  givenUp: number;
}

export interface ReaderProgress {
  readonly guid: Guid;
  readonly reliable: boolean;
  readonly acknowledged: number;
  readonly suspended: boolean;
}

export class StatefulWriter implements Task, WriterState {
  priority: number;
  readonly counters = { sent: 0, repaired: 0, filtered: 0 };
  readonly context: Context;
  readonly options: WriterOptions;
  readonly history: ChangeLog<StoredChange>;
  readonly heartbeatCount: { value: number };
  awake = false;
  deadline = Infinity;
  readonly #proxies = new Map<Guid, ReaderProxy>();
  readonly #suspended = new Map<Guid, Place>();
  /** The readers of which `onGiveUp` has been told, or is about to be. */
  readonly #givenUp = new WeakSet<ReaderProxy>();
  readonly #unreported: ReaderProxy[] = [];
  /** Both are derived from `#proxies` on first use after a change. */
  #list: readonly ReaderProxy[] | undefined = undefined;
  #groups: readonly ReaderGroup[] | undefined = undefined;
  #nextExpiry = Infinity;
  #hasFilters = false;
  #hasReliableReaders = false;
  #livelinessDue = false;
  #closed = false;
  #now = 0;
  /** The history's `total` when sending was last tried. */
  #offeredTotal = 0;
  /** The history's offset of the first change that a reliable reader has not acknowledged. */
  #acknowledgedOffset = 0;
  /** What the last `onProgress` stood for. */
  #reportedSeq = 0;
  #wasFull = false;

  constructor(context: Context, options: WriterOptions) {
    this.context = context;
    this.options = options;
    this.history = new ChangeLog(options.history, {
      lingerBytes: options.lingerBytes ?? 0,
      release: (change) => this.#release(change),
    });
    this.heartbeatCount = context.acquireCount(options.entityId);
    this.priority = options.priority ?? 0;
    this.history.rule.lifespan = options.lifespan ?? Infinity;
  }

  /** How long after it was written a change leaves the history. */
  get lifespan(): number {
    return this.history.rule.lifespan;
  }

  set lifespan(lifespan: number) {
    this.history.rule.lifespan = lifespan;
    this.#wake();
  }

  /** False while a keep-all writer has too much that is unacknowledged. The caller then stops adding. */
  get hasRoom(): boolean {
    if (!this.#hasReliableReaders || !this.options.history.keepAll) return true;
    return this.history.total - this.#acknowledgedOffset < 2 * this.context.limits.maxWindow;
  }

  /** Reliable readers have all up to this sequence number, and it has been sent to best-effort ones. */
  get acknowledged(): number {
    return Math.min(this.#lowestAcknowledged(true), this.#lowestAcknowledged(false));
  }

  /** The cost of the changes after `acknowledged`, replaced ones included. */
  get unacknowledgedBytes(): number {
    return this.history.total - this.history.offsetAfter(this.acknowledged);
  }

  get #readers(): readonly ReaderProxy[] {
    return (this.#list ??= [...this.#proxies.values()]);
  }

  #lowestAcknowledged(reliable: boolean): number {
    let seq = this.history.last;
    for (const reader of this.#readers)
      if (reader.reliable === reliable) seq = Math.min(seq, reader.acknowledged);
    return seq;
  }

  #wake(): void {
    this.context.scheduler.wake(this);
  }

  /**
   * Copies a change into the history, or takes it over if it is a stored one. Numbers that it skips are lost to readers; `excluded` readers get a GAP.
   * `writtenAt` is its source timestamp on the clock of `now`.
   */
  add(
    change: Change,
    instance: number | string,
    now: number,
    excluded?: ReadonlySet<Guid>,
    writtenAt = now,
  ): void {
    const { history } = this;
    if (this.#closed) return;
    if (!(change.seq > history.last)) {
      throw ddsError('invalid-argument', `Sequence number ${change.seq} must be above ${history.last}.`);
    }
    checkInlineQos(change);
    this.#now = now;
    if (this.#hasFilters || excluded !== undefined) {
      for (const reader of this.#readers) reader.judge(change, excluded);
    }
    history.add(this.copy(change, instance, writtenAt));
    if (history.total - this.#offeredTotal > MAX_GATHERED) {
      this.#send(now);
      this.#retire();
    }
    if (!this.hasRoom) this.#wasFull = true;
    this.#wake();
  }

  /** A change for the history. Instance 0 has the ends of coherent sets that follow no change of an instance. */
  copy(change: Change, instance: number | string, writtenAt: number): StoredChange {
    const stored = change instanceof StoredChange ? change : this.context.pool.copy(change);
    stored.size = change.end - change.start;
    stored.kind = kindOf(change.status, stored.size === 0 && instance !== 0);
    stored.key = instance;
    stored.writtenAt = writtenAt;
    return stored;
  }

  #release(change: StoredChange): void {
    const { seq, standing } = change;
    if (standing === Standing.delivered) return this.context.pool.release(change);
    const forLimit =
      standing === Standing.evicted || (standing === Standing.replaced && this.options.history.keepAll);
    if (forLimit && seq > this.history.rule.held) {
      for (const place of this.#suspended.values()) if (seq > place.acknowledged) place.givenUp++;
      this.giveUp(seq, 1, endsInstance(change.kind));
    }
    this.context.pool.release(change);
  }

  /** Notes that `count` changes, the last of them `seq`, will not reach the matched readers that lack them. */
  giveUp(seq: number, count: number, hasEnds: boolean): void {
    for (const reader of this.#readers) {
      if (!reader.reliable || seq <= Math.max(reader.acknowledged, reader.matchedAt)) continue;
      reader.givenUp += count;
      if (hasEnds) reader.missedEnd = Math.max(reader.missedEnd, seq);
      if (count === 0 || this.#givenUp.has(reader)) continue;
      this.#givenUp.add(reader);
      this.#unreported.push(reader);
    }
  }

  /** No change up to this number is still to be added. */
  skipTo(seq: number): void {
    if (this.#closed || seq <= this.history.last) return;
    this.history.last = seq;
    this.#wake();
  }

  /** Returns the last sequence number that is not news to the reader. */
  addReader(reader: MatchedReader, now: number): number {
    if (this.#closed) return 0;
    const place = this.#placeOf(reader.guid);
    if (place) reader = this.#resumed(reader, place);
    if (place?.givenUp) this.options.onGiveUp?.(reader.guid, place.givenUp);
    this.removeReader(reader.guid);
    this.#now = now;
    this.#expire(now);
    const Proxy = reader.reliable && this.options.reliable ? ReliableReaderProxy : BestEffortReaderProxy;
    const proxy = new Proxy(this, reader);
    this.#proxies.set(reader.guid, proxy);
    proxy.had = place?.acknowledged ?? 0;
    proxy.judgeHistory();
    this.#onReadersChanged();
    this.#retire();
    return proxy.matchedAt;
  }

  #placeOf(guid: Guid): Place | undefined {
    const proxy = this.#proxies.get(guid);
    if (!proxy?.reliable) return this.#suspended.get(guid);
    return { acknowledged: Math.max(proxy.acknowledged, proxy.had), matchedAt: proxy.matchedAt, givenUp: 0 };
  }

  /** A durable reader starts from the history again, since it may have taken its instances for gone. */
  #resumed(reader: MatchedReader, { acknowledged, matchedAt, givenUp }: Place): MatchedReader {
    const { keepAll, durable } = this.options.history;
    const hasHole = keepAll && givenUp > 0 && acknowledged > 0;
    return {
      ...reader,
      firstSeq: durable && (reader.durable ?? reader.firstSeq === 1) ? 1 : acknowledged + 1,
      matchedAt: hasHole ? acknowledged : Math.max(acknowledged, matchedAt),
    };
  }

  /** A best-effort reader is removed. */
  suspendReader(guid: Guid): void {
    const place = this.#placeOf(guid);
    this.removeReader(guid);
    if (place) this.#suspended.set(guid, place);
  }

  /** A new filter applies to the changes that are added afterwards. */
  updateReader(guid: Guid, changes: { route?: Route; filter?: ChangeFilter | null }): void {
    const proxy = this.#proxies.get(guid);
    if (!proxy) return;
    if (changes.route) proxy.setRoute(changes.route);
    if (changes.filter !== undefined) proxy.filter = changes.filter ?? undefined;
    this.#onReadersChanged();
  }

  removeReader(guid: Guid): void {
    this.#proxies.get(guid)?.close();
    if (this.#proxies.delete(guid) || this.#suspended.delete(guid)) this.#onReadersChanged();
  }

  #onReadersChanged(): void {
    for (const group of this.#groups ?? []) group.close();
    this.#list = this.#groups = undefined;
    this.#hasFilters = this.#readers.some((reader) => reader.filter);
    this.#hasReliableReaders = this.#readers.some((reader) => reader.reliable);
    this.#acknowledgedOffset = this.history.offsetAfter(this.#lowestAcknowledged(true));
    if (!this.hasRoom) this.#wasFull = true;
    this.#reportedSeq = -1;
    this.#wake();
  }

  readers(): ReaderProgress[] {
    const away = { reliable: true, suspended: true };
    return [
      ...this.#readers.map(({ guid, reliable, acknowledged }) => ({
        guid,
        reliable,
        acknowledged,
        suspended: false,
      })),
      ...Array.from(this.#suspended, ([guid, { acknowledged }]) => ({ guid, acknowledged, ...away })),
    ];
  }

  /** Sends every reader a HEARTBEAT with the liveliness flag at the next flush. */
  assertLiveliness(): void {
    this.#livelinessDue = true;
    this.#wake();
  }

  /** What flow control allows still goes out at the next flush. Nothing is repaired afterwards. */
  close(): void {
    if (this.#closed) return;
    this.#send(this.#now);
    this.#closed = true;
    for (const { guid } of this.#readers) this.removeReader(guid);
    this.history.clear();
    this.context.releaseCount(this.options.entityId);
    this.#wake();
  }

  onAnswer(): void {
    this.#wake();
    this.#report();
  }

  service(now: number): number {
    if (this.#closed) return Infinity;
    this.#now = now;
    this.#send(now);
    let deadline = Infinity;
    for (const reader of this.#readers) {
      deadline = Math.min(deadline, reader.finish(now));
      if (this.#livelinessDue) reader.assertLiveliness(now);
    }
    this.#livelinessDue = false;
    // A lone sample leaves before the bookkeeping that it causes.
    if (this.context.scheduler.isAtLast) this.context.sendOpenDatagrams();
    this.#report();
    return Math.min(deadline, this.#nextExpiry);
  }

  #send(now: number): void {
    this.#expire(now);
    for (const reader of this.#readers) reader.prepare(now);
    for (const group of (this.#groups ??= ReaderGroup.of(this, this.#readers))) group.send(now);
    this.#offeredTotal = this.history.total;
  }

  #expire(now: number): void {
    this.#nextExpiry = this.lifespan === Infinity ? Infinity : this.history.expire(now);
  }

  #retire(): void {
    const acknowledged = this.#lowestAcknowledged(true);
    let held = acknowledged;
    if (this.#suspended.size > 0)
      for (const place of this.#suspended.values()) held = Math.min(held, place.acknowledged);
    this.history.progress(Math.min(acknowledged, this.#servedBestEffort()), held);
    this.#acknowledgedOffset = this.history.offsetAfter(acknowledged);
  }

  /** How far best-effort readers are served. A keep-all writer replaces nothing, so it bounds what waits for them. */
  #servedBestEffort(): number {
    const { history } = this;
    let sent = this.#lowestAcknowledged(false);
    if (sent === history.last || !this.options.history.keepAll) return sent;
    const oldest = history.lastOffset - this.context.limits.maxBestEffortBacklog;
    for (let change = history.from(sent + 1); change && history.offsetAfter(change.seq) < oldest;)
      change = history.from((sent = change.seq) + 1);
    return sent;
  }

  #report(): void {
    if (this.#closed) return;
    this.#retire();
    if (this.#unreported.length > 0)
      for (const { guid, givenUp } of this.#unreported.splice(0)) this.options.onGiveUp?.(guid, givenUp);
    const { acknowledged, hasRoom } = this;
    const isProgress = acknowledged !== this.#reportedSeq || (hasRoom && this.#wasFull);
    this.#reportedSeq = acknowledged;
    this.#wasFull = !hasRoom;
    if (isProgress) this.options.onProgress?.();
  }
}
