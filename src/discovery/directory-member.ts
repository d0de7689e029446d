// A participant's place in its directory: it publishes there what the participant announces, and passes on what is
// listed of the peers that the participant has admitted.
import { ENTITYID_PARTICIPANT, guidOf, type Guid, type GuidPrefix } from '../rtps/messages/guid.js';
import type { Locator, Route } from '../rtps/messages/locator.js';
import type { Announcer } from './announcer.js';
import type { Context, DiscoveredParticipant } from './context.js';
import type { Departure, EndpointData, GoneReason, ParticipantData, ParticipantLiveliness } from './data.js';
import { directoryOf, type RecordHead } from './directory-wire.js';
import type { Directory } from './directory.js';
import type { DirectoryAccess, Listing, Member, Watch } from './listing.js';
import type { ParticipantDiscovery } from './participant-discovery.js';
import { MISSED_YOU, PLEASE_REPLY } from './private-wire.js';
import type { RemoteEndpoints } from './remote-endpoints.js';

const NOTHING = new Uint8Array();
/** A participant that has had more topics than this follows all, and keeps no list. */
const MAX_FOLLOWED = 256;

/** The parts of the participant's `Discovery`. */
export interface MemberParts {
  readonly context: Context;
  readonly announcer: Announcer;
  readonly spdp: ParticipantDiscovery;
  readonly remote: RemoteEndpoints;
  send(datagram: Uint8Array, to: Locator): void;
  drop(prefix: GuidPrefix, reason: GoneReason): void;
  /** Sets the time, outside any call of the participant's own. */
  advance(now: number): void;
}

export class DirectoryMember implements Member {
  readonly prefix: GuidPrefix;
  readonly incarnation: number;
  readonly directory: Directory;
  readonly #access: DirectoryAccess<Directory>;
  readonly #parts: MemberParts;
  readonly #context: Context;
  /** The topics on which the participant has had an endpoint, or nothing once it follows all. */
  #topics: Set<string> | undefined = new Set();

  constructor(access: DirectoryAccess<Directory>, parts: MemberParts) {
    this.prefix = parts.context.prefix;
    this.incarnation = parts.announcer.incarnation;
    this.directory = access.directory;
    this.#access = access;
    this.#parts = parts;
    this.#context = parts.context;
  }

  publish(kind: RecordHead['kind'], guid: Guid, encode: (() => Uint8Array) | undefined, number = 0): void {
    this.directory.publish({ kind, guid, incarnation: this.incarnation, number }, encode);
  }

  publishParticipant(): void {
    const { payload, seq } = this.#parts.announcer;
    this.publish('participant', guidOf(this.prefix, ENTITYID_PARTICIPANT), () => payload, seq);
  }

  publishLiveliness(kind: ParticipantLiveliness): void {
    this.publish(kind, guidOf(this.prefix, ENTITYID_PARTICIPANT), () => NOTHING);
  }

  follows(topicName: string): boolean {
    return this.#topics?.has(topicName) ?? true;
  }

  /** Takes the listed endpoints of one topic, or of all, from now on. */
  follow(topicName?: string): void {
    if (!this.#topics || (topicName !== undefined && this.#topics.has(topicName))) return;
    const only = this.#topics.size < MAX_FOLLOWED ? topicName : undefined;
    this.directory.endpoints.show(this, only);
    this.#topics = only === undefined ? undefined : this.#topics.add(only);
  }

  /** Returns whether the datagram is a directory's. */
  receive(datagram: Uint8Array, source: Locator): boolean {
    const from = directoryOf(datagram);
    if (from === undefined) return false;
    const { engine } = this.#context;
    engine.counters.datagramsReceived++;
    engine.counters.bytesReceived += datagram.length;
    if (source.address !== this.directory.here.address) return true;
    // A directory that is not known here has lost our greeting, or was given up between two of its members.
    if (!this.directory.receive(from, datagram, source, engine.counters))
      this.#parts.announcer.introduce(this.#context.route([source], source), PLEASE_REPLY);
    return true;
  }

  /** Admits those for whom there was no room, or whose lease ran out. They would not announce themselves again. */
  catchUp(): void {
    const isKnown = (prefix: GuidPrefix): boolean =>
      prefix === this.prefix || this.#context.peers.has(prefix);
    for (const listing of this.directory.alive(isKnown)) this.#parts.spdp.take(listing, this.directory.here);
  }

  send(datagram: Uint8Array, to: Locator): void {
    const { counters } = this.#context.engine;
    counters.datagramsSent++;
    counters.bytesSent += datagram.length;
    this.#parts.send(datagram, to);
  }

  route(locators: readonly Locator[], heardFrom: Locator): Route {
    return this.#context.route(locators, heardFrom);
  }

  watch(data: ParticipantData): Watch | undefined {
    return this.#access.watch(data);
  }

  /** The peer, if it is this run of it, and it was admitted by its listing. */
  #peerOf(listing: Listing): DiscoveredParticipant | undefined {
    const peer = this.#context.peers.get(listing.prefix);
    if (peer?.listing !== listing) return undefined;
    this.#access.wake();
    return peer;
  }

  listed(listing: Listing): void {
    if (listing.prefix === this.prefix) return;
    this.#parts.advance(this.#access.now());
    this.#parts.spdp.take(listing, this.directory.here);
    this.#access.wake();
  }

  unlisted(listing: Listing, reason: GoneReason): void {
    if (!this.#peerOf(listing)) return;
    this.#parts.advance(this.#access.now());
    this.#parts.drop(listing.prefix, reason);
    // If it lives, it takes itself for listed here, and would not announce itself.
    if (reason === 'leaseExpired') this.#parts.announcer.introduce(listing.route, PLEASE_REPLY | MISSED_YOU);
  }

  endpoint(listing: Listing, data: EndpointData): void {
    if (this.#peerOf(listing)?.usesSedp === false) this.#parts.remote.set(data);
  }

  /** Also from a peer that has turned to SEDP, which may have forgotten the withdrawal by then. */
  endpointGone(listing: Listing, guid: Guid, departure: Departure): void {
    if (this.#peerOf(listing)) this.#parts.remote.delete(guid, departure);
  }

  liveliness(listing: Listing, kind: ParticipantLiveliness): void {
    if (this.#peerOf(listing)?.usesSedp === false) this.#context.emit('liveliness', listing.prefix, kind);
  }

  message(from: GuidPrefix, body: Uint8Array): void {
    if (!this.#context.peers.get(from)?.data.weft) return;
    this.#context.emit('message', from, body);
    this.#access.wake();
  }

  introduce(prefix: GuidPrefix, route: Route): void {
    if (prefix !== this.prefix && !this.#context.peers.has(prefix)) this.#parts.announcer.introduce(route, 0);
  }

  warning(text: string): void {
    // A member may have reached the same limit by itself.
    this.#context.limits.repeat(text);
    this.#access.wake();
  }
}
