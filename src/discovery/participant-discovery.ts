// The receiving side of SPDP (RTPS 2.5, 8.5.3): who is out there, at which address, and for how long.
//
// A new peer is greeted with a directed announcement until it shows that it knows this participant, which only
// a Weft peer can. Any traffic renews a lease. A peer that falls silent is probed before its lease runs out.
import { isDeepStrictEqual } from 'node:util';
import type { Change } from '../rtps/messages/change.js';
import { ENTITYID_SPDP_WRITER, prefixOf, type GuidPrefix } from '../rtps/messages/guid.js';
import { formatLocator, routeKey, type Locator, type Route } from '../rtps/messages/locator.js';
import { PID_PARTICIPANT_GUID } from '../rtps/messages/pids.js';
import { VENDOR_UNKNOWN } from '../rtps/messages/wire.js';
import type { Announcer, Audience } from './announcer.js';
import type { Context, DiscoveredParticipant } from './context.js';
import type { GoneReason, ParticipantData } from './data.js';
import type { Listing, Sighting } from './listing.js';
import { disposedGuid, payloadOf } from './parameters.js';
import { readParticipant } from './participant-wire.js';
import { KNOWS_YOU, MISSED_YOU, PLEASE_REPLY, readHint, VIA_MULTICAST, type Hint } from './private-wire.js';
import { quote } from '../core/text.js';
import { Recent } from '../core/recent.js';

/** Shares of the lease after which a silent Weft peer is asked for an announcement. */
const WEFT_PROBES = [0.5, 0.6, 0.7, 0.8, 0.9];
/** Another vendor's peer is asked later, since Cyclone speaks only after 80% of its lease. */
const FOREIGN_PROBES = [0.85];
/** The shortest lease that is honoured, so that a peer cannot make this participant spin. */
const MIN_LEASE = 20;
/** A peer's address gives way to another when nothing comes from it for this long before and after. */
const ADDRESS_QUIET = 750;
/** For this many of our leases, a peer that missed our announcements gets them by unicast too. */
const UNICAST_LEASES = 10;
/** How long late datagrams of a dead participant are refused. */
const BURIAL = { left: 2000, removed: 60_000 };
/** Dead and expired participants that are remembered. */
const MAX_REMEMBERED = 4096;

interface Discovered extends DiscoveredParticipant {
  incarnation: number;
  seq: number;
  payload: Uint8Array;
  /** When it was first discovered, whatever leases have run out since. */
  knownSince: number;
  /** The directory ends it when it dies. */
  isWatched: boolean;
  heardAt: number;
  /** Probes since it was last heard. */
  probes: number;
  source: Locator;
  sourceHeardAt: number;
  /** Where its announcements come from while `source` is quiet. */
  newSource?: { locator: Locator; takeAt: number };
  greetingsLeft: number;
  greetAt: number;
  /** When it first showed that it has our announcement. */
  answeredAt?: number;
  multicastHeardAt: number;
  unicastUntil: number;
}

export interface PeerHooks {
  /** `knownSince` is given for a peer whose lease had run out. */
  added(peer: DiscoveredParticipant, source: Locator, knownSince: number | undefined): void;
  changed(peer: DiscoveredParticipant, source: Locator, before: ParticipantData): void;
  rerouted(peer: DiscoveredParticipant): void;
  /** Makes another vendor's peer send something. */
  provoke(peer: DiscoveredParticipant): void;
  drop(prefix: GuidPrefix, reason: GoneReason): void;
  isIgnored(prefix: GuidPrefix): boolean;
  /** Whether an announcement, which anyone can forge, may change or end a known participant. */
  heeds(prefix: GuidPrefix): boolean;
  isAlive(prefix: GuidPrefix): boolean;
  prefers(source: Locator, other: Locator): boolean;
  /** Absent without a directory. */
  directory?: {
    /** Whether the directory lists the new peer, and so has called `take`. */
    meet(sighting: Sighting, route: Route): boolean;
    watches(listing: Listing): boolean;
    reaches(listing: Listing): boolean;
    spares(to: Locator, period: number | undefined): boolean;
    beforeRound(): void;
  };
}

