// The UDP ports that are open on this host, as far as the system tells. Only Linux does.
import fs from 'node:fs/promises';

/** The UDPv4 ports that are bound in this network namespace. */
export async function boundPorts(): Promise<Set<number>> {
  const table = await fs.readFile('/proc/net/udp', 'latin1').catch(() => '');
  const rows = table.matchAll(/^ *\d+: \w+:(\w+)/gm);
  return new Set(Array.from(rows, ([, port]) => Number.parseInt(port, 16)));
}
