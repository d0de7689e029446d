// A writer's history cache: a log in sequence order, with a list for each instance.
//
// - A removed change leaves an empty slot. The log is compacted when most slots are empty, so adding and
//   removing take constant time on average, however many instances there are.
// - The instance `~n` holds the ends of coherent sets whose last change is in instance `n`, and goes with it.
// - Only the oldest change of an instance is ever removed.
// - A change that keep-last replaces leaves its instance at once, but lingers in the log for the readers
//   that were matched by then, until they have it or `lingerBytes` of newer changes follow it.
import type { ChangePool, Instance, StoredChange } from './change-pool.js';
import { STATUS_UNREGISTERED, type Change } from './change.js';
import type { WriterOptions } from './options.js';

/** Counted for each change on top of its payload, so that byte limits also bound the number of changes. */
const CHANGE_COST = 96;
const MIN_SLOTS_TO_COMPACT = 256;

export class History {
  /** The highest sequence number added or skipped. */
  last = 0;
  /** The cost of all changes ever added. A change's `offset` is the cost of those before it. */
  total = 0;
  count = 0;
  readonly #pool: ChangePool;
  readonly #options: WriterOptions;
  readonly #instances: Map<number | string, Instance> | undefined;
  readonly #slots: (StoredChange | undefined)[] = [];
  readonly #seqs: number[] = [];
  #head = 0;
  #length = 0;
  #lastOffset = 0;
  /** `retire` has dealt with everything below this. */
  #retired = 1;
  /** How many changes linger. None below `#lingersFrom` does. */
  #lingering = 0;
  #lingersFrom = 1;

  constructor(pool: ChangePool, options: WriterOptions) {
    this.#pool = pool;
    this.#options = options;
    this.#instances = options.durable || options.depth !== Infinity ? new Map() : undefined;
  }

  get oldest(): StoredChange | undefined {
    return this.count === 0 ? undefined : this.#slots[this.#head];
  }

  /** The first change at or after `seq`. */
  from(seq: number): StoredChange | undefined {
    if (seq > this.last) return undefined;
    // Exact unless numbers were skipped or compacted away after `seq`, and never too high.
    let index = Math.max(this.#head, this.#length - 1 - (this.last - seq));
    if (index < this.#length && this.#seqs[index] < seq) {
      for (let high = this.#length; index < high;) {
        const middle = (index + high) >> 1;
        if (this.#seqs[middle] < seq) index = middle + 1;
        else high = middle;
      }
    }
    for (; index < this.#length; index++) {
      const change = this.#slots[index];
      if (change !== undefined) return change;
    }
    return undefined;
  }

  /** The cost of the changes after `seq`, as an offset to subtract from `total`. */
  offsetAfter(seq: number): number {
    return this.from(seq + 1)?.offset ?? this.total;
  }

  add(change: Change, key: number | string, now: number): StoredChange {
    if (this.#length - this.count > Math.max(this.count, MIN_SLOTS_TO_COMPACT)) this.#compact();
    const stored = this.#pool.copy(change);
    stored.addedAt = now;
    stored.replacedBy = 0;
    stored.offset = this.#lastOffset = this.total;
    stored.index = this.#length++;
    this.#slots[stored.index] = stored;
    this.#seqs[stored.index] = this.last = change.seq;
    this.total += change.end - change.start + CHANGE_COST;
    this.count++;
    if (this.#instances) this.#link(stored, key, this.#instances);
    return stored;
  }

  #link(change: StoredChange, key: number | string, instances: Map<number | string, Instance>): void {
    let instance = instances.get(key);
    if (!instance) instances.set(key, (instance = { key, oldest: change, newest: undefined, count: 0 }));
    if (instance.newest) instance.newest.newer = change;
    instance.newest = change;
    instance.count++;
    change.instance = instance;
    // An unregistration says nothing about the value, so it does not push the last value out.
    const depth = this.#options.depth + (change.status === STATUS_UNREGISTERED ? 1 : 0);
    while (instance.oldest && instance.count > depth) this.#replace(instance.oldest, change.seq);
  }

  #replace(change: StoredChange, by: number): void {
    if (change.seq < this.#retired || change.seq < this.#lingersFrom) return this.#remove(change);
    this.#unlink(change);
    change.replacedBy = by;
    this.#lingering++;
  }

  #endLingering(): void {
    const { lingerBytes = 0 } = this.#options;
    for (let change = this.from(this.#lingersFrom); change; change = this.from(this.#lingersFrom)) {
      if (this.total - this.offsetAfter(change.seq) <= lingerBytes) break;
      this.#lingersFrom = change.seq + 1;
      if (change.replacedBy > 0) this.#remove(change);
    }
  }

  expire(now: number, lifespan: number): void {
    for (let change = this.oldest; change && change.addedAt + lifespan <= now; change = this.oldest) {
      this.#remove(change);
    }
  }

  clear(): void {
    for (let change = this.oldest; change; change = this.oldest) this.#remove(change);
  }

  /**
   * Lets go of what no reader needs. Reliable readers have all up to `acknowledged`, and best-effort ones all
   * up to `sent`; for those, no more than `backlog` bytes wait between the oldest and the newest change.
   */
  retire(acknowledged: number, sent: number, backlog: number): void {
    const { durable, maxSamples = Infinity, maxSamplesPerInstance = Infinity } = this.#options;
    for (let change = this.from(this.#retired); change; change = this.from(this.#retired)) {
      const { seq, instance } = change;
      if (seq > acknowledged) break;
      if (seq > sent && this.#lastOffset - this.offsetAfter(seq) <= backlog) break;
      this.#retired = seq + 1;
      if (!durable || !instance) {
        this.#remove(change);
        continue;
      }
      const keep = change.status & STATUS_UNREGISTERED ? 0 : maxSamplesPerInstance;
      const ends = keep === 0 && typeof instance.key === 'number' && this.#instances?.get(~instance.key);
      while (ends && ends.oldest) this.#remove(ends.oldest);
      while (instance.oldest && instance.oldest.seq <= seq && instance.count > keep)
        this.#remove(instance.oldest);
    }
    if (this.#options.depth !== Infinity) this.#endLingering();
    for (
      let change = this.oldest;
      change && this.count - this.#lingering > maxSamples;
      change = this.oldest
    ) {
      if (change.seq > acknowledged || change.seq >= this.#retired) break;
      this.#remove(change);
    }
  }

  #unlink(change: StoredChange): void {
    const { instance } = change;
    if (!instance) return;
    instance.oldest = change.newer;
    if (--instance.count === 0) this.#instances?.delete(instance.key);
    change.instance = change.newer = undefined;
  }

  #remove(change: StoredChange): void {
    this.#unlink(change);
    if (change.replacedBy > 0) this.#lingering--;
    this.#slots[change.index] = undefined;
    this.count--;
    while (this.#head < this.#length && this.#slots[this.#head] === undefined) this.#head++;
    this.#pool.release(change);
  }

  #compact(): void {
    let length = 0;
    for (let index = this.#head; index < this.#length; index++) {
      const change = this.#slots[index];
      if (change === undefined) continue;
      this.#slots[index] = undefined;
      this.#slots[length] = change;
      this.#seqs[length] = change.seq;
      change.index = length++;
    }
    this.#head = 0;
    this.#length = length;
  }
}
