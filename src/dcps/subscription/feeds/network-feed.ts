// Connects a reader to its writers: to the rings of those on this host, and to the others through the inbox that
// its actor fills.
//
// Messages from the control worker can be handled in the middle of reading a ring, so their handlers never read one.
import {
  addresses,
  MAX_PLACES,
  Notice,
  type MatchStart,
  type Mismatch,
  type Path,
  type ReaderHandleProtocol,
  type ReaderProtocol,
} from '../../../actors/protocols.js';
import type { Address } from '../../../runtime/actor-system.js';
import { Consumer, type ConsumerOptions, type SlotHandle } from '../../../ring/consumer.js';
import { Outcome, type ChannelRecord } from '../../../ring/cursor.js';
import { Flag, Word } from '../../../ring/layout.js';
import { ddsError, messageOf, type DdsError } from '../../../core/errors.js';
import type { EndpointData } from '../../../discovery/data.js';
import { Recent } from '../../../core/recent.js';
import { prefixOf } from '../../../rtps/messages/guid.js';
import type { ContentFilteredTopic } from '../../topic/filtered-topic.js';
import type { Topic } from '../../topic/topic.js';
import { soon } from '../../infrastructure/turns.js';
import type { Feed } from './feed.js';
import { Inbox, type InboxOwner } from './inbox.js';
import { Intake } from './intake.js';
import { Match } from './match.js';
import { RingFeed, type Input } from './ring-feed.js';
import type { Sample } from '../sample.js';
import { SetGates } from '../coherent/set-gates.js';
import { WriterLeases } from './writer-leases.js';
import type { ReaderCore } from '../reader-core.js';
import { Keeping } from '../../publication/keeping.js';

export class NetworkFeed extends RingFeed implements Feed, ReaderHandleProtocol, InboxOwner {
  readonly matches = new Map<number, Match>();
  lastMatchId = 0;
  readonly #filtered: ContentFilteredTopic | undefined;
  readonly #intake: Intake;
  readonly #leases: WriterLeases;
  readonly #gates: SetGates;
  /** By identity: how far the writers had come that are unmatched, so that a new match repeats no sample. */
  readonly #departed = new Recent<string, Pick<Match, 'lastSeq'>>(MAX_PLACES);
  /** Ended matches whose last samples may still be in the inbox. */
  #ending: Match[] = [];
  /** Closed rings whose chunks are still on loan or in the cache. */
  readonly #lingering = new Set<Consumer>();
  #options!: ConsumerOptions;
  #actor!: Address<ReaderProtocol>;
  #inbox: Inbox | undefined;

  constructor(reader: ReaderCore, filtered: ContentFilteredTopic | undefined, intake?: Intake) {
    super(reader);
    this.#filtered = filtered;
    this.#intake = intake ?? new Intake(reader, (reader.setup.topic as Topic).type, filtered);
    this.#gates = new SetGates(reader);
    this.#leases = new WriterLeases(reader, (match) => this.#readHistoryAgain(match));
  }

  async open(): Promise<void> {
    const reader = this.reader;
    const { session } = reader;
    const topic = reader.setup.topic as Topic;
    if (!topic.enabled)
      throw ddsError('dependency-not-enabled', `${topic.label} is not enabled. Enable it first.`);
    const endpoint = {
      ...reader.describe(reader.effectiveQos()),
      contentFilter: this.#filtered?.filter.property,
    };
    const regions = session.regionsOf(endpoint);
    this.#options = { notifiers: session.notifiers, regions, acknowledges: true };
    this.#actor = addresses.reader(endpoint);
    this.isOpen = true;
    this.#filtered?.readers.add(reader);
    session.system.spawn(addresses.readerHandle(reader.guid), this);
    session.notifier.on(reader.endpointIndex, () => soon(this.task));
    await session.call('addReader', endpoint);
  }

