// The instances that a writer has registered, and with them which records are still its history.
import type { Codec, InstanceKey } from '../../cdr/codec.js';
import { instanceCost, type Account, type Budget } from '../../channel/budget.js';
import type { Retention } from '../../channel/producer.js';
import { DdsError } from '../../core/errors.js';
import type { EndpointQos } from '../../qos/policies.js';
import { wallClock } from '../clock.js';

export interface WriterInstance {
  /** Its handle, and the `source` of its records. A key that is registered again gets a new one. */
  readonly id: number;
  readonly instanceKey: InstanceKey;
  readonly key: unknown;
  /** Its records so far; each carries its own number as `origin`. */
  count: number;
  /** The sequence numbers of its latest records, kept only under `maxSamplesPerInstance` with keep-all. */
  readonly recent: number[] | undefined;
}

export class WriterInstances implements Retention {
  readonly durable: boolean;
  readonly maxBytes: number;
  /** Stands for the records that belong to no instance: the ends of coherent sets that end in an unregistration. */
  readonly none: WriterInstance = { id: 0, instanceKey: 0, key: undefined, count: 0, recent: undefined };
  /** What the instances take of the memory budget, if there is one. */
  readonly account: Account | undefined;
  lifespan: number;

  readonly #codec: Codec;
  readonly #limits: EndpointQos['resourceLimits'];
  readonly #keepAll: boolean;
  readonly #depth: number;
  readonly #label: string;
  readonly #lastSeq: () => number;
  readonly #byKey = new Map<InstanceKey, WriterInstance>();
  readonly #byId = new Map<number, WriterInstance>([[0, this.none]]);
  #last: WriterInstance | undefined;
  #lastId = 0;
  /** The samples in a durable keep-last history, and the most that it may have. */
  #held = 0;
  readonly #maxHeld: number;

  constructor(codec: Codec, qos: EndpointQos, label: string, lastSeq: () => number, budget: Budget) {
    this.account = budget.instances.account();
    this.#codec = codec;
    this.#label = label;
    this.#lastSeq = lastSeq;
    this.#limits = qos.resourceLimits;
    this.#keepAll = qos.history.kind === 'keepAll';
    this.#depth = this.#keepAll ? qos.resourceLimits.maxSamplesPerInstance : qos.history.depth;
    this.durable = qos.durability.kind !== 'volatile';
    this.maxBytes = qos.resourceLimits.maxBytes;
    this.lifespan = qos.lifespan;
    this.#maxHeld = this.durable && !this.#keepAll ? qos.resourceLimits.maxSamples : Infinity;
  }

  all(): WriterInstance[] {
    return [...this.#byKey.values()];
  }

  byHandle(handle: number): WriterInstance | undefined {
    return handle === 0 ? undefined : this.#byId.get(handle);
  }

  find(sampleOrKey: unknown): WriterInstance | undefined {
    return this.#byKey.get(this.#codec.instanceKey(sampleOrKey));
  }

  /** The instance of a value that has been encoded, registered now if it is new. */
  register(sampleOrKey: unknown): WriterInstance {
    const instanceKey = this.#codec.instanceKey(sampleOrKey);
    const last = this.#last;
    if (last !== undefined && last.instanceKey === instanceKey) return last;
    return (this.#last = this.#byKey.get(instanceKey) ?? this.#create(instanceKey, sampleOrKey));
  }

  #create(instanceKey: InstanceKey, sampleOrKey: unknown): WriterInstance {
    const { maxInstances } = this.#limits;
    if (this.#byKey.size >= maxInstances) this.#refuse('maxInstances', maxInstances, 'instances');
    if (this.#held >= this.#maxHeld) this.#refuse('maxSamples', this.#maxHeld, 'samples in its history');
    if (this.account?.allows(instanceCost(instanceKey)) === false) {
      throw new DdsError(
        'OUT_OF_RESOURCES',
        `${this.#label} has ${this.#byKey.size} instances, and the participant's memoryBudget has no room for more. Unregister some, or raise memoryBudget.`,
      );
    }
    this.account?.add(instanceCost(instanceKey));
    do this.#lastId = (this.#lastId % 0x7fffffff) + 1;
    while (this.#byId.has(this.#lastId));
    const recent = this.#keepAll && this.#depth !== Infinity ? [] : undefined;
    const instance = { id: this.#lastId, instanceKey, key: this.#codec.keyOf(sampleOrKey), count: 0, recent };
    this.#byKey.set(instanceKey, instance);
    this.#byId.set(instance.id, instance);
    return instance;
  }

  #refuse(limit: string, value: number, what: string): never {
    throw new DdsError(
      'OUT_OF_RESOURCES',
      `${this.#label} has ${value} ${what}, which is its resourceLimits.${limit}. Unregister an instance, or raise the limit.`,
    );
  }

  /** The sequence number that must be acknowledged before the instance may have another record, or 0. */
  blocker(instance: WriterInstance): number {
    const { recent } = instance;
    return recent === undefined ? 0 : (recent[instance.count % this.#depth] ?? 0);
  }

  /** Counts a record of the instance, and returns its `origin`. */
  count(instance: WriterInstance, seq: number, isSample: boolean): number {
    if (instance.recent !== undefined) instance.recent[instance.count % this.#depth] = seq;
    if (this.#maxHeld !== Infinity && instance.count < this.#depth && instance !== this.none) {
      if (isSample && this.#held >= this.#maxHeld)
        this.#refuse('maxSamples', this.#maxHeld, 'samples in its history');
      this.#held++;
    }
    return ++instance.count;
  }

  forget(instance: WriterInstance): void {
    this.#byKey.delete(instance.instanceKey);
    this.account?.add(-instanceCost(instance.instanceKey));
    this.#byId.delete(instance.id);
    this.#last = undefined;
    if (this.#maxHeld !== Infinity) this.#held -= Math.min(instance.count, this.#depth);
  }

  keeps(source: number, origin: number, seq: number, timestamp: number, owed: boolean): boolean {
    if (this.lifespan !== Infinity && timestamp + this.lifespan < wallClock()) return false;
    const instance = this.#byId.get(source);
    if (instance === undefined || (this.#keepAll && owed)) return owed;
    if (instance.count - origin >= this.#depth) return false;
    return (this.durable && !this.#keepAll) || this.#lastSeq() - seq < this.#limits.maxSamples;
  }
}
