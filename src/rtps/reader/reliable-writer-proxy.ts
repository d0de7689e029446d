// A reader's side of the reliable protocol with one writer (RTPS 2.5, 8.4.12.2): where the stream starts,
// and what to acknowledge and ask for.
//
// - A change is acknowledged only once it is delivered. A blocked reader asks for nothing and gives no
//   RECEIPT, so the writer stops when its window is full, and resends nothing.
// - A Weft writer ignores requests for repairs that are on their way, so each answer lists all that is missing.
//   Other writers resend whatever is asked, so the reader times its own repeats for them.
import type { Change } from '../messages/change.js';
import type { Route } from '../messages/locator.js';
import type { MatchedWriter } from '../options.js';
import { OrderedWriterProxy } from './ordered-writer-proxy.js';
import { MAX_ACKNACK_SIZE, MAX_NACK_FRAG_SIZE, type Address, type Outbox } from '../outbox.js';
import {
  ACKNACK,
  ACKNACK_BATCH,
  FLAG_FINAL,
  FLAG_LIVELINESS,
  INFO_SRC_SIZE,
  MAX_SET_BITS,
  VENDOR_FAST_DDS,
  VENDOR_RTI,
  type Ranges,
} from '../messages/wire.js';
import type { ReaderState } from './writer-proxy.js';

const FIRST_RETRY = 15;
const MAX_RETRY = 2000;
/** How long a hole may be reordering, before a writer that sends no HEARTBEAT is asked to fill it. */
const NACK_DELAY = 3;
/** How long delivered changes wait for a HEARTBEAT. Fast DDS sends one every 3 s, even while it is full. */
const ACK_DELAY = 10;
/** How often a reader that has room again repeats that, if no HEARTBEAT follows. */
const MAX_RESUME_RETRIES = 5;
/** An answer fits in one Ethernet frame. */
const MAX_ANSWER_SIZE = 1360;

interface FragmentRequest {
  seq: number;
  missing: Ranges;
}

export class ReliableWriterProxy extends OrderedWriterProxy implements Address {
  readonly prefix = this.peer.prefixBytes;
  readonly #isWeft: boolean;
  readonly #skipsHistory: boolean;
  #outbox: Outbox;
  #heardHeartbeat = false;
  #heardData = false;
  /** The last number of the latest HEARTBEAT. */
  #last = 0;
  #answerDue = false;
  /** For other vendors' writers: data has come since the last ACKNACK, and when to send one unasked. */
  #owesAck = false;
  #ackAt = Infinity;
  /** When to ask for a HEARTBEAT, and how often that was done in vain. */
  #solicitAt = -Infinity;
  #solicits = 0;
  /** For other vendors' writers: one past the last number asked for, and when to ask for everything again. */
  #askedEnd = 0;
  #hasAsked = false;
  #askAgainAt = Infinity;
  #repeats = 0;

  constructor(reader: ReaderState, writer: MatchedWriter) {
    const outbox = reader.context.acquireOutbox(writer.route);
    super(reader, writer);
    this.#outbox = outbox;
    this.#isWeft = writer.isWeft;
    // Fast DDS answers a request for its history with a GAP. What it has written since it matched, which may be
    // long before this side did, is in its first HEARTBEAT too, and comes only if it is asked for.
    const knowsBetter = this.peer.vendorId === VENDOR_FAST_DDS;
    this.#skipsHistory = !reader.options.durable && (writer.durable ?? true) && !knowsBetter;
  }

  override setRoute(route: Route): void {
    const previous = this.#outbox;
    this.#outbox = this.sender.context.acquireOutbox(route);
    this.sender.context.releaseOutbox(previous);
    this.#solicitNow();
  }

