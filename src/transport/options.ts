import { ddsError } from '../core/errors.js';
import { show } from '../core/text.js';
import { checkChoice, checkInteger, checkList, checkObject, refuse } from '../core/checks.js';
import { MIN_DATAGRAM } from '../rtps/messages/locator.js';
import { canonical, isLoopback, isMulticast, isUnicast, isV6, LOOPBACK_V4, parseSubnet } from './address.js';

/** A host to announce to without multicast. */
export interface InitialPeer {
  /** An IP address or a host name. */
  address: string;
  /** The one discovery port to try, in place of the well-known ones. */
  port?: number;
  /** The first and last participant id whose well-known ports are tried. Default `[0, 15]`. */
  participantIds?: readonly [number, number];
}

export interface MulticastOptions {
  /** Also sends and receives samples by multicast. Default `false`: discovery only. */
  userData?: boolean;
  /** Default `'239.255.0.1'`. */
  group?: string;
  /** Default `'ff02::ffff:239.255.0.1'`. */
  ipv6Group?: string;
  /** The hop limit. Default 1: the local network. */
  ttl?: number;
}

/** Where a participant sends and listens. Sizes are bytes. */
export interface NetworkOptions {
  /** `'host'` stays on loopback; `'lan'` discovers by multicast. Default: `WEFT_SCOPE`, else `'host'`. */
  scope?: 'host' | 'lan';
  /**
   * Hosts to discover without multicast, as `'host'`, `'host:port'` or objects. One beyond loopback opens the network.
   */
  peers?: readonly (string | InitialPeer)[];
  /** The interfaces to use besides loopback: names, addresses or CIDR ranges. One beyond loopback opens the network. */
  interfaces?: readonly string[];
  /** Uses UDPv6 beside UDPv4. Default: whether another option names an IPv6 address. */
  ipv6?: boolean;
  /** The address at which a NAT or container host forwards to this one, and what it adds to each port. */
  advertise?: string | { address: string; portOffset?: number };
  /** `false` neither joins nor sends to any group. */
  multicast?: boolean | MulticastOptions;
  /** The largest datagram to send, from 512, where that is less than the interface's MTU allows. */
  maxDatagram?: number;
  /** Lets Linux cut and join the datagrams of large samples, many in one call. Default `true`. */
  udpOffload?: boolean;
  /** The most unicast locators to announce for a port. Default 8. */
  maxLocators?: number;
  /** What each socket asks the system for, and the bound of its send queue. Default 4 MiB. */
  sendBufferSize?: number;
  /** What each socket asks the system for. Default 8 MiB. */
  receiveBufferSize?: number;
  /**
   * In place of `receiveBufferSize`: room for `count` datagrams of `size`. Larger ones are neither sent nor accepted.
   */
  receiveBuffers?: { count: number; size: number };
}

export const NETWORK_OPTION_NAMES = [
  'scope',
  'peers',
  'interfaces',
  'ipv6',
  'advertise',
  'multicast',
  'maxDatagram',
  'udpOffload',
  'maxLocators',
  'sendBufferSize',
  'receiveBufferSize',
  'receiveBuffers',
] as const satisfies readonly (keyof NetworkOptions)[];

/** Plain data, which can be posted to a worker. */
export interface ResolvedNetwork {
  scope: 'host' | 'lan';
  /** Whether anything beyond loopback is in use. */
  open: boolean;
  peers: InitialPeer[];
  /** Empty means all. */
  interfaces: string[];
  ipv6: boolean;
  advertise: { address: string; portOffset: number } | undefined;
  multicast: Required<MulticastOptions> | undefined;
  maxDatagram: number;
  maxReceived: number;
  udpOffload: boolean;
  maxLocators: number;
  sendBufferSize: number;
  receiveBufferSize: number;
}

/** UDP allows 65507, but Fast DDS receives no more than this. */
export const MAX_DATAGRAM = 65_500;
export const MAX_PEER_IDS = 1024;
export const DEFAULT_SEND_BUFFER = 2 ** 22;
const MAX_LIST = 256;
const MAX_BUFFER = 2 ** 30;

