import type { Codec } from '../cdr/codec.js';
import { DdsError } from '../core/errors.js';
import { checkObject, refuse } from '../core/checks.js';
import type { FilterParameter } from '../filter/compile.js';
import type { EndpointQos, ResolvedQos } from '../qos/policies.js';
import { monotonic } from './clock.js';
import { publicationView, type PublicationBuiltinTopicData } from './discovered.js';
import { Endpoint, type EndpointSetup } from './endpoint.js';
import type { AnyEntity } from './entity.js';
import { Access } from './reading/access.js';
import { ReaderCache } from './reading/cache.js';
import type { Feed } from './reading/feed.js';
import { LoanedSamples } from './reading/loaned-samples.js';
import { QueryCondition, ReadCondition } from './reading/read-condition.js';
import { SampleIterator } from './reading/sample-iterator.js';
import type { Entry } from './reading/sample-store.js';
import type { Sample } from './reading/sample.js';
import { search } from './reading/search.js';
import {
  compileSelector,
  EVERYTHING,
  type Selection,
  type Selector,
  type StateSelector,
} from './reading/selector.js';
import {
  READER_STATUSES,
  type InstanceHandle,
  type ReaderStatusName,
  type Statuses,
  type StatusName,
  type Totals,
} from './statuses.js';
import type { Subscriber } from './subscriber.js';
import type { TopicDescription } from './topic-description.js';
import type { Topic } from './topic.js';
import { checkDuration, type WaitOptions } from './waiting.js';
import { runBlockedWrites } from './writing/write-queue.js';

