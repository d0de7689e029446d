// What a reader lacks of transient and persistent writers that have closed. Their participant's durability service
// may still bring it, so it is counted as lost only when that has no more to bring, or is gone.
import type { EndpointData } from '../../discovery/data.js';
import { ENTITYID_UNKNOWN, guidOf, prefixOf, type Guid, type GuidPrefix } from '../../rtps/messages/guid.js';
import type { MatchContext } from './match-context.js';
import { Retry } from '../../negotiation/retry.js';
import { addresses } from '../protocols.js';

/** Beyond this, the oldest is counted without an answer. */
const MAX_OPEN = 1024;
/** The nonce of an inquiry about all of a participant's writers. No other has it. */
const GENERAL = 0;

interface Inquiry {
  readonly writer: EndpointData;
  readonly missed: number;
  readonly retry: Retry;
}

export class Inquiries {
  readonly #context: MatchContext;
  readonly #reader: Guid;
  /** By nonce. */
  readonly #open = new Map<number, Inquiry>();
  /** Whether each participant that had a general inquiry has answered it. */
  readonly #asked = new Map<GuidPrefix, boolean>();
  #closed = false;

  constructor(context: MatchContext, reader: Guid) {
    this.#context = context;
    this.#reader = reader;
  }

  start(writer: EndpointData, missed: number): void {
    if (this.#closed) return;
    const { peers, transmit, nextId } = this.#context;
    const [nonce, prefix, retry] = [nextId(), prefixOf(writer.guid), new Retry()];
    this.#open.set(nonce, { writer, missed, retry });
    retry.start(() => {
      if (!peers.has(prefix) && prefix !== peers.local.prefix) this.#conclude(nonce);
      else transmit({ type: 'inquire', nonce, writer: writer.guid, reader: this.#reader });
    });
    const [oldest] = this.#open.keys();
    if (this.#open.size > MAX_OPEN) this.#conclude(oldest);
  }

  /** Asks those of the participants that have not said yet that they keep nothing more for the reader. Returns them. */
  askAll(prefixes: GuidPrefix[]): GuidPrefix[] {
    const silent = prefixes.filter((prefix) => !this.#asked.get(prefix));
    const known = new Set(prefixes);
    for (const prefix of this.#asked.keys()) if (!known.has(prefix)) this.#asked.delete(prefix);
    for (const prefix of silent) {
      this.#asked.set(prefix, false);
      const writer = guidOf(prefix, ENTITYID_UNKNOWN);
      this.#context.transmit({ type: 'inquire', nonce: GENERAL, writer, reader: this.#reader });
    }
    return silent;
  }

  forget(prefix: GuidPrefix): void {
    this.#asked.delete(prefix);
  }

  answered(writer: Guid, nonce: number): void {
    if (nonce !== GENERAL) this.#conclude(nonce);
    else if (this.#asked.has(prefixOf(writer))) this.#asked.set(prefixOf(writer), true);
  }

  #conclude(nonce: number): void {
    const inquiry = this.#open.get(nonce);
    if (!inquiry) return;
    this.#open.delete(nonce);
    inquiry.retry.stop();
    this.#context.tell(addresses.readerHandle(this.#reader), 'missed', inquiry.writer, inquiry.missed);
  }

  close(): void {
    this.#closed = true;
    for (const { retry } of this.#open.values()) retry.stop();
    this.#open.clear();
  }
}
