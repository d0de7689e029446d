// One port on every interface in use. Each address has a socket of its own and none is bound to the
// wildcard, so an interface that is not in use delivers nothing, and multicast needs no switching per send.
import type dgram from 'node:dgram';
import { strideOf } from '../rtps/messages/joined.js';
import type { Locator } from '../rtps/messages/locator.js';
import { forEachDatagram, type Train } from '../rtps/train.js';
import { isLoopback, isMulticast, isUdp, isV6, LOOPBACK_V4, udpLocator } from './address.js';
import type { DirectSocket } from './direct-socket.js';
import type { Interface } from './interfaces.js';
import { newCounters, type Receive, type Sockets } from './network.js';
import { Outlet } from './outlet.js';
import { bindSocket, requestBuffer } from './socket.js';
import { MAX_CACHED_ADDRESSES, type Topology } from './topology.js';

export interface PortPlan {
  /** 0 takes any. */
  port: number;
  /** The port on which to join the multicast groups, if at all. */
  groupPort?: number;
  /** Whether peers are told of the groups. */
  announceGroups: boolean;
  /** Whether to bypass dgram where that is possible. */
  direct?: boolean;
  /** A datagram was larger than a receive buffer. */
  onOversized?(size: number, source: Locator): void;
}

/** dgram reports a failed send only to a callback, which costs a tick, so most sends have none. */
const SENDS_PER_CHECK = 64;
/** The system joins datagrams from the first of this size on. A stream of smaller ones is packed by its writer. */
const WORTH_JOINING = 1024;
const MAX_JOINED = 65_535;

interface Destination {
  senders: Outlet[];
  unchecked: number;
  /** Whether to try trains of several datagrams. A device, a tunnel or a narrow path may refuse them. */
  segments: boolean;
  check(error: Error | null): void;
}

interface Membership {
  socket: dgram.Socket;
  /** The interfaces that it was made for. */
  key: string;
}

export function isPortTaken(error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException;
  return code === 'EADDRINUSE' || code === 'EACCES';
}

/** Whether a call on a socket worked. Multicast is an extra: interfaces without it are left out. */
function attempt(call: () => void): boolean {
  try {
    call();
    return true;
  } catch {
    return false;
  }
}

export class UdpSockets implements Sockets {
  readonly counters = newCounters();
  receiveBuffer: number | undefined;
  readonly #topology: Topology;
  readonly #plan: PortPlan;
  readonly #receive: Receive;
  /** By local address. */
  readonly #senders = new Map<string, Outlet>();
  readonly #multicasters = new WeakSet<Outlet>();
  /** By group. */
  readonly #memberships = new Map<string, Membership>();
  readonly #destinations = new Map<string, Destination>();
  /** Admitted sources, by address and port. */
  readonly #sources = new Map<string, Map<number, Locator>>();
  #sourceCount = 0;
  #started = false;
  #following: Promise<unknown> = Promise.resolve();
  #closing: Promise<void> | undefined;

  constructor(topology: Topology, plan: PortPlan, receive: Receive) {
    this.#topology = topology;
    this.#plan = plan;
    this.#receive = receive;
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  /** Binds the port, on loopback first. Rejects with the system's error, and then holds nothing. */
  async bind(): Promise<void> {
    for (const entry of this.#topology.interfaces) {
      try {
        await this.#add(entry);
      } catch (error) {
        // Other failures pass, as that of an IPv6 address still being checked for duplicates.
        if (entry.address !== LOOPBACK_V4 && !isPortTaken(error)) continue;
        await this.close();
        throw error;
      }
    }
  }

  /** Joins the groups and begins to deliver. */
  async start(): Promise<void> {
    await this.follow();
    this.#started = true;
  }

  /** Brings the sockets in line with the topology. Resolves to whether the locators changed. */
  follow(): Promise<boolean> {
    const changed = this.#following.then(async () => {
      if (this.closed) return false;
      const rebound = await this.#followAddresses();
      const rejoined = await this.#followGroups();
      for (const sender of this.#senders.values()) sender.sweep();
      this.#destinations.clear();
      this.#forgetSources();
      return rebound || rejoined;
    });
    this.#following = changed;
    return changed;
  }

