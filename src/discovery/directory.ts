// One discovery database for the participants of a thread that have the same settings, its members. It lists them,
// and the members of the other directories on this host, so that each announcement travels and is read once for a
// pair of threads, and not once for each pair of participants. It is a state machine, like `Discovery`.
//
// - Two directories meet by ordinary SPDP, when a member of one hears a member of the other over loopback and finds
//   its proof in shared memory. So all that is listed comes from this user's processes on this host.
// - A directory only shows listings. Each member admits, ignores, limits and drops peers for itself.
// - Nothing here has a lease. A listing ends with its goodbye or its lock, and a link with its last listing.
import { MalformedError } from '../core/errors.js';
import type { ChecksumOptions } from '../rtps/messages/checksum.js';
import { prefixOf, type GuidPrefix } from '../rtps/messages/guid.js';
import type { Locator, Route } from '../rtps/messages/locator.js';
import { VENDOR_UNKNOWN, VENDOR_WEFT } from '../rtps/messages/wire.js';
import type { EngineCounters } from '../rtps/options.js';
import type { GoneReason, ParticipantData } from './data.js';
import { DirectoryLinks } from './directory-links.js';
import * as wire from './directory-wire.js';
import { readEndpoint } from './endpoint-wire.js';
import { Limits, OverLimitError } from './limits.js';
import { ListedEndpoints } from './listed-endpoints.js';
import type { Listing, Member, Sighting, Watch } from './listing.js';
import type { ResolvedDiscoveryOptions } from './options.js';
import { readParticipant } from './participant-wire.js';

/** How often listings are checked for their locks. Members notice a death sooner, by themselves. */
const SWEEP_PERIOD = 1000;
const NO_ROUTE: Route = { locators: [], maxDatagram: 0 };

export interface DirectoryConfig {
  domainId: number;
  vendorId: number;
  options: ResolvedDiscoveryOptions;
  checksum?: ChecksumOptions;
  /** The loopback address. Its port means nothing. */
  here: Locator;
  /** Equal for directories whose members would all find each other on this host. */
  realm: string;
  minRepeatPeriod?(): number;
  /** Its own time, since each member has another. */
  now(): number;
  /** Asks for a `flush`. */
  wake(): void;
}

interface Entry extends Listing {
  watch: Watch | undefined;
  /** An endpoint can come before its participant, of which reading needs only the prefix and the vendor. */
  readonly owner: ParticipantData;
}

const runOf = (prefix: GuidPrefix, incarnation: number): string => `${prefix}/${incarnation}`;
const keyOf = ({ guid, kind, incarnation }: wire.RecordHead): string => guid + kind + incarnation;

export class Directory {
  readonly prefix = wire.newDirectoryPrefix();
  readonly endpoints: ListedEndpoints;
  readonly #config: DirectoryConfig;
  readonly #limits: Limits;
  readonly #warnings: string[] = [];
  readonly #members = new Map<GuidPrefix, Member>();
  /** What the members have published and not withdrawn. */
  readonly #records = new Map<string, { head: wire.RecordHead; encode(): Uint8Array }>();
  /** By prefix and incarnation. */
  readonly #entries = new Map<string, Entry>();
  readonly #byPort = new Map<number | undefined, Entry>();
  /** The directories with a member for which there was no room. That member will not speak again by itself. */
  readonly #refused = new Set<GuidPrefix>();
  /** Who last probed each port of this host, and when. */
  readonly #probes = new Map<number, { by: Member; at: number }>();
  /** A participant that is alone has no links, and neither encodes nor reads its own records. */
  #links: DirectoryLinks | undefined;
  #listsMembers = false;
  #hasMetStranger = false;
  #sweepAt = Infinity;
  /** Over loopback. */
  #maxDatagram: number | undefined;

  constructor(config: DirectoryConfig) {
    this.#config = config;
    this.#limits = new Limits(config.options, (text) => {
      this.#warnings.push(text);
      for (const member of this.#members.values()) member.warning(text);
    });
    this.endpoints = new ListedEndpoints(this.prefix, this.#members, this.#limits);
  }

  /** What members announce, as the property `directory`. */
  get offer(): string {
    return `${wire.DIRECTORY_VERSION} ${this.#config.realm} ${this.prefix}`;
  }

