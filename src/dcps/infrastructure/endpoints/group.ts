// What publishers and subscribers have in common: they make, own and configure endpoints.
import { ddsError } from '../../../core/errors.js';
import type { QosOf, ResolvedQos } from '../../../qos/policies.js';
import { pickQos } from '../../../qos/resolve.js';
import { GROUP_POLICIES } from '../../../qos/table.js';
import { groupEntityId, guidOf } from '../../../rtps/messages/guid.js';
import { Entity, type AnyEntity } from '../entity.js';
import { checkEntityOptions, QosDefaults } from '../qos-defaults.js';
import type { ReaderStatusName, StatusName, WriterStatusName } from '../statuses.js';
import type { Family } from '../family.js';
import type { EndpointTopic } from './endpoint-topic.js';
import { type EndpointOptions, ENDPOINT_OPTIONS } from './options.js';
import type { CloseReport } from '../closing.js';

type GroupKind<K> = K extends 'writer' ? 'publisher' : 'subscriber';
type OwnStatus<K> = K extends 'writer' ? never : 'dataOnReaders';
type Events<K> = K extends 'writer' ? WriterStatusName : ReaderStatusName | 'dataOnReaders';

export abstract class Group<K extends 'writer' | 'reader'> extends Entity<
  GroupKind<K>,
  OwnStatus<K>,
  Events<K>
> {
  readonly participant: Family['participant'];
  readonly guid: string;
  /** @internal Made for one endpoint, with which it closes. */
  readonly implicit: boolean;

  readonly #endpointKind: K;
  readonly #kind: GroupKind<K>;
  readonly #objectId: number;
  readonly #defaults: QosDefaults<K>;

  /** @internal */
  constructor(
    endpointKind: K,
    participant: Family['participant'],
    qos: ResolvedQos<GroupKind<K>>,
    events: readonly StatusName[],
    implicit: boolean,
  ) {
    const kind = (endpointKind === 'writer' ? 'publisher' : 'subscriber') as GroupKind<K>;
    const own = events.filter((name) => name === 'dataOnReaders') as OwnStatus<K>[];
    super(kind, participant.session, participant, qos, { own, events: events as Events<K>[] });
    this.participant = participant;
    this.implicit = implicit;
    this.#endpointKind = endpointKind;
    this.#kind = kind;
    this.#defaults = new QosDefaults(endpointKind);
    this.#objectId = this.session.claimObjectId(kind);
    this.guid = guidOf(this.session.config.prefix, groupEntityId(this.#objectId, kind));
    if (participant.enablesChildren) this.enableAtOnce();
  }

  /** @internal */
  get label(): string {
    return `The ${this.#kind}`;
  }

  /** @internal */
  override checkedQos(qos: QosOf<GroupKind<K>>): ResolvedQos<GroupKind<K>> {
    const next = super.checkedQos(qos);
    for (const child of this.children as Set<unknown> as Set<{
      checkPartition(partition: readonly string[]): void;
    }>)
      child.checkPartition((next as ResolvedQos<'publisher'>).partition);
    return next;
  }

  /** @internal The publisher's or subscriber's policies among an endpoint's, if there are any. */
  policiesIn(qos: object | undefined): QosOf<GroupKind<K>> | undefined {
    const names = GROUP_POLICIES.filter((name) => (qos as Record<string, unknown>)?.[name] !== undefined);
    if (names.length === 0) return undefined;
    if (this.implicit) return pickQos(this.#kind, qos as object);
    throw ddsError('invalid-qos', `QoS ${names[0]} belongs to the ${this.#kind}. Set it there.`);
  }

  /** @internal */
  protected get endpointDefaults(): ResolvedQos<K> {
    return this.endpointQos(undefined, undefined, {});
  }

  /** @internal */
  protected setEndpointDefaults(qos: QosOf<K> | undefined): void {
    this.checkOpen();
    this.policiesIn(qos);
    this.#defaults.set(qos);
  }

  /** @internal */
  protected endpointQos(
    topic: EndpointTopic | undefined,
    topicName: string | undefined,
    options: EndpointOptions<QosOf<K>>,
  ): ResolvedQos<K> {
    const kind = this.#endpointKind;
    checkEntityOptions(
      `A ${kind}`,
      options,
      kind === 'writer' ? [...ENDPOINT_OPTIONS, 'directedTo'] : ENDPOINT_OPTIONS,
    );
    const inherited = topic && pickQos(kind, topic.givenQos);
    this.policiesIn(options.qos);
    return this.#defaults.resolve(this.session.settings, { ...options, topicName, inherited });
  }

  /** @internal Enables a new endpoint if that is automatic. One that cannot start is closed again. */
  protected async adopt<T extends { enable(): Promise<void>; close(): Promise<unknown> }>(
    endpoint: T,
  ): Promise<T> {
    try {
      if (this.enablesChildren) await endpoint.enable();
      return endpoint;
    } catch (error) {
      await endpoint.close();
      throw error;
    }
  }

  /** @internal */
  endpointClosed(endpoint: object): void {
    this.children.delete(endpoint as AnyEntity);
    if (!this.implicit) return;
    this.parent?.children.delete(this as unknown as AnyEntity);
    void this.close();
  }

  /** Closes all writers or readers, unless a reader has samples on loan. */
  async deleteContainedEntities(): Promise<CloseReport> {
    this.checkOpen();
    this.checkDeletable();
    return this.closeChildren(this.session.deadlineOf({}));
  }

  /** @internal */
  protected override async stop(): Promise<void> {
    this.session.freeObjectId(this.#kind, this.#objectId);
  }
}
