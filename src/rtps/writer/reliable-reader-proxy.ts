// A writer's side of the reliable protocol with one reader (RTPS 2.5, 8.4.9.2).
//
// - No data goes out until the reader has answered a HEARTBEAT. Until then a volatile reader is told of no
//   changes: Cyclone DDS starts after the last number of the first HEARTBEAT that it hears, and Fast DDS and
//   Weft start at the first number, so all three start at `firstSeq`.
// - Each HEARTBEAT is a probe of the send window. A Weft reader's RECEIPT names the probe that it answers.
//   For other readers that is inferred from what they acknowledge, and from time.
// - A timer runs only while something is unanswered.
import type { StoredChange } from '../change-pool.js';
import type { MatchedReader } from '../options.js';
import { Outbox } from '../outbox.js';
import { fragmentsOf, ReaderProxy, type WriterState } from './reader-proxy.js';
import { RepairQueue, WHOLE_CHANGES, type Repair } from './repair-queue.js';
import { SendWindow } from './send-window.js';
import { CountFilter, FLAG_FINAL, FLAG_LIVELINESS, type Ranges } from '../messages/wire.js';

/** The least time between HEARTBEATs that follow small bursts. It saves an ACKNACK for each sample. */
const HEARTBEAT_SPACING = 1;
const MIN_RETRY = 2;
/** Other implementations wait some milliseconds before they answer. */
const MIN_FOREIGN_RETRY = 8;
const MAX_RETRY = 1000;
/** Other readers recover 256 changes at a time, so finding their limit by overflow costs too much. */
const MAX_FOREIGN_WINDOW = 512 * 1024;
/** How long a gap waits for data to travel with. */
const GAP_DELAY = 20;

export class ReliableReaderProxy extends ReaderProxy {
  readonly reliable = true;
  readonly #durable: boolean;
  readonly #window: SendWindow;
  readonly #maxUnacknowledged: number;
  readonly #repairs = new RepairQueue();
  readonly #ackNacks = new CountFilter();
  readonly #nackFrags = new CountFilter();
  /** Fragmented changes stay repairable until acknowledged, or a fast keep-last writer could never deliver one. */
  readonly #fragmented = new Map<number, StoredChange>();
  /** `#newBytes` at each HEARTBEAT that announced more. */
  readonly #checkpoints: { last: number; bytes: number }[] = [];
  #acknowledged: number;
  /** Running totals of first transmissions: all, those of finished changes, and the acknowledged ones. */
  #newBytes = 0;
  #finishedBytes = 0;
  #acknowledgedBytes = 0;
  /** The reader has heard a HEARTBEAT since it last matched. */
  #inSync = false;
  #wasReady = false;
  #heartbeatAsked = false;
  #urgent = false;
  #heartbeatAt = -Infinity;
  /** When data last went out that a reply may follow, ahead of its HEARTBEAT. */
  #requestAt = -Infinity;
  #retries = 0;
  #changesSinceHeartbeat = 0;
  #gapAt = Infinity;
  /** The outbox of the last data. Its HEARTBEAT takes the same path, so as not to overtake it. */
  #path: Outbox | undefined = undefined;
  /** How often the reader has asked for its first missing change since it last acknowledged one. */
  #refusals = 0;
  /** One past the last change sent before the latest HEARTBEAT that a Weft reader answered. The rest is on its way. */
  #answeredEnd = 0;

  constructor(writer: WriterState, reader: MatchedReader) {
    super(writer, reader);
    this.#acknowledged = this.next - 1;
    const { history, durable = history.durable } = writer.options;
    this.#durable = durable && (reader.durable ?? this.next === 1);
    const { maxWindow } = writer.context.limits;
    this.#window = new SendWindow(reader.isWeft ? maxWindow : Math.min(maxWindow, MAX_FOREIGN_WINDOW));
    this.#maxUnacknowledged = 2 * maxWindow;
  }

  get acknowledged(): number {
    return this.#acknowledged;
  }

