// Brings a durable reader back to its writer's view. After an outage the reader has taken the writer's instances
// for gone, and the writer's history comes again. What the reader has had before is a repeat: it makes its
// instance what it was, and changes nothing where that still is so.
import type { Shape } from '../topic-description.js';
import type { ReaderCache } from './cache.js';
import type { Instance } from './instances.js';
import type { Arrival } from './sample-store.js';

export class Repeats {
  readonly #cache: ReaderCache;
  readonly #shape: Shape;
  readonly #wantsValues: boolean;
  /** The instances whose last change was a repeat. */
  readonly #restored = new Map<Instance, Pick<Arrival, 'origin' | 'timestamp'>>();

  /** A reader that must get each sample once, and so does not `wantsValues`, is told only of the state. */
  constructor(cache: ReaderCache, shape: Shape, wantsValues: boolean) {
    this.#cache = cache;
    this.#shape = shape;
    this.#wantsValues = wantsValues;
  }

  #find(data: unknown): Instance | undefined {
    return this.#cache.instances.get(this.#shape.instanceKey(data));
  }

  /** Whether the repeat says more about the instance than the reader knows. */
  #applies(instance: Instance | undefined, { origin, timestamp }: Arrival): boolean {
    if (!instance || instance.state === 'notAliveNoWriters') return true;
    const last = this.#restored.get(instance);
    if (last && instance.owner && origin.outranks(instance.owner)) return true;
    if (last && (last.origin === origin || timestamp > last.timestamp)) return true;
    instance.register(origin);
    return false;
  }

  #note(data: unknown, { origin, timestamp }: Arrival): void {
    const instance = this.#find(data);
    if (instance) this.#restored.set(instance, { origin, timestamp });
  }

  /** Whether `news` need be called. */
  get active(): boolean {
    return this.#restored.size > 0;
  }

  /** A change of the instance that is no repeat has come, and no older one may follow it. */
  news(data: unknown): void {
    const instance = this.#find(data);
    if (instance) this.#restored.delete(instance);
  }

  /** No more repeats are on their way. */
  clear(): void {
    this.#restored.clear();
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
    if (applies) this.#note(key, arrival);
  }
}
