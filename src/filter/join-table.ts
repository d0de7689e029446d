const MIN_VACANT_TO_SWEEP = 64;

/**
 * A map in which deleting and adding the same key over and over stays cheap. V8 leaves each deleted entry of
 * a Map in its hash chain until the table fills, so that costs time in proportion to the Map's size. Here a
 * deleted key keeps its entry, vacant, until half of all entries are.
 */
export class Table<K, V extends object> {
  readonly #entries = new Map<K, V | null>();
  #vacant = 0;

  get(key: K): V | undefined {
    return this.#entries.get(key) ?? undefined;
  }

  set(key: K, value: V): void {
    if (this.#entries.get(key) === null) this.#vacant--;
    this.#entries.set(key, value);
  }

  delete(key: K): boolean {
    if (!this.#entries.get(key)) return false;
    this.#entries.set(key, null);
    if (++this.#vacant >= Math.max(MIN_VACANT_TO_SWEEP, this.#entries.size / 2)) {
      for (const [each, value] of this.#entries) if (value === null) this.#entries.delete(each);
      this.#vacant = 0;
    }
    return true;
  }
}

/** Sets by key, with no empty set left behind. */
export class SetTable<K, V> extends Table<K, Set<V>> {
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
