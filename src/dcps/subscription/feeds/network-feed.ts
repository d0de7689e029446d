// Links a reader to its writers: to the rings of those on this host, and to the others through the inbox that
// its actor fills.
//
// Messages from the control worker can be handled in the middle of reading a ring, so their handlers never read one.
import {
  addresses,
  MAX_PLACES,
  Notice,
  type LinkStart,
  type Mismatch,
  type Path,
  type ReaderHandleProtocol,
  type ReaderProtocol,
} from '../../../actors/protocols.js';
import type { Address } from '../../../runtime/actor-system.js';
import { Consumer, type ConsumerOptions, type Seat } from '../../../ring/consumer.js';
import { Outcome, type ChannelRecord } from '../../../ring/cursor.js';
import { Flag, Word } from '../../../ring/layout.js';
import { DdsError, messageOf } from '../../../core/errors.js';
import type { EndpointData } from '../../../discovery/data.js';
import { Recent } from '../../../core/recent.js';
import { prefixOf } from '../../../rtps/messages/guid.js';
import type { ContentFilteredTopic } from '../../topic/filtered-topic.js';
import type { Reader } from '../reader.js';
import type { Topic } from '../../topic/topic.js';
import { soon } from '../../infrastructure/turns.js';
import type { Feed } from './feed.js';
import { Inbox, type InboxOwner } from './inbox.js';
import { Intake } from './intake.js';
import { Link } from './match.js';
import { RingFeed, type Source } from './ring-feed.js';
import type { Sample } from '../sample.js';
import { SetGates } from '../coherent/set-gates.js';
import { WriterLeases } from './writer-leases.js';

export class NetworkFeed extends RingFeed implements Feed, ReaderHandleProtocol, InboxOwner {
  readonly links = new Map<number, Link>();
  lastLinkId = 0;
  readonly #filtered: ContentFilteredTopic | undefined;
  readonly #intake: Intake;
  readonly #leases: WriterLeases;
  readonly #gates: SetGates;
  /** By identity: how far the writers had come that are unmatched, so that a new match repeats no sample. */
  readonly #departed = new Recent<string, Pick<Link, 'lastSeq'>>(MAX_PLACES);
  /** Unmatched links whose last samples may still be in the inbox. */
  #ending: Link[] = [];
  /** Closed rings whose chunks are still on loan or in the cache. */
  readonly #lingering = new Set<Consumer>();
  #options!: ConsumerOptions;
  #actor!: Address<ReaderProtocol>;
  #inbox: Inbox | undefined;

  constructor(reader: Reader, filtered: ContentFilteredTopic | undefined) {
    super(reader);
    this.#filtered = filtered;
    this.#intake = new Intake(reader, (reader.setup.topic as Topic).type, filtered);
    this.#gates = new SetGates(reader);
    this.#leases = new WriterLeases(reader, (link) => this.#readHistoryAgain(link));
  }

  async open(): Promise<void> {
    const reader = this.reader;
    const { session } = reader;
    const topic = reader.setup.topic as Topic;
    if (!topic.enabled)
      throw new DdsError('PRECONDITION_NOT_MET', `${topic.label} is not enabled. Enable it first.`);
    const endpoint = {
      ...reader.describe(reader.effectiveQos()),
      contentFilter: this.#filtered?.filter.property,
    };
    const regions = session.regionsOf(endpoint);
    this.#options = { bells: session.bells, regions, acknowledges: true };
    this.#actor = addresses.reader(endpoint);
    this.isOpen = true;
    this.#filtered?.readers.add(reader);
    session.system.spawn(addresses.readerHandle(reader.guid), this);
    session.bell.on(reader.token, () => soon(this.task));
    await session.call('addReader', endpoint);
  }

