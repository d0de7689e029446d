import type { InstanceKey } from '../cdr/codec.js';
import { SetTable, Table } from './join-table.js';
import { MAX_LAPSED_INSTANCES } from './limits.js';

interface Lapsed {
  readonly id: InstanceKey;
  readonly key: unknown;
  /** The instance key of its part in each topic. */
  readonly parts: readonly InstanceKey[];
}

/**
 * The joined instances that most recently lost a part's writers. Such an instance still becomes disposed
 * when any of its parts does (DDS 1.4, 2.2.2.3.4).
 */
export class LapsedInstances {
  readonly #byAge = new Set<Lapsed>();
  readonly #byId = new Table<InstanceKey, Lapsed>();
  readonly #byPart: SetTable<InstanceKey, Lapsed>[];

  constructor(topics: number) {
    this.#byPart = Array.from({ length: topics }, () => new SetTable());
  }

  add(lapsed: Lapsed): void {
    if (this.#byAge.size >= MAX_LAPSED_INSTANCES) {
      // Many go at once, because finding a Set's oldest entry walks over those deleted before it.
      for (const { id } of this.#byAge) {
        if (this.#byAge.size <= MAX_LAPSED_INSTANCES * 0.75) break;
        this.forget(id);
      }
    }
    this.#byAge.add(lapsed);
    this.#byId.set(lapsed.id, lapsed);
    lapsed.parts.forEach((part, topic) => this.#byPart[topic].add(part, lapsed));
  }

  forget(id: InstanceKey): void {
    const lapsed = this.#byId.get(id);
    if (!lapsed) return;
    this.#byAge.delete(lapsed);
    this.#byId.delete(id);
    lapsed.parts.forEach((part, topic) => this.#byPart[topic].remove(part, lapsed));
  }

  /** Forgets and returns those that had this part. */
  take(topic: number, part: InstanceKey): Lapsed[] {
    const found = [...(this.#byPart[topic].get(part) ?? [])];
    for (const { id } of found) this.forget(id);
    return found;
  }
}
