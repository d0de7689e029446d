// The TypeLookup service's endpoints (XTypes 1.3, 7.6.3.3): serves the local types, and fetches those of peers.
import type { Change } from '../rtps/messages/change.js';
import * as id from '../rtps/messages/guid.js';
import type { TypeLibrary } from '../xtypes/type-library.js';
import { BuiltinTopic, type BuiltinIds } from './builtin-topic.js';
import type { Context, DiscoveredParticipant } from './context.js';
import { changeOf, payloadOf } from './parameters.js';

const FETCH_TIMEOUT = 2000;
const RETRY_PERIOD = 400;
/** Types being fetched at once. A further one is given up straight away. */
const MAX_FETCHES = 4096;
/** Peers that one fetch turns to. */
const MAX_SOURCES = 8;
/** Unacknowledged requests or replies kept for one peer. */
const DEPTH = 64;

interface Fetch {
  /** The peers that have the type. The first is asked; a retry moves on to the next. */
  sources: id.GuidPrefix[];
  asked: Set<string>;
  retryAt: number;
  giveUpAt: number;
}

export class TypeLookup {
  readonly requests: BuiltinTopic;
  readonly replies: BuiltinTopic;
  readonly #context: Context;
  readonly #types: TypeLibrary;
  readonly #fetches = new Map<string, Fetch>();
  #progressed = false;
  #deadline = Infinity;

  constructor(context: Context, types: TypeLibrary, ids?: { requests: BuiltinIds; replies: BuiltinIds }) {
    this.#context = context;
    this.#types = types;
    this.requests = new BuiltinTopic(context, {
      sample: 'type request',
      writerId: id.ENTITYID_TYPE_LOOKUP_REQUEST_WRITER,
      readerId: id.ENTITYID_TYPE_LOOKUP_REQUEST_READER,
      writerBit: 1 << 12,
      ...ids?.requests,
      depth: DEPTH,
      durable: false,
      deliver: (peer, change) => this.#serve(peer, change),
    });
    this.replies = new BuiltinTopic(context, {
      sample: 'type reply',
      writerId: id.ENTITYID_TYPE_LOOKUP_REPLY_WRITER,
      readerId: id.ENTITYID_TYPE_LOOKUP_REPLY_READER,
      writerBit: 1 << 14,
      ...ids?.replies,
      depth: DEPTH,
      durable: false,
      deliver: (_peer, change) => this.#accept(change),
    });
  }

  #serve(peer: DiscoveredParticipant, change: Change): void {
    if (change.status !== 0) return;
    const reply = this.#types.serve(payloadOf(change), this.#context.prefix);
    if (reply) this.replies.write(changeOf(reply), peer.data.prefix, peer);
  }

  #accept(change: Change): void {
    if (change.status !== 0 || this.#fetches.size === 0) return;
    this.#progressed = true;
    this.#types.accept(payloadOf(change));
  }

  /** Returns whether the fetch is under way. */
  fetch(type: string, from: id.GuidPrefix, now: number): boolean {
    const sources = this.#fetches.get(type)?.sources;
    if (sources) {
      if (sources.length < MAX_SOURCES && !sources.includes(from)) sources.push(from);
    } else if (this.#fetches.size < MAX_FETCHES) {
      this.#fetches.set(type, {
        sources: [from],
        asked: new Set(),
        retryAt: now,
        giveUpAt: now + FETCH_TIMEOUT,
      });
      this.#deadline = now;
    }
    return this.#fetches.has(type);
  }

  /** Returns the next deadline. */
  flush(): number {
    const { now } = this.#context;
    if (!this.#progressed && now < this.#deadline) return this.#deadline;
    this.#progressed = false;
    this.#deadline = Infinity;
    for (const [type, fetch] of this.#fetches) {
      if (now < fetch.giveUpAt && this.#pursue(type, fetch)) {
        this.#deadline = Math.min(this.#deadline, fetch.retryAt, fetch.giveUpAt);
      } else {
        this.#fetches.delete(type);
        this.#context.emit('typeSettled', type);
      }
    }
    return this.#deadline;
  }

  /** Asks for what is missing, if that is due or new. Returns whether there is anything to wait for. */
  #pursue(type: string, fetch: Fetch): boolean {
    const { now, peers, prefix } = this.#context;
    const missing = this.#types.missing(type);
    const due = now >= fetch.retryAt;
    if (due && fetch.asked.size > 0) fetch.sources.push(...fetch.sources.splice(0, 1));
    const server = fetch.sources
      .map((source) => peers.get(source))
      .find((peer) => peer && this.requests.serves(peer));
    if (missing.length === 0 || !server) return false;
    if (due || missing.some((wanted) => !fetch.asked.has(wanted))) {
      const writerGuid = id.guidOf(prefix, this.requests.writerId);
      const request = this.#types.request(
        missing,
        { writerGuid, seq: this.requests.nextSeq },
        server.data.prefix,
      );
      this.requests.write(changeOf(request), server.data.prefix, server);
      fetch.asked = new Set(missing);
      fetch.retryAt = now + RETRY_PERIOD;
    }
    return true;
  }
}