function checkShortList<T>(path: string, value: unknown, check: (path: string, item: unknown) => T): T[] {
  if (Array.isArray(value) && value.length > MAX_LIST) refuse(path, value, `at most ${MAX_LIST} entries`);
  return checkList(path, value, check);
}

/** A unicast address in its canonical form, or a host name. */
export function checkHost(path: string, value: unknown): string {
  if (typeof value === 'string') {
    if (value.toLowerCase() === 'localhost') return LOOPBACK_V4;
    const address = canonical(value);
    if (address !== undefined && isUnicast(address)) return address;
    const isName = /^[\w.-]{1,253}$/.test(value) && !/^[\d.]+$/.test(value);
    if (isName) return value;
  }
  return refuse(path, value, 'a host name or a unicast IP address (for IPv6, not a link-local one)');
}

function splitPeer(text: string): InitialPeer {
  const match = /^(?:\[(.*)\]|([^:]*))(?::(\d+))?$/.exec(text);
  if (!match) return { address: text };
  return { address: match[1] ?? match[2], port: match[3] === undefined ? undefined : Number(match[3]) };
}

function checkPeer(path: string, value: unknown): InitialPeer {
  const input = typeof value === 'string' ? splitPeer(value) : value;
  const { address, port, participantIds } = checkObject(path, input, ['address', 'port', 'participantIds']);
  const peer: InitialPeer = {
    address: checkHost(typeof value === 'string' ? path : `${path}.address`, address),
  };
  if (port !== undefined) peer.port = checkInteger(`${path}.port`, port, 1, 65535);
  if (participantIds === undefined) return peer;
  const idsPath = `${path}.participantIds`;
  if (port !== undefined) refuse(idsPath, participantIds, 'left out when a port is given');
  if (!Array.isArray(participantIds) || participantIds.length !== 2) {
    refuse(idsPath, participantIds, 'the first and the last id, as [0, 15]');
  }
  const first = checkInteger(`${idsPath}[0]`, participantIds[0], 0, 65535);
  const last = checkInteger(`${idsPath}[1]`, participantIds[1], first, first + MAX_PEER_IDS - 1);
  return { ...peer, participantIds: [first, last] };
}

function checkInterface(path: string, value: unknown): string {
  if (typeof value === 'string' && (parseSubnet(value) || /^(?![\d.]*$)[^/\0]{1,256}$/.test(value))) {
    return value;
  }
  return refuse(path, value, 'an interface name, an IP address or a CIDR range');
}

function namesLoopback(selector: string): boolean {
  const subnet = parseSubnet(selector);
  if (!subnet) return /^lo0?$/.test(selector);
  return isLoopback(subnet.address) && subnet.prefixLength >= (isV6(subnet.address) ? 128 : 8);
}

function isLoopbackHost(host: string): boolean {
  return canonical(host) !== undefined && isLoopback(host);
}

function checkAdvertise(value: unknown): ResolvedNetwork['advertise'] {
  if (value === undefined) return undefined;
  const input = typeof value === 'string' ? { address: value } : value;
  const given = checkObject('advertise', input, ['address', 'portOffset']);
  const address = typeof given.address === 'string' ? canonical(given.address) : undefined;
  if (address === undefined || !isUnicast(address))
    refuse('advertise', given.address, 'a unicast IP address');
  return { address, portOffset: checkInteger('advertise.portOffset', given.portOffset ?? 0, -65535, 65535) };
}

function checkGroup(path: string, value: unknown, v6: boolean): string {
  const address = typeof value === 'string' ? canonical(value) : undefined;
  if (address !== undefined && isMulticast(address) && isV6(address) === v6) return address;
  return refuse(path, value, `an ${v6 ? 'IPv6' : 'IPv4'} multicast address`);
}

function checkMulticast(value: unknown): ResolvedNetwork['multicast'] {
  if (value === false) return undefined;
  const input = value === true || value === undefined ? {} : value;
  const given = checkObject('multicast', input, ['userData', 'group', 'ipv6Group', 'ttl']);
  return {
    userData: checkChoice('multicast.userData', given.userData ?? false, [true, false]),
    group: checkGroup('multicast.group', given.group ?? '239.255.0.1', false),
    ipv6Group: checkGroup('multicast.ipv6Group', given.ipv6Group ?? 'ff02::ffff:239.255.0.1', true),
    ttl: checkInteger('multicast.ttl', given.ttl ?? 1, 1, 255),
  };
}

