// The RTPS StatefulWriter (RTPS 2.5, 8.4.7.4 and 8.4.9).
import { DdsError } from '../core/errors.js';
import type { Change } from './change.js';
import type { Context } from './context.js';
import type { Guid } from './guid.js';
import { History } from './history.js';
import type { Route } from './locator.js';
import type { ChangeFilter, MatchedReader, WriterOptions } from './options.js';
import { checkInlineQos } from './outbox.js';
import { ReaderGroup } from './reader-group.js';
import { BestEffortReaderProxy, type ReaderProxy, type WriterState } from './reader-proxy.js';
import { ReliableReaderProxy } from './reliable-reader-proxy.js';
import type { Task } from './scheduler.js';

/** `add` starts to send, without waiting for a flush, when this many bytes have gathered. */
const MAX_GATHERED = 128 * 1024;

export class StatefulWriter implements Task, WriterState {
  priority: number;
  readonly counters = { sent: 0, repaired: 0, filtered: 0 };
  readonly context: Context;
  readonly options: WriterOptions;
  readonly history: History;
  readonly heartbeatCount: { value: number };
  awake = false;
  deadline = Infinity;
  readonly #proxies = new Map<Guid, ReaderProxy>();
  /** Both are derived from `#proxies` on first use after a change. */
  #list: readonly ReaderProxy[] | undefined = undefined;
  #groups: readonly ReaderGroup[] | undefined = undefined;
  #lifespan: number;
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
    this.history = new History(context.pool, options);
    this.heartbeatCount = context.acquireCount(options.entityId);
    this.priority = options.priority ?? 0;
    this.#lifespan = options.lifespan ?? Infinity;
  }

  /** How long after `add` a change leaves the history. */
  get lifespan(): number {
    return this.#lifespan;
  }

  set lifespan(lifespan: number) {
    this.#lifespan = lifespan;
    this.#wake();
  }

  /** False while a keep-all writer has too much that is unacknowledged. The caller then stops adding. */
  get hasRoom(): boolean {
    if (!this.#hasReliableReaders || this.options.depth !== Infinity) return true;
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

  /** Copies a change into the history. Numbers that it skips are lost to readers; `excluded` readers get a GAP. */
  add(change: Change, instance: number | string, now: number, excluded?: ReadonlySet<Guid>): void {
    const { history } = this;
    if (this.#closed) return;
    if (!(change.seq > history.last)) {
      throw new DdsError('BAD_PARAMETER', `Sequence number ${change.seq} must be above ${history.last}.`);
    }
    checkInlineQos(change);
    this.#now = now;
    const stored = history.add(change, instance, now);
    if (this.#hasFilters || excluded !== undefined) {
      for (const reader of this.#readers) reader.judge(stored, excluded);
    }
    if (history.total - this.#offeredTotal > MAX_GATHERED) {
      this.#send(now);
      this.#retire();
    }
    if (!this.hasRoom) this.#wasFull = true;
    this.#wake();
  }

  /** No change up to this number is still to be added. */
  skipTo(seq: number): void {
    if (this.#closed || seq <= this.history.last) return;
    this.history.last = seq;
    this.#wake();
  }

  addReader(reader: MatchedReader, now: number): void {
    if (this.#closed) return;
    this.removeReader(reader.guid);
    this.#now = now;
    this.#expire(now);
    const Proxy = reader.reliable && this.options.reliable ? ReliableReaderProxy : BestEffortReaderProxy;
    const proxy = new Proxy(this, reader);
    this.#proxies.set(reader.guid, proxy);
    proxy.judgeHistory();
    this.#onReadersChanged();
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
    if (this.#proxies.delete(guid)) this.#onReadersChanged();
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

  readers(): { guid: Guid; reliable: boolean; acknowledged: number }[] {
    return this.#readers.map(({ guid, reliable, acknowledged }) => ({ guid, reliable, acknowledged }));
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
    this.#report();
    return Math.min(deadline, (this.history.oldest?.addedAt ?? Infinity) + this.#lifespan);
  }

  #send(now: number): void {
    this.#expire(now);
    for (const reader of this.#readers) reader.prepare(now);
    for (const group of (this.#groups ??= ReaderGroup.of(this, this.#readers))) group.send(now);
    this.#offeredTotal = this.history.total;
  }

  #expire(now: number): void {
    if (this.#lifespan !== Infinity) this.history.expire(now, this.#lifespan);
  }

  #retire(): void {
    const acknowledged = this.#lowestAcknowledged(true);
    const backlog = this.options.depth === Infinity ? this.context.limits.maxBestEffortBacklog : Infinity;
    this.history.retire(acknowledged, this.#lowestAcknowledged(false), backlog);
    this.#acknowledgedOffset = this.history.offsetAfter(acknowledged);
  }

  #report(): void {
    if (this.#closed) return;
    this.#retire();
    const { acknowledged, hasRoom } = this;
    const isProgress = acknowledged !== this.#reportedSeq || (hasRoom && this.#wasFull);
    this.#reportedSeq = acknowledged;
    this.#wasFull = !hasRoom;
    if (isProgress) this.options.onProgress?.();
  }
}
