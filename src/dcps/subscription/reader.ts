import { allowedRepresentations } from '../../cdr/codec.js';
import type { Codec } from '../../cdr/codec.js';
import { DdsError } from '../../core/errors.js';
import { refuse } from '../../core/checks.js';
import type { FilterParameter } from '../../filter/compile.js';
import type { EndpointQos, ResolvedQos } from '../../qos/policies.js';
import { Alarm } from '../infrastructure/alarm.js';
import { publicationView, type PublicationBuiltinTopicData } from '../infrastructure/endpoints/discovered.js';
import { Endpoint, type EndpointSetup } from '../infrastructure/endpoints/endpoint.js';
import type { AnyEntity } from '../infrastructure/entity.js';
import { Access } from './cache/access.js';
import { ReaderCache } from './cache/cache.js';
import { awaitData, blockForData, type SyncWaitOptions } from './data-waits.js';
import { noDrops, type DroppedSamples } from './cache/drops.js';
import type { Feed } from './feeds/feed.js';
import { LoanedSamples } from './loaned-samples.js';
import { News } from './news.js';
import { QueryCondition, ReadCondition } from './read-condition.js';
import { SampleIterator } from './sample-iterator.js';
import type { Entry } from './cache/sample-store.js';
import type { Sample } from './sample.js';
import { search } from './cache/search.js';
import {
  compileSelector,
  EVERYTHING,
  type Selection,
  type Selector,
  type StateSelector,
} from './selector.js';
import {
  READER_STATUSES,
  type InstanceHandle,
  type ReaderStatusName,
  type Statuses,
  type StatusName,
  type Totals,
} from '../infrastructure/statuses.js';
import type { Subscriber } from './subscriber.js';
import type { TopicDescription } from '../topic/topic-description.js';
import type { Topic } from '../topic/topic.js';
import type { WaitOptions } from '../infrastructure/waiting.js';
import { runBlockedWrites } from '../publication/write-queue.js';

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

const MAX_LOANS = 16;
const NEXT_UNREAD: Selector = { sampleState: 'notRead', maxSamples: 1 };

