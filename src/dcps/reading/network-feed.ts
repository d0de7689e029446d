// Feeds a reader from the rings of its writers on this host, and from the inbox that its actor fills.
//
// Invariant: between turns of the event loop, either a turn is queued, or each source has declared that it
// sleeps, or is stalled until the cache has room. Messages from the control worker can be handled in the
// middle of reading a ring, so their handlers never read one.
import {
  addresses,
  CAUGHT_UP,
  RESTARTED,
  type Mismatch,
  type Path,
  type ReaderHandleProtocol,
} from '../../actors/protocols.js';
import { Consumer, type ConsumerOptions, type Seat } from '../../channel/consumer.js';
import { Outcome, type ChannelRecord, type Sink, type Stepper } from '../../channel/cursor.js';
import { Flag, Word } from '../../channel/layout.js';
import { DdsError, messageOf } from '../../core/errors.js';
import type { EndpointData } from '../../discovery/data.js';
import { Recent } from '../../core/recent.js';
import { monotonic, wallClock } from '../clock.js';
import type { ContentFilteredTopic } from '../filtered-topic.js';
import type { Reader } from '../reader.js';
import type { Topic } from '../topic.js';
import { later, Lookout, soon, type Task } from '../turns.js';
import type { Feed } from './feed.js';
import { Intake } from './intake.js';
import { Link } from './link.js';
import type { Sample } from './sample.js';
import { SetGate } from './set-gate.js';
import { WriterLeases } from './writer-leases.js';

/** Writers whose last sample is remembered after they are unmatched, so that a rematch repeats none. */
const MAX_DEPARTED = 1024;
/** In bytes. After such a batch there is likely to be another. */
const LARGE_BATCH = 4096;
const LONE_BATCH = 256;
/** In milliseconds. Loops read batches for this long between two turns: many short ones never pause by themselves. */
const PULLING_TIME = 5;

/** A ring or the inbox. */
interface Source extends Sink, Stepper<Sample> {
  readonly consumer: Consumer;
  /** Absent for the inbox, whose records each name their link. */
  readonly link: Link | undefined;
  stalled: boolean;
}

export class NetworkFeed implements Feed, ReaderHandleProtocol {
  readonly #reader: Reader;
  readonly #filtered: ContentFilteredTopic | undefined;
  readonly #intake: Intake;
  readonly #leases: WriterLeases;
  readonly #links = new Map<number, Link>();
  readonly #departed = new Recent<string, number>(MAX_DEPARTED);
  /** Replaced, never changed, so that it can be walked while messages arrive. */
  #sources: readonly Source[] = [];
  #inbox: Source | undefined;
  /** Unmatched links whose last samples may still be in the inbox. */
  #ending: Link[] = [];
  /** Closed rings whose chunks are still on loan or in the cache. */
  readonly #lingering = new Set<Consumer>();
  #options!: ConsumerOptions;
  readonly #task: Task = { queued: false, run: () => this.#turn() };
  /** Whether a ring's writer was unmatched since the last read. Its link ends only in a read. */
  #unlinked = false;
  readonly #lookout = new Lookout();
  #open = false;
  #first = 0;
  /** When `takeNext` must stop reading batches; 0 until its first after a turn. */
  #pullsUntil = 0;

  constructor(reader: Reader, filtered: ContentFilteredTopic | undefined) {
    this.#reader = reader;
    this.#filtered = filtered;
    this.#intake = new Intake(reader, (reader.setup.topic as Topic).type, filtered);
    this.#leases = new WriterLeases(reader);
  }