  get here(): Locator {
    return this.#config.here;
  }

  get size(): number {
    return this.#members.size;
  }

  get settled(): boolean {
    return this.#links?.settled ?? true;
  }

  get #now(): number {
    return this.#config.now();
  }

  /** The oldest member lends its socket and its view of the network. */
  get #first(): Member {
    return this.#members.values().next().value as Member;
  }

  /** Whether a participant with this prefix could join. Two at once with one fixed prefix cannot. */
  hasRoomFor(prefix: GuidPrefix): boolean {
    return !this.#members.has(prefix);
  }

  join(member: Member): void {
    this.#sweep();
    this.#members.set(member.prefix, member);
    for (const text of this.#warnings) member.warning(text);
    for (const entry of this.#entries.values()) if (entry.sighting) member.listed(entry);
    if (this.#listsMembers || this.#members.size === 1) return;
    this.#listsMembers = true;
    for (const { head, encode } of this.#records.values()) this.#takeOwn({ ...head, payload: encode() });
  }

  /** Withdraws all that the member has published, while its socket can still send that. */
  leave(member: Member): void {
    const own = [...this.#records.values()].filter(({ head }) => head.guid.startsWith(member.prefix));
    // The participant's own record is the oldest, and must go last.
    for (const { head } of own.reverse()) this.publish({ ...head, number: 0 }, undefined);
    this.#links?.flush(this.#now);
    this.#members.delete(member.prefix);
    if (this.#members.size === 0) for (const entry of this.#entries.values()) entry.watch?.close();
  }

  /** Without `encode`, it withdraws the record. */
  publish(head: wire.RecordHead, encode: (() => Uint8Array) | undefined): void {
    const key = keyOf(head);
    if (encode) this.#records.set(key, { head, encode });
    else if (!this.#records.delete(key)) return;
    if (!this.#listsMembers && !this.#links) return;
    const record = { ...head, payload: encode?.() };
    if (this.#listsMembers) this.#takeOwn(record);
    if (!this.#links) return;
    this.#links.write(key, record, this.#now);
    this.#config.wake();
  }

  /** The living participants, for a member that may have had no room for one. */
  *alive(isKnown: (prefix: GuidPrefix) => boolean): Iterable<Listing> {
    for (const entry of this.#entries.values())
      if (!isKnown(entry.prefix) && (entry.home === this.prefix || entry.watch?.isAlive())) yield entry;
  }

  /** A member has heard a new participant. Returns whether that is listed now, and so shown to all members. */
  meet(sighting: Sighting, route: Route): boolean {
    const { data, incarnation } = sighting;
    const [version, realm, home = ''] = data.weft?.directory?.split(' ') ?? [];
    const speaks = version === String(wire.DIRECTORY_VERSION) && realm === this.#config.realm;
    if (!speaks || !wire.isDirectoryPrefix(home) || !this.#isHere(route)) return false;
    const known = this.#entries.get(runOf(data.prefix, incarnation));
    if (known?.sighting) return known.home === home && (this.#show(known), true);
    const watch = home === this.prefix ? undefined : this.#first.watch(data);
    const entry = watch?.isAlive() ? this.#entry(home, data.prefix, incarnation) : undefined;
    if (!entry) return (watch?.close(), false);
    entry.watch = watch;
    const links = (this.#links ??= this.#createLinks());
    if (!links.has(home)) links.add(home, data, route, this.#now);
    this.#sweepAt = Math.min(this.#sweepAt, this.#now + SWEEP_PERIOD);
    this.#sight(entry, sighting);
    this.#config.wake();
    return true;
  }

  #isHere({ locators }: Route): boolean {
    return locators[0]?.address === this.here.address;
  }

  /** A member has met a participant that is not listed. If that is on this host, the others may have spared it a probe. */
  introduce(prefix: GuidPrefix, route: Route): void {
    if (!this.#isHere(route)) return;
    this.#hasMetStranger = true;
    for (const member of this.#members.values()) member.introduce(prefix, route);
  }

  /**
   * Whether a member can leave an address out of a round of announcements, because the directory serves whoever is
   * there. In a burst, one member's probe of a port on this host also serves all for `period`.
   */
  spares(member: Member, to: Locator, period: number | undefined): boolean {
    if (to.address !== this.here.address) return false;
    const listing = this.#byPort.get(to.port);
    if (listing) return period !== undefined || this.reaches(listing);
    // A stranger answers only those that it does not know, so an old probe tells a newcomer nothing of it.
    if (period === undefined || this.#hasMetStranger) return false;
    const [last, now] = [this.#probes.get(to.port), this.#now];
    if (last && last.by !== member && now - last.at < period && this.#members.has(last.by.prefix))
      return true;
    this.#probes.set(to.port, { by: member, at: now });
    return false;
  }

  /** Whether the listing will end when its participant dies, so that it needs no lease. */
  watches(listing: Listing): boolean {
    return listing.home === this.prefix || (listing as Entry).watch !== undefined;
  }

  /** Whether what members publish gets to that participant, so that they need not announce themselves to it. */
  reaches({ home }: Listing): boolean {
    return home === this.prefix || (this.#links?.hasAnswered(home) ?? false);
  }

  /** Whether the endpoints are listed that the participant had when its directory was met. */
  hasEndpointsOf({ home }: Listing): boolean {
    return this.#links?.hasCaughtUp(home) ?? true;
  }

  /** Returns whether it could take the message. */
  send(letter: wire.Letter, { home }: Listing): boolean {
    if (home === this.prefix) return (this.#members.get(letter.to)?.message(letter.from, letter.body), true);
    this.#config.wake();
    return this.#links?.post(home, letter) ?? false;
  }

  /** Takes a datagram of directory `from`. Returns whether that is known. */
  receive(from: GuidPrefix, datagram: Uint8Array, source: Locator, counters: EngineCounters): boolean {
    if (!this.#links?.has(from)) return false;
    this.#links.receive(from, datagram, source, this.#now, counters);
    this.#config.wake();
    return true;
  }

  /** Sends all that is due, and returns the next deadline. */
  flush(now: number): number {
    if (this.#members.size === 0) return Infinity;
    if (now >= this.#sweepAt) this.#sweep();
    return Math.min(this.#sweepAt, this.#links?.flush(now) ?? Infinity);
  }

  #createLinks(): DirectoryLinks {
    const { vendorId, checksum, options, minRepeatPeriod = () => 0 } = this.#config;
    const links = new DirectoryLinks(
      {
        ...{ prefix: this.prefix, vendorId, checksum, options, limits: this.#limits, minRepeatPeriod },
        send: (datagram, to) => this.#first.send(datagram, to),
        record: (from, record) => this.#take(from, record),
        letter: ({ from, to, body }) => this.#members.get(to)?.message(from, body),
      },
      this.#now,
    );
    for (const [key, { head, encode }] of this.#records)
      links.write(key, { ...head, payload: encode() }, this.#now);
    return links;
  }

  #takeOwn(record: wire.DirectoryRecord): void {
    try {
      this.#take(this.prefix, record);
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      if (!(error instanceof OverLimitError))
        this.#limits.warnOnce('member', `An announcement of ${record.guid} is dropped. ${error.message}`);
    }
  }

  /** How many are listed besides the members. */
  get #others(): number {
    return this.#entries.size - (this.#listsMembers ? this.#members.size : 0);
  }

  /** Nothing if there is no room for it, or another directory lists that run. */
  #entry(home: GuidPrefix, prefix: GuidPrefix, incarnation: number): Entry | undefined {
    let entry = this.#entries.get(runOf(prefix, incarnation));
    if (entry) return entry.home === home ? entry : undefined;
    if (home !== this.prefix && !this.#limits.allows('maxRemoteParticipants', this.#others + 1)) {
      if (this.#links?.has(home)) this.#refused.add(home);
      return undefined;
    }
    const owner = { prefix, weft: {}, vendorId: VENDOR_WEFT } as ParticipantData;
    entry = {
      prefix,
      home,
      owner,
      sighting: undefined,
      route: NO_ROUTE,
      endpoints: new Map(),
      watch: undefined,
    };
    this.#entries.set(runOf(prefix, incarnation), entry);
    return entry;
  }

  /** Throws `MalformedError`. */
  #take(home: GuidPrefix, record: wire.DirectoryRecord): void {
    const { kind, guid, incarnation, number, payload } = record;
    const prefix = prefixOf(guid);
    const run = runOf(prefix, incarnation);
    const entry = this.#entries.get(run) ?? (payload && this.#entry(home, prefix, incarnation));
    if (entry?.home !== home) return;
    if (kind === 'participant') {
      if (payload) this.#takeParticipant(entry, { incarnation, seq: number, payload });
      else this.#remove(run, entry, 'left');
    } else if (kind === 'writer' || kind === 'reader') {
      this.#takeEndpoint(entry, kind, record);
    } else if (payload) {
      for (const member of this.#members.values()) member.liveliness(entry, kind);
    }
  }

  #takeParticipant(entry: Entry, version: Pick<Sighting, 'incarnation' | 'seq' | 'payload'>): void {
    if (entry.sighting && version.seq <= entry.sighting.seq) return;
    const { domainId, options } = this.#config;
    const payload = new Uint8Array(version.payload);
    const announcement = readParticipant(payload, { vendorId: VENDOR_UNKNOWN, domainId }, this.#limits);
    const { data, domainTag } = announcement;
    if (data.prefix !== entry.prefix || data.domainId !== domainId || domainTag !== options.domainTag) return;
    if (entry.home !== this.prefix) entry.watch ??= this.#first.watch(data);
    this.#sight(entry, { ...announcement, ...version, payload });
  }

  #sight(entry: Entry, sighting: Sighting): void {
    entry.sighting = sighting;
    entry.route = this.#routeTo(sighting.data.metatrafficUnicast);
    if (this.#isHere(entry.route)) this.#byPort.set(entry.route.locators[0].port, entry);
    this.#show(entry);
  }

  #routeTo(locators: readonly Locator[]): Route {
    const loopback = locators.find(({ address }) => address === this.here.address);
    if (!loopback) return this.#first.route(locators, this.here);
    this.#maxDatagram ??= this.#first.route([loopback], this.here).maxDatagram;
    return { locators: [loopback], maxDatagram: this.#maxDatagram };
  }

  #show(entry: Entry): void {
    for (const member of this.#members.values()) member.listed(entry);
  }

  #takeEndpoint(
    entry: Entry,
    kind: 'writer' | 'reader',
    { guid, number, payload }: wire.DirectoryRecord,
  ): void {
    if (!payload) return this.endpoints.withdraw(entry, guid, number || undefined);
    const data = readEndpoint(payload, kind, entry.owner, this.#limits);
    if (data.guid !== guid) throw new MalformedError(`It describes endpoint ${data.guid}, not ${guid}.`);
    this.endpoints.set(entry, data);
  }

  #remove(run: string, entry: Entry, reason: GoneReason): void {
    const port = entry.route.locators[0]?.port;
    this.#entries.delete(run);
    if (this.#byPort.get(port) === entry) this.#byPort.delete(port);
    entry.watch?.close();
    for (const member of this.#members.values()) member.unlisted(entry, reason);
    this.endpoints.clear(entry);
    if (entry.home === this.prefix) return;
    if (this.#links?.portOf(entry.home) !== port) return;
    // The link led to this one's socket.
    for (const { home, route } of this.#entries.values())
      if (home === entry.home && this.#isHere(route)) return this.#links?.aim(home, route.locators[0]);
  }

  /** Removes the dead, and the directories of which no member is seen to live. */
  #sweep(): void {
    const links = this.#links;
    if (!links) return;
    const living = new Set([this.prefix]);
    for (const [run, entry] of this.#entries) {
      if (entry.watch?.isAlive()) living.add(entry.home);
      else if (entry.watch) this.#remove(run, entry, 'removed');
    }
    // These have no watch, so they are not proved dead, and may come back by SPDP.
    for (const [run, entry] of this.#entries)
      if (!living.has(entry.home)) this.#remove(run, entry, 'leaseExpired');
    links.keepOnly(living, this.#now);
    const hasRoom = this.#others < this.#config.options.maxRemoteParticipants;
    for (const home of this.#refused) {
      if (hasRoom) links.reread(home, this.#now);
      if (hasRoom || !links.has(home)) this.#refused.delete(home);
    }
    this.#sweepAt = links.size > 0 ? this.#now + SWEEP_PERIOD : Infinity;
  }
}
