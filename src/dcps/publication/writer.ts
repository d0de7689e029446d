import { addresses, type WriterHandleProtocol } from '../../actors/protocols.js';
import { allowedRepresentations, codecFor, defaultRepresentation, type Encoder } from '../../cdr/codec.js';
import type { Chunk } from '../../ring/chunk-pool.js';
import { Flag, STATUS_FLAGS } from '../../ring/layout.js';
import { ddsError, MalformedError, type DdsError } from '../../core/errors.js';
import { refuse } from '../../core/checks.js';
import { show } from '../../core/text.js';
import type { EndpointData } from '../../discovery/data.js';
import type { EndpointQos } from '../../qos/policies.js';
import { monotonic, wallClock } from '../../core/clock.js';
import { Deadlines } from '../infrastructure/deadlines.js';
import {
  subscriptionView,
  type SubscriptionBuiltinTopicData,
} from '../infrastructure/endpoints/discovered.js';
import { Endpoint, type EndpointSetup } from '../infrastructure/endpoints/endpoint.js';
import type { WriterOptions } from '../infrastructure/endpoints/options.js';
import { WriterFilters } from './writer-filters.js';
import { topicHash } from '../infrastructure/endpoints/set-members.js';
import { WRITER_STATUSES, type InstanceHandle, type WriterStatusName } from '../infrastructure/statuses.js';
import type { Topic } from '../topic/topic.js';
import { accepted } from '../infrastructure/turns.js';
import type { WaitOptions } from '../infrastructure/waiting.js';
import { Flow } from './flow.js';
import type { WriterInstance } from './instances.js';
import { Lease, ManualLiveliness } from './liveliness.js';
import { Loans } from './loans.js';
import { OwnWriters } from './own-writers.js';
import { Outbox, type Prepared } from './outbox.js';
import type { SetWriter, Stamp } from './presenter.js';
import type { WriteQueue } from './write-queue.js';
import type { LoanRequest, WriterLoan } from './writer-loan.js';
import type { Family } from '../infrastructure/family.js';
import { FilterRegistry } from '../topic/filtering/registry.js';
import { type WriteOptions, timestampOf, parametersOf } from './write-options.js';
import type { CloseReport } from '../infrastructure/closing.js';
import { type Journal, outlivesWriter, Keeping, type WriterHistory, type WriterQueries } from './keeping.js';
import { isOpaque, needsType } from '../../types/opaque.js';
import type { SampleParameters } from '../infrastructure/serialized.js';
import { describeBytes } from '../topic/serialized-type.js';

/** What a waiting call takes of a memory budget, beyond its sample. */
const QUEUED_COST = 512;

/** Publishes samples, written as `W`, of instances with the key `K`. */
export class Writer<W = unknown, K = unknown> extends Endpoint<'writer', WriterStatusName> {
  readonly topic: Topic;
  readonly publisher: Family['publisher'];
  /** @internal */
  queries: WriterQueries | undefined;

