// Locators (RTPS 2.5, 9.3.2) and the routes that a transport picks from them.
import { asBuffer, ByteReader, ByteWriter } from '../../core/bytes.js';

export const LOCATOR_KIND_UDPV4 = 1;
export const LOCATOR_KIND_UDPV6 = 2;
/** Weft's own kind, for a user's link. The port is a channel, and the address is where the announcement came from. */
export const LOCATOR_KIND_LINK = 0x574c;

export interface Locator {
  /** 1 for UDPv4, 2 for UDPv6. */
  kind: number;
  /** An IP address as text; for any other kind, 32 hex characters. */
  address: string;
  port: number;
}

/** The smallest `maxDatagram`: room for all headers, the protocol's own inline QoS and a fragment. */
export const MIN_DATAGRAM = 512;

/** A datagram goes to every locator. Equal routes to one participant share datagrams. */
export interface Route {
  locators: readonly Locator[];
  maxDatagram: number;
}

function ipv6Groups(text: string): number[] {
  if (text === '') return [];
  return text.split(':').flatMap((group) => {
    if (!group.includes('.')) return Number.parseInt(group, 16);
    const [a, b, c, d] = group.split('.').map(Number);
    return [(a << 8) | b, (c << 8) | d];
  });
}

function addressToBytes({ kind, address }: Locator): Uint8Array {
  const bytes = Buffer.alloc(16);
  if (kind === LOCATOR_KIND_UDPV4) {
    bytes.set(address.split('.').map(Number), 12);
  } else if (kind === LOCATOR_KIND_UDPV6) {
    const [head, tail = []] = address.split('%')[0].split('::').map(ipv6Groups);
    head.forEach((group, index) => bytes.writeUInt16BE(group, index * 2));
    tail.forEach((group, index) => bytes.writeUInt16BE(group, 16 - (tail.length - index) * 2));
  } else {
    bytes.write(address, 'hex');
  }
  return bytes;
}

function addressFromBytes(kind: number, bytes: Buffer): string {
  if (kind === LOCATOR_KIND_UDPV4) return bytes.subarray(12).join('.');
  if (kind !== LOCATOR_KIND_UDPV6) return bytes.toString('hex');
  const groups = Array.from({ length: 8 }, (_, index) => bytes.readUInt16BE(index * 2).toString(16));
  // The URL parser gives the shortest form (RFC 5952), which is how sockets report a source.
  return new URL(`http://[${groups.join(':')}]`).hostname.slice(1, -1);
}

/** The 24 bytes of a locator. An IPv6 zone is left out. */
export function writeLocator(locator: Locator, writer = new ByteWriter()): Uint8Array {
  return writer.i32(locator.kind).u32(locator.port).bytes(addressToBytes(locator)).finish();
}

/** Reads a locator of any kind; the transport decides which are usable. Throws `MalformedError`. */
export function readLocator(bytes: Uint8Array, littleEndian: boolean): Locator {
  const reader = new ByteReader(bytes, littleEndian);
  const kind = reader.i32();
  const port = reader.u32();
  return { kind, address: addressFromBytes(kind, asBuffer(reader.bytes(16))), port };
}

export function formatLocator({ kind, address, port }: Locator): string {
  if (kind === LOCATOR_KIND_UDPV4) return `${address}:${port}`;
  if (kind === LOCATOR_KIND_LINK) return `link:${port}`;
  return kind === LOCATOR_KIND_UDPV6 ? `[${address}]:${port}` : `${kind}/${address}:${port}`;
}

/** A string that is equal for equal routes. */
export function routeKey(route: Route): string {
  return `${route.maxDatagram} ${route.locators.map(formatLocator).sort().join(' ')}`;
}
