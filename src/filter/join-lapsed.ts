import type { InstanceKey } from '../cdr/codec.js';
import { MAX_LAPSED_INSTANCES } from './limits.js';

/** Sets by key, with no empty set left behind. */
export class SetMap<K, V> extends Map<K, Set<V>> {
  add(key: K, value: V): void {
    const set = this.get(key);
    if (set) set.add(value);
    else this.set(key, new Set<V>().add(value));
  }

  remove(key: K, value: V): void {
    const set = this.get(key);
    if (set?.delete(value) && set.size === 0) this.delete(key);
  }
}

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
  readonly #byId = new Map<InstanceKey, Lapsed>();
  readonly #byPart: SetMap<InstanceKey, Lapsed>[];

  constructor(topics: number) {
    this.#byPart = Array.from({ length: topics }, () => new SetMap());
  }

  add(lapsed: Lapsed): void {
    if (this.#byId.size >= MAX_LAPSED_INSTANCES) {
      // Many go at once, because finding a Map's oldest entry walks over those deleted before it.
      for (const id of this.#byId.keys()) {
        if (this.#byId.size <= MAX_LAPSED_INSTANCES * 0.75) break;
        this.forget(id);
      }
    }
    this.#byId.set(lapsed.id, lapsed);
    lapsed.parts.forEach((part, topic) => this.#byPart[topic].add(part, lapsed));
  }

  forget(id: InstanceKey): void {
    const lapsed = this.#byId.get(id);
    if (!lapsed) return;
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
