// Slows down the repeats of discovery under load. When many participants start at once, answers are late rather than
// lost, and repeats at the usual pace would take the time that answering needs.
import { monotonic } from '../core/clock.js';

/** Up to this many, repeats keep their periods. */
const FEW_WAITING = 64;
/** Milliseconds for each one more, which holds the thread to about 500 repeats a second. */
const PERIOD_EACH = 2;
const MAX_PERIOD = 4000;
/** libuv reads this many datagrams from a socket in one turn of the loop, however many wait. */
const FULL_TURN = 32;
/** How much slower timers run while datagrams wait. They never stop, since a flood may not. */
export const SLOWDOWN = 10;

/** This thread's peers and unanswered handshakes, and its sockets on which datagrams wait. */
export const backoff = { size: 0, busySockets: 0 };

/** The least time between repeats of one message. */
export function minRepeatPeriod(): number {
  return Math.min(MAX_PERIOD, Math.max(0, backoff.size - FEW_WAITING) * PERIOD_EACH);
}

/** A monotonic clock that runs slow while a socket has a backlog: what seems overdue may lie unread in it. */
export class PatientClock {
  /** How far it is behind the thread's clock. */
  lag = 0;
  #readAt = 0;
  #received = 0;
  #hasBacklog = false;
  #isWatching = false;

  now(): number {
    const real = monotonic();
    if (this.#hasBacklog) this.lag += (real - this.#readAt) * (1 - 1 / SLOWDOWN);
    this.#readAt = real;
    return real - this.lag;
  }

  countDatagram(): void {
    this.#received++;
    if (!this.#isWatching) setImmediate(this.#endTurn);
    this.#isWatching = true;
  }

  readonly #endTurn = (): void => {
    const hasBacklog = this.#received >= FULL_TURN;
    this.now();
    backoff.busySockets += Number(hasBacklog) - Number(this.#hasBacklog);
    this.#hasBacklog = hasBacklog;
    this.#received = 0;
    this.#isWatching = hasBacklog;
    if (hasBacklog) setImmediate(this.#endTurn);
  };
}
