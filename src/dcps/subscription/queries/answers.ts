// The answers to one query, in its reader's cache. They lie among the live samples, so that every way to read finds
// them. But they have instances and limits of their own, so that neither kind changes or displaces the other.
import { instanceCost, type Account } from '../../../ring/budget.js';
import type { Arrival, Entry, Extras, Instance, Questioner } from '../cache/entries.js';
import type { ReaderCore } from '../reader-core.js';

/** What waits to be taken of one query's answers, unless the reader has a `maxBytes`. */
const DEFAULT_MAX_BYTES = 64 * 2 ** 20;
/** What an entry and its decoded object cost, beyond the serialized size. */
const ENTRY_OVERHEAD = 256;
/** The share of a memory budget that one query's answers may take. */
const BUDGET_SHARE = 1 / 16;

export class Answers implements Questioner {
  readonly #reader: ReaderCore;
  readonly #hasRoom: () => void;
  /** The instances that a later answer may name again. */
  readonly #instances = new Map<unknown, Instance>();
  /** Those of them that their writer has unregistered. They go with their last answer. */
  readonly #unregistered = new WeakSet<Instance>();
  readonly #account: Account | undefined;
  #count = 0;
  #bytes = 0;
  /** Whether an answer waits for room. */
  isFull = false;

  constructor(
    readonly guid: string,
    reader: ReaderCore,
    hasRoom: () => void,
  ) {
    this.#reader = reader;
    this.#hasRoom = hasRoom;
    this.#account = reader.session.budget.instances.account();
  }

  /** One answer always fits. */
  #makeRoom(size: number): boolean {
    const { qos, session } = this.#reader;
    const { maxSamples, maxBytes } = qos.resourceLimits;
    const cost = size + ENTRY_OVERHEAD;
    const spent = this.#bytes + this.#count * ENTRY_OVERHEAD;
    const most = Math.min(
      maxBytes === Infinity ? DEFAULT_MAX_BYTES : Infinity,
      session.budget.limit * BUDGET_SHARE,
    );
    const fits = this.#count < maxSamples && this.#bytes + size <= maxBytes && spent + cost <= most;
    if (!fits || !session.budget.take(cost)) {
      if (this.#count > 0) return !(this.isFull = true);
      session.budget.give(-cost);
    }
    this.#count++;
    this.#bytes += size;
    return true;
  }

  /** `false` means that there is no room yet. */
  add(data: unknown, arrival: Arrival, extras: Extras): boolean {
    const { cache, topic } = this.#reader;
    const { shape } = topic.source;
    const instanceKey = shape.instanceKey(data);
    if (!this.#makeRoom(arrival.size)) return false;
    let instance = this.#instances.get(instanceKey);
    if (!instance) {
      instance = cache.instances.createApart(instanceKey, shape.keyOf(data));
      this.#instances.set(instanceKey, instance);
      this.#account?.add(instanceCost(instanceKey));
    }
    if (instance.state !== 'alive') {
      instance.disposedGenerations++;
      instance.isNew = true;
      instance.state = 'alive';
    }
    this.#unregistered.delete(instance);
    cache.appendAnswer(instance, data, arrival, { ...extras, query: this });
    return true;
  }

  /** The limit that leaves no room for the sample's instance. What frees one comes later in the same stream. */
  instanceLimitMet(data: unknown): 'maxInstances' | 'memoryBudget' | undefined {
    const isFull = this.#instances.size >= this.#reader.qos.resourceLimits.maxInstances;
    if (!isFull && !this.#account) return undefined;
    const instanceKey = this.#reader.topic.source.shape.instanceKey(data);
    if (this.#instances.has(instanceKey)) return undefined;
    if (isFull) return 'maxInstances';
    return this.#account?.allows(instanceCost(instanceKey)) ? undefined : 'memoryBudget';
  }

  /** A disposal is news only for an instance that has had an answer. `false` means that there is no room yet. */
  changeState(key: unknown, change: { disposed: boolean; unregistered: boolean }, arrival: Arrival): boolean {
    const { cache, topic } = this.#reader;
    const instance = this.#instances.get(topic.source.shape.instanceKey(key));
    if (change.disposed && instance?.state === 'alive') {
      if (!this.#makeRoom(0)) return false;
      instance.state = 'notAliveDisposed';
      cache.appendAnswer(instance, undefined, arrival, { state: instance.state, query: this });
    }
    if (instance && change.unregistered) this.#unregistered.add(instance);
    if (instance && change.unregistered && !instance.first) this.#forget(instance);
    return true;
  }

  #forget(instance: Instance): void {
    if (this.#instances.delete(instance.instanceKey)) this.#account?.add(-instanceCost(instance.instanceKey));
    if (!instance.first) this.#reader.cache.instances.removeApart(instance);
  }

  removed({ instance, size }: Entry): void {
    this.#count--;
    this.#bytes -= size;
    this.#reader.session.budget.give(size + ENTRY_OVERHEAD);
    const isOver =
      instance.state !== 'alive' || this.#unregistered.has(instance) || this.#instances.size === 0;
    if (isOver && !instance.first) this.#forget(instance);
    if (!this.isFull) return;
    this.isFull = false;
    this.#hasRoom();
  }

  /** Each instance goes with its last answer. */
  close(): void {
    this.isFull = false;
    for (const instance of [...this.#instances.values()]) this.#forget(instance);
  }
}
