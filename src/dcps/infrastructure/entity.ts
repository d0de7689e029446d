// What participants, topics, publishers, subscribers, writers and readers have in common (DDS 1.4, 2.2.2.1.1).
import { inspect } from 'node:util';
import { ddsError, type DdsError } from '../../core/errors.js';
import { didYouMean, show } from '../../core/text.js';
import { checkText, refuse } from '../../core/checks.js';
import type { EntityKind, QosOf, ResolvedQos } from '../../qos/policies.js';
import { checkMutable, resolveQos } from '../../qos/resolve.js';
import { StatusCondition } from './conditions.js';
import { Events, type Listener } from './events.js';
import type { Listeners } from './listeners.js';
import { profileQos } from './profiles.js';
import type { Session } from './session.js';
import { StatusBoard, type Statuses, type StatusName, type Totals } from './statuses.js';
import type { CloseReport, CloseOptions } from './closing.js';

/** @internal */
export type AnyEntity = Entity<EntityKind, StatusName, StatusName>;

/** Topics are enabled before, and closed after, the endpoints that use them. */
const CLOSING_ORDER: EntityKind[][] = [['publisher', 'writer'], ['subscriber', 'reader'], ['topic']];

/** An entity of kind `K` with the statuses `S` of its own, which also gets the events `E` of those within it. */
export abstract class Entity<
  K extends EntityKind,
  S extends StatusName,
  E extends StatusName = S,
