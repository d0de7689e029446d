// The UDP transport of one participant on one thread.
import { ddsError, messageOf, type DdsError } from '../core/errors.js';
import { formatLocator, type Locator, type Route } from '../rtps/messages/locator.js';
import {
  metatrafficMulticastPort,
  metatrafficUnicastPort,
  userMulticastPort,
  userUnicastPort,
} from '../rtps/messages/ports.js';
import { isV6, LOOPBACK_V4, udpLocator } from './address.js';
import { HostNames } from './host-names.js';
import type { Domain, Network, Receive, Sockets } from './network.js';
import type { InitialPeer, ResolvedNetwork } from './options.js';
import {
  DEFAULT_MAX_PARTICIPANT_INDEX,
  idRange,
  idsToProbe,
  likelyFreeFirst,
  maxParticipantId,
} from './participant-ids.js';
import { chooseRoute } from './route.js';
import { bindSocket } from './socket.js';
import { Topology } from './topology.js';
import { isPortTaken, UdpSockets } from './udp-sockets.js';

const POLL_MS = 1000;
/** Participant ids that are tried before the system's list of ports is worth reading. */
const BLIND_CLAIMS = 4;

function cannotBind(error: unknown): DdsError {
  const remedy = isPortTaken(error)
    ? 'Another program has the port: stop it, or use another domainId.'
    : 'Check that the loopback interface is up, and that the process may open more sockets.';
  return ddsError('system-limit', `A UDP socket cannot be opened (${messageOf(error)}). ${remedy}`, {
    cause: error,
  });
}

/**
 * Other implementations bind the wildcard address. Windows would let Weft bind single addresses on the same port, and
 * so take their datagrams. It does refuse a second wildcard.
 */
async function checkWildcard(port: number): Promise<void> {
  if (process.platform !== 'win32') return;
  const socket = await bindSocket('0.0.0.0', port);
  await new Promise<void>((resolve) => socket.close(resolve));
}

class UdpNetwork implements Network {
  readonly #network: ResolvedNetwork;
  readonly #domain: Domain;
  readonly #topology: Topology;
  readonly #watchers: (() => void)[] = [];
  #sockets: UdpSockets[] = [];
  #participantId: number;
  #names: HostNames | undefined;
  #timer: NodeJS.Timeout | undefined;
  #warn: ((text: string) => void) | undefined;
  #closed = false;

  constructor(network: ResolvedNetwork, domain: Domain) {
    this.#network = network;
    this.#domain = domain;
    this.#topology = new Topology(network);
    this.#participantId = domain.participantId ?? 0;
    if (network.open) this.#timer = setTimeout(() => void this.#poll(), POLL_MS).unref();
  }

