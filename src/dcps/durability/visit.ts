// What the service does for one durable reader: it replays what the reader is owed, and only then lets the
// participant's open writers match it, so that the old changes of a key come before the new.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import type { EndpointData } from '../../discovery/data.js';
import { incompatibilities, partitionsMatch } from '../../qos/matching.js';
import type { Journal } from './journal.js';
import { Replay } from './replay.js';
import type { DurabilityService } from './service.js';
import type { Change, Shelf, Source } from './shelf.js';

/** How long a replay stays after its delivery, so that the reader can see it as a match. */
const LINGER = 250;
/** How much longer it stays for the open writers to match, so that no instance is without a writer in between. */
const MAX_HANDOVER = 2000;
/** Open writers wait no longer than this for a replay that the reader does not match. */
const MAX_HOLD = 10_000;

export class Visit {
  reader: EndpointData;

  readonly #service: DurabilityService;
  readonly #given = new WeakSet<Change>();
  /** The writers that wait to match the reader, and those that may but have not yet. */
  readonly #held = new Set<Journal>();
  readonly #joining = new Set<Journal>();
  readonly #tasks = new Set<Promise<void>>();
  readonly #gone = new AbortController();
  #replay: Replay | undefined;
  #running = false;
  #again = false;

  constructor(service: DurabilityService, reader: EndpointData) {
    this.#service = service;
    this.reader = reader;
  }

  /** Whether history is still on its way. */
  get busy(): boolean {
    return this.#tasks.size > 0;
  }

  #fits({ qos }: Source): boolean {
    const wanted = this.reader.qos;
    return partitionsMatch(qos.partition, wanted.partition) && incompatibilities(qos, wanted).length === 0;
  }

  #owed(shelf: Shelf): Change[] {
    const { reader } = this;
    if (!shelf.latest || !this.#fits(shelf.latest)) return [];
    shelf.sweep();
    const owed: Change[] = [];
    for (const change of shelf.changes()) {
      const deliveries = this.#service.deliveries.get(change.source);
      const had = deliveries
        ? change.seq <= (deliveries.upTo.get(reader.guid) ?? 0) ||
          deliveries.journal?.delivers(change, reader)
        : change.source.readers.includes(reader.guid);
      if (!had && !this.#given.has(change)) owed.push(change);
    }
    return owed;
  }

  hold(journal: Journal): void {
    this.#held.add(journal);
    this.serve();
  }

  joined(journal: Journal): void {
    this.#held.delete(journal);
    this.#joining.delete(journal);
  }

  /** Looks for what the reader is owed. When that is nothing, the open writers are let in during the call. */
  serve(): void {
    if (this.#replay && !this.#fits(this.#replay.source)) this.#replay.cancel();
    this.#again = true;
    if (!this.#running) this.#track(this.#run());
  }

  async #run(): Promise<void> {
    this.#running = true;
    while (this.#again) {
      this.#again = false;
      for (const shelf of this.#service.shelvesFor(this.reader)) {
        const owed = this.#gone.signal.aborted ? [] : this.#owed(shelf);
        if (owed.length > 0) await this.#deliver(shelf, owed);
      }
    }
    this.#running = false;
    this.#admit();
  }

  async #deliver(shelf: Shelf, owed: Change[]): Promise<void> {
    const { session } = this.#service;
    const { guid, topicName } = this.reader;
    const timer = setInterval(() => this.#replay?.matched || this.#admit(), MAX_HOLD).unref();
    try {
      this.#replay = new Replay(session, shelf.latest as Source);
      if (!(await this.#replay.deliver(guid, owed))) return;
      for (const change of owed) this.#given.add(change);
      for (const source of new Set(owed.map(({ source }) => source)))
        this.#service.noteReader(shelf, source, this.reader);
    } catch (error) {
      const problem = `Reader ${guid} did not get the durable data of ${quote(topicName)}. ${messageOf(error)}`;
      if (!this.#gone.signal.aborted) session.log('error', problem, error);
    } finally {
      clearInterval(timer);
      if (this.#replay) this.#track(this.#retire(this.#replay));
      this.#replay = undefined;
    }
  }

  async #retire(replay: Replay): Promise<void> {
    await this.#pause(LINGER);
    await this.#handover();
    await replay.close();
  }

  #admit(): void {
    if (this.#held.size === 0) return;
    for (const journal of this.#held) {
      if (journal.leaving) continue;
      this.#joining.add(journal);
      this.#service.session.send('admit', journal.writer.guid, this.reader.guid);
    }
    this.#held.clear();
    this.#track(this.#handover());
  }

  async #handover(): Promise<void> {
    for (let left = MAX_HANDOVER; left > 0 && this.#joining.size > 0; left -= 5) await this.#pause(5);
  }

  #pause(duration: number): Promise<void> {
    return sleep(duration, undefined, { signal: this.#gone.signal }).catch(() => {});
  }

  #track(task: Promise<void>): void {
    this.#tasks.add(task);
    void task.finally(() => {
      this.#tasks.delete(task);
      if (!this.busy) this.#service.served(this.reader.guid);
    });
  }

  async close(): Promise<void> {
    this.#gone.abort();
    this.#held.clear();
    this.#joining.clear();
    this.#replay?.cancel();
    while (this.busy) await Promise.all(this.#tasks);
  }
}
