// One local writer's ring, and its matches with readers.
import { Wait, Word } from '../../ring/layout.js';
import { printable } from '../../core/text.js';
import type { Departure, EndpointData } from '../../discovery/data.js';
import { historyLimitsOf } from '../../history/rule.js';
import type { WriterState } from '../../matching/writer-machine.js';
import { prefixOf, type Guid } from '../../rtps/messages/guid.js';
import { Absences, qosFits } from './absences.js';
import { ForwarderControl } from './forwarder-control.js';
import {
  encodeHistory,
  identityOf,
  isReliable,
  REVISION,
  supports,
  type MatchContext,
  type Matches,
} from './match-context.js';
import type { NegotiationMessage } from '../../negotiation/wire.js';
import { addresses, type Laggard, type LocalEndpoint, type Mismatch, type Path } from '../protocols.js';
import { Silence } from './silence.js';
import { WriterMatch, type LocalWriter } from './writer-match.js';
import { WriterRing } from './writer-ring.js';

/** Suspended readers of one writer. Beyond this, the one that has been away longest loses its place. */
const MAX_SUSPENDED = 1024;

const WAITS_FOR: Partial<Record<WriterState, string>> = {
  queued: 'It first has to take the data of earlier writers.',
  suspended: 'Its lease has run out, and the writer keeps its place.',
};
const UNANSWERED = 'It has not answered yet: it may not have discovered this writer, or may not reach it.';

