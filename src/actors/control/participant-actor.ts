// A participant's control state: its peers, its endpoints and their matches. It never touches a sample.
import { isDeepStrictEqual } from 'node:util';
import { Budget, DiscoveryMemory } from '../../ring/budget.js';
import { Notifiers, MAIL_INDEX } from '../../ring/notifier.js';
import { MAX_CONSUMERS, type ChannelHandle } from '../../ring/layout.js';
import { WATCHDOG_PERIOD } from '../../ring/waiting-policy.js';
import { after } from '../../core/clock.js';
import type { RemoteParticipant } from '../../discovery/asserted.js';
import type {
  Departure,
  EndpointData,
  ParticipantData,
  ParticipantLiveliness,
} from '../../discovery/data.js';
import { prefixOf, type Guid, type GuidPrefix } from '../../rtps/messages/guid.js';
import type { Locator } from '../../rtps/messages/locator.js';
import type { KeyUpdate } from '../../security/crypto/key-table.js';
import type { TypeNode } from '../../types/model.js';
import { TypeLibrary } from '../../xtypes/type-library.js';
import type { ParticipantConfig } from '../config.js';
import { Acquaintances } from './acquaintances.js';
import { DiscoveryActor } from './discovery-actor.js';
import type { Host } from '../../runtime/host.js';
import { REVISION, type MatchContext, type Matches } from './match-context.js';
import {
  decodeNegotiation,
  encodeNegotiation,
  isForReader,
  type NegotiationMessage,
} from '../../negotiation/wire.js';
import { Matcher } from './matcher.js';
import { networkOf } from '../networks.js';
import { offeredTo, offerProperties } from './offers.js';
import { Peers } from './peers.js';
import { ParticipantSegment } from './participant-segment.js';
import {
  addresses,
  type ControlRoot,
  type DiscoveryProtocol,
  type EndpointChanges,
  type Laggard,
  type LocalEndpoint,
  type ParticipantHandleProtocol,
  type ParticipantProtocol,
  type DataTransportInfo,
  type TrafficCounters,
} from '../protocols.js';
import { securityFor } from '../security.js';
import { mayKeep, QueryRelay } from './query-relay.js';
import { ReaderMatches } from './reader-matches.js';
import { RemoteTypes, wantedIdOf } from './remote-types.js';
import { whyUnsettled } from './settling.js';
import { announcedQos, announcedType, withSharedParts } from './shared-parts.js';
import type { ActorSystem, Address } from '../../runtime/actor-system.js';
import { WriterMatches } from './writer-matches.js';

/** What an RTPS message puts around a match message, at most. */
const MATCH_OVERHEAD = 80;

const locatorsOf = (data: ParticipantData): Locator[][] => [data.defaultUnicast, data.defaultMulticast];

class ParticipantActor implements ParticipantProtocol {
  readonly #system: ActorSystem;
  readonly #config: ParticipantConfig;
  readonly #ownSegment: ParticipantSegment;
  readonly #network: ReturnType<typeof networkOf>;
  readonly #peers: Peers;
  readonly #memory: DiscoveryMemory | undefined;
  readonly #library: TypeLibrary;
  readonly #types: RemoteTypes;
  readonly #matcher: Matcher;
  readonly #queries: QueryRelay;
  readonly #context: MatchContext;
  readonly #acquaintances: Acquaintances;
  readonly #notifiers = new Notifiers();
  readonly #discovery: Address<DiscoveryProtocol>;
  readonly #handle: Address<ParticipantHandleProtocol>;
  #dataTransports: DataTransportInfo[] = [];
  #watched = false;
  #ids = 0;
  /** For a match message. */
  #room: number | undefined;
  #stopWatchdog: (() => void) | undefined;
  #automatic: { period: number; cancel?(): void } = { period: Infinity };

