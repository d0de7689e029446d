// What the parts of discovery share: the caller's configuration, and the table of remote participants.
import type { ChecksumOptions } from '../rtps/messages/checksum.js';
import type { Engine } from '../rtps/engine.js';
import type { Guid, GuidPrefix } from '../rtps/messages/guid.js';
import type { Locator, Route } from '../rtps/messages/locator.js';
import type { TypeLibrary } from '../xtypes/type-library.js';
import type { Departure, EndpointData, GoneReason, ParticipantData, ParticipantLiveliness } from './data.js';
import type { Guard, Limits, MemoryAllowance } from './limits.js';
import type { Listing } from './listing.js';
import type { ResolvedDiscoveryOptions } from './options.js';

/** Given in order, never from the constructor, and only when it is safe to call `Discovery` back. */
export interface DiscoveryEvents {
  /** New, changed, or heard from a new address after the old one went quiet. `isListed` comes with a new one. */
  participant(data: ParticipantData, heardFrom: Locator | undefined, isListed?: boolean): void;
  /** After `endpointGone` for each of its endpoints. */
  participantGone(prefix: GuidPrefix, reason: GoneReason): void;
  /** New or changed. */
  endpoint(data: EndpointData): void;
  /** Also for a writer that names its last change after its participant's lease had run out here. */
  endpointGone(guid: Guid, departure: Departure): void;
  /** `isProtected` if it came by DDS Security's topic. */
  liveliness(prefix: GuidPrefix, kind: ParticipantLiveliness, isProtected?: boolean): void;
  /** Fetched, or given up: ask the library. */
  typeSettled(id: string): void;
  message(from: GuidPrefix, body: Uint8Array): void;
  /** No larger datagrams reach that address. `Infinity` takes that back. */
  narrowed(address: string, maxDatagram: number): void;
  warning(text: string): void;
}

export interface DiscoveryConfig {
  local: ParticipantData;
  options: ResolvedDiscoveryOptions;
  checksum?: ChecksumOptions;
  types: TypeLibrary;
  /** Absent without a memory budget. */
  memory?: MemoryAllowance | undefined;
  /** The SPDP multicast group and the unicast locators to probe. */
  announceTo: Locator[];
  send(datagram: Uint8Array, to: Locator): void;
  /** The transport picks the usable locators and the datagram limit. */
  route(locators: readonly Locator[], heardFrom?: Locator): Route;
  /** Whether `source` lies on a better transport than `other`. */
  prefers?(source: Locator, other: Locator): boolean;
  /** `true` renews a lease, and spares the peer periodic announcements. A paused peer on the same host is not dead. */
  isAlive?(prefix: GuidPrefix): boolean;
  /** Whether the way to a peer at this locator is to be probed for a narrower hop. Default: none is. */
  needsProbes?(peer: ParticipantData, locator: Locator): boolean;
  /** The least time between repeats of one message, whatever the options say. Default 0. */
  minRepeatPeriod?(): number;
  events: DiscoveryEvents;
}

/** A remote participant. */
export interface DiscoveredParticipant {
  data: ParticipantData;
  /** Where its discovery traffic goes. */
  route: Route;
  bestEffortMessages: boolean;
  /** Present if a directory showed it. Its built-in endpoints are then matched only on demand. */
  listing?: Listing;
  /** For one that is listed: it has not met our directory, so endpoints travel by SEDP after all. */
  usesSedp?: boolean;
}

export interface Context {
  readonly prefix: GuidPrefix;
  readonly options: ResolvedDiscoveryOptions;
  readonly engine: Engine;
  readonly limits: Limits;
  readonly peers: ReadonlyMap<GuidPrefix, DiscoveredParticipant>;
  /** The time of the call in progress. */
  now: number;
  route: DiscoveryConfig['route'];
  /** The option's value, or more while many answers are awaited. */
  period(option: 'heartbeatPeriod' | 'nackPeriod' | 'initialAnnouncementPeriod'): number;
  emit<K extends keyof DiscoveryEvents>(name: K, ...values: Parameters<DiscoveryEvents[K]>): void;
  readonly guard: Guard;
}
