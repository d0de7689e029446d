/** A set of integers, kept as sorted half-open ranges that never touch. */
export class RangeSet {
  /** Start, end, start, end. */
  readonly bounds: number[] = [];

  static of(bounds: readonly number[] = []): RangeSet {
    const set = new RangeSet();
    for (let index = 0; index < bounds.length; index += 2) set.add(bounds[index], bounds[index + 1]);
    return set;
  }

  /** The number of ranges. */
  get size(): number {
    return this.bounds.length >> 1;
  }

  /** One past the highest member, or 0. */
  get end(): number {
    return this.bounds.length === 0 ? 0 : this.bounds[this.bounds.length - 1];
  }

  /** How many bounds are at or below `value`. An odd number means that it is a member. */
  #rank(value: number): number {
    const { bounds } = this;
    let low = 0;
    let high = bounds.length;
    if (high === 0 || bounds[high - 1] <= value) return high;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (bounds[middle] <= value) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  has(value: number): boolean {
    return (this.#rank(value) & 1) === 1;
  }

  /** The lowest member from `value` on, or Infinity. */
  nextMember(value: number): number {
    const rank = this.#rank(value);
    if (rank & 1) return value;
    return rank < this.bounds.length ? this.bounds[rank] : Infinity;
  }

  /** The lowest integer from `value` on that is not a member. */
  nextHole(value: number): number {
    const rank = this.#rank(value);
    return rank & 1 ? this.bounds[rank] : value;
  }

  /** The ranges from `start` to `end` that are not in the set, at most `limit` of them. */
  holes(start: number, end: number, limit = Infinity): number[] {
    const holes: number[] = [];
    for (let at = this.nextHole(start); at < end && holes.length < limit * 2;) {
      const stop = Math.min(this.nextMember(at), end);
      holes.push(at, stop);
      at = this.nextHole(stop);
    }
    return holes;
  }

  /** The number of members from `start` to `end`. */
  count(start: number, end: number): number {
    let count = 0;
    for (let at = this.nextMember(start); at < end;) {
      const stop = this.nextHole(at);
      count += Math.min(stop, end) - at;
      at = this.nextMember(stop);
    }
    return count;
  }

  add(start: number, end: number): void {
    const { bounds } = this;
    if (bounds.length > 0 && bounds[bounds.length - 1] === start && start < end)
      bounds[bounds.length - 1] = end;
    else if (bounds.length === 0 && start < end) bounds.push(start, end);
    else this.#assign(start, end, 1);
  }

  remove(start: number, end: number): void {
    const { bounds } = this;
    if (bounds.length === 0) return;
    // In an unbroken stream one range comes and goes for each change, and `splice` would allocate.
    if (bounds.length > 2 || start > bounds[0] || end < bounds[1]) return this.#assign(start, end, 0);
    bounds.pop();
    bounds.pop();
  }

  clear(): void {
    this.bounds.length = 0;
  }

  #assign(start: number, end: number, member: 0 | 1): void {
    if (start >= end) return;
    const low = this.#rank(start - 1);
    const high = this.#rank(end);
    const edges: number[] = [];
    if ((low & 1) !== member) edges.push(start);
    if ((high & 1) !== member) edges.push(end);
    this.bounds.splice(low, high - low, ...edges);
  }
}
