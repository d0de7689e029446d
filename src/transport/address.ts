// IP addresses as text: their classes, and subnets.
import { isIP } from 'node:net';
import {
  LOCATOR_KIND_UDPV4,
  LOCATOR_KIND_UDPV6,
  readLocator,
  writeLocator,
  type Locator,
} from '../rtps/messages/locator.js';

export const LOOPBACK_V4 = '127.0.0.1';
export const LOOPBACK_V6 = '::1';

export function isV6(address: string): boolean {
  return address.includes(':');
}

export function udpLocator(address: string, port: number): Locator {
  return { kind: isV6(address) ? LOCATOR_KIND_UDPV6 : LOCATOR_KIND_UDPV4, address, port };
}

export function isUdp({ kind, port }: Locator): boolean {
  return (kind === LOCATOR_KIND_UDPV4 || kind === LOCATOR_KIND_UDPV6) && port >= 1 && port <= 65535;
}

/** The one spelling of an IP address that sockets and locators use, or `undefined` for any other text. */
export function canonical(text: string): string | undefined {
  if (isIP(text) === 0 || text.includes('%')) return undefined;
  return isV6(text) ? readLocator(writeLocator(udpLocator(text, 0)), true).address : text;
}

// These take canonical addresses.

export function isLoopback(address: string): boolean {
  return address.startsWith('127.') || address === LOOPBACK_V6;
}

export function isMulticast(address: string): boolean {
  return /^(22[4-9]\.|23\d\.|ff[\da-f]{2}:)/.test(address);
}

export function isUnspecified(address: string): boolean {
  return address === '0.0.0.0' || address === '::';
}

/** An IPv6 address that means nothing without a zone, for which a locator has no room. */
export function isLinkLocal(address: string): boolean {
  return /^fe[89ab][\da-f]:/.test(address);
}

/** Whether a locator with this address can name one host. */
export function isUnicast(address: string): boolean {
  if (isMulticast(address) || isLinkLocal(address)) return false;
  return address === LOOPBACK_V6 || !/^(0\.|::|255\.255\.255\.255)/.test(address);
}

export interface Subnet {
  address: string;
  prefixLength: number;
}

function prefixBits(address: string, length: number): bigint {
  const bytes = Buffer.from(writeLocator(udpLocator(address, 0)).subarray(8));
  return BigInt(`0x${bytes.toString('hex')}`) >> BigInt((isV6(address) ? 128 : 32) - length);
}

export function inSubnet(address: string, subnet: Subnet): boolean {
  return (
    isV6(address) === isV6(subnet.address) &&
    prefixBits(address, subnet.prefixLength) === prefixBits(subnet.address, subnet.prefixLength)
  );
}

/** Reads `address/length`, or an address alone as a subnet of one. */
export function parseSubnet(text: string): Subnet | undefined {
  const match = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text);
  const address = canonical(match?.[1] ?? '');
  if (address === undefined) return undefined;
  const width = isV6(address) ? 128 : 32;
  const prefixLength = Number(match?.[2] ?? width);
  return prefixLength <= width ? { address, prefixLength } : undefined;
}
