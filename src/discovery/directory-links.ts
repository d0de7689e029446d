// A directory's exchange with the other directories on its host: one reliable stream of records for all of them, and
// parcels of private messages for each.
import { Recent } from '../core/recent.js';
import { Engine } from '../rtps/engine.js';
import type { GuidPrefix } from '../rtps/messages/guid.js';
import type { Locator, Route } from '../rtps/messages/locator.js';
import type { EngineCounters, EngineOptions } from '../rtps/options.js';
import { BuiltinTopic, type TopicContext } from './builtin-topic.js';
import type { DiscoveredParticipant } from './context.js';
import type { ParticipantData } from './data.js';
import * as wire from './directory-wire.js';
import { guardOf, type Limits } from './limits.js';
import type { ResolvedDiscoveryOptions } from './options.js';
import { changeOf, GONE, maxSampleSize, payloadOf } from './parameters.js';

/** Withdrawals, and directories, that are remembered for one that is given up here and then turns out to live. */
const MAX_REMEMBERED = 4096;
/** What an RTPS message puts around a parcel, at most. */
const PARCEL_OVERHEAD = 84 + wire.PARCEL_HEADER;
/** Parcels of one directory that wait for its records. The oldest gives way, and its senders repeat themselves. */
const MAX_WAITING = 256;
const FAULTS = ['malformed', 'checksumFailures', 'dropped'] as const;

export interface LinksConfig extends Pick<EngineOptions, 'prefix' | 'vendorId' | 'checksum' | 'send'> {
  options: ResolvedDiscoveryOptions;
  limits: Limits;
  minRepeatPeriod(): number;
  /** May throw `MalformedError`. */
  record(from: GuidPrefix, record: wire.DirectoryRecord): void;
  letter(letter: wire.Letter): void;
}

export class DirectoryLinks {
  readonly #context: TopicContext;
  readonly #links = new Map<GuidPrefix, DiscoveredParticipant>();
  readonly #answered = new Set<GuidPrefix>();
  readonly #topic: BuiltinTopic;
  readonly #letters = new Map<GuidPrefix, wire.Letter[]>();
  readonly #waiting = new Map<GuidPrefix, wire.Parcel[]>();
  readonly #deliver: LinksConfig['letter'];
  readonly #withdrawn = new Recent<string, { at: number; record: wire.DirectoryRecord }>(MAX_REMEMBERED);
  /** When each was given up. */
  readonly #former = new Recent<GuidPrefix, number>(MAX_REMEMBERED);