  #wait(repeats: number): number {
    const { nackPeriod = FIRST_RETRY } = this.sender.options;
    return Math.max(nackPeriod, Math.min(MAX_RETRY, nackPeriod * 2 ** repeats));
  }

  #solicitNow(): void {
    this.#solicitAt = -Infinity;
    this.#solicits = 0;
    this.sender.wake(this);
  }

  override onData(change: Change): void {
    // Nothing can precede the first change, so there is no need to wait for a HEARTBEAT.
    if (this.next === 0 && change.seq === 1 && !this.#isWeft) this.start(1);
    super.onData(change);
    if (!this.#isWeft && !this.#owesAck) this.onArrival();
  }

  protected onArrival(): void {
    if (this.#isWeft || this.closed) return;
    if (!this.#heardHeartbeat && !this.#heardData) {
      this.#solicitNow();
      this.sender.options.onAnswered?.(this.guid);
    }
    this.#heardData = this.#owesAck = true;
    this.#repeats = 0;
    this.sender.wake(this);
  }

  onHeartbeat(first: number, last: number, count: number, flags: number, now: number): void {
    if (this.closed || !this.heartbeats.accept(count, now)) return;
    const isFirst = !this.#heardHeartbeat;
    this.#heardHeartbeat = true;
    this.#solicitAt = Infinity;
    this.#last = last;
    if (isFirst) {
      if (!this.#isWeft && !this.#heardData) this.sender.options.onAnswered?.(this.guid);
      this.catchUpSeq = last;
      this.newsFrom = this.resumedAt || last + 1;
    }
    if (this.next === 0) {
      // A Weft writer names the reader's own start. Others name their whole history, but push only what is new.
      this.start(this.#isWeft ? first : Math.min(this.lowestBuffered, this.#skipsHistory ? last + 1 : first));
    }
    if (first > this.next) super.onGap(this.next, first, !isFirst || this.resumedAt > 0);
    else if (isFirst) this.drain();
    if (this.closed) return;
    if (isFirst || !(flags & FLAG_FINAL) || (!this.blocked && this.next <= last)) {
      this.#answerDue = true;
      this.sender.wake(this);
    }
    if (flags & FLAG_LIVELINESS) this.sender.options.onLiveliness?.(this.guid);
  }

  /** Other vendors do not say why they skip a change. Before the first that arrives, the match may be the reason. */
  override onGap(start: number, end: number, lost: boolean, missedEnds?: boolean): void {
    if (lost || this.#isWeft || !this.unfiltered) return super.onGap(start, end, lost, missedEnds);
    const owed = this.resumedAt || Math.max(this.newsFrom, this.firstDelivered || Infinity);
    if (start < owed) super.onGap(start, Math.min(end, owed), false);
    if (end > owed) super.onGap(Math.max(start, owed), end, true);
  }

  finish(lastSeq: number): void {
    const owed = Math.min(this.newsFrom, this.owedFrom || Infinity);
    const start = Math.min(owed, this.lowestBuffered);
    if (this.next === 0 && start !== Infinity) this.start(start);
    if (this.next === 0) return;
    const end = lastSeq > 0 ? lastSeq + 1 : Math.max(this.#last + 1, this.known.end);
    if (this.next < owed) super.onGap(this.next, Math.min(end, owed), false);
    if (end > owed) super.onGap(owed, end, true);
  }

  override onHeartbeatFrag(seq: number, lastFragment: number): void {
    const assembly = this.assemblies.get(seq);
    if (!assembly) return;
    assembly.announcedEnd = Math.max(assembly.announcedEnd, Math.min(assembly.end, lastFragment + 1));
    this.sender.wake(this);
  }

  override resume(): void {
    const { next } = this;
    this.blocked = false;
    this.drain();
    if (this.next > next && !this.closed) this.#solicitNow();
  }

  override service(now: number): number {
    const solicits = now >= this.#solicitAt;
    if (solicits) {
      const givesUp = this.#heardHeartbeat && this.#solicits >= MAX_RESUME_RETRIES;
      this.#solicitAt = givesUp ? Infinity : now + this.#wait(this.#solicits++);
    }
    if (!this.#heardHeartbeat) {
      if (solicits) this.#sendPreemptive();
      return this.#solicitAt;
    }
    if (!this.#isWeft) this.#timeRequests(now);
    if (this.#owesAck) this.#ackAt = Math.min(this.#ackAt, now + ACK_DELAY);
    if (solicits || this.#answerDue || now >= this.#ackAt) this.#answer(solicits ? 0 : FLAG_FINAL, now);
    this.#answerDue = false;
    return Math.min(this.#solicitAt, this.#askAgainAt, this.#ackAt);
  }

  /** Cyclone DDS knows it by a count of 0, and rejects the base of 0 that Fast DDS and Connext wait for. */
  #sendPreemptive(): void {
    const { vendorId } = this.peer;
    if (vendorId === VENDOR_FAST_DDS || vendorId === VENDOR_RTI)
      this.#outbox.ackNack(this, 0, [], this.#count(), 0);
    else this.#outbox.ackNack(this, 1, [], 0, 0);
  }

  #count(): number {
    return ++this.sender.ackNackCount.value | 0;
  }

  /** One past the last change that must have been sent. */
  get #sentEnd(): number {
    return this.#isWeft ? this.#last + 1 : Math.max(this.#last + 1, this.known.end);
  }

  /** One past the last fragment of a change that must have been sent. */
  #sentFragmentsEnd(seq: number): number {
    const assembly = this.assemblies.get(seq);
    if (!assembly) return 0;
    const isSent = seq <= this.#last || seq + 1 < this.#sentEnd;
    return isSent ? assembly.end : Math.max(assembly.received.end, assembly.announcedEnd);
  }

  get #hasHoles(): boolean {
    if (this.known.nextHole(this.next) < this.#sentEnd) return true;
    for (const [seq, { received }] of this.assemblies) {
      if (received.nextHole(1) < this.#sentFragmentsEnd(seq)) return true;
    }
    return false;
  }

  #timeRequests(now: number): void {
    const hasHoles = !this.blocked && this.#hasHoles;
    const isDue = now >= this.#askAgainAt;
    if (hasHoles && !isDue && !(this.#askedEnd > 0 && this.next >= this.#askedEnd)) {
      if (this.#askAgainAt === Infinity) this.#askAgainAt = now + NACK_DELAY;
      return;
    }
    if (hasHoles) this.#answerDue = true;
    if (hasHoles && isDue) this.#repeats++;
    this.#askAgainAt = Infinity;
    this.#askedEnd = 0;
    this.#hasAsked = false;
    for (const assembly of this.assemblies.values()) {
      // What was asked for may be queued behind the fragments that still come.
      if (hasHoles && assembly.isArriving) this.#askAgainAt = now + this.#wait(0);
      else assembly.askedEnd = 0;
      assembly.isArriving = false;
    }
  }

  /** Each request is one NACK_FRAG. Several cover a change with more than 256 fragments. */
  #fragmentRequests(limit: number): FragmentRequest[] {
    const requests: FragmentRequest[] = [];
    for (const [seq, assembly] of [...this.assemblies].sort(([a], [b]) => a - b)) {
      const end = this.#sentFragmentsEnd(seq);
      let base = assembly.received.nextHole(Math.max(1, assembly.askedEnd));
      while (base < end && requests.length < limit) {
        const stop = Math.min(end, base + MAX_SET_BITS);
        requests.push({ seq, missing: assembly.received.holes(base, stop) });
        if (!this.#isWeft) assembly.askedEnd = stop;
        base = assembly.received.nextHole(stop);
      }
    }
    return requests;
  }

  #answer(flags: number, now: number): void {
    const outbox = this.#outbox;
    const { next } = this;
    this.#owesAck = false;
    this.#ackAt = Infinity;
    const id = this.batches ? ACKNACK_BATCH : ACKNACK;
    if (this.blocked) return outbox.ackNack(this, next, [], this.#count(), flags, id);

    // Half of the space is for ranges of 16 bytes in the RECEIPT, and half for NACK_FRAGs.
    const half = (Math.min(outbox.capacity, MAX_ANSWER_SIZE) - INFO_SRC_SIZE - MAX_ACKNACK_SIZE - 16) / 2;
    const setEnd = Math.min(this.#sentEnd, next + MAX_SET_BITS);
    const missing = this.known.holes(Math.max(next, this.#askedEnd), setEnd);
    const requests = this.#fragmentRequests(Math.floor(half / MAX_NACK_FRAG_SIZE));
    if (this.#isWeft) {
      const beyond = this.known.holes(setEnd, this.#sentEnd, Math.floor(half / 16));
      outbox.reservePrivate(
        16 + beyond.length * 8 + requests.length * MAX_NACK_FRAG_SIZE + MAX_ACKNACK_SIZE,
        this,
      );
      outbox.receipt(this, this.heartbeats.last, beyond);
    } else if (missing.length + requests.length > 0) {
      if (missing.length > 0) this.#askedEnd = setEnd;
      if (!this.#hasAsked) {
        this.#hasAsked = true;
        this.#askAgainAt = now + this.#wait(Math.max(0, this.#repeats - 1));
      }
    }
    outbox.ackNack(this, next, missing, this.#count(), flags, id);
    for (const request of requests) outbox.nackFrag(this, request.seq, request.missing, this.#count());
  }

  override close(): void {
    this.sender.context.releaseOutbox(this.#outbox);
    super.close();
  }
}
