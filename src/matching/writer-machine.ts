// A writer's side of its match with one reader. Events come in as calls, and what must be done goes out through
// `WriterEffects`. It has no clock and no I/O.
//
//   inviting --request--> queued --admit--> connecting --connected--> matched --lease runs out--> suspended
//      ^  |                                     ^                      |                             |
//      |  +--decline--> declined                +------- request ------+                             |
//      +--------------------------------------- the reader is found again ---------------------------+
//
// Only a reader that gets kept data first is queued. Another vendor's reader is not invited, and if it is reliable,
// its first acknowledgment shows that it has matched too. Any state can end.
import type { Accept, Decline, Grant, Invite, Request, Wish } from './messages.js';

export type WriterState =
  'inviting' | 'declined' | 'queued' | 'connecting' | 'matched' | 'suspended' | 'ended';

export interface ReaderTraits {
  /** Whether it takes part in the handshake. */
  readonly negotiates: boolean;
  readonly reliable: boolean;
  /** Whether the durability service must serve it before the writer does. */
  readonly queues: boolean;
}

export interface WriterEffects {
  /** A number greater than any before it. */
  nextEpoch(): number;
  /** Sends the invitation again and again, or stops that. With `waits`, the first time is left out. */
  repeat(invite: Invite | undefined, waits?: boolean): void;
  send(accept: Accept): void;
  /** Asks the durability service, which answers with `admit`. */
  queue(): void;
  /** The service need not wait for this match any more. */
  dequeue(served: boolean): void;
  /** Serves the reader, from its place if it has one. `done` is called, at once or later, unless that fails. */
  connect(wish: Wish, historyEnd: number | undefined, done: (grant: Grant) => void): void;
  /** Stops serving the reader and keeps its place, or returns `false` if it has none. */
  suspend(): boolean;
  /** Stops serving the reader, and forgets its place. */
  disconnect(): void;
  /** Tells the application whether the reader is matched. */
  show(matched: boolean): void;
}

export class WriterMachine {
  state: WriterState = 'inviting';
  /** Whether the application takes the reader for matched. That lasts while the reader changes its transport. */
  shown = false;
  readonly #reader: ReaderTraits;
  readonly #effects: WriterEffects;
  #epoch = 0;
  /** Of the last request or decline. */
  #nonce = -1;
  #wish: Wish | undefined;
  /** The reply to the last request, once there is one. */
  #accept: Accept | undefined;
  /** Where the durability service's part ends, from `admit` until the writer has taken over. */
  #historyEnd: number | undefined;
  #queues: boolean;

  constructor(reader: ReaderTraits, effects: WriterEffects) {
    this.#reader = reader;
    this.#effects = effects;
    this.#queues = reader.queues;
  }

  /** The reader has been discovered, for the first time or after its lease ran out. It may be `expected` to ask. */
  found(expected = false): void {
    this.state = 'inviting';
    this.#epoch = this.#effects.nextEpoch();
    this.#nonce = -1;
    if (this.#reader.negotiates) this.#effects.repeat({ type: 'invite', epoch: this.#epoch }, expected);
    else this.#serve({});
  }

  receive(message: Request | Decline): void {
    if (!this.#reader.negotiates || this.state === 'suspended' || this.state === 'ended') return;
    if (message.nonce === this.#nonce && this.#accept) this.#effects.send(this.#accept);
    if (message.nonce <= this.#nonce) return;
    this.#nonce = message.nonce;
    if (message.type === 'request') return this.#serve(message);
    this.#stop('declined');
    this.#leave();
  }

  #serve(wish: Wish): void {
    const wasQueued = this.state === 'queued';
    this.#wish = wish;
    this.#accept = undefined;
    if (this.#queues && this.#historyEnd === undefined) {
      this.state = 'queued';
      if (!wasQueued) this.#effects.queue();
      return;
    }
    this.state = 'connecting';
    this.#effects.connect(wish, this.#historyEnd, (grant) => this.#wish === wish && this.#connected(grant));
  }

  /** The reader has the kept data, and the writer owes it its history as that was at `historyEnd`. */
  admit(historyEnd: number): void {
    if (this.state !== 'queued') return;
    this.#historyEnd = historyEnd;
    this.#serve(this.#wish as Wish);
  }

  #connected(grant: Grant): void {
    const { negotiates, reliable } = this.#reader;
    if (negotiates) this.#accept = { type: 'accept', nonce: this.#nonce, epoch: this.#epoch, ...grant };
    // After a refusal the invitations go on: the request may be an old one, whose sender no longer waits.
    if (grant.reason === undefined) {
      if (this.#queues) this.#effects.dequeue(true);
      this.#queues = false;
      this.#historyEnd = undefined;
      if (negotiates || !reliable) this.#match();
    }
    if (this.#accept) this.#effects.send(this.#accept);
  }

  /** The reader has acknowledged for the first time since it was connected. */
  acknowledged(): void {
    if (this.state === 'connecting' && !this.#reader.negotiates) this.#match();
  }

  #match(): void {
    this.state = 'matched';
    this.shown = true;
    this.#effects.repeat(undefined);
    this.#effects.show(true);
  }

  /** The match is suspended, or ends if the reader has no place to keep. */
  leaseExpired(): void {
    if (this.state === 'suspended' || this.state === 'ended') return;
    if (this.#queues || !this.#reader.reliable || !this.#effects.suspend()) return this.end();
    this.#stop('suspended');
  }

  end(): void {
    if (this.state === 'ended') return;
    this.#stop('ended');
    this.#leave();
  }

  /** The writer itself closes. A reader in its ring may still read to the end. */
  close(): void {
    this.state = 'ended';
    this.#wish = undefined;
    this.#effects.repeat(undefined);
  }

  #stop(state: WriterState): void {
    this.state = state;
    this.#wish = this.#accept = undefined;
    this.#effects.repeat(undefined);
    if (this.shown) this.#effects.show(false);
    this.shown = false;
  }

  #leave(): void {
    if (this.#queues) this.#effects.dequeue(false);
    this.#queues = this.#reader.queues;
    this.#historyEnd = undefined;
    this.#effects.disconnect();
  }
}