  constructor(config: LinksConfig, now: number) {
    const { prefix, vendorId, checksum, send, options, limits } = config;
    const engine = new Engine({
      ...{ prefix, vendorId, checksum, send },
      limits: { maxSampleSize: maxSampleSize(options) },
      onVendorSubmessage: (id, bytes, from) => {
        if (id !== wire.PARCEL_SUBMESSAGE || !this.#links.has(from)) return;
        guard('private message', from, () => {
          const waiting = this.#waiting.get(from) ?? [];
          this.#waiting.set(from, [...waiting.slice(1 - MAX_WAITING), wire.readParcel(bytes)]);
        });
      },
    });
    this.#deliver = config.letter;
    const guard = guardOf(engine.counters, limits);
    const period: TopicContext['period'] = (name) => Math.max(options[name], config.minRepeatPeriod());
    this.#context = { options, engine, peers: this.#links, now, period, guard, limits };
    this.#topic = new BuiltinTopic(this.#context, {
      sample: 'directory record',
      writerId: wire.DIRECTORY_WRITER,
      readerId: wire.DIRECTORY_READER,
      writerBit: 1,
      depth: 1,
      durable: true,
      deliver: ({ data }, change) =>
        config.record(data.prefix, wire.readRecord(payloadOf(change), change.status !== 0)),
    });
  }

  get size(): number {
    return this.#links.size;
  }

  /** Whether every other directory has acknowledged all records. */
  get settled(): boolean {
    return this.#topic.settled;
  }

  has(directory: GuidPrefix): boolean {
    return this.#links.has(directory);
  }

  hasAnswered(directory: GuidPrefix): boolean {
    return this.#answered.has(directory);
  }

  hasCaughtUp(directory: GuidPrefix): boolean {
    return this.#topic.hasCaughtUp(directory);
  }

  /** `member` is one of its participants, at `route`. */
  add(directory: GuidPrefix, member: ParticipantData, route: Route, now: number): void {
    const data = { ...member, prefix: directory, builtinEndpoints: this.#topic.bits };
    const link = { data, route, bestEffortMessages: false };
    this.#context.now = now;
    this.#links.set(directory, link);
    this.#topic.add(link);
    const missedSince = this.#former.get(directory) ?? Infinity;
    for (const [key, { at, record }] of [...this.#withdrawn])
      if (at >= missedSince) this.write(key, record, now);
  }

  keepOnly(directories: ReadonlySet<GuidPrefix>, now: number): void {
    for (const [directory, link] of this.#links) {
      if (directories.has(directory)) continue;
      this.#topic.remove(link);
      for (const table of [this.#links, this.#letters, this.#waiting, this.#answered])
        table.delete(directory);
      this.#former.set(directory, now);
    }
  }

  /** Sends to the member of that directory at `to` from now on. */
  aim(directory: GuidPrefix, to: Locator): void {
    const link = this.#links.get(directory);
    if (!link || link.route.locators[0].port === to.port) return;
    link.route = { ...link.route, locators: [to] };
    this.#topic.reroute(link);
  }

  portOf(directory: GuidPrefix): number | undefined {
    return this.#links.get(directory)?.route.locators[0].port;
  }

  /** The record replaces the last one with its key. */
  write(key: string, record: wire.DirectoryRecord, now: number): void {
    this.#context.now = now;
    if (record.payload) this.#withdrawn.delete(key);
    else this.#withdrawn.set(key, { at: now, record });
    const fields = record.payload ? {} : { status: GONE, keyOnly: true };
    this.#topic.write(changeOf(wire.writeRecord(record), fields), key);
  }

  /** Returns whether the link can take a letter of that size. It goes at the next flush, and is not repaired. */
  post(directory: GuidPrefix, letter: wire.Letter): boolean {
    const link = this.#links.get(directory);
    if (!link || wire.letterSize(letter) > link.route.maxDatagram - PARCEL_OVERHEAD) return false;
    const letters = this.#letters.get(directory);
    if (letters) letters.push(letter);
    else this.#letters.set(directory, [letter]);
    return true;
  }

  /** Asks for all records of that directory again. */
  reread(directory: GuidPrefix, now: number): void {
    const link = this.#links.get(directory);
    this.#context.now = now;
    if (link) this.#topic.reread(link);
  }

  /**
   * Answers go where the datagram came from, since that member was open a moment ago. What is bad in it is counted
   * in `counters`.
   */
  receive(
    directory: GuidPrefix,
    datagram: Uint8Array,
    source: Locator,
    now: number,
    counters: EngineCounters,
  ): void {
    this.#answered.add(directory);
    this.aim(directory, source);
    this.#context.now = now;
    const { engine } = this.#context;
    engine.receive(datagram, source, now);
    for (const name of FAULTS) {
      counters[name] += engine.counters[name];
      engine.counters[name] = 0;
    }
    const waiting = this.#waiting.get(directory);
    if (!waiting) return;
    // One that names a record which never comes must not hold up the others.
    const early = waiting.filter(({ after }) => !this.#topic.hasReached(directory, after));
    if (early.length > 0) this.#waiting.set(directory, early);
    else this.#waiting.delete(directory);
    for (const parcel of waiting)
      if (!early.includes(parcel)) parcel.letters.forEach((letter) => this.#deliver(letter));
  }

  /** Returns the next deadline. Records go first, since letters wait for them. */
  flush(now: number): number {
    const deadline = this.#context.engine.flush(now);
    for (const [directory, letters] of this.#letters) this.#sendParcels(directory, letters);
    this.#letters.clear();
    return deadline;
  }

  #sendParcels(directory: GuidPrefix, letters: wire.Letter[]): void {
    const { route } = this.#links.get(directory) as DiscoveredParticipant;
    const room = route.maxDatagram - PARCEL_OVERHEAD;
    for (let first = 0, end = 0; first < letters.length; first = end) {
      let size = 0;
      while (end < letters.length && size + wire.letterSize(letters[end]) <= room)
        size += wire.letterSize(letters[end++]);
      const parcel = wire.writeParcel(
        { after: this.#topic.nextSeq - 1, letters: letters.slice(first, end) },
        size,
      );
      this.#context.engine.sendVendorSubmessage(wire.PARCEL_SUBMESSAGE, parcel, route, directory);
    }
  }
}
