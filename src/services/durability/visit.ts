// What the service does for one durable reader: it replays what the reader is owed, and only then lets the
// participant's open writers serve it, so that the old changes of a key come before the new.
//
// An open writer's changes are divided once, at a sequence number, when the reader is ready for it. The service
// replays those that have left the writer's history by then. The writer reserves the rest, and all that follows,
// until it serves a reliable reader. So there is no hole, however long the replay takes. A keep-last writer
// goes on replacing its history, so the service replays that as well, and the reader takes it once.
import type { Representation } from '../../cdr/codec.js';
import { messageOf } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import type { EndpointData } from '../../discovery/data.js';
import { incompatibilities, partitionsMatch } from '../../qos/matching.js';
import type { Journal, Reservation, JournalOwner } from './journal.js';
import { Replay } from './replay.js';
import type { Change, DurableHistory, OriginalWriter } from './durable-history.js';
import type { Guid } from '../../rtps/messages/guid.js';

/** An open writer that has found the reader, and does not serve it yet. */
interface Joining {
  reservation?: Reservation;
  admitted?: boolean;
}

/** What a visit needs of the service. */
export interface VisitHost extends Pick<JournalOwner, 'session' | 'deliveries' | 'noteReader'> {
  historiesFor(reader: EndpointData): DurableHistory[];
  /** Nothing is on its way to the reader any more. */
  served(reader: Guid): void;
}

/** Whether the writer's QoS and partition suit the reader. */
export function fits({ qos }: OriginalWriter, { qos: wanted }: EndpointData): boolean {
  // A writer that may choose has a second representation, into which its changes are converted on their way.
  const fitsIn = (representation: Representation): boolean =>
    incompatibilities({ ...qos, dataRepresentation: [representation] }, wanted).length === 0;
  return partitionsMatch(qos.partition, wanted.partition) && qos.dataRepresentation.some(fitsIn);
}

export class Visit {
  reader: EndpointData;

  readonly #service: VisitHost;
  /** The changes that have been replayed, or wait for that in `#batches`. */
  readonly #given = new WeakSet<Change>();
  readonly #batches: { durableHistory: DurableHistory; changes: Change[] }[] = [];
  readonly #joining = new Map<Journal, Joining>();
  /** Replays that are done. They stay while a writer joins, so that no instance is without a writer in between. */
  readonly #delivered: Replay[] = [];
  readonly #tasks = new Set<Promise<void>>();
  #replay: Replay | undefined;
  #running = false;
  #closed = false;

  constructor(service: VisitHost, reader: EndpointData) {
    this.#service = service;
    this.reader = reader;
  }

  /** Whether history is still on its way. */
  get busy(): boolean {
    return this.#tasks.size + this.#joining.size > 0;
  }

  #fits(source: OriginalWriter): boolean {
    return fits(source, this.reader);
  }

  #isOwed({ source, seq }: Change): boolean {
    const { reader } = this;
    const deliveries = this.#service.deliveries.get(source);
    if (!deliveries) return !source.readers.includes(reader.guid);
    if (seq <= (deliveries.upTo.get(reader.guid) ?? 0)) return false;
    if (!deliveries.journal?.reaches(reader)) return true;
    const reservation = this.#joining.get(deliveries.journal)?.reservation;
    return reservation !== undefined && seq <= reservation.seq && !reservation.history.has(seq);
  }

  expect(journal: Journal): void {
    if (!this.#joining.has(journal)) this.#joining.set(journal, {});
  }

  /** The reader is ready for the writer. */
  hold(journal: Journal): void {
    if (journal.leaving) return;
    this.#joining.get(journal)?.reservation?.release();
    this.#joining.set(journal, { reservation: journal.reserve(this.reader) });
    this.serve();
  }

  /** The writer serves the reader now, or never will. */
  settle(journal: Journal): void {
    this.#joining.get(journal)?.reservation?.release();
    if (this.#joining.delete(journal)) this.#proceed();
  }

  /** Looks for what the reader is owed. When that is nothing, the open writers are let in during the call. */
  serve(): void {
    if (this.#replay && !this.#fits(this.#replay.source)) this.#replay.cancel();
    for (const durableHistory of this.#closed ? [] : this.#service.historiesFor(this.reader)) {
      if (!durableHistory.latest || !this.#fits(durableHistory.latest)) continue;
      durableHistory.sweep();
      const changes = [...durableHistory.changes()].filter(
        (change) => !this.#given.has(change) && this.#isOwed(change),
      );
      for (const change of changes) this.#given.add(change);
      if (changes.length > 0) this.#batches.push({ durableHistory, changes });
    }
    this.#proceed();
  }

  #proceed(): void {
    if (this.#running) return;
    if (this.#batches.length > 0) return this.#track(this.#run());
    for (const [{ writer, leaving }, joining] of this.#joining) {
      if (!joining.reservation || joining.admitted || leaving) continue;
      joining.admitted = true;
      this.#service.session.send('admit', writer.guid, this.reader.guid, joining.reservation.seq);
    }
    if (this.#joining.size > 0) return;
    for (const replay of this.#delivered.splice(0)) this.#track(replay.close());
    if (!this.busy) this.#service.served(this.reader.guid);
  }

  async #run(): Promise<void> {
    this.#running = true;
    for (let batch; (batch = this.#batches.shift());) {
      const { durableHistory, changes } = batch;
      if (
        this.#closed ||
        !this.#fits(durableHistory.latest as OriginalWriter) ||
        !(await this.#deliver(durableHistory, changes))
      )
        for (const change of changes) this.#given.delete(change);
    }
    this.#running = false;
    this.#proceed();
  }

  async #deliver(durableHistory: DurableHistory, changes: Change[]): Promise<boolean> {
    const { session } = this.#service;
    const { guid, topicName } = this.reader;
    let delivered = false;
    try {
      this.#replay = new Replay(session, durableHistory.latest as OriginalWriter);
      delivered = await this.#replay.deliver(this.reader, changes);
      for (const source of delivered ? new Set(changes.map(({ source }) => source)) : [])
        this.#service.noteReader(durableHistory, source, this.reader);
    } catch (error) {
      const problem = `Reader ${guid} did not get the durable data of ${quote(topicName)}. ${messageOf(error)}`;
      if (!this.#closed) session.log('error', problem, error);
    }
    const replay = this.#replay;
    this.#replay = undefined;
    if (replay && delivered) this.#delivered.push(replay);
    else await replay?.close();
    return delivered;
  }

  #track(task: Promise<void>): void {
    this.#tasks.add(task);
    void task.finally(() => {
      this.#tasks.delete(task);
      if (!this.busy) this.#service.served(this.reader.guid);
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const { reservation } of this.#joining.values()) reservation?.release();
    this.#joining.clear();
    this.#replay?.cancel();
    this.#proceed();
    while (this.busy) await Promise.all(this.#tasks);
  }
}
