// Gives the discovery state machine its sockets and its clock, and passes on what it finds.
import { setTimeout as sleep } from 'node:timers/promises';
import { nanoid } from 'nanoid';
import type { RemoteParticipant } from '../../discovery/asserted.js';
import type {
  EndpointData,
  ParticipantData,
  ParticipantLiveliness,
  Unsettled,
} from '../../discovery/data.js';
import { Discovery } from '../../discovery/discovery.js';
import type { MemoryAllowance } from '../../discovery/limits.js';
import type { Watch } from '../../discovery/listing.js';
import type { Guid, GuidPrefix } from '../../rtps/messages/guid.js';
import type { Locator } from '../../rtps/messages/locator.js';
import { PROTOCOL_VERSION } from '../../rtps/messages/wire.js';
import type { ParticipantSecurity } from '../../security/protocol/participant-security.js';
import { LOOPBACK_V4 } from '../../transport/address.js';
import type { Network, Sockets } from '../../transport/network.js';
import { DEFAULT_MAX_PARTICIPANT_INDEX } from '../../transport/participant-ids.js';
import type { TypeLibrary } from '../../xtypes/type-library.js';
import type { ParticipantConfig } from '../config.js';
import { directoryFor, endEmptyDirectories } from './directories.js';
import { supports } from './match-context.js';
import { describeTargets } from './targets.js';
import { DiscoveryPlugins } from '../plugins/discovery-plugins.js';
import { backoff, minRepeatPeriod, PatientClock } from '../../negotiation/discovery-backoff.js';
import { haltIfAsked } from '../../runtime/exit-guard.js';
import { Pacer } from '../../runtime/pacer.js';
import { addresses, type DiscoveryProtocol, type TrafficCounters } from '../protocols.js';
import type { ActorSystem } from '../../runtime/actor-system.js';

/** How long a closing participant waits for peers to acknowledge that its endpoints are gone. */
const SETTLE_LIMIT = 100;
/** Datagrams kept from between opening the sockets and starting. */
const MAX_EARLY = 64;

export interface DiscoveryContext {
  readonly system: ActorSystem;
  readonly config: ParticipantConfig;
  readonly network: Network;
  readonly types: TypeLibrary;
  readonly memory: MemoryAllowance | undefined;
  /** Made once the data transports are there to take keys. */
  security(): ParticipantSecurity | undefined;
  isAlive(prefix: GuidPrefix): boolean;
  /** Absent when the participant shares no memory. */
  readonly watch: ((data: ParticipantData) => Watch | undefined) | undefined;
}

export class DiscoveryActor implements DiscoveryProtocol {
  readonly #context: DiscoveryContext;
  readonly #pacer: Pacer;
  readonly #plugins: DiscoveryPlugins;
  readonly #clock = new PatientClock();
  #sockets!: Sockets;
  #discovery: Discovery | undefined;
  #targets: Locator[] = [];
  #peerCount = 0;
  #expectedPeers = 0;
  readonly #early: [Uint8Array, Locator][] = [];

  constructor(context: DiscoveryContext) {
    this.#context = context;
    this.#pacer = new Pacer(() => this.#flush(), context.config.timerResolution);
    this.#plugins = new DiscoveryPlugins(context.config, (text) => this.#warn(text));
  }

