// Whom one query asks, and how far each has answered. A source is a matched writer, or the durability service of a
// participant that keeps data of the topic.
//
// A source is asked again and again, until its hidden writer appears or it gives a final verdict. When an answer breaks
// off, the source is asked anew with a greater nonce, for what follows the last change that came.
import { supports } from '../../../actors/control/match-context.js';
import {
  addresses,
  type QueryProtocol,
  type QuerySource,
  type VerdictMessage,
} from '../../../actors/protocols.js';
import { after } from '../../../core/clock.js';
import { Recent } from '../../../core/recent.js';
import { printable } from '../../../core/text.js';
import type { EndpointData } from '../../../discovery/data.js';
import { prefixOf, type Guid } from '../../../rtps/messages/guid.js';
import { outlivesWriter } from '../../publication/keeping.js';
import type { ReaderCore } from '../reader-core.js';
import type { TopicQueryDiagnosis } from '../topic-query.js';

const FIRST_DELAY = 10;
const LAST_DELAY = 500;
/** Sources and original writers that are remembered after they have gone. */
const MAX_REMEMBERED = 4096;

const SILENT = 'It has not replied yet. Its event loop may be blocked, or it may be out of reach.';
const LEFT = 'It left, or stopped matching the reader, before it had sent all.';

export interface Source extends QuerySource {
  nonce: number;
  /** Whether a hidden writer for that nonce is matched. */
  isConnected: boolean;
  hasSnapshot: boolean;
  /** Whether nothing more is to come. */
  isOver: boolean;
  /** Why it is over before it has sent all. */
  failure: string | undefined;
  waitsFor: string;
}

export interface SourcesOwner {
  readonly guid: Guid;
  readonly kind: 'snapshot' | 'continuous';
  /** The first time that a source fails. */
  failed(source: Source): void;
}

function whyUnable(writer: EndpointData): string | undefined {
  if (!writer.weft) return 'It is not a Weft writer, or is known only from a static list.';
  if (!supports(writer, 'queries')) return 'It runs a release of Weft that has no topic queries. Update it.';
  if (writer.qos.durability.kind !== 'volatile') return undefined;
  return "It is volatile, so it keeps no history. Give it durability: 'transientLocal'.";
}

export class Sources implements QueryProtocol {
  /** By stream: the last change that has come, from the writer or from its durability service. */
  readonly reached = new Recent<string, number>(MAX_REMEMBERED);
  /** Whether discovery has found the writers that were there before the query. */
  isSettled = false;

  readonly #reader: ReaderCore;
  readonly #owner: SourcesOwner;
  readonly #byIdentity = new Map<string, Source>();
  readonly #byNonce = new Map<number, Source>();
  /** By stream: the writers that have begun to answer. */
  readonly #answering = new Recent<string, Source>(MAX_REMEMBERED);
  #lastNonce = 0;
  #delay = FIRST_DELAY;
  #cancelRetry: (() => void) | undefined;
  /** Set while the control worker is being asked. With `#isStale`, it is asked once more. */
  #looking: Promise<void> | undefined;
  #isStale = false;
  #closed = false;

  constructor(reader: ReaderCore, owner: SourcesOwner) {
    this.#reader = reader;
    this.#owner = owner;
    reader.session.system.spawn<QueryProtocol>(addresses.query(owner.guid), this);
  }

