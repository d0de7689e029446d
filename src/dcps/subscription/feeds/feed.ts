import type { Sample } from '../sample.js';
import type { TopicQueryDiagnosis } from '../topic-query.js';

/** What fills a reader's cache. It calls `reader.arrived()` when it has added to it. */
export interface Feed {
  open(): Promise<void>;
  /** Takes in what has arrived: all of it, or one batch. */
  pull(all: boolean): void;
  /**
   * For a loop whose cache is empty: the next sample of a stream, past the cache. Failing that, it may fill the cache.
   */
  takeNext?(): Sample | undefined;
  /** Whether `pull` may find something. It is cheap enough to spin on. */
  readonly pending: boolean;
  /** Whether some of that may be acknowledged already, and only waits for a `pull` to be shown. */
  readonly pendingAcknowledged?: boolean;
  /** Asks to be notified when something arrives. `false` means that something has. */
  sleep(): boolean;
  /** The cache has room again. */
  resume(): void;
  /** Whether the history of every matched durable writer is in. */
  readonly caughtUp: boolean;
  /** The reader's QoS or filter has changed. */
  update(): Promise<void>;
  /** The samples that writers have held back for the reader's filter since the last call. */
  takeFiltered?(): number;
  /** For a feed whose matches are not the reader's own. */
  explainMatches?(): Promise<string>;
  /** The readers that have those matches. */
  readonly parts?: readonly { guid: string }[];
  /** Both are for a feed that has topic queries. */
  matchesChanged?(): void;
  diagnoseQueries?(): TopicQueryDiagnosis[];
  close(): Promise<void>;
}
