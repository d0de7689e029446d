import { DdsError } from '../core/errors.js';

/** A participant's allowance of memory for samples, drawn on by all of its threads. */
export class Budget {
  /** The limit, then the bytes in use. Absent when there is no limit. */
  readonly #cells: BigInt64Array | undefined;

  constructor(readonly shared: SharedArrayBuffer | undefined) {
    this.#cells = shared && new BigInt64Array(shared);
  }

  static of(limit: number): Budget {
    if (limit === Infinity) return new Budget(undefined);
    const shared = new SharedArrayBuffer(16);
    new BigInt64Array(shared)[0] = BigInt(limit);
    return new Budget(shared);
  }

  get limit(): number {
    return this.#cells ? Number(this.#cells[0]) : Infinity;
  }

  take(bytes: number): boolean {
    const cells = this.#cells;
    if (!cells || Atomics.add(cells, 1, BigInt(bytes)) + BigInt(bytes) <= cells[0]) return true;
    this.give(bytes);
    return false;
  }

  give(bytes: number): void {
    if (this.#cells) Atomics.sub(this.#cells, 1, BigInt(bytes));
  }

  refusal(bytes: number, purpose: string): DdsError {
    const used = this.#cells ? Number(Atomics.load(this.#cells, 1)) : 0;
    return new DdsError(
      'OUT_OF_RESOURCES',
      `${purpose} needs ${bytes} bytes, but ${used} of the participant's memoryBudget of ${this.limit} are in use. Raise memoryBudget or close other endpoints.`,
    );
  }
}
