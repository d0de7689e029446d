// What each writer's QoS means for its values. A sample can arrive before its writer's match is reported, or after the
// writer has gone. Its terms are then a guess, which is put right if the match comes.
import { Recent } from '../../core/recent.js';
import type { Reader, SampleInfo, Topic } from '../../index.js';
import type { Terms } from './rows.js';

const MAX_WRITERS = 4096;

export const outlives = ({ kind }: { kind: string }): boolean =>
  kind === 'transient' || kind === 'persistent';

export class WriterTerms {
  /** The writers whose samples have been given guessed terms. */
  readonly guessed = new Set<string>();
  readonly #known = new Recent<string, Terms>(MAX_WRITERS);
  readonly #topic: Topic;
  readonly #keepOrphans: boolean | undefined;

  constructor(topic: Topic, keepOrphans: boolean | undefined) {
    this.#topic = topic;
    this.#keepOrphans = keepOrphans;
  }

  /** Notes the reader's matched writers, and returns the terms of those that were guessed at. */
  learn(reader: Reader): Map<string, Terms> {
    const corrected = new Map<string, Terms>();
    for (const guid of reader.matchedPublications) {
      // Each look at the matches may hear that one has ended.
      if (this.#known.has(guid) || !reader.matchedPublications.includes(guid)) continue;
      const { lifespan, durability } = reader.getMatchedPublicationData(guid).qos;
      const terms = { lifespan, stays: this.#keepOrphans ?? outlives(durability) };
      this.#known.set(guid, terms);
      if (this.guessed.delete(guid)) corrected.set(guid, terms);
    }
    return corrected;
  }

  of({ publicationHandle: guid, identity }: SampleInfo): Terms {
    const known = this.#known.get(guid);
    if (known) return known;
    if (this.guessed.size < MAX_WRITERS) this.guessed.add(guid);
    const { lifespan, durability } = this.#topic.qos;
    // The writer that brings kept data leaves as soon as it has, and its samples have their original identity.
    return { lifespan, stays: this.#keepOrphans ?? (outlives(durability) || identity !== undefined) };
  }
}
