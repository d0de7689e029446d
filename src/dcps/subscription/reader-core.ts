// The inner side of a reader: its cache, and what the feeds that fill it may call. `Reader` adds the application's.
import {
  type Statuses,
  type Totals,
  type ReaderStatusName,
  READER_STATUSES,
  type StatusName,
} from '../infrastructure/statuses.js';
import { type Codec, allowedRepresentations } from '../../cdr/codec.js';
import type { Group } from '../infrastructure/endpoints/group.js';
import { Endpoint, type EndpointSetup } from '../infrastructure/endpoints/endpoint.js';
import type { TopicDescription } from '../topic/topic-description.js';
import { ReaderCache } from './cache/cache.js';
import { Access } from './cache/access.js';
import type { Feed } from './feeds/feed.js';
import type { Condition } from '../infrastructure/conditions.js';
import { search } from './cache/search.js';
import { SampleIterator } from './sample-iterator.js';
import { News } from './news.js';
import type { Topic } from '../topic/topic.js';
import type { ResolvedQos, EndpointQos, ReaderQos } from '../../qos/policies.js';
import type { AnyEntity } from '../infrastructure/entity.js';
import { type DroppedSamples, noDrops } from './cache/drops.js';
import type { Selection } from './selection.js';
import type { Entry } from './cache/entries.js';
import type { Annotations, SampleIdentity } from '../infrastructure/serialized.js';
import { cacheQosOf } from '../topic/serialized-type.js';

/** @internal What the owner of a hidden reader hears in the application's place. */
export interface PartOwner {
  arrived(): void;
  raised<N extends keyof Statuses>(name: N, changes: Partial<Totals<N>>): void;
}

/** @internal What takes a reader's samples in the application's place, and decodes them as far as it needs. */
export interface Taker extends Pick<Codec, 'decode'> {
  /** There may be samples, or the reader has ended. */
  wake(): void;
}

/** @internal What a reader needs of its subscriber. */
export interface ReaderGroup extends Group<'reader'> {
  /** Whether the readers take in nothing new, so that they show one moment together. */
  readonly frozen: boolean;
}

export abstract class ReaderCore extends Endpoint<'reader', ReaderStatusName> {
  abstract readonly topic: TopicDescription;
  /** @internal */
  readonly group: ReaderGroup;
  /** @internal These three are there once the reader is being enabled. */
  cache!: ReaderCache;
  /** @internal */
  access!: Access;
  /** @internal */
  feed!: Feed;
  /** @internal */
  readonly conditions = new Set<Condition & { close(): void }>();
  /** @internal */
  readonly news: News = new News(this);

  /** @internal */
  taker: Taker | undefined;
  /** @internal Hears of each sample that does not fit the type, while the reader takes samples in. */
  unreadable: ((why: string, info: SampleIdentity & Annotations) => void) | undefined;
  /** @internal Called when a participant that may keep data of the topic has come or returned. */
  keeperFound: (() => void) | undefined;

  #owner: PartOwner | undefined;
  readonly #parts: ReaderCore[] = [];
  /** The cache's version when its waiters were last told. */
  #told = 0;
  readonly #warned = new Set<string>();

  /** @internal */
  constructor(setup: EndpointSetup<'reader'>) {
    super('reader', setup, READER_STATUSES);
    this.group = setup.group as ReaderGroup;
  }

  /** @internal */
  protected abstract makeFeed(): Feed;
  /** @internal */
  protected abstract makeReader(setup: EndpointSetup<'reader'>, topic: TopicDescription): ReaderCore;

  /** @internal A reader that feeds this one, in the same subscriber but unknown to it. */
  createPart(topic: Topic, qos: ResolvedQos<'reader'>, owner: PartOwner): ReaderCore {
    const part = this.makeReader({ ...this.setup, qos, topic, topicName: topic.name, options: {} }, topic);
    part.#owner = owner;
    this.#parts.push(part);
    this.group.children.delete(part as unknown as AnyEntity);
    return part;
  }

  /** @internal Readers accept each representation that their type allows unless told otherwise. */
  override effectiveQos(): EndpointQos {
    const qos = super.effectiveQos();
    if (qos.dataRepresentation.length > 0) return qos;
    const { topic } = this.setup;
    return { ...qos, dataRepresentation: topic ? allowedRepresentations(topic.type) : ['xcdr1', 'xcdr2'] };
  }

