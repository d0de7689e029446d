// Stands in for a reader's feed while that has topic queries, so that whatever drives the one drives their hidden
// readers too. A reader without queries has its own feed back, and pays nothing.
import type { Feed } from '../feeds/feed.js';
import type { ReaderCore } from '../reader-core.js';
import type { Sample } from '../sample.js';
import type { TopicQueryDiagnosis } from '../topic-query.js';

export interface FedQuery {
  readonly hidden: ReaderCore;
  matchesChanged(): void;
  diagnose(): TopicQueryDiagnosis;
  close(): Promise<void>;
}

export class QueriedFeed implements Feed {
  readonly queries = new Set<FedQuery>();
  readonly #reader: ReaderCore;
  readonly #live: Feed;

  private constructor(reader: ReaderCore) {
    this.#reader = reader;
    this.#live = reader.feed;
  }

  static count({ feed }: ReaderCore): number {
    return feed instanceof QueriedFeed ? feed.queries.size : 0;
  }

  /** Returns how to take the query out again. */
  static add(reader: ReaderCore, query: FedQuery): () => void {
    const feed = (reader.feed = reader.feed instanceof QueriedFeed ? reader.feed : new QueriedFeed(reader));
    feed.queries.add(query);
    return () => {
      if (feed.queries.delete(query) && feed.queries.size === 0) feed.#reader.feed = feed.#live;
    };
  }

  get #hidden(): ReaderCore[] {
    return [...this.queries]
      .map(({ hidden }) => hidden)
      .filter(({ enabled, failure }) => enabled && !failure);
  }

  open(): Promise<void> {
    return this.#live.open();
  }

  pull(all: boolean): void {
    this.#live.pull(all);
    for (const { feed } of this.#hidden) feed.pull(all);
  }

  takeNext(): Sample | undefined {
    return this.#live.takeNext?.();
  }

  get pending(): boolean {
    return this.#live.pending || this.#hidden.some(({ feed }) => feed.pending);
  }

  get pendingAcknowledged(): boolean {
    return this.#live.pendingAcknowledged === true;
  }

  sleep(): boolean {
    return this.#live.sleep() && this.#hidden.every(({ feed }) => feed.sleep());
  }

  resume(): void {
    this.#live.resume();
    for (const hidden of this.#hidden) hidden.resume();
  }

  get caughtUp(): boolean {
    return this.#live.caughtUp;
  }

  async update(): Promise<void> {
    await Promise.all([this.#live.update(), ...this.#hidden.map((hidden) => hidden.qosChanged())]);
    this.matchesChanged();
  }

  takeFiltered(): number {
    return this.#live.takeFiltered?.() ?? 0;
  }

  matchesChanged(): void {
    for (const query of this.queries) query.matchesChanged();
  }

  diagnoseQueries(): TopicQueryDiagnosis[] {
    return [...this.queries].map((query) => query.diagnose());
  }

  async close(): Promise<void> {
    await Promise.all([...[...this.queries].map((query) => query.close()), this.#live.close()]);
  }
}
