// The durable data of one topic, partition and durability kind: what DDS 1.4, 2.2.3.4 has the service keep.
//
// Invariants:
// - Changes are listed in the order in which they were written, both overall and within their instance.
// - An instance exists while it has a change.
// - A persistent shelf tells its store of each change that comes or goes, in the same turn.
import type { InstanceKey } from '../../cdr/codec.js';
import { Flag } from '../../channel/layout.js';
import type { Guid } from '../../rtps/guid.js';
import { Alarm } from '../alarm.js';
import { monotonic, wallClock } from '../clock.js';
import { encodeSource, type ChangeHeader, type SourceRecord } from './format.js';
import type { Store } from './store.js';

/** Looking for what has expired takes a pass over the shelf, so it is done no more often than this. */
const SWEEP_PERIOD = 1000;

/** An open writer, as the shelves know it. */
export interface LiveWriter {
  readonly strength: number;
}

export interface Source extends SourceRecord {
  readonly id: number;
  /** Its changes on the shelf. */
  count: number;
}

export interface Change extends ChangeHeader {
  readonly id: number;
  readonly source: Source;
  /** In the store's format, which ends with the payload. */
  readonly record: Buffer;
  /** How its writer's own history knows it: the instance's handle, and the change's count within that. */
  readonly handle: number;
  readonly origin: number;
}

interface Slot {
  readonly change: Change;
  readonly instance: Instance;
  previous: Slot | undefined;
  next: Slot | undefined;
  nextOfInstance: Slot | undefined;
}

interface Instance {
  readonly key: InstanceKey;
  first: Slot | undefined;
  last: Slot | undefined;
  count: number;
  writers: LiveWriter[];
  owner: LiveWriter | undefined;
  /** When it is forgotten, on the monotonic clock. Finite while it is disposed and has no writer. */
  cleanupAt: number;
}

export class Shelf {
  /** The source of the newest change, whose QoS governs the shelf. */
  latest: Source | undefined;
  readonly sources = new Set<Source>();
  /** Set once the stored changes are in. */
  store: Store | undefined;

  readonly #instances = new Map<InstanceKey, Instance>();
  readonly #alarm = new Alarm(() => this.sweep());
  #first: Slot | undefined;
  #last: Slot | undefined;
  #count = 0;

  *changes(): Iterable<Change> {
    for (let slot = this.#first; slot; slot = slot.next) yield slot.change;
  }

  /** Takes a sample or a dispose, unless ownership or destination order turns it away. A stored one has no writer. */
  add(key: InstanceKey, change: Change, writer: LiveWriter | undefined): void {
    const { ownership, destinationOrder, durabilityService: limits } = change.source.qos;
    let instance = this.#instances.get(key);
    if (!instance) this.#instances.set(key, (instance = newInstance(key)));
    if (!writer) return this.#append(instance, change);

    if (!instance.writers.includes(writer)) instance.writers.push(writer);
    instance.cleanupAt = Infinity;
    const { owner, last } = instance;
    if (ownership.kind === 'exclusive' && last && owner && owner !== writer) {
      if (!outranks(writer.strength, change.source.guid, owner.strength, last.change.source.guid)) return;
    }
    if (destinationOrder.kind === 'bySourceTimestamp' && last && change.timestamp < last.change.timestamp)
      return;
    instance.owner = writer;
    this.#append(instance, change);

    const depth = limits.history.kind === 'keepLast' ? limits.history.depth : limits.maxSamplesPerInstance;
    while (instance.count > depth) this.#removeOldest(instance);
    while (this.#count > limits.maxSamples) this.#removeOldest((this.#first as Slot).instance);
    while (this.#instances.size > limits.maxInstances) this.#forget((this.#first as Slot).instance);
  }

  #append(instance: Instance, change: Change): void {
    const slot = { change, instance, previous: this.#last, next: undefined, nextOfInstance: undefined };
    if (this.#last) this.#last.next = slot;
    if (instance.last) instance.last.nextOfInstance = slot;
    this.#first ??= slot;
    instance.first ??= slot;
    this.#last = instance.last = slot;
    this.#count++;
    instance.count++;
    const source = (this.latest = change.source);
    if (source.count++ === 0) {
      this.sources.add(source);
      this.save(source);
    }
    this.store?.set(change.id, change.record);
    if (change.expires !== Infinity) this.#sweepIn(change.expires - wallClock());
  }

  /** Stores a source again, after its QoS or its readers have changed. */
  save(source: Source): void {
    if (source.count > 0) this.store?.set(source.id, encodeSource(source));
  }

  #removeOldest(instance: Instance): void {
    this.#remove(instance.first as Slot, undefined);
  }

  /** `before` is the slot before it within its instance. */
  #remove({ change, instance, previous, next, nextOfInstance }: Slot, before: Slot | undefined): void {
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    if (before) before.nextOfInstance = nextOfInstance;
    else instance.first = nextOfInstance;
    if (!nextOfInstance) instance.last = before;
    this.#count--;
    if (--instance.count === 0) this.#instances.delete(instance.key);
    this.store?.set(change.id, null);
    if (--change.source.count > 0) return;
    this.sources.delete(change.source);
    this.store?.set(change.source.id, null);
  }

  #forget(instance: Instance): void {
    while (instance.first) this.#removeOldest(instance);
  }

  unregister(key: InstanceKey, writer: LiveWriter): void {
    const instance = this.#instances.get(key);
    if (instance) this.#release(instance, writer);
  }

  /** Unregisters all instances of a writer. Without one, it starts the cleanup of those that were stored. */
  unregisterAll(writer?: LiveWriter): void {
    for (const instance of this.#instances.values()) this.#release(instance, writer);
  }

  #release(instance: Instance, writer: LiveWriter | undefined): void {
    instance.writers = instance.writers.filter((other) => other !== writer);
    if (instance.owner === writer) instance.owner = undefined;
    const { flags, source } = (instance.last as Slot).change;
    if (instance.writers.length > 0 || !(flags & Flag.disposed) || instance.cleanupAt !== Infinity) return;
    const { cleanupDelay } = source.qos.durabilityService;
    if (cleanupDelay === 0) return this.#forget(instance);
    instance.cleanupAt = monotonic() + cleanupDelay;
    this.#sweepIn(cleanupDelay);
  }

  #sweepIn(delay: number): void {
    this.#alarm.set(monotonic() + Math.max(delay, SWEEP_PERIOD));
  }

  /** Drops what has outlived its lifespan or its cleanup delay. */
  sweep(): void {
    const [now, wall] = [monotonic(), wallClock()];
    let wait = Infinity;
    for (const instance of this.#instances.values()) {
      if (instance.cleanupAt <= now) this.#forget(instance);
      else wait = Math.min(wait, instance.cleanupAt - now);
      for (let slot = instance.first, before; slot; slot = slot.nextOfInstance) {
        if (slot.change.expires <= wall) this.#remove(slot, before);
        else {
          wait = Math.min(wait, slot.change.expires - wall);
          before = slot;
        }
      }
    }
    this.#sweepIn(wait);
  }

  close(): void {
    this.#alarm.clear();
  }
}

function newInstance(key: InstanceKey): Instance {
  return {
    key,
    first: undefined,
    last: undefined,
    count: 0,
    writers: [],
    owner: undefined,
    cleanupAt: Infinity,
  };
}

/** As readers decide it. */
function outranks(strength: number, guid: Guid, otherStrength: number, otherGuid: Guid): boolean {
  return strength > otherStrength || (strength === otherStrength && guid < otherGuid);
}
