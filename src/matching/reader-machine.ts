// A reader's side of its match with one writer. Events come in as calls, and what must be done goes out through
// `ReaderEffects`. It has no clock and no I/O.
//
//   opening --ready--> requesting --accept--> matched --lease runs out--> suspended
//      ^                   |                     |                            |
//      +----- refusal -----+-- new epoch, or ----+---- the writer is found ---+
//                              a ring that fails       again
//
// A match is a series of streams, one for each time that it is opened. A stream starts and ends at sequence
// numbers, so its samples need no order against the messages about it. Any state can end.
import type { Accept, Grant, Invite, Request, Wish } from './messages.js';

export type ReaderState = 'opening' | 'requesting' | 'matched' | 'suspended' | 'ended';

/** Why a stream ends. With `mayReturn`, it keeps its place in case the two come to fit again. */
export type Ending =
  /** A later stream may go on where this one stops. */
  | { readonly cause: 'reopened' | 'suspended' }
  /** The writer sends no more. What it wrote up to `lastSeq` is owed, if it has said how much that is. */
  | {
      readonly cause: 'finished';
      readonly lastSeq: number | undefined;
      readonly mayReturn?: boolean;
      /** A durability service may bring what is missing, so that is not counted yet. */
      readonly mayBeKept?: boolean;
      /** The service keeps every change, so it is left to bring all from the first that is missing, in order. */
      readonly isKeptWhole?: boolean;
    }
  /** The reader wants no more. */
  | { readonly cause: 'refused'; readonly mayReturn: boolean };

export interface ReaderEffects {
  /** A number greater than any before it. */
  nextNonce(): number;
  /** Starts a stream: over UDP if there is a `refusal` of shared memory. `ready` is called at once or later. */
  open(refusal: string | undefined, ready: (wish: Wish) => void): void;
  /** Moves the stream from its ring to UDP. */
  fallBack(nextSeq: number, reason: string, ready: (wish: Wish) => void): void;
  close(ending: Ending): void;
  /** Sends the request again and again, or stops that. */
  repeat(request: Request | undefined): void;
  send(request: Request): void;
  /** Whether the writer has admitted the stream's claim, and has since stopped counting it. */
  isEvicted(): boolean;
  /** The writer serves the stream. */
  confirm(grant: Grant): void;
}

export class ReaderMachine {
  state: ReaderState = 'opening';
  readonly #negotiates: boolean;
  readonly #effects: ReaderEffects;
  #request: Request | undefined;
  #epoch = 0;
  /** Counts the times that the match has changed course, so that a late `ready` is known. */
  #turns = 0;

  /** `negotiates` says whether the writer takes part in the handshake. */
  constructor(negotiates: boolean, effects: ReaderEffects) {
    this.#negotiates = negotiates;
    this.#effects = effects;
  }

  /** The writer has been discovered, for the first time or after its lease ran out. */
  found(refusal?: string): void {
    this.#effects.open(refusal, this.#opening());
  }

  #opening(): (wish: Wish) => void {
    this.#enter('opening');
    const turn = this.#turns;
    return (wish) => {
      if (turn !== this.#turns) return;
      if (!this.#negotiates) return this.#confirm({});
      this.state = 'requesting';
      this.#request = { type: 'request', nonce: this.#effects.nextNonce(), ...wish };
      this.#effects.repeat(this.#request);
    };
  }

  #enter(state: ReaderState): void {
    this.state = state;
    this.#turns++;
    this.#request = undefined;
    this.#effects.repeat(undefined);
  }

  receive(message: Invite | Accept): void {
    const request = this.#request;
    if (!request || (message.type === 'accept' && message.nonce !== request.nonce)) return;
    if (this.state === 'matched' && message.epoch > this.#epoch) return this.reopen();
    if (message.type === 'invite') return this.#effects.send(request);
    if (this.state === 'matched') return;
    // A writer that admitted the claim and then forgot the reader has nothing against a new one.
    if (request.claim && this.#effects.isEvicted()) return this.reopen();
    if (request.claim && !message.start)
      return this.reopen(message.reason ?? 'The writer refused shared memory.');
    this.#epoch = message.epoch;
    this.#effects.repeat(undefined);
    this.#confirm(message);
  }

  #confirm(grant: Grant): void {
    this.state = 'matched';
    this.#effects.confirm(grant);
  }

  reopen(refusal?: string): void {
    this.#effects.close({ cause: 'reopened' });
    this.found(refusal);
  }

  /** The reader cannot go on in the ring. */
  fallBack(nextSeq: number, reason: string): void {
    if (this.state === 'matched' && this.#request?.claim)
      this.#effects.fallBack(nextSeq, reason, this.#opening());
  }

  leaseExpired(): void {
    if (this.state === 'suspended' || this.state === 'ended') return;
    this.#enter('suspended');
    this.#effects.close({ cause: 'suspended' });
  }

  /** The reader itself closes, and all its streams with it. */
  close(): void {
    this.#enter('ended');
  }

  /** For a suspended match, `close` is called once more: the writer may say now how much it wrote. */
  end(ending: Ending): void {
    if (this.state === 'ended') return;
    this.#enter('ended');
    this.#effects.close(ending);
  }
}
