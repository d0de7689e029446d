import { codecFor } from '../../cdr/codec.js';
import { memoryOf } from '../../cdr/memory.js';
import { ddsError } from '../../core/errors.js';
import { guardedView } from '../../shm/guarded-view.js';
import type { TypeNode } from '../../types/model.js';
import { revocable } from '../infrastructure/arrays.js';
import type { Access } from './cache/access.js';
import type { Sample } from './sample.js';
import type { Entry } from './cache/entries.js';

/**
 * Samples whose byte and number arrays may view the writer's shared memory, which is not overwritten until the
 * loan is returned. Treat them as read-only: other readers see the same memory.
 */
export class LoanedSamples<T = unknown> implements Iterable<Sample<T>>, Disposable {
  readonly [index: number]: Sample<T>;
  #samples: Sample<T>[] | undefined;
  readonly #endings: (() => void)[] = [];

  /** @internal */
  constructor(
    access: Access,
    how: 'take' | 'read',
    entries: Entry[],
    type: TypeNode | undefined,
    onReturn: () => void,
  ) {
    const lend = (entry: Entry): unknown => {
      const held = entry.extras?.held;
      const view = held && guardedView(held.buffer);
      if (!held || !view || !type) {
        const copy = how === 'take' ? access.own(entry) : access.copy(entry);
        if (!type) return copy;
        const { data, revoke } = revocable(type, copy);
        this.#endings.push(revoke);
        return data;
      }
      // An entry that is only read keeps its own pin, and may leave the cache before the loan ends.
      this.#endings.push(view.revoke, how === 'take' ? () => held.release() : held.pin());
      return codecFor(type).decodeViews(memoryOf(view.buffer), held.start, held.end);
    };
    this.#samples = access[how](entries, lend) as Sample<T>[];
    this.#endings.push(onReturn);
    Object.assign(this, this.#samples);
  }

  #open(): Sample<T>[] {
    if (this.#samples) return this.#samples;
    throw ddsError('loan-returned', 'The loan was returned. Copy what must outlive it, or use take().');
  }

  /** 0 once the loan is returned. */
  get length(): number {
    return this.#samples?.length ?? 0;
  }

  at(index: number): Sample<T> | undefined {
    return this.#open().at(index);
  }

  [Symbol.iterator](): Iterator<Sample<T>> {
    return this.#open()[Symbol.iterator]();
  }

  /** Gives the memory back. The samples' arrays are empty from then on. Safe to call twice. */
  return(): void {
    for (let index = 0; index < this.length; index++) delete (this as Record<number, unknown>)[index];
    this.#samples = undefined;
    for (const end of this.#endings.splice(0)) end();
  }

  [Symbol.dispose](): void {
    this.return();
  }
}
