// The durable data of one topic, partition and durability kind: what DDS 1.4, 2.2.3.4 has the service keep.
//
// Invariants:
// - An instance exists while it has a change.
// - A persistent durable history tells its store of each change that comes or goes, in the same turn.
import type { InstanceKey } from '../../cdr/codec.js';
import { monotonic, wallClock } from '../../core/clock.js';
import { ChangeLog, Logged } from '../../history/log.js';
import { outranks, supersedes } from '../../history/order.js';
import { kindOf, type HistoryLimits } from '../../history/rule.js';
import type { EndpointQos } from '../../qos/policies.js';
import { Alarm } from '../../dcps/infrastructure/alarm.js';
import { encodeSource, type ChangeHeader, type SourceRecord } from './format.js';
import type { Store } from './store.js';
import { ChangeFlag } from '../../dcps/infrastructure/serialized.js';

/** Looking for what has expired takes a pass over the durable history, so it is done no more often than this. */
const SWEEP_PERIOD = 1000;

/** Limits belong to the change that is being added: what is stored, or another writer has left, keeps its own. */
const NO_LIMITS: HistoryLimits = {
  durable: true,
  keepAll: true,
  depth: Infinity,
  maxSamples: Infinity,
  maxBytes: Infinity,
};

/** The service refuses nothing, so at `maxSamples` the oldest change goes whatever its history kind. */
export function limitsOf({
  history,
  maxSamples,
  maxSamplesPerInstance,
}: EndpointQos['durabilityService']): HistoryLimits {
  return {
    ...NO_LIMITS,
    maxSamples,
    depth: history.kind === 'keepLast' ? history.depth : maxSamplesPerInstance,
  };
}

/** An open writer, as the durable histories know it. */
export interface LiveWriter {
  readonly strength: number;
  /** A change is not kept because its timestamp lies this many milliseconds before the writer's own last. */
  wentBack(by: number): void;
}

export interface OriginalWriter extends SourceRecord {
  readonly id: number;
  /** Its changes on the durable history. */
  count: number;
}

export interface Change extends ChangeHeader {
  readonly id: number;
  readonly source: OriginalWriter;
  /** In the store's format. */
  readonly record: Buffer;
}

/** Each change has a lifespan of its own. So the log has a lifespan of 0, and a change is written when it expires. */
class Kept extends Logged {
  constructor(
    key: InstanceKey,
    readonly change: Change,
  ) {
    super();
    this.key = key;
    this.seq = change.id;
    this.kind = kindOf(change.flags, false);
    this.writtenAt = change.expires;
  }
}

interface KeptInstance {
  writers: LiveWriter[];
  owner: LiveWriter | undefined;
  /** When it is forgotten, on the monotonic clock. Finite while it is disposed and has no writer. */
  cleanupAt: number;
}

export class DurableHistory {
  /** The source of the newest change, whose QoS governs the durable history. */
  latest: OriginalWriter | undefined;
  readonly sources = new Set<OriginalWriter>();
  /** Set once the stored changes are in. */
  store: Store | undefined;

  readonly #log = new ChangeLog<Kept>(NO_LIMITS, { release: (kept) => this.#removed(kept) });
  readonly #instances = new Map<unknown, KeptInstance>();
  readonly #alarm = new Alarm(() => this.sweep());

  constructor() {
    this.#log.rule.lifespan = 0;
    this.#log.progress(Infinity, Infinity);
  }

