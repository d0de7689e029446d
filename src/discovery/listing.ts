// What a directory and its members know of each other.
import type { Guid, GuidPrefix } from '../rtps/messages/guid.js';
import type { Locator, Route } from '../rtps/messages/locator.js';
import type { Departure, EndpointData, GoneReason, ParticipantData, ParticipantLiveliness } from './data.js';
import type { ParticipantAnnouncement } from './participant-wire.js';

/** One version of a participant's announcement. */
export interface Sighting extends ParticipantAnnouncement {
  readonly incarnation: number;
  readonly seq: number;
  readonly payload: Uint8Array;
}

/** One run of a participant on this host, as a directory holds it for all of its members. None of them changes it. */
export interface Listing {
  readonly prefix: GuidPrefix;
  /** The directory of which it is a member. */
  readonly home: GuidPrefix;
  /** Absent while only its endpoints have come. */
  sighting: Sighting | undefined;
  route: Route;
  readonly endpoints: Map<Guid, EndpointData>;
}

/** The proof that a participant shares this host's memory. */
export interface Watch {
  isAlive(): boolean;
  close(): void;
}

/** What a participant's owner lends it, so that it can be a member. */
export interface DirectoryAccess<D> {
  readonly directory: D;
  watch(data: ParticipantData): Watch | undefined;
  /** The participant's time. Its directory calls it outside any call of the owner's. */
  now(): number;
  /** Asks for a `flush` of the participant. */
  wake(): void;
}

/** A participant, as its directory sees it. Each decides for itself what to take of what it is shown. */
export interface Member {
  readonly prefix: GuidPrefix;
  readonly incarnation: number;
  /** Sends from its discovery socket. */
  send(datagram: Uint8Array, to: Locator): void;
  route(locators: readonly Locator[], heardFrom: Locator): Route;
  watch(data: ParticipantData): Watch | undefined;
  /** New or changed. It has a sighting. */
  listed(listing: Listing): void;
  unlisted(listing: Listing, reason: GoneReason): void;
  /** Whether it is to be shown the endpoints of this topic. */
  follows(topicName: string): boolean;
  endpoint(listing: Listing, data: EndpointData): void;
  endpointGone(listing: Listing, guid: Guid, departure: Departure): void;
  liveliness(listing: Listing, kind: ParticipantLiveliness): void;
  message(from: GuidPrefix, body: Uint8Array): void;
  /** Another member has met a participant that no directory lists. */
  introduce(prefix: GuidPrefix, route: Route): void;
  warning(text: string): void;
}
