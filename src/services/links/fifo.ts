/** A queue whose `shift` stays cheap however long it is, unlike an array's. */
export class Fifo<T> {
  #items: (T | undefined)[] = [];
  #first = 0;

  get size(): number {
    return this.#items.length - this.#first;
  }

  get first(): T | undefined {
    return this.size > 0 ? this.#items[this.#first] : undefined;
  }

  push(item: T): void {
    this.#items.push(item);
  }

  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const item = this.#items[this.#first];
    this.#items[this.#first++] = undefined;
    if (this.#first >= 64 && this.#first >= this.size) {
      this.#items = this.#items.slice(this.#first);
      this.#first = 0;
    }
    return item;
  }

  /** Removes the items that pass a test, and returns them in their order. */
  extract(test: (item: T) => boolean = () => true): T[] {
    const [extracted, kept]: T[][] = [[], []];
    for (const item of this.#items.slice(this.#first) as T[]) (test(item) ? extracted : kept).push(item);
    this.#items = kept;
    this.#first = 0;
    return extracted;
  }
}
