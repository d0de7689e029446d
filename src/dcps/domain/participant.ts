import { ddsError, messageOf, type DdsError } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import { checkRemoteParticipant, type RemoteParticipant } from '../../discovery/asserted.js';
import { checkChoice, checkObject, checkOptions, checkText, refuse } from '../../core/checks.js';
import type { ParticipantLiveliness } from '../../discovery/data.js';
import type { FilterParameter } from '../../filter/compile.js';
import type { PublisherQos, ReaderQos, ResolvedQos, SubscriberQos, TopicQos } from '../../qos/policies.js';
import { pickQos } from '../../qos/resolve.js';
import type { Type } from '../../types/model.js';
import { BuiltinReaders, type BuiltinSubscriber, type BuiltinTopics } from '../builtin/builtin-topics.js';
import { Catalog, sampleTypeName } from '../topic/catalog.js';
import { wallClock } from '../../core/clock.js';
import { DerivedTopic } from '../topic/derived-topic.js';
import {
  count,
  diagnose,
  type Counters,
  type Diagnosis,
  type TopicDiagnosis,
} from '../diagnostics/diagnosis.js';
import { Directory } from '../builtin/directory.js';
import { Entity } from '../infrastructure/entity.js';
import { ContentFilteredTopic, type ContentFilteredTopicOptions } from '../topic/filtered-topic.js';
import type { ContentFilter } from '../topic/filtering/content-filter.js';
import { FilterRegistry } from '../topic/filtering/registry.js';
import { findTopic } from './find-topic.js';
import { MultiTopic } from '../topic/multi-topic.js';
import { checkReachable } from '../../actors/config.js';
import type { LogEntry, Settings } from '../infrastructure/participant-options.js';
import type { PatternReader, PatternReaderOptions } from '../patterns/pattern-sample.js';
import { Publisher } from '../publication/publisher.js';
import { checkEntityOptions, QosDefaults, type QosRequest } from '../infrastructure/qos-defaults.js';
import type { Reader } from '../subscription/reader.js';
import { Session } from '../infrastructure/session.js';
import { READER_STATUSES, WRITER_STATUSES, type StatusName } from '../infrastructure/statuses.js';
import { Subscriber } from '../subscription/subscriber.js';
import type { TopicDescription } from '../topic/topic-description.js';
import { checkUnused, Topic, type TopicOptions } from '../topic/topic.js';
import { Waiters, type WaitOptions } from '../infrastructure/waiting.js';
import type { Writer } from '../publication/writer.js';
import { ManualLiveliness } from '../publication/liveliness.js';
import { Assertions } from '../subscription/feeds/assertions.js';
import type { EndpointOptions, WriterOptions } from '../infrastructure/endpoints/options.js';
import type { CloseReport } from '../infrastructure/closing.js';
import { Keeping } from '../publication/keeping.js';

export interface GroupOptions<Qos> {
  qos?: Qos;
  /** A profile from the participant's `profiles`, which `qos` then overrides. */
  profile?: string;
}

type Contained = 'topic' | 'publisher' | 'subscriber';

const EVENTS: StatusName[] = [...WRITER_STATUSES, ...READER_STATUSES, 'dataOnReaders', 'inconsistentTopic'];

/** An application's membership of a domain, and the factory of its topics, writers and readers. */
export class Participant extends Entity<'participant', never, StatusName> {
  readonly #catalog = this.session.shared(Catalog);
  readonly #filters = this.session.shared(FilterRegistry);
  readonly #liveliness = this.session.shared(ManualLiveliness);
  /** @internal What the factory and its plug-ins do once the participant is enabled, and when it closes. */
  hooks: { started?(): Promise<void>; stopped(): Promise<void> } | undefined;