  /** In the order in which they were written. */
  *changes(): Iterable<Change> {
    for (const { change } of this.#log) yield change;
  }

  /** Takes a sample or a dispose, unless ownership or destination order turns it away. A stored one has no writer. */
  add(key: InstanceKey, change: Change, writer: LiveWriter | undefined): void {
    const log = this.#log;
    const instance = this.#instances.get(key) ?? { writers: [], owner: undefined, cleanupAt: Infinity };
    this.#instances.set(key, instance);
    if (writer) {
      if (!instance.writers.includes(writer)) instance.writers.push(writer);
      instance.cleanupAt = Infinity;
      if (!this.#counts(change, writer, instance.owner, log.newestOf(key)?.change)) return;
      instance.owner = writer;
    }
    const source = (this.latest = change.source);
    if (source.count++ === 0) {
      this.sources.add(source);
      this.save(source);
    }
    this.store?.set(change.id, change.record);
    if (change.expires !== Infinity) this.#sweepIn(change.expires - wallClock());

    const limits = source.qos.durabilityService;
    if (writer) log.rule.limits = limitsOf(limits);
    log.add(new Kept(key, change));
    log.trim();
    log.rule.limits = NO_LIMITS;
    while (writer && this.#instances.size > limits.maxInstances) log.forget(log.oldest?.key);
  }

  /** As readers decide it. */
  #counts(
    change: Change,
    writer: LiveWriter,
    owner: LiveWriter | undefined,
    last: Change | undefined,
  ): boolean {
    if (!last) return true;
    const { guid, qos } = change.source;
    const isRival = qos.ownership.kind === 'exclusive' && owner !== undefined && owner !== writer;
    if (isRival && !outranks(writer.strength, guid, owner.strength, last.source.guid)) return false;
    if (qos.destinationOrder.kind !== 'bySourceTimestamp') return true;
    if (supersedes(change.timestamp, guid, last.timestamp, last.source.guid)) return true;
    if (last.source === change.source) writer.wentBack(last.timestamp - change.timestamp);
    return false;
  }

  /** Stores a source again, after its QoS or its readers have changed. */
  save(source: OriginalWriter): void {
    if (source.count > 0) this.store?.set(source.id, encodeSource(source));
  }

  #removed({ key, change: { id, source } }: Kept): void {
    if (!this.#log.newestOf(key)) this.#instances.delete(key);
    this.store?.set(id, null);
    if (--source.count > 0) return;
    this.sources.delete(source);
    this.store?.set(source.id, null);
  }

  unregister(key: InstanceKey, writer: LiveWriter): void {
    const instance = this.#instances.get(key);
    if (instance) this.#release(key, instance, writer);
  }

  /** Unregisters all instances of a writer. Without one, it starts the cleanup of those that were stored. */
  unregisterAll(writer?: LiveWriter): void {
    for (const [key, instance] of this.#instances) this.#release(key, instance, writer);
  }

  #release(key: unknown, instance: KeptInstance, writer: LiveWriter | undefined): void {
    instance.writers = instance.writers.filter((other) => other !== writer);
    if (instance.owner === writer) instance.owner = undefined;
    const { flags, source } = (this.#log.newestOf(key) as Kept).change;
    if (instance.writers.length > 0 || !(flags & ChangeFlag.disposed) || instance.cleanupAt !== Infinity)
      return;
    const { cleanupDelay } = source.qos.durabilityService;
    if (cleanupDelay === 0) return this.#log.forget(key);
    instance.cleanupAt = monotonic() + cleanupDelay;
    this.#sweepIn(cleanupDelay);
  }

  #sweepIn(delay: number): void {
    this.#alarm.set(monotonic() + Math.max(delay, SWEEP_PERIOD));
  }

  /** Drops what has outlived its lifespan or its cleanup delay. */
  sweep(): void {
    const [now, wall] = [monotonic(), wallClock()];
    let wait = Infinity;
    for (const [key, { cleanupAt }] of this.#instances) {
      if (cleanupAt <= now) this.#log.forget(key);
      else wait = Math.min(wait, cleanupAt - now);
    }
    this.#log.sweep(wall);
    // The wall clock may be set back before the next change is added.
    this.#log.rule.now = -Infinity;
    for (const { expires } of this.changes()) wait = Math.min(wait, expires - wall);
    this.#sweepIn(wait);
  }

  close(): void {
    this.#alarm.clear();
  }
}