  get canSend(): boolean {
    if (!this.#inSync || !this.#window.isOpen) return false;
    // Other implementations keep little that arrives after a loss. The oldest change may have any size.
    const limit = this.isWeft ? this.#maxUnacknowledged : this.#window.size;
    return this.#newBytes - this.#acknowledgedBytes < limit || this.#acknowledgedBytes >= this.#finishedBytes;
  }

  get burst(): number {
    return this.#window.burst;
  }

  get #retryInterval(): number {
    const least = this.sender.options.heartbeatPeriod ?? (this.isWeft ? MIN_RETRY : MIN_FOREIGN_RETRY);
    return Math.max(least, 2 * this.#window.roundTrip);
  }

  onSent(bytes: number, outbox: Outbox, now: number): void {
    this.#newBytes += bytes;
    if (this.sending === undefined) this.#finishedBytes = this.#newBytes;
    // Answering a HEARTBEAT, and reading that answer, would hold up the reply to a lone sample by a fifth.
    if (this.#window.sent === this.#window.probed && this.#mayReply(now)) this.#requestAt = now;
    this.#window.sent += bytes;
    this.#path = outbox;
    const { samplesPerHeartbeat = Infinity } = this.sender.options;
    const isCounted = this.sending === undefined && ++this.#changesSinceHeartbeat >= samplesPerHeartbeat;
    if (isCounted || this.#window.needsProbe) this.#heartbeat(outbox, 0, now);
  }

  #mayReply(now: number): boolean {
    if (!this.isWeft || !this.sender.options.awaitsReplies) return false;
    return now - this.#heartbeatAt > HEARTBEAT_SPACING && this.peer.writers.size > 0;
  }

  override onFragmentsSent(change: StoredChange): void {
    this.#fragmented.set(change.seq, change);
  }

  /**
   * Other readers cannot acknowledge part of a change, and are slow to answer while they have nothing new to
   * say. So the oldest change goes out at a window for each round trip, answered or not.
   */
  get #drainedAt(): number {
    if (this.isWeft || !this.sending || this.#window.isOpen) return Infinity;
    if (this.#acknowledgedBytes < this.#finishedBytes) return Infinity;
    return this.#heartbeatAt + Math.max(HEARTBEAT_SPACING, this.#window.roundTrip);
  }

  prepare(now: number): void {
    const window = this.#window;
    if (now >= this.#drainedAt) window.assumeDrained();
    for (let repair = this.#repairs.first; repair; repair = this.#repairs.first) {
      // Lost bytes may still count as in flight, so repairs have a share of their own.
      if (!window.isOpen && this.#repairs.bytesInFlight * 4 >= window.size) break;
      if (repair.seq === WHOLE_CHANGES) this.#repairChange(repair);
      else this.#repairFragments(repair);
      this.#urgent = true;
      if (window.needsProbe) this.#heartbeat(this.outbox, 0, now);
    }
  }

  #repaired(next: number, bytes: number, isData: boolean): void {
    this.#window.sent += bytes;
    this.#repairs.advance(next, bytes, this.#window.sent);
    if (!isData) return;
    this.sender.counters.repaired++;
    this.sender.context.counters.repaired++;
  }

  #repairChange({ start, end }: Repair): void {
    if (start <= this.#acknowledged) return this.#repaired(this.#acknowledged + 1, 0, false);
    let change = this.relevantFrom(start);
    for (const [seq, kept] of this.#fragmented) {
      if (seq < start) continue;
      if (!change || seq < change.seq) change = kept;
      break;
    }
    if (change?.seq !== start) {
      // The gap runs to the next change, however few numbers the reader's set could hold.
      const stop = Math.min(change?.seq ?? Infinity, this.announced);
      return this.#repaired(stop > start ? stop : end, this.writeGaps(this.outbox, start, stop), false);
    }
    const form = this.formOf(change);
    const size = Outbox.dataSize(form);
    if (size > this.outbox.capacity && form.end > form.start) {
      this.#repairs.request(start, 1, fragmentsOf(form, this).end);
      return this.#repaired(start + 1, 0, false);
    }
    this.outbox.data(this, form);
    this.#repaired(start + 1, size, true);
  }

  #repairFragments({ seq, start, end }: Repair): void {
    if (seq <= this.#acknowledged) return this.#repaired(end, 0, false);
    const change =
      this.sending?.seq === seq ? this.sending : (this.#fragmented.get(seq) ?? this.relevantFrom(seq));
    if (change?.seq !== seq) return this.#repaired(end, this.writeGaps(this.outbox, seq, seq + 1), false);
    const form = this.formOf(change);
    const fragments = fragmentsOf(form, this);
    if (start >= fragments.end) return this.#repaired(end, 0, false);
    const count = this.outbox.dataFrag(this, form, fragments.size, start, Math.min(end, fragments.end));
    this.#repaired(start + count, count * fragments.size, true);
  }

  finish(now: number): number {
    const window = this.#window;
    const urgent = this.#urgent || !this.sender.hasRoom || !this.canSend;
    const path = this.#path ?? this.outbox;
    if (this.announced < this.next) {
      this.#gapAt = Math.min(this.#gapAt, now + GAP_DELAY);
      if (urgent || now >= this.#gapAt) this.announceGap(path, now);
    }
    if (this.announced === this.next) this.#gapAt = Infinity;

    if (window.sent > window.probed) {
      if (urgent || now >= this.#heartbeatDue()) this.#heartbeat(path, 0, now);
    } else if (now >= this.#heartbeatDue()) {
      this.#retries++;
      this.#heartbeat(this.outbox, 0, now);
    }
    if (this.#heartbeatAsked) this.#heartbeat(this.outbox, this.#inSync ? FLAG_FINAL : 0, now);
    this.#urgent = false;
    this.#path = undefined;
    return Math.min(this.#heartbeatDue(), this.#gapAt, this.#drainedAt);
  }

  #heartbeatDue(): number {
    const { sent, probed, confirmed, roundTrip } = this.#window;
    if (sent > probed)
      return Math.max(
        this.#heartbeatAt + Math.max(HEARTBEAT_SPACING, roundTrip / 4),
        this.#requestAt + HEARTBEAT_SPACING,
      );
    if (this.#inSync && sent === confirmed && this.#acknowledged >= this.announced - 1) return Infinity;
    const { heartbeatPeriod = 0, maxHeartbeatRetries = Infinity } = this.sender.options;
    if (this.#retries >= maxHeartbeatRetries) return Infinity;
    const longest = Math.max(MAX_RETRY, heartbeatPeriod);
    // The first retries are quick, as one loss says little about the path.
    return this.#heartbeatAt + Math.min(longest, this.#retryInterval * 2 ** Math.max(0, this.#retries - 2));
  }

  #heartbeat(outbox: Outbox, flags: number, now: number): void {
    const { history } = this.sender;
    let first = this.#durable ? 1 : this.#acknowledged + 1;
    let last = this.announced - 1;
    if (!this.#inSync)
      last = this.#durable ? Math.max(last, history.last, this.matchedAt) : this.#acknowledged;
    // A Weft reader learns of every missing change from a GAP, which says whether it was lost.
    // For `onRewind`, any reader that starts again must ask from the beginning.
    if (!this.isWeft && !this.sender.options.onRewind) {
      const [kept = Infinity] = this.#fragmented.keys();
      first = Math.max(first, Math.min(history.oldest?.seq ?? history.last + 1, kept));
    }
    const count = this.writeHeartbeat(outbox, first, last, flags);
    this.#heartbeatAsked = false;
    if (flags & FLAG_FINAL) return;
    this.#heartbeatAt = now;
    this.#changesSinceHeartbeat = 0;
    this.#window.probe(count, this.announced - 1, this.sending !== undefined, now);
    if (this.announced - 1 > (this.#checkpoints.at(-1)?.last ?? this.#acknowledged)) {
      this.#checkpoints.push({ last: this.announced - 1, bytes: this.#finishedBytes });
    }
  }

  assertLiveliness(now: number): void {
    this.#heartbeat(this.outbox, FLAG_FINAL | FLAG_LIVELINESS, now);
  }

  onReceipt(heartbeatCount: number, missing: Ranges, now: number): void {
    if (!this.isWeft) return;
    const before = this.#window.confirmed;
    const probe = this.#window.confirm(({ count }) => ((heartbeatCount - count) | 0) >= 0);
    if (probe) this.#answeredEnd = probe.last + 1;
    if (probe?.count === heartbeatCount) this.#window.measure(now - probe.at);
    this.#onConfirmed(before);
    // An overtaken receipt would ask for what has been repaired since.
    if (probe) this.#request(WHOLE_CHANGES, missing, this.#acknowledged + 1, this.announced);
  }

  onAckNack(base: number, missing: Ranges, count: number, flags: number, now: number): void {
    // A pre-emptive ACKNACK: the reader has just matched, for the first time or again.
    if (base === 0 || (base === 1 && count === 0)) {
      this.#inSync = false;
      this.#heartbeatAsked = true;
      this.#retries = 0;
      this.#ackNacks.reset();
      this.#nackFrags.reset();
      return this.sender.onAnswer();
    }
    if (!this.#ackNacks.accept(count, now)) return;
    if (!this.#inSync) this.#retries = 0;
    this.#inSync = true;
    if (base > this.#acknowledged) {
      this.#acknowledge(Math.min(base - 1, this.sender.history.last), now);
    } else if (this.#durable) {
      this.#rewind(base);
      this.sender.options.onRewind?.(this.guid);
    } else if (missing.length > 0) {
      const end = Math.min(this.#acknowledged + 1, this.siblingFloor);
      if (base < end) this.outbox.gap(this, base, end, undefined);
    }
    this.#confirmByAge(now);
    const sentEnd = this.isWeft ? Math.min(this.#answeredEnd, this.announced) : this.announced;
    const isNew = this.#request(WHOLE_CHANGES, missing, this.#acknowledged + 1, sentEnd);
    if (isNew && missing[0] === base) this.#refusals++;
    if (missing.length === 0 && !(flags & FLAG_FINAL)) this.#heartbeatAsked = true;

    const isFirst = !this.#wasReady;
    this.#wasReady = true;
    if (isFirst) this.sender.options.onReaderReady?.(this.guid);
    this.sender.onAnswer();
  }

  onNackFrag(seq: number, missing: Ranges, count: number, now: number): void {
    if (!this.#nackFrags.accept(count, now) || seq <= this.#acknowledged) return;
    this.#confirmByAge(now);
    if (seq < this.announced) this.#request(seq, missing, 1, Infinity);
    else if (seq === this.sending?.seq) this.#request(seq, missing, 1, this.nextFragment);
    this.sender.onAnswer();
  }

  /** Queues the part of `missing` from `start` to `end`. The rest is acknowledged or yet to be sent. */
  #request(seq: number, missing: Ranges, start: number, end: number): boolean {
    let isNew = false;
    for (let index = 0; index < missing.length; index += 2) {
      if (this.#repairs.request(seq, Math.max(start, missing[index]), Math.min(end, missing[index + 1])))
        isNew = true;
    }
    if (isNew) this.#window.onLoss();
    return isNew;
  }

  /** The wait grows while a reader keeps asking for the same change, as one with no room does. */
  #confirmByAge(now: number): void {
    if (this.isWeft) return;
    const before = this.#window.confirmed;
    const patience = Math.min(MAX_RETRY, this.#retryInterval * 2 ** Math.max(0, this.#refusals - 3));
    this.#window.confirm(({ at }) => now - at >= patience);
    this.#onConfirmed(before);
  }

  #onConfirmed(before: number): void {
    if (this.#window.confirmed > before) this.#retries = 0;
    this.#repairs.confirm(this.#window.confirmed);
  }

  #acknowledge(seq: number, now: number): void {
    const isProgress = seq > this.#acknowledged;
    if (isProgress) {
      this.#acknowledged = seq;
      this.#retries = this.#refusals = 0;
      if (seq >= this.next) this.abandonSending();
      this.next = Math.max(this.next, seq + 1);
      this.announced = Math.max(this.announced, seq + 1);
      this.filtered.remove(0, seq + 1);
      this.#releaseFragmented(seq);
    }
    while (this.#checkpoints.length > 0 && this.#checkpoints[0].last <= seq) {
      this.#acknowledgedBytes = this.#checkpoints[0].bytes;
      this.#checkpoints.shift();
    }
    // Other readers cannot confirm part of a change, so any answer counts once they have all before it.
    const before = this.#window.confirmed;
    const probe = this.#window.confirm(
      ({ last, midChange }) => last + (midChange && this.isWeft ? 1 : 0) <= seq,
    );
    if (probe && isProgress && !this.isWeft) this.#window.measure(now - probe.at);
    if (this.#acknowledged >= this.announced - 1) {
      if (!this.sending) this.#forgetSent();
      this.#acknowledgedBytes = this.#finishedBytes;
    }
    this.#onConfirmed(before);
  }

  /** The reader has lost its state, as after a lease that ran out on its side only. */
  #rewind(seq: number): void {
    this.abandonSending();
    this.#releaseFragmented(Infinity);
    this.#forgetSent();
    this.had = Math.max(this.had, this.#acknowledged);
    this.matchedAt = Math.max(this.matchedAt, this.had);
    this.#acknowledged = seq - 1;
    this.next = this.announced = seq;
    this.judgeHistory();
  }

  #forgetSent(): void {
    this.#window.confirmAll();
    this.#repairs.clear();
    this.#checkpoints.length = 0;
    this.#acknowledgedBytes = this.#finishedBytes = this.#newBytes;
  }

  #releaseFragmented(through: number): void {
    for (const [seq, change] of this.#fragmented) {
      if (seq > through) break;
      this.#fragmented.delete(seq);
      this.sender.context.pool.release(change);
    }
  }

  override close(): void {
    this.#releaseFragmented(Infinity);
    super.close();
  }
}
