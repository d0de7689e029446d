import { RangeSet } from '../../../rtps/range-set.js';

/** Beyond this many runs, the sets that were shown between the two oldest are taken for unshown too. */
const MAX_RUNS = 4096;

/**
 * The coherent sets of one writer that have ended and that the application has not been shown, by their sequence
 * numbers. The writer's history may still have parts of them, which must not come in as repeats.
 */
export class UnshownSets {
  readonly #seqs = new RangeSet();

  has(id: number): boolean {
    return this.#seqs.has(id);
  }

  add(start: number, end: number): void {
    const seqs = this.#seqs;
    seqs.add(start, end);
    if (seqs.size <= MAX_RUNS) return;
    const hole = seqs.nextHole(seqs.nextMember(0));
    seqs.add(hole, seqs.nextMember(hole));
  }

  remove(start: number, end: number): void {
    this.#seqs.remove(start, end);
  }

  clear(): void {
    this.#seqs.clear();
  }
}
