import { wallClock } from '../../../core/clock.js';
import type { SampleStore } from './sample-store.js';
import type { Entry } from './entries.js';

/** Finds the samples whose lifespan has ended (DDS 1.4, 2.2.3.16). Times are on the wall clock. */
export class Lifespans {
  /** No sample expires before this. */
  next = Infinity;
  #latest = -Infinity;
  /** Whether samples expire in their order of arrival, as one writer's do, so that a search can stop early. */
  #inOrder = true;
  readonly #store: SampleStore;
  readonly #discard: (entry: Entry) => void;

  constructor(store: SampleStore, discard: (entry: Entry) => void) {
    this.#store = store;
    this.#discard = discard;
  }

  /** Notes a new sample. Returns whether it is the next to expire. */
  add(expires: number): boolean {
    if (expires < this.#latest) this.#inOrder = false;
    else this.#latest = expires;
    if (expires >= this.next) return false;
    this.next = expires;
    return true;
  }

  expire(): void {
    const now = wallClock();
    if (now < this.next) return;
    const inOrder = this.#inOrder;
    this.next = Infinity;
    if (!inOrder) [this.#inOrder, this.#latest] = [true, -Infinity];
    for (let entry = this.#store.first, following; entry; entry = following) {
      following = entry.next;
      const expires = entry.extras?.expires;
      if (expires === undefined) continue;
      if (expires <= now) this.#discard(entry);
      else if (inOrder) return void (this.next = expires);
      else this.add(expires);
    }
  }
}