/** Receives samples `T` of instances with the key `K`. */
export class Reader<T = unknown, K = unknown>
  extends Endpoint<'reader', ReaderStatusName>
  implements AsyncIterable<Sample<T>>
{
  readonly topic: TopicDescription<T, K>;
  readonly subscriber: Subscriber;
  /** @internal These three are there once the reader is being enabled. */
  cache!: ReaderCache;
  /** @internal */
  access!: Access;
  /** @internal */
  feed!: Feed;
  /** @internal */
  readonly conditions = new Set<ReadCondition>();
  /** @internal */
  readonly news: News = new News(this as Reader);

  /** @internal */
  taker: Taker | undefined;

  #owner: PartOwner | undefined;
  readonly #parts: Reader[] = [];
  readonly #loans = new Set<LoanedSamples>();
  /** The cache's version when its waiters were last told. */
  #told = 0;
  /** Whether the checks before an access have passed, and nothing has changed since. They cost a stream a tenth. */
  #checked = false;
  #presentation!: EndpointQos['presentation'];
  readonly #warned = new Set<string>();

  /** @internal */
  constructor(setup: EndpointSetup<'reader'>, topic: TopicDescription<T, K>) {
    super('reader', setup, READER_STATUSES);
    this.topic = topic;
    this.subscriber = setup.group as Subscriber;
  }

  /** @internal A reader that feeds this one, in the same subscriber but unknown to it. */
  createPart(topic: Topic, qos: ResolvedQos<'reader'>, owner: PartOwner): Reader {
    const part = new Reader({ ...this.setup, qos, topic, topicName: topic.name, options: {} }, topic);
    part.#owner = owner;
    this.#parts.push(part);
    this.subscriber.children.delete(part as unknown as AnyEntity);
    return part;
  }

  /** @internal */
  setTaker(taker: Taker | undefined): void {
    if (this.taker) this.news.sleepers.delete(this.taker);
    if (taker) this.news.sleepers.add(taker);
    this.#checked = false;
    this.taker = taker;
  }

  #checkUnattached(): void {
    if (this.taker === undefined) return;
    throw new DdsError(
      'PRECONDITION_NOT_MET',
      `${this.label} is attached to a sample processor. Detach it first.`,
    );
  }

  /** @internal Readers accept each representation that their type allows unless told otherwise. */
  override effectiveQos(): EndpointQos {
    const qos = super.effectiveQos();
    if (qos.dataRepresentation.length > 0) return qos;
    const { topic } = this.setup;
    return { ...qos, dataRepresentation: topic ? allowedRepresentations(topic.type) : ['xcdr1', 'xcdr2'] };
  }

  /** @internal */
  protected override async start(): Promise<void> {
    const { source } = this.topic;
    this.cache = new ReaderCache(source.shape, this.effectiveQos(), this.session.budget, {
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
    this.feed = source.openFeed(this as Reader);
    await this.feed.open();
  }

  /** @internal */
  override async qosChanged(): Promise<void> {
    if (!this.enabled || this.failure) return;
    this.cache.setQos(this.effectiveQos());
    this.arrived();
    await this.feed.update();
  }

  /** @internal */
  override raise<N extends keyof Statuses>(name: N, changes: Partial<Totals<N>>, unheard?: () => void): void {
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

  #checkAccess(): void {
    this.checkEnabled();
    this.#checkUnattached();
    this.#presentation = this.subscriber.qos.presentation;
    this.#checked = true;
  }

  #select(selector: Selector | undefined): Entry[] {
    Alarm.fireDue();
    if (!this.#checked) this.#checkAccess();
    runBlockedWrites();
    let selection =
      selector === undefined
        ? EVERYTHING
        : compileSelector(selector, (condition) => this.#own(condition).selection);
    if (this.subscriber.stepsInOrder) selection = { ...selection, max: Math.min(selection.max, 1) };
    // A keep-all reader that has enough need not look for more: nothing newer could replace what it has.
    const enough = selection.test === undefined && selection.max <= this.cache.size && this.cache.keepsAll;
    const byInstance = selection.instance !== undefined || selection.after !== undefined;
    if (!enough || byInstance || this.feed.pendingAcknowledged) this.feed.pull(true);
    this.news.accessed();
    return search(this.cache, selection, this.#presentation);
  }

  /** @internal The entries that a selection picks, in the order in which they are returned. */
  search(selection: Selection): Entry[] {
    return search(this.cache, selection, this.subscriber.qos.presentation);
  }

  /** @internal */
  has(selection: Selection): boolean {
    return search(this.cache, { ...selection, max: 1, compare: undefined }).length > 0;
  }

  /** An access changes sample and view states, which may make a condition true. */
  #signalConditions<R>(result: R): R {
    if (this.conditions.size > 0) for (const condition of this.conditions) condition.signal();
    return result;
  }

  #own(condition: ReadCondition): ReadCondition {
    if (this.conditions.has(condition)) return condition;
    if (!(condition instanceof ReadCondition)) refuse('condition', condition, 'a read or query condition');
    throw new DdsError(
      'PRECONDITION_NOT_MET',
      `The condition is not one of ${this.label}'s. Make it with that reader.`,
    );
  }

  /** Removes and returns samples, oldest first. They include changes of state, for which `info.valid` is `false`. */
  take(selector?: Selector): Sample<T>[] {
    const entries = this.#select(selector);
    return this.#signalConditions(this.access.take(entries) as Sample<T>[]);
  }

  /** Like `take`, but it returns copies, and the samples stay, marked as read. */
  read(selector?: Selector): Sample<T>[] {
    const entries = this.#select(selector);
    return this.#signalConditions(this.access.read(entries) as Sample<T>[]);
  }

  /** Takes the oldest sample that has not been read. */
  takeNextSample(): Sample<T> | undefined {
    return this.take(NEXT_UNREAD).at(0);
  }

  readNextSample(): Sample<T> | undefined {
    return this.read(NEXT_UNREAD).at(0);
  }

  /** Like `take`, but large arrays are not copied out of shared memory. Return the result soon. */
  takeLoaned(selector?: Selector): LoanedSamples<T> {
    if (this.#loans.size >= MAX_LOANS) {
      throw new DdsError(
        'OUT_OF_RESOURCES',
        `${this.label} has ${MAX_LOANS} loans out, which is the limit. Return one first.`,
      );
    }
    const entries = this.#select(selector);
    const loan: LoanedSamples<T> = new LoanedSamples(this.access, entries, this.topic.type, () =>
      this.#loans.delete(loan),
    );
    if (entries.length > 0) this.#loans.add(loan);
    return this.#signalConditions(loan);
  }

  /** Takes each sample that has data, until the reader closes. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Sample<T>, undefined> {
    return new SampleIterator({ poll: () => this.#poll(), sleepers: this.news.sleepers });
  }

  #poll(): Sample<T> | undefined | null {
    if (!this.#checked) {
      if (this.closed) return null;
      this.#checkAccess();
    }
    let sample = this.cache.size > 0 ? this.access.takeOldest() : undefined;
    // A keep-last reader wants the newest samples, which the feed's next turn brings.
    if (sample === undefined && this.cache.keepsAll)
      sample = this.feed.takeNext?.() ?? this.access.takeOldest();
    this.news.accessed();
    return sample as Sample<T> | undefined;
  }

  /** @internal Whether a loop over the reader waits for the very next sample. */
  get isAwaited(): boolean {
    return this.news.sleepers.size > 0 && this.taker === undefined && this.cache.size === 0;
  }

  /** Resolves once there is a sample that has not been read. A timeout says why there may be none. */
  async waitForData(options?: WaitOptions): Promise<void> {
    this.checkEnabled();
    await awaitData(this as Reader, options);
  }

  /** Blocks the thread until there is a sample that has not been read. `false` on timeout. */
  waitForDataSync(options: SyncWaitOptions = {}): boolean {
    Alarm.fireDue();
    if (!this.#checked) this.checkEnabled();
    return blockForData(this as Reader, options);
  }

  /** @internal */
  override explainMatches(): Promise<string> {
    return this.feed.explainMatches?.() ?? super.explainMatches();
  }

  /** Resolves once `count` writers are matched. */
  waitForWriters(count = 1, options?: WaitOptions): Promise<void> {
    return this.waitForMatches(count, options);
  }

  /** Resolves once the history of each durable writer that is matched by then has arrived. */
  async waitForHistoricalData(options?: WaitOptions): Promise<void> {
    this.checkEnabled();
    this.refresh();
    await this.waiters.wait(
      () => this.feed.caughtUp,
      options,
      (timeout) =>
        `${this.label} did not get all history within ${timeout} ms. If it is at its resource limits, take samples meanwhile.`,
    );
  }

  createReadCondition(states: StateSelector = {}): ReadCondition {
    this.checkEnabled();
    const condition = new ReadCondition(this as Reader, states);
    this.conditions.add(condition);
    return condition;
  }

  /** A condition from an SQL expression, which may end in ORDER BY, with `%0` to `%99` for the parameters. */
  createQueryCondition(
    expression: string,
    parameters: readonly FilterParameter[] = [],
    states: StateSelector = {},
  ): QueryCondition {
    this.checkEnabled();
    this.#checkUnattached();
    const condition = new QueryCondition(this as Reader, expression, parameters, states);
    this.conditions.add(condition);
    return condition;
  }

  /** The handle of an instance that the reader knows. */
  lookupInstance(key: K): InstanceHandle | undefined {
    this.checkEnabled();
    const { shape } = this.topic.source;
    shape.checkKey(key);
    this.refresh();
    return this.cache.instances.get(shape.instanceKey(key))?.handle;
  }

  getKeyValue(handle: InstanceHandle): K {
    this.checkEnabled();
    const instance =
      this.cache.instances.byHandle(handle) ??
      refuse('The handle', handle, 'that of an instance that the reader knows');
    return this.topic.source.shape.keyOf(instance.key) as K;
  }

  /** The GUIDs of the matched writers. */
  get matchedPublications(): string[] {
    this.session.checkMail();
    return [...this.matches.keys()];
  }

  getMatchedPublicationData(guid: string): PublicationBuiltinTopicData {
    return publicationView(this.matchOf(guid));
  }

  /** @internal */
  override checkDeletable(): void {
    if (this.#loans.size === 0) return;
    throw new DdsError(
      'PRECONDITION_NOT_MET',
      `${this.label} has samples on loan. Return them first, or use close().`,
    );
  }

  /** @internal */
  override checkEmpty(): void {
    this.checkDeletable();
    if (this.conditions.size === 0) return;
    throw new DdsError(
      'PRECONDITION_NOT_MET',
      `${this.label} still has conditions. Close them first, or use close().`,
    );
  }

  /** @internal */
  protected override refuse(error: DdsError): void {
    super.refuse(error);
    this.waiters.fail(error);
    this.#checked = false;
    queueMicrotask(() => this.news.wakeSleepers());
  }

  /** @internal */
  protected override broke(error: DdsError): void {
    super.broke(error);
    for (const condition of this.conditions) condition.failWaits(error);
  }

  /** @internal */
  protected override async stop(): Promise<void> {
    for (const loan of this.#loans) loan.return();
    for (const condition of this.conditions) condition.close();
    this.cache?.close();
    await this.feed?.close();
    this.release();
    if (!this.#owner) this.subscriber.endpointClosed(this);
  }
}