function metatraffic(data: ParticipantData): Locator[] {
  return data.metatrafficUnicast.length > 0 ? data.metatrafficUnicast : data.metatrafficMulticast;
}

function leaseOf(peer: DiscoveredParticipant): number {
  return Math.max(MIN_LEASE, peer.data.leaseDuration);
}

/** When the next probe is due, or after the last, when the lease runs out. */
function silenceDeadline(peer: Discovered): number {
  if (peer.isWatched) return Infinity;
  return peer.heardAt + leaseOf(peer) * ((peer.data.weft ? WEFT_PROBES : FOREIGN_PROBES)[peer.probes] ?? 1);
}

export class ParticipantDiscovery {
  readonly #context: Context;
  readonly #announcer: Announcer;
  readonly #hooks: PeerHooks;
  readonly #peers = new Map<GuidPrefix, Discovered>();
  /** Until when, by prefix and incarnation. */
  readonly #buried = new Recent<string, number>(MAX_REMEMBERED);
  /** The `knownSince` of each. */
  readonly #expired = new Recent<GuidPrefix, number>(MAX_REMEMBERED);
  /** No peer needs attention before this. */
  #deadline = Infinity;

  constructor(context: Context, announcer: Announcer, hooks: PeerHooks) {
    this.#context = context;
    this.#announcer = announcer;
    this.#hooks = hooks;
    context.engine.listen(ENTITYID_SPDP_WRITER, (change, from, source, vendorId) => {
      if (from === context.prefix || hooks.isIgnored(from)) return;
      context.guard('participant announcement', from, () => this.#receive(change, from, source, vendorId));
    });
  }

  /** Whether every Weft peer has answered our greeting, or had all its chances. */
  get greeted(): boolean {
    return [...this.#peers.values()].every((peer) => !peer.data.weft || peer.greetingsLeft === 0);
  }

  #receive(change: Change, from: GuidPrefix, source: Locator, vendorId: number): void {
    const { now, limits } = this.#context;
    const hint = readHint(vendorId === VENDOR_UNKNOWN ? change.inlineQos : undefined);
    if (this.#isBuried(from, hint.incarnation)) return;
    const known = this.#peers.get(from);
    if (known && !this.#hooks.heeds(from)) {
      if (change.status === 0) this.#onAnnouncement(known, hint, source);
      return;
    }
    const same = known?.incarnation === hint.incarnation ? known : undefined;
    if (change.status !== 0) {
      const guid = disposedGuid(change, PID_PARTICIPANT_GUID, limits);
      if (guid !== undefined && prefixOf(guid) !== from) return;
      if (same) this.#hooks.drop(from, 'left');
      else this.#buried.set(`${from}/${hint.incarnation}`, now + BURIAL.left);
      return;
    }
    const payload = payloadOf(change);
    if (same && (change.seq < same.seq || Buffer.compare(payload, same.payload) === 0)) {
      same.seq = Math.max(same.seq, change.seq);
      this.#onAnnouncement(same, hint, source);
      return;
    }
    const { domainId } = this.#announcer.local;
    const announcement = readParticipant(payload, { vendorId, domainId }, limits);
    const { data, domainTag } = announcement;
    if (data.prefix !== from || data.domainId !== domainId || domainTag !== this.#context.options.domainTag)
      return;
    if (known && !same) this.#hooks.drop(from, 'left');
    if (same && !limits.affordsParticipant(from, payload)) return this.#onAnnouncement(same, hint, source);
    const version = { seq: change.seq, payload: new Uint8Array(payload) };
    if (same) this.#update(Object.assign(same, version), data, source);
    else this.#meet({ ...announcement, ...version, incarnation: hint.incarnation }, hint, source);
    const peer = this.#peers.get(from);
    if (peer) this.#onAnnouncement(peer, hint, source);
  }

  #meet(sighting: Sighting, { flags }: Hint, source: Locator): void {
    const route = this.#context.route(metatraffic(sighting.data), source);
    const knowsUs = (flags & KNOWS_YOU) !== 0;
    if (!this.#hooks.directory?.meet(sighting, route)) return this.#admit(sighting, route, source, !knowsUs);
    // One greeting is enough, for the directory repeats its own.
    if (!knowsUs && !(flags & PLEASE_REPLY)) this.#announcer.direct(sighting.data.prefix, route, 0);
  }

  /** Takes a participant that the directory shows, as if its announcement had come from `source`. */
  take(listing: Listing, source: Locator): void {
    const sighting = listing.sighting as Sighting;
    const { data, incarnation, seq, payload } = sighting;
    if (this.#hooks.isIgnored(data.prefix) || this.#isBuried(data.prefix, incarnation)) return;
    const known = this.#peers.get(data.prefix);
    if (known?.incarnation === incarnation) {
      if (seq > known.seq) this.#update(Object.assign(known, { seq, payload }), data, known.source);
      return;
    }
    if (known) this.#hooks.drop(data.prefix, 'left');
    this.#admit(sighting, listing.route, source, false, listing);
  }

  /** Takes what a known participant has said of itself by another way. */
  revise(data: ParticipantData): void {
    const peer = this.#peers.get(data.prefix);
    if (peer) this.#update(peer, data, peer.source);
  }

  #isBuried(prefix: GuidPrefix, incarnation: number): boolean {
    if (this.#buried.size === 0) return false;
    return this.#context.now < (this.#buried.get(`${prefix}/${incarnation}`) ?? -Infinity);
  }

  #admit(sighting: Sighting, route: Route, source: Locator, greets: boolean, listing?: Listing): void {
    const { now, limits, options } = this.#context;
    const { data, bestEffortMessages, incarnation, seq, payload } = sighting;
    if (!limits.allows('maxRemoteParticipants', this.#peers.size + 1)) return;
    if (route.locators.length === 0) {
      const addresses = metatraffic(data).map(formatLocator).join(', ') || 'no UDP address';
      limits.warnOnce(
        'unreachable',
        `Participant ${data.prefix}${data.name ? ` (${quote(data.name)})` : ''} was heard from ${source.address} but announces ${addresses}, which this participant may not use. Widen scope or interfaces to reach it.`,
      );
      return;
    }
    if (!limits.affordsParticipant(data.prefix, payload)) return;
    const peer: Discovered = {
      data,
      route,
      bestEffortMessages,
      listing,
      usesSedp: !listing,
      isWatched: listing !== undefined && (this.#hooks.directory?.watches(listing) ?? false),
      incarnation,
      seq,
      payload,
      knownSince: this.#expired.get(data.prefix) ?? now,
      heardAt: now,
      probes: 0,
      source,
      sourceHeardAt: now,
      greetingsLeft: greets ? options.initialAnnouncements : 0,
      greetAt: now,
      multicastHeardAt: -Infinity,
      unicastUntil: -Infinity,
    };
    this.#peers.set(data.prefix, peer);
    // The greeting goes first, so that the peer knows us by the time that our endpoints reach it.
    if (peer.greetingsLeft > 0) this.#greet(peer, route);
    this.#hooks.added(peer, source, this.#expired.get(data.prefix));
    this.#expired.delete(data.prefix);
    this.#schedule(peer);
  }

  #update(peer: Discovered, data: ParticipantData, source: Locator): void {
    const before = peer.data;
    // Some vendors put a counter in each announcement.
    if (isDeepStrictEqual(before, data)) return;
    peer.data = data;
    if (isDeepStrictEqual(metatraffic(before), metatraffic(data)))
      this.#hooks.changed(peer, peer.source, before);
    else this.#move(peer, source, before);
  }

  #move(peer: Discovered, source: Locator, before: ParticipantData): void {
    peer.source = source;
    peer.sourceHeardAt = this.#context.now;
    peer.newSource = undefined;
    this.#reroute(peer);
    this.#hooks.changed(peer, source, before);
  }

  #reroute(peer: Discovered): void {
    const route = this.#context.route(metatraffic(peer.data), peer.source);
    if (routeKey(route) === routeKey(peer.route)) return;
    peer.route = route;
    this.#hooks.rerouted(peer);
  }

  /** A peer moves to a better transport at once, and anywhere else only when its address has gone quiet. */
  #weigh(peer: Discovered, source: Locator): void {
    const { now, route } = this.#context;
    const hooks = this.#hooks;
    if (hooks.prefers(source, peer.source)) {
      if (route(metatraffic(peer.data), source).locators.length > 0) this.#move(peer, source, peer.data);
    } else if (now - peer.sourceHeardAt > ADDRESS_QUIET) {
      // A peer that is seen to live spares its announcements, so its silence says nothing about the transport.
      if (hooks.prefers(peer.source, source) && hooks.isAlive(peer.data.prefix)) return;
      peer.newSource ??= { locator: source, takeAt: now + ADDRESS_QUIET };
    }
  }

  #onAnnouncement(peer: Discovered, { flags }: Hint, source: Locator): void {
    const { now, options } = this.#context;
    this.heard(peer.data.prefix, source);
    this.#weigh(peer, source);
    if (flags & VIA_MULTICAST) peer.multicastHeardAt = now;
    if (flags & MISSED_YOU) peer.unicastUntil = now + options.leaseDuration * UNICAST_LEASES;
    if (flags & KNOWS_YOU) {
      peer.greetingsLeft = 0;
      peer.answeredAt ??= now;
    }
    if (flags & PLEASE_REPLY) {
      this.#announcer.direct(peer.data.prefix, this.#context.route(metatraffic(peer.data), source), 0);
    }
    this.#schedule(peer);
  }

  #greet(peer: Discovered, route: Route): void {
    this.#announcer.direct(peer.data.prefix, route, PLEASE_REPLY);
    peer.greetingsLeft--;
    peer.greetAt = this.#context.now + this.#context.period('initialAnnouncementPeriod');
  }

