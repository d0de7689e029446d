// The instances that a writer has registered, and with them which records are still its history.
import type { Codec, InstanceKey } from '../../cdr/codec.js';
import type { Retention } from '../../ring/retained-history.js';
import { instanceCost, type Account, type Budget } from '../../ring/budget.js';
import { wallClock } from '../../core/clock.js';
import { ddsError } from '../../core/errors.js';
import { Admission, type Share } from '../../history/admission.js';
import {
  ChangeKind,
  countChange,
  historyLimitsOf,
  HistoryRule,
  type InstanceCount,
} from '../../history/rule.js';
import type { EndpointQos } from '../../qos/policies.js';

/** The unregistered keys that a writer remembers. With more, it takes every unknown key for one of them. */
const MAX_UNREGISTERED = 4096;

export interface WriterInstance extends InstanceCount, Share {
  /** Its handle, and the `source` of its records. A key that is registered again gets a new one. */
  readonly id: number;
  readonly instanceKey: InstanceKey;
  readonly key: unknown;
  /** Whether `register()` has named it. */
  declared: boolean;
  /** The latest source timestamp of its changes, kept only for `Admission`. */
  writtenAt: number;
  /** The sequence numbers of its latest records, kept only under `maxSamplesPerInstance` with keep-all. */
  readonly recent: number[] | undefined;
}

function newInstance(id: number, instanceKey: InstanceKey, key: unknown, recent?: number[]): WriterInstance {
  return {
    id,
    instanceKey,
    key,
    recent,
    count: 0,
    registered: true,
    kept: 0,
    size: 0,
    declared: false,
    writtenAt: 0.5,
  };
}

export class WriterInstances implements Retention {
  readonly rule: HistoryRule;
  /** Stands for the records that belong to no instance: the ends of coherent sets that end in an unregistration. */
  readonly none = newInstance(0, 0, undefined);
  /** What the instances take of the memory budget, if there is one. */
  readonly account: Account | undefined;

  readonly #codec: Codec;
  readonly #limits: EndpointQos['resourceLimits'];
  readonly #admission: Admission | undefined;
  readonly #label: string;
  readonly #byKey = new Map<InstanceKey, WriterInstance>();
  readonly #byId = new Map<number, WriterInstance>([[0, this.none]]);
  #unregistered: Set<InstanceKey> | undefined = new Set();
  #last: WriterInstance | undefined;
  #lastId = 0;
  /** No instance that counts in `#admission` was last written before this. */
  #oldestWrite = Infinity;

  constructor(
    { codec, qos, label }: { codec: Codec; qos: EndpointQos; label: string },
    budget: Budget,
    readonly gaveUp: Retention['gaveUp'],
  ) {
    this.account = budget.instances.account();
    this.#codec = codec;
    this.#label = label;
    this.#limits = qos.resourceLimits;
    this.rule = new HistoryRule({ ...historyLimitsOf(qos), maxHeldBytes: budget.limit / 16 });
    this.rule.lifespan = qos.lifespan;
    this.#admission = Admission.of(this.rule.limits);
  }

  instance(source: number): WriterInstance | undefined {
    return this.#byId.get(source);
  }

  /** Whether a key that is not registered may have been before. */
  wasUnregistered(key: unknown): boolean {
    return this.#unregistered?.has(this.#codec.instanceKey(key)) ?? true;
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
    if (this.#byKey.size >= maxInstances) this.#refuse('maxInstances');
    this.#admit(this.none, 0);
    if (this.account?.allows(instanceCost(instanceKey)) === false) {
      throw ddsError(
        'memory-budget',
        `${this.#label} has ${this.#byKey.size} instances, and the participant's memoryBudget has no room for more. Unregister some, or raise memoryBudget.`,
      );
    }
    this.account?.add(instanceCost(instanceKey));
    const { keepAll, depth } = this.rule.limits;
    const recent = keepAll && depth !== Infinity ? [] : undefined;
    const instance = newInstance(this.#nextId(), instanceKey, this.#codec.keyOf(sampleOrKey), recent);
    this.#byKey.set(instanceKey, instance);
    this.#byId.set(instance.id, instance);
    return instance;
  }

  /** Stands for the instance in one record that unregisters it. It counts towards no limit. */
  unregistered(key: unknown): WriterInstance {
    return newInstance(this.#nextId(), this.#codec.instanceKey(key), key);
  }

  #nextId(): number {
    do this.#lastId = (this.#lastId % 0x7fffffff) + 1;
    while (this.#byId.has(this.#lastId));
    return this.#lastId;
  }

  #refuse(limit: keyof EndpointQos['resourceLimits']): never {
    const value = this.#limits[limit];
    const problem =
      limit === 'maxBytes'
        ? `would need more than ${value} bytes for the last sample of each instance`
        : `has ${value} ${limit === 'maxInstances' ? 'instances' : 'samples in its history'}`;
    throw ddsError(
      'too-many-instances',
      `${this.#label} ${problem}, which is its resourceLimits.${limit}. Unregister an instance, or raise the limit.`,
    );
  }

  /** The sequence number that must be acknowledged before the instance may have another record, or 0. */
  blocker(instance: WriterInstance): number {
    const { recent } = instance;
    return recent === undefined ? 0 : (recent[instance.count % this.rule.limits.depth] ?? 0);
  }

  /** Counts a record of the instance, and returns its ordinal. Throws if a durable history has no room for it. */
  count(instance: WriterInstance, seq: number, kind: number, size: number, timestamp: number): number {
    if (this.#admission !== undefined && kind <= ChangeKind.dispose && instance !== this.none) {
      if (kind === ChangeKind.sample) this.#admit(instance, size);
      this.#admission.add(instance, size);
      instance.writtenAt = Math.max(instance.writtenAt, timestamp);
      this.#oldestWrite = Math.min(this.#oldestWrite, instance.writtenAt);
    }
    if (instance.recent !== undefined) instance.recent[instance.count % this.rule.limits.depth] = seq;
    return countChange(instance, kind);
  }

  #admit(instance: WriterInstance, size: number): void {
    if (this.#admission?.refusal(instance, size) === undefined) return;
    this.#dropExpired(this.#admission);
    const limit = this.#admission.refusal(instance, size);
    if (limit === undefined) return;
    if (instance.count === 0 && !instance.declared && instance !== this.none) this.#remove(instance);
    this.#refuse(limit);
  }

  #dropExpired(admission: Admission): void {
    const expired = wallClock() - this.rule.lifespan;
    if (this.#oldestWrite > expired) return;
    this.#oldestWrite = Infinity;
    for (const instance of this.#byKey.values()) {
      if (instance.writtenAt <= expired) admission.remove(instance);
      else this.#oldestWrite = Math.min(this.#oldestWrite, instance.writtenAt);
    }
  }

  /** After its unregistration. */
  forget(instance: WriterInstance): void {
    this.#remove(instance);
    if (this.#unregistered?.add(instance.instanceKey).size === MAX_UNREGISTERED + 1)
      this.#unregistered = undefined;
  }

  #remove(instance: WriterInstance): void {
    this.#byKey.delete(instance.instanceKey);
    this.account?.add(-instanceCost(instance.instanceKey));
    this.#byId.delete(instance.id);
    this.#last = undefined;
    this.#admission?.remove(instance);
  }
}
