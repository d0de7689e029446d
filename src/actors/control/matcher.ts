// Pairs this participant's endpoints with all others, its own included, topic by topic.
import { nearest, quote } from '../../core/text.js';
import { belongsToQuery, type Departure, type EndpointData } from '../../discovery/data.js';
import { inRepresentation, reservedTypeFor } from '../../discovery/dialects.js';
import { partitionsMatch } from '../../qos/matching.js';
import { prefixOf, type Guid, type GuidPrefix } from '../../rtps/messages/guid.js';
import type { TypeNode } from '../../types/model.js';
import { assess, mismatches, plainlyFit, type Party } from './assessment.js';
import { nameEndpoint } from './short-guid.js';
import { isDurable, type MatchContext, type Matches } from './match-context.js';
import {
  addresses,
  type DurabilityProtocol,
  type EndpointReport,
  type Mismatch,
  type TopicReport,
} from '../protocols.js';
import { offeredTo, withOffersFor } from './offers.js';
import { listsAsSilent, whySilent } from './silence.js';
import { exactIdsOf, type RemoteTypes } from './remote-types.js';
import { assessPairs } from './topic-report.js';
import type { Address } from '../../runtime/actor-system.js';

const isDurableReader = ({ kind, qos }: EndpointData): boolean => kind === 'reader' && isDurable(qos);

/**
 * A writer of a durability service is there for one reader alone, and so may any other be. The hidden reader of a topic
 * query is there only for the writers that serve it.
 */
const isFor = ({ guid, weft }: EndpointData, other: Pick<EndpointData, 'guid' | 'weft'>): boolean =>
  weft?.asks ? other.weft?.serves === guid : other.guid.startsWith(weft?.serves ?? weft?.directedTo ?? '');

interface Local {
  readonly matches: Matches;
  readonly mismatches: Map<Guid, Mismatch>;
}

export class Matcher {
  readonly #context: MatchContext;
  readonly #types: RemoteTypes;
  readonly #vendorId: number;
  readonly #local = new Map<Guid, Local>();
  /** Every announced endpoint, local or remote. */
  readonly #endpoints = new Map<Guid, EndpointData>();
  readonly #byTopic = new Map<string, Map<Guid, EndpointData>>();
  readonly #ignored = new Set<Guid | GuidPrefix>();
  #durability: Address<DurabilityProtocol> | undefined;

  constructor(context: MatchContext, types: RemoteTypes, vendorId: number) {
    this.#vendorId = vendorId;
    this.#context = context;
    this.#types = types;
  }

  addLocal(matches: Matches): void {
    this.#local.set(matches.endpoint.guid, { matches, mismatches: new Map() });
  }

  matches(guid: Guid): Matches | undefined {
    return this.#local.get(guid)?.matches;
  }

