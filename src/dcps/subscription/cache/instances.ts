// The instances that a reader knows.
import type { InstanceKey } from '../../../cdr/codec.js';
import { instanceCost, type Account } from '../../../ring/budget.js';
import { Instance } from './entries.js';

export class InstanceTable {
  readonly #byKey = new Map<InstanceKey, Instance>();
  /** By rising handle. Removed ones stay until they are the majority, which keeps removal O(1). */
  #ordered: Instance[] = [];
  #lastHandle = 0;
  #apart = 0;
  #last: Instance | undefined;
  /** What the instances take of the memory budget, if there is one. */
  account: Account | undefined;

  get size(): number {
    return this.#byKey.size;
  }

  all(): Iterable<Instance> {
    return this.#byKey.values();
  }

  get(instanceKey: InstanceKey): Instance | undefined {
    const last = this.#last;
    return last !== undefined && last.instanceKey === instanceKey
      ? last
      : (this.#last = this.#byKey.get(instanceKey));
  }

  create(instanceKey: InstanceKey, key: unknown): Instance {
    const instance = new Instance(++this.#lastHandle, instanceKey, key);
    this.#byKey.set(instanceKey, instance);
    this.#ordered.push(instance);
    this.account?.add(instanceCost(instanceKey));
    return instance;
  }

  remove(instance: Instance): void {
    instance.removed = true;
    this.#last = undefined;
    this.#byKey.delete(instance.instanceKey);
    this.account?.add(-instanceCost(instance.instanceKey));
    this.#compact();
  }

  /** An instance of a topic query's answers. It has a handle, but no key finds it and no limit counts it. */
  createApart(instanceKey: InstanceKey, key: unknown): Instance {
    const instance = new Instance(++this.#lastHandle, instanceKey, key);
    this.#ordered.push(instance);
    this.#apart++;
    return instance;
  }

  removeApart(instance: Instance): void {
    instance.removed = true;
    this.#apart--;
    this.#compact();
  }

  #compact(): void {
    if (this.#ordered.length > 2 * (this.size + this.#apart) + 16)
      this.#ordered = this.#ordered.filter(({ removed }) => !removed);
  }

  byHandle(handle: number): Instance | undefined {
    const [instance] = this.after(handle - 1);
    return instance?.handle === handle ? instance : undefined;
  }

  /** The instances with a greater handle, in order. */
  *after(handle: number): Iterable<Instance> {
    const ordered = this.#ordered;
    let [low, high] = [0, ordered.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (ordered[middle].handle <= handle) low = middle + 1;
      else high = middle;
    }
    for (; low < ordered.length; low++) if (!ordered[low].removed) yield ordered[low];
  }
}
