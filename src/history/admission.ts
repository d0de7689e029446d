// When a durable writer must refuse a sample: no limit may take the last value of a registered instance, so
// those values, and a keep-last history as a whole, have to fit.
import type { HistoryLimits } from './rule.js';

/** What one instance takes of the limits. */
export interface Share {
  /** Its changes in a keep-last history. */
  kept: number;
  /** The bytes of its last change. */
  size: number;
}

export class Admission {
  readonly #depth: number;
  readonly #maxSamples: number;
  readonly #maxBytes: number;
  #kept = 0;
  #bytes = 0;

  private constructor(depth: number, maxSamples: number, maxBytes: number) {
    this.#depth = depth;
    this.#maxSamples = maxSamples;
    this.#maxBytes = maxBytes;
  }

  /** Nothing for a writer that never refuses. */
  static of({ durable, keepAll, depth, maxSamples, maxBytes }: HistoryLimits): Admission | undefined {
    const samples = keepAll ? Infinity : maxSamples;
    const limited = durable && (samples !== Infinity || maxBytes !== Infinity);
    return limited ? new Admission(depth, samples, maxBytes) : undefined;
  }

  /** The limit that a sample of this size would pass. One sample always fits. */
  refusal(instance: Share, size: number): 'maxSamples' | 'maxBytes' | undefined {
    if (instance.kept < this.#depth && this.#kept >= this.#maxSamples) return 'maxSamples';
    const others = this.#bytes - instance.size;
    return size > instance.size && others > 0 && others + size > this.#maxBytes ? 'maxBytes' : undefined;
  }

  /** Counts a sample, or a disposal, which is never refused. */
  add(instance: Share, size: number): void {
    if (instance.kept < this.#depth) {
      instance.kept++;
      this.#kept++;
    }
    this.#bytes += size - instance.size;
    instance.size = size;
  }

  /** The instance is unregistered, or all its changes have expired. */
  remove(instance: Share): void {
    this.#kept -= instance.kept;
    this.#bytes -= instance.size;
    instance.kept = instance.size = 0;
  }
}