  #warn(text: string): void {
    const { system, config } = this.#context;
    system.send(addresses.participantHandle(config.prefix), 'warning', text);
  }

  #flush(): number {
    haltIfAsked();
    this.#countPeers();
    return (this.#discovery?.flush(this.#clock.now()) ?? Infinity) + this.#clock.lag;
  }

  #countPeers(): void {
    const count = this.#discovery ? Math.max(this.#discovery.peerCount, this.#expectedPeers) : 0;
    backoff.size += count - this.#peerCount;
    this.#peerCount = count;
  }

  /** Resolves to the participant id. */
  async open(): Promise<number> {
    const { system, config, network } = this.#context;
    const sockets = await network.openDiscovery((datagram, source) => {
      this.#clock.countDatagram();
      if (!this.#discovery && this.#early.length < MAX_EARLY) this.#early.push([datagram.slice(), source]);
      this.#drive((discovery, now) => discovery.receive(datagram, source, now));
    });
    this.#sockets = sockets;
    system.spawn(addresses.discovery(config.prefix), this);
    return sockets.participantId;
  }

  #drive(step: (discovery: Discovery, now: number) => void): void {
    haltIfAsked();
    if (!this.#discovery) return;
    step(this.#discovery, this.#clock.now());
    this.#pacer.soon();
  }

  #locators(): Pick<ParticipantData, 'metatrafficUnicast' | 'metatrafficMulticast'> {
    return { metatrafficUnicast: this.#sockets.unicast(), metatrafficMulticast: this.#sockets.multicast() };
  }

  async start(local: Parameters<DiscoveryProtocol['start']>[0]): Promise<void> {
    const { system, config, network, types, memory, isAlive, watch } = this.#context;
    const participant = addresses.participant(config.prefix);
    const announceTo = (this.#targets = await network.announceTo());
    // Beyond the usual few, the ports of this host are probed because someone has them.
    const probes = announceTo.filter(({ address }) => address === LOOPBACK_V4).length;
    this.#expectedPeers = probes - (DEFAULT_MAX_PARTICIPANT_INDEX + 1);
    const security = this.#context.security();
    const directory = watch && directoryFor(config);
    this.#discovery = new Discovery(
      {
        local: {
          prefix: config.prefix,
          domainId: config.domain.domainId,
          name: config.name,
          vendorId: config.vendorId,
          protocolVersion: PROTOCOL_VERSION,
          leaseDuration: config.discovery.leaseDuration,
          builtinEndpoints: 0,
          ...this.#locators(),
          ...local,
          ...(security && { security: security.announced }),
          // A fixed GUID prefix can name a participant that has restarted.
          weft: { ...local.weft, run: nanoid(8) },
        },
        options: config.discovery,
        checksum: config.checksum,
        types,
        memory,
        announceTo,
        send: (datagram, to) => this.#sockets.send(datagram, to),
        route: (locators, heardFrom) => network.route(locators, heardFrom),
        prefers: network.prefers?.bind(network),
        isAlive,
        needsProbes: (peer, locator) => supports(peer, 'probes') && (network.mayNarrow?.(locator) ?? false),
        minRepeatPeriod,
        events: {
          participant: (data, heardFrom, isListed) =>
            system.send(participant, 'participant', data, heardFrom, isListed),
          participantGone: (prefix, reason) => system.send(participant, 'participantGone', prefix, reason),
          endpoint: (data) => system.send(participant, 'endpoint', data),
          endpointGone: (guid, departure) => system.send(participant, 'endpointGone', guid, departure),
          liveliness: (prefix, kind, isProtected) =>
            system.send(participant, 'liveliness', prefix, kind, isProtected),
          typeSettled: (id) => system.send(participant, 'typeSettled', id),
          message: (from, body) => system.send(participant, 'negotiationMessage', from, body),
          narrowed: (address, maxDatagram) => system.send(participant, 'narrowed', address, maxDatagram),
          warning: (text) => this.#warn(text),
        },
      },
      this.#clock.now(),
      directory && { directory, watch, now: () => this.#clock.now(), wake: () => this.#pacer.soon() },
      security && ((host) => security.join(host, () => this.#pacer.soon())),
    );
    for (const [datagram, source] of this.#early.splice(0)) {
      this.#discovery.receive(datagram, source, this.#clock.now());
    }
    this.#pacer.now();
    network.watch(() => void this.#followNetwork());
    await this.#plugins.start(local.defaultUnicast, (remote) => this.assertRemote(remote));
  }

  async #followNetwork(): Promise<void> {
    const { system, config, network } = this.#context;
    const announceTo = (this.#targets = await network.announceTo());
    this.#drive((discovery, now) => {
      discovery.setAnnounceTo(announceTo, now);
      discovery.reroute(now);
      discovery.updateLocal(this.#locators(), now);
    });
    system.send(addresses.participant(config.prefix), 'networkChanged');
  }

  update(changes: Partial<ParticipantData>): void {
    this.#drive((discovery, now) => discovery.updateLocal(changes, now));
  }

  announce(endpoint: EndpointData): void {
    this.#drive((discovery, now) => discovery.announce(endpoint, now));
  }

  withdraw(guid: Guid, lastSeq: number | undefined): void {
    this.#drive((discovery, now) => discovery.withdraw(guid, now, lastSeq));
  }

  followAllTopics(): void {
    this.#drive((discovery, now) => discovery.followAllTopics(now));
  }

  targets(): string[] {
    const { config, network } = this.#context;
    const { participants, maxAnnouncementLocators } = config.discovery;
    if (participants === 'static') return [];
    return describeTargets(this.#targets.slice(0, maxAnnouncementLocators), network.unreached?.() ?? []);
  }

  unsettled(): Unsettled | undefined {
    return this.#discovery?.unsettled(this.#clock.now());
  }

  heard(prefixes: GuidPrefix[]): void {
    this.#drive((discovery, now) => prefixes.forEach((prefix) => discovery.heard(prefix, now)));
  }

  remove(prefix: GuidPrefix): void {
    this.#drive((discovery, now) => discovery.remove(prefix, now));
  }

  ignore(prefix: GuidPrefix): void {
    this.#drive((discovery, now) => discovery.ignore(prefix, now));
  }

  assertLiveliness(kind: ParticipantLiveliness): void {
    this.#drive((discovery, now) => discovery.assertLiveliness(kind, now));
  }

  assertRemote(participant: RemoteParticipant): void {
    this.#drive((discovery, now) => discovery.assertRemote(participant, now));
  }

  fetchType(id: string, from: GuidPrefix): void {
    this.#drive((discovery, now) => discovery.fetchType(id, from, now));
  }

  sendMessage(to: GuidPrefix, body: Uint8Array): void {
    haltIfAsked();
    this.#discovery?.sendMessage(to, body);
  }

  counters(): TrafficCounters {
    return { ...(this.#discovery as Discovery).counters, ...this.#sockets.counters };
  }

  async close(): Promise<void> {
    const { system, config, network } = this.#context;
    await this.#plugins.stop();
    const limit = performance.now() + SETTLE_LIMIT;
    this.#pacer.now();
    while (this.#discovery?.settled === false && performance.now() < limit) await sleep(1);
    system.stop(addresses.discovery(config.prefix));
    this.#discovery?.close(this.#clock.now());
    this.#discovery = undefined;
    endEmptyDirectories();
    this.#countPeers();
    this.#pacer.close();
    network.close();
    await this.#sockets.close();
  }
}