  async #followAddresses(): Promise<boolean> {
    const { interfaces } = this.#topology;
    const before = [...this.#senders.keys()].join();
    for (const [address, sender] of this.#senders) {
      if (interfaces.some((entry) => entry.address === address)) continue;
      this.#senders.delete(address);
      this.#destinations.clear();
      void sender.close();
    }
    for (const entry of interfaces) {
      const sender = this.#senders.get(entry.address);
      // An interface that was made anew has its old address but another index.
      if (sender) this.#aimMulticast(sender, entry);
      else await this.#add(entry).catch(() => {}); // tried again at the next poll
    }
    return [...this.#senders.keys()].join() !== before;
  }

  async #add(entry: Interface): Promise<void> {
    const socket = await bindSocket(entry.address, this.#plan.port);
    const sender = new Outlet(
      socket,
      this.#topology.network.sendBufferSize,
      this.counters,
      this.#plan.direct,
    );
    this.#listen(socket, false, sender.main.direct);
    // Linux reports what it has granted, with its allowance for overhead.
    attempt(() => (this.receiveBuffer ??= socket.getRecvBufferSize()));
    this.#aimMulticast(sender, entry);
    this.#senders.set(entry.address, sender);
  }

  #aimMulticast(sender: Outlet, entry: Interface): void {
    const { multicast } = this.#topology.network;
    if (!multicast) return;
    const aimed = attempt(() => {
      sender.aimMulticast((socket) => {
        socket.setMulticastInterface(isV6(entry.address) ? `::%${entry.zone}` : entry.address);
        socket.setMulticastTTL(entry.loopback ? 0 : multicast.ttl);
      });
    });
    // Without its interface set, a socket's multicast would take the default route.
    if (aimed) this.#multicasters.add(sender);
    else this.#multicasters.delete(sender);
  }

