// Carries the handshake with one peer over a channel that loses, repeats and forges (DDS Security 1.1, 8.8.2).
//
// Whoever has spoken last repeats that until it is answered. A peer that has lost its state, as after an outage that
// only it noticed, starts again. The earlier result stands until the new handshake succeeds, so a forged or replayed
// message cannot end it.
import { createHash } from 'node:crypto';
import { FINAL, PLEA, REPLY, REQUEST } from '../authentication/pki-dh.js';
import { Refusal, type AuthenticatedPeer, type Handshake } from '../plugins.js';
import { binaryOf, type GenericMessage, type MessageIdentity, type Token } from '../tokens.js';

const FIRST_WAIT = 100;
const MAX_WAIT = 1000;
/** After these a message rests, and goes once more for each announcement that the peer makes. */
const MAX_REPEATS = 12;

export type Outgoing = Pick<GenericMessage, 'classId' | 'identity' | 'related' | 'tokens'>;

export interface HandshakeHost {
  readonly isInitiator: boolean;
  begin(peerChallenge?: Uint8Array): Handshake;
  nextIdentity(): MessageIdentity;
  send(message: Outgoing): void;
  /** Throws `Refusal` if the peer is who it says, but is not let in. */
  authenticated(peer: AuthenticatedPeer): void;
}

interface Attempt {
  readonly handshake: Handshake;
  readonly peerChallenge: Uint8Array | undefined;
  message: Outgoing;
  /** The digest of the request that `message` answers. */
  answers?: string;
  repeats: number;
  dueAt: number;
}

const digestOf = ({ binary }: Token): string =>
  binary.reduce((hash, [, value]) => hash.update(value), createHash('sha256')).digest('hex');

export class PeerHandshake {
  readonly #host: HandshakeHost;
  #attempt: Attempt | undefined;
  #done: { challenge: Uint8Array; final?: Outgoing | undefined } | undefined;

  constructor(host: HandshakeHost, now: number) {
    this.#host = host;
    this.#start(now);
  }

  get deadline(): number {
    return this.#attempt?.dueAt ?? Infinity;
  }

  get isYoung(): boolean {
    return this.#attempt !== undefined && this.#attempt.repeats <= MAX_REPEATS / 2;
  }

  #message(token: Token, related?: MessageIdentity): Outgoing {
    const classId = token.classId === PLEA ? 'dds.sec.auth_request' : 'dds.sec.auth';
    return { classId, identity: this.#host.nextIdentity(), related, tokens: [token] };
  }

  #start(now: number, peerChallenge?: Uint8Array): Attempt {
    const handshake = this.#host.begin(peerChallenge);
    // The replier pleads only when no request comes.
    const dueAt = this.#host.isInitiator ? now : now + FIRST_WAIT;
    return (this.#attempt = {
      handshake,
      peerChallenge,
      message: this.#message(handshake.opening),
      repeats: 0,
      dueAt,
    });
  }

  flush(now: number): void {
    const attempt = this.#attempt;
    if (!attempt || now < attempt.dueAt) return;
    this.#host.send(attempt.message);
    // The request that a reply answers may have been a stale one, from an initiator that thinks it is done.
    if (attempt.answers && !this.#done && !this.isYoung)
      this.#host.send(this.#message(attempt.handshake.opening));
    attempt.dueAt = now + Math.min(MAX_WAIT, FIRST_WAIT * 1.5 ** attempt.repeats);
    if (++attempt.repeats <= MAX_REPEATS) return;
    attempt.dueAt = Infinity;
    if (this.#done) this.#attempt = undefined;
  }

  /** The peer is still there. */
  wake(now: number): void {
    if (this.#attempt?.dueAt === Infinity) this.#attempt.dueAt = now + MAX_WAIT;
  }

  /** Throws `Refusal` or `MalformedError`. */
  receive({ tokens: [token], identity: related }: GenericMessage, now: number, wallTime: number): void {
    const host = this.#host;
    const isOfLast = (name: string): boolean =>
      !!this.#done && binaryOf(token, name).equals(this.#done.challenge);
    if (!(host.isInitiator ? [PLEA, REPLY] : [REQUEST, FINAL]).includes(token?.classId)) return;
    if (token.classId === PLEA) {
      if (!isOfLast('future_challenge')) this.#pleaded(binaryOf(token, 'future_challenge'), now);
    } else if (isOfLast(host.isInitiator ? 'challenge2' : 'challenge1')) {
      if (this.#done?.final) host.send({ ...this.#done.final, related });
    } else if (token.classId === REQUEST && this.#attempt?.answers === digestOf(token)) {
      host.send((this.#attempt.message = { ...this.#attempt.message, related }));
    } else {
      // Anyone can forge a request, read the challenge in the reply, and plead with that. So once there is a result to
      // lose, a challenge serves one request only.
      const startsAnew = token.classId === REQUEST && (this.#done || !this.#attempt);
      const attempt = startsAnew ? this.#start(now) : this.#attempt;
      if (attempt) this.#process(attempt, token, related, now, wallTime);
    }
  }

  #pleaded(challenge: Buffer, now: number): void {
    if (!this.#done) return this.wake(now);
    const known = this.#attempt?.peerChallenge;
    if (!known || !challenge.equals(known)) this.#start(now, challenge);
  }

  #process(attempt: Attempt, token: Token, related: MessageIdentity, now: number, wallTime: number): void {
    let result: ReturnType<Handshake['process']>;
    try {
      result = attempt.handshake.process(token, wallTime);
    } catch (error) {
      // The initiator has signed another reply than the last, and would take the same challenge for a repeat.
      if (token.classId === FINAL && error instanceof Refusal) this.#start(now);
      throw error;
    }
    const message = result.answer && this.#message(result.answer, related);
    if (!result.peer)
      return void Object.assign(attempt, { message, answers: digestOf(token), repeats: 0, dueAt: now });
    this.#attempt = undefined;
    this.#done = { challenge: result.peer.challenge };
    this.#host.authenticated(result.peer);
    this.#done.final = message;
    if (message) this.#host.send(message);
  }
}