  constructor(system: ActorSystem, config: ParticipantConfig, sweeps: boolean) {
    this.#system = system;
    this.#config = config;
    this.#memory = config.budget && new DiscoveryMemory(new Budget(config.budget));
    this.#library = new TypeLibrary(this.#memory);
    this.#discovery = addresses.discovery(config.prefix);
    this.#handle = addresses.participantHandle(config.prefix);
    this.#network = networkOf(config, system, 0);
    const ownSegment = (this.#ownSegment = new ParticipantSegment(config.noSharedMemory, sweeps));
    this.#peers = new Peers(ownSegment, this.#network);
    this.#context = {
      system,
      ownSegment,
      peers: this.#peers,
      resumeWindow: config.discovery.resumeWindow,
      dataTransportNotifier: (index) => this.#dataTransports[index].notifier,
      notify: (endpointIndex) => this.#notifiers.notify({ name: ownSegment.notifier.name, endpointIndex }),
      notifyDataTransport: (index, endpointIndex) =>
        this.#notifiers.notify({ name: this.#dataTransports[index].notifier.name, endpointIndex }),
      tell: (to, name, ...args) => {
        system.send(to, name, ...args);
        this.#context.notify(MAIL_INDEX);
      },
      warn: (text) => this.#context.tell(this.#handle, 'warning', text),
      reannounce: (guid) => void (this.#matcher.matches(guid) && this.announce(guid)),
      offered: (writer, reader) => offeredTo(this.#matcher.get(writer) as EndpointData, reader, this.#peers),
      transmit: (message) => this.#transmit(message),
      nextId: () => ++this.#ids,
    };
    this.#acquaintances = new Acquaintances(this.#context);
    this.#types = new RemoteTypes(this.#library, (id, from) =>
      system.send(this.#discovery, 'fetchType', id, from),
    );
    this.#matcher = new Matcher(this.#context, this.#types, config.vendorId);
    this.#queries = new QueryRelay(this.#context, this.#matcher, (keeps) =>
      system.send(this.#discovery, 'update', { weft: { ...this.#properties, keeps } }),
    );
  }

  async open(): ReturnType<ControlRoot['open']> {
    const discovery = new DiscoveryActor({
      system: this.#system,
      config: this.#config,
      network: this.#network,
      types: this.#library,
      memory: this.#memory,
      security: () => this.#context.security,
      isAlive: (prefix) => this.#peers.isAlive(prefix),
      watch: this.#ownSegment.problem === undefined ? ({ weft }) => this.#ownSegment.watch(weft) : undefined,
    });
    try {
      const participantId = await discovery.open();
      this.#system.spawn(addresses.participant(this.#config.prefix), this);
      this.#system.spawn(addresses.queryRelay(this.#config.prefix), this.#queries);
      const { notifier, problem: noSharedMemory } = this.#ownSegment;
      return { participantId, notifier, noSharedMemory, maxDatagram: this.#maxDatagram };
    } catch (error) {
      this.#network.close();
      this.#ownSegment.close();
      throw error;
    }
  }

  async start(dataTransports: DataTransportInfo[], userData: Uint8Array): Promise<void> {
    this.#dataTransports = dataTransports;
    this.#notifiers.add(this.#ownSegment.notifier).prepare();
    for (const { notifier } of dataTransports) this.#notifiers.add(notifier);
    const { properties } = this.#ownSegment;
    this.#context.security = securityFor(this.#config)?.control(this.#config, {
      properties,
      update: (update, sealerId) => this.#updateKeys(update, sealerId),
      keyed: (guid) => this.#system.send(addresses.participant(this.#config.prefix), 'keyed', guid),
    });
    await this.#system.ask(this.#discovery, 'start', {
      ...this.#locate(),
      userData,
      weft: this.#properties,
    });
    if (this.#ownSegment.problem === undefined) this.#startWatchdog();
  }

  /** For the announcement, which anyone can read. A secured participant tells its peers of its segment in private. */
  get #properties(): Record<string, string> {
    if (!this.#config.security) return { ...this.#ownSegment.properties, revision: REVISION };
    return {
      revision: REVISION,
      ...(!this.#context.security?.admitsUnauthenticated && { needsIdentity: '1' }),
    };
  }

  #updateKeys(update: KeyUpdate, sealerId: number | undefined): void {
    const { prefix, dataTransports } = this.#config;
    if (!sealerId) this.#network.updateKeys?.(update)?.();
    for (const [index, thread] of dataTransports.entries())
      if ((sealerId ?? index + 1) === index + 1)
        this.#system.send(addresses.dataTransport(prefix, thread), 'updateKeys', update);
  }

