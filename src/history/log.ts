// Applies the rule to changes that are objects, and tells their owner of each one the moment that it may go.
// Where the bytes lie is the owner's business.
//
// A change that is replaced or evicted while a matched reader lacks it lingers, outside all limits, until that
// reader has it or `lingerBytes` of newer changes follow. A writer's ring carries a burst in the same way.
import {
  ChangeKind,
  countChange,
  HistoryRule,
  Standing,
  Usage,
  type HistoryLimits,
  type InstanceCount,
} from './rule.js';
import { Sequence } from './sequence.js';

/** Counted for each change on top of its payload in `total`, so that a window in bytes also bounds their number. */
const CHANGE_COST = 96;

/** The changes of one instance, linked from oldest to newest. */
export interface LoggedInstance extends InstanceCount {
  readonly key: unknown;
  oldest: Logged | undefined;
  newest: Logged | undefined;
}

/**
 * The registered instances by key. The latest is kept out of the map: V8 rebuilds a small map in its old generation
 * at each deletion, so keys that come and go would leave garbage there.
 */
class Instances {
  readonly #earlier = new Map<unknown, LoggedInstance>();
  #latest: LoggedInstance | undefined;

  get(key: unknown): LoggedInstance | undefined {
    return this.#latest?.key === key ? this.#latest : this.#earlier.get(key);
  }