> implements AsyncDisposable {
  /** @internal */
  readonly session: Session;
  /** @internal */
  readonly parent: AnyEntity | undefined;
  /** @internal */
  readonly children = new Set<AnyEntity>();
  /** @internal */
  readonly statuses = new StatusBoard();
  /** @internal */
  readonly events: Events;
  /** @internal Set once the entity cannot be used: it is closed, or has failed. */
  failure: DdsError | undefined;

  readonly #kind: K;
  readonly #names: { own: readonly S[]; events: readonly E[] };
  #qos: ResolvedQos<K>;
  #condition: StatusCondition<S> | undefined;
  #enabling: Promise<void> | undefined;
  #enabled = false;
  #closing: Promise<CloseReport> | undefined;

  /** @internal */
  constructor(
    kind: K,
    session: Session,
    parent: object | undefined,
    qos: ResolvedQos<K>,
    names: { own: readonly S[]; events: readonly E[] },
  ) {
    this.#kind = kind;
    this.#qos = qos;
    this.#names = names;
    this.session = session;
    this.parent = parent as AnyEntity | undefined;
    this.events = new Events(this, this.parent?.events);
    this.parent?.children.add(this as unknown as AnyEntity);
  }

  /** @internal The entity in a message, such as `Reader on "readings"`. */
  abstract get label(): string;
  /** @internal Brings the entity to life. */
  protected async start(): Promise<void> {}
  /** @internal Ends the entity, after those within it. */
  protected async stop(_deadline: number): Promise<CloseReport | void> {}
  /** @internal Puts a change of QoS, its own or an owner's, into effect. */
  async qosChanged(): Promise<void> {
    await Promise.all([...this.children].map((child) => child.qosChanged()));
  }

  /** @internal For `console.log` and error messages, which would otherwise list the private state. */
  [inspect.custom](): string {
    return `[${this.label}]`;
  }

  /** Every policy of the entity, with its value. */
  get qos(): ResolvedQos<K> {
    return this.#qos;
  }

  /** Changes the given policies, announces them, and matches again. Fails without effect if one may not change. */
  async setQos(qos: QosOf<K>): Promise<void> {
    this.#qos = this.checkedQos(qos);
    await this.#enabling?.catch(() => {});
    await this.qosChanged();
  }

  /** Like `setQos`, with the policies that a profile from the participant's `profiles` sets. */
  async setQosFromProfile(profile: string): Promise<void> {
    await this.setQos(this.profileQos(checkText('The name of a profile', profile, 1, 1024)));
  }

  /** @internal */
  protected profileQos(profile: string): QosOf<K> {
    return profileQos(this.session, this.#kind, profile);
  }

  /** @internal What `setQos` would make of the entity's QoS. */
  checkedQos(qos: QosOf<K>): ResolvedQos<K> {
    this.checkOpen();
    if (qos === undefined) refuse('The QoS', qos, 'an object of policies');
    const next = resolveQos(this.#kind, this.#qos, qos);
    if (this.#enabling) checkMutable(this.#kind, this.#qos, next);
    return next;
  }

  get enabled(): boolean {
    return this.#enabled;
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  /** Needed only where the `entityFactory` policy of its owner turns automatic enabling off. */
  enable(): Promise<void> {
    if (this.failure) return Promise.reject(this.failure);
    if (this.parent && !this.parent.#enabled) {
      const message = `${this.label} cannot be enabled before its owner. Enable that first.`;
      return Promise.reject(ddsError('dependency-not-enabled', message));
    }
    return (this.#enabling ??= this.#enable());
  }

  /** @internal For an entity that has nothing to start, and is enabled as it is created. */
  enableAtOnce(): void {
    this.#enabled = true;
    this.#enabling = Promise.resolve();
  }

  /** @internal */
  get enablesChildren(): boolean {
    const { entityFactory } = this.#qos as Partial<ResolvedQos<'participant'>>;
    return this.#enabled && entityFactory?.autoenableCreatedEntities === true;
  }

  async #enable(): Promise<void> {
    try {
      await this.start();
    } catch (error) {
      this.#enabling = undefined;
      throw error;
    }
    this.#enabled = true;
    this.events.deliverSoon();
    if (!this.enablesChildren) return;
    for (const kinds of CLOSING_ORDER.toReversed()) {
      for (const child of this.#childrenOf(kinds)) if (!child.failure) await child.enable();
    }
  }

  #childrenOf(kinds: readonly EntityKind[]): AnyEntity[] {
    return [...this.children].filter((child) => kinds.includes(child.#kind));
  }

  /** @internal */
  checkOpen(): void {
    if (this.failure) throw this.failure;
  }

  /** @internal */
  checkEnabled(): void {
    this.checkOpen();
    if (!this.#enabled) throw ddsError('not-enabled', `${this.label} is not enabled. Call enable() first.`);
  }

  /**
   * Closes the entity and all within it. Writers first give their reliable readers a bounded time to receive
   * what was written; the report says what they did not. Safe to call twice.
   */
  close(options: CloseOptions = {}): Promise<CloseReport> {
    try {
      return this.closeBy(this.session.deadlineOf(options));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** @internal */
  closeBy(deadline: number): Promise<CloseReport> {
    if (this.#closing) return this.#closing;
    // Before anything is awaited, so that nothing new can be started.
    this.refuse(ddsError('closed', `${this.label} is closed.`));
    return (this.#closing = this.#close(deadline));
  }

  /** @internal Makes every later call fail. */
  protected refuse(error: DdsError): void {
    this.failure ??= error;
  }

  async #close(deadline: number): Promise<CloseReport> {
    await this.#enabling?.catch(() => {});
    const reports = [await this.closeChildren(deadline), await this.stop(deadline)];
    this.#condition?.abandon(this.failure as DdsError);
    this.parent?.children.delete(this as unknown as AnyEntity);
    return { unacknowledged: reports.flatMap((report) => report?.unacknowledged ?? []) };
  }

  /** @internal Writers go first, so that the participant's own readers can still acknowledge. */
  protected async closeChildren(deadline: number, spared?: object): Promise<CloseReport> {
    const reports: CloseReport[] = [];
    for (const kinds of CLOSING_ORDER) {
      const children = this.#childrenOf(kinds).filter((child) => child !== spared);
      reports.push(...(await Promise.all(children.map((child) => child.closeBy(deadline)))));
    }
    return { unacknowledged: reports.flatMap((report) => report.unacknowledged) };
  }

  /** @internal Throws if DDS would refuse to delete the entity as part of its owner's contents. */
  checkDeletable(): void {
    for (const child of this.children) child.checkDeletable();
  }

  /** @internal DDS's delete: like `close`, but only for a child of this entity that has none of its own. */
  protected async deleteChild(child: unknown, kind: EntityKind): Promise<CloseReport> {
    this.checkOpen();
    if (!(child instanceof Entity) || child.#kind !== kind)
      refuse(`The ${kind} to delete`, child, `a ${kind}`);
    const entity = child as AnyEntity;
    if (entity.closed) throw entity.failure;
    if (!this.children.has(entity)) {
      throw ddsError('not-its-own', `${entity.label} belongs to another ${this.#kind}. Delete it there.`);
    }
    entity.checkEmpty();
    return entity.close();
  }

  /** @internal Throws if the entity still holds something. */
  checkEmpty(): void {
    const [first] = this.children;
    if (!first) return;
    throw ddsError(
      'in-use',
      `${this.label} still has entities within it (${first.label}). Delete them first, or use close().`,
    );
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  /** @internal The entity has stopped working, and so have those within it. */
  fail(error: DdsError): void {
    const failed = this.#withDescendants().filter((entity) => !entity.failure);
    // All refuse calls before any listener runs.
    for (const entity of this.#withDescendants()) entity.broke(error);
    const heard = failed.filter((entity) => entity.events.emit('error', error));
    if (failed.length > 0 && heard.length === 0) this.session.log('error', error.message);
  }

  #withDescendants(): AnyEntity[] {
    return [this as unknown as AnyEntity, ...[...this.children].flatMap((child) => child.#withDescendants())];
  }

  /** @internal Ends whatever waits for this one entity, which has failed. */
  protected broke(error: DdsError): void {
    this.refuse(error);
    this.#condition?.failWaits(error);
  }

  /** The statuses that have changed since they were last read. */
  get statusChanges(): S[] {
    return [...this.statuses.changed] as S[];
  }

  get statusCondition(): StatusCondition<S> {
    return (this.#condition ??= new StatusCondition(this.#names.own, this.statuses.changed));
  }

  /** Reads a status, which resets its `…Change` fields. */
  getStatus<N extends S & keyof Statuses>(name: N): Statuses[N] {
    const names = this.#names.own.filter((own) => !own.startsWith('data'));
    if (!names.includes(name)) refuse('The status', name, `one of ${names.join(', ') || 'none'}`);
    if (!this.failure) this.session.checkMail();
    this.events.withdraw(name);
    return this.statuses.read(name);
  }

  /**
   * Listens for a status. An event goes to the nearest entity, from its source upwards, that listens for it.
   * A status that changed while nobody listened is reported to the first listener. `'error'` tells that the
   * entity has failed.
   */
  on<N extends E | 'error'>(name: N, listener: Listeners<this, S>[N]): this {
    return this.#listen(name, listener, false);
  }

  once<N extends E | 'error'>(name: N, listener: Listeners<this, S>[N]): this {
    return this.#listen(name, listener, true);
  }

  off<N extends E | 'error'>(name: N, listener: Listeners<this, S>[N]): this {
    this.events.remove(name, listener);
    return this;
  }

  /** The same as `off`, under the name that `events.once` uses. */
  removeListener<N extends E | 'error'>(name: N, listener: Listeners<this, S>[N]): this {
    return this.off(name, listener);
  }

  #listen(name: E | 'error', listener: Listener, once: boolean): this {
    const names: string[] = [...this.#names.events, 'error'];
    if (!names.includes(name)) {
      const hint = didYouMean(String(name), names) || ` It has ${names.join(', ')}.`;
      throw ddsError('invalid-argument', `${this.label} has no event ${show(name)}.${hint}`);
    }
    if (typeof listener !== 'function') refuse('The listener', listener, 'a function');
    this.events.add(name, listener, once);
    if (name !== 'error') this.replay(name);
    return this;
  }

  /** @internal Delivers a status that changed before it had a listener. */
  protected replay(name: StatusName): void {
    for (const child of this.children) child.replay(name);
    if (name === 'dataAvailable' || name === 'dataOnReaders' || !this.statuses.changed.has(name)) return;
    this.events.post(name);
  }

  /** @internal Changes a status. Listeners hear of it on a later turn; if there is none, `unheard` runs. */
  raise<N extends keyof Statuses>(name: N, changes: Partial<Totals<N>>, unheard?: () => void): void {
    const totals = this.statuses.update(name, changes);
    this.#condition?.signal();
    this.events.post(name, totals, unheard);
  }

  /** @internal */
  signalStatus(): void {
    this.#condition?.signal();
  }
}
