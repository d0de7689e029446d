// Puts the changes of one reliable writer in order, and delivers each once.
//
// Every number from `next` on is held (complete), being assembled, skipped (by a GAP or a HEARTBEAT), or
// missing. `known` is all but the missing ones. A held change is delivered even if it is also skipped.
import type { Fragments } from './assembly.js';
import { CHANGE_OVERHEAD, type StoredChange } from '../change-pool.js';
import type { Change } from '../messages/change.js';
import { RangeSet } from '../range-set.js';
import { WriterProxy } from './writer-proxy.js';

/** The most separate runs of known numbers, and the most incomplete changes, for one writer. */
const MAX_RUNS = 16_384;
const MAX_ASSEMBLIES = 1024;

function costOf(change: Change): number {
  return change.end - change.start + (change.inlineQos?.length ?? 0) + CHANGE_OVERHEAD;
}

export abstract class OrderedWriterProxy extends WriterProxy {
  protected readonly known = new RangeSet();
  /** `onCaughtUp` is due when `next` passes this. */
  protected catchUpSeq = Infinity;
  readonly #held = new Map<number, StoredChange>();
  readonly #heldSeqs = new RangeSet();
  readonly #skipped = new RangeSet();
  /** The skipped numbers that count as lost. */
  readonly #lost = new RangeSet();
  /** The changes from here on are news, not history. */
  protected newsFrom = this.resumedAt || Infinity;
  /** The first change that was delivered, or 0. */
  protected firstDelivered = 0;
  /** `onMissedEnds` is due when `next` reaches this. */
  #missedEnds = 0;
  #draining = false;

  /** Something has arrived. To keep the usual path short, it is not called for a change in an unbroken stream. */
  protected abstract onArrival(): void;

  /** The lowest number of which data has arrived and waits. */
  protected get lowestBuffered(): number {
    return Math.min(this.#heldSeqs.nextMember(0), ...this.assemblies.keys());
  }

  get #isFull(): boolean {
    const { maxHeld = Infinity, maxHeldPerWriter = Infinity } = this.sender.options;
    return this.sender.held >= maxHeld || this.#held.size >= maxHeldPerWriter;
  }

  /** Sets the start of the stream, and drops what came early from before it. */
  protected start(seq: number): void {
    this.next = seq;
    this.#dropHeldBelow(seq);
    this.dropAssembliesBelow(seq);
  }

  onData(change: Change): void {
    const { seq } = change;
    if (seq < this.next || this.closed) return;
    if (seq !== this.next || this.blocked) {
      if (this.#held.has(seq)) return;
      if (costOf(change) > this.room(false) || this.#heldSeqs.size >= MAX_RUNS || this.#isFull)
        this.sender.context.counters.dropped++;
      else this.#hold(this.sender.context.pool.copy(change));
      return this.onArrival();
    }
    if (!this.#offer(change)) {
      if (!this.closed) this.#hold(this.sender.context.pool.copy(change));
    } else if (this.known.size > 0 || seq >= this.catchUpSeq) {
      this.dropAssembly(seq);
      this.drain();
      this.onArrival();
    }
  }

  onDataFrag(change: Change, fragments: Fragments): void {
    const { seq } = change;
    const { limits, counters } = this.sender.context;
    if (seq < this.next || this.closed || this.#held.has(seq) || this.#skipped.has(seq)) return;
    if (fragments.sampleSize > limits.maxSampleSize) {
      counters.dropped++;
      return this.onGap(seq, seq + 1, true);
    }
    if (
      seq !== this.next &&
      (this.assemblies.size >= MAX_ASSEMBLIES || this.#isFull) &&
      !this.assemblies.has(seq)
    ) {
      counters.dropped++;
      return;
    }
    const whole = this.assemble(change, fragments, seq === this.next);
    if (whole) {
      const isDone = seq === this.next && !this.blocked && (this.#offer(whole) || this.closed);
      if (isDone) this.sender.context.pool.release(whole);
      else this.#hold(whole);
      this.drain();
    } else if (this.assemblies.has(seq)) {
      if (!this.known.has(seq)) this.known.add(seq, seq + 1);
    } else {
      this.known.remove(seq, seq + 1);
    }
    this.onArrival();
  }

  onGap(start: number, end: number, lost: boolean, missedEnds = false): void {
    if (end <= this.next || this.closed) return;
    if (start > this.next && Math.max(this.#skipped.size, this.#lost.size) >= MAX_RUNS) return;
    // The first word on a number stands, so a HEARTBEAT cannot turn a filtered change into a lost one.
    const fresh = lost ? this.#skipped.holes(Math.max(start, this.next, this.resumedAt), end) : [];
    if (missedEnds && fresh.length > 0) this.#missedEnds = Math.max(this.#missedEnds, end);
    for (let index = 0; index < fresh.length; index += 2) this.#lost.add(fresh[index], fresh[index + 1]);
    this.#skipped.add(start, end);
    this.known.add(start, end);
    this.drain();
    this.onArrival();
  }

  #hold(change: StoredChange): void {
    const { seq } = change;
    this.dropAssembly(seq);
    if (!this.#held.has(seq)) this.sender.held++;
    this.#held.set(seq, change);
    this.#heldSeqs.add(seq, seq + 1);
    this.known.add(seq, seq + 1);
    this.charge(costOf(change));
  }

  #release(change: StoredChange): void {
    if (!this.#held.delete(change.seq)) return;
    this.sender.held--;
    this.charge(-costOf(change));
    this.sender.context.pool.release(change);
  }

  #dropHeldBelow(end: number): void {
    for (const change of this.#held.values()) if (change.seq < end) this.#release(change);
  }

  /** `next` moves first, because the callback may remove the writer and ask where the stream stands. */
  #offer(change: Change): boolean {
    this.firstDelivered ||= this.next;
    this.next++;
    if (this.deliver(change)) return true;
    this.next--;
    this.blocked = true;
    if (!this.closed) this.sender.onBlocked(this);
    return false;
  }

  /** Delivers and skips as far as possible. */
  protected drain(): void {
    if (this.#draining || this.next === 0) return;
    this.#draining = true;
    try {
      while (!this.blocked && !this.closed && this.#step());
    } finally {
      this.#draining = false;
    }
    this.known.remove(0, this.next);
    this.#heldSeqs.remove(0, this.next);
    this.#skipped.remove(0, this.next);
    this.#lost.remove(0, this.next);
    if (this.next > this.catchUpSeq && !this.closed) {
      this.catchUpSeq = Infinity;
      this.sender.options.onCaughtUp?.(this.guid);
    }
  }

  #step(): boolean {
    const start = this.next;
    const change = this.#held.get(start);
    if (change) {
      change.holders++;
      if (this.#offer(change)) this.#release(change);
      this.sender.context.pool.release(change);
      return true;
    }
    this.next = Math.min(this.#skipped.nextHole(start), this.#heldSeqs.nextMember(start + 1));
    if (this.next === start) return false;
    this.dropAssembliesBelow(this.next);
    const { onFiltered, onMissedEnds } = this.sender.options;
    const news = Math.min(Math.max(start, this.newsFrom), this.next);
    if (onFiltered) onFiltered(this.next - news - this.#lost.count(news, this.next));
    this.reportLost(this.#lost.count(start, this.next));
    if (this.#missedEnds > 0 && this.next >= this.#missedEnds) {
      this.#missedEnds = 0;
      onMissedEnds?.(this.guid);
    }
    return true;
  }

  override close(): void {
    this.#dropHeldBelow(Infinity);
    super.close();
  }
}
