// The IPv4 TOS byte and the IPv6 traffic class, which dgram has no call for.
import type dgram from 'node:dgram';
import { setSocketOption } from '../shm/ffi.js';

const IPPROTO_IP = 0;
const IP_TOS = 1;
const IPPROTO_IPV6 = 41;
const IPV6_TCLASS = 67;
const WITHOUT_ECN = 0xfc;

let unavailable = false;

/** dgram keeps its handle under a symbol; the `_handle` property prints a deprecation warning. */
function descriptorOf(socket: dgram.Socket): number | undefined {
  for (const symbol of Object.getOwnPropertySymbols(socket)) {
    const fd: unknown = Reflect.get(socket, symbol)?.handle?.fd;
    if (typeof fd === 'number' && fd >= 0) return fd;
  }
  return undefined;
}

/** Marks what the socket sends from now on. Priority is a hint in DDS, so this does nothing where it cannot. */
export function setTrafficClass(socket: dgram.Socket, v6: boolean, priority: number): void {
  if (unavailable || process.platform !== 'linux' || !['x64', 'arm64'].includes(process.arch)) return;
  const fd = descriptorOf(socket);
  if (fd === undefined) return;
  const value = Math.min(Math.max(priority, 0), 255) & WITHOUT_ECN;
  try {
    setSocketOption(fd, v6 ? IPPROTO_IPV6 : IPPROTO_IP, v6 ? IPV6_TCLASS : IP_TOS, value);
  } catch {
    unavailable = true; // koffi is not installed
  }
}