  async update(): Promise<void> {
    const reader = this.reader;
    const changes = { qos: reader.effectiveQos(), contentFilter: this.#filtered?.filter.property };
    await reader.session.call('updateEndpoint', reader.guid, changes);
    reader.session.checkMail();
  }

  inbox(slotHandle: SlotHandle): void {
    this.inboxInput = this.#inbox = new Inbox(
      new Consumer(slotHandle, this.#options),
      this,
      this.reader.cache,
    );
    this.inputs = [...this.inputs, this.#inbox];
    this.resume();
  }

  acceptFrom(match: Match, record: ChannelRecord): boolean {
    if (!match.matched) this.confirmed(match.id);
    if (match.earlier !== undefined && !this.#followInInbox(match)) return false;
    if ((record.flags & Flag.notice) === 0) {
      this.#leases.wrote(match);
      return this.#intake.accept(match, record, record.origin, (this.#inbox as Inbox).consumer.pins);
    }
    if (record.origin === Notice.caughtUp) this.#catchUp(match);
    else if (record.origin === Notice.restarted) this.#restarted(match);
    else if (record.origin === Notice.missedEnds) this.#missedEnds(match);
    else this.reader.lose(this.#intake.originals.notReplayed(match, record.origin));
    return true;
  }

  passFrom(match: Match, record: ChannelRecord): Sample | undefined {
    this.#leases.wrote(match);
    return this.#intake.pass(match, record, record.origin);
  }

  /** Whether a match's records in the inbox are next. Those of earlier matches in the inbox have gone before them. */
  #followInInbox(match: Match): boolean {
    for (let { earlier } = match; earlier; earlier = earlier.earlier) {
      if (earlier.parked || this.inputs.some((source) => source.match === earlier)) return false;
      match.follow(earlier);
    }
    match.earlier = undefined;
    return true;
  }

  #restarted(match: Match): void {
    match.lastSeq = 0;
    match.repeatedSet = undefined;
    match.gate?.restart();
  }

  /** The reader cannot tell which of the writer's instances have ended, so it takes none for alive on its word. */
  #missedEnds(match: Match): void {
    match.repeatedSet?.release();
    this.reader.cache.loseOrigin(match);
    this.#readHistoryAgain(match);
  }

  #readHistoryAgain(match: Match): void {
    const reader = this.reader;
    if (!this.#intake.repeats || match.endsAt !== undefined) return;
    match.repeating = true;
    match.rewinds = this.inputs.some((source) => source.match === match);
    if (match.rewinds) this.resume();
    else reader.session.system.send(this.#actor, 'rewind', match.id);
  }

  matchStarted(id: number, writer: EndpointData, { identity, slotHandle, paused, forms }: MatchStart): void {
    const reader = this.reader;
    const match = new Match(id, writer, identity, paused, forms);
    this.lastMatchId = Math.max(this.lastMatchId, id);
    match.earlier = [...this.matches.values()].findLast((other) => other.identity === match.identity);
    const departed = this.#departed.get(match.identity);
    if (departed) match.follow(departed);
    match.caughtUp =
      reader.qos.durability.kind === 'volatile' ||
      (!slotHandle && reader.qos.reliability.kind !== 'reliable');
    if (reader.group.qos.presentation.coherentAccess && !writer.weft?.answers)
      this.#gates.matchStarted(match);
    this.matches.set(id, match);
    this.#intake.originals.matchStarted(match);
    this.resume();
    if (!slotHandle) return;
    try {
      const consumer = (match.consumer = new Consumer(slotHandle, this.#options));
      const source: Input = {
        consumer,
        match,
        stalled: false,
        decodes: true,
        accept: (record) => this.#intake.accept(match, record, record.seq, consumer.pins),
        take: (record) => this.#intake.pass(match, record, record.seq),
        missedEnds: () => this.#missedEnds(match),
        has: (seq) => match.replayed?.has(seq) === true,
      };
      this.inputs = [...this.inputs, source];
      match.pulse = consumer.pulse;
    } catch (error) {
      reader.session.send('fallBack', reader.guid, id, slotHandle.start.seq, messageOf(error));
    }
  }

  confirmed(id: number): void {
    const reader = this.reader;
    const match = this.matches.get(id);
    if (!match || match.matched || match.endsAt !== undefined) return;
    match.matched = true;
    reader.matches.set(match.guid, match.data);
    reader.raise('subscriptionMatched', {
      totalCount: 1,
      currentCount: 1,
      lastPublicationHandle: match.guid,
    });
    this.#leases.add(match);
    this.#notify();
  }

  writerChanged(id: number, writer: EndpointData): void {
    const match = this.matches.get(id);
    match?.describe(writer);
    if (match?.matched && match.endsAt === undefined) this.reader.matches.set(match.guid, writer);
  }

  pulse(id: number): void {
    const match = this.matches.get(id);
    if (match?.data.qos.liveliness.kind === 'automatic') this.#leases.renew(match);
    else if (match) this.#leases.wrote(match);
  }

  mayResume(identity: string, may: boolean): void {
    this.#gates.foresee(identity, may);
  }

  finishing(id: number, isRefused: boolean): void {
    const match = this.matches.get(id);
    if (match) match.finishing = true;
    if (match) match.refused = isRefused;
  }

  matchEnded(id: number, until: number, transport: Path['transport']): void {
    const reader = this.reader;
    const match = this.matches.get(id);
    if (!match) return;
    if (match.matched) {
      const isReplaced = (other: Match): boolean =>
        other.id > id && other.guid === match.guid && other.matched;
      if (![...this.matches.values()].some(isReplaced)) reader.matches.delete(match.guid);
      reader.raise('subscriptionMatched', { currentCount: -1, lastPublicationHandle: match.guid });
      this.#leases.remove(match);
    }
    this.owesRead = true;
    match.finishing = true;
    match.endsAt = transport === 'udp' ? until : 0;
    const source = this.inputs.find((candidate) => candidate.match === match);
    if (source) source.consumer.cursor.until = Math.min(source.consumer.cursor.until, until);
    else {
      // It left the ring, and its writer was gone before UDP could take over.
      if (transport !== 'udp' && match.lastSeq > 0) reader.lose(Math.max(0, until - match.lastSeq));
      this.#ending.push(match);
    }
    this.resume();
  }

  lost(count: number): void {
    this.reader.lose(count);
  }

  missed(writer: EndpointData, count: number): void {
    this.#intake.originals.missed(writer, count);
    this.reader.lose(this.#intake.originals.takeLost(this.matches.values()));
  }

  keeperFound(): void {
    this.reader.keeperFound?.();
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

  #catchUp(match: Match): void {
    match.caughtUp = true;
    match.repeating = false;
    match.repeatedSet?.release();
    this.#intake.originals.caughtUp(match);
    this.#notify();
  }

  get caughtUp(): boolean {
    const { session, guid } = this.reader;
    if (session.shared(Keeping).keeper?.isServing(guid)) return false;
    // A writer of a durability service stays until the open writers that follow it have matched.
    return [...this.matches.values()].every(
      (match) => !match.data.weft?.serves && (match.caughtUp || match.endsAt !== undefined),
    );
  }

  pull(all: boolean): void {
    const reader = this.reader;
    reader.session.checkMail();
    if (reader.group.frozen || !(this.pending || this.owesRead || this.#ending.length > 0)) return;
    this.readInputs(all);
  }

  protected wasRead(source: Input, outcome: number): void {
    const { consumer, match } = source;
    const { cursor } = consumer;
    const { words } = consumer.layout;
    if (match === undefined && words[Word.lost] !== 0)
      this.reader.lose(Atomics.exchange(words, Word.lost, 0) >>> 0);
    if (match !== undefined) {
      if (match.lease !== Infinity) this.#leases.feel(match);
      if (match.rewinds) {
        match.rewinds = false;
        consumer.rewind();
        return this.resume();
      }
      if (
        (!match.caughtUp || match.repeating) &&
        (outcome === Outcome.empty || cursor.next > cursor.joinedAt)
      )
        this.#catchUp(match);
      if (match.endsAt !== undefined && (outcome === Outcome.empty || cursor.next > cursor.until)) {
        this.#leaveRing(source);
        this.#ending.push(match);
      }
    }
  }

  protected allRead(): void {
    if (this.#inbox?.parking.size) this.#inbox.unpark();
    if (this.#ending.length > 0) this.#endMatches();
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
  leaveRing(id: number, reason: string): void {
    // A pull reads the mail, so this one waits until the stack has unwound. It saves what a writer that ends would owe.
    queueMicrotask(() => {
      if (this.isOpen) this.reader.refresh();
      const source = this.inputs.find(({ match }) => match?.id === id && match.endsAt === undefined);
      if (source && this.isOpen) this.abandon(source, ddsError('system-error', reason));
    });
  }

  protected abandon(source: Input, error: DdsError): void {
    const reader = this.reader;
    const { match, consumer } = source;
    if (!match) return reader.failed(error.message);
    const { until } = consumer.cursor;
    const next = Math.max(consumer.cursor.next, match.lastSeq + 1);
    if (match.endsAt === undefined) {
      reader.session.log(
        'warning',
        `${reader.label} changes to UDP for writer ${match.guid}. ${error.message}`,
      );
      reader.session.send('fallBack', reader.guid, match.id, next, error.message);
      this.inputs = this.inputs.filter((other) => other !== source);
      match.lastSeq = Math.max(match.lastSeq, next - 1);
      return;
    }
    reader.lose(Math.max(0, until + 1 - Math.max(1, next)), error.message);
    this.#leaveRing(source);
    this.#ending.push(match);
  }

  #leaveRing(source: Input): void {
    this.inputs = this.inputs.filter((other) => other !== source);
  }

  /** Ends the matches whose samples have all been taken in. */
  #endMatches(): void {
    const read = (this.inboxInput?.consumer.cursor.next ?? Infinity) - 1;
    const ended = this.#ending.filter(
      (match) => (match.endsAt as number) <= read && !match.parked && !this.#handsOver(match),
    );
    this.#ending = this.#ending.filter((match) => !ended.includes(match));
    for (const match of ended) {
      this.matches.delete(match.id);
      if (this.#intake.originals.ended(match)) this.resume();
      this.#gates.ended(match);
      this.#departed.set(match.identity, { lastSeq: match.lastSeq });
      for (const next of this.matches.values()) {
        if (next.earlier !== match) continue;
        next.earlier = match.earlier;
        next.follow(match);
        this.resume();
      }
      this.reader.cache.loseOrigin(match);
      this.#release(match);
    }
    this.reader.lose(this.#intake.originals.takeLost(this.matches.values()));
    if (ended.length > 0) this.#notify();
  }

  /** A writer of a durability service keeps its instances until its participant's open writers have taken them over. */
  #handsOver({ guid, data }: Match): boolean {
    const follows = (match: Match): boolean =>
      prefixOf(match.guid) === prefixOf(guid) && !match.caughtUp && match.endsAt === undefined;
    return data.weft?.serves !== undefined && [...this.matches.values()].some(follows);
  }

  /** Gives up the match's slot in its writer's ring, once no sample pins a chunk of it. */
  #release(match: Match): void {
    const { consumer } = match;
    const reader = this.reader;
    const release = (): void => {
      if (consumer && this.#lingering.delete(consumer)) consumer.close();
      if (this.isOpen) reader.session.send('release', reader.guid, match.id);
    };
    if (consumer) this.#lingering.add(consumer);
    if (match.heldBytes === 0) release();
    else match.onUnpinned = release;
  }

  /** The cache has let go of its samples by now, so no chunk is pinned. */
  async close(): Promise<void> {
    const reader = this.reader;
    if (!this.isOpen) return;
    this.isOpen = false;
    this.#filtered?.readers.delete(reader);
    this.#leases.close();
    this.#gates.close();
    for (const match of this.matches.values()) match.consumer?.close();
    for (const consumer of this.#lingering) consumer.close();
    this.inboxInput?.consumer.close();
    this.inputs = [];
    reader.session.system.stop(addresses.readerHandle(reader.guid));
    // It fails only if the workers have died, and the reader's actors with them.
    await reader.session.call('removeEndpoint', reader.guid).catch(() => {});
  }
}
