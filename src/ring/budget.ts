// The memoryBudget option. Half of it is set aside, so that the protocol can always move and a full cache costs
// no instance. Rings, large samples, caches and waiting writes compete for the other half.
import { ddsError, type DdsError } from '../core/errors.js';

/** The shares that are set aside: for the UDP workers together, for discovery, and for the instances of all endpoints. */
export const PROTOCOL_SHARE = 1 / 4;
export const DISCOVERY_SHARE = 1 / 8;
export const INSTANCE_SHARE = 1 / 8;
/** About what an instance takes besides its key. */
const INSTANCE_OVERHEAD = 256;

/** A key that is not a number is held twice: as text for the table, and as a value. */
export function instanceCost(instanceKey: unknown): number {
  return INSTANCE_OVERHEAD + (typeof instanceKey === 'string' ? 2 * instanceKey.length : 0);
}

/** An allowance of memory, on which several threads may draw. */
export class Budget {
  /** The limit, then the bytes in use. Absent when there is no limit. */
  readonly #cells: BigInt64Array | undefined;
  #instances: Budget | undefined;

  constructor(readonly shared: SharedArrayBuffer | undefined) {
    this.#cells = shared && new BigInt64Array(shared);
  }

  static of(limit: number): Budget {
    if (limit === Infinity) return new Budget(undefined);
    const shared = new SharedArrayBuffer(16);
    new BigInt64Array(shared)[0] = BigInt(Math.floor(limit));
    return new Budget(shared);
  }

  get limit(): number {
    return this.#cells ? Number(this.#cells[0]) : Infinity;
  }

  /** The share for instances, which only the application's thread has. */
  get instances(): Budget {
    return (this.#instances ??= Budget.of(this.limit * INSTANCE_SHARE));
  }

  /** Nothing when there is no limit, so that a caller can skip its sums. */
  account(max = Infinity): Account | undefined {
    return this.#cells && new Account(this, max);
  }

  take(bytes: number): boolean {
    const cells = this.#cells;
    // This and `give` pair only with each other and with `refusal`. The count orders no other memory.
    if (!cells || Atomics.add(cells, 1, BigInt(bytes)) + BigInt(bytes) <= cells[0]) return true;
    this.give(bytes);
    return false;
  }

  give(bytes: number): void {
    if (this.#cells) Atomics.sub(this.#cells, 1, BigInt(bytes));
  }

  refusal(bytes: number, purpose: string): DdsError {
    const used = this.#cells ? Number(Atomics.load(this.#cells, 1)) : 0;
    return ddsError(
      'memory-budget',
      `${purpose} needs ${bytes} bytes, but ${used} of the participant's memoryBudget of ${this.limit} are in use. Raise memoryBudget or close other endpoints.`,
    );
  }
}

/** What one owner holds of a budget, up to `max`. */
export class Account {
  readonly #budget: Budget;
  readonly #max: number;
  #held = 0;

  constructor(budget: Budget, max: number) {
    this.#budget = budget;
    this.#max = max;
  }

  /** Whether `add` would stay within the limits. Only for a budget that one thread draws on. */
  allows(bytes: number): boolean {
    if (this.#held + bytes > this.#max || !this.#budget.take(bytes)) return false;
    this.#budget.give(bytes);
    return true;
  }

  add(bytes: number): void {
    this.set(Math.max(0, this.#held + bytes));
  }

  set(bytes: number): void {
    if (bytes !== this.#held) this.#budget.give(this.#held - bytes);
    this.#held = bytes;
  }
}

/**
 * What discovery holds of peers, by key. It has most of `DISCOVERY_SHARE` to itself. Beyond that it competes for the
 * common half, but for no more than a quarter of the budget, so that peers cannot crowd out the participant's data.
 */
export class DiscoveryMemory {
  /** For each of: announcements that came out of order, and spare buffers. */
  readonly maxBuffered: number;
  /** For the one announcement in reassembly, which is beyond the budget as a reader's one sample is. */
  readonly maxSampleSize: number;
  readonly #budget: Budget;
  readonly #own: number;
  readonly #sizes = new Map<string, number>();
  #held = 0;

  constructor(budget: Budget) {
    this.#budget = budget;
    this.maxSampleSize = Math.floor(budget.limit * DISCOVERY_SHARE);
    this.maxBuffered = Math.floor(this.maxSampleSize / 8);
    this.#own = this.maxSampleSize - 2 * this.maxBuffered;
  }

  /** Replaces what `key` holds, and with 0 frees it. `false` if there is no room, and then nothing has changed. */
  hold(key: string, bytes: number): boolean {
    const held = this.#held + bytes - (this.#sizes.get(key) ?? 0);
    const borrowed = Math.max(0, held - this.#own);
    const more = borrowed - Math.max(0, this.#held - this.#own);
    if (more < 0) this.#budget.give(-more);
    else if (more > 0 && (borrowed > this.#budget.limit / 4 || !this.#budget.take(more))) return false;
    this.#held = held;
    if (bytes > 0) this.#sizes.set(key, bytes);
    else this.#sizes.delete(key);
    return true;
  }
}