  route(locators: readonly Locator[], heardFrom?: Locator): Route {
    return chooseRoute(this.#topology, locators, heardFrom);
  }

  async announceTo(): Promise<Locator[]> {
    if (this.#closed) return [];
    const { peers, ipv6, multicast } = this.#network;
    const { ports, domainId } = this.#domain;
    const hosts = peers.map(({ address }) => address);
    const names = (this.#names ??= new HostNames(hosts, ipv6, () => this.#notify()));
    const [ids] = await Promise.all([idsToProbe(this.#domain, this.#participantId), names.ready]);

    const groups = (multicast ? [multicast.group, multicast.ipv6Group] : [])
      .filter((group) => this.#topology.multicastInterfaces(isV6(group)).length > 0)
      .map((group) => udpLocator(group, metatrafficMulticastPort(ports, domainId)));
    const named = peers.flatMap((peer) =>
      names
        .addressesOf(peer.address)
        .filter((address) => this.#topology.pathTo(address))
        .flatMap((address) => this.#portsOf(peer).map((port) => udpLocator(address, port))),
    );
    const probes = this.#topology.interfaces
      .filter(({ loopback }) => loopback)
      .flatMap(({ address }) =>
        // Every Weft participant listens on 127.0.0.1, so ::1 needs only the ids that other vendors take.
        (address === LOOPBACK_V4 ? ids : this.#defaultIds()).map((id) =>
          udpLocator(address, metatrafficUnicastPort(ports, domainId, id)),
        ),
      );
    const all = [...groups, ...named, ...probes];
    return [...new Map(all.map((locator) => [formatLocator(locator), locator])).values()];
  }

  mayNarrow({ address }: Locator): boolean {
    return (this.#topology.pathTo(address)?.reach ?? 'host') !== 'host';
  }

  unreached(): string[] {
    const isReached = (host: string): boolean | undefined =>
      this.#names?.addressesOf(host).some((address) => this.#topology.pathTo(address));
    return this.#network.peers.map(({ address }) => address).filter((host) => !isReached(host));
  }

  #defaultIds(): number[] {
    const { maxParticipantIndex = DEFAULT_MAX_PARTICIPANT_INDEX } = this.#domain;
    return idRange(0, Math.min(maxParticipantIndex, maxParticipantId(this.#domain)));
  }

  #portsOf({ port, participantIds }: InitialPeer): number[] {
    if (port !== undefined) return [port];
    const { ports, domainId } = this.#domain;
    const last = maxParticipantId(this.#domain);
    const ids = participantIds ? idRange(...participantIds).filter((id) => id <= last) : this.#defaultIds();
    return ids.map((id) => metatrafficUnicastPort(ports, domainId, id));
  }

  async openDiscovery(receive: Receive): Promise<Sockets & { participantId: number }> {
    const { ports, domainId, participantId: fixed } = this.#domain;
    const last = maxParticipantId(this.#domain);
    if (last < 0) {
      const message = `The port mapping leaves domain ${domainId} no ports. Use a lower domainId.`;
      throw ddsError('invalid-argument', message);
    }
    if (fixed !== undefined && !(Number.isInteger(fixed) && fixed >= 0 && fixed <= last)) {
      const message = `participantId is ${fixed}, but the port mapping gives domain ${domainId} the ids 0 to ${last}.`;
      throw ddsError('invalid-argument', message);
    }
    const ids = fixed === undefined ? idRange(0, last) : [fixed];
    for (let tried = 1; ids.length > 0; tried++) {
      const id = ids.shift() as number;
      const sockets = await this.#claim(id, receive);
      if (!sockets && tried === BLIND_CLAIMS)
        ids.splice(0, Infinity, ...(await likelyFreeFirst(this.#domain, ids)));
      if (!sockets) continue;
      this.#participantId = id;
      return Object.assign(await this.#start(sockets), { participantId: id });
    }
    if (fixed === undefined) {
      throw ddsError(
        'too-many-entities',
        `All ${last + 1} participant ids of domain ${domainId} are taken on this host. Share participants, use another domain, or raise domainIdGain in the port mapping.`,
      );
    }
    const taken = [metatrafficUnicastPort, userUnicastPort].map((portOf) => portOf(ports, domainId, fixed));
    throw ddsError(
      'port-in-use',
      `Participant id ${fixed} of domain ${domainId} is taken: UDP port ${taken.join(' or ')} is in use. Choose another participantId, or leave it out.`,
    );
  }

  /**
   * The system gives the discovery port on 127.0.0.1 to one socket only, and that is the claim. No other
   * participant touches the user port of an id that it does not hold, so a look at that one is enough.
   */
  async #claim(id: number, receive: Receive): Promise<UdpSockets | undefined> {
    const { ports, domainId } = this.#domain;
    const plan = {
      port: metatrafficUnicastPort(ports, domainId, id),
      groupPort: metatrafficMulticastPort(ports, domainId),
      // A peer that is told of a group sends to it on all of its interfaces.
      announceGroups: this.#network.scope === 'lan',
      onOversized: this.#onOversized,
    };
    const sockets = new UdpSockets(this.#topology, plan, receive);
    try {
      const userPlan = { port: userUnicastPort(ports, domainId, id), announceGroups: false };
      await checkWildcard(plan.port);
      await sockets.bind();
      await checkWildcard(userPlan.port);
      const user = new UdpSockets(this.#topology, userPlan, receive);
      await user.bind();
      await user.close();
      return sockets;
    } catch (error) {
      await sockets.close();
      if (isPortTaken(error)) return undefined;
      throw cannotBind(error);
    }
  }

  async openData(participantId: number, index: number, receive: Receive, direct = false): Promise<Sockets> {
    const { ports, domainId } = this.#domain;
    const joins = index === 0 && this.#network.multicast?.userData;
    const plan = {
      port: index === 0 ? userUnicastPort(ports, domainId, participantId) : 0,
      groupPort: joins ? userMulticastPort(ports, domainId) : undefined,
      announceGroups: true,
      direct,
      onOversized: this.#onOversized,
    };
    const sockets = new UdpSockets(this.#topology, plan, receive);
    await sockets.bind().catch((error: unknown) => {
      throw cannotBind(error);
    });
    return this.#start(sockets);
  }

  async #start(sockets: UdpSockets): Promise<UdpSockets> {
    this.#sockets.push(sockets);
    await sockets.start();
    return sockets;
  }

  watch(onChange: () => void): void {
    this.#watchers.push(onChange);
  }

  onProblem(warn: (text: string) => void): void {
    this.#warn = warn;
  }

  readonly #onOversized = (size: number, source: Locator): void => {
    const { maxReceived } = this.#network;
    this.#warn?.(
      `A datagram of ${size} bytes from ${formatLocator(source)} is dropped, since receiveBuffers.size is ${maxReceived}. Give that peer maxDatagram: ${maxReceived}.`,
    );
    this.#warn = undefined;
  };

  async #poll(): Promise<void> {
    const moved = this.#topology.refresh();
    this.#sockets = this.#sockets.filter(({ closed }) => !closed);
    const rebound = await Promise.all(this.#sockets.map((sockets) => sockets.follow()));
    if (this.#closed) return;
    this.#timer?.refresh();
    if (moved || rebound.includes(true)) this.#notify();
  }

  #notify(): void {
    for (const watcher of this.#watchers) watcher();
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.#names?.close();
  }
}

export function udpNetwork(network: ResolvedNetwork, domain: Domain): Network {
  return new UdpNetwork(network, domain);
}
