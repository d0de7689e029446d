// What a writer keeps, and for whom (DDS 1.4, 2.2.3.18 and 2.2.3.19). The ring's retained history, the RTPS cache and
// the durability service all ask here. The rule holds no change and reads no clock: a store tells it how far readers
// are and what time it is, and asks for the standing of each change that it would like to let go.
//
// Invariants:
// - Within an instance, an older change never outlasts a newer one, unless the newer one has expired.
// - What a limit has pushed out stays out, so a store may ask at once or much later, and gets the same answer.
import type { EndpointQos } from '../qos/policies.js';

export interface HistoryLimits {
  /** Whether the writer waits for its readers, in place of replacing what they lack. */
  readonly keepAll: boolean;
  /** The changes kept for each instance. */
  readonly depth: number;
  /** Whether changes are kept for readers that join later. */
  readonly durable: boolean;
  readonly maxSamples: number;
  readonly maxBytes: number;
  /** A bound on changes of `Standing.held`, whatever the other limits allow. */
  readonly maxHeldBytes?: number;
}

export const ChangeKind = {
  sample: 0,
  dispose: 1,
  /** With or without a dispose. It says nothing about the value, so it does not push the last value out. */
  unregister: 2,
  /** The end of a coherent set, which stays for as long as the change before it. */
  marker: 3,
} as const;

/** Why a change may go, or from `held` on, how firmly it is kept. A limit takes the lower standings. */
export const Standing = {
  delivered: 0,
  replaced: 1,
  expired: 2,
  /** A limit has pushed it out. */
  evicted: 3,
  /** Only a suspended reader lacks it, or its instance is unregistered and some reader lacks it. */
  held: 4,
  /** It is history, or a reader of a keep-last writer lacks it. */
  spare: 5,
  /** The last change of a durable writer's registered instance. */
  current: 6,
  /** A keep-all writer waits for a reader to take it. */
  awaited: 7,
} as const;

/** What the rule knows of an instance. */
export interface InstanceCount {
  /** Its samples and disposals so far. Each has its number among them as its ordinal. */
  count: number;
  registered: boolean;
}

/** The bound on held changes of a writer that has neither `maxSamples` nor `maxBytes`. */
export const DEFAULT_HELD_BYTES = 16 * 2 ** 20;
/**
 * Keeping a change costs memory however small it is, so a limit in bytes allows one change for this many. A held
 * change may bring an instance of its own, which no other limit counts.
 */
const MIN_CHANGE_BYTES = 64;
const MIN_HELD_BYTES = 256;
const MIN_CHANGES = 1024;

/** What a store keeps. */
export class Usage {
  count = 0;
  bytes = 0;
  heldCount = 0;
  heldBytes = 0;

  /** `sign` is 1 or -1. */
  add(size: number, sign: number): void {
    this.count += sign;
    this.bytes += sign * size;
  }

  /** For a change that `add` has counted. */
  hold(size: number, sign: number): void {
    this.heldCount += sign;
    this.heldBytes += sign * size;
  }
}

export function historyLimitsOf({ history, resourceLimits, durability }: EndpointQos): HistoryLimits {
  const keepAll = history.kind === 'keepAll';
  const { maxSamples, maxSamplesPerInstance, maxBytes } = resourceLimits;
  const depth = keepAll ? maxSamplesPerInstance : history.depth;
  return { keepAll, depth, durable: durability.kind !== 'volatile', maxSamples, maxBytes };
}

/** `status` has the bits of RTPS's status info: 1 for disposed, 2 for unregistered. */
export function kindOf(status: number, isMarker: boolean): number {
  if (status & 2) return ChangeKind.unregister;
  return status & 1 ? ChangeKind.dispose : isMarker ? ChangeKind.marker : ChangeKind.sample;
}

/** Whether a reader that misses the change would take a deleted instance for alive. */
export const endsInstance = (kind: number): boolean =>
  kind === ChangeKind.dispose || kind === ChangeKind.unregister;

/** Notes a change of the instance, and returns its ordinal. */
export function countChange(instance: InstanceCount, kind: number): number {
  if (kind <= ChangeKind.dispose) return ++instance.count;
  if (kind === ChangeKind.unregister) instance.registered = false;
  return instance.count;
}

const exceeds = (count: number, bytes: number, limit: number, least: number): boolean =>
  bytes > limit || (count > MIN_CHANGES && count * least > limit);

export class HistoryRule {
  limits: HistoryLimits;
  /** The matched readers have all up to this sequence number, and the suspended ones all up to `held`. */
  acknowledged = 0;
  held = 0;
  /** On the clock of the changes' source timestamps, from which `lifespan` runs. */
  now = -Infinity;
  lifespan = Infinity;
  /** By standing: changes before this sequence number have made way for a limit. */
  readonly #floors = new Float64Array(Standing.awaited);

  constructor(limits: HistoryLimits) {
    this.limits = limits;
  }

  /** A store may forget an instance once it is unregistered. */
  standing(
    instance: InstanceCount | undefined,
    ordinal: number,
    seq: number,
    timestamp: number,
    kind: number,
  ): number {
    const { keepAll, depth, durable } = this.limits;
    const owed = seq > this.acknowledged;
    const lacked = owed || seq > this.held;
    if (!lacked && !durable) return Standing.delivered;
    if (timestamp + this.lifespan <= this.now && !(lacked && endsInstance(kind))) return Standing.expired;
    if (owed && keepAll) return Standing.awaited;
    if (instance !== undefined && instance.count - ordinal >= depth) return Standing.replaced;
    let standing: number = lacked ? Standing.held : Standing.delivered;
    if (instance?.registered && (durable || owed))
      standing = durable && ordinal === instance.count ? Standing.current : Standing.spare;
    return seq < this.#floors[standing] ? Standing.evicted : standing;
  }

  /**
   * The highest standing that must make way, oldest first, for a store that keeps this much; or 0. No limit takes
   * a store's newest change. `Admission` keeps the changes that never make way within the limits.
   */
  yielding({ count, bytes, heldCount, heldBytes }: Usage): number {
    const { keepAll, maxSamples, maxBytes, maxHeldBytes = Infinity } = this.limits;
    if (count > maxSamples) return keepAll ? Standing.current : Standing.spare;
    if (exceeds(count, bytes, maxBytes, MIN_CHANGE_BYTES)) return Standing.spare;
    if (heldCount === 0) return 0;
    const own = maxSamples === Infinity && maxBytes === Infinity ? DEFAULT_HELD_BYTES : maxBytes;
    return exceeds(heldCount, heldBytes, Math.min(own, maxHeldBytes), MIN_HELD_BYTES) ? Standing.held : 0;
  }

  /** The first sequence number at which changes of this standing are still kept. */
  floor(standing: number): number {
    return this.#floors[standing];
  }

  /** Gives up the changes of this standing, and of lower ones, up to and including `seq`. */
  evict(standing: number, seq: number): void {
    for (let lower = standing; lower >= Standing.held; lower--)
      this.#floors[lower] = Math.max(this.#floors[lower], seq + 1);
  }
}
