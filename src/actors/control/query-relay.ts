// The control worker's part in topic queries: it says whom a reader can ask, and carries the questions and verdicts
// between the network and the application's thread, which does all the rest.
import { monotonic } from '../../core/clock.js';
import type { EndpointData, ParticipantData } from '../../discovery/data.js';
import { isForReader, type NegotiationMessage } from '../../negotiation/wire.js';
import { ENTITYID_PARTICIPANT, guidOf, prefixOf, type Guid } from '../../rtps/messages/guid.js';
import {
  addresses,
  type QueryMessage,
  type QueryRelayProtocol,
  type QuerySource,
  type VerdictMessage,
} from '../protocols.js';
import { identityOf, mayServe, supports, type MatchContext } from './match-context.js';
import type { Matcher } from './matcher.js';

/** Questions that reach the application's thread in one second. Further ones are dropped, and are asked again. */
const MAX_QUESTIONS = 2000;

/** A participant announces the topics that it keeps data of as 64 bits, which some topics share. */
function bitOf(topicName: string): bigint {
  let hash = 0;
  for (const byte of Buffer.from(topicName)) hash = (hash * 31 + byte) % 65_521;
  return 1n << BigInt(hash % 64);
}

const maskOf = (text = ''): bigint => (/^[0-9a-f]{1,16}$/.test(text) ? BigInt(`0x${text}`) : 0n);

/** Whether a participant may keep data of a topic. */
export const mayKeep = (participant: ParticipantData | undefined, topicName: string): boolean =>
  (maskOf(participant?.weft?.keeps) & bitOf(topicName)) !== 0n;

export class QueryRelay implements QueryRelayProtocol {
  readonly #context: MatchContext;
  readonly #matcher: Matcher;
  readonly #announce: (keeps: string) => void;
  /** The local queries that have asked for their sources. */
  readonly #queries = new Set<Guid>();
  #keeps = 0n;
  /** The last question, while the application loads its responder. */
  #first: QueryMessage | undefined;
  #hasResponder = false;
  #second = { end: 0, questions: 0 };

  constructor(context: MatchContext, matcher: Matcher, announce: (keeps: string) => void) {
    this.#context = context;
    this.#matcher = matcher;
    this.#announce = announce;
  }

  keeps(topicName: string): void {
    const before = this.#keeps;
    // Anyone can read the announcement, so that of a secured participant hints at no name.
    const bits = this.#context.security ? 2n ** 64n - 1n : bitOf(topicName);
    if ((this.#keeps |= bits) !== before) this.#announce(this.#keeps.toString(16));
    this.keepersChanged();
  }

  keepersChanged(): void {
    for (const query of this.#queries) this.#context.tell(addresses.query(query), 'sourcesChanged');
  }

  async sources(query: Guid, reader: Guid): ReturnType<QueryRelayProtocol['sources']> {
    const { system, peers } = this.#context;
    const { prefix } = peers.local;
    const discovery = await system.ask(addresses.discovery(prefix), 'unsettled');
    const matches = this.#matcher.matches(reader);
    if (!matches || !this.#matcher.matches(query)) return { sources: [], isSettled: true };
    this.#queries.add(query);
    const writers = [...matches.paths().keys()]
      .flatMap((guid) => this.#matcher.get(guid) ?? [])
      .filter(({ weft }) => !weft?.serves);
    const { topicName } = matches.endpoint;
    const keepers = new Set([
      ...(this.#keeps & bitOf(topicName) ? [prefix] : []),
      ...peers
        .all()
        .flatMap((peer) =>
          mayKeep(peer, topicName) && mayServe(this.#context, peer, topicName) ? peer.prefix : [],
        ),
      // A writer's announcement may come before its participant's.
      ...writers.flatMap((data) => (data.weft?.run && supports(data, 'queries') ? prefixOf(data.guid) : [])),
    ]);
    const sources: QuerySource[] = [
      ...[...keepers].map((keeper) => ({
        guid: guidOf(keeper, ENTITYID_PARTICIPANT),
        identity: `${keeper}${peers.runOf(keeper)}`,
      })),
      ...writers.map((writer) => ({ guid: writer.guid, identity: identityOf(writer, peers), writer })),
    ];
    const hasAll = !discovery || discovery.waitsFor === 'acknowledgment';
    return { sources, isSettled: hasAll && !this.#matcher.undecided(reader) };
  }

  transmit(message: NegotiationMessage): void {
    this.#context.transmit(message);
  }

  receive(message: QueryMessage | VerdictMessage): void {
    const { tell, peers } = this.#context;
    if (isForReader(message)) {
      if (this.#queries.has(message.reader))
        tell(addresses.query(message.reader), 'verdict', message as VerdictMessage);
      return;
    }
    const question = message as QueryMessage;
    const query = this.#matcher.get(question.reader);
    const reader = query?.weft?.asks && this.#matcher.get(prefixOf(query.guid) + query.weft.asks);
    // The announcements may still be on their way.
    if (!reader || reader.kind !== 'reader' || reader.topicName !== query.topicName || !this.#admits())
      return;
    const { security } = this.#context;
    const isIgnored = this.#matcher.isIgnored(reader.guid) || this.#matcher.isIgnored(query.guid);
    if (isIgnored || (security?.whyRefused(reader) ?? security?.whyRefused(query)) !== undefined) {
      const { writer, nonce } = question;
      const reason = isIgnored ? 'Its participant ignores the reader.' : 'The reader is not permitted.';
      return this.transmit({
        type: 'verdict',
        verdict: 'refused',
        writer,
        reader: query.guid,
        nonce,
        reason,
      });
    }
    const { prefix } = peers.local;
    if (this.#hasResponder) return tell(addresses.responder(prefix), 'asked', question, query, reader);
    if (!this.#first) tell(addresses.participantHandle(prefix), 'queried');
    this.#first = question;
  }

  #admits(): boolean {
    const now = monotonic();
    if (now >= this.#second.end) this.#second = { end: now + 1000, questions: 0 };
    return ++this.#second.questions <= MAX_QUESTIONS;
  }

  responding(): void {
    this.#hasResponder = true;
    if (this.#first) this.receive(this.#first);
  }

  /** An endpoint has closed, or its lease has run out. */
  gone(data: EndpointData | undefined): void {
    if (!data?.weft?.asks) return;
    this.#queries.delete(data.guid);
    this.#context.tell(addresses.responder(this.#context.peers.local.prefix), 'gone', data.guid);
  }
}
