// The remote participants that one participant knows: how to reach each, and whether it shares memory.
import type { EndpointData, EndpointOwner, ParticipantData } from '../../discovery/data.js';
import { dialectOf, STANDARD, WEFT, type Dialect } from '../../discovery/dialects.js';
import type { SecurityProblem } from '../../discovery/secured.js';
import { prefixOf, type GuidPrefix } from '../../rtps/messages/guid.js';
import { formatLocator, type Locator, type Route } from '../../rtps/messages/locator.js';
import { PROTOCOL_VERSION } from '../../rtps/messages/wire.js';
import type { Segment } from '../../shm/segment.js';
import { removeFilesOf } from '../../shm/sweep.js';
import { isLoopback, isV6 } from '../../transport/address.js';
import type { Network } from '../../transport/network.js';
import { deadSegments, unmap, type ParticipantSegment } from './participant-segment.js';
import type { PeerReport } from '../protocols.js';
import { vendorName } from './vendors.js';

interface Peer {
  data: ParticipantData;
  heardFrom: Locator | undefined;
  readonly isListed: boolean;
  /** Its participant segment, or why we have not mapped it. */
  readonly proof: Segment | string;
}

export class Peers {
  readonly #peers = new Map<GuidPrefix, Peer>();
  /** This participant itself, for its own readers and writers. */
  local: EndpointOwner & Pick<ParticipantData, 'prefix' | 'name'> = {
    prefix: '',
    vendorId: 0,
    protocolVersion: PROTOCOL_VERSION,
    defaultUnicast: [],
    defaultMulticast: [],
  };
  readonly #ownSegment: ParticipantSegment;
  readonly #network: Network;
  /** By address: the largest datagram, where probes have found that less than the route's. */
  readonly #limits = new Map<string, number>();

  constructor(ownSegment: ParticipantSegment, network: Network) {
    this.#ownSegment = ownSegment;
    this.#network = network;
  }

  has(prefix: GuidPrefix): boolean {
    return this.#peers.has(prefix);
  }

