// What an application sees of a topic query. The code is in queries/, which loads when a reader first asks.
import type { FilterParameter } from '../../filter/compile.js';
import type { WaitOptions } from '../infrastructure/waiting.js';

export interface TopicQueryOptions {
  /**
   * With `'snapshot'`, the default, each writer sends what passes of the history that it has when the query reaches it.
   * With `'continuous'` it goes on with what it writes afterwards.
   */
  kind?: 'snapshot' | 'continuous' | undefined;
}

/** What is missing from the answers to a topic query. */
export interface TopicQueryReport {
  /** The writers that have not answered in full, and will not. A durability service has its participant's GUID. */
  unanswered: { writer: string; reason: string }[];
  /** Samples that may have passed, and did not arrive. They also count in the reader's `sampleLost`. */
  lost: number;
}

/** A reader's request for samples from its writers' histories. It asks later writers too, until it is closed. */
export interface TopicQuery extends AsyncDisposable {
  /** Names the query in the domain. Its answers have it in `info.topicQuery`. */
  readonly guid: string;
  readonly kind: 'snapshot' | 'continuous';
  readonly expression: string;
  readonly parameters: readonly FilterParameter[];
  readonly closed: boolean;
  /** Resolves once the running writers have been found, and the history of each is in the reader or will not come. */
  waitForCompletion(options?: WaitOptions): Promise<TopicQueryReport>;
  /** Ends the query at the writers too. Answers that have arrived stay in the reader. Safe to call twice. */
  close(): Promise<void>;
}

/** An open topic query in `participant.diagnose()`. */
export interface TopicQueryDiagnosis {
  guid: string;
  expression: string;
  /** `reason` says what a writer is waited for, or why it does not answer. */
  writers: { guid: string; state: 'waiting' | 'answering' | 'answered' | 'unanswered'; reason?: string }[];
}
