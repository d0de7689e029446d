// One answer to one query: a hidden writer on the same topic, which matches only the query's hidden reader. It is
// reliable and keeps all, and has a ring of its own, so it waits for that reader and the real writer never does.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { codecFor } from '../../../cdr/codec.js';
import { memoryOf } from '../../../cdr/memory.js';
import { after, monotonic, wallClock } from '../../../core/clock.js';
import { messageOf } from '../../../core/errors.js';
import { withinSteps } from '../../../filter/allowance.js';
import { compileFilter } from '../../../filter/compile.js';
import { MAX_REMOTE_STEPS } from '../../../filter/limits.js';
import { allDefaults } from '../../../qos/table.js';
import type { Guid } from '../../../rtps/messages/guid.js';
import type { TypeNode } from '../../../types/model.js';
import { NoteKind, writeNote, type AnswerNote } from '../../infrastructure/answer-note.js';
import type { TopicQueryBuiltinTopicData } from '../../infrastructure/endpoints/query-request.js';
import type { SerializedSample } from '../../infrastructure/serialized.js';
import type { Session } from '../../infrastructure/session.js';
import { SerializedWriter } from '../serialized-writer.js';
import type { Dispatched, Dispatcher } from './dispatcher.js';
import type { Excerpt, HistoryChange, Material } from './material.js';

/** The event loop turns after this many milliseconds of work, or this many changes. */
const TIME_PER_TURN = 2;
const CHANGES_PER_TURN = 1024;
/** How long a place is kept for a hidden reader that does not match. */
const MAX_SILENCE = 30_000;

const UNMATCHED =
  "The reader does not accept its answer. Check that the reader's type fits that of the samples.";
const NOTHING = new Uint8Array(0);

export interface Question {
  readonly request: TopicQueryBuiltinTopicData;
  readonly nonce: number;
  /** The first sequence number that the reader lacks. */
  readonly first: number;
  /** Whether the reader has had the history, and is owed each change from `first` on. */
  readonly follows: boolean;
}

export class Answer implements Dispatched {
  readonly reader: Guid;
  readonly isContinuous: boolean;
  readonly done: Promise<void>;
  /** Once it is done: whether the reader has all, or why it never will. With neither, it may be asked again. */
  isDelivered = false;
  failure: string | undefined;

  readonly #material: Material;
  readonly #dispatcher: Dispatcher;
  readonly #writer: SerializedWriter;
  /** By the type that a change was written with. */
  readonly #filters = new Map<TypeNode, (sample: unknown) => boolean>();
  #excerpt: Excerpt;
  #wake: (() => void) | undefined;
  #isFinishing = false;
  #isCancelled = false;

  /** Takes the history as it is now. Throws if there is no room for that, or for a hidden writer. */
  constructor(
    session: Session,
    readonly question: Question,
    material: Material,
    dispatcher: Dispatcher,
  ) {
    this.reader = question.request.readerKey;
    this.isContinuous = question.request.kind === 'continuous' && material.since !== undefined;
    this.#material = material;
    this.#dispatcher = dispatcher;
    const since = this.isContinuous && question.follows ? material.since : undefined;
    this.#excerpt = (since ?? material.history)(question.first);
    try {
      this.#writer = new SerializedWriter(session, 'An answer to a topic query', material.topic);
    } catch (error) {
      this.#excerpt.release();
      throw error;
    }
    this.done = this.#run(since !== undefined);
  }

  async #run(follows: boolean): Promise<void> {
    const writer = this.#writer;
    try {
      await this.#connect();
      if (!follows) await this.#sendHistory();
      if (this.isContinuous) await this.#follow(follows ? this.question.first : undefined);
      await writer.acknowledged(writer.lastSeq);
      this.isDelivered = !writer.cancelled;
    } catch (error) {
      if (!this.#isCancelled) this.failure = messageOf(error);
    }
    this.#excerpt.release();
    await writer.close();
  }