  #cacheQos(qos: EndpointQos): EndpointQos {
    return cacheQosOf(this.topic.type, qos, this.label);
  }

  /** @internal */
  override checkedQos(qos: ReaderQos): ResolvedQos<'reader'> {
    const next = super.checkedQos(qos);
    if (this.enabled) this.#cacheQos({ ...this.effectiveQos(), ...next });
    return next;
  }

  /** @internal */
  protected override async start(): Promise<void> {
    const { source } = this.topic;
    this.cache = new ReaderCache(source.shape, this.#cacheQos(this.effectiveQos()), this.session.budget, {
      rejected: (lastReason, lastInstanceHandle) =>
        this.raise('sampleRejected', { totalCount: 1, lastReason, lastInstanceHandle }),
      deadlineMissed: (lastInstanceHandle, totalCount) =>
        this.raise('requestedDeadlineMissed', { totalCount, lastInstanceHandle }),
      wentBack: (writer, by) =>
        this.#warnOnce(
          'clock',
          `${this.label} drops samples of writer ${writer} whose timestamps lie before that writer's own last one, the first by ${Math.round(by)} ms (destinationOrder: 'bySourceTimestamp'). Its clock may have been set back. They count as dropped.older in counters().`,
        ),
      changed: () => this.arrived(),
      hasRoom: () => this.resume(),
      refresh: () => this.refresh(),
    });
    this.access = new Access(this.cache, source.shape);
    this.feed = this.makeFeed();
    await this.feed.open();
  }

  /** @internal */
  override async qosChanged(): Promise<void> {
    if (!this.enabled || this.failure) return;
    this.cache.setQos(this.#cacheQos(this.effectiveQos()));
    this.arrived();
    await this.feed.update();
  }

  /** @internal */
  override raise<N extends keyof Statuses>(name: N, changes: Partial<Totals<N>>, unheard?: () => void): void {
    if (name === 'subscriptionMatched') this.feed?.matchesChanged?.();
    if (this.#owner) this.#owner.raised(name, changes);
    else super.raise(name, changes, unheard);
  }

  /** @internal Counts lost samples. The first that has a `reason` is also logged. */
  lose(count: number, reason?: string): void {
    if (count > 0) this.raise('sampleLost', { totalCount: count });
    if (reason !== undefined) this.#warnOnce('loss', `${this.label} loses samples. ${reason}`);
  }

  /** @internal Counts a sample that does not fit the type. The first is also logged. */
  undecodable(reason: string): void {
    this.cache.dropped.undecodable++;
    this.lose(1);
    this.#warnOnce('type', `${this.label} loses samples. ${reason}`);
  }

  #warnOnce(subject: string, text: string): void {
    if (this.#warned.has(subject)) return;
    this.#warned.add(subject);
    this.session.log('warning', text);
  }

  /** @internal Whether it feeds another reader. */
  get isPart(): boolean {
    return this.#owner !== undefined;
  }

  /** @internal */
  dropped(): DroppedSamples {
    this.refresh();
    this.cache.expire();
    this.cache.dropped.filtered += this.feed.takeFiltered?.() ?? 0;
    const dropped = { ...this.cache.dropped };
    for (const part of this.#parts) {
      const more = part.enabled && !part.failure ? part.dropped() : noDrops();
      for (const reason of Object.keys(more) as (keyof DroppedSamples)[]) dropped[reason] += more[reason];
    }
    return dropped;
  }

  /** @internal Takes in all that has arrived. */
  refresh(): void {
    if (this.enabled && !this.failure) this.feed.pull(true);
  }

  /** @internal */
  resume(): void {
    if (!this.failure) this.feed?.resume();
  }

  /** @internal The cache may have grown. Listeners and waiters hear of it once this stack has unwound. */
  arrived(): void {
    if (this.cache.version === this.#told) return;
    this.#told = this.cache.version;
    if (this.#owner) return this.#owner.arrived();
    this.news.arrived();
  }

  /** @internal */
  protected override replay(name: StatusName): void {
    super.replay(name);
    if (name.startsWith('data')) this.news.replay();
  }

  /** @internal The entries that a selection picks, in the order in which they are returned. */
  search(selection: Selection): Entry[] {
    return search(this.cache, selection, this.group.qos.presentation);
  }

  /** @internal */
  has(selection: Selection): boolean {
    return search(this.cache, { ...selection, max: 1, compare: undefined }).length > 0;
  }

  /** @internal Whether a loop over the reader waits for the very next sample. */
  get isAwaited(): boolean {
    return this.news.sleepers.size > 0 && this.taker === undefined && this.cache.size === 0;
  }

  /** @internal The loop that has waited longest for the very next sample, if any does. */
  get awaitingLoop(): SampleIterator<unknown> | undefined {
    if (this.taker !== undefined || this.cache.size !== 0) return undefined;
    const sleeper = this.news.sleepers.values().next().value;
    return sleeper instanceof SampleIterator ? sleeper : undefined;
  }

  /** @internal */
  override explainMatches(): Promise<string> {
    return this.feed.explainMatches?.() ?? super.explainMatches();
  }
}
