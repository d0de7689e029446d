// The rules of DDS for one writer, as plainly as they can be said: a list of all its changes, and questions about it.
// It shares no code with Weft.

export class Model {
  /** `{ seq, key, kind, size, time }`, where `kind` is 'write', 'dispose' or 'unregister'. */
  changes = [];

  constructor({ keepAll, depth, durability, lifespan, maxSamples, maxBytes }) {
    Object.assign(this, { keepAll, lifespan, maxSamples, maxBytes, depth: keepAll ? Infinity : depth });
    this.durable = durability !== 'volatile';
    this.outlives = durability === 'transient';
  }

  get lastSeq() {
    return this.changes.length;
  }

  add(kind, key, size, time) {
    this.changes.push({ seq: this.lastSeq + 1, key, kind, size, time });
  }

  /** By registered key: its changes since it was registered. */
  instances() {
    const instances = new Map();
    for (const change of this.changes) {
      if (change.kind === 'unregister') instances.delete(change.key);
      else if (instances.has(change.key)) instances.get(change.key).push(change);
      else instances.set(change.key, [change]);
    }
    return instances;
  }

  /** Whether a change's lifespan lasts until `now`. */
  lasts({ time }, now) {
    return time + this.lifespan > now;
  }

  /** What a late joiner gets where no limit is reached, in order. */
  history(now) {
    return [...this.instances().values()]
      .flatMap((changes) => changes.slice(-this.depth))
      .filter((change) => this.lasts(change, now))
      .sort((a, b) => a.seq - b.seq);
  }

  /** The last sample of each key that is alive. */
  alive() {
    const last = [...this.instances().values()].map((changes) => changes.at(-1));
    return last.filter(({ kind }) => kind === 'write');
  }

  /** The live keys' values that a durable writer still has. Only `maxSamples` with keep-all may take one. */
  view(now) {
    const isKept = ({ seq }) => !this.keepAll || this.lastSeq - seq < this.maxSamples;
    return this.alive().filter((change) => this.lasts(change, now) && isKept(change));
  }

  /** Whether all from `seq` on fits the limits, with whatever a durable writer keeps besides. */
  fitsFrom(seq) {
    const kept = this.changes.slice(this.durable ? 0 : seq - 1);
    return kept.length <= this.maxSamples && kept.reduce((sum, { size }) => sum + size, 0) <= this.maxBytes;
  }

  /** Whether a durable writer has no room for the last value of every key. */
  refuses(key, size, now) {
    if (!this.durable) return false;
    const instances = new Map([...this.instances()].filter(([, changes]) => this.lasts(changes.at(-1), now)));
    const lengths = [...instances.values()].map(({ length }) => Math.min(length, this.depth));
    const grows = (instances.get(key)?.length ?? 0) < this.depth;
    if (!this.keepAll && grows && lengths.reduce((a, b) => a + b, 0) >= this.maxSamples) return true;
    const own = instances.get(key)?.at(-1).size ?? 0;
    const others = [...instances.values()].reduce((sum, changes) => sum + changes.at(-1).size, -own);
    return size > own && others > 0 && others + size > this.maxBytes;
  }
}
