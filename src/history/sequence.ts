// Items in the order of their sequence numbers, which may have gaps.
//
// A removed item leaves an empty slot. The slots are compacted when most are empty, so adding and removing take
// constant time on average.
const MIN_SLOTS_TO_COMPACT = 256;

export interface Sequenced {
  readonly seq: number;
  /** Belongs to the sequence. */
  index: number;
}

export class Sequence<T extends Sequenced> {
  /** The highest sequence number added or skipped. */
  last = 0;
  count = 0;
  readonly #slots: (T | undefined)[] = [];
  readonly #seqs: number[] = [];
  #head = 0;
  #length = 0;

  get oldest(): T | undefined {
    return this.count === 0 ? undefined : this.#slots[this.#head];
  }

  /** The first item at or after `seq`. */
  from(seq: number): T | undefined {
    if (seq > this.last) return undefined;
    // Exact unless numbers were skipped or compacted away after `seq`, and never too high.
    let index = Math.max(this.#head, this.#length - 1 - (this.last - seq));
    if (index < this.#length && this.#seqs[index] < seq) {
      for (let high = this.#length; index < high;) {
        const middle = (index + high) >> 1;
        if (this.#seqs[middle] < seq) index = middle + 1;
        else high = middle;
      }
    }
    for (; index < this.#length; index++) {
      const item = this.#slots[index];
      if (item !== undefined) return item;
    }
    return undefined;
  }

  /** Items may be removed during the walk. */
  *[Symbol.iterator](): Iterator<T> {
    for (let item = this.oldest, seq; item !== undefined; item = this.from(seq + 1)) {
      seq = item.seq;
      yield item;
    }
  }

  protected append(item: T): void {
    if (this.#length - this.count > Math.max(this.count, MIN_SLOTS_TO_COMPACT)) this.#compact();
    item.index = this.#length++;
    this.#slots[item.index] = item;
    this.#seqs[item.index] = this.last = item.seq;
    this.count++;
  }

  protected delete(item: T): void {
    this.#slots[item.index] = undefined;
    this.count--;
    while (this.#head < this.#length && this.#slots[this.#head] === undefined) this.#head++;
  }

  /** Removes all items and returns them, so that the sequence can be filled again from any number on. */
  protected takeAll(): T[] {
    const items = [...this];
    this.#slots.length = this.#seqs.length = this.#head = this.#length = this.count = 0;
    return items;
  }

  #compact(): void {
    let length = 0;
    for (let index = this.#head; index < this.#length; index++) {
      const item = this.#slots[index];
      if (item === undefined) continue;
      this.#slots[index] = undefined;
      this.#slots[length] = item;
      this.#seqs[length] = item.seq;
      item.index = length++;
    }
    this.#head = 0;
    this.#length = length;
  }
}
