// Reads this host's addresses and the MTU behind each.
import fs from 'node:fs';
import os from 'node:os';
import {
  inSubnet,
  isLinkLocal,
  isV6,
  LOOPBACK_V4,
  LOOPBACK_V6,
  parseSubnet,
  type Subnet,
} from './address.js';
import type { ResolvedNetwork } from './options.js';

/** One address of one interface. */
export interface Interface extends Subnet {
  name: string;
  /** What stands for the interface after the `%` of an IPv6 address. */
  zone: string;
  loopback: boolean;
  mtu: number;
}

export interface Host {
  /** The addresses to bind. The first is always 127.0.0.1. */
  used: Interface[];
  /** Every address of this host, in use or not. */
  own: string[];
}

/** Each takes sockets, and Linux lets one socket join a group 20 times. */
const MAX_ADDRESSES = 16;

function readText(file: string): string | undefined {
  try {
    return fs.readFileSync(file, 'latin1').trim();
  } catch {
    return undefined;
  }
}

/**
 * /proc/sys/net follows the network namespace, but has an MTU only for interfaces that can carry IPv6.
 * /sys shows the namespace that mounted it, so it counts only where the hardware address agrees.
 */
function mtuOf(label: string, { mac, internal }: os.NetworkInterfaceInfo): number {
  if (process.platform !== 'linux') return internal ? 16_384 : 1500;
  const [name] = label.split(':');
  const ipv6Mtu = Number(readText(`/proc/sys/net/ipv6/conf/${name}/mtu`));
  const shownMac = readText(`/sys/class/net/${name}/address`);
  const isSameDevice = shownMac === mac || (shownMac === '' && !/[^0:]/.test(mac));
  const deviceMtu = isSameDevice ? Number(readText(`/sys/class/net/${name}/mtu`)) : NaN;
  const known = [ipv6Mtu, deviceMtu].filter((mtu) => mtu > 0);
  if (known.length > 0) return Math.min(...known);
  // Where IPv6 exists, it leaves out only interfaces below its minimum of 1280. 576 is IPv4's.
  if (readText('/proc/sys/net/ipv6/conf/all/mtu') !== undefined) return 576;
  return internal ? 65_536 : 1500;
}

function systemInterfaces(): [string, os.NetworkInterfaceInfo][] {
  try {
    return Object.entries(os.networkInterfaces()).flatMap(([name, infos = []]) =>
      infos.map((info): [string, os.NetworkInterfaceInfo] => [name, info]),
    );
  } catch {
    // Some sandboxes forbid the query. Loopback works without it.
    return [];
  }
}

/** Windows takes the interface's index there, which only its link-local address shows. Loopback has none, and is 1. */
function zoneOf(
  name: string,
  { internal }: os.NetworkInterfaceInfo,
  all: [string, os.NetworkInterfaceInfo][],
): string {
  if (process.platform !== 'win32') return name;
  const index = all.find(([other, { scopeid }]) => other === name && scopeid)?.[1].scopeid;
  return String(index ?? (internal ? 1 : 0));
}

function selects(selector: string, name: string, address: string): boolean {
  const subnet = parseSubnet(selector);
  return subnet ? inSubnet(address, subnet) : selector === name;
}

/** The interfaces that are up now, and those of them that the options select. */
export function readHost(network: ResolvedNetwork): Host {
  const all = systemInterfaces();
  const describe = ([name, info]: (typeof all)[number]): Interface => ({
    name,
    zone: zoneOf(name, info, all),
    address: info.address,
    prefixLength: Number(info.cidr?.split('/')[1] ?? (isV6(info.address) ? 128 : 32)),
    loopback: info.address === LOOPBACK_V4 || info.address === LOOPBACK_V6,
    mtu: mtuOf(name, info),
  });
  const withAddress = (address: string): Interface[] =>
    all.filter(([, info]) => info.address === address).map(describe);

  const used = [
    withAddress(LOOPBACK_V4)[0] ?? {
      name: 'lo',
      zone: 'lo',
      address: LOOPBACK_V4,
      prefixLength: 8,
      loopback: true,
      mtu: 16_384,
    },
    ...(network.ipv6 ? withAddress(LOOPBACK_V6) : []),
  ];
  const { open, ipv6, interfaces } = network;
  for (const entry of open ? all : []) {
    const [name, { address, internal }] = entry;
    if (used.length === MAX_ADDRESSES) break;
    if ((isV6(address) && !ipv6) || isLinkLocal(address)) continue;
    if (used.some((other) => other.address === address)) continue;
    const wanted =
      interfaces.length > 0 ? interfaces.some((text) => selects(text, name, address)) : !internal;
    if (wanted) used.push(describe(entry));
  }
  return { used, own: all.map(([, info]) => info.address) };
}
