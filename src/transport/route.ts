// Picks, from the locators that a peer announces, those to send to.
import { MIN_DATAGRAM, type Locator, type Route } from '../rtps/messages/locator.js';
import {
  isLoopback,
  isMulticast,
  isUdp,
  isUnspecified,
  isV6,
  LOOPBACK_V4,
  LOOPBACK_V6,
  udpLocator,
} from './address.js';
import type { Path, Topology } from './topology.js';

const MAX_CONSIDERED = 32;
/** When nothing shows which of a peer's addresses is alive, each datagram goes to this many at most. */
const MAX_GUESSES = 4;

interface Choice {
  locator: Locator;
  path: Path;
}

function reachable(topology: Topology, locators: Locator[]): Choice[] {
  return locators.flatMap((locator) => {
    const path = topology.pathTo(locator.address);
    return path ? { locator, path } : [];
  });
}

/**
 * Fast DDS announces no loopback locator while the host has another address, and expects its peers to
 * turn a local address into 127.0.0.1. That is the last resort here, and the only one on a closed network.
 */
function chooseOnThisHost(topology: Topology, locators: Locator[]): Choice[] {
  const local = locators.filter(({ address }) => topology.isThisHost(address));
  const loopback = local.filter(({ address }) => isLoopback(address));
  const turned = local.map(({ address, port }) =>
    udpLocator(isV6(address) ? LOOPBACK_V6 : LOOPBACK_V4, port),
  );
  return reachable(topology, [...loopback, ...local, ...turned]).slice(0, 1);
}

function chooseElsewhere(topology: Topology, locators: Locator[], heardFrom: string | undefined): Choice[] {
  // An address that this host has too, such as a container bridge's, would lead back here.
  const choices = reachable(
    topology,
    locators.filter(({ address }) => !topology.isThisHost(address)),
  );
  const heard = choices.find(({ locator }) => locator.address === heardFrom);
  if (heard) return [heard];

  const onLink = choices.filter(({ path }) => path.reach === 'link');
  const heardPath = heardFrom === undefined ? undefined : topology.pathTo(heardFrom);
  if (!heardPath) return onLink.length > 0 ? onLink : choices;
  // A local subnet on which the peer was not heard may be a bridge of its own that has the same numbers.
  const sameWay = choices.filter(({ path }) => path.via === heardPath.via);
  const sameLink = sameWay.filter(({ path }) => path.reach === heardPath.reach);
  return [sameLink, sameWay, onLink].find((list) => list.length > 0) ?? choices;
}

function chooseUnicast(topology: Topology, locators: Locator[], heardFrom: string | undefined): Choice[] {
  if (heardFrom !== undefined && topology.isThisHost(heardFrom)) {
    const here = chooseOnThisHost(topology, locators);
    if (here.length > 0) return here;
  }
  const elsewhere = chooseElsewhere(topology, locators, heardFrom).slice(0, MAX_GUESSES);
  // Locators that were configured, not heard, mean what they say.
  return elsewhere.length === 0 && heardFrom === undefined ? chooseOnThisHost(topology, locators) : elsewhere;
}

function chooseGroup(topology: Topology, groups: Locator[], heardFrom: string | undefined): Choice[] {
  const { multicast } = topology.network;
  if (!multicast?.userData) return [];
  const isHere = heardFrom === undefined || topology.isThisHost(heardFrom);
  const path = isHere ? undefined : topology.pathTo(heardFrom);
  if (!isHere && (!path || (path.reach === 'routed' && multicast.ttl === 1))) return [];
  for (const locator of groups) {
    const outlets = topology.multicastInterfaces(isV6(locator.address));
    const via = outlets.find(({ name }) => isHere || name === path?.via.name);
    if (!via) continue;
    return [{ locator, path: { via, reach: 'link', mtu: Math.min(...outlets.map(({ mtu }) => mtu)) } }];
  }
  return [];
}

/** A list with any unicast locator gives a unicast route. A list of groups gives one that the peer can hear. */
export function chooseRoute(topology: Topology, announced: readonly Locator[], heardFrom?: Locator): Route {
  const source = heardFrom?.address;
  const locators = announced
    .filter(isUdp)
    .slice(0, MAX_CONSIDERED)
    .map((locator) =>
      source && isUnspecified(locator.address) ? udpLocator(source, locator.port) : locator,
    );
  const unicast = locators.filter(({ address }) => !isMulticast(address));
  const choices =
    unicast.length > 0 ? chooseUnicast(topology, unicast, source) : chooseGroup(topology, locators, source);

  const payloads = choices.map(({ locator, path }) => path.mtu - (isV6(locator.address) ? 48 : 28));
  const unique = new Map(choices.map(({ locator }) => [`${locator.address} ${locator.port}`, locator]));
  return {
    locators: [...unique.values()],
    // Submessages are aligned to 4 bytes.
    maxDatagram: Math.max(MIN_DATAGRAM, Math.min(topology.network.maxDatagram, ...payloads)) & ~3,
  };
}
