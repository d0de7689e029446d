// A participant's control state: its peers, its endpoints and their links. It never touches a sample.
import { Bells, MAIL_TOKEN } from '../../ring/notifier.js';
import type { ChannelHandle } from '../../ring/layout.js';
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
import type { Network } from '../../transport/network.js';
import type { TypeNode } from '../../types/model.js';
import { announcedTypeInformation, readTypeInformation } from '../../xtypes/type-information.js';
import { TypeLibrary } from '../../xtypes/type-library.js';
import type { ParticipantConfig } from '../config.js';
import { DiscoveryActor } from './discovery-actor.js';
import type { Host } from '../../runtime/host.js';
import type { LinkContext, Links } from './match-context.js';
import {
  decodeLinkMessage,
  encodeLinkMessage,
  isForReader,
  type LinkMessage,
} from '../../negotiation/wire.js';
import { Matcher } from './matcher.js';
import { networkOf } from '../networks.js';
import { offeredTo, offerProperties } from './offers.js';
import { Peers } from './peers.js';
import { Presence } from './participant-segment.js';
import {
  addresses,
  type ControlRoot,
  type DiscoveryProtocol,
  type EndpointChanges,
  type Laggard,
  type LocalEndpoint,
  type ParticipantHandleProtocol,
  type ParticipantProtocol,
  type StationInfo,
  type TrafficCounters,
} from '../protocols.js';
import { ReaderLinks } from './reader-matches.js';
import { RemoteTypes, typeProperties, wantedIdOf } from './remote-types.js';
import type { ActorSystem, Address } from '../../runtime/actor-system.js';
import { WriterLinks } from './writer-matches.js';

/** How often the participant looks for dead peers on this host and for lost wake-ups. */
const PATROL_PERIOD = 250;
/** What an RTPS message puts around a link message, at most. */
const LINK_OVERHEAD = 80;

class ParticipantActor implements ParticipantProtocol {
  readonly #system: ActorSystem;
  readonly #config: ParticipantConfig;
  readonly #presence: Presence;
  readonly #network: Network;
  readonly #peers: Peers;
  readonly #library = new TypeLibrary();
  readonly #types: RemoteTypes;
  readonly #matcher: Matcher;
  readonly #context: LinkContext;
  readonly #bells = new Bells();
  readonly #discovery: Address<DiscoveryProtocol>;
  readonly #handle: Address<ParticipantHandleProtocol>;
  #stations: StationInfo[] = [];
  #watched = false;
  #ids = 0;
  #patrol: NodeJS.Timeout | undefined;
  #automatic: { period: number; cancel?(): void } = { period: Infinity };

