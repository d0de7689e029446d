// A reader's history. Everything that a QoS means to a reader is decided here, once, for both transports.
//
// Invariants:
// - An instance exists while it is alive, has a writer, or has a sample.
// - Samples without data never count towards depth or limits, and never push out a sample with data.
// - A sample that `receive` refuses has changed nothing, so it can be offered again.
import { instanceCost, type Budget } from '../../../ring/budget.js';
import { supersedes } from '../../../history/order.js';
import type { EndpointQos } from '../../../qos/policies.js';
import { Alarm } from '../../infrastructure/alarm.js';
import { monotonic, wallClock } from '../../../core/clock.js';
import { Deadlines } from '../../infrastructure/deadlines.js';
import type { Statuses } from '../../infrastructure/statuses.js';
import { noDrops } from './drops.js';
import { InstanceTable } from './instances.js';
import { Lifespans } from './lifespans.js';
import { NewInfo, NewSample } from './new-sample.js';
import { SampleStore } from './sample-store.js';
import type { InstanceState, Sample } from '../sample.js';
import type { Shape } from '../../topic/shape.js';
import { type Instance, type Arrival, type Origin, Entry, type Extras } from './entries.js';

type Limit = NonNullable<Statuses['sampleRejected']['lastReason']>;

export interface CacheEvents {
  rejected(limit: Limit, instanceHandle: number): void;
  deadlineMissed(instanceHandle: number, count: number): void;
  /** A change is dropped because its timestamp lies this many milliseconds before its own writer's last. */
  wentBack(writer: string, by: number): void;
  /** A timer changed the cache. */
  changed(): void;
  /** There is room again after a refusal. */
  hasRoom(): void;
  /** Takes in what has arrived, before a timer judges what has not. */
  refresh(): void;
}

/** What an entry and its decoded object cost in a memory budget, beyond the serialized size. */
const ENTRY_OVERHEAD = 256;
const SWEEP_PERIOD = 250;

export class ReaderCache {
  /** The reception timestamp of what is received next. */
  now = 0.5;
  /** The samples with data that have gone in. */
  received = 0;
  readonly dropped = noDrops();
  /** Set when a sample is refused at a limit that any other would meet too. */
  refusedAll = false;
  /** Counts every addition, so that a caller can tell whether anything came. */
  version = 0;
  /** Whether no policy acts on a sample that is taken as soon as it arrives, so that `pass` may be used. */
  passes = false;
  readonly instances = new InstanceTable();
  readonly store = new SampleStore();

  readonly #shape: Shape;
  readonly #events: CacheEvents;
  readonly #budget: Budget | undefined;
  readonly #deadlines: Deadlines<Instance>;
  readonly #housekeeping = new Alarm(() => this.#keepHouse());
  #qos!: EndpointQos;
  #depth = 1;
  #maxPerInstance = Infinity;
  #maxSamples = Infinity;
  #maxBytes = Infinity;
  #reliable = false;
  /** Whether a policy may turn a sample away: ownership, destination order or the time-based filter. */
  #screens = false;
  #refused = false;
  readonly #lifespans = new Lifespans(this.store, (entry) => this.#lose(entry, 'expired'));
  /** When each instance that is not alive loses its samples, on the monotonic clock. */
  readonly #purges = new Map<Instance, number>();
  /** The last sample that the time-based filter dropped, which a reliable reader gets if no other follows. */
  readonly #withheld = new Map<Instance, { data: unknown; arrival: Arrival; at: number }>();

