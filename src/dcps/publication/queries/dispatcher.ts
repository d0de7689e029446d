// The answers of one writer, or of the durability service on one topic: how many there are, and how fast they go.
import { after, monotonic } from '../../../core/clock.js';
import type { EndpointQos } from '../../../qos/policies.js';
import type { Guid } from '../../../rtps/messages/guid.js';
import type { WriterQueries } from '../keeping.js';

/** Milliseconds that the start of an answer counts for at least, and how many of them may be used up ahead. */
const START_COST = 10;
const START_BURST = 200;
/** Copying histories for queries takes at most this share of the thread's time. */
const COPYING_SHARE = 1 / 4;

/** What a dispatcher needs of an answer. */
export interface Dispatched {
  readonly reader: Guid;
  readonly isContinuous: boolean;
  readonly done: Promise<void>;
  /** There may be more to send. */
  wake(): void;
  /** The writer writes no more. */
  finish(): void;
  cancel(): void;
}

type Policy = EndpointQos['topicQueryDispatch'];

export class Dispatcher implements WriterQueries {
  readonly answers = new Set<Dispatched>();
  /** The continuous answers that have sent all, and wait for a write. */
  readonly idle = new Set<Dispatched>();
  policy!: () => Policy;
  #startsAt = 0;
  #periodStart = -Infinity;
  #sent = 0;
  readonly #sentBy = new Map<Dispatched, number>();

  /** Why one more answer cannot start now. A snapshot ends, so its place is worth waiting for. */
  objection(): { verdict: 'busy' | 'refused'; reason: string } | undefined {
    const { enable, maxQueries } = this.policy();
    if (!enable) return { verdict: 'refused', reason: 'Its topicQueryDispatch.enable is false.' };
    if (this.answers.size >= maxQueries) {
      const verdict = [...this.answers].every(({ isContinuous }) => isContinuous) ? 'refused' : 'busy';
      return {
        verdict,
        reason: `It serves ${this.answers.size} queries, which is its topicQueryDispatch.maxQueries.`,
      };
    }
    return this.#startsAt > monotonic()
      ? { verdict: 'busy', reason: 'It is getting too many queries.' }
      : undefined;
  }

  /** Counts the start of an answer that began at `since`. */
  started(since: number): void {
    const cost = Math.max(START_COST, (monotonic() - since) / COPYING_SHARE);
    this.#startsAt = Math.max(this.#startsAt, since - START_BURST) + cost;
  }

  /** Counts one sample and returns 0, or returns the milliseconds to wait first. The answers share a period evenly. */
  claim(answer: Dispatched): number {
    const { publicationPeriod, samplesPerPeriod } = this.policy();
    const now = monotonic();
    if (now - this.#periodStart >= publicationPeriod) {
      [this.#periodStart, this.#sent] = [now, 0];
      this.#sentBy.clear();
    }
    const own = this.#sentBy.get(answer) ?? 0;
    const share = samplesPerPeriod / Math.max(1, this.answers.size - this.idle.size);
    if (this.#sent >= samplesPerPeriod || own >= share) return this.#periodStart + publicationPeriod - now;
    this.#sent++;
    this.#sentBy.set(answer, own + 1);
    return 0;
  }

  remove(answer: Dispatched): void {
    this.answers.delete(answer);
    this.idle.delete(answer);
    this.#sentBy.delete(answer);
  }

  wrote(): void {
    if (this.idle.size === 0) return;
    for (const answer of this.idle) answer.wake();
    this.idle.clear();
  }

  qosChanged(): void {
    for (const answer of this.answers) {
      if (this.policy().enable) answer.wake();
      else answer.cancel();
    }
  }

  unmatched(reader: Guid): void {
    for (const answer of this.answers) if (answer.reader === reader) answer.cancel();
  }

  async close(deadline: number): Promise<void> {
    const answers = [...this.answers];
    const cancelAll = (): void => answers.forEach((answer) => answer.cancel());
    const stopTimer = after(deadline - monotonic(), cancelAll);
    for (const answer of answers) answer.finish();
    await Promise.all(answers.map(({ done }) => done));
    stopTimer();
  }
}
