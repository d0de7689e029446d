// What writers and readers have in common: an identity, a place in a group, and matches.
import type { EndpointReport, LocalEndpoint, Mismatch } from '../../../actors/protocols.js';
import { codecFor } from '../../../cdr/codec.js';
import { channelSize, MAX_CAPACITY, MIN_CAPACITY } from '../../../ring/layout.js';
import { ddsError, type DdsError } from '../../../core/errors.js';
import { quote } from '../../../core/text.js';
import { refuse } from '../../../core/checks.js';
import type { EndpointData } from '../../../discovery/data.js';
import type { EndpointQos, PolicyName, QosOf, ResolvedQos } from '../../../qos/policies.js';
import { endpointQos, pickQos } from '../../../qos/resolve.js';
import { guidOf, userEntityId } from '../../../rtps/messages/guid.js';
import { whyAlone } from '../alone.js';
import { publish, publishStatus } from '../diagnostics-channels.js';
import { Entity } from '../entity.js';
import type { Group } from './group.js';
import { profileQos } from '../profiles.js';
import type { Statuses, StatusName, Totals } from '../statuses.js';
import { defaultCapacity, releaseCapacity } from './ring-size.js';
import { Waiters, type WaitOptions } from '../waiting.js';
import type { EndpointTopic } from './endpoint-topic.js';
import type { EndpointOptions } from './options.js';
import { isOpaque } from '../../../types/opaque.js';

const typeKeys = new WeakMap<object, number>();
let lastTypeKey = 0;

/** @internal What an endpoint is made from. */
export interface EndpointSetup<K extends 'writer' | 'reader'> {
  readonly group: Group<K>;
  readonly qos: ResolvedQos<K>;
  readonly topicName: string;
  /** Absent for a reader of a built-in topic or of a join, which has no presence on the network. */
  readonly topic: EndpointTopic | undefined;
  readonly options: EndpointOptions<unknown>;
}

export abstract class Endpoint<K extends 'writer' | 'reader', S extends StatusName> extends Entity<K, S> {
  /** Names the endpoint in the domain. Peers know it by this as its publication or subscription handle. */
  readonly guid: string;
  /** @internal */
  readonly setup: EndpointSetup<K>;
  /** @internal The matched endpoints. */
  readonly matches = new Map<string, EndpointData>();
  /** @internal */
  readonly waiters = new Waiters();
  /** @internal */
  readonly endpointIndex: number;

  readonly #kind: K;
  readonly #objectId: number;
  /** The tests of waits for matches. A match counts even if it is gone before waiters are told. */
  readonly #matchTests = new Set<() => boolean>();
  #reserved = 0;

