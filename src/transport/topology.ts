// Which interface leads to an address. Every send and every source is checked here, so this is where the
// scope is kept: a closed network has no interface but loopback, and loopback leads nowhere else.
import { canonical, inSubnet, isLoopback, isUnicast, isV6 } from './address.js';
import { readHost, type Host, type Interface } from './interfaces.js';
import type { ResolvedNetwork } from './options.js';
import { sourceAddressFor } from './socket.js';

export interface Path {
  /** The interface to send from. */
  via: Interface;
  /** On this host, on the interface's subnet, or behind a router. */
  reach: 'host' | 'link' | 'routed';
  mtu: number;
}

/** What the operating system knows. */
export interface System {
  readHost(network: ResolvedNetwork): Host;
  sourceAddressFor(address: string): string | undefined;
}

/** The size at which a table of addresses starts over. */
export const MAX_CACHED_ADDRESSES = 4096;
const ROUTES_CHECKED_PER_REFRESH = 16;
const MIN_REREAD_MS = 1000;

export class Topology {
  readonly network: ResolvedNetwork;
  readonly #system: System;
  #host: Host;
  #readAt = performance.now();
  /** The system's choice of source for addresses on no local subnet, least recently checked first. */
  readonly #sources = new Map<string, string | undefined>();

  constructor(network: ResolvedNetwork, system: System = { readHost, sourceAddressFor }) {
    this.network = network;
    this.#system = system;
    this.#host = system.readHost(network);
  }

  get interfaces(): readonly Interface[] {
    return this.#host.used;
  }

  /** Asks the system again. Returns whether an interface or a route in use has changed. */
  refresh(): boolean {
    const before = JSON.stringify(this.#host.used);
    this.#host = this.#system.readHost(this.network);
    if (JSON.stringify(this.#host.used) !== before) {
      this.#sources.clear();
      return true;
    }
    let changed = false;
    for (const [address, source] of [...this.#sources].slice(0, ROUTES_CHECKED_PER_REFRESH)) {
      this.#sources.delete(address);
      if (this.#sourceFor(address) !== source) changed = true;
    }
    return changed;
  }

  isThisHost(address: string): boolean {
    if (isLoopback(address) || this.#host.own.includes(address)) return true;
    // A closed network is never polled, so it learns of a new address when it meets one.
    if (this.network.open || performance.now() - this.#readAt < MIN_REREAD_MS) return false;
    this.#readAt = performance.now();
    this.#host = { ...this.#host, own: this.#system.readHost(this.network).own };
    return this.#host.own.includes(address);
  }

  /** The way to a unicast address, if the options allow one. */
  pathTo(address: string): Path | undefined {
    if (canonical(address) !== address || !isUnicast(address)) return undefined;
    const { used } = this.#host;
    const family = used.filter((entry) => isV6(entry.address) === isV6(address));
    const local = family.find((entry) => (isLoopback(address) ? entry.loopback : entry.address === address));
    if (local) return { via: local, reach: 'host', mtu: used[0].mtu };
    const outward = family.filter((entry) => !entry.loopback);
    if (outward.length === 0 || this.isThisHost(address)) return undefined;

    const links = outward.filter((entry) => inSubnet(address, entry));
    // Among subnets that overlap, as with none, the routing table decides.
    const source = links.length === 1 ? links[0].address : this.#sourceFor(address);
    const via = outward.find((entry) => entry.address === source) ?? links[0];
    return via && { via, reach: links.includes(via) ? 'link' : 'routed', mtu: via.mtu };
  }

  #sourceFor(address: string): string | undefined {
    if (!this.#sources.has(address)) {
      if (this.#sources.size >= MAX_CACHED_ADDRESSES) this.#sources.clear();
      this.#sources.set(address, this.#system.sourceAddressFor(address));
    }
    return this.#sources.get(address);
  }

  /** Whether a datagram from this source may come in: from this host, or from where an interface in use leads. */
  admits(source: string): boolean {
    const [address, zone] = source.split('%');
    if (zone !== undefined) return this.interfaces.some((entry) => !entry.loopback && entry.name === zone);
    // Linux drops IPv4 that arrives from outside with a local source. For IPv6 it does so only for ::1.
    if (!this.network.open && isV6(address)) return isLoopback(address);
    return this.isThisHost(address) || this.pathTo(address) !== undefined;
  }

  /** The addresses from which multicast goes out, one for each subnet. Loopback carries none for IPv6. */
  multicastInterfaces(v6: boolean): Interface[] {
    if (!this.network.multicast) return [];
    const usable = this.interfaces.filter(
      (entry) => isV6(entry.address) === v6 && (entry.loopback ? !v6 : this.network.scope === 'lan'),
    );
    return usable.filter(
      (entry) =>
        usable.find((other) => other.name === entry.name && inSubnet(entry.address, other)) === entry,
    );
  }
}
