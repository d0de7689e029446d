// One local writer's ring, and its matches with readers.
import { Wait, Word } from '../../ring/layout.js';
import { printable } from '../../core/text.js';
import type { Departure, EndpointData } from '../../discovery/data.js';
import { historyLimitsOf } from '../../history/rule.js';
import type { WriterState } from '../../matching/writer-machine.js';
import type { Guid } from '../../rtps/messages/guid.js';
import { Absences, qosFits } from './absences.js';
import { LaneControl } from './forwarder-control.js';
import {
  encodeHistory,
  identityOf,
  isReliable,
  REVISION,
  type LinkContext,
  type Links,
} from './match-context.js';
import type { LinkMessage } from '../../negotiation/wire.js';
import { addresses, type Laggard, type LocalEndpoint, type Mismatch, type Path } from '../protocols.js';
import { Silence } from './silence.js';
import { WriterLink, type LinkedWriter } from './writer-match.js';
import { WriterRing } from './writer-ring.js';

/** Suspended readers of one writer. Beyond this, the one that has been away longest loses its place. */
const MAX_SUSPENDED = 1024;

const WAITS_FOR: Partial<Record<WriterState, string>> = {
  queued: 'It first has to take the data of earlier writers.',
  suspended: 'Its lease has run out, and the writer keeps its place.',
};
const UNANSWERED = 'It has not answered yet: it may not have discovered this writer, or may not reach it.';

export class WriterLinks implements Links, LinkedWriter {
  readonly ring: WriterRing;
  readonly lane: LaneControl;
  readonly properties: Record<string, string>;
  readonly silence = new Silence(() => this.context.reannounce(this.#endpoint.guid));
  readonly absences = new Absences();
  readonly #links = new Map<Guid, WriterLink>();
  readonly #suspended = new Set<WriterLink>();
  /** An ignored reader is not told, so it would take all that was written since for lost. */
  #ignoresReaders = false;
  #endpoint: LocalEndpoint;

  constructor(
    readonly context: LinkContext,
    writer: LocalEndpoint,
  ) {
    this.#endpoint = writer;
    const id = context.nextId();
    const { problem } = (this.ring = WriterRing.create(context.presence, id, writer));
    this.lane = new LaneControl(context, writer, this.ring);
    // A fixed GUID can name a restarted writer, which counts from 1 again. `session` tells the two apart.
    const session = `${context.presence.bell.name.slice(0, 8)}${id}`;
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
    this.lane.setEndpoint(writer);
  }

  match(reader: EndpointData): void {
    const known = this.#links.get(reader.guid);
    if (known?.identity === identityOf(reader, this.context.peers)) {
      this.#suspended.delete(known);
      return known.update(reader);
    }
    if (known?.match.state === 'suspended') known.abandon('It has been replaced by a new reader.');
    else known?.match.end();
    const link = new WriterLink(this, reader);
    this.#links.set(reader.guid, link);
    if (!reader.weft && isReliable(reader.qos)) this.silence.expect(reader.guid);
    link.match.found();
  }

  admit(reader: Guid, historyEnd: number): void {
    this.#links.get(reader)?.match.admit(historyEnd);
  }

  readerReady(reader: Guid): void {
    this.silence.forget(reader);
    this.#links.get(reader)?.match.acknowledged();
  }

  receive(message: LinkMessage): void {
    const link = this.#links.get(message.reader);
    if (!link || (message.type !== 'request' && message.type !== 'decline')) return;
    // Read first: the application may write as soon as it hears that the match has ended.
    const { lastSeq } = this.ring.layout;
    link.match.receive(message);
    if (message.type !== 'decline' || link.match.state !== 'declined') return;
    link.objection = printable(message.reason);
    link.declinedAt ??= lastSeq;
    this.context.tell(addresses.writerHandle(message.writer), 'declined', message.reader);
  }

  unmatch(reader: EndpointData, { cause }: Mismatch): void {
    const link = this.#links.get(reader.guid);
    // Also without a link: the reader may still have its place from a match that this side has given up.
    if (cause !== 'pending') this.absences.begin(reader, link?.declinedAt ?? this.ring.layout.lastSeq);
    if (!link) return;
    this.#ignoresReaders ||= cause === 'ignored';
    link.match.end();
  }

  gone(reader: Guid, { reason }: Departure): void {
    const link = this.#links.get(reader);
    this.silence.forget(reader);
    if (reason !== 'leaseExpired') this.absences.forget(reader);
    if (reason === 'left') return link?.match.end();
    if (reason === 'removed') return link?.abandon('Its process has ended.');
    link?.match.leaseExpired();
    if (link?.match.state !== 'suspended' || this.#suspended.add(link).size <= MAX_SUSPENDED) return;
    const [longest] = this.#suspended;
    longest.abandon(
      `Its lease ran out, and the writer keeps the places of ${MAX_SUSPENDED} readers at most.`,
    );
  }

  forget(link: WriterLink): void {
    this.#links.delete(link.reader.guid);
    this.silence.forget(link.reader.guid);
    this.#suspended.delete(link);
  }

  /** The backlog has lost `count` records, the last of them `seq`. */
  gaveUp(count: number, seq: number): void {
    for (const link of this.#links.values()) {
      const reached = link.acknowledged ?? (link.inLane ? this.lane.consumed : Infinity);
      if (link.reader.qos.reliability.kind === 'reliable') link.gaveUp(Math.min(count, seq - reached));
    }
  }

  gaveUpOn(reader: Guid, count: number): void {
    this.#links.get(reader)?.gaveUp(count);
  }

  /** Frees the slots, and with them the chunks, that a dead participant's readers held. */
  reclaim(bell: string): void {
    this.ring.slots.freeDead((name) => name === bell);
  }

  async laggards(): Promise<Laggard[]> {
    const remote = new Map((await this.lane.readers()).map((reader) => [reader.guid, reader]));
    const { lastSeq } = this.ring.layout;
    return [...this.#links].flatMap(([guid, link]) => {
      const inLane = remote.get(guid);
      const acknowledged =
        link.acknowledged ?? link.reservedAt ?? (inLane?.reliable ? inLane.acknowledged : lastSeq);
      const suspended = inLane?.suspended ?? false;
      return acknowledged < lastSeq
        ? [{ guid, participantName: link.participantName, acknowledged, suspended }]
        : [];
    });
  }

  paths(): Map<Guid, Path | string> {
    const describe = ({ match: { shown, state }, path, objection }: WriterLink): Path | string => {
      if (shown) return path as Path;
      return state === 'declined' ? `It declines: ${objection}` : (WAITS_FOR[state] ?? UNANSWERED);
    };
    return new Map([...this.#links].map(([guid, link]) => [guid, describe(link)]));
  }

  patrol(): void {
    const { words, intact } = this.ring.layout;
    if (words[Word.producerWaits] !== Wait.awake || !intact) this.context.ring(this.#endpoint.token);
    this.lane.patrol();
  }

  async close(): Promise<number | undefined> {
    for (const link of this.#links.values()) link.close();
    this.#links.clear();
    this.silence.close();
    await this.lane.close();
    const { lastSeq } = this.ring.layout;
    this.ring.delete();
    return this.#ignoresReaders ? undefined : lastSeq;
  }
}