  constructor(system: ActorSystem, config: ParticipantConfig) {
    this.#system = system;
    this.#config = config;
    this.#discovery = addresses.discovery(config.prefix);
    this.#handle = addresses.participantHandle(config.prefix);
    this.#network = networkOf(config, system);
    const presence = (this.#presence = new Presence(config.noSharedMemory));
    this.#peers = new Peers(presence, this.#network);
    this.#bells.add(presence.bell);
    this.#context = {
      system,
      presence,
      peers: this.#peers,
      resumeWindow: config.discovery.resumeWindow,
      stationBell: (index) => this.#stations[index].bell,
      ring: (token) => this.#bells.ring({ name: presence.bell.name, token }),
      ringStation: (index, token) => this.#bells.ring({ name: this.#stations[index].bell.name, token }),
      tell: (to, name, ...args) => {
        system.send(to, name, ...args);
        this.#context.ring(MAIL_TOKEN);
      },
      warn: (text) => this.#context.tell(this.#handle, 'warning', text),
      reannounce: (guid) => void (this.#matcher.links(guid) && this.announce(guid)),
      offered: (writer, reader) => offeredTo(this.#matcher.get(writer) as EndpointData, reader, this.#peers),
      transmit: (message) => this.#transmit(message),
      nextId: () => ++this.#ids,
    };
    this.#types = new RemoteTypes(this.#library, (id, from) =>
      system.send(this.#discovery, 'fetchType', id, from),
    );
    this.#matcher = new Matcher(this.#context, this.#types, config.vendorId);
  }

  async open(): ReturnType<ControlRoot['open']> {
    const discovery = new DiscoveryActor({
      system: this.#system,
      config: this.#config,
      network: this.#network,
      types: this.#library,
      isAlive: (prefix) => this.#peers.isAlive(prefix),
    });
    try {
      const participantId = await discovery.open();
      this.#system.spawn(addresses.participant(this.#config.prefix), this);
      return { participantId, bell: this.#presence.bell, noSharedMemory: this.#presence.problem };
    } catch (error) {
      this.#network.close();
      this.#presence.close();
      throw error;
    }
  }

  async start(stations: StationInfo[], userData: Uint8Array): Promise<void> {
    this.#stations = stations;
    for (const { bell } of stations) this.#bells.add(bell);
    await this.#system.ask(this.#discovery, 'start', {
      ...this.#locate(),
      userData,
      weft: this.#presence.properties,
    });
    if (this.#presence.problem !== undefined) return;
    this.#patrol = setInterval(() => {
      for (const prefix of this.#peers.dead()) this.#system.send(this.#discovery, 'remove', prefix);
      for (const links of this.#matcher.allLinks()) links.patrol();
    }, PATROL_PERIOD).unref();
  }

  #locate(): Pick<ParticipantData, 'defaultUnicast' | 'defaultMulticast'> {
    const [{ unicast, multicast }] = this.#stations;
    this.#peers.local = { prefix: this.#config.prefix, name: this.#config.name, unicast };
    return { defaultUnicast: unicast, defaultMulticast: multicast };
  }

  stationMoved(index: number, info: StationInfo): void {
    if (!this.#stations[index]) return;
    this.#stations[index] = info;
    if (index === 0) return this.#system.send(this.#discovery, 'update', this.#locate());
    for (const { endpoint } of this.#matcher.allLinks()) {
      if (endpoint.station === index && this.#matcher.get(endpoint.guid)) this.announce(endpoint.guid);
    }
  }

  networkChanged(): void {
    this.#matcher.refresh(() => true);
  }

  setUserData(userData: Uint8Array): void {
    this.#system.send(this.#discovery, 'update', { userData });
  }

  addWriter(writer: LocalEndpoint): ChannelHandle {
    const links = new WriterLinks(this.#context, writer);
    this.#matcher.addLocal(links);
    return links.ring.handle;
  }

  addReader(reader: LocalEndpoint): void {
    this.#matcher.addLocal(new ReaderLinks(this.#context, reader));
    this.announce(reader.guid);
  }

  announce(guid: Guid): void {
    const { endpoint, properties, silence } = this.#matcher.links(guid) as Links;
    const { kind, topicName, typeName, type, qos, groupGuid, contentFilter, station } = endpoint;
    const typeInformation = announcedTypeInformation(type);
    this.#library.add(type);
    // A static peer takes its list's word for the representation.
    const offers = this.#config.discovery.endpoints === 'dynamic' ? offerProperties(endpoint) : {};
    const data: EndpointData = {
      ...{ guid, kind, topicName, typeName, groupGuid, contentFilter, typeInformation },
      qos: kind === 'writer' ? { ...qos, dataRepresentation: qos.dataRepresentation.slice(0, 1) } : qos,
      offeredTo: this.#matcher.get(guid)?.offeredTo ?? {},
      typeIds: typeInformation && readTypeInformation(typeInformation, true),
      unicast: station === 0 ? [] : this.#stations[station].unicast,
      multicast: [],
      weft: { ...properties, ...silence.properties, ...offers, ...typeProperties(type) },
    };
    this.#matcher.announce(data);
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
    this.liveliness(this.#config.prefix, kind);
    if (this.#config.discovery.participants !== 'static') return;
    // There are no participant messages, so each writer speaks for itself.
    for (const { endpoint } of this.#matcher.allLinks()) {
      if (endpoint.kind === 'writer') this.#system.send(addresses.writer(endpoint), 'assertLiveliness', kind);
    }
  }

  assertLiveliness(): void {
    this.#assert('manualByParticipant');
  }

  liveliness(prefix: GuidPrefix, kind: ParticipantLiveliness): void {
    this.#context.tell(this.#handle, 'asserted', prefix, kind);
  }

  async updateEndpoint(guid: Guid, changes: EndpointChanges): Promise<void> {
    const links = this.#matcher.links(guid);
    if (!links) return;
    links.endpoint = { ...links.endpoint, ...changes };
    this.announce(guid);
    if (links instanceof ReaderLinks) await links.refused;
  }

  async removeEndpoint(guid: Guid): Promise<void> {
    const links = this.#matcher.links(guid);
    this.#matcher.removeLocal(guid);
    // A writer's actor sends its last samples before the goodbye goes out.
    const lastSeq = await links?.close();
    this.#matcher.remove(guid, { reason: 'left', lastSeq });
    this.#system.send(this.#discovery, 'withdraw', guid, lastSeq);
  }

  #writer(guid: Guid): WriterLinks | undefined {
    const links = this.#matcher.links(guid);
    return links instanceof WriterLinks ? links : undefined;
  }

  release(reader: Guid, link: number): void {
    const links = this.#matcher.links(reader);
    if (links instanceof ReaderLinks) links.release(link);
  }

  fallBack(reader: Guid, link: number, nextSeq: number, reason: string): void {
    const links = this.#matcher.links(reader);
    if (links instanceof ReaderLinks) links.fallBack(link, nextSeq, reason);
  }

  readerReady(writer: Guid, reader: Guid): void {
    this.#writer(writer)?.readerReady(reader);
  }

  writerAnswered(reader: Guid, writer: Guid): void {
    this.#matcher.links(reader)?.silence.forget(writer);
  }

  gaveUp(writer: Guid, count: number, seq: number): void {
    this.#writer(writer)?.gaveUp(count, seq);
  }

  gaveUpOn(writer: Guid, reader: Guid, count: number): void {
    this.#writer(writer)?.gaveUpOn(reader, count);
  }

  async laggards(writer: Guid): Promise<Laggard[]> {
    return this.#writer(writer)?.laggards() ?? [];
  }

  async ignore(id: Guid | GuidPrefix): Promise<void> {
    this.#matcher.ignore(id);
    if (this.#watched) this.#context.tell(this.#handle, 'lost', id);
    if (id === prefixOf(id)) this.#system.send(this.#discovery, 'ignore', id);
    for (const links of [...this.#matcher.allLinks()]) if (links instanceof ReaderLinks) await links.refused;
  }

  assertRemote(participant: RemoteParticipant): Promise<void> {
    return this.#system.ask(this.#discovery, 'assertRemote', participant);
  }

  watchDiscovery(): void {
    this.#watched = true;
    for (const data of [...this.#peers.all(), ...this.#matcher.remote()]) this.#publish(data);
  }

  watchDurableReaders(): void {
    this.#matcher.watchDurableReaders(addresses.durability(this.#config.prefix));
  }

  admit(writer: Guid, reader: Guid, historyEnd: number): void {
    this.#writer(writer)?.admit(reader, historyEnd);
  }

  #publish(data: ParticipantData | EndpointData): void {
    if (this.#watched) this.#context.tell(this.#handle, 'discovered', data);
  }

  async learnType(guid: Guid): Promise<TypeNode | string> {
    const endpoint = this.#matcher.get(guid);
    return endpoint ? this.#types.learn(endpoint) : 'It is gone.';
  }

  participant(data: ParticipantData, heardFrom: Locator | undefined): void {
    const known = this.#peers.has(data.prefix);
    this.#peers.update(data, heardFrom);
    if (known) this.#matcher.refresh(({ guid }) => guid.startsWith(data.prefix));
    this.#publish(data);
  }

  participantGone(prefix: GuidPrefix): void {
    const dead = !this.#peers.isAlive(prefix);
    const bell = this.#peers.remove(prefix);
    if (this.#watched) this.#context.tell(this.#handle, 'lost', prefix);
    if (bell === undefined) return;
    this.#context.tell(this.#handle, 'forgetBell', bell);
    if (!dead) return;
    for (const links of this.#matcher.allLinks()) if (links instanceof WriterLinks) links.reclaim(bell);
  }

  endpoint(data: EndpointData): void {
    if (data.guid.startsWith(this.#config.prefix)) return;
    this.#matcher.update(data);
    if (!this.#matcher.isIgnored(data.guid)) this.#publish(data);
  }

  endpointGone(guid: Guid, departure: Departure): void {
    if (guid.startsWith(this.#config.prefix)) return;
    const known = this.#matcher.get(guid) !== undefined;
    this.#matcher.remove(guid, departure);
    if (this.#watched && known) this.#context.tell(this.#handle, 'lost', guid);
  }

  typeSettled(id: string): void {
    this.#types.settle(id);
    this.#matcher.refresh((endpoint) => wantedIdOf(endpoint) === id);
  }

  #transmit(message: LinkMessage): void {
    const { prefix, network } = this.#config;
    const to = prefixOf(isForReader(message) ? message.reader : message.writer);
    const room = Math.min(network.maxDatagram, this.#network.route([]).maxDatagram, 1200) - LINK_OVERHEAD;
    const body = encodeLinkMessage(message, room);
    if (to === prefix) this.#system.send(addresses.participant(prefix), 'linkMessage', prefix, body);
    else this.#system.send(this.#discovery, 'sendMessage', to, body);
  }

  linkMessage(from: GuidPrefix, body: Uint8Array): void {
    const message = decodeLinkMessage(body, from, this.#config.prefix);
    if (!message) return;
    if (message.type === 'inquire') return this.#inquired(message.writer, message.reader, message.nonce);
    const [own, other] = isForReader(message)
      ? [message.reader, message.writer]
      : [message.writer, message.reader];
    this.#matcher.links(own)?.receive(message, this.#matcher.mismatchOf(own, other));
  }

  #inquired(writer: Guid, reader: Guid, nonce: number): void {
    if (this.#matcher.isIgnored(reader)) this.replayed(writer, reader, nonce);
    else this.#context.tell(addresses.durability(this.#config.prefix), 'inquired', writer, reader, nonce);
  }

  replayed(writer: Guid, reader: Guid, nonce: number): void {
    this.#transmit({ type: 'replayed', writer, reader, nonce });
  }

  reportTopic(topicName: string): ReturnType<ParticipantProtocol['reportTopic']> {
    return this.#matcher.reportTopic(topicName);
  }

  report(guid?: Guid): ReturnType<ParticipantProtocol['report']> {
    return { peers: this.#peers.report(), endpoints: this.#matcher.report(guid) };
  }

  counters(): Promise<TrafficCounters> {
    return this.#system.ask(this.#discovery, 'counters');
  }

  async close(): Promise<void> {
    await Promise.all(
      [...this.#matcher.allLinks()].map(({ endpoint }) => this.removeEndpoint(endpoint.guid)),
    );
    clearInterval(this.#patrol);
    this.#automatic.cancel?.();
    await this.#system.ask(this.#discovery, 'close');
    this.#system.stop(addresses.participant(this.#config.prefix));
    this.#peers.close();
    this.#bells.close();
    this.#presence.close();
  }
}

/** The first actor of the control worker. */
export function controlRoot(host: Host): ControlRoot {
  return { open: (config) => new ParticipantActor(host.system, config).open() };
}