  async open(): Promise<void> {
    const reader = this.#reader;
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
    this.#open = true;
    this.#filtered?.readers.add(reader);
    session.system.spawn(addresses.readerHandle(reader.guid), this);
    session.bell.on(reader.token, () => soon(this.#task));
    await session.call('addReader', endpoint);
  }

  async update(): Promise<void> {
    const reader = this.#reader;
    const changes = { qos: reader.effectiveQos(), contentFilter: this.#filtered?.filter.property };
    await reader.session.call('updateEndpoint', reader.guid, changes);
  }

  inbox(seat: Seat): void {
    const consumer = new Consumer(seat, this.#options);
    this.#inbox = {
      consumer,
      link: undefined,
      stalled: false,
      decodes: true,
      accept: (record) => this.#fromInbox(record, consumer),
      take: (record) => this.#passFromInbox(record),
    };
    this.#sources = [...this.#sources, this.#inbox];
    this.resume();
  }

  #fromInbox(record: ChannelRecord, consumer: Consumer): boolean {
    let link = this.#links.get(record.source);
    if (link === undefined) {
      this.#reader.session.system.pump();
      link = this.#links.get(record.source);
      if (link === undefined) return true;
    }
    if (!link.matched) this.confirmed(link.id);
    if (link.earlier !== undefined && !this.#followInInbox(link)) return false;
    if ((record.flags & Flag.notice) === 0) {
      if (link.lease !== Infinity) this.#leases.renew(link);
      return this.#intake.accept(link, record, record.origin, consumer.pins);
    }
    if (record.origin === CAUGHT_UP) this.#catchUp(link);
    else if (record.origin === RESTARTED) link.lastSeq = 0;
    else this.#reader.lose(record.origin);
    return true;
  }

  #passFromInbox(record: ChannelRecord): Sample | undefined {
    const link = this.#links.get(record.source);
    if (link === undefined || !link.matched || link.earlier !== undefined) return undefined;
    if (link.lease !== Infinity) this.#leases.renew(link);
    return this.#intake.pass(link, record, record.origin);
  }

  /** Whether a link's records in the inbox are next. Those of earlier links in the inbox have gone before them. */
  #followInInbox(link: Link): boolean {
    for (let { earlier } = link; earlier; earlier = earlier.earlier) {
      if (this.#sources.some((source) => source.link === earlier)) return false;
      link.lastSeq = Math.max(link.lastSeq, earlier.lastSeq);
    }
    link.earlier = undefined;
    return true;
  }

  linked(id: number, writer: EndpointData, seat: Seat | undefined): void {
    const reader = this.#reader;
    const link = new Link(id, writer);
    if (writer.weft?.session !== undefined) {
      link.earlier = [...this.#links.values()].findLast((other) => sessionOf(other) === sessionOf(link));
      link.lastSeq = this.#departed.get(sessionOf(link)) ?? 0;
    }
    link.caughtUp =
      reader.qos.durability.kind === 'volatile' || (!seat && reader.qos.reliability.kind !== 'reliable');
    if (reader.subscriber.qos.presentation.coherentAccess) link.gate = new SetGate(reader, link);
    this.#links.set(id, link);
    this.#intake.originals.linked(link);
    if (!seat) return;
    try {
      const consumer = (link.consumer = new Consumer(seat, this.#options));
      const accept = (record: ChannelRecord): boolean =>
        this.#intake.accept(link, record, record.seq, consumer.pins);
      const take = (record: ChannelRecord): Sample | undefined => this.#intake.pass(link, record, record.seq);
      this.#sources = [...this.#sources, { consumer, link, stalled: false, decodes: true, accept, take }];
      link.pulse = consumer.pulse;
      this.resume();
    } catch (error) {
      reader.session.send('fallBack', reader.guid, id, seat.start.seq, messageOf(error));
    }
  }

  confirmed(id: number): void {
    const reader = this.#reader;
    const link = this.#links.get(id);
    if (!link || link.matched || link.endsAt !== undefined) return;
    link.matched = true;
    reader.matches.set(link.guid, link.data);
    reader.raise('subscriptionMatched', { totalCount: 1, currentCount: 1, lastPublicationHandle: link.guid });
    this.#leases.add(link);
    this.#notify();
  }

  writerChanged(id: number, writer: EndpointData): void {
    const link = this.#links.get(id);
    link?.describe(writer);
    if (link?.matched && link.endsAt === undefined) this.#reader.matches.set(link.guid, writer);
  }

  pulse(id: number): void {
    const link = this.#links.get(id);
    if (link) this.#leases.renew(link);
  }

  unlinked(id: number, until: number, transport: Path['transport']): void {
    const reader = this.#reader;
    const link = this.#links.get(id);
    if (!link) return;
    if (link.matched) {
      reader.matches.delete(link.guid);
      reader.raise('subscriptionMatched', { currentCount: -1, lastPublicationHandle: link.guid });
      this.#leases.remove(link);
    }
    this.#unlinked = true;
    link.endsAt = transport === 'udp' ? until : 0;
    const source = this.#sources.find((candidate) => candidate.link === link);
    if (source) source.consumer.cursor.until = Math.min(source.consumer.cursor.until, until);
    else {
      // It left the ring, and its writer was gone before UDP could take over.
      if (transport !== 'udp' && link.lastSeq > 0) reader.lose(Math.max(0, until - link.lastSeq));
      this.#ending.push(link);
    }
    this.resume();
  }

  mismatched(remote: string, mismatch: Mismatch): void {
    this.#reader.mismatched(remote, mismatch);
  }

  failed(message: string): void {
    this.#reader.failed(message);
  }

  /** Waiters may read, so they are told once this stack has unwound. */
  #notify(): void {
    queueMicrotask(() => this.#reader.news.notifyWaiters());
  }

  #catchUp(link: Link): void {
    link.caughtUp = true;
    this.#notify();
  }

  get caughtUp(): boolean {
    const { subscriber, guid } = this.#reader;
    if (subscriber.participant.durability?.isServing(guid)) return false;
    // A writer of a durability service stays until the open writers that follow it have matched.
    return [...this.#links.values()].every(
      (link) => !link.data.weft?.serves && (link.caughtUp || link.endsAt !== undefined),
    );
  }

  get pending(): boolean {
    for (const source of this.#sources) if (!source.stalled && source.consumer.cursor.pending) return true;
    return false;
  }

  pull(all: boolean): void {
    const reader = this.#reader;
    reader.session.checkMail();
    if (reader.subscriber.frozen || !(this.pending || this.#unlinked || this.#ending.length > 0)) return;
    this.#readSources(all);
  }

  takeNext(): Sample | undefined {
    const sources = this.#sources;
    if (sources.length !== 1 || sources[0].stalled || this.#reader.subscriber.frozen) return undefined;
    const source = sources[0];
    const { consumer } = source;
    const sample = consumer.step(source);
    if (sample !== undefined || this.#pullBatch(consumer)) later(this.#task);
    return sample;
  }

  #pullBatch(consumer: Consumer): boolean {
    // Chasing a writer sample by sample would slow it down, for both would fight over the ring's head.
    if (consumer.cursor.copied < LARGE_BATCH) return false;
    const now = monotonic();
    if (this.#pullsUntil !== 0 && now > this.#pullsUntil) return false;
    if (!this.#readSources(false, this.#intake.passes)) return false;
    this.#pullsUntil ||= now + PULLING_TIME;
    return true;
  }

  /** Returns whether any source made progress. */
  #readSources(all: boolean, inSteps = false): boolean {
    const reader = this.#reader;
    const sources = this.#sources;
    let progressed = false;
    this.#unlinked = false;
    reader.cache.now = wallClock();
    // Each source gets to go first in turn, so that a busy writer cannot keep a full cache to itself.
    const first = sources.length > 1 ? this.#first++ : 0;
    for (let index = 0; index < sources.length; index++) {
      const source = sources[(first + index) % sources.length];
      if (!source.stalled && this.#read(source, all, inSteps)) progressed = true;
    }
    if (this.#ending.length > 0) this.#endLinks();
    reader.arrived();
    return progressed;
  }

  #read(source: Source, all: boolean, inSteps: boolean): boolean {
    const { consumer, link } = source;
    const { cursor } = consumer;
    const before = cursor.next;
    source.stalled = link?.earlier !== undefined;
    if (source.stalled) return false;
    let outcome: number;
    try {
      // Up to what is there now: a fast writer could keep an open-ended loop going for ever.
      const last = all ? consumer.layout.lastSeq : 0;
      do outcome = consumer.read(source, inSteps);
      while (outcome === Outcome.progress && cursor.next <= last);
    } catch (error) {
      if (!(error instanceof DdsError) || error.code === 'ILLEGAL_OPERATION') throw error;
      this.#abandon(source, error);
      return false;
    } finally {
      if (cursor.skipped > 0) this.#reader.lose(cursor.skipped);
      cursor.skipped = 0;
    }
    source.stalled = outcome === Outcome.refused;
    const { words } = consumer.layout;
    if (link === undefined && words[Word.lost] !== 0)
      this.#reader.lose(Atomics.exchange(words, Word.lost, 0) >>> 0);
    if (link !== undefined) {
      if (link.lease !== Infinity) this.#leases.feel(link);
      if (!link.caughtUp && (outcome === Outcome.empty || consumer.hasHistory)) this.#catchUp(link);
      if (link.endsAt !== undefined && (outcome === Outcome.empty || cursor.next > cursor.until)) {
        this.#leaveRing(source);
        this.#ending.push(link);
      }
    }
    return outcome === Outcome.progress || cursor.next !== before;
  }

  /** A ring that cannot be read is left, and the writer is asked for the rest over UDP. */
  #abandon(source: Source, error: DdsError): void {
    const reader = this.#reader;
    const { link, consumer } = source;
    if (!link) return reader.failed(error.message);
    const { next, until } = consumer.cursor;
    if (link.endsAt === undefined) {
      reader.session.log(
        'warning',
        `${reader.label} changes to UDP for writer ${link.guid}. ${error.message}`,
      );
      reader.session.send('fallBack', reader.guid, link.id, next, error.message);
      this.#sources = this.#sources.filter((other) => other !== source);
      link.lastSeq = Math.max(link.lastSeq, next - 1);
      return;
    }
    reader.lose(Math.max(0, until + 1 - Math.max(1, next)), error.message);
    this.#leaveRing(source);
    this.#ending.push(link);
  }

  #leaveRing(source: Source): void {
    this.#sources = this.#sources.filter((other) => other !== source);
  }

  /** Ends the links whose samples have all been taken in. */
  #endLinks(): void {
    const read = (this.#inbox?.consumer.cursor.next ?? Infinity) - 1;
    const ended = this.#ending.filter((link) => (link.endsAt as number) <= read);
    this.#ending = this.#ending.filter((link) => !ended.includes(link));
    for (const link of ended) {
      this.#links.delete(link.id);
      if (this.#intake.originals.ended(link)) this.resume();
      this.#departed.set(sessionOf(link), link.lastSeq);
      for (const next of this.#links.values()) {
        if (next.earlier !== link) continue;
        next.earlier = link.earlier;
        next.lastSeq = Math.max(next.lastSeq, link.lastSeq);
        this.resume();
      }
      link.gate?.close();
      this.#reader.cache.loseOrigin(link);
      this.#release(link);
    }
    if (ended.length > 0) this.#notify();
  }

  /** Gives up the link's slot in its writer's ring, once no sample pins a chunk of it. */
  #release(link: Link): void {
    const { consumer } = link;
    const reader = this.#reader;
    const release = (): void => {
      if (consumer && this.#lingering.delete(consumer)) consumer.close();
      if (this.#open) reader.session.send('release', reader.guid, link.id);
    };
    if (consumer) this.#lingering.add(consumer);
    if (link.heldBytes === 0) release();
    else link.onUnpinned = release;
  }

  #turn(): void {
    const reader = this.#reader;
    if (!this.#open || reader.failure || reader.subscriber.frozen) return;
    // A keep-last reader wants the newest samples, so it reads to the end.
    const all = !reader.cache.keepsAll;
    const inSteps = this.#intake.passes && this.#sources.length === 1 && reader.isAwaited;
    const progressed = this.#readSources(all, inSteps);
    // A first sample that was dropped wakes no loop, so nothing would step through the others.
    if (inSteps && progressed && reader.cache.size === 0) this.#readSources(false);
    this.#pullsUntil = 0;
    if (progressed) this.#lookout.found(this.#inbox === undefined);
    // After a lone sample from the actor, another turn would only keep that from the core that it may need.
    const lone = this.#sources.length === 1 && (this.#inbox?.consumer.cursor.copied ?? Infinity) < LONE_BATCH;
    if (progressed ? !lone || !this.sleep() : this.#lookout.missed() || !this.sleep()) later(this.#task);
  }

  sleep(): boolean {
    for (const source of this.#sources) if (!source.stalled && !source.consumer.sleep()) return false;
    return true;
  }

  resume(): void {
    for (const source of this.#sources) source.stalled = false;
    later(this.#task);
  }

  /** The cache has let go of its samples by now, so no chunk is pinned. */
  async close(): Promise<void> {
    const reader = this.#reader;
    if (!this.#open) return;
    this.#open = false;
    this.#filtered?.readers.delete(reader);
    this.#leases.close();
    for (const link of this.#links.values()) {
      link.gate?.close();
      link.consumer?.close();
    }
    for (const consumer of this.#lingering) consumer.close();
    this.#inbox?.consumer.close();
    this.#sources = [];
    reader.session.system.stop(addresses.readerHandle(reader.guid));
    // It fails only if the workers have died, and the reader's actors with them.
    await reader.session.call('removeEndpoint', reader.guid).catch(() => {});
  }
}

const sessionOf = ({ guid, data }: Link): string => `${guid}${data.weft?.session}`;