  keyed(guid: Guid): void {
    this.#matcher.refreshOne(guid);
  }

  #startWatchdog(): void {
    this.#stopWatchdog = after(WATCHDOG_PERIOD, () => {
      this.#startWatchdog();
      const problem = this.#ownSegment.check();
      if (problem !== undefined) this.#context.tell(this.#handle, 'sharedMemoryLost', problem);
      for (const prefix of this.#peers.dead()) this.#system.send(this.#discovery, 'remove', prefix);
      for (const matches of this.#matcher.allMatches()) matches.watchdog();
    });
  }

  #locate(): Pick<ParticipantData, 'defaultUnicast' | 'defaultMulticast'> {
    const [{ unicast, multicast }] = this.#dataTransports;
    const { prefix, name, vendorId } = this.#config;
    const locators = { defaultUnicast: unicast, defaultMulticast: multicast };
    this.#peers.local = { ...this.#peers.local, prefix, name, vendorId, ...locators };
    return locators;
  }

  dataTransportMoved(index: number, info: DataTransportInfo): void {
    if (!this.#dataTransports[index]) return;
    this.#dataTransports[index] = info;
    if (index === 0) return this.#system.send(this.#discovery, 'update', this.#locate());
    for (const { endpoint } of this.#matcher.allMatches()) {
      if (endpoint.dataTransport === index && this.#matcher.get(endpoint.guid)) this.announce(endpoint.guid);
    }
  }

  narrowed(address: string, maxDatagram: number): void {
    this.#peers.narrow(address, maxDatagram);
    this.networkChanged();
  }

  networkChanged(): void {
    this.#room = undefined;
    this.#matcher.refresh(() => true);
  }

  setUserData(userData: Uint8Array): void {
    this.#system.send(this.#discovery, 'update', { userData });
  }

  addWriter(writer: LocalEndpoint): ChannelHandle {
    this.#context.security?.addLocal(writer, writer.dataTransport + 1);
    const matches = new WriterMatches(this.#context, withSharedParts(writer));
    this.#matcher.addLocal(matches);
    return matches.ring.handle;
  }

  addReader(reader: LocalEndpoint): void {
    this.#context.security?.addLocal(reader, reader.dataTransport + 1);
    this.#matcher.addLocal(new ReaderMatches(this.#context, withSharedParts(reader)));
    this.announce(reader.guid);
  }

  announce(guid: Guid): void {
    const { endpoint, properties, silence } = this.#matcher.matches(guid) as Matches;
    const { kind, topicName, typeName, type, qos, groupGuid, contentFilter, dataTransport } = endpoint;
    const announced = type && announcedType(type);
    if (type) this.#library.add(type);
    // A static peer takes its list's word for the representation.
    const offers = this.#config.discovery.endpoints === 'dynamic' ? offerProperties(endpoint) : {};
    const data: EndpointData = {
      guid,
      kind,
      topicName,
      typeName,
      groupGuid,
      contentFilter,
      qos: announcedQos(endpoint),
      typeInformation: announced?.typeInformation,
      reservedType: announced?.reservedType,
      offeredTo: this.#matcher.get(guid)?.offeredTo ?? {},
      typeIds: announced?.typeIds,
      unicast: dataTransport === 0 ? [] : this.#dataTransports[dataTransport].unicast,
      multicast: [],
      weft: {
        ...(endpoint.directedTo && { directedTo: endpoint.directedTo }),
        ...properties,
        ...silence.properties,
        ...offers,
        ...announced?.properties,
        ...endpoint.query,
      },
    };
    this.#matcher.announce(this.#context.security?.describe(data) ?? data);
    if (kind === 'writer' && qos.liveliness.kind === 'automatic')
      this.#assertEvery(qos.liveliness.leaseDuration / 3);
  }

  /** Keeps the liveliness of automatic writers up, whatever the application thread does. */
  #assertEvery(period: number): void {
    if (period >= this.#automatic.period) return;
    this.#automatic.cancel?.();
    const again = (): void => {
      const cancel = after(period, () => {
        again();
        this.#assert('automatic');
      });
      this.#automatic = { period, cancel };
    };
    again();
  }

  #assert(kind: ParticipantLiveliness): void {
    this.#system.send(this.#discovery, 'assertLiveliness', kind);
    this.liveliness(this.#config.prefix, kind, true);
    if (this.#config.discovery.participants !== 'static') return;
    // There are no participant messages, so each writer speaks for itself.
    for (const { endpoint } of this.#matcher.allMatches()) {
      if (endpoint.kind === 'writer') this.#system.send(addresses.writer(endpoint), 'assertLiveliness', kind);
    }
  }

  assertLiveliness(): void {
    this.#assert('manualByParticipant');
  }

  liveliness(prefix: GuidPrefix, kind: ParticipantLiveliness, isProtected = false): void {
    if (!isProtected) this.#context.security?.confirmAlive(prefix);
    this.#context.tell(this.#handle, 'asserted', prefix, kind, isProtected);
  }

  async updateEndpoint(guid: Guid, changes: EndpointChanges): Promise<void> {
    const matches = this.#matcher.matches(guid);
    if (!matches) return;
    this.#context.security?.check({ ...matches.endpoint, ...changes });
    matches.endpoint = withSharedParts({ ...matches.endpoint, ...changes });
    this.announce(guid);
    if (matches instanceof ReaderMatches) await matches.refused;
  }

  async removeEndpoint(guid: Guid): Promise<void> {
    const matches = this.#matcher.matches(guid);
    this.#matcher.removeLocal(guid);
    this.#queries.gone(this.#matcher.get(guid));
    // A writer's actor sends its last samples before the goodbye goes out.
    const lastSeq = await matches?.close();
    this.#matcher.remove(guid, { reason: 'left', lastSeq });
    this.#context.security?.removeLocal(guid);
    this.#system.send(this.#discovery, 'withdraw', guid, lastSeq);
  }

  #writer(guid: Guid): WriterMatches | undefined {
    const matches = this.#matcher.matches(guid);
    return matches instanceof WriterMatches ? matches : undefined;
  }

  release(reader: Guid, match: number): void {
    const matches = this.#matcher.matches(reader);
    if (matches instanceof ReaderMatches) matches.release(match);
  }

  fallBack(reader: Guid, match: number, nextSeq: number, reason: string): void {
    const matches = this.#matcher.matches(reader);
    if (matches instanceof ReaderMatches) matches.fallBack(match, nextSeq, reason);
  }

  readerReady(writer: Guid, reader: Guid): void {
    this.#writer(writer)?.readerReady(reader);
  }

  writerAnswered(reader: Guid, writer: Guid): void {
    this.#matcher.matches(reader)?.silence.forget(writer);
  }

  gaveUp(writer: Guid, count: number, seq: number): void {
    this.#writer(writer)?.gaveUp(count, seq);
  }

  customFilters(writer: Guid, names: string[]): void {
    const matches = this.#writer(writer);
    if (matches) matches.customFilters = names;
  }

  historyJudged(writer: Guid, reader: Guid, id: number, refused: number[]): void {
    this.#writer(writer)?.historyJudged(reader, id, refused);
  }

  gaveUpOn(writer: Guid, reader: Guid, count: number): void {
    this.#writer(writer)?.gaveUpOn(reader, count);
  }

  async laggards(writer: Guid): Promise<Laggard[]> {
    return this.#writer(writer)?.laggards() ?? [];
  }

  async whyUnsettled(readers: Guid[]): Promise<string | undefined> {
    const discovery = await this.#system.ask(this.#discovery, 'unsettled');
    const isDynamic = this.#config.discovery.endpoints === 'dynamic';
    return whyUnsettled(discovery, readers, { matcher: this.#matcher, peers: this.#peers, isDynamic });
  }

  async ignore(id: Guid | GuidPrefix): Promise<void> {
    this.#matcher.ignore(id);
    if (this.#watched) this.#context.tell(this.#handle, 'lost', id);
    if (id === prefixOf(id)) this.#system.send(this.#discovery, 'ignore', id);
    for (const matches of [...this.#matcher.allMatches()])
      if (matches instanceof ReaderMatches) await matches.refused;
  }

  assertRemote(participant: RemoteParticipant): Promise<void> {
    return this.#system.ask(this.#discovery, 'assertRemote', participant);
  }

  /** For what needs more than the endpoints on this participant's own topics. */
  #followAllTopics(): Promise<void> {
    return this.#system.ask(this.#discovery, 'followAllTopics');
  }

  async watchDiscovery(): Promise<void> {
    await this.#followAllTopics();
    this.#watched = true;
    for (const data of [...this.#peers.all(), ...this.#matcher.remote()]) this.#publish(data);
  }

  watchDurableReaders(): void {
    this.#matcher.watchDurableReaders(addresses.durability(this.#config.prefix));
    this.#system.send(this.#discovery, 'followAllTopics');
  }

  admit(writer: Guid, reader: Guid, historyEnd: number): void {
    this.#writer(writer)?.admit(reader, historyEnd);
  }

  #publish(data: ParticipantData | EndpointData): void {
    if (!this.#watched) return;
    // Else one that is not permitted could decide the type or the QoS that its topic is read with.
    if ('guid' in data && this.#context.security?.whyRefused(data) !== undefined)
      return this.#context.tell(this.#handle, 'lost', data.guid);
    this.#context.tell(this.#handle, 'discovered', 'guid' in data ? this.#peers.withOwner(data) : data);
  }

  async learnType(guid: Guid): Promise<TypeNode | string> {
    const endpoint = this.#matcher.get(guid);
    return endpoint ? this.#types.learn(endpoint) : 'It is gone.';
  }

  participant(data: ParticipantData, heardFrom: Locator | undefined, isListed = false): void {
    const known = this.#peers.get(data.prefix);
    this.#peers.update(data, heardFrom, isListed);
    if (data.weft?.keeps) this.#keeperSeen(data, known);
    if (known) this.#matcher.refresh(({ guid }) => guid.startsWith(data.prefix));
    this.#publish(data);
    if (!known || !this.#watched || isDeepStrictEqual(locatorsOf(known), locatorsOf(data))) return;
    for (const endpoint of this.#matcher.remote())
      if (endpoint.guid.startsWith(data.prefix)) this.#publish(endpoint);
  }

  #keeperSeen(data: ParticipantData, known: ParticipantData | undefined): void {
    this.#queries.keepersChanged();
    for (const matches of this.#matcher.allMatches()) {
      const { topicName } = matches.endpoint;
      if (matches instanceof ReaderMatches && mayKeep(data, topicName) && !mayKeep(known, topicName))
        matches.keeperFound(data.prefix);
    }
  }

  participantGone(prefix: GuidPrefix): void {
    const dead = !this.#peers.isAlive(prefix);
    const notifier = this.#peers.remove(prefix);
    if (this.#watched) this.#context.tell(this.#handle, 'lost', prefix);
    if (notifier === undefined) return;
    this.#context.tell(this.#handle, 'forgetNotifier', notifier);
    if (!dead) return;
    for (const matches of this.#matcher.allMatches())
      if (matches instanceof WriterMatches) matches.reclaim(notifier);
  }

  endpoint(data: EndpointData): void {
    if (data.guid.startsWith(this.#config.prefix)) return;
    this.#matcher.update(data);
    if (!this.#matcher.isIgnored(data.guid)) this.#publish(data);
  }

  endpointGone(guid: Guid, departure: Departure): void {
    if (guid.startsWith(this.#config.prefix)) return;
    const known = this.#matcher.get(guid) !== undefined;
    this.#queries.gone(this.#matcher.get(guid));
    this.#matcher.remove(guid, departure);
    if (this.#watched && known) this.#context.tell(this.#handle, 'lost', guid);
  }

  typeSettled(id: string): void {
    this.#types.settle(id);
    this.#matcher.refresh((endpoint) => wantedIdOf(endpoint) === id);
  }

  /** The least that the participant's options and links allow. */
  get #maxDatagram(): number {
    return Math.min(this.#config.network.maxDatagram, this.#network.route([]).maxDatagram);
  }

  #transmit(message: NegotiationMessage): void {
    const { prefix } = this.#config;
    const to = prefixOf(isForReader(message) ? message.reader : message.writer);
    this.#room ??= Math.min(this.#maxDatagram, 1200) - MATCH_OVERHEAD;
    const body = encodeNegotiation(message, this.#room);
    if (to === prefix) this.#system.send(addresses.participant(prefix), 'negotiationMessage', prefix, body);
    else this.#system.send(this.#discovery, 'sendMessage', to, body);
  }

  negotiationMessage(from: GuidPrefix, body: Uint8Array): void {
    const message = decodeNegotiation(body, from, this.#config.prefix, MAX_CONSUMERS);
    if (!message) return;
    if (message.type === 'question' || message.type === 'answer') return this.#acquaintances.receive(message);
    if (message.type === 'query' || message.type === 'verdict') return this.#queries.receive(message);
    if (message.type === 'inquire') return this.#inquired(message.writer, message.reader, message.nonce);
    const [own, other] = isForReader(message)
      ? [message.reader, message.writer]
      : [message.writer, message.reader];
    this.#matcher.matches(own)?.receive(message, this.#matcher.mismatchOf(own, other));
  }

  #inquired(writer: Guid, reader: Guid, nonce: number): void {
    const { prefix, hasStorage } = this.#config;
    const { hasDurability } = this.#matcher;
    if (this.#matcher.isIgnored(reader) || !(hasDurability || hasStorage))
      this.replayed(writer, reader, nonce);
    // Until the service has started there is no answer, and the reader asks again.
    else if (hasDurability)
      this.#context.tell(addresses.durability(prefix), 'inquired', writer, reader, nonce);
  }

  replayed(writer: Guid, reader: Guid, nonce: number): void {
    this.#transmit({ type: 'replayed', writer, reader, nonce });
  }

  async reportTopic(topicName: string): ReturnType<ParticipantProtocol['reportTopic']> {
    await this.#followAllTopics();
    const report = await this.#matcher.reportTopic(topicName);
    await this.#acquaintances.judge(report.pairs);
    return report;
  }

  async report(guid?: Guid): ReturnType<ParticipantProtocol['report']> {
    await this.#followAllTopics();
    const announcesTo = await this.#system.ask(this.#discovery, 'targets');
    const securityProblems = this.#context.security?.problems() ?? this.#peers.secured();
    return {
      announcesTo,
      peers: this.#peers.report(),
      endpoints: this.#matcher.report(guid),
      securityProblems,
    };
  }

  counters(): Promise<TrafficCounters> {
    return this.#system.ask(this.#discovery, 'counters');
  }

  async close(): Promise<void> {
    await Promise.all(
      [...this.#matcher.allMatches()].map(({ endpoint }) => this.removeEndpoint(endpoint.guid)),
    );
    this.#stopWatchdog?.();
    this.#automatic.cancel?.();
    await this.#system.ask(this.#discovery, 'close');
    this.#system.stop(addresses.participant(this.#config.prefix));
    this.#system.stop(addresses.queryRelay(this.#config.prefix));
    this.#peers.close();
    this.#notifiers.close();
    this.#ownSegment.close();
  }
}

/** The first actor of the control worker. */
export function controlRoot(host: Host): ControlRoot {
  // Participants that open together share one sweep, which looks at every participant of the host.
  let sweepers = 0;
  return {
    async open(config) {
      const sweeps = Number(sweepers === 0 && config.noSharedMemory === undefined);
      sweepers += sweeps;
      try {
        return await new ParticipantActor(host.system, config, sweeps > 0).open();
      } finally {
        sweepers -= sweeps;
      }
    },
  };
}