  *allMatches(): Iterable<Matches> {
    for (const { matches } of this.#local.values()) yield matches;
  }

  get(guid: Guid): EndpointData | undefined {
    return this.#endpoints.get(guid);
  }

  remote(): EndpointData[] {
    return [...this.#endpoints.values()].filter(
      ({ guid }) => !this.#local.has(guid) && !this.isIgnored(guid),
    );
  }

  mismatchOf(local: Guid, remote: Guid): Mismatch | undefined {
    return this.#local.get(local)?.mismatches.get(remote);
  }

  isIgnored(guid: Guid): boolean {
    if (this.#ignored.size === 0) return false;
    return this.#ignored.has(guid) || this.#ignored.has(prefixOf(guid));
  }

  ignore(id: Guid | GuidPrefix): void {
    this.#ignored.add(id);
    this.refresh((endpoint) => endpoint.guid.startsWith(id));
  }

  get hasDurability(): boolean {
    return this.#durability !== undefined;
  }

  /** An endpoint whose type or keys must come before this local one knows whether the two fit. */
  undecided(local: Guid): Guid | undefined {
    return [...(this.#local.get(local)?.mismatches ?? [])].find(([, { cause }]) => cause === 'pending')?.[0];
  }

  watchDurableReaders(service: Address<DurabilityProtocol>): void {
    this.#durability = service;
    for (const data of this.#endpoints.values()) this.#tellDurability(data);
  }

  #tellDurability(data: EndpointData): void {
    if (!this.#durability || !isDurableReader(data) || this.isIgnored(data.guid)) return;
    if (this.#context.security?.whyRefused(data) !== undefined)
      this.#context.tell(this.#durability, 'readerGone', data.guid);
    else this.#context.tell(this.#durability, 'reader', data);
  }

  /** Takes a new or changed endpoint of this participant, and tells peers. */
  announce(data: EndpointData): void {
    const shown = data.kind === 'writer' ? this.#withOffers(data) : data;
    this.#context.system.send(addresses.discovery(prefixOf(data.guid)), 'announce', shown);
    this.update(shown);
  }

  #withOffers(writer: EndpointData): EndpointData {
    if (!writer.weft?.alsoOffers) return writer;
    const isMeant = ({ guid, qos, weft }: EndpointData): boolean =>
      !weft &&
      isFor(writer, { guid }) &&
      !this.isIgnored(guid) &&
      partitionsMatch(writer.qos.partition, qos.partition);
    return withOffersFor(writer, this.#counterparts(writer).filter(isMeant), this.#context.peers);
  }

  /** Takes a new or changed endpoint. */
  update(data: EndpointData): void {
    const before = this.#endpoints.get(data.guid);
    if (before && (before.topicName !== data.topicName || before.kind !== data.kind))
      this.remove(data.guid, { reason: 'removed' });
    this.#endpoints.set(data.guid, data);
    const topic = this.#byTopic.get(data.topicName) ?? new Map<Guid, EndpointData>();
    this.#byTopic.set(data.topicName, topic.set(data.guid, data));
    if (data.kind === 'reader' && !data.weft) {
      for (const writer of this.#counterparts(data))
        if (this.#local.has(writer.guid) && this.#withOffers(writer) !== writer) this.announce(writer);
    }
    const isLocal = this.#local.has(data.guid);
    for (const other of this.#counterparts(data)) {
      if (this.#local.has(other.guid)) this.#pair(other, data, !before);
      if (isLocal) this.#pair(data, other, !before);
    }
    this.#tellDurability(data);
  }

  /** Looks again at the pairs that involve these endpoints, after a type arrived or a route changed. */
  refresh(affected: (endpoint: EndpointData) => boolean): void {
    for (const data of [...this.#endpoints.values()].filter(affected)) {
      for (const other of this.#counterparts(data)) this.#pair(other, data, false);
    }
  }

  /** The same for one endpoint. */
  refreshOne(guid: Guid): void {
    const data = this.#endpoints.get(guid);
    if (data) for (const other of this.#counterparts(data)) this.#pair(other, data, false);
  }

  /** Stops telling a local endpoint that is closing about others. */
  removeLocal(guid: Guid): void {
    this.#local.delete(guid);
  }

  remove(guid: Guid, departure: Departure): void {
    const data = this.#endpoints.get(guid);
    if (!data) {
      if (departure.lastSeq !== undefined)
        for (const matches of this.allMatches()) matches.gone(guid, departure);
      return;
    }
    for (const other of this.#counterparts(data)) {
      const local = this.#local.get(other.guid);
      local?.mismatches.delete(guid);
      local?.matches.gone(guid, departure);
      this.#context.security?.unlink(other.guid, guid);
    }
    this.#endpoints.delete(guid);
    if (this.#durability && isDurableReader(data)) this.#context.tell(this.#durability, 'readerGone', guid);
    const topic = this.#byTopic.get(data.topicName);
    if (topic?.delete(guid) && topic.size === 0) this.#byTopic.delete(data.topicName);
  }

  #counterparts({ topicName, kind }: EndpointData): EndpointData[] {
    const others: EndpointData[] = [];
    this.#byTopic.get(topicName)?.forEach((other) => other.kind !== kind && others.push(other));
    return others;
  }

  #name(guid: Guid): string {
    return nameEndpoint(guid, this.#context.peers.nameOf(prefixOf(guid)));
  }

  /** An endpoint as `other` meets it. */
  #party(endpoint: EndpointData, other: EndpointData): Party {
    const { peers } = this.#context;
    const adapts = endpoint.weft?.alsoOffers !== undefined && endpoint.kind === 'writer';
    const offered = adapts ? inRepresentation(endpoint, offeredTo(endpoint, other, peers)) : endpoint;
    const reserved =
      endpoint.reservedType && reservedTypeFor(endpoint, peers.dialectOf(prefixOf(other.guid)));
    const data = reserved ? { ...offered, typeIds: exactIdsOf(endpoint) } : offered;
    const type = (): TypeNode | 'pending' | undefined =>
      this.#local.get(data.guid)?.matches.endpoint.type ?? this.#types.find(data);
    return {
      data,
      participantName: peers.nameOf(prefixOf(data.guid)),
      type,
      whyUnknown: () => this.#types.whyUnknown(data),
    };
  }

  #pair(own: EndpointData, other: EndpointData, isNew: boolean): void {
    const local = this.#local.get(own.guid);
    if (!local || !isFor(own, other) || !isFor(other, own)) return;
    const mismatch: Mismatch | undefined = this.isIgnored(other.guid)
      ? { cause: 'ignored', reason: `The participant ignores ${other.kind} ${this.#name(other.guid)}.` }
      : (this.#refusal(other) ??
        (plainlyFit(own, other) ? undefined : assess(this.#party(own, other), this.#party(other, own))));
    const { security } = this.#context;
    const awaited = mismatch ? undefined : security?.link(own.guid, other.guid);
    if (awaited !== undefined) {
      const reason = `The ${other.kind} ${this.#name(other.guid)} is compatible. ${awaited}`;
      return void local.mismatches.set(other.guid, { cause: 'pending', awaits: 'keys', reason });
    }
    const before = local.mismatches.get(other.guid);
    if (!mismatch) {
      local.mismatches.delete(other.guid);
      return local.matches.found(other, isNew);
    }
    local.mismatches.set(other.guid, mismatch);
    local.matches.unmatch(other, mismatch);
    security?.unlink(own.guid, other.guid);
    if (before?.reason !== mismatch.reason && (mismatch.cause === 'qos' || mismatch.cause === 'type')) {
      this.#context.tell(addresses.endpointHandle(own.guid), 'mismatched', other.guid, mismatch);
    }
  }

  #refusal(other: EndpointData): Mismatch | undefined {
    const why = this.#context.security?.whyRefused(other);
    if (why === undefined) return undefined;
    return {
      cause: 'security',
      reason: `The ${other.kind} ${this.#name(other.guid)} is not permitted. ${why}`,
    };
  }

  report(only?: Guid): EndpointReport[] {
    const locals = [...this.#local.values()].filter(({ matches: { endpoint, properties } }) =>
      only ? endpoint.guid === only : !belongsToQuery({ weft: endpoint.query ?? properties }),
    );
    return locals.map(({ matches, mismatches }) => {
      const { guid, kind, topicName, typeName } = matches.endpoint;
      const report: EndpointReport = { guid, kind, topicName, typeName, matches: [], nearMisses: [] };
      const silent = new Set(matches.silence.overdue);
      for (const [other, path] of matches.paths()) {
        if (typeof path === 'object') report.matches.push({ guid: other, ...path });
        const waitsFor = silent.has(other) ? this.#whySilent(guid, other) : path;
        if (typeof waitsFor === 'object') continue;
        const reason = `${kind === 'writer' ? 'Reader' : 'Writer'} ${this.#name(other)} is compatible. ${waitsFor}`;
        report.nearMisses.push({ guid: other, topicName, cause: 'pending', reason });
      }
      for (const [other, { cause, reason }] of mismatches) {
        report.nearMisses.push({ guid: other, topicName, cause, reason });
      }
      if (report.matches.length === 0) report.nearMisses.push(...this.#similarTopics(matches));
      return report;
    });
  }

  #whySilent(own: Guid, other: Guid): string {
    const { peers } = this.#context;
    const ends = [own, other].map((guid) => this.get(guid)) as [EndpointData, EndpointData];
    return whySilent(...ends, peers.get(prefixOf(other)), peers.vendorOf(prefixOf(own)) ?? this.#vendorId);
  }

  /** Every obstacle between a writer and a reader, wherever the two are. */
  readonly #obstacles = (writer: EndpointData, reader: EndpointData): Mismatch[] => {
    const found = [...mismatches(this.#party(reader, writer), this.#party(writer, reader))];
    found.push(...[writer, reader].flatMap((endpoint) => this.#refusal(endpoint) ?? []));
    const [own, other] = writer.weft ? [writer, reader] : [reader, writer];
    if (found.length > 0 || !listsAsSilent(own, other)) return found;
    const reason = `The ${other.kind} is compatible. ${this.#whySilent(own.guid, other.guid)}`;
    return [{ cause: 'pending', reason }];
  };

  async reportTopic(topicName: string): Promise<TopicReport> {
    const endpoints = [...(this.#byTopic.get(topicName)?.values() ?? [])].filter(
      (data) => !belongsToQuery(data),
    );
    let pairs = assessPairs(endpoints, this.#obstacles);
    if (pairs.some(({ obstacles }) => obstacles.some(({ cause }) => cause === 'pending'))) {
      await Promise.all(endpoints.map((data) => this.#types.learn(data)));
      pairs = assessPairs(
        endpoints.filter(({ guid }) => this.get(guid)),
        this.#obstacles,
      );
    }
    // Any two very short names are within a slip of each other.
    const telling = (name: string): boolean =>
      Math.max(name.length, topicName.length) > 3 || name.toLowerCase() === topicName.toLowerCase();
    return { pairs, similarTopics: this.#similarNames(topicName).filter(telling) };
  }

  /** The topics whose name differs by a slip, or by ROS's `rt/`. */
  #similarNames(topicName: string): string[] {
    const bare = (name: string): string => name.replace(/^(rt)?\//, '');
    const similar = (name: string): boolean =>
      name !== topicName && nearest(bare(topicName), [bare(name)]) !== undefined;
    return [...this.#byTopic.keys()].filter(similar);
  }

  /** Endpoints of the other kind on those topics. */
  #similarTopics({ endpoint: { kind, topicName } }: Matches): EndpointReport['nearMisses'] {
    return this.#similarNames(topicName)
      .flatMap((name) => this.#counterparts({ topicName: name, kind } as EndpointData).slice(0, 1))
      .slice(0, 5)
      .map((other) => ({
        guid: other.guid,
        topicName: other.topicName,
        cause: 'topic',
        reason: `A ${other.kind} is on ${quote(other.topicName)}, not ${quote(topicName)}. Topic names must be equal.`,
      }));
  }
}
