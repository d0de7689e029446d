// How much a writer may send to one reader: a window for a reliable reader, a rate for a best-effort one.

/** Fits in the smallest usual socket buffer, 208 KB, with the kernel's overhead for each datagram. */
export const INITIAL_WINDOW = 96 * 1024;
const MIN_WINDOW = 24 * 1024;
const GROWTH_PER_WINDOW = 8 * 1024;
const SHRINK_FACTOR = 0.7;
const INITIAL_ROUND_TRIP = 5;
const MAX_PROBES = 1024;

/** A HEARTBEAT on its way. Its answer proves that the bytes before it have left the network. */
export interface Probe {
  readonly count: number;
  readonly at: number;
  /** The last sequence number that it announced. */
  readonly last: number;
  /** It followed some fragments of the change after `last`. */
  readonly midChange: boolean;
  /** `sent` at the time. */
  readonly position: number;
}

/** A congestion window in bytes. It doubles each round trip until the first loss, then grows slowly. */
export class SendWindow {
  size: number;
  /** Running totals: all bytes sent, those before the last HEARTBEAT, and those that arrived or were lost. */
  sent = 0;
  probed = 0;
  confirmed = 0;
  roundTrip = INITIAL_ROUND_TRIP;
  readonly #max: number;
  readonly #probes: Probe[] = [];
  #measured = false;
  #slowStart = true;
  /** Losses among the bytes before this have already shrunk the window. */
  #recovery = 0;

  constructor(max: number) {
    this.#max = max;
    this.size = Math.min(INITIAL_WINDOW, max);
  }

  get isOpen(): boolean {
    return this.sent - this.confirmed < this.size;
  }

  /** The bytes that may go before the next HEARTBEAT is due or the window is full. */
  get burst(): number {
    return Math.min(this.size / 4, this.size - (this.sent - this.confirmed));
  }

  /** Four HEARTBEATs in a window keep it moving, even if one is lost. */
  get needsProbe(): boolean {
    return (this.sent - this.probed) * 4 >= this.size;
  }

  probe(count: number, last: number, midChange: boolean, now: number): void {
    if (this.#probes.length === MAX_PROBES) this.#probes.shift();
    this.#probes.push({ count, at: now, last, midChange, position: this.sent });
    this.probed = this.sent;
  }

  /** Confirms the oldest probes while they pass the test, and returns the newest of them. */
  confirm(isAnswered: (probe: Probe) => boolean): Probe | undefined {
    let probe: Probe | undefined;
    while (this.#probes.length > 0 && isAnswered(this.#probes[0])) probe = this.#probes.shift();
    if (probe) this.#advance(probe.position);
    return probe;
  }

  confirmAll(): void {
    this.#probes.length = 0;
    this.#advance(this.sent);
    this.probed = this.sent;
  }

  /** Takes the probed bytes to have left the network. With no proof, the window does not grow. */
  assumeDrained(): void {
    this.#probes.length = 0;
    this.confirmed = this.probed;
  }

  #advance(position: number): void {
    const bytes = position - this.confirmed;
    // A window that is mostly unused has not shown that the path can take more.
    if ((this.sent - this.confirmed) * 2 >= this.size) {
      const growth = this.#slowStart ? bytes : (GROWTH_PER_WINDOW * bytes) / this.size;
      this.size = Math.min(this.#max, this.size + Math.ceil(growth));
    }
    this.confirmed = position;
  }

  measure(roundTrip: number): void {
    this.roundTrip = this.#measured ? this.roundTrip + (roundTrip - this.roundTrip) / 8 : roundTrip;
    this.#measured = true;
  }

  onLoss(): void {
    if (this.confirmed < this.#recovery) return;
    this.#recovery = this.sent + 1;
    this.#slowStart = false;
    this.size = Math.min(this.#max, Math.max(MIN_WINDOW, Math.floor(this.size * SHRINK_FACTOR)));
  }
}

/** A token bucket that spreads a burst over time, so that it does not overflow the reader's socket. */
export class TokenBucket {
  /** Bytes that may go now. One datagram may overdraw it. */
  credit: number;
  readonly #rate: number;
  readonly #burst: number;
  #filledAt = -Infinity;

  constructor(bytesPerMs: number) {
    this.#rate = bytesPerMs;
    this.credit = this.#burst = Math.max(INITIAL_WINDOW, bytesPerMs);
  }

  refill(now: number): void {
    if (now <= this.#filledAt) return;
    this.credit = Math.min(this.#burst, this.credit + (now - this.#filledAt) * this.#rate);
    this.#filledAt = now;
  }

  /** When half a burst may go. */
  get readyAt(): number {
    return this.#filledAt + Math.max(0, this.#burst / 2 - this.credit) / this.#rate;
  }
}