  /** Every usable address of a peer, for when the chosen one may be dead. */
  #everyAddress(peer: Discovered): Route {
    const routes = [peer.route, ...metatraffic(peer.data).map((locator) => this.#context.route([locator]))];
    const usable = routes.filter((route) => route.locators.length > 0);
    const locators = new Map(usable.flatMap((route) => route.locators).map((to) => [formatLocator(to), to]));
    const maxDatagram = Math.min(peer.route.maxDatagram, ...usable.map((route) => route.maxDatagram));
    return { locators: [...locators.values()], maxDatagram };
  }

  #schedule(peer: Discovered): void {
    const greetAt = peer.greetingsLeft > 0 ? peer.greetAt : Infinity;
    this.#deadline = Math.min(
      this.#deadline,
      silenceDeadline(peer),
      greetAt,
      peer.newSource?.takeAt ?? Infinity,
    );
  }

  #attend(peer: Discovered): void {
    const { now } = this.#context;
    const { prefix, weft } = peer.data;
    if (now >= silenceDeadline(peer) && this.#hooks.isAlive(prefix)) this.heard(prefix);
    if (!peer.isWatched && now >= peer.heardAt + leaseOf(peer))
      return this.#hooks.drop(prefix, 'leaseExpired');
    if (now >= silenceDeadline(peer)) {
      while (now >= silenceDeadline(peer)) peer.probes++;
      this.#announcer.direct(prefix, this.#everyAddress(peer), PLEASE_REPLY | MISSED_YOU);
      if (!weft) this.#hooks.provoke(peer);
    }
    if (peer.newSource && now >= peer.newSource.takeAt) this.#move(peer, peer.newSource.locator, peer.data);
    if (peer.greetingsLeft > 0 && now >= peer.greetAt) this.#greet(peer, this.#everyAddress(peer));
    this.#schedule(peer);
  }

  /** Whether the directory tells the peer of us. A link that has no answer yet most likely gets one soon. */
  #isServed({ listing, usesSedp, unicastUntil }: Discovered, isPatient: boolean): boolean {
    if (!listing || usesSedp || this.#context.now < unicastUntil) return false;
    return isPatient || (this.#hooks.directory?.reaches(listing) ?? false);
  }

  /** Multicast is trusted to reach a Weft peer whose own multicast arrives here, until it says otherwise. */
  *#audience(everyone: boolean, isPatient: boolean): Iterable<Audience> {
    const { now, options } = this.#context;
    for (const peer of [...this.#peers.values()].filter((known) => !this.#isServed(known, isPatient))) {
      const trusted = now - peer.multicastHeardAt < Math.min(leaseOf(peer), options.leaseDuration) / 2;
      const reached = trusted && now >= peer.unicastUntil && this.#announcer.multicasts;
      // The rest of a burst is not for a peer that has just answered it.
      const { answeredAt = -Infinity } = peer;
      const answered =
        answeredAt > this.#announcer.burstAt && now - answeredAt < options.announcementPeriod / 3;
      // A peer that is seen to live, without traffic, sees the same of us. If not, it says that it misses us.
      const watches = (): boolean =>
        answeredAt > -Infinity && now >= peer.unicastUntil && this.#hooks.isAlive(peer.data.prefix);
      yield { route: peer.route, needsUnicast: everyone || !(reached || answered || watches()) };
    }
  }

  /** Returns the next deadline. */
  flush(): number {
    const { now } = this.#context;
    if (now >= this.#deadline) {
      this.#deadline = Infinity;
      for (const peer of this.#peers.values()) this.#attend(peer);
    }
    if (now >= this.#announcer.deadline) {
      const { directory } = this.#hooks;
      const { hasNews, isInBurst } = this.#announcer;
      const period = isInBurst ? this.#context.period('initialAnnouncementPeriod') : undefined;
      if (!isInBurst) directory?.beforeRound();
      this.#announcer.round(
        this.#audience(hasNews, isInBurst),
        directory && ((to) => directory.spares(to, period)),
      );
    }
    return Math.min(this.#deadline, this.#announcer.deadline);
  }

  heard(prefix: GuidPrefix, source?: Locator): void {
    const peer = this.#peers.get(prefix);
    if (!peer) return;
    peer.heardAt = this.#context.now;
    peer.probes = 0;
    if (source?.address !== peer.source.address) return;
    peer.sourceHeardAt = this.#context.now;
    peer.newSource = undefined;
  }

  /** Time in which this process did not run says nothing about its peers. */
  excusePause(duration: number): void {
    for (const peer of this.#peers.values())
      peer.heardAt = Math.min(this.#context.now, peer.heardAt + duration);
  }

  reroute(): void {
    for (const peer of this.#peers.values()) this.#reroute(peer);
    this.#announcer.startBurst();
  }

  forget(prefix: GuidPrefix, reason: GoneReason): void {
    const peer = this.#peers.get(prefix);
    if (!peer) return;
    this.#peers.delete(prefix);
    if (reason === 'leaseExpired') this.#expired.set(prefix, peer.knownSince);
    else this.#buried.set(`${prefix}/${peer.incarnation}`, this.#context.now + BURIAL[reason]);
  }

  goodbye(): void {
    this.#announcer.goodbye(
      this.#audience(true, false),
      (to) => this.#hooks.directory?.spares(to, undefined) ?? false,
    );
  }
}
