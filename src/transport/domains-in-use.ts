import {
  defaultPortMapping as ports,
  metatrafficMulticastPort,
  metatrafficUnicastPort,
  userUnicastPort,
} from '../rtps/messages/ports.js';

/** Ports from here on are also handed out at random, so one alone proves nothing. */
const FIRST_EPHEMERAL_PORT = 32_768;

/**
 * The domains whose standard UDP ports are open on this host, by any vendor's DDS. It sends nothing. Only Linux
 * lists its ports: elsewhere the result is empty.
 */
export async function domainsInUse(): Promise<number[]> {
  const bound = await (await import('./bound-ports.js')).boundPorts();
  const domains: number[] = [];
  for (let id = 0; userUnicastPort(ports, id, 0) <= 65_535; id++) {
    const group = metatrafficMulticastPort(ports, id);
    const hasFirst =
      bound.has(metatrafficUnicastPort(ports, id, 0)) && bound.has(userUnicastPort(ports, id, 0));
    if (hasFirst || (bound.has(group) && group < FIRST_EPHEMERAL_PORT)) domains.push(id);
  }
  return domains;
}