  /** Whether it gets no message about an endpoint before that endpoint's announcement. */
  keepsOrder(prefix: GuidPrefix): boolean {
    return prefix === this.local.prefix || (this.#peers.get(prefix)?.isListed ?? false);
  }

  vendorOf(prefix: GuidPrefix): number | undefined {
    return this.#peers.get(prefix)?.data.vendorId;
  }

  nameOf(prefix: GuidPrefix): string | undefined {
    return prefix === this.local.prefix ? this.local.name : this.#peers.get(prefix)?.data.name;
  }

  /** Differs when a Weft participant restarts with its GUID prefix. */
  runOf(prefix: GuidPrefix): string | undefined {
    return this.#peers.get(prefix)?.data.weft?.run;
  }

  get(prefix: GuidPrefix): ParticipantData | undefined {
    return this.#peers.get(prefix)?.data;
  }

  /** The endpoint as the application's thread gets it. */
  withOwner(endpoint: EndpointData): EndpointData {
    const prefix = prefixOf(endpoint.guid);
    const data = prefix === this.local.prefix ? this.local : this.get(prefix);
    if (!data) return endpoint;
    const { vendorId, protocolVersion, defaultUnicast, defaultMulticast } = data;
    return { ...endpoint, owner: { vendorId, protocolVersion, defaultUnicast, defaultMulticast } };
  }

  dialectOf(prefix: GuidPrefix): Dialect {
    const data = this.get(prefix);
    return data ? dialectOf(data) : prefix === this.local.prefix ? WEFT : STANDARD;
  }

  all(): ParticipantData[] {
    return [...this.#peers.values()].map(({ data }) => data);
  }

  update(data: ParticipantData, heardFrom: Locator | undefined, isListed: boolean): void {
    const peer = this.#peers.get(data.prefix);
    if (peer) Object.assign(peer, { data, heardFrom: heardFrom ?? peer.heardFrom });
    else
      this.#peers.set(data.prefix, { data, heardFrom, isListed, proof: this.#ownSegment.prove(data.weft) });
  }

  /** Returns the name of the peer's notifier, if it had one. A dead peer's files go with it. */
  remove(prefix: GuidPrefix): string | undefined {
    const proof = this.#peers.get(prefix)?.proof;
    this.#peers.delete(prefix);
    if (typeof proof !== 'object') return undefined;
    if (!proof.isOwnerAlive()) removeFilesOf(proof.name);
    unmap(proof);
    return proof.name;
  }

  /** The name of the peer's participant segment, once it is proved. */
  notifierOf(prefix: GuidPrefix): string | undefined {
    if (this.whyNoSharedMemory(prefix) !== undefined) return undefined;
    // Never the name that the peer announces now: only the first one was proved.
    return prefix === this.local.prefix
      ? this.#ownSegment.notifier.name
      : (this.#peers.get(prefix)?.proof as Segment).name;
  }

  whyNoSharedMemory(prefix: GuidPrefix): string | undefined {
    if (prefix === this.local.prefix) return this.#ownSegment.problem;
    const proof = this.#peers.get(prefix)?.proof ?? 'The peer is not known.';
    return typeof proof === 'string' ? proof : this.#ownSegment.problem;
  }

  /** True only for a peer on this host that holds its lock, even if it is paused. */
  isAlive(prefix: GuidPrefix): boolean {
    const proof = this.#peers.get(prefix)?.proof;
    return typeof proof === 'object' && proof.isOwnerAlive();
  }

  /** The peers on this host that have died. */
  dead(): GuidPrefix[] {
    const segments = deadSegments();
    if (segments.length === 0) return [];
    const dead = ([, { proof }]: [GuidPrefix, Peer]): boolean => segments.includes(proof as Segment);
    return [...this.#peers].filter(dead).map(([prefix]) => prefix);
  }

  routeTo(endpoint: EndpointData): Route {
    const prefix = prefixOf(endpoint.guid);
    const peer = this.#peers.get(prefix);
    const defaults =
      peer?.data.defaultUnicast ?? (prefix === this.local.prefix ? this.local.defaultUnicast : []);
    const unicast = endpoint.unicast.length > 0 ? endpoint.unicast : defaults;
    const heardFrom =
      prefix === this.local.prefix
        ? unicast.find(({ address }) => isLoopback(address) && !isV6(address))
        : peer?.heardFrom;
    const route = this.#network.route(unicast, heardFrom);
    if (route.locators.length === 0) return this.multicastTo(endpoint) ?? route;
    return { ...route, maxDatagram: Math.min(route.maxDatagram, this.#limitOf(route)) };
  }

  #limitOf({ locators }: Route): number {
    return Math.min(...locators.map(({ address }) => this.#limits.get(address) ?? Infinity));
  }

  /** What probes have cut the way to an endpoint to. Not even IP fragments get a larger datagram there. */
  narrowedTo(endpoint: EndpointData): number {
    return this.#limits.size === 0 ? Infinity : this.#limitOf(this.routeTo(endpoint));
  }

  narrow(address: string, maxDatagram: number): void {
    if (maxDatagram === Infinity) this.#limits.delete(address);
    else this.#limits.set(address, maxDatagram);
  }

  /** Whether the way to an endpoint may be narrower than its route says. */
  mayNarrow(endpoint: EndpointData): boolean {
    return this.routeTo(endpoint).locators.some((locator) => this.#network.mayNarrow?.(locator));
  }

  multicastTo(endpoint: EndpointData): Route | undefined {
    const peer = this.#peers.get(prefixOf(endpoint.guid));
    const own = endpoint.unicast.length + endpoint.multicast.length > 0;
    const groups = own ? endpoint.multicast : (peer?.data.defaultMulticast ?? []);
    const route = groups.length > 0 ? this.#network.route(groups, peer?.heardFrom) : undefined;
    return route && route.locators.length > 0 ? route : undefined;
  }

  report(): PeerReport[] {
    return this.all().map((data) => ({
      guidPrefix: data.prefix,
      name: data.name,
      vendor: vendorName(data),
      addresses: data.defaultUnicast.map(formatLocator),
      whyNoSharedMemory: this.whyNoSharedMemory(data.prefix),
    }));
  }

  /** For a participant without security: the peers that have it. */
  secured(): SecurityProblem[] {
    const reason =
      'It uses DDS Security and this participant does not, so it shares only what its governance leaves open. Set the option security, or WEFT_SECURITY.';
    return this.all()
      .filter(({ security }) => security)
      .map(({ prefix, name }) => ({ guidPrefix: prefix, name, cause: 'notSecured', reason }));
  }

  close(): void {
    for (const prefix of [...this.#peers.keys()]) this.remove(prefix);
  }
}