  async #connect(): Promise<void> {
    const { request, nonce } = this.question;
    const { partition, dataRepresentation, transportPriority } = this.#material.qos;
    const defaults = allDefaults('writer');
    const history = { ...defaults.history, kind: 'keepAll' } as const;
    await this.#writer.open(
      {
        ...defaults,
        history,
        partition,
        transportPriority,
        dataRepresentation: dataRepresentation.slice(0, 1),
      },
      { serves: request.key, answers: String(nonce) },
    );
    await this.#writer.matched(
      MAX_SILENCE,
      () => `The reader did not take its answer up within ${MAX_SILENCE} ms.`,
    );
    if (this.#writer.cancelled && !this.#writer.hasMatched && !this.#isCancelled) this.failure = UNMATCHED;
  }

  async #sendHistory(): Promise<void> {
    await this.#sendExcerpt(undefined);
    await this.#note({ kind: NoteKind.complete, seq: this.#excerpt.lastSeq, value: 0 });
  }

  /** With `first`, the excerpt is still to be sent, and starts there. */
  async #follow(first: number | undefined): Promise<void> {
    const { since, lastSeq } = this.#material as Required<Material>;
    if (first !== undefined) await this.#sendExcerpt(first);
    while (!this.#writer.cancelled) {
      const next = this.#excerpt.lastSeq + 1;
      if (lastSeq() >= next) {
        this.#excerpt = since(next);
        await this.#sendExcerpt(next);
      } else if (this.#isFinishing) return this.#note({ kind: NoteKind.closed, seq: next - 1, value: 0 });
      else {
        this.#dispatcher.idle.add(this);
        await this.#sleep();
        this.#dispatcher.idle.delete(this);
      }
      await nextTurn();
    }
  }

  /** With `next`, the reader is owed each change from there on, and is told of those that are gone. */
  async #sendExcerpt(next: number | undefined): Promise<void> {
    const excerpt = this.#excerpt;
    const missed = (end: number): Promise<void> | undefined =>
      next !== undefined && end > next
        ? this.#note({ kind: NoteKind.missed, seq: end - 1, value: end - next })
        : undefined;
    let [credit, turnAt] = [CHANGES_PER_TURN, monotonic() + TIME_PER_TURN];
    for (const change of excerpt.changes) {
      if (this.#writer.cancelled) return;
      if (next !== undefined) {
        await missed(change.seq);
        next = change.seq + 1;
      }
      if (this.#passes(change)) await this.#send(change);
      if (--credit > 0 && monotonic() < turnAt) continue;
      await nextTurn();
      [credit, turnAt] = [CHANGES_PER_TURN, monotonic() + TIME_PER_TURN];
    }
    await missed(excerpt.lastSeq + 1);
    excerpt.release();
  }

  /** The reader judges too, so whatever is in doubt is sent. A change of state always is. */
  #passes({ sample: { payload, flags }, expires, type }: HistoryChange): boolean {
    if (flags !== 0) return true;
    if (payload.length === 0 || expires <= wallClock()) return false;
    try {
      const sample = codecFor(type).decodeViews(memoryOf(payload), 0, payload.length);
      return withinSteps(MAX_REMOTE_STEPS, this.#filterFor(type), sample);
    } catch {
      return true;
    }
  }

  #filterFor(type: TypeNode): (sample: unknown) => boolean {
    const { expression, parameters } = this.question.request;
    if (!this.#filters.has(type)) {
      // It stays if the expression does not suit the type.
      this.#filters.set(type, () => true);
      this.#filters.set(type, compileFilter(type, expression, parameters));
    }
    return this.#filters.get(type) as (sample: unknown) => boolean;
  }

  async #send({ sample, seq, expires, origin }: HistoryChange): Promise<void> {
    for (let delay; !this.#writer.cancelled && (delay = this.#dispatcher.claim(this)) > 0;)
      await this.#sleep(delay);
    await this.#write(sample, { kind: NoteKind.change, seq, value: expires, origin });
  }

  async #note(note: AnswerNote): Promise<void> {
    await this.#write({ payload: NOTHING, flags: 0, timestamp: wallClock() }, note);
  }

  #write(sample: SerializedSample, note: AnswerNote): Promise<void> | undefined {
    return this.#writer.cancelled
      ? undefined
      : this.#writer.write({ ...sample, parameters: [writeNote(note)] });
  }

  async #sleep(delay = Infinity): Promise<void> {
    const stopTimer = delay === Infinity ? undefined : after(delay, () => this.wake());
    const woken = new Promise<void>((resolve) => (this.#wake = resolve));
    this.#writer.onCancel = this.#wake;
    await woken;
    stopTimer?.();
  }

  wake(): void {
    this.#wake?.();
  }

  finish(): void {
    this.#isFinishing = true;
    this.wake();
  }

  cancel(): void {
    this.#isCancelled = true;
    this.#writer.cancel();
  }
}