  /** @internal */
  constructor(kind: K, setup: EndpointSetup<K>, names: readonly S[]) {
    const { group, topic, options } = setup;
    const { session } = group;
    const { ringSize } = options;
    if (
      ringSize !== undefined &&
      !(
        Number.isInteger(ringSize) &&
        ringSize >= MIN_CAPACITY &&
        ringSize <= MAX_CAPACITY &&
        Math.log2(ringSize) % 1 === 0
      )
    ) {
      refuse('ringSize', ringSize, `a power of two from ${MIN_CAPACITY} to ${MAX_CAPACITY}`);
    }
    const objectId = session.claimObjectId(kind, options.objectId);
    const endpointIndex = session.claimEndpointIndex();
    super(kind, session, group, setup.qos, { own: names, events: names });
    this.#kind = kind;
    this.#objectId = objectId;
    this.endpointIndex = endpointIndex;
    this.setup = setup;
    this.guid = guidOf(
      session.config.prefix,
      userEntityId(objectId, kind, !topic || codecFor(topic.type).keyed),
    );
    topic?.users.add(this);
    publish('weft:endpoint', session, this.#identity);
  }

  /** @internal */
  get label(): string {
    return `${this.#kind === 'writer' ? 'Writer' : 'Reader'} on ${quote(this.setup.topicName)}`;
  }

  /** An endpoint with an implicit publisher or subscriber also takes that one's policies, such as `partition`. */
  override async setQos(qos: QosOf<K>): Promise<void> {
    const { group } = this.setup;
    this.checkedQos(qos);
    const shared = group.policiesIn(qos);
    if (shared) group.checkedQos(shared);
    // Both change before either is announced, so that no peer sees half of the change.
    await Promise.all([shared && group.setQos(shared), super.setQos(pickQos(this.#kind, qos))]);
  }

  /** @internal */
  protected override profileQos(profile: string): QosOf<K> {
    const { group, topicName } = this.setup;
    return profileQos(this.session, this.#kind, profile, topicName, group.implicit);
  }

  override enable(): Promise<void> {
    const { group } = this.setup;
    if (group.implicit && group.parent?.enabled && !group.enabled) group.enableAtOnce();
    return super.enable();
  }

  /** @internal Every policy that bears on the endpoint, as it is announced. */
  effectiveQos(): EndpointQos {
    const { group, topic } = this.setup;
    const { partition, presentation, groupData } = group.qos as ResolvedQos<'publisher'>;
    return endpointQos(
      this.#kind,
      { partition, presentation, groupData, topicData: topic?.qos.topicData },
      this.qos,
    );
  }

  /** @internal Throws unless a secured participant's permissions allow the endpoint there. */
  checkPartition(partition: readonly string[]): void {
    const { topic } = this.setup;
    if (topic)
      this.session.settings.security?.check({ kind: this.#kind, topicName: topic.name, qos: { partition } });
  }

  /** @internal Reserves the endpoint's ring or inbox in the budget, and describes the endpoint to its actors. */
  describe(qos: EndpointQos): LocalEndpoint {
    const { group, options } = this.setup;
    const { name: topicName, typeName, type } = this.setup.topic as EndpointTopic;
    this.checkPartition(qos.partition);
    const { budget } = this.session;
    const capacity =
      options.ringSize ??
      defaultCapacity({
        owner: this,
        qos,
        rank: this.endpointIndex,
        shared: this.#kind === 'writer' && this.session.whyNoSharedMemory === undefined,
        maxSampleSize: codecFor(type).maxSize,
        memoryBudget: budget.limit,
      });
    const size = channelSize(capacity) - this.#reserved;
    if (!budget.take(size)) throw budget.refusal(size, this.label);
    this.#reserved += size;
    const { guid, endpointIndex } = this;
    return {
      guid,
      kind: this.#kind,
      topicName,
      typeName,
      type: isOpaque(type) ? undefined : type,
      typeKey: typeKeys.get(type) ?? (typeKeys.set(type, ++lastTypeKey), lastTypeKey),
      qos,
      groupGuid: group.guid,
      endpointIndex,
      ...this.session.dataTransportOf(endpointIndex),
      capacity,
    };
  }

  get #identity(): { kind: K; guid: string; topicName: string } {
    return { kind: this.#kind, guid: this.guid, topicName: this.setup.topicName };
  }

  /** @internal */
  override raise<N extends keyof Statuses>(name: N, changes: Partial<Totals<N>>, unheard?: () => void): void {
    for (const test of this.#matchTests) test();
    super.raise(name, changes, unheard);
    publishStatus(this.session, this.#identity, name, changes);
  }

  /** @internal */
  mismatched(remote: string, { cause, reason, policies = [] }: Mismatch): void {
    publish('weft:mismatch', this.session, { ...this.#identity, remote, cause, reason });
    // Within one participant, the reader's warning serves for both.
    const silent = this.#kind === 'writer' && remote.startsWith(this.session.config.prefix);
    const warn = silent ? undefined : (): void => this.session.log('warning', reason);
    if (cause === 'type')
      return this.setup.topic?.raise('inconsistentTopic', { totalCount: 1, reason }, warn);
    const name = this.#kind === 'writer' ? 'offeredIncompatibleQos' : 'requestedIncompatibleQos';
    const counts: Partial<Record<PolicyName, number>> = { ...this.statuses.totals(name).policies };
    for (const { policy } of policies) counts[policy] = (counts[policy] ?? 0) + 1;
    this.raise(name, { totalCount: 1, lastPolicy: policies[0]?.policy, policies: counts, reason }, warn);
  }

  /** @internal Has the endpoint look again, on a later turn, at what it waits for. */
  wakeSoon(): void {
    const { notifiers, notifier } = this.session;
    notifiers.notify({ name: notifier.name, endpointIndex: this.endpointIndex });
  }

  /** @internal */
  failed(message: string): void {
    this.fail(ddsError('entity-failed', `${this.label} has failed. ${message}`));
  }

  /** @internal */
  protected override broke(error: DdsError): void {
    super.broke(error);
    this.waiters.fail(error);
  }

  /** @internal */
  protected async waitForMatches(count: number, options: WaitOptions | undefined): Promise<void> {
    this.checkEnabled();
    if (!Number.isInteger(count) || count < 0)
      refuse('The number to wait for', count, 'a whole number, 0 or more');
    const others = this.#kind === 'writer' ? 'reader' : 'writer';
    let reached = false;
    const test = (): boolean => (reached ||= this.matches.size >= count);
    this.#matchTests.add(test);
    await this.waiters
      .wait(
        test,
        options,
        async (timeout) =>
          `${this.label} has ${this.matches.size} of ${count} ${others}s after ${timeout} ms. ${await this.explainMatches()}`,
      )
      .finally(() => this.#matchTests.delete(test));
  }

  /** @internal What was seen in place of more matches. */
  async explainMatches(): Promise<string> {
    const { announcesTo, peers, endpoints, securityProblems } = await this.session.call('report', this.guid);
    const nearMisses: EndpointReport['nearMisses'] = endpoints[0]?.nearMisses ?? [];
    // Beside an endpoint on this very topic, those on topics with similar names only distract.
    const onTopic = nearMisses.filter(({ cause }) => cause !== 'topic');
    if (nearMisses.length > 0)
      return (onTopic.length > 0 ? onTopic : nearMisses)
        .slice(0, 5)
        .map(({ reason }) => reason)
        .join(' ');
    const apart = securityProblems
      .slice(0, 3)
      .map(
        ({ guidPrefix, name, reason }) =>
          `Security keeps participant ${quote(name ?? guidPrefix)} apart. ${reason}`,
      );
    if (apart.length > 0) return apart.join(' ');
    const { domain } = this.session.config;
    if (peers.length > 0) {
      const others = this.#kind === 'writer' ? 'reader' : 'writer';
      const found =
        peers.length === 1 ? '1 other participant was' : `${peers.length} other participants were`;
      return `${found} found in domain ${domain.domainId}, with no ${this.matches.size > 0 ? 'further ' : ''}${others} on the topic.`;
    }
    return whyAlone(this.session, announcesTo);
  }

  /** @internal */
  protected matchOf(guid: string): EndpointData {
    this.checkEnabled();
    this.session.checkMail();
    return this.matches.get(guid) ?? refuse('The handle', guid, 'that of a matched endpoint');
  }

  /** @internal Gives back what the endpoint has claimed. */
  protected release(): void {
    const { session } = this;
    this.waiters.fail(this.failure as DdsError);
    this.matches.clear();
    this.setup.topic?.users.delete(this);
    session.budget.give(this.#reserved);
    releaseCapacity(this);
    session.freeObjectId(this.#kind, this.#objectId);
    session.freeEndpointIndex(this.endpointIndex);
  }
}