  #outbox!: Outbox;
  #encoder!: Encoder;
  /** Whether a write can take the shortest way: the writer works, nothing waits, and no inline QoS is needed. */
  #direct = false;
  #journal: Journal | undefined;
  #flow!: Flow;
  #queue!: WriteQueue;
  readonly #deadlines = new Deadlines<WriterInstance>((instance, totalCount) =>
    this.raise('offeredDeadlineMissed', { totalCount, lastInstanceHandle: instance.id }),
  );
  readonly #manual: ManualLiveliness;
  #lease: Lease | undefined;
  #member: SetWriter | undefined;
  readonly #filters: WriterFilters;
  #loans: Loans | undefined;
  #broken = false;
  #firstSeq = 1;
  #narrowestPath = Infinity;
  /** The custom filters that the control worker knows of. */
  #toldFilters = '[]';

  /** @internal */
  constructor(setup: EndpointSetup<'writer'>) {
    super('writer', setup, WRITER_STATUSES);
    this.topic = setup.topic as Topic;
    this.publisher = setup.group as Family['publisher'];
    this.#manual = this.session.shared(ManualLiveliness);
    this.#filters = new WriterFilters(this, this.session.shared(FilterRegistry), () => {
      this.#direct = this.enabled && this.#isPlain;
      this.#tellFilters();
    });
  }

  /** @internal Unless it is told which representation to use, a writer offers each that its type allows. */
  override effectiveQos(): EndpointQos {
    const qos = super.effectiveQos();
    if (qos.dataRepresentation.length > 0) return { ...qos, dataRepresentation: [qos.dataRepresentation[0]] };
    const { type } = this.topic;
    if (isOpaque(type)) return { ...qos, dataRepresentation: ['xcdr1'] };
    return {
      ...qos,
      dataRepresentation: [...new Set([defaultRepresentation(type), ...allowedRepresentations(type)])],
    };
  }

  /** @internal */
  protected override async start(): Promise<void> {
    const { session, label } = this;
    if (!this.topic.enabled)
      throw ddsError('dependency-not-enabled', `${this.topic.label} is not enabled. Enable it first.`);
    if (outlivesWriter(this.qos) && isOpaque(this.topic.type))
      throw needsType(this.topic.type, `be ${this.qos.durability.kind}`);
    if (outlivesWriter(this.qos))
      this.#journal ??= await (await session.shared(Keeping).start()).attach(this);
    const qos = this.effectiveQos();
    const durability = this.#journal && { run: this.#journal.run };
    const { directedTo } = this.setup.options as WriterOptions;
    const endpoint = {
      ...this.describe(qos),
      durability,
      directedTo,
      lastSeq: session.lastSeqs.get(this.guid),
    };
    const codec = codecFor(this.topic.type);
    const encoder = (this.#encoder = codec.encoder(qos.dataRepresentation[0]));
    const channel = await session.call('addWriter', endpoint);
    const { notifiers, budget } = session;
    const regions = session.regionsOf(endpoint);
    this.#outbox = new Outbox(
      channel,
      { codec, encoder, qos, label, guid: this.guid },
      { notifiers, regions, budget },
      this.#changed,
      (count, seq) => session.send('gaveUp', this.guid, count, seq),
    );
    this.#firstSeq = this.#outbox.producer.seq + 1;
    this.#outbox.journal = this.#journal;
    this.#journal?.follow(this.history);
    this.#tellFilters();
    this.#flow = new Flow(this, this.#outbox, () => this.#wake());
    this.#queue = this.#flow.queue;
    const handle: WriterHandleProtocol = {
      matched: (reader, transport) => {
        this.#filters.set(
          reader.guid,
          transport === 'udp' && !isOpaque(this.topic.type) ? reader.contentFilter : undefined,
        );
        this.#matched(reader);
      },
      judgeHistory: ({ guid, contentFilter }, id) => {
        this.#filters.set(guid, contentFilter);
        session.send('historyJudged', this.guid, guid, id, this.#filters.refusedBy(guid, this.history));
      },
      unmatched: (guid) => this.#unmatched(guid),
      declined: () => {},
      narrowed: (maxDatagram) => void (this.#narrowestPath = maxDatagram),
      mismatched: (remote, mismatch) => this.mismatched(remote, mismatch),
      failed: (message) => this.failed(message),
    };
    session.system.spawn(addresses.writerHandle(this.guid), handle);
    session.notifier.on(this.endpointIndex, () => this.#wake());
    await session.call('announce', this.guid);

    const { kind, leaseDuration } = qos.liveliness;
    if (kind !== 'automatic' && leaseDuration !== Infinity) {
      this.#lease = new Lease(leaseDuration, () => this.raise('livelinessLost', { totalCount: 1 }));
      if (kind === 'manualByParticipant') this.#manual.leases.add(this.#lease);
    }
    if (this.publisher.presenter.active) {
      const endSet = (stamp: Stamp): Promise<void> => this.#endSet(stamp);
      this.#member = { guid: this.guid, topicHash: topicHash(this.topic.name), endSet };
    }
    this.#deadlines.setPeriod(qos.deadline, () => []);
    this.#direct = this.#isPlain;
    session.shared(OwnWriters).tell(this, true);
  }

  /** @internal */
  get history(): WriterHistory {
    return this.#outbox.history(() => this.wakeSoon());
  }

  /** A late joiner waits for this thread only if that has its filter. */
  #tellFilters(): void {
    const { names } = this.#filters;
    if (!this.#outbox || this.failure || JSON.stringify(names) === this.#toldFilters) return;
    this.#toldFilters = JSON.stringify(names);
    this.session.send('customFilters', this.guid, names);
  }

  get #isPlain(): boolean {
    return (
      !this.failure && !this.#member && !this.#journal && !this.#filters.active && !isOpaque(this.topic.type)
    );
  }

  /** @internal */
  override async qosChanged(): Promise<void> {
    if (!this.enabled || this.failure) return;
    const qos = this.effectiveQos();
    this.#outbox.instances.rule.lifespan = qos.lifespan;
    this.#journal?.setQos(qos);
    this.queries?.qosChanged();
    this.#deadlines.setPeriod(qos.deadline, () => this.#outbox.instances.all());
    await this.session.call('updateEndpoint', this.guid, { qos });
    if (!this.failure) this.session.shared(OwnWriters).tell(this, true);
  }

  #wake(): void {
    try {
      if (!this.#broken) this.#flow.wake();
    } catch (error) {
      if (this.#noted(error) === error) throw error;
    }
  }

  #matched(reader: EndpointData): void {
    const isNew = !this.matches.has(reader.guid);
    this.matches.set(reader.guid, reader);
    if (!isNew) return;
    this.raise('publicationMatched', { totalCount: 1, currentCount: 1, lastSubscriptionHandle: reader.guid });
    this.waiters.notify();
  }

  #unmatched(guid: string): void {
    this.#filters.set(guid, undefined);
    this.queries?.unmatched(guid);
    if (this.matches.delete(guid))
      this.raise('publicationMatched', { currentCount: -1, lastSubscriptionHandle: guid });
  }

  readonly #changed = (instance: WriterInstance, flags: number): void => {
    if ((flags & STATUS_FLAGS) === 0) this.#deadlines.renew(instance);
    else this.#deadlines.forget(instance);
    this.#lease?.renew(monotonic());
    this.#manual.assert();
    this.queries?.wrote();
  };

  /**
   * Copies the sample during the call. Resolves when it is accepted: at once, unless a reliable keep-all writer
   * has no room. Calls keep their order, awaited or not.
   */
  write(sample: W, options?: WriteOptions): Promise<void> {
    try {
      const timestamp = timestampOf(options);
      if (options?.instance !== undefined) this.#checkInstance(options.instance, sample);
      const parameters = options === undefined ? undefined : this.#parametersOf(options);
      const direct = this.#direct && this.#queue.length === 0 && parameters === undefined;
      if (direct && this.#outbox.put(sample, timestamp)) return accepted(this.#outbox.lastSize);
      return this.#writeLater(sample, timestamp, parameters, direct);
    } catch (error) {
      return Promise.reject(this.#noted(error));
    }
  }

  #putWith(sample: W, timestamp: number, parameters: SampleParameters | undefined): boolean {
    if (parameters === undefined || !this.#direct || this.#queue.length > 0) return false;
    return this.#outbox.putWith(sample, timestamp, parameters);
  }

  #writeLater(
    sample: W,
    timestamp: number,
    parameters: SampleParameters | undefined,
    lacksRoom: boolean,
  ): Promise<void> {
    if (this.#putWith(sample, timestamp, parameters)) return accepted(this.#outbox.lastSize);
    this.checkEnabled();
    const outbox = this.#outbox;
    const change = lacksRoom && outbox.prepareInChunk(sample, timestamp);
    if (!change) return this.#submit(this.#stamped(this.#prepare(sample, timestamp, parameters)));
    return this.#queue
      .add(() => outbox.publishSpare(change), change.length)
      .catch((error: unknown) => {
        outbox.producer.giveBack(change.chunk as Chunk);
        throw error;
      });
  }

  /** Like `write`, but `false` when there is no room, and then nothing is written. */
  tryWrite(sample: W, options?: WriteOptions): boolean {
    try {
      const timestamp = timestampOf(options);
      if (options?.instance !== undefined) this.#checkInstance(options.instance, sample);
      const parameters = options === undefined ? undefined : this.#parametersOf(options);
      if (this.#direct && this.#queue.length === 0 && parameters === undefined)
        return this.#outbox.put(sample, timestamp);
      if (this.#putWith(sample, timestamp, parameters)) return true;
      this.checkEnabled();
      const change = this.#prepare(sample, timestamp, parameters);
      this.#queue.run();
      const stamp = this.#member && this.publisher.presenter.stampIfWritten(this.#member);
      return this.#queue.length === 0 && this.#outbox.publish(this.#filtered({ ...change, stamp }));
    } catch (error) {
      throw this.#noted(error);
    }
  }

  /** DDS 1.4, 2.2.2.4.2.11. */
  #checkInstance(handle: InstanceHandle, sampleOrKey: unknown): void {
    this.checkEnabled();
    const instance = this.#instanceOf(handle);
    this.#encoder.encodeKey(sampleOrKey);
    if (this.#outbox.instances.find(sampleOrKey) === instance) return;
    throw ddsError(
      'not-its-own',
      `The handle ${handle} is that of the key ${show(instance.key)}, but the sample has another. Give its own handle, or none.`,
    );
  }

  #instanceOf(handle: InstanceHandle): WriterInstance {
    return (
      this.#outbox.instances.byHandle(handle) ?? refuse('The handle', handle, 'that of a registered instance')
    );
  }

  #parametersOf(options: WriteOptions | undefined): SampleParameters | undefined {
    if (options === undefined) return undefined;
    const parameters = parametersOf(options, Math.min(this.session.maxDatagram, this.#narrowestPath));
    if (!parameters?.identity || !outlivesWriter(this.qos)) return parameters;
    throw ddsError(
      'feature-unsupported',
      `${this.label} is ${this.qos.durability.kind}, and the data that outlives it is known by this writer's own identity. Leave out identity, or use durability: 'transientLocal'.`,
    );
  }

  #prepare(sample: W, timestamp: number, parameters: SampleParameters | undefined): Prepared {
    const change = this.#outbox.prepare(sample, timestamp, undefined);
    if (!isOpaque(this.topic.type)) return parameters ? { ...change, parameters } : change;
    const { keyHash, flags } = describeBytes(this.topic.type, sample, this.qos);
    // The instance may be unknown here, since its samples can have come without a key hash.
    if (flags & Flag.unregistered) this.#outbox.instances.register(change.key);
    return { ...change, flags, parameters: keyHash ? { ...parameters, keyHash } : parameters };
  }

  /** A damaged ring ends the writer. */
  #noted(error: unknown): unknown {
    if (!(error instanceof MalformedError)) return error;
    this.failed(error.message);
    return this.failure;
  }

  #stamp(): Stamp | undefined {
    return this.#member && this.publisher.presenter.stamp(this.#member);
  }

  #stamped(change: Prepared): Prepared {
    return this.#filtered(this.#member ? { ...change, stamp: this.#stamp() } : change);
  }

  #filtered(change: Prepared): Prepared {
    if (!this.#filters.active) return change;
    // A loop of writes that never yields must still hear that a reader has changed its filter.
    this.session.checkMail();
    return this.#filters.apply(change, this.#outbox.producer, this.#queue.length);
  }

  #submit(change: Prepared): Promise<void> {
    if (this.#queue.length === 0 && this.#outbox.publish(change)) return accepted(this.#outbox.lastSize);
    // The end of a coherent set is never refused, which would lose the whole set.
    if (change.key !== undefined) this.#queue.checkRoom(change.length);
    const { budget } = this.session;
    // Only calls that are not awaited pile up, so the first copy is free.
    const size = this.#queue.length > 0 && budget.limit !== Infinity ? change.length + QUEUED_COST : 0;
    if (size > 0 && !budget.take(size)) throw budget.refusal(size, 'A write that must wait');
    return this.#queue.add(
      () => this.#outbox.publish(change),
      change.length,
      size > 0 ? () => budget.give(size) : undefined,
    );
  }

  async #endSet(stamp: Stamp): Promise<void> {
    this.checkOpen();
    await this.#submit({ length: 0, key: undefined, flags: 0, timestamp: wallClock(), stamp });
  }

  /** Tells readers that the instance, named by its key or its handle, no longer exists. */
  dispose(key: K | InstanceHandle, options?: WriteOptions): Promise<void> {
    return this.#changeState(key, Flag.disposed, options);
  }

  /** Tells readers that this writer is done with the instance. By default that disposes it too. */
  unregister(key: K | InstanceHandle, options?: WriteOptions): Promise<void> {
    const { autodisposeUnregisteredInstances: dispose } = this.qos.writerDataLifecycle;
    return this.#changeState(key, Flag.unregistered | (dispose ? Flag.disposed : 0), options);
  }

  #changeState(given: K | InstanceHandle, status: number, options: WriteOptions | undefined): Promise<void> {
    try {
      this.checkEnabled();
      const timestamp = timestampOf(options);
      const key = typeof given === 'number' ? this.getKeyValue(given) : given;
      if (options?.instance !== undefined) this.#checkInstance(options.instance, key);
      this.#encoder.encodeKey(key);
      const parameters = this.#parametersOf(options);
      return this.#submit({
        ...this.#outbox.prepareState(key, status, timestamp, this.#stamp()),
        parameters,
      });
    } catch (error) {
      return Promise.reject(this.#noted(error));
    }
  }

  /** Declares an instance without writing it. It counts towards `maxInstances` and has its deadline from now. */
  register(key: K): InstanceHandle {
    this.checkEnabled();
    this.#encoder.encodeKey(key);
    const isNew = !this.#outbox.instances.find(key);
    const instance = this.#outbox.instances.register(key);
    instance.declared = true;
    if (isNew) this.#deadlines.renew(instance);
    return instance.id;
  }

  /** The handle of a registered instance. */
  lookupInstance(key: K): InstanceHandle | undefined {
    this.checkEnabled();
    this.#encoder.encodeKey(key);
    return this.#outbox.instances.find(key)?.id;
  }

  getKeyValue(handle: InstanceHandle): K {
    this.checkEnabled();
    return codecFor(this.topic.type).keyOf(this.#instanceOf(handle).key) as K;
  }

  /**
   * Borrows shared memory for one sample, waiting for room as `write` does. Give the length in place of each
   * large array, fill those in `loan.data`, and call `loan.publish()`.
   */
  async loan(request: LoanRequest<W>): Promise<WriterLoan<W>> {
    this.checkEnabled();
    this.#loans ??= new Loans(this, {
      outbox: this.#outbox,
      queue: this.#queue,
      encoder: this.#encoder,
      submit: ({ chunk, length, key }, options) => {
        if (options?.instance !== undefined) this.#checkInstance(options.instance, key);
        return this.#submit(
          this.#stamped({
            chunk,
            length,
            key,
            flags: 0,
            timestamp: timestampOf(options),
            parameters: this.#parametersOf(options),
            stamp: undefined,
          }),
        );
      },
    });
    return (await this.#loans.borrow(request)) as WriterLoan<W>;
  }

  /** Shows, without writing, that a writer with manual liveliness is alive. */
  assertLiveliness(): void {
    this.checkEnabled();
    this.#lease?.renew(monotonic());
    this.#manual.assert();
    if (this.qos.liveliness.kind === 'manualByTopic') this.#outbox.producer.assertLiveliness();
  }

  /** The GUIDs of the matched readers. */
  get matchedSubscriptions(): string[] {
    this.session.checkMail();
    return [...this.matches.keys()];
  }

  getMatchedSubscriptionData(guid: string): SubscriptionBuiltinTopicData {
    return subscriptionView(this.matchOf(guid), this.session);
  }

  /** Resolves once `count` readers are matched. A reliable sample that is written afterwards reaches them. */
  waitForReaders(count = 1, options?: WaitOptions): Promise<void> {
    return this.waitForMatches(count, options);
  }

  /** Resolves once every reliable reader has all that was written before the call. */
  async waitForAcknowledgments(options?: WaitOptions): Promise<void> {
    this.checkEnabled();
    await this.#flow.acknowledged(options);
  }

  /** For a persistent writer: resolves once all that was written before the call is safe on disk. */
  async waitForPersistence(options?: WaitOptions): Promise<void> {
    this.checkEnabled();
    await this.#flow.persisted(options);
  }

  /** @internal */
  counters(): { sent: number; waiting: number; ringFill: number } {
    const { producer } = this.#outbox;
    return {
      sent: producer.seq - this.#firstSeq + 1,
      waiting: this.#queue.length,
      ringFill: producer.fill(),
    };
  }

  /** @internal */
  protected override refuse(error: DdsError): void {
    super.refuse(error);
    this.#direct = false;
    this.waiters.fail(error);
  }

  /** @internal */
  protected override broke(error: DdsError): void {
    this.#broken = true;
    super.broke(error);
    this.#queue?.fail(error);
  }

  /** @internal */
  protected override async stop(deadline: number): Promise<CloseReport> {
    const { session } = this;
    this.#loans?.close();
    this.#deadlines.setPeriod(Infinity, () => []);
    const unacknowledged =
      this.enabled && !this.#broken ? await this.#flow.drain(deadline, () => this.#unregisterAll()) : [];
    await this.queries?.close(this.#broken ? 0 : deadline);
    this.#broken = true;
    this.#lease?.close();
    if (this.#lease) this.#manual.leases.delete(this.#lease);
    if (this.#outbox) {
      session.system.stop(addresses.writerHandle(this.guid));
      // It fails only if the workers have died, and the writer's actors with them.
      await session.call('removeEndpoint', this.guid).catch(() => {});
      if (session.config.discovery.endpoints === 'static' && this.setup.options.objectId !== undefined)
        session.lastSeqs.set(this.guid, this.#outbox.producer.seq);
      this.#outbox.producer.close();
      this.#outbox.instances.account?.set(0);
    }
    await this.#journal?.close();
    this.#filters.close();
    session.shared(OwnWriters).tell(this, false);
    this.release();
    this.publisher.endpointClosed(this);
    return { unacknowledged };
  }

  /** Transient and persistent data is meant to outlive its writer, so closing never disposes that. */
  #unregisterAll(): void {
    this.session.checkMail();
    this.#journal?.leave();
    // A change outside the set would end it, and readers would take a part for the whole.
    if (this.matches.size === 0 || (this.#member && this.publisher.presenter.isInSet(this.#member))) return;
    const dispose =
      this.qos.writerDataLifecycle.autodisposeUnregisteredInstances && !outlivesWriter(this.qos);
    const status = Flag.unregistered | (dispose ? Flag.disposed : 0);
    // Readers that this does not reach see the instances lose their writer.
    this.#queue.add(this.#outbox.endingAll(status)).catch(() => {});
  }
}

declare module '../infrastructure/family.js' {
  interface Family {
    writer: Writer;
  }
}