/** Checks a `receiveBuffers` option. */
export function checkReceiveBuffers(path: string, value: unknown): { count: number; size: number } {
  const given = checkObject(path, value, ['count', 'size']);
  const size = checkInteger(`${path}.size`, given.size, MIN_DATAGRAM, 65_536);
  return { size, count: checkInteger(`${path}.count`, given.count, 1, Math.floor(MAX_BUFFER / size)) };
}

type Sizes = Pick<ResolvedNetwork, 'maxDatagram' | 'maxReceived' | 'sendBufferSize' | 'receiveBufferSize'>;

function checkSizes(given: Record<string, unknown>): Sizes {
  const sizes = {
    maxDatagram: checkInteger('maxDatagram', given.maxDatagram ?? MAX_DATAGRAM, MIN_DATAGRAM, MAX_DATAGRAM),
    maxReceived: 65_536,
    sendBufferSize: checkInteger(
      'sendBufferSize',
      given.sendBufferSize ?? DEFAULT_SEND_BUFFER,
      4096,
      MAX_BUFFER,
    ),
    receiveBufferSize: checkInteger(
      'receiveBufferSize',
      given.receiveBufferSize ?? 2 ** 23,
      4096,
      MAX_BUFFER,
    ),
  };
  if (given.receiveBuffers === undefined) return sizes;
  if (given.receiveBufferSize !== undefined) {
    refuse('receiveBufferSize', given.receiveBufferSize, 'left out when receiveBuffers is given');
  }
  const { count, size } = checkReceiveBuffers('receiveBuffers', given.receiveBuffers);
  const maxDatagram = Math.min(sizes.maxDatagram, size);
  return { ...sizes, maxDatagram, maxReceived: size, receiveBufferSize: count * size };
}

function inconsistent(message: string): never {
  throw ddsError('invalid-argument', message);
}

/** Checks the options and fills in the defaults. Looks at no interface and resolves no name. */
export function resolveNetwork(options: NetworkOptions = {}): ResolvedNetwork {
  const given = checkObject('The network', options, NETWORK_OPTION_NAMES);
  const scope =
    given.scope === undefined
      ? checkChoice('WEFT_SCOPE', process.env.WEFT_SCOPE || 'host', ['host', 'lan'])
      : checkChoice('scope', given.scope, ['host', 'lan']);
  const peers = checkShortList('peers', given.peers, checkPeer);
  const interfaces = checkShortList('interfaces', given.interfaces, checkInterface);
  const advertise = checkAdvertise(given.advertise);

  const outsidePeer = peers.find((peer) => !isLoopbackHost(peer.address));
  const open =
    interfaces.length > 0 ? !interfaces.every(namesLoopback) : scope === 'lan' || outsidePeer !== undefined;
  if (!open && outsidePeer) {
    inconsistent(
      `Peer ${show(outsidePeer.address)} lies beyond loopback, but interfaces is ${show(interfaces)}. Add the interface that leads to it.`,
    );
  }
  if (!open && advertise) {
    inconsistent(
      `advertise is ${show(advertise.address)}, but the participant stays on loopback. Set scope: 'lan', peers or interfaces too.`,
    );
  }

  const v6Address = [...peers, ...interfaces.map(parseSubnet), advertise]
    .map((named) => named?.address ?? '')
    .find(isV6);
  const ipv6 = checkChoice('ipv6', given.ipv6 ?? v6Address !== undefined, [true, false]);
  if (!ipv6 && v6Address)
    inconsistent(`${show(v6Address)} is an IPv6 address, but ipv6 is false. Remove one.`);

  return {
    scope,
    open,
    peers,
    interfaces,
    ipv6,
    advertise,
    multicast: checkMulticast(given.multicast),
    udpOffload: checkChoice('udpOffload', given.udpOffload ?? true, [true, false]),
    maxLocators: checkInteger('maxLocators', given.maxLocators ?? 8, 1, 64),
    ...checkSizes(given),
  };
}
