// The IPv4 TOS byte and the IPv6 traffic class, which dgram has no call for.
import type dgram from 'node:dgram';
import { setSocketOption } from '../os/ffi.js';
import { descriptorOf } from './direct-socket.js';

const IPPROTO_IP = 0;
const IP_TOS = 1;
const IPPROTO_IPV6 = 41;
const IPV6_TCLASS = 67;
const WITHOUT_ECN = 0xfc;

/** Marks what the socket sends from now on. Priority is a hint in DDS, so this does nothing where it cannot. */
export function setTrafficClass(socket: dgram.Socket, v6: boolean, priority: number): void {
  const fd = descriptorOf(socket);
  if (fd === undefined) return;
  const value = Math.min(Math.max(priority, 0), 255) & WITHOUT_ECN;
  setSocketOption(fd, v6 ? IPPROTO_IPV6 : IPPROTO_IP, v6 ? IPV6_TCLASS : IP_TOS, value);
}
