// How a user's links appear in locators.
//
// Inside a participant, address n on its link number i is 240.i.0.0 + n, and the port is the channel. That is a
// reserved IPv4 range, and static discovery names link peers by it. A participant that has UDP too never announces
// these, since a peer would send UDP to them. It announces `LOCATOR_KIND_LINK` instead, which others skip.
import { LOCATOR_KIND_LINK, LOCATOR_KIND_UDPV4, type Locator } from '../rtps/messages/locator.js';

export const DISCOVERY_CHANNEL = 1;
export const dataChannel = (index: number): number => DISCOVERY_CHANNEL + 1 + index;

export function linkLocator(link: number, address: number, channel: number): Locator {
  return {
    kind: LOCATOR_KIND_UDPV4,
    address: `240.${link}.${address >> 8}.${address & 0xff}`,
    port: channel,
  };
}

/** The address that a locator has on this link, if it lies there. */
export function addressOn(link: number, { kind, address, port }: Locator): number | undefined {
  const match = kind === LOCATOR_KIND_UDPV4 && port <= 0xffff && /^240\.(\d+)\.(\d+)\.(\d+)$/.exec(address);
  return match && Number(match[1]) === link ? Number(match[2]) * 256 + Number(match[3]) : undefined;
}

/** Says "this channel, on whichever link you heard me, at the address that you heard". */
export function announcedLocator(channel: number): Locator {
  return { kind: LOCATOR_KIND_LINK, address: '0'.repeat(32), port: channel };
}