export interface SyncWaitOptions {
  /** Milliseconds until it returns `false`. Default `Infinity`. */
  timeout?: number;
  /** Milliseconds to poll, which keeps a core busy, before it sleeps. Default 0. */
  spin?: number;
}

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
/** How often a blocked thread looks for room for its writes, whose doorbell may be another participant's. */
const BLOCKED_WRITES_PERIOD = 1;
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
  taker: Taker | undefined;

  #owner: PartOwner | undefined;
  readonly #loans = new Set<LoanedSamples>();
  readonly #sleepers = new Set<{ wake(): void }>();
  /** The cache's version when its waiters were last told, and whether the `dataAvailable` status is set. */
  #told = 0;
  #available = false;
  #telling = false;
  #warned = false;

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
    this.subscriber.children.delete(part as unknown as AnyEntity);
    return part;
  }

  /** @internal */
  setTaker(taker: Taker | undefined): void {
    if (this.taker) this.#sleepers.delete(this.taker);
    if (taker) this.#sleepers.add(taker);
    this.taker = taker;
  }

  #checkUnattached(): void {
    if (this.taker === undefined) return;
    throw new DdsError(
      'PRECONDITION_NOT_MET',
      `${this.label} is attached to a sample processor. Detach it first.`,
    );
  }

  /** @internal Readers accept both representations unless told otherwise. */
  override effectiveQos(): EndpointQos {
    const qos = super.effectiveQos();
    return qos.dataRepresentation.length > 0 ? qos : { ...qos, dataRepresentation: ['xcdr1', 'xcdr2'] };
  }

  /** @internal */
  protected override async start(): Promise<void> {
    const { source } = this.topic;
    this.cache = new ReaderCache(source.shape, this.effectiveQos(), this.session.budget, {
      rejected: (lastReason, lastInstanceHandle) =>
        this.raise('sampleRejected', { totalCount: 1, lastReason, lastInstanceHandle }),
      deadlineMissed: (lastInstanceHandle, totalCount) =>
        this.raise('requestedDeadlineMissed', { totalCount, lastInstanceHandle }),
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
    if (reason === undefined || this.#warned) return;
    this.#warned = true;
    this.session.log('warning', `${this.label} loses samples. ${reason}`);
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
    this.#available = true;
    this.statuses.changed.add('dataAvailable');
    this.subscriber.statuses.changed.add('dataOnReaders');
    this.#tellSoon();
  }

  #tellSoon(): void {
    if (this.#telling) return;
    this.#telling = true;
    queueMicrotask(this.#tell);
  }

  readonly #tell = (): void => {
    this.#telling = false;
    if (this.failure) return;
    if (this.#sleepers.size > 0) for (const sleeper of [...this.#sleepers]) sleeper.wake();
    this.notifyWaiters();
    if (!this.#available) return;
    const { subscriber } = this;
    const target = subscriber.events.targetOf('dataOnReaders');
    if (!target) this.announceData();
    else if (subscriber.statuses.changed.delete('dataOnReaders')) target.emit('dataOnReaders', subscriber);
  };

  /** @internal */
  notifyWaiters(): void {
    this.waiters.notify();
    for (const condition of this.conditions) condition.signal();
    this.signalStatus();
    this.subscriber.signalStatus();
  }

  /** @internal Calls the `dataAvailable` listener, if there is one and there is news. */
  announceData(): void {
    const target = this.#available && this.events.targetOf('dataAvailable');
    if (!target) return;
    this.#accessed();
    target.emit('dataAvailable', this);
  }

  /** @internal */
  protected override replay(name: StatusName): void {
    super.replay(name);
    if (this.#available && name.startsWith('data')) this.#tellSoon();
  }

  #accessed(): void {
    if (!this.#available) return;
    this.#available = false;
    this.statuses.changed.delete('dataAvailable');
    this.subscriber.statuses.changed.delete('dataOnReaders');
  }

  #select(selector: Selector | undefined): Entry[] {
    this.checkEnabled();
    this.#checkUnattached();
    runBlockedWrites();
    let selection =
      selector === undefined
        ? EVERYTHING
        : compileSelector(selector, (condition) => this.#own(condition).selection);
    if (this.subscriber.stepsInOrder) selection = { ...selection, max: Math.min(selection.max, 1) };
    // A keep-all reader that has enough need not look for more: nothing newer could replace what it has.
    const enough =
      selection.test === undefined && selection.max <= this.cache.size && this.qos.history.kind === 'keepAll';
    if (!enough || selection.instance !== undefined || selection.after !== undefined) this.feed.pull(true);
    this.#accessed();
    return this.search(selection);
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
    return new SampleIterator({ poll: () => this.#poll(), sleepers: this.#sleepers });
  }

  #poll(): Sample<T> | undefined | null {
    if (this.failure !== undefined || !this.enabled)
      return this.closed ? null : (this.checkEnabled() as undefined);
    this.#checkUnattached();
    const { access } = this;
    let sample = access.takeOldest();
    // A keep-last reader wants the newest samples, which the feed's next turn brings.
    if (sample === undefined && this.cache.keepsAll) sample = access.takeFrom(this.feed) ?? this.#takeArrived();
    this.#accessed();
    return sample as Sample<T> | undefined;
  }

  #takeArrived(): Sample | undefined {
    this.arrived();
    return this.access.takeOldest();
  }

  /** @internal Whether a loop over the reader waits for the very next sample. */
  get isAwaited(): boolean {
    return this.#sleepers.size > 0 && this.taker === undefined && this.cache.size === 0;
  }

  #hasData(pull = true): boolean {
    if (pull && this.cache.store.unreadCount === 0) this.feed.pull(false);
    this.cache.expire();
    return this.cache.store.unreadCount > 0;
  }

  /** Resolves once there is a sample that has not been read. A timeout says why there may be none. */
  async waitForData(options?: WaitOptions): Promise<void> {
    this.checkEnabled();
    // The first look leaves the rings to the feed's next turn, so that a loop of waits lets the event loop run.
    let looks = 0;
    await this.waiters.wait(
      () => this.#hasData(looks++ > 0),
      options,
      async (timeout) =>
        `${this.label} received nothing within ${timeout} ms. ${await this.#explainSilence()}`,
    );
  }

  /** @internal */
  override explainMatches(): Promise<string> {
    return this.feed.explainMatches?.() ?? super.explainMatches();
  }

  async #explainSilence(): Promise<string> {
    const { size } = this.matches;
    if (size === 0) return `It has no writer. ${await this.explainMatches()}`;
    const filter = this.topic === this.setup.topic ? '' : ' that passes the filter';
    const earlier =
      this.qos.durability.kind === 'volatile'
        ? ' A volatile reader gets only what is written after the match.'
        : '';
    return `Its ${size === 1 ? 'writer has' : `${size} writers have`} written nothing new${filter}.${earlier}`;
  }

  /** Blocks the thread until there is a sample that has not been read. `false` on timeout. */
  waitForDataSync(options: SyncWaitOptions = {}): boolean {
    this.checkEnabled();
    const { session, feed } = this;
    checkObject('The options of waitForDataSync()', options, ['timeout', 'spin']);
    const timeout = checkDuration('timeout', options.timeout, Infinity);
    const spin = checkDuration('spin', options.spin, 0);
    if (this.#hasData()) return true;
    if (!session.settings.workers && timeout > 0) {
      throw new DdsError(
        'ILLEGAL_OPERATION',
        'With workers: false, blocking would stop the protocol too. Use waitForData().',
      );
    }
    const start = monotonic();
    for (let now = start; now < start + timeout; now = monotonic()) {
      const longest = runBlockedWrites() ? BLOCKED_WRITES_PERIOD : Infinity;
      if (now < start + spin) for (let round = 0; round < 32 && !feed.pending; round++);
      else if (feed.sleep()) session.bell.waitSync(Math.min(longest, start + timeout - now));
      this.checkOpen();
      if (this.#hasData()) return true;
    }
    return false;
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
    queueMicrotask(() => [...this.#sleepers].forEach((sleeper) => sleeper.wake()));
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
