// The sending side of SPDP (RTPS 2.5, 8.5.3): the local participant's announcement, and its rounds.
import type { Change } from '../rtps/messages/change.js';
import * as id from '../rtps/messages/guid.js';
import { writeInlineQos } from '../rtps/messages/inline-qos.js';
import { formatLocator, LOCATOR_KIND_UDPV4, type Locator, type Route } from '../rtps/messages/locator.js';
import { PID_PARTICIPANT_GUID } from '../rtps/messages/pids.js';
import type { Context } from './context.js';
import type { ParticipantData } from './data.js';
import { changeOf, disposal } from './parameters.js';
import { writeParticipant } from './participant-wire.js';
import { KNOWS_YOU, VIA_MULTICAST, writeHint } from './private-wire.js';

/** Fits any path, IPv6 at its smallest MTU included. */
const SAFE_DATAGRAM = 1232;
/** The rounds that peers get to answer before they count as asked, so that one may be lost. */
const ROUNDS_TO_ASK = 2;

/** A known peer, as a round of announcements sees it. */
export interface Audience {
  route: Route;
  needsUnicast: boolean;
}

function isMulticast({ kind, address }: Locator): boolean {
  if (kind === LOCATOR_KIND_UDPV4) return Number.parseInt(address, 10) >> 4 === 0xe;
  return /^ff[0-9a-f]{2}:/i.test(address);
}

export class Announcer {
  readonly #context: Context;
  readonly incarnation = Math.floor(Math.random() * 0xffffffff) + 1;
  #local!: ParticipantData;
  #payload!: Uint8Array;
  #seq = 0;
  /** By `formatLocator`. */
  #targets = new Map<string, Route>();
  /** By the flags of their hint. */
  readonly #announcements = new Map<number, Change>();
  #multicasts = false;
  #burstLeft = 0;
  #rounds = 0;
  #askedAt = Infinity;
  /** When the last burst began. */
  burstAt = -Infinity;
  /** When the next round is due. */
  deadline = Infinity;

  constructor(context: Context, local: ParticipantData, targets: readonly Locator[]) {
    this.#context = context;
    this.setLocal(local);
    this.setTargets(targets);
  }

  get local(): ParticipantData {
    return this.#local;
  }

  get payload(): Uint8Array {
    return this.#payload;
  }

  get seq(): number {
    return this.#seq;
  }

  /** Whether a round goes to a multicast group. */
  get multicasts(): boolean {
    return this.#multicasts;
  }

  get isInBurst(): boolean {
    return this.#burstLeft > 0;
  }

  /** Whether those who were there at the start have had their time to answer. */
  get hasAsked(): boolean {
    return this.#context.now >= this.#askedAt;
  }

  /** Whether the next round is the first of a burst, which every known peer must get. */
  get hasNews(): boolean {
    return this.#burstLeft === this.#context.options.initialAnnouncements;
  }

  setLocal(data: ParticipantData): void {
    const { domainTag, participantMessageReliability } = this.#context.options;
    const bestEffortMessages = participantMessageReliability === 'bestEffort';
    const payload = writeParticipant({ data, domainTag, bestEffortMessages });
    if (this.#seq > 0 && Buffer.compare(payload, this.#payload) === 0) return;
    this.#local = data;
    this.#payload = payload;
    this.#seq++;
    this.#announcements.clear();
    this.startBurst();
  }

  setTargets(locators: readonly Locator[]): void {
    const { limits, options, route } = this.#context;
    limits.allows('maxAnnouncementLocators', locators.length);
    const targets = locators.slice(0, options.maxAnnouncementLocators);
    // Most targets are ports of one host, which share a path.
    const sizes = new Map<string, number>();
    this.#targets = new Map();
    for (const locator of targets) {
      const picked = sizes.has(locator.address) ? undefined : route([locator]);
      if (picked) sizes.set(locator.address, picked.locators.length > 0 ? picked.maxDatagram : SAFE_DATAGRAM);
      const maxDatagram = sizes.get(locator.address) as number;
      this.#targets.set(formatLocator(locator), { locators: [locator], maxDatagram });
    }
    this.#multicasts = targets.some(isMulticast);
    this.startBurst();
  }

  startBurst(): void {
    this.#burstLeft = this.#context.options.initialAnnouncements;
    this.deadline = this.burstAt = this.#context.now;
  }

  #announcement(flags: number): Change {
    const known = this.#announcements.get(flags);
    if (known) return known;
    const others = [writeHint({ incarnation: this.incarnation, flags })];
    const keyHash = id.guidToBytes(id.guidOf(this.#context.prefix, id.ENTITYID_PARTICIPANT));
    const change = changeOf(this.#payload, {
      seq: this.#seq,
      inlineQos: writeInlineQos({ keyHash, others }),
    });
    this.#announcements.set(flags, change);
    return change;
  }

  #send(change: Change, route: Route, to?: id.GuidPrefix): void {
    this.#context.engine.sendData(id.ENTITYID_SPDP_WRITER, id.ENTITYID_SPDP_READER, change, route, to);
  }

  /** An announcement for one known peer. */
  direct(to: id.GuidPrefix, route: Route, flags: number): void {
    this.#send(this.#announcement(KNOWS_YOU | flags), route, to);
  }

  /** An announcement for whoever is at that address. */
  introduce(route: Route, flags: number): void {
    this.#send(this.#announcement(flags), route);
  }

  /**
   * One route for each address of a round. Its datagrams name no receiver, so that a new participant on a dead
   * peer's port takes them too.
   */
  #destinations(peers: Iterable<Audience>, spares?: (to: Locator) => boolean): Route[] {
    const routes = new Map<string, Route>();
    this.#targets.forEach((route, key) => spares?.(route.locators[0]) || routes.set(key, route));
    for (const { route, needsUnicast } of peers) {
      for (const locator of route.locators) {
        if (needsUnicast) routes.set(formatLocator(locator), { ...route, locators: [locator] });
        else if (!isMulticast(locator)) routes.delete(formatLocator(locator));
      }
    }
    this.#context.limits.allows('maxAnnouncementLocators', routes.size);
    return [...routes.values()].slice(0, this.#context.options.maxAnnouncementLocators);
  }

  /** `spares` may take targets out. */
  round(peers: Iterable<Audience>, spares?: (to: Locator) => boolean): void {
    const { now, options } = this.#context;
    const [unicast, multicast] = [this.#announcement(0), this.#announcement(VIA_MULTICAST)];
    for (const route of this.#destinations(peers, spares)) {
      this.#send(isMulticast(route.locators[0]) ? multicast : unicast, route);
    }
    const burstPeriod = this.#context.period('initialAnnouncementPeriod');
    this.#burstLeft = Math.max(0, this.#burstLeft - 1);
    if (++this.#rounds >= ROUNDS_TO_ASK || this.#burstLeft === 0)
      this.#askedAt = Math.min(this.#askedAt, now + burstPeriod);
    this.deadline = now + Math.min(this.#burstLeft > 0 ? burstPeriod : Infinity, options.announcementPeriod);
  }

  goodbye(peers: Iterable<Audience>, spares?: (to: Locator) => boolean): void {
    const guid = id.guidOf(this.#context.prefix, id.ENTITYID_PARTICIPANT);
    const change = disposal(PID_PARTICIPANT_GUID, guid, [
      writeHint({ incarnation: this.incarnation, flags: 0 }),
    ]);
    for (const route of this.#destinations(peers, spares))
      this.#send({ ...change, seq: this.#seq + 1 }, route);
  }
}
