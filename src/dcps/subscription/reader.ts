import { ddsError, type DdsError } from '../../core/errors.js';
import { checkOptions, refuse } from '../../core/checks.js';
import type { FilterParameter } from '../../filter/compile.js';
import type { EndpointQos } from '../../qos/policies.js';
import { checkTarget } from '../../types/assign.js';
import { isOpaque, needsType } from '../../types/opaque.js';
import { Alarm } from '../infrastructure/alarm.js';
import { publicationView, type PublicationBuiltinTopicData } from '../infrastructure/endpoints/discovered.js';
import type { EndpointSetup } from '../infrastructure/endpoints/endpoint.js';
import { awaitData, blockForData, type SyncWaitOptions } from './data-waits.js';
import type { Feed } from './feeds/feed.js';
import { awaitHistory, type HistoryWaitOptions } from './history-wait.js';
import { LoanedSamples } from './loaned-samples.js';
import { QueryCondition, ReadCondition } from './read-condition.js';
import { SampleIterator } from './sample-iterator.js';
import type { TopicQuery, TopicQueryOptions } from './topic-query.js';
import type { Sample } from './sample.js';
import { search } from './cache/search.js';
import { compileSelector, type Selector } from './selector.js';
import type { InstanceHandle } from '../infrastructure/statuses.js';
import type { TopicDescription } from '../topic/topic-description.js';
import type { WaitOptions } from '../infrastructure/waiting.js';
import { runBlockedWrites } from '../publication/write-queue.js';
import { ReaderCore, type Taker } from './reader-core.js';
import type { Family } from '../infrastructure/family.js';
import { feedFor } from './feeds/feed-for.js';
import type { Entry } from './cache/entries.js';
import { EVERYTHING, type StateSelector } from './selection.js';

const MAX_LOANS = 16;
const NEXT_UNREAD: Selector = { sampleState: 'notRead', maxSamples: 1 };

/** Receives samples `T` of instances with the key `K`. */
export class Reader<T = unknown, K = unknown> extends ReaderCore implements AsyncIterable<Sample<T>> {
  readonly topic: TopicDescription<T, K>;
  readonly subscriber: Family['subscriber'];

  readonly #makeFeed: (reader: ReaderCore) => Feed;
  readonly #loans = new Set<LoanedSamples>();
  /** Whether the checks before an access have passed, and nothing has changed since. They cost a stream a tenth. */
  #checked = false;
  #presentation!: EndpointQos['presentation'];

  /** @internal */
  constructor(setup: EndpointSetup<'reader'>, topic: TopicDescription<T, K>, makeFeed = feedFor) {
    super(setup);
    this.#makeFeed = makeFeed;
    this.topic = topic;
    this.subscriber = setup.group as Family['subscriber'];
  }

  /** @internal */
  protected makeFeed(): Feed {
    return this.#makeFeed(this);
  }

  /** @internal */
  protected makeReader(setup: EndpointSetup<'reader'>, topic: TopicDescription): ReaderCore {
    return new Reader(setup, topic);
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
    throw ddsError('in-use', `${this.label} is attached to a sample processor. Detach it first.`);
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

  /** An access changes sample and view states, which may make a condition true. */
  #signalConditions<R>(result: R): R {
    if (this.conditions.size > 0) for (const condition of this.conditions) condition.signal();
    return result;
  }

  #own(condition: ReadCondition): ReadCondition {
    if (this.conditions.has(condition)) return condition;
    if (!(condition instanceof ReadCondition)) refuse('condition', condition, 'a read or query condition');
    throw ddsError('not-its-own', `The condition is not one of ${this.label}'s. Make it with that reader.`);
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

  /**
   * Takes the oldest sample that has not been read. With `into`, its data is that object, filled again, which keeps the
   * typed arrays that have the right length.
   */
  takeNextSample(options?: { into?: T }): Sample<T> | undefined {
    if (options !== undefined) checkOptions('takeNextSample()', options, ['into']);
    if (options?.into === undefined) return this.take(NEXT_UNREAD).at(0);
    const { type } = this.topic;
    const target = checkTarget('takeNextSample', options.into);
    if (type === undefined) refuse('into', target, `left out, since ${this.topic.name} has no type`);
    if (isOpaque(type)) throw needsType(type, 'be taken into a sample');
    const [sample] = this.access.take(this.#select(NEXT_UNREAD), (entry) =>
      this.access.ownInto(entry, type, target),
    );
    return this.#signalConditions(sample as Sample<T> | undefined);
  }

  readNextSample(): Sample<T> | undefined {
    return this.read(NEXT_UNREAD).at(0);
  }

  /** Like `take`, but large arrays are not copied out of shared memory. Return the result soon. */
  takeLoaned(selector?: Selector): LoanedSamples<T> {
    return this.#lend('take', selector);
  }

  /** Like `takeLoaned`, but the samples stay, marked as read. */
  readLoaned(selector?: Selector): LoanedSamples<T> {
    return this.#lend('read', selector);
  }

  #lend(how: 'take' | 'read', selector: Selector | undefined): LoanedSamples<T> {
    if (this.#loans.size >= MAX_LOANS) {
      throw ddsError(
        'too-many-loans',
        `${this.label} has ${MAX_LOANS} loans out, which is the limit. Return one first.`,
      );
    }
    const entries = this.#select(selector);
    const loan: LoanedSamples<T> = new LoanedSamples(this.access, how, entries, this.topic.type, () =>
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

  /** Resolves once there is a sample that has not been read. A timeout says why there may be none. */
  async waitForData(options?: WaitOptions): Promise<void> {
    this.checkEnabled();
    await awaitData(this, options);
  }

  /** Blocks the thread until there is a sample that has not been read. `false` on timeout. */
  waitForDataSync(options: SyncWaitOptions = {}): boolean {
    Alarm.fireDue();
    if (!this.#checked) this.checkEnabled();
    return blockForData(this, options);
  }

  /** Resolves once `count` writers are matched. */
  waitForWriters(count = 1, options?: WaitOptions): Promise<void> {
    return this.waitForMatches(count, options);
  }

  /**
   * Resolves once the history of each durable writer that is matched by then has arrived. At start-up none is matched
   * yet, so pass `afterDiscovery: true`.
   */
  async waitForHistoricalData(options?: HistoryWaitOptions): Promise<void> {
    this.checkEnabled();
    await awaitHistory(this, options);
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

  /**
   * Asks the matching writers, present and later, for the samples in their history that pass an SQL expression, with
   * `%0` to `%99` for the parameters. The answers arrive in this reader, with `info.topicQuery` set.
   */
  async createTopicQuery(
    expression: string,
    parameters: readonly FilterParameter[] = [],
    options: TopicQueryOptions = {},
  ): Promise<TopicQuery> {
    const { createTopicQuery } = await import('./queries/query.js');
    return createTopicQuery(this, expression, parameters, options);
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
    return publicationView(this.matchOf(guid), this.session);
  }

  /** @internal */
  override checkDeletable(): void {
    if (this.#loans.size === 0) return;
    throw ddsError('in-use', `${this.label} has samples on loan. Return them first, or use close().`);
  }

  /** @internal */
  override checkEmpty(): void {
    this.checkDeletable();
    if (this.conditions.size === 0) return;
    throw ddsError('in-use', `${this.label} still has conditions. Close them first, or use close().`);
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
    if (!this.isPart) this.group.endpointClosed(this);
  }
}

declare module '../infrastructure/family.js' {
  interface Family {
    reader: Reader;
  }
}