  constructor(shape: Shape, qos: EndpointQos, budget: Budget, events: CacheEvents) {
    this.#shape = shape;
    this.#events = events;
    this.#budget = budget.limit === Infinity ? undefined : budget;
    this.instances.account = budget.instances.account();
    this.#deadlines = new Deadlines((instance, count) => {
      // An owner that misses its deadline makes way for the next writer (DDS 1.4, 2.2.3.9.2).
      instance.owner = undefined;
      events.deadlineMissed(instance.handle, count);
    }, events.refresh);
    this.setQos(qos);
  }

  get size(): number {
    return this.store.count;
  }

  get keepsAll(): boolean {
    return this.#depth === Infinity;
  }

  get isExclusive(): boolean {
    return this.#qos.ownership.kind === 'exclusive';
  }

  setQos(qos: EndpointQos): void {
    // With the filter off, nothing would keep a withheld sample from following a newer one.
    if (qos.timeBasedFilter === 0) for (const instance of this.#withheld.keys()) this.#release(instance);
    const { history, resourceLimits } = (this.#qos = qos);
    this.#depth = history.kind === 'keepLast' ? history.depth : Infinity;
    this.#maxPerInstance = resourceLimits.maxSamplesPerInstance;
    this.#maxSamples = resourceLimits.maxSamples;
    this.#maxBytes = resourceLimits.maxBytes;
    this.#reliable = qos.reliability.kind === 'reliable';
    this.#screens =
      qos.ownership.kind === 'exclusive' ||
      qos.destinationOrder.kind === 'bySourceTimestamp' ||
      qos.timeBasedFilter > 0;
    this.passes = !this.#screens && qos.deadline === Infinity;
    this.#deadlines.setPeriod(qos.deadline, () =>
      [...this.instances.all()].filter(({ state }) => state === 'alive'),
    );
  }

  /** Whether a new sample would be refused. */
  get isFull(): boolean {
    const full = this.store.validCount >= this.#maxSamples || this.store.bytes >= this.#maxBytes;
    if (!full || this.#depth !== Infinity) return false;
    this.#refused = this.refusedAll = true;
    this.#awaitExpiry();
    return true;
  }

  /** Takes a sample, or drops it as a policy says. `false` means that a reliable reader has no room for it yet. */
  receive(data: unknown, arrival: Arrival): boolean {
    const { origin, timestamp, size } = arrival;
    let { extras } = arrival;
    if (origin.lifespan !== Infinity) {
      const expires = timestamp + origin.lifespan;
      if (expires <= this.now) {
        this.dropped.expired++;
        return drop(extras);
      }
      extras = { ...extras, expires };
      if (this.#lifespans.add(expires)) this.#awaitExpiry();
    }

    const instanceKey = this.#shape.instanceKey(data);
    let instance = this.instances.get(instanceKey);
    if (instance === undefined && !this.#admitsInstance(instanceKey)) return drop(extras);
    if (instance !== undefined && this.#screens && !this.#admits(instance, data, arrival))
      return drop(extras);
    const replaced =
      instance !== undefined && instance.validCount >= this.#depth ? oldestValid(instance) : undefined;
    const limit = this.#limitMet(instance, replaced, size, arrival.force);
    if (limit !== undefined) return this.#reject(limit, instance, extras);

    instance ??= this.instances.create(instanceKey, this.#shape.keyOf(data));
    if (instance.writer !== origin) instance.register(origin);
    if (instance.state !== 'alive') this.#revive(instance);
    if (this.#screens) this.#noteAccepted(instance, arrival);
    instance.restored = undefined;
    this.#deadlines.renew(instance);
    this.#append(instance, data, true, arrival, extras);
    if (replaced !== undefined) this.#lose(replaced, 'replaced');
    this.received++;
    return true;
  }

  /**
   * For an empty cache that `passes`: what receiving a sample and taking it would come to, without the entry.
   * Nothing if the sample would change its instance.
   */
  pass(data: unknown, origin: Origin, seq: number, timestamp: number): Sample | undefined {
    const instance = this.instances.get(this.#shape.instanceKey(data));
    if (instance === undefined || instance.writer !== origin || instance.state !== 'alive') return undefined;
    const sample = new NewSample(data, new NewInfo(instance, origin.guid, seq, timestamp, this.now));
    instance.isNew = false;
    instance.restored = undefined;
    this.received++;
    return sample;
  }

  #admitsInstance(instanceKey: unknown): boolean {
    const affordable = this.instances.account?.allows(instanceCost(instanceKey)) ?? true;
    if (affordable && this.instances.size < this.#qos.resourceLimits.maxInstances) return true;
    // Waiting would not help: what frees an instance comes later in the same stream.
    this.#events.rejected('maxInstances', 0);
    return false;
  }

  /** Also charges the sample to the budget, when it fits. */
  #limitMet(
    instance: Instance | undefined,
    replaced: Entry | undefined,
    size: number,
    force: boolean,
  ): Limit | undefined {
    const { validCount, bytes } = this.store;
    if (!force) {
      if (replaced === undefined) {
        if (validCount >= this.#maxSamples) return 'maxSamples';
        if (instance !== undefined && instance.validCount >= this.#maxPerInstance)
          return 'maxSamplesPerInstance';
      }
      // One sample always fits, however large.
      const kept = bytes - (replaced === undefined ? 0 : replaced.size);
      if (kept > 0 && kept + size > this.#maxBytes) return 'maxBytes';
    }
    if (this.#budget === undefined || this.#budget.take(size + ENTRY_OVERHEAD)) return undefined;
    if (!force && validCount > (replaced === undefined ? 0 : 1)) return 'maxBytes';
    this.#budget.give(-size - ENTRY_OVERHEAD);
    return undefined;
  }

  #reject(limit: Limit, instance: Instance | undefined, extras: Extras | undefined): boolean {
    if (!this.#refused || !this.#reliable) this.#events.rejected(limit, instance?.handle ?? 0);
    drop(extras);
    if (!this.#reliable) return true;
    this.refusedAll = limit !== 'maxSamplesPerInstance';
    this.#refused = true;
    this.#awaitExpiry();
    return false;
  }

  /** Why the change does not count: another writer owns the instance, or it is older than the last. */
  objection({ owner, accepted }: Instance, { origin, timestamp }: Arrival): 'notOwner' | 'older' | undefined {
    if (owner !== undefined && owner.guid !== origin.guid && !origin.outranks(owner)) return 'notOwner';
    if (accepted === undefined || this.#qos.destinationOrder.kind !== 'bySourceTimestamp') return undefined;
    return supersedes(timestamp, origin.guid, accepted.timestamp, accepted.guid) ? undefined : 'older';
  }

  #mayChange(instance: Instance, arrival: Arrival): boolean {
    const objection = this.objection(instance, arrival);
    if (objection === undefined) return true;
    this.dropped[objection]++;
    const { accepted } = instance;
    if (objection === 'older' && accepted?.guid === arrival.origin.guid)
      this.#events.wentBack(accepted.guid, accepted.timestamp - arrival.timestamp);
    return false;
  }

  #admits(instance: Instance, data: unknown, arrival: Arrival): boolean {
    instance.register(arrival.origin);
    if (!this.#mayChange(instance, arrival)) return false;
    const separation = this.#qos.timeBasedFilter;
    const since = arrival.timestamp - (instance.accepted?.timestamp ?? -Infinity);
    if (separation === 0 || Math.abs(since) >= separation || instance.state !== 'alive') return true;
    this.#deadlines.renew(instance);
    if (!this.#reliable || this.#withheld.has(instance)) this.dropped.filtered++;
    if (!this.#reliable) return false;
    instance.restored = undefined;
    const at = monotonic() + 2 * separation - Math.abs(since);
    const copy = arrival.extras?.held ? this.#shape.copy(data) : data;
    const { identity, relatedIdentity, headers } = arrival.extras ?? {};
    const extras =
      identity || relatedIdentity || headers ? { identity, relatedIdentity, headers } : undefined;
    this.#withheld.set(instance, { data: copy, arrival: { ...arrival, extras, force: true }, at });
    this.#housekeeping.set(at);
    return false;
  }

  #noteAccepted(instance: Instance, { origin, timestamp }: Arrival): void {
    if (this.#qos.ownership.kind === 'exclusive') instance.owner = origin;
    instance.accepted = { timestamp, guid: origin.guid };
    if (this.#withheld.delete(instance)) this.dropped.filtered++;
  }

  #revive(instance: Instance): void {
    if (instance.state === 'notAliveDisposed') instance.disposedGenerations++;
    else instance.noWritersGenerations++;
    instance.state = 'alive';
    instance.isNew = true;
    this.#purges.delete(instance);
    // A notice would now show the state 'alive', and tell nothing that the generation counts do not.
    if (instance.notice && this.#depth !== Infinity) this.discard(instance.notice);
  }

  /** Makes an instance alive again with a sample that has no data, for a reader that has had its value. */
  reviveWithoutData(data: unknown, arrival: Arrival): void {
    const instanceKey = this.#shape.instanceKey(data);
    const known = this.instances.get(instanceKey);
    if (!known && !this.#admitsInstance(instanceKey)) return;
    const instance = known ?? this.instances.create(instanceKey, this.#shape.keyOf(data));
    instance.register(arrival.origin);
    if (known?.state === 'alive') return;
    if (known) this.#revive(instance);
    this.#deadlines.renew(instance);
    this.#append(instance, undefined, false, arrival, { state: 'alive' });
  }

  #append(
    instance: Instance,
    data: unknown,
    valid: boolean,
    arrival: Arrival,
    extras: Extras | undefined,
  ): void {
    this.version++;
    this.store.append(new Entry(instance, data, valid, arrival, this.now, extras));
  }

  /** Takes an answer to a topic query, or without data its disposal. No policy applies but its lifespan. */
  appendAnswer(instance: Instance, data: unknown, arrival: Arrival, extras: Extras): void {
    if (extras.expires !== undefined && this.#lifespans.add(extras.expires)) this.#awaitExpiry();
    this.#append(instance, data, data !== undefined, arrival, extras);
    this.store.weigh(instance.last as Entry, -1);
    if (data !== undefined) this.received++;
  }

  /** Takes a dispose or an unregistration. */
  changeState(key: unknown, change: { disposed: boolean; unregistered: boolean }, arrival: Arrival): void {
    const instanceKey = this.#shape.instanceKey(key);
    let instance = this.instances.get(instanceKey);
    if (!instance) {
      // The end of an instance that this reader never knew is news only while its writer still has it.
      if (change.unregistered || !this.#admitsInstance(instanceKey)) return;
      instance = this.instances.create(instanceKey, this.#shape.keyOf(key));
    }
    instance.register(arrival.origin);
    if (change.disposed && this.#mayChange(instance, arrival)) {
      this.#release(instance);
      if (this.#screens) this.#noteAccepted(instance, arrival);
      instance.restored = undefined;
      this.#end(instance, 'notAliveDisposed', arrival);
    }
    if (change.unregistered) this.#unregister(instance, arrival);
  }

  /** A writer is gone, or has lost its liveliness: it no longer has any instance. */
  loseOrigin(origin: Origin): void {
    const arrival = { origin, timestamp: (this.now = wallClock()), seq: 0, size: 0, force: true };
    for (const instance of [...origin.instances]) this.#unregister(instance, arrival);
  }

  #unregister(instance: Instance, arrival: Arrival): void {
    if (this.#withheld.get(instance)?.arrival.origin === arrival.origin) this.#release(instance);
    instance.unregister(arrival.origin);
    if (instance.writer === undefined && instance.state === 'alive')
      this.#end(instance, 'notAliveNoWriters', arrival);
    this.#forgetIfDone(instance);
  }

  #end(instance: Instance, state: InstanceState, arrival: Arrival): void {
    if (instance.state === state) return;
    const { notice } = instance;
    const { autopurgeDisposedSamplesDelay, autopurgeNoWriterSamplesDelay } = this.#qos.readerDataLifecycle;
    instance.state = state;
    this.#deadlines.forget(instance);
    this.#append(instance, undefined, false, arrival, { ...arrival.extras, state });
    if (notice && this.#depth !== Infinity) this.discard(notice);
    const delay =
      state === 'notAliveDisposed' ? autopurgeDisposedSamplesDelay : autopurgeNoWriterSamplesDelay;
    this.#purges.delete(instance);
    if (delay === Infinity) return;
    const at = monotonic() + delay;
    this.#purges.set(instance, at);
    this.#housekeeping.set(at);
  }

  #forgetIfDone(instance: Instance): void {
    if (instance.state === 'alive' || instance.first || instance.writer || instance.removed) return;
    this.instances.remove(instance);
    this.#purges.delete(instance);
  }

  /** Removes an entry whose data someone else now has. */
  remove(entry: Entry): void {
    this.store.remove(entry);
    if (entry.extras?.query !== undefined) {
      this.store.weigh(entry, 1);
      return entry.extras.query.removed(entry);
    }
    if (this.#budget !== undefined && entry.valid) this.#budget.give(entry.size + ENTRY_OVERHEAD);
    if (entry.instance.state !== 'alive') this.#forgetIfDone(entry.instance);
    if (!this.#refused) return;
    this.#refused = false;
    this.#events.hasRoom();
  }

  discard(entry: Entry): void {
    drop(entry.extras);
    this.remove(entry);
  }

  #lose(entry: Entry, reason: 'replaced' | 'expired' | 'purged'): void {
    if (entry.valid && !entry.read) this.dropped[reason]++;
    this.discard(entry);
  }

  /** Drops the samples whose lifespan has ended. */
  expire(): void {
    if (this.#lifespans.next !== Infinity) this.#lifespans.expire();
  }

  /** An access expires samples exactly. The timer only frees memory, unless a writer waits for the room. */
  #awaitExpiry(): void {
    const delay = Math.max(this.#lifespans.next - wallClock(), this.#refused ? 0 : SWEEP_PERIOD);
    this.#housekeeping.set(monotonic() + delay);
  }

  /** Delivers the sample that the time-based filter withheld. */
  #release(instance: Instance): void {
    const withheld = this.#withheld.get(instance);
    if (!withheld) return;
    this.#withheld.delete(instance);
    instance.accepted = undefined;
    this.receive(withheld.data, withheld.arrival);
  }

  #keepHouse(): void {
    this.#events.refresh();
    const now = monotonic();
    this.now = wallClock();
    this.expire();
    for (const [instance, { at }] of this.#withheld) {
      if (at <= now) this.#release(instance);
      else this.#housekeeping.set(at);
    }
    for (const [instance, at] of this.#purges) {
      if (at > now) this.#housekeeping.set(at);
      else this.#purge(instance);
    }
    this.#awaitExpiry();
    this.#events.changed();
  }

  #purge(instance: Instance): void {
    while (instance.first) this.#lose(instance.first, 'purged');
    while (instance.writer) instance.unregister(instance.writer);
    this.#forgetIfDone(instance);
  }

  close(): void {
    this.#refused = false;
    this.#deadlines.clear();
    this.#housekeeping.clear();
    this.#withheld.clear();
    this.#purges.clear();
    while (this.store.first) this.discard(this.store.first);
    this.instances.account?.set(0);
  }
}

/** Lets go of what a sample holds. It is `true`, since a dropped sample is dealt with. */
function drop(extras: Extras | undefined): true {
  if (extras !== undefined) extras.held?.release();
  return true;
}

function oldestValid(instance: Instance): Entry {
  let entry = instance.first as Entry;
  while (!entry.valid) entry = entry.nextOfInstance as Entry;
  return entry;
}
