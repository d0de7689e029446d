// Storage for the changes that writers and readers keep. A change is reused together with its payload
// memory, so a steady stream allocates nothing, and one old sample pins no more than a small slab.
import { copyBytes } from '../cdr/memory.js';
import { Logged } from '../history/log.js';
import type { Change } from './messages/change.js';

const SLAB_SIZE = 16 * 1024;
const MAX_SLAB_CELL = 1024;
/** The most memory that waits for reuse. */
const MAX_POOLED = 12 * 2 ** 20;
/** About what the object around a payload takes. */
export const CHANGE_OVERHEAD = 160;

export class StoredChange extends Logged implements Change {
  timestamp = NaN;
  status = 0;
  readonly bytes: Buffer;
  readonly start: number;
  end = 0;
  keyOnly = false;
  inlineQos: Uint8Array | undefined = undefined;

  readonly capacity: number;
  /** It returns to the pool when the last holder releases it. */
  holders = 0;
  /** For memory that is not the pool's: called in place of that return. */
  giveBack: (() => void) | undefined = undefined;

  /** A change whose payload is another's memory, with one holder. */
  static over(bytes: Buffer, start: number, size: number, giveBack: () => void): StoredChange {
    const change = new StoredChange(bytes, start, size);
    change.end = start + size;
    change.holders = 1;
    change.giveBack = giveBack;
    return change;
  }

  constructor(bytes: Buffer, start: number, capacity: number) {
    super();
    this.bytes = bytes;
    this.start = start;
    this.capacity = capacity;
  }

  /** Copies all but the payload. */
  describe(change: Change): void {
    const { inlineQos } = change;
    this.seq = change.seq;
    this.timestamp = change.timestamp;
    this.status = change.status;
    this.keyOnly = change.keyOnly;
    if (inlineQos === undefined || inlineQos.length === 0) this.inlineQos = undefined;
    else if (this.inlineQos?.length === inlineQos.length) this.inlineQos.set(inlineQos);
    else this.inlineQos = new Uint8Array(inlineQos);
  }
}

/** Four size classes for each power of two. */
function sizeClass(size: number): number {
  const last = Math.max(size, 32) - 1;
  const shift = 29 - Math.clz32(last);
  return shift * 4 + ((last >>> shift) & 3);
}

export class ChangePool {
  readonly #free: StoredChange[][] = Array.from({ length: 120 }, () => []);
  #pooled = 0;
  #slab = Buffer.alloc(0);
  #slabUsed = 0;
  readonly #maxPooled: number;

  constructor(maxPooled: number) {
    this.#maxPooled = Math.min(maxPooled, MAX_POOLED);
  }

  /** A change with `size` bytes of dirty payload and one holder. */
  take(size: number): StoredChange {
    const index = sizeClass(size);
    let change = this.#free[index].pop();
    if (change) this.#pooled -= change.capacity + CHANGE_OVERHEAD;
    else change = this.#allocate(size > MAX_POOLED ? size : (5 + (index & 3)) << (index >> 2));
    change.end = change.start + size;
    change.holders = 1;
    return change;
  }

  copy(change: Change): StoredChange {
    const copy = this.take(change.end - change.start);
    copy.describe(change);
    copyBytes(copy.bytes, copy.start, change.bytes, change.start, change.end);
    return copy;
  }

  release(change: StoredChange): void {
    if (--change.holders > 0) return;
    if (change.giveBack !== undefined) return change.giveBack();
    const pooled = this.#pooled + change.capacity + CHANGE_OVERHEAD;
    if (pooled > this.#maxPooled) return;
    this.#pooled = pooled;
    this.#free[sizeClass(change.capacity)].push(change);
  }

  #allocate(capacity: number): StoredChange {
    if (capacity > MAX_SLAB_CELL) return new StoredChange(Buffer.allocUnsafeSlow(capacity), 0, capacity);
    if (this.#slabUsed + capacity > this.#slab.length) {
      this.#slab = Buffer.allocUnsafeSlow(SLAB_SIZE);
      this.#slabUsed = 0;
    }
    this.#slabUsed += capacity;
    return new StoredChange(this.#slab, this.#slabUsed - capacity, capacity);
  }
}