  async #followGroups(): Promise<boolean> {
    const { multicast } = this.#topology.network;
    const { groupPort } = this.#plan;
    if (!multicast || groupPort === undefined) return false;
    const before = this.#memberships.size;
    for (const group of [multicast.group, multicast.ipv6Group]) {
      const entries = this.#topology.multicastInterfaces(isV6(group));
      const key = entries.map(({ name, address }) => `${name} ${address}`).join();
      const old = this.#memberships.get(group);
      if (key === (old?.key ?? '')) continue;
      // A new socket, because a membership cannot be dropped by an address that is gone.
      const socket = await this.#join(group, groupPort, entries);
      old?.socket.close();
      if (socket) this.#memberships.set(group, { socket, key });
      else this.#memberships.delete(group);
    }
    return this.#memberships.size !== before;
  }

  /**
   * Linux hands such a socket the group's datagrams from any interface on which any program has joined
   * it (IP_MULTICAST_ALL). So one that joins on loopback alone takes only loopback sources, which the
   * system lets no other host use.
   */
  async #join(group: string, port: number, entries: Interface[]): Promise<dgram.Socket | undefined> {
    if (entries.length === 0) return undefined;
    const v6 = isV6(group);
    // Bound to the group, a socket gets no unicast. Windows cannot do that, nor IPv6 for several links.
    const address = v6 ? '::' : process.platform === 'win32' ? '0.0.0.0' : group;
    const socket = await bindSocket(address, port, true).catch(() => undefined);
    if (!socket) return undefined;
    const joined = entries.filter((entry) =>
      attempt(() => socket.addMembership(group, v6 ? `::%${entry.zone}` : entry.address)),
    );
    if (joined.length > 0) return this.#listen(socket, this.#topology.network.scope !== 'lan');
    socket.close();
    return undefined;
  }

  #listen(socket: dgram.Socket, loopbackOnly: boolean, direct?: DirectSocket): dgram.Socket {
    requestBuffer(this.#topology.network.receiveBufferSize, (size) => socket.setRecvBufferSize(size));
    return socket.on('message', (datagram, { address, port }) => {
      if (this.#started) this.#take(datagram, address, port, loopbackOnly, direct);
    });
  }

  #take(
    datagram: Uint8Array,
    address: string,
    port: number,
    loopbackOnly: boolean,
    direct?: DirectSocket,
  ): void {
    const { maxReceived, udpOffload } = this.#topology.network;
    const source = this.#sources.get(address)?.get(port) ?? this.#admit(address, port);
    if (!source || datagram.length > maxReceived || (loopbackOnly && !isLoopback(address))) {
      this.counters.rejected++;
      if (source && datagram.length > maxReceived) this.#plan.onOversized?.(datagram.length, source);
    } else if (direct?.joins) {
      const stride = strideOf(datagram);
      this.#receive(datagram, source, stride < datagram.length ? stride : undefined);
    } else {
      this.#receive(datagram, source);
      if (datagram.length >= WORTH_JOINING && udpOffload && maxReceived >= MAX_JOINED) direct?.join();
    }
  }

  #admit(address: string, port: number): Locator | undefined {
    if (!this.#topology.admits(address)) return undefined;
    if (++this.#sourceCount > MAX_CACHED_ADDRESSES) this.#forgetSources();
    const source = udpLocator(address, port);
    this.#sources.set(address, (this.#sources.get(address) ?? new Map<number, Locator>()).set(port, source));
    return source;
  }

  #forgetSources(): void {
    this.#sources.clear();
    this.#sourceCount = 0;
  }

  get poll(): (() => boolean) | undefined {
    // It would pass the groups' sockets by, and a reader would ask for repairs of what is waiting there.
    if (this.#plan.groupPort !== undefined) return undefined;
    return this.#senders.get(LOOPBACK_V4)?.main.direct && this.#poll;
  }

  readonly #poll = (): boolean => {
    let found = false;
    for (const { main } of this.#senders.values()) {
      const { direct } = main;
      const datagram = this.#started ? direct?.receive() : undefined;
      if (!direct || !datagram) continue;
      found = true;
      this.#take(datagram, direct.address, direct.port, false, direct);
    }
    return found;
  };

  unicast(): Locator[] {
    const { advertise, maxLocators } = this.#topology.network;
    const bound = (loopback: boolean): Locator[] =>
      this.#topology.interfaces.flatMap((entry) => {
        const sender = this.#senders.get(entry.address);
        return sender && entry.loopback === loopback ? udpLocator(entry.address, sender.main.port) : [];
      });
    const outward = bound(false);
    const forwarded = outward.find(({ address }) => advertise && isV6(address) === isV6(advertise.address));
    if (advertise && forwarded) {
      outward.unshift(udpLocator(advertise.address, forwarded.port + advertise.portOffset));
    }
    // Loopback comes last, for peers that take the first few, and keeps a place for those confined to it.
    const kept = outward.filter(isUdp).slice(0, Math.max(1, maxLocators - 1));
    return [...kept, ...bound(true)].slice(0, maxLocators);
  }

  multicast(): Locator[] {
    const { groupPort, announceGroups } = this.#plan;
    if (groupPort === undefined || !announceGroups) return [];
    return [...this.#memberships.keys()].map((group) => udpLocator(group, groupPort));
  }

  // A property, so that it can be handed to an engine as it is.
  readonly send = (datagram: Uint8Array, to: Locator, priority = 0): void => {
    const destination = this.#destinations.get(to.address) ?? this.#findDestination(to.address);
    const { senders } = destination;
    if (senders.length === 0 || !isUdp(to)) {
      this.counters.refused++;
      return;
    }
    const done = this.#isChecked(destination) ? destination.check : undefined;
    try {
      for (let i = 0; i < senders.length; i++) senders[i].send(datagram, to.address, to.port, priority, done);
    } catch {
      this.counters.sendErrors++;
    }
  };

  sendTrain(train: Train, to: Locator, priority: number): void {
    const destination = this.#destinations.get(to.address) ?? this.#findDestination(to.address);
    const { senders, check } = destination;
    if (senders.length === 0 || !isUdp(to)) {
      this.counters.refused += train.count;
      return;
    }
    try {
      for (const sender of senders) {
        const tries = train.count === 1 || destination.segments;
        const result = tries && sender.sendTrain(train, to.address, to.port, priority);
        if (result === 'sent') continue;
        if (result === 'refused') destination.segments = false;
        forEachDatagram(train, (datagram) =>
          sender.send(
            datagram,
            to.address,
            to.port,
            priority,
            this.#isChecked(destination) ? check : undefined,
          ),
        );
      }
    } catch {
      this.counters.sendErrors++;
    }
  }

  #isChecked(destination: Destination): boolean {
    if (destination.unchecked-- > 0) return false;
    destination.unchecked = SENDS_PER_CHECK - 1;
    return true;
  }

  #findDestination(address: string): Destination {
    const destination: Destination = {
      senders: this.closed ? [] : this.#sendersTo(address),
      unchecked: 0,
      segments: this.#topology.network.udpOffload,
      check: (error) => {
        if (!error) return;
        this.counters.sendErrors++;
        destination.unchecked = 0;
      },
    };
    if (this.#destinations.size >= MAX_CACHED_ADDRESSES) this.#destinations.clear();
    this.#destinations.set(address, destination);
    return destination;
  }

  #sendersTo(address: string): Outlet[] {
    const senderOf = (entry?: Interface): Outlet | [] => this.#senders.get(entry?.address ?? '') ?? [];
    if (!isMulticast(address)) return [this.#topology.pathTo(address)?.via].flatMap(senderOf);
    const senders = this.#topology.multicastInterfaces(isV6(address)).flatMap(senderOf);
    return senders.filter((sender) => this.#multicasters.has(sender));
  }

  close(): Promise<void> {
    this.#started = false;
    this.#destinations.clear();
    this.#closing ??= this.#following.then(async () => {
      for (const { socket } of this.#memberships.values()) socket.close();
      await Promise.all([...this.#senders.values()].map((sender) => sender.close()));
    });
    return this.#closing;
  }
}