  add(instance: LoggedInstance): void {
    if (this.#latest !== undefined) this.#earlier.set(this.#latest.key, this.#latest);
    this.#latest = instance;
  }

  delete(instance: LoggedInstance): void {
    if (this.#latest === instance) this.#latest = undefined;
    else if (this.#earlier.get(instance.key) === instance) this.#earlier.delete(instance.key);
  }

  clear(): void {
    this.#earlier.clear();
    this.#latest = undefined;
  }
}

export class Logged {
  // The owner sets these before `add`.
  seq = 0;
  size = 0;
  kind: number = ChangeKind.sample;
  /** Where its lifespan starts, on the clock that `expire` is given. */
  writtenAt = NaN;
  key: unknown = undefined;

  /** The change with which it stopped being history for late joiners, or 0. */
  leftAt = 0;
  /** The log's `total` before it. */
  offset = 0;
  index = 0;
  ordinal = 0;
  standing: number = Standing.awaited;
  instance: LoggedInstance | undefined = undefined;
  older: Logged | undefined = undefined;
  newer: Logged | undefined = undefined;
}

export interface LogOptions<C> {
  readonly lingerBytes?: number;
  /** The change has left the log, for the reason in its `standing`. */
  release(change: C): void;
}

export class ChangeLog<C extends Logged> extends Sequence<C> {
  readonly rule: HistoryRule;
  /** The cost of all changes ever added, and of those before the newest. */
  total = 0;
  lastOffset = 0;
  readonly usage = new Usage();
  readonly #options: LogOptions<C>;
  /** Absent where the rule need not know instances. */
  readonly #instances: Instances | undefined;
  /** No change before the first of these lingers, and none before the second waits to expire. */
  #lingersFrom = 1;
  #expiresFrom = 1;

  constructor(limits: HistoryLimits, options: LogOptions<C>) {
    super();
    this.rule = new HistoryRule(limits);
    this.#options = options;
    this.#instances = limits.durable || limits.depth !== Infinity ? new Instances() : undefined;
  }

  /** The cost of the changes after `seq`, as an offset to subtract from `total`. */
  offsetAfter(seq: number): number {
    return this.from(seq + 1)?.offset ?? this.total;
  }

  /** The last change of a registered instance. */
  newestOf(key: unknown): C | undefined {
    return this.#instances?.get(key)?.newest as C | undefined;
  }

  /** The change may be gone again when this returns, unless a reader lacks it. */
  add(change: C): void {
    change.leftAt = 0;
    change.standing = Standing.awaited;
    change.offset = this.lastOffset = this.total;
    this.total += change.size + CHANGE_COST;
    this.append(change);
    this.usage.add(change.size, 1);
    if (this.#instances !== undefined) this.#link(change, this.#instances);
  }

  #link(change: C, instances: Instances): void {
    const { key, kind } = change;
    let instance = instances.get(key);
    if (instance === undefined) {
      instance = { key, count: 0, registered: kind !== ChangeKind.marker, oldest: change, newest: undefined };
      if (instance.registered) instances.add(instance);
    }
    const older = (change.older = instance.newest);
    if (older !== undefined) older.newer = change;
    instance.newest = change;
    change.instance = instance;
    change.ordinal = countChange(instance, kind);
    if (!instance.registered) return this.#end(instance, change.seq);
    const replaced = instance.count - this.rule.limits.depth;
    // What was the last value until now may lie below a limit's floor.
    for (let last = older; last !== undefined && last.standing === Standing.current;) {
      const before: Logged | undefined = last.older;
      this.#review(last as C);
      last = before;
    }
    for (let oldest = instance.oldest; oldest !== undefined && oldest.ordinal <= replaced;) {
      this.#review(oldest as C);
      if (instance.oldest === oldest) break;
      oldest = instance.oldest;
    }
    this.#review(change);
  }

  #end(instance: LoggedInstance, seq: number): void {
    this.#instances?.delete(instance);
    for (let change = instance.oldest, newer; change !== undefined; change = newer) {
      newer = change.newer;
      change.leftAt = seq;
      change.instance = change.older = change.newer = undefined;
      this.#review(change as C);
    }
  }

  /** Ends an instance with no change to say so. */
  forget(key: unknown): void {
    const instance = this.#instances?.get(key);
    if (instance === undefined) return;
    instance.registered = false;
    this.#end(instance, this.last);
  }

  /** Notes how far the matched readers are, and the suspended ones. Either may go back. Then applies the limits. */
  progress(acknowledged: number, held: number): void {
    const { rule } = this;
    const { acknowledged: wasAcknowledged, held: wasHeld } = rule;
    rule.acknowledged = acknowledged;
    rule.held = held = Math.min(held, acknowledged);
    if (held !== acknowledged || wasHeld !== wasAcknowledged) this.#reviewBetween(wasHeld, held);
    else if (this.#instances === undefined) this.#dropAcknowledged();
    this.#reviewBetween(wasAcknowledged, acknowledged);
    this.trim();
  }

  /** The hot path of a volatile keep-all stream, where the rule has nothing to weigh: what all have is delivered. */
  #dropAcknowledged(): void {
    const { acknowledged } = this.rule;
    for (let change = this.oldest; change !== undefined && change.seq <= acknowledged; change = this.oldest) {
      if (change.standing !== Standing.awaited) return;
      this.usage.add(change.size, -1);
      change.standing = Standing.delivered;
      this.#release(change);
    }
  }

  #reviewBetween(one: number, other: number): void {
    const last = Math.max(one, other);
    for (let change = this.from(Math.min(one, other) + 1); change !== undefined && change.seq <= last;) {
      const { seq } = change;
      this.#review(change);
      change = this.from(seq + 1);
    }
  }

  /** Lets go of what the limits have no room for. */
  trim(): void {
    const { rule } = this;
    for (let yielding; (yielding = rule.yielding(this.usage)) !== 0;) {
      const change = this.from(rule.floor(yielding));
      if (change === undefined || change.offset === this.lastOffset) break;
      if (this.#standingOf(change) === Standing.awaited) break;
      rule.evict(yielding, change.seq);
      this.#review(change);
    }
    if (!rule.limits.keepAll) this.#endLingering();
  }

  #endLingering(): void {
    const { lingerBytes = 0 } = this.#options;
    for (let change = this.from(this.#lingersFrom); change; change = this.from(this.#lingersFrom)) {
      if (this.total - this.offsetAfter(change.seq) <= lingerBytes) break;
      this.#lingersFrom = change.seq + 1;
      if (change.standing < Standing.held) this.#release(change);
    }
  }

  /** Lets go of the oldest changes whose lifespan has ended. Returns when the next one's does. */
  expire(now: number): number {
    const { rule } = this;
    rule.now = now;
    for (let change = this.from(this.#expiresFrom); change; change = this.from(this.#expiresFrom)) {
      const expires = change.writtenAt + rule.lifespan;
      if (expires > now) return expires;
      this.#expiresFrom = change.seq + 1;
      this.#review(change);
    }
    return Infinity;
  }

  /** Like `expire`, but it also finds the changes that end before older ones do. */
  sweep(now: number): void {
    this.rule.now = now;
    for (const change of this) this.#review(change);
  }

  /** Puts back changes that had gone or were skipped, for a reader that has all up to `acknowledged`. */
  restore(changes: readonly C[], acknowledged: number): void {
    const { last, rule } = this;
    const all = [...this.takeAll(), ...changes].sort((a, b) => a.seq - b.seq);
    rule.acknowledged = Math.min(rule.acknowledged, acknowledged);
    rule.held = Math.min(rule.held, acknowledged);
    Object.assign(this.usage, new Usage());
    this.#instances?.clear();
    this.#lingersFrom = this.#expiresFrom = 1;
    for (const change of all) change.instance = change.older = change.newer = undefined;
    for (const change of all) this.add(change);
    this.last = last;
  }

  clear(): void {
    for (const change of this) {
      if (change.standing >= Standing.held) this.#leave(change);
      change.standing = Standing.delivered;
      this.#release(change);
    }
  }

  #standingOf({ instance, ordinal, seq, writtenAt, kind }: C): number {
    return this.rule.standing(instance, ordinal, seq, writtenAt, kind);
  }

  #review(change: C): void {
    const owed = change.seq > this.rule.acknowledged;
    if (change.standing < Standing.held) return owed ? undefined : this.#release(change);
    const standing = this.#standingOf(change);
    if (standing >= Standing.held) {
      const sign = Number(standing === Standing.held) - Number(change.standing === Standing.held);
      if (sign !== 0) this.usage.hold(change.size, sign);
      change.standing = standing;
      return;
    }
    this.#leave(change);
    change.standing = standing;
    change.leftAt ||= this.last;
    if (!owed || standing === Standing.expired || change.seq < this.#lingersFrom) this.#release(change);
  }

  /** Takes a change out of its instance and of the limits. */
  #leave(change: C): void {
    const { instance, older, newer, size } = change;
    this.usage.add(size, -1);
    if (change.standing === Standing.held) this.usage.hold(size, -1);
    if (instance === undefined) return;
    if (older === undefined) instance.oldest = newer;
    else older.newer = newer;
    if (newer === undefined) instance.newest = older;
    else newer.older = older;
    if (instance.oldest === undefined && instance.registered) this.#instances?.delete(instance);
    change.instance = change.older = change.newer = undefined;
  }

  #release(change: C): void {
    this.delete(change);
    this.#options.release(change);
  }
}