  readonly #keeping = this.session.shared(Keeping);
  readonly #directory = new Directory(this.session);
  readonly #builtin = new BuiltinReaders(this, this.#directory);
  readonly #finders = new Waiters();
  #responder: { close(): Promise<void> } | undefined;
  readonly #defaults: { [K in Contained]: QosDefaults<K> } = {
    topic: new QosDefaults('topic'),
    publisher: new QosDefaults('publisher'),
    subscriber: new QosDefaults('subscriber'),
  };

  /** @internal */
  constructor(settings: Settings, qos: ResolvedQos<'participant'>) {
    super('participant', new Session(settings), undefined, qos, { own: [], events: EVENTS });
    this.#keeping.host = this;
    for (const text of settings.warnings) this.session.log('warning', text);
  }

  /** @internal */
  served(guid: string): void {
    this.readers.find((reader) => reader.guid === guid)?.news.notifyWaiters();
  }

  /** @internal */
  get label(): string {
    return `Participant ${quote(this.name)}`;
  }

  /** What peers and messages call it: the option `name`, or else the program, its process id and the host. */
  get name(): string {
    return this.session.config.name;
  }

  get domainId(): number {
    return this.session.config.domain.domainId;
  }

  /** Names the participant in the domain: 24 hexadecimal digits, with which its endpoints' GUIDs begin. */
  get guidPrefix(): string {
    return this.session.config.prefix;
  }

  /** The index on this host that decides its ports; -1 until it is enabled. */
  get participantId(): number {
    return this.session.participantId;
  }

  /** Milliseconds since 1970, on the clock that stamps samples. */
  get currentTime(): number {
    return wallClock();
  }

  /** @internal */
  protected override async start(): Promise<void> {
    const { session } = this;
    const handle = {
      discovered: this.#directory.discovered.bind(this.#directory),
      lost: this.#directory.lost.bind(this.#directory),
      asserted: (prefix: string, kind: ParticipantLiveliness, isProtected: boolean) =>
        session.shared(Assertions).watchers.forEach((watch) => watch(prefix, kind, isProtected)),
      forgetNotifier: (name: string) => session.notifiers.drop(name),
      sharedMemoryLost: (reason: string) => {
        session.whyNoSharedMemory = reason;
        session.log('warning', `${this.label} changes from shared memory to UDP. ${reason}`);
      },
      warning: (text: string) => session.log('warning', text),
      queried: () => void this.#respond(),
    };
    await session.open(handle, this.qos.userData, (error) => this.fail(error));
    const { storage } = session.settings;
    if (storage !== undefined) await (await this.#keeping.start()).restore(storage);
  }

  async #respond(): Promise<void> {
    try {
      const { Responder } = await import('../publication/queries/responder.js');
      if (!this.failure) this.#responder = new Responder(this);
    } catch (error) {
      this.session.log('error', `The participant cannot answer topic queries. ${messageOf(error)}`, error);
    }
  }

  override async enable(): Promise<void> {
    await super.enable();
    await this.#builtin.enable();
    await this.hooks?.started?.();
  }

  /** @internal */
  protected override refuse(error: DdsError): void {
    super.refuse(error);
    this.#finders.fail(error);
  }

  /** @internal */
  protected override async stop(): Promise<void> {
    this.#liveliness.close();
    await this.hooks?.stopped();
    await this.#responder?.close();
    await this.#keeping.keeper?.close();
    await this.session.close();
  }

  /** @internal */
  override async qosChanged(): Promise<void> {
    if (this.enabled && !this.failure) await this.session.call('setUserData', this.qos.userData);
  }

  /** Lets the process exit while the participant is open, as `socket.unref()` does. */
  unref(): this {
    this.session.setReferenced(false);
    return this;
  }

  ref(): this {
    this.session.setReferenced(true);
    return this;
  }

  /** For a layer on this API: sends an entry where the participant's own go. See the option `log`. */
  log(entry: LogEntry): void {
    const { level, message } = checkObject('The entry', entry, ['level', 'message']);
    if (typeof message !== 'string') refuse('message', message, 'a string');
    this.session.log(checkChoice('level', level, ['warning', 'error']), message);
  }

  /** Makes a type known under a name, by default its own, which `createTopic` then takes in its place. */
  registerType(type: Type, name?: string): string {
    this.checkOpen();
    return this.#catalog.registerType(type, name);
  }

  unregisterType(name: string): void {
    this.checkOpen();
    this.#catalog.unregisterType(name);
  }

  lookupType(name: string): Type | undefined {
    return this.#catalog.lookupType(name);
  }

  #resolve<K extends Contained>(kind: K, request?: QosRequest<K>): ResolvedQos<K> {
    return this.#defaults[kind].resolve(this.session.settings, request);
  }

  /** Makes a topic. Asked again for the same name and type, with no QoS or the same, it returns the same topic. */
  createTopic<T, W, K>(name: string, type: Type<T, W, K>, options?: TopicOptions): Topic<T, W, K>;
  createTopic(name: string, registeredTypeName: string, options?: TopicOptions): Topic;
  createTopic(name: string, given: Type | string, options: TopicOptions = {}): Topic {
    this.checkOpen();
    this.#catalog.checkName(name);
    checkEntityOptions('A topic', options, ['qos', 'profile', 'typeName']);
    const type = typeof given === 'string' ? this.#catalog.type(given) : given;
    const ownName = sampleTypeName(type);
    const typeName = checkText(
      'typeName',
      options.typeName ?? (typeof given === 'string' ? given : ownName),
      1,
      256,
    );
    const request = { ...options, topicName: name };
    const qos = this.#resolve('topic', request);
    const layers = this.#defaults.topic.layers(this.session.settings, request);
    const known = this.#catalog.lookup(name);
    if (known instanceof Topic && !known.closed) {
      known.checkType(type, typeName);
      if (options.qos !== undefined || options.profile !== undefined) known.checkQos(qos, layers);
      return known;
    }
    const registered = this.#catalog.lookupType(typeName);
    if (registered && registered !== type) this.#catalog.registerType(type, typeName);
    const topic = this.#catalog.add(name, () => new Topic(this, { name, typeName }, type, qos, layers));
    this.#finders.notify();
    return topic;
  }

  /** The samples of `topic` that pass an SQL expression, in which `%0` to `%99` stand for the parameters. */
  createContentFilteredTopic<T, K>(
    name: string,
    topic: Topic<T, unknown, K>,
    expression: string,
    parameters: readonly FilterParameter[] = [],
    options: ContentFilteredTopicOptions = {},
  ): ContentFilteredTopic<T, K> {
    this.checkOpen();
    if (!(topic instanceof Topic)) refuse('The topic to filter', topic, 'what createTopic() returns');
    topic.checkUsableBy(this);
    checkOptions('A filtered topic', options, ['filter']);
    const { filter = 'DDSSQL' } = options;
    return this.#catalog.add(
      name,
      () => new ContentFilteredTopic(name, topic, filter, expression, parameters),
    );
  }

  /**
   * Makes a custom filter known to filtered topics, and to writers whose readers ask for it. It runs on this thread.
   */
  registerContentFilter<T, C, S>(name: string, filter: ContentFilter<T, C, S>): void {
    this.checkOpen();
    this.#filters.register(name, filter);
  }

  /** Refused while a filtered topic uses the filter. */
  unregisterContentFilter(name: string): void {
    this.checkOpen();
    this.#filters.unregister(name);
  }

  /** The names of the custom filters. */
  get contentFilters(): string[] {
    return this.#filters.names;
  }

  /** Samples of `type` from `SELECT … FROM a NATURAL JOIN b … WHERE …` over this participant's topics. */
  createMultiTopic<T, K>(
    name: string,
    type: Type<T, unknown, K>,
    expression: string,
    parameters: readonly FilterParameter[] = [],
  ): MultiTopic<T, K> {
    this.checkOpen();
    const typeName = sampleTypeName(type);
    return this.#catalog.add(
      name,
      () => new MultiTopic(this, { name, typeName }, type, expression, parameters),
    );
  }

  /** This participant's topic of that name, with its type. Throws if the name is taken by anything else. */
  lookupTopic<T, W, K>(name: string, type: Type<T, W, K>): Topic<T, W, K> | undefined;
  /** This participant's topic, filtered topic or join of that name. */
  lookupTopic(name: string): TopicDescription | undefined;
  lookupTopic(name: string, type?: Type): TopicDescription | undefined {
    const known = this.#catalog.lookup(name);
    if (type === undefined) return known;
    sampleTypeName(type);
    if (known instanceof Topic) known.checkType(type);
    else if (known)
      throw ddsError(
        'already-exists',
        `${quote(name)} is a filtered topic or a join. Look it up without a type.`,
      );
    return known;
  }

  /**
   * The topic of that name, waiting until a peer uses it if need be. Its type is then learned from the peer,
   * unless one is registered under the same name.
   */
  async findTopic(name: string, options?: WaitOptions): Promise<Topic> {
    this.checkEnabled();
    return findTopic(this, this.#directory, this.#finders, name, options);
  }

  /** Like `topic.close()`, but refused while anything uses the topic. */
  async deleteTopic(topic: TopicDescription): Promise<void> {
    if (!(topic instanceof DerivedTopic)) return void (await this.deleteChild(topic, 'topic'));
    if (this.#catalog.lookup(topic.name) !== topic) {
      throw ddsError('not-its-own', `Topic ${quote(topic.name)} is not open in this participant.`);
    }
    checkUnused(topic.label, topic.readers);
    await topic.close();
  }

  createPublisher(options: GroupOptions<PublisherQos> = {}): Publisher {
    this.checkOpen();
    checkEntityOptions('A publisher', options, ['qos', 'profile']);
    return new Publisher(this, this.#resolve('publisher', options), false);
  }

  createSubscriber(options: GroupOptions<SubscriberQos> = {}): Subscriber {
    this.checkOpen();
    checkEntityOptions('A subscriber', options, ['qos', 'profile']);
    return new Subscriber(this, this.#resolve('subscriber', options), false);
  }

  /** Like `publisher.close()`, but refused while it has writers. */
  async deletePublisher(publisher: Publisher): Promise<void> {
    await this.deleteChild(publisher, 'publisher');
  }

  /** Like `subscriber.close()`, but refused while it has readers. */
  async deleteSubscriber(subscriber: Subscriber): Promise<void> {
    await this.deleteChild(subscriber, 'subscriber');
  }

  #implicitQos<K extends 'publisher' | 'subscriber'>(
    kind: K,
    topicName: string | undefined,
    options: EndpointOptions<object>,
  ): ResolvedQos<K> {
    this.checkOpen();
    const qos = pickQos(kind, options?.qos ?? {});
    return this.#resolve(kind, { profile: options?.profile, qos, topicName });
  }

  /** Makes a writer with a publisher of its own, so `qos` also takes `partition`, `presentation` and `groupData`. */
  async createWriter<T, W, K>(topic: Topic<T, W, K>, options: WriterOptions = {}): Promise<Writer<W, K>> {
    const publisher = new Publisher(this, this.#implicitQos('publisher', topic?.name, options), true);
    return closingOnFailure(publisher, publisher.createWriter(topic, options));
  }

  /** Makes a reader with a subscriber of its own, so `qos` also takes `partition`, `presentation` and `groupData`. */
  async createReader<T, K>(
    topic: TopicDescription<T, K>,
    options: EndpointOptions<ReaderQos> = {},
  ): Promise<Reader<T, K>> {
    const topicName = topic?.source?.topic?.name;
    const subscriber = new Subscriber(this, this.#implicitQos('subscriber', topicName, options), true);
    return closingOnFailure(subscriber, subscriber.createReader(topic, options));
  }

  /** Reads every topic whose name fits a pattern such as `plant/*`, now or later, with types learned from the writers. */
  async createPatternReader(pattern: string, options: PatternReaderOptions = {}): Promise<PatternReader> {
    this.checkEnabled();
    const { Patterns } = await import('../patterns/pattern-reader.js');
    return new Patterns(this, this.#directory, this.#finders, pattern, options).open();
  }

  /** All of the participant's writers. */
  get writers(): Writer[] {
    return [...this.children].flatMap((child) => (child instanceof Publisher ? child.writers : []));
  }

  /** All of the participant's readers, apart from the built-in ones. */
  get readers(): Reader[] {
    return [...this.children].flatMap((child) =>
      child instanceof Subscriber && !this.#builtin.owns(child) ? child.readers : [],
    );
  }

  /** Whether an entity was created, directly or not, by this participant, and is open. */
  containsEntity(entity: object): boolean {
    return entity instanceof Entity && entity !== this && entity.session === this.session && !entity.closed;
  }

  /** Closes all topics, publishers and subscribers, unless a reader has samples on loan. */
  async deleteContainedEntities(): Promise<CloseReport> {
    this.checkOpen();
    this.checkDeletable();
    return this.closeChildren(
      this.session.deadlineOf({}),
      [...this.children].find((child) => this.#builtin.owns(child)),
    );
  }

  /** @internal */
  override checkEmpty(): void {
    checkUnused(this.label, new Set([...this.children].filter((child) => !this.#builtin.owns(child))));
  }

  get defaultTopicQos(): ResolvedQos<'topic'> {
    return this.#resolve('topic');
  }

  /** Applies to topics that are created later. Without an argument, it restores the specification's defaults. */
  setDefaultTopicQos(qos?: TopicQos): void {
    this.checkOpen();
    this.#defaults.topic.set(qos);
  }

  get defaultPublisherQos(): ResolvedQos<'publisher'> {
    return this.#resolve('publisher');
  }

  /** Applies to publishers that are created later. Without an argument, it restores the specification's defaults. */
  setDefaultPublisherQos(qos?: PublisherQos): void {
    this.checkOpen();
    this.#defaults.publisher.set(qos);
  }

  get defaultSubscriberQos(): ResolvedQos<'subscriber'> {
    return this.#resolve('subscriber');
  }

  /** Applies to subscribers that are created later. Without an argument, it restores the specification's defaults. */
  setDefaultSubscriberQos(qos?: SubscriberQos): void {
    this.checkOpen();
    this.#defaults.subscriber.set(qos);
  }

  /** The reader of a built-in topic: what other participants, and their topics, writers and readers there are. */
  async builtinReader<N extends keyof BuiltinTopics>(
    name: N,
  ): Promise<Reader<BuiltinTopics[N], { key: string }>> {
    this.checkEnabled();
    return (await this.#builtin.reader(name)) as Reader<BuiltinTopics[N], { key: string }>;
  }

  /** The subscriber of the built-in readers, whose `lookupReader` makes them. */
  get builtinSubscriber(): BuiltinSubscriber {
    this.checkOpen();
    return this.#builtin.subscriber;
  }

  /** Has nothing more to do with another participant, named by its GUID prefix. It cannot be undone. */
  ignoreParticipant(guidPrefix: string): Promise<void> {
    return this.#ignore(guidPrefix, 24);
  }

  /** Has nothing more to do with a writer or a reader, named by its GUID. It cannot be undone. */
  ignoreEndpoint(guid: string): Promise<void> {
    return this.#ignore(guid, 32);
  }

  async #ignore(id: string, digits: number): Promise<void> {
    this.checkEnabled();
    if (typeof id !== 'string' || id.length !== digits || !/^[0-9a-f]+$/.test(id)) {
      refuse('The handle to ignore', id, `${digits} lower-case hexadecimal digits`);
    }
    await this.session.call('ignore', id);
    this.session.checkMail();
    this.session.checkMail();
  }

  /** For static discovery: states that a participant and its endpoints exist. */
  async assertRemoteParticipant(participant: RemoteParticipant): Promise<void> {
    this.checkEnabled();
    const { discovery, network, links } = this.session.config;
    const remote = checkRemoteParticipant('The remote participant', participant, discovery.participants);
    if (!this.session.settings.transport) checkReachable(network, remote, links.length);
    await this.session.call('assertRemote', remote);
  }

  /** Shows that the writers with `manualByParticipant` liveliness are alive. Any write does so too. */
  assertLiveliness(): void {
    this.checkEnabled();
    this.#liveliness.assert();
  }

  /** Each endpoint's matches with their transport, and the reason for each near miss. */
  async diagnose(): Promise<Diagnosis> {
    this.checkEnabled();
    return diagnose(this.session, this.readers);
  }

  /** Whether the writers and readers of a topic fit each other, those of other participants included. */
  async diagnoseTopic(name: string): Promise<TopicDiagnosis> {
    this.checkEnabled();
    return this.session.call('reportTopic', checkText("A topic's name", name, 1, 256));
  }

  /** What was sent, received, repaired and dropped, and how full the rings are. */
  async counters(): Promise<Counters> {
    this.checkEnabled();
    return count(this.session, this.writers, this.readers);
  }
}

async function closingOnFailure<T>(group: Publisher | Subscriber, endpoint: Promise<T>): Promise<T> {
  try {
    return await endpoint;
  } catch (error) {
    await group.close();
    throw error;
  }
}

declare module '../infrastructure/family.js' {
  interface Family {
    participant: Participant;
  }
}
