// The instances that a reader knows, and the writers that they come from.
import type { InstanceKey } from '../../../cdr/codec.js';
import { instanceCost, type Account } from '../../../ring/budget.js';
import { outranks } from '../../../history/order.js';
import type { Entry } from './sample-store.js';
import type { InstanceState } from '../sample.js';

/** A writer, as a reader's cache sees it. */
export class Origin {
  strength = 0;
  lifespan = Infinity;
  /** The instances that it has written and not unregistered. */
  readonly instances = new Set<Instance>();

  constructor(readonly guid: string) {}

  outranks(other: Origin): boolean {
    return outranks(this.strength, this.guid, other.strength, other.guid);
  }
}

export class Instance {
  state: InstanceState = 'alive';
  isNew = true;
  disposedGenerations = 0;
  noWritersGenerations = 0;
  /** Its samples, oldest first, and how many of them have data. */
  first: Entry | undefined = undefined;
  last: Entry | undefined = undefined;
  validCount = 0;
  /** Its samples up to this one have all been read. */
  lastRead: Entry | undefined = undefined;
  /** Its sample without data, of which a keep-last history holds one. */
  notice: Entry | undefined = undefined;
  /** The writers that have it registered. Most instances have one, which needs no set. */
  writer: Origin | undefined = undefined;
  otherWriters: Set<Origin> | undefined = undefined;
  /** Under exclusive ownership. */
  owner: Origin | undefined = undefined;
  /** The source timestamp and writer of the last sample accepted, where a policy needs them. */
  accepted: { timestamp: number; guid: string } | undefined = undefined;
  /** Its last sample or disposal, if that was a repeat. The repeat of a writer that returns later may be newer. */
  restored: { guid: string; seq: number; timestamp: number } | undefined = undefined;
  /** Scratch space for working out ranks. */
  rankPass = 0;
  rank = 0;
  rankGeneration = 0;
  removed = false;

  constructor(
    readonly handle: number,
    readonly instanceKey: InstanceKey,
    readonly key: unknown,
  ) {}

  register(origin: Origin): void {
    if (this.writer === origin || this.otherWriters?.has(origin)) return;
    if (this.writer === undefined) this.writer = origin;
    else (this.otherWriters ??= new Set()).add(origin);
    origin.instances.add(this);
  }

  unregister(origin: Origin): void {
    origin.instances.delete(this);
    if (this.owner === origin) this.owner = undefined;
    if (this.writer === origin) [this.writer] = this.otherWriters ?? [];
    this.otherWriters?.delete(
      this.writer === undefined || this.otherWriters.has(origin) ? origin : this.writer,
    );
  }
}

export class InstanceTable {
  readonly #byKey = new Map<InstanceKey, Instance>();
  /** By rising handle. Removed ones stay until they are the majority, which keeps removal O(1). */
  #ordered: Instance[] = [];
  #lastHandle = 0;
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
    if (this.#ordered.length > 2 * this.size + 16)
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