  get all(): Source[] {
    return [...this.#byIdentity.values()];
  }

  get isComplete(): boolean {
    return (
      !this.#looking && this.isSettled && this.all.every(({ hasSnapshot, isOver }) => hasSnapshot || isOver)
    );
  }

  diagnose(): TopicQueryDiagnosis['writers'] {
    return this.all.map(({ guid, failure, isOver, isConnected, waitsFor }) => {
      if (failure !== undefined) return { guid, state: 'unanswered', reason: failure };
      if (isOver || isConnected) return { guid, state: isOver ? 'answered' : 'answering' };
      return { guid, state: 'waiting', reason: waitsFor };
    });
  }

  /** The source that a hidden writer answers for, unless that has been asked anew since. */
  of({ guid, weft }: EndpointData): Source | undefined {
    const source = this.#byNonce.get(Number(weft?.answers));
    return source && prefixOf(source.guid) === prefixOf(guid) ? source : undefined;
  }

  /** Names a writer's sequence numbers, as its durability service does too. */
  streamOf({ identity, writer }: Source): string {
    return writer?.weft?.run ? writer.guid + writer.weft.run : identity;
  }

  /** Whether a writer still answers for itself. What its durability service sends would skip changes that it owes. */
  answersItself(stream: string): boolean {
    return this.#answering.get(stream)?.isOver === false;
  }

  sourcesChanged(): void {
    void this.look();
  }

  /** Resolves when the sources are those that the control worker knew of after the call. */
  look(): Promise<void> {
    this.#delay = FIRST_DELAY;
    return this.#look();
  }

  #look(): Promise<void> {
    this.#isStale = true;
    return (this.#looking ??= this.#survey().finally(() => this.#reader.waiters.notify()));
  }

  async #survey(): Promise<void> {
    const { session, guid } = this.#reader;
    const relay = addresses.queryRelay(session.config.prefix);
    this.#cancelRetry?.();
    do {
      this.#isStale = false;
      // It fails only if the workers have died, and that fails the reader.
      const found = await session.threads
        .call(relay, 'sources', this.#owner.guid, guid)
        .catch(() => undefined);
      if (!found || this.#closed || this.#reader.failure) break;
      // A hidden writer's match is in the mail before the news that its source has gone.
      session.system.pump();
      this.isSettled = found.isSettled;
      if (!this.#update(found.sources) && found.isSettled) continue;
      this.#cancelRetry?.();
      this.#cancelRetry = after(this.#delay, () => void this.#look());
      this.#delay = Math.min(1.5 * this.#delay, LAST_DELAY);
    } while (this.#isStale);
    this.#looking = undefined;
  }

  /** Returns whether any source must be asked again. */
  #update(found: QuerySource[]): boolean {
    const present = new Set(found.map((source) => this.#note(source)));
    const keepers = new Map(
      [...present].filter(({ writer }) => !writer).map((keeper) => [prefixOf(keeper.guid), keeper]),
    );
    const keeperOf = ({ writer }: Source): Source | undefined =>
      writer && outlivesWriter(writer.qos) ? keepers.get(prefixOf(writer.guid)) : undefined;
    for (const source of this.all) {
      if (present.has(source) || source.isConnected) continue;
      if (!source.isOver) this.#left(source, keeperOf(source));
      if (this.#byIdentity.size <= MAX_REMEMBERED + present.size) continue;
      this.#byIdentity.delete(source.identity);
      this.#byNonce.delete(source.nonce);
    }
    // A durability service goes first, so that the old changes of a key come before the new.
    const due = [...present].filter((source) => !source.isOver && !source.isConnected);
    for (const source of due) {
      if (keeperOf(source)?.isOver === false) source.waitsFor = 'Its durability service answers first.';
      else this.#ask(source);
    }
    return due.length > 0;
  }

  #note(found: QuerySource): Source {
    const known = this.#byIdentity.get(found.identity);
    if (known?.failure === LEFT) this.#askAnew(known);
    if (known) return known;
    const state = { nonce: 0, isConnected: false, hasSnapshot: false, isOver: false, failure: undefined };
    const source: Source = { ...found, ...state, waitsFor: SILENT };
    this.#byIdentity.set(found.identity, source);
    this.#askAnew(source);
    const unable = found.writer && whyUnable(found.writer);
    if (unable) this.#fail(source, unable);
    return source;
  }

  /** What a closed writer had written may be with its durability service by now. */
  #left(source: Source, keeper: Source | undefined): void {
    if (keeper && keeper.failure === undefined) {
      keeper.hasSnapshot = false;
      this.#askAnew(keeper);
    }
    if (!keeper || source.hasSnapshot) return this.#fail(source, LEFT);
    source.isOver = true;
    this.#byIdentity.delete(source.identity);
    this.#byNonce.delete(source.nonce);
  }

  #askAnew(source: Source): void {
    this.#byNonce.delete(source.nonce);
    this.#byNonce.set(++this.#lastNonce, source);
    Object.assign(source, { nonce: this.#lastNonce, isConnected: false, isOver: false, failure: undefined });
  }

  #ask(source: Source): void {
    const { system, config } = this.#reader.session;
    const reached = source.writer && this.reached.get(this.streamOf(source));
    system.send(addresses.queryRelay(config.prefix), 'transmit', {
      type: 'query',
      writer: source.guid,
      reader: this.#owner.guid,
      nonce: source.nonce,
      ...(reached && { resumeAt: reached + 1 }),
      ...(source.hasSnapshot && { follows: true }),
    });
  }

  #fail(source: Source, reason: string): void {
    source.isOver = true;
    source.failure = reason;
    this.#owner.failed(source);
  }

  verdict({ writer, nonce, verdict, reason = '' }: VerdictMessage): void {
    const source = this.#byNonce.get(nonce);
    if (source?.guid !== writer || source.isOver || source.isConnected) return;
    if (verdict === 'busy') return void (source.waitsFor = printable(reason));
    if (verdict === 'refused') this.#fail(source, printable(reason));
    source.isOver = true;
    void this.look();
  }

  connected(source: Source): void {
    if (source.failure === LEFT) Object.assign(source, { isOver: false, failure: undefined });
    source.isConnected = true;
    if (source.writer) this.#answering.set(this.streamOf(source), source);
  }

  completed(source: Source): void {
    source.hasSnapshot = true;
    source.isOver ||= this.#owner.kind === 'snapshot' || !source.writer;
    void this.look();
  }

  /** The hidden writer is gone. */
  disconnected(source: Source): void {
    source.isConnected = false;
    if (source.isOver) return;
    source.waitsFor = 'Its answer broke off, and it has been asked again.';
    this.#askAnew(source);
    void this.look();
  }

  close(): void {
    this.#closed = true;
    this.#cancelRetry?.();
    this.#reader.session.system.stop(addresses.query(this.#owner.guid));
  }
}