export class WriterMatches implements Matches, LocalWriter {
  readonly ring: WriterRing;
  readonly forwarder: ForwarderControl;
  readonly properties: Record<string, string>;
  readonly silence = new Silence(() => this.context.reannounce(this.#endpoint.guid));
  readonly absences = new Absences();
  customFilters: readonly string[] = [];
  readonly #matches = new Map<Guid, WriterMatch>();
  readonly #suspended = new Set<WriterMatch>();
  /** The largest datagram for each reader whose path probes have narrowed. */
  readonly #narrowed = new Map<Guid, number>();
  /** An ignored reader is not told, so it would take all that was written since for lost. */
  #ignoresReaders = false;
  #endpoint: LocalEndpoint;

  constructor(
    readonly context: MatchContext,
    writer: LocalEndpoint,
  ) {
    this.#endpoint = writer;
    const id = context.nextId();
    const { problem } = (this.ring = WriterRing.create(context.ownSegment, id, writer));
    this.forwarder = new ForwarderControl(context, writer, this.ring);
    // A fixed GUID can name a restarted writer, which counts from 1 again. `session` tells the two apart.
    const session = `${context.ownSegment.notifier.name.slice(0, 8)}${id}`;
    this.properties =
      problem === undefined
        ? { session, ring: `w${id}`, history: encodeHistory(historyLimitsOf(writer.qos)) }
        : { session, noRing: problem.slice(0, 200) };
    Object.assign(this.properties, writer.durability, { revision: REVISION });
  }

  get endpoint(): LocalEndpoint {
    return this.#endpoint;
  }

  set endpoint(writer: LocalEndpoint) {
    const { lastSeq } = this.ring.layout;
    this.#endpoint = writer;
    // For the readers whose match this ends: the last change that they are owed.
    this.properties.changedAt = `${lastSeq},${this.context.nextId()}`;
    this.absences.writerChanged(writer.qos, lastSeq);
    // Discovery has forgotten these readers, so no `unmatch` comes for them.
    for (const { reader } of this.#suspended)
      if (!qosFits(writer.qos, reader.qos)) this.absences.begin(reader, lastSeq);
    this.forwarder.setEndpoint(writer);
  }

  found(reader: EndpointData, isNew: boolean): void {
    const known = this.#matches.get(reader.guid);
    if (known?.identity === identityOf(reader, this.context.peers)) {
      this.#suspended.delete(known);
      this.#notePath(reader.guid, this.context.peers.narrowedTo(reader));
      return known.update(reader);
    }
    if (known?.machine.state === 'suspended') known.abandon('It has been replaced by a new reader.');
    else known?.machine.end();
    const match = new WriterMatch(this, reader);
    this.#matches.set(reader.guid, match);
    this.#notePath(reader.guid, this.context.peers.narrowedTo(reader));
    if (!reader.weft && isReliable(reader.qos)) this.silence.expect(reader.guid);
    // A reader that finds a writer asks by itself. It needs inviting only if that request may have come too early.
    match.machine.found(isNew && !known && this.context.peers.keepsOrder(prefixOf(reader.guid)));
  }

  #notePath(reader: Guid, limit: number): void {
    if (limit === (this.#narrowed.get(reader) ?? Infinity)) return;
    if (limit === Infinity) this.#narrowed.delete(reader);
    else this.#narrowed.set(reader, limit);
    const narrowest = Math.min(...this.#narrowed.values());
    this.context.tell(addresses.writerHandle(this.#endpoint.guid), 'narrowed', narrowest);
  }

  admit(reader: Guid, historyEnd: number): void {
    this.#matches.get(reader)?.machine.admit(historyEnd);
  }

  historyJudged(reader: Guid, id: number, refused: number[]): void {
    this.#matches.get(reader)?.historyJudged(id, refused);
  }

  readerReady(reader: Guid): void {
    this.silence.forget(reader);
    this.#matches.get(reader)?.machine.acknowledged();
  }

  receive(message: NegotiationMessage): void {
    const match = this.#matches.get(message.reader);
    if (!match || (message.type !== 'request' && message.type !== 'decline')) return;
    // Read first: the application may write as soon as it hears that the match has ended.
    const { lastSeq } = this.ring.layout;
    match.machine.receive(message);
    if (message.type !== 'decline' || match.machine.state !== 'declined') return;
    match.objection = printable(message.reason);
    match.declinedAt ??= lastSeq;
    this.context.tell(addresses.writerHandle(message.writer), 'declined', message.reader);
  }

  unmatch(reader: EndpointData, { cause }: Mismatch): void {
    const match = this.#matches.get(reader.guid);
    // Also without a match: the reader may still have its place from a match that this side has given up.
    if (cause !== 'pending') this.absences.begin(reader, match?.declinedAt ?? this.ring.layout.lastSeq);
    if (!match) return;
    this.#ignoresReaders ||= cause === 'ignored';
    match.machine.end();
  }

  gone(reader: Guid, { reason }: Departure): void {
    const match = this.#matches.get(reader);
    this.silence.forget(reader);
    if (reason !== 'leaseExpired') this.absences.forget(reader);
    if (reason === 'left') return match?.machine.end();
    if (reason === 'removed') return match?.abandon('Its process has ended.');
    match?.machine.leaseExpired();
    if (match?.machine.state !== 'suspended' || this.#suspended.add(match).size <= MAX_SUSPENDED) return;
    const [longest] = this.#suspended;
    longest.abandon(
      `Its lease ran out, and the writer keeps the places of ${MAX_SUSPENDED} readers at most.`,
    );
  }

  forget(match: WriterMatch): void {
    this.#matches.delete(match.reader.guid);
    this.#notePath(match.reader.guid, Infinity);
    this.silence.forget(match.reader.guid);
    this.#suspended.delete(match);
  }

  /** The retained history has lost `count` records, the last of them `seq`. */
  gaveUp(count: number, seq: number): void {
    for (const match of this.#matches.values()) {
      const reached = match.acknowledged ?? (match.inForwarder ? this.forwarder.consumed : Infinity);
      if (match.reader.qos.reliability.kind === 'reliable') match.gaveUp(Math.min(count, seq - reached));
    }
  }

  gaveUpOn(reader: Guid, count: number): void {
    this.#matches.get(reader)?.gaveUp(count);
  }

  /** Frees the slots, and with them the chunks, that a dead participant's readers held. */
  reclaim(notifier: string): void {
    this.ring.slots.freeDead((name) => name === notifier);
  }

  async laggards(): Promise<Laggard[]> {
    const remote = new Map((await this.forwarder.readers()).map((reader) => [reader.guid, reader]));
    const { lastSeq } = this.ring.layout;
    return [...this.#matches].flatMap(([guid, match]) => {
      const inForwarder = remote.get(guid);
      const acknowledged =
        match.acknowledged ??
        match.reservedAt ??
        (inForwarder?.reliable ? inForwarder.acknowledged : lastSeq);
      const suspended = inForwarder?.suspended ?? false;
      if (acknowledged >= lastSeq) return [];
      const { peers } = this.context;
      const isUnprobed =
        !supports(peers.get(prefixOf(guid)) ?? {}, 'probes') && peers.mayNarrow(match.reader);
      return [{ guid, participantName: match.participantName, acknowledged, suspended, isUnprobed }];
    });
  }

  paths(): Map<Guid, Path | string> {
    const describe = ({ machine: { shown, state }, path, objection }: WriterMatch): Path | string => {
      if (shown) return path as Path;
      return state === 'declined' ? `It declines: ${objection}` : (WAITS_FOR[state] ?? UNANSWERED);
    };
    return new Map([...this.#matches].map(([guid, match]) => [guid, describe(match)]));
  }

  watchdog(): void {
    const { problem } = this.context.ownSegment;
    if (problem !== undefined && this.properties.noRing === undefined) {
      // Its readers in the ring then ask for UDP.
      delete this.properties.ring;
      this.properties.noRing = problem.slice(0, 200);
      this.context.reannounce(this.#endpoint.guid);
    }
    const { words, intact } = this.ring.layout;
    if (words[Word.producerWaits] !== Wait.awake || !intact)
      this.context.notify(this.#endpoint.endpointIndex);
    this.forwarder.watchdog();
  }

  async close(): Promise<number | undefined> {
    for (const match of this.#matches.values()) match.close();
    this.#matches.clear();
    this.silence.close();
    await this.forwarder.close();
    const { lastSeq } = this.ring.layout;
    this.ring.delete();
    return this.#ignoresReaders ? undefined : lastSeq;
  }
}
