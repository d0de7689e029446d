// Brings a durable reader back to its writer's view. After an outage the reader has taken the writer's instances
// for gone, and the writer's history comes again. What the reader has had before is a repeat: it makes its
// instance what it was, and changes nothing where that still is so.
//
// The writers of one instance may return at any times. So the instance remembers the repeat that it shows, until a
// change that is no repeat takes its place.
import { supersedes } from '../../../history/order.js';
import type { ReaderCache } from '../cache/cache.js';
import type { Shape } from '../../topic/shape.js';
import type { Instance, Arrival, Origin } from '../cache/entries.js';

export class Repeats {
  readonly #cache: ReaderCache;
  readonly #shape: Shape;
  readonly #wantsValues: boolean;

  /** A reader that must get each sample once, and so does not `wantsValues`, is told only of the state. */
  constructor(cache: ReaderCache, shape: Shape, wantsValues: boolean) {
    this.#cache = cache;
    this.#shape = shape;
    this.#wantsValues = wantsValues;
  }

  #find(data: unknown): Instance | undefined {
    return this.#cache.instances.get(this.#shape.instanceKey(data));
  }

  /** Whether the repeat says more about the instance than the reader knows. Either way, its writer has it again. */
  #applies(instance: Instance | undefined, { origin, seq, timestamp }: Arrival): boolean {
    if (!instance || instance.state === 'notAliveNoWriters') return true;
    instance.register(origin);
    if (this.#cache.isExclusive) {
      if ((instance.owner ?? instance.accepted)?.guid !== origin.guid) return takesOver(origin, instance);
      instance.owner = origin;
    }
    const last = instance.restored;
    if (!last) return false;
    if (last.guid === origin.guid) return seq > last.seq;
    return supersedes(timestamp, origin.guid, last.timestamp, last.guid);
  }

  #note(data: unknown, { origin, seq, timestamp }: Arrival): void {
    const instance = this.#find(data);
    if (!instance) return;
    instance.restored = { guid: origin.guid, seq, timestamp };
    if (this.#cache.isExclusive && origin.instances.has(instance)) instance.owner = origin;
  }

  /** `false` means that there is no room yet. */
  sample(data: unknown, arrival: Arrival): boolean {
    const cache = this.#cache;
    const instance = this.#find(data);
    if (arrival.timestamp + arrival.origin.lifespan <= cache.now || !this.#applies(instance, arrival))
      return true;
    if (this.#wantsValues && !(instance && cache.objection(instance, arrival))) {
      let copy = instance?.first;
      while (copy && !(copy.valid && copy.seq === arrival.seq && copy.writer === arrival.origin.guid))
        copy = copy.nextOfInstance;
      if (copy) cache.discard(copy);
      if (!cache.receive(data, arrival)) return false;
    } else cache.reviveWithoutData(data, arrival);
    this.#note(data, arrival);
    return true;
  }

  changeState(key: unknown, change: { disposed: boolean; unregistered: boolean }, arrival: Arrival): void {
    const instance = this.#find(key);
    const applies =
      this.#applies(instance, arrival) && !(instance && this.#cache.objection(instance, arrival));
    this.#cache.changeState(key, { ...change, disposed: change.disposed && applies }, arrival);
    if (change.disposed && applies) this.#note(key, arrival);
  }
}

/** Whether the writer is stronger than the instance's owner, or if it has none, than all that could become that. */
function takesOver(origin: Origin, { owner, writer, otherWriters }: Instance): boolean {
  const rivals = owner ? [owner] : [writer, ...(otherWriters ?? [])];
  return !rivals.some((rival) => rival?.outranks(origin));
}