  async update(): Promise<void> {
    const reader = this.reader;
    const changes = { qos: reader.effectiveQos(), contentFilter: this.#filtered?.filter.property };
    await reader.session.call('updateEndpoint', reader.guid, changes);
    reader.session.checkMail();
  }

  inbox(seat: Seat): void {
    this.inboxSource = this.#inbox = new Inbox(new Consumer(seat, this.#options), this, this.reader.cache);
    this.sources = [...this.sources, this.#inbox];
    this.resume();
  }

  acceptFrom(link: Link, record: ChannelRecord): boolean {
    if (!link.matched) this.confirmed(link.id);
    if (link.earlier !== undefined && !this.#followInInbox(link)) return false;
    if ((record.flags & Flag.notice) === 0) {
      this.#leases.wrote(link);
      return this.#intake.accept(link, record, record.origin, (this.#inbox as Inbox).consumer.pins);
    }
    if (record.origin === Notice.caughtUp) this.#catchUp(link);
    else if (record.origin === Notice.restarted) this.#restarted(link);
    else if (record.origin === Notice.missedEnds) this.#missedEnds(link);
    else this.reader.lose(this.#intake.originals.notReplayed(link, record.origin));
    return true;
  }

  passFrom(link: Link, record: ChannelRecord): Sample | undefined {
    this.#leases.wrote(link);
    return this.#intake.pass(link, record, record.origin);
  }

  /** Whether a link's records in the inbox are next. Those of earlier links in the inbox have gone before them. */
  #followInInbox(link: Link): boolean {
    for (let { earlier } = link; earlier; earlier = earlier.earlier) {
      if (earlier.parked || this.sources.some((source) => source.link === earlier)) return false;
      link.follow(earlier);
    }
    link.earlier = undefined;
    return true;
  }

  #restarted(link: Link): void {
    link.lastSeq = 0;
    link.repeatedSet = undefined;
    link.gate?.restart();
  }

  /** The reader cannot tell which of the writer's instances have ended, so it takes none for alive on its word. */
  #missedEnds(link: Link): void {
    link.repeatedSet?.release();
    this.reader.cache.loseOrigin(link);
    this.#readHistoryAgain(link);
  }

  #readHistoryAgain(link: Link): void {
    const reader = this.reader;
    if (!this.#intake.repeats || link.endsAt !== undefined) return;
    link.repeating = true;
    link.rewinds = this.sources.some((source) => source.link === link);
    if (link.rewinds) this.resume();
    else reader.session.system.send(this.#actor, 'rewind', link.id);
  }

  linked(id: number, writer: EndpointData, { identity, seat, paused, forms }: LinkStart): void {
    const reader = this.reader;
    const link = new Link(id, writer, identity, paused, forms);
    this.lastLinkId = Math.max(this.lastLinkId, id);
    link.earlier = [...this.links.values()].findLast((other) => other.identity === link.identity);
    const departed = this.#departed.get(link.identity);
    if (departed) link.follow(departed);
    link.caughtUp =
      reader.qos.durability.kind === 'volatile' || (!seat && reader.qos.reliability.kind !== 'reliable');
    if (reader.subscriber.qos.presentation.coherentAccess) this.#gates.linked(link);
    this.links.set(id, link);
    this.#intake.originals.linked(link);
    this.resume();
    if (!seat) return;
    try {
      const consumer = (link.consumer = new Consumer(seat, this.#options));
      const source: Source = {
        consumer,
        link,
        stalled: false,
        decodes: true,
        accept: (record) => this.#intake.accept(link, record, record.seq, consumer.pins),
        take: (record) => this.#intake.pass(link, record, record.seq),
        missedEnds: () => this.#missedEnds(link),
        has: (seq) => link.replayed?.has(seq) === true,
      };
      this.sources = [...this.sources, source];
      link.pulse = consumer.pulse;
    } catch (error) {
      reader.session.send('fallBack', reader.guid, id, seat.start.seq, messageOf(error));
    }
  }

  confirmed(id: number): void {
    const reader = this.reader;
    const link = this.links.get(id);
    if (!link || link.matched || link.endsAt !== undefined) return;
    link.matched = true;
    reader.matches.set(link.guid, link.data);
    reader.raise('subscriptionMatched', { totalCount: 1, currentCount: 1, lastPublicationHandle: link.guid });
    this.#leases.add(link);
    this.#notify();
  }

  writerChanged(id: number, writer: EndpointData): void {
    const link = this.links.get(id);
    link?.describe(writer);
    if (link?.matched && link.endsAt === undefined) this.reader.matches.set(link.guid, writer);
  }

  pulse(id: number): void {
    const link = this.links.get(id);
    if (link?.data.qos.liveliness.kind === 'automatic') this.#leases.renew(link);
    else if (link) this.#leases.wrote(link);
  }

  mayResume(identity: string, may: boolean): void {
    this.#gates.foresee(identity, may);
  }

  finishing(id: number, isRefused: boolean): void {
    const link = this.links.get(id);
    if (link) link.finishing = true;
    if (link) link.refused = isRefused;
  }

  unlinked(id: number, until: number, transport: Path['transport']): void {
    const reader = this.reader;
    const link = this.links.get(id);
    if (!link) return;
    if (link.matched) {
      const isReplaced = (other: Link): boolean => other.id > id && other.guid === link.guid && other.matched;
      if (![...this.links.values()].some(isReplaced)) reader.matches.delete(link.guid);
      reader.raise('subscriptionMatched', { currentCount: -1, lastPublicationHandle: link.guid });
      this.#leases.remove(link);
    }
    this.owesRead = true;
    link.finishing = true;
    link.endsAt = transport === 'udp' ? until : 0;
    const source = this.sources.find((candidate) => candidate.link === link);
    if (source) source.consumer.cursor.until = Math.min(source.consumer.cursor.until, until);
    else {
      // It left the ring, and its writer was gone before UDP could take over.
      if (transport !== 'udp' && link.lastSeq > 0) reader.lose(Math.max(0, until - link.lastSeq));
      this.#ending.push(link);
    }
    this.resume();
  }

  lost(count: number): void {
    this.reader.lose(count);
  }

  missed(writer: EndpointData, count: number): void {
    this.#intake.originals.missed(writer, count);
    this.reader.lose(this.#intake.originals.takeLost(this.links.values()));
  }

  mismatched(remote: string, mismatch: Mismatch): void {
    this.reader.mismatched(remote, mismatch);
  }

  failed(message: string): void {
    this.reader.failed(message);
  }

  /** Waiters may read, so they are told once this stack has unwound. */
  #notify(): void {
    queueMicrotask(() => this.reader.news.notifyWaiters());
  }

  #catchUp(link: Link): void {
    link.caughtUp = true;
    link.repeating = false;
    link.repeatedSet?.release();
    this.#intake.originals.caughtUp(link);
    this.#notify();
  }

  get caughtUp(): boolean {
    const { subscriber, guid } = this.reader;
    if (subscriber.participant.durability?.isServing(guid)) return false;
    // A writer of a durability service stays until the open writers that follow it have matched.
    return [...this.links.values()].every(
      (link) => !link.data.weft?.serves && (link.caughtUp || link.endsAt !== undefined),
    );
  }

  pull(all: boolean): void {
    const reader = this.reader;
    reader.session.checkMail();
    if (reader.subscriber.frozen || !(this.pending || this.owesRead || this.#ending.length > 0)) return;
    this.readSources(all);
  }

  protected wasRead(source: Source, outcome: number): void {
    const { consumer, link } = source;
    const { cursor } = consumer;
    const { words } = consumer.layout;
    if (link === undefined && words[Word.lost] !== 0)
      this.reader.lose(Atomics.exchange(words, Word.lost, 0) >>> 0);
    if (link !== undefined) {
      if (link.lease !== Infinity) this.#leases.feel(link);
      if (link.rewinds) {
        link.rewinds = false;
        consumer.rewind();
        return this.resume();
      }
      if ((!link.caughtUp || link.repeating) && (outcome === Outcome.empty || cursor.next > cursor.joinedAt))
        this.#catchUp(link);
      if (link.endsAt !== undefined && (outcome === Outcome.empty || cursor.next > cursor.until)) {
        this.#leaveRing(source);
        this.#ending.push(link);
      }
    }
  }

  protected allRead(): void {
    if (this.#inbox?.parking.size) this.#inbox.unpark();
    if (this.#ending.length > 0) this.#endLinks();
    this.#gates.closeDue();
  }

  override resume(): void {
    this.owesRead = true;
    super.resume();
  }

  takeFiltered(): number {
    return this.#inbox ? Atomics.exchange(this.#inbox.consumer.layout.words, Word.filtered, 0) >>> 0 : 0;
  }

  protected get passes(): boolean {
    return this.#intake.passes;
  }

  /** A ring that cannot be read is left, and the writer is asked for the rest over UDP. */
  protected abandon(source: Source, error: DdsError): void {
    const reader = this.reader;
    const { link, consumer } = source;
    if (!link) return reader.failed(error.message);
    const { until } = consumer.cursor;
    const next = Math.max(consumer.cursor.next, link.lastSeq + 1);
    if (link.endsAt === undefined) {
      reader.session.log(
        'warning',
        `${reader.label} changes to UDP for writer ${link.guid}. ${error.message}`,
      );
      reader.session.send('fallBack', reader.guid, link.id, next, error.message);
      this.sources = this.sources.filter((other) => other !== source);
      link.lastSeq = Math.max(link.lastSeq, next - 1);
      return;
    }
    reader.lose(Math.max(0, until + 1 - Math.max(1, next)), error.message);
    this.#leaveRing(source);
    this.#ending.push(link);
  }

  #leaveRing(source: Source): void {
    this.sources = this.sources.filter((other) => other !== source);
  }

  /** Ends the links whose samples have all been taken in. */
  #endLinks(): void {
    const read = (this.inboxSource?.consumer.cursor.next ?? Infinity) - 1;
    const ended = this.#ending.filter(
      (link) => (link.endsAt as number) <= read && !link.parked && !this.#handsOver(link),
    );
    this.#ending = this.#ending.filter((link) => !ended.includes(link));
    for (const link of ended) {
      this.links.delete(link.id);
      if (this.#intake.originals.ended(link)) this.resume();
      this.#gates.ended(link);
      this.#departed.set(link.identity, { lastSeq: link.lastSeq });
      for (const next of this.links.values()) {
        if (next.earlier !== link) continue;
        next.earlier = link.earlier;
        next.follow(link);
        this.resume();
      }
      this.reader.cache.loseOrigin(link);
      this.#release(link);
    }
    this.reader.lose(this.#intake.originals.takeLost(this.links.values()));
    if (ended.length > 0) this.#notify();
  }

  /** A writer of a durability service keeps its instances until its participant's open writers have taken them over. */
  #handsOver({ guid, data }: Link): boolean {
    const follows = (link: Link): boolean =>
      prefixOf(link.guid) === prefixOf(guid) && !link.caughtUp && link.endsAt === undefined;
    return data.weft?.serves !== undefined && [...this.links.values()].some(follows);
  }

  /** Gives up the link's slot in its writer's ring, once no sample pins a chunk of it. */
  #release(link: Link): void {
    const { consumer } = link;
    const reader = this.reader;
    const release = (): void => {
      if (consumer && this.#lingering.delete(consumer)) consumer.close();
      if (this.isOpen) reader.session.send('release', reader.guid, link.id);
    };
    if (consumer) this.#lingering.add(consumer);
    if (link.heldBytes === 0) release();
    else link.onUnpinned = release;
  }

  /** The cache has let go of its samples by now, so no chunk is pinned. */
  async close(): Promise<void> {
    const reader = this.reader;
    if (!this.isOpen) return;
    this.isOpen = false;
    this.#filtered?.readers.delete(reader);
    this.#leases.close();
    this.#gates.close();
    for (const link of this.links.values()) link.consumer?.close();
    for (const consumer of this.#lingering) consumer.close();
    this.inboxSource?.consumer.close();
    this.sources = [];
    reader.session.system.stop(addresses.readerHandle(reader.guid));
    // It fails only if the workers have died, and the reader's actors with them.
    await reader.session.call('removeEndpoint', reader.guid).catch(() => {});
  }
}
