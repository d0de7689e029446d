// How many bytes of fragments may be on their way to the socket of a Weft participant's best-effort readers.
//
// One lost fragment loses its whole sample, and at any fixed rate a short pause of the reading thread overflows a
// small socket buffer. So the writers put questions among their fragments. An answer proves that the bytes before its
// question have left the socket, and says how many the socket holds. Nothing is ever sent again.
//
// Where a round trip at the best-effort rate is more than that room, so much may go, and a long path is no slower
// for the questions. Such a round trip may only be the wait in a slow socket, so it is timed again between samples.
// A participant that does not answer gets that rate alone.
import type { Address, Outbox } from '../outbox.js';
import { INITIAL_WINDOW } from './send-window.js';

/** More would not be faster on a local network, and would be a larger burst for a switch. */
const MAX_ROOM = 256 * 1024;
const QUESTIONS_PER_ROOM = 3;
const MAX_QUESTIONS = 256;
/** Milliseconds before a writer that waits asks again, which double, and before it stops waiting. */
const FIRST_RETRY = 4;
const PATIENCE = 100;

interface Question {
  readonly count: number;
  readonly at: number;
  readonly position: number;
}

export interface RoomWaiter {
  onAnswer(): void;
}

export class SocketRoom {
  readonly #rate: number;
  readonly #counter: { value: number };
  readonly #questions: Question[] = [];
  readonly #waiters = new Set<RoomWaiter>();
  #room = INITIAL_WINDOW;
  #leastRoundTrip = Infinity;
  /** Running totals: all bytes sent, those before the last question, and those before the last that was answered. */
  #sent = 0;
  #asked = 0;
  #confirmed = 0;
  #silent = false;
  /** Since when a writer has waited with no answer, and when to ask again. */
  #waitingSince = Infinity;
  #askAt = Infinity;
  /** While the writers rest: the time between questions, and when to ask the next. */
  #pause = Infinity;
  #timeAt = Infinity;

  /** `counter` numbers the questions to all sockets of the participant. */
  constructor(bytesPerMs: number, counter: { value: number }) {
    this.#rate = bytesPerMs;
    this.#counter = counter;
  }

  /** The bytes that may go at once, whatever the rate. */
  get left(): number {
    return this.#silent ? 0 : Math.max(0, this.#room - (this.#sent - this.#confirmed));
  }

  /** The bytes that may go until an answer comes. Those beyond `left` go at the best-effort rate. */
  get allowed(): number {
    if (this.#silent) return Infinity;
    return Math.max(0, Math.max(this.#room, this.#onPath) - (this.#sent - this.#confirmed));
  }

  get isFull(): boolean {
    return this.allowed === 0;
  }

  /** What is unconfirmed at the best-effort rate, with the bytes since the last question. */
  get #onPath(): number {
    if (this.#leastRoundTrip === Infinity) return 0;
    return this.#rate * this.#leastRoundTrip + this.#room / QUESTIONS_PER_ROOM;
  }

  onSent(bytes: number, outbox: Outbox, to: Address, now: number): void {
    this.#sent += bytes;
    if ((this.#sent - this.#asked) * QUESTIONS_PER_ROOM < this.#room) return;
    this.#ask(outbox, to, now);
    this.#pause = FIRST_RETRY;
    this.#timeAt = Infinity;
  }

  /** For a writer that has nothing to send. A few more questions time the path alone. Returns when to call again. */
  rest(outbox: Outbox, to: Address, now: number): number {
    if (this.#pause > PATIENCE || this.#onPath <= this.#room) return Infinity;
    if (now >= this.#timeAt) {
      this.#ask(outbox, to, now);
      this.#pause *= 2;
    } else if (this.#timeAt < Infinity) return this.#timeAt;
    return (this.#timeAt = now + this.#pause);
  }

  #ask(outbox: Outbox, to: Address, now: number): void {
    const count = ++this.#counter.value | 0;
    if (this.#questions.length === MAX_QUESTIONS) this.#questions.shift();
    this.#questions.push({ count, at: now, position: (this.#asked = this.#sent) });
    outbox.room(to, count);
  }

  /** Tells `waiter` of the next answer. */
  tell(waiter: RoomWaiter): void {
    if (!this.#silent) this.#waiters.add(waiter);
  }

  /** For a writer that finds the room full. Returns when to call again if no answer comes. */
  wait(outbox: Outbox, to: Address, now: number): number {
    if (this.#waitingSince === Infinity) {
      this.#waitingSince = now;
      this.#askAt = now + FIRST_RETRY;
    } else if (now >= this.#waitingSince + PATIENCE) {
      this.#silent = true;
      this.#waiters.clear();
      return now;
    } else if (now >= this.#askAt) {
      this.#askAt = 2 * now - this.#waitingSince;
      this.#ask(outbox, to, now);
    }
    return Math.min(this.#askAt, this.#waitingSince + PATIENCE);
  }

  onAnswer(count: number, room: number, now: number): void {
    const index = this.#questions.findIndex((question) => question.count === count);
    if (index < 0) return;
    const { at, position } = this.#questions.splice(0, index + 1)[index];
    this.#confirmed = position;
    this.#room = Math.max(1, Math.min(room, MAX_ROOM));
    this.#leastRoundTrip = Math.min(this.#leastRoundTrip, now - at);
    this.#silent = false;
    this.#waitingSince = Infinity;
    // The writer that went first goes last, so that it cannot take all the room.
    const [first, ...others] = this.#waiters;
    this.#waiters.clear();
    for (const waiter of others) waiter.onAnswer();
    first?.onAnswer();
  }
}
