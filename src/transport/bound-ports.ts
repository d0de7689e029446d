// The UDP ports that are open on this host, as far as the system tells. Only Linux does.
import fs from 'node:fs/promises';
import {
  defaultPortMapping,
  metatrafficMulticastPort,
  metatrafficUnicastPort,
  userUnicastPort,
} from '../rtps/messages/ports.js';

/** Ports from here on are also handed out at random, so one alone proves nothing. */
const FIRST_EPHEMERAL_PORT = 32_768;

/** The UDPv4 ports that are bound in this network namespace. */
export async function boundPorts(): Promise<Set<number>> {
  const table = await fs.readFile('/proc/net/udp', 'latin1').catch(() => '');
  const rows = table.matchAll(/^ *\d+: \w+:(\w+)/gm);
  return new Set(Array.from(rows, ([, port]) => Number.parseInt(port, 16)));
}

/** The domains whose standard multicast port is bound, or both ports of their first participant. */
export async function domainsWithBoundPorts(): Promise<number[]> {
  const bound = await boundPorts();
  const domains: number[] = [];
  for (let id = 0; userUnicastPort(defaultPortMapping, id, 0) <= 65_535; id++) {
    const group = metatrafficMulticastPort(defaultPortMapping, id);
    const first = [metatrafficUnicastPort, userUnicastPort].map((portOf) =>
      portOf(defaultPortMapping, id, 0),
    );
    if ((bound.has(group) && group < FIRST_EPHEMERAL_PORT) || first.every((port) => bound.has(port)))
      domains.push(id);
  }
  return domains;
}
