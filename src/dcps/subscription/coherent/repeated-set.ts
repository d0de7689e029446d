/**
 * Holds the repeats of one coherent set, so that its instances come back at once. The history may lack any part
 * of the set, also its end, so whatever comes next ends it.
 */
export class RepeatedSet {
  #id = 0;
  #lastSeq = 0;
  #changes: (() => void)[] = [];

  /** Takes note of every repeat. `id` is its set, or 0. */
  observe(seq: number, id: number): void {
    // The history has begun once more, and brings these again.
    if (seq <= this.#lastSeq) this.#changes = [];
    else if (id !== this.#id) this.release();
    this.#id = id;
    this.#lastSeq = seq;
  }

  hold(change: () => void): void {
    this.#changes.push(change);
  }

  release(): void {
    if (this.#changes.length === 0) return;
    for (const change of this.#changes.splice(0)) change();
  }
}
