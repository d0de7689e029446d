// The communication statuses of DDS 1.4, 2.2.4.1. A `…Change` field counts from when the status was last
// read or passed to a listener.
import type { PolicyName } from '../../qos/policies.js';

/** Names an instance within one writer or reader. It is a positive number; 0 means none. */
export type InstanceHandle = number;

interface Counted {
  readonly totalCount: number;
  readonly totalCountChange: number;
}

interface DeadlineMissed extends Counted {
  readonly lastInstanceHandle: InstanceHandle;
}

interface IncompatibleQos extends Counted {
  readonly lastPolicy: PolicyName | undefined;
  /** How often each policy stood in the way. */
  readonly policies: Readonly<Partial<Record<PolicyName, number>>>;
  /** The last mismatch in words, with its remedy. */
  readonly reason: string;
}

interface Matched extends Counted {
  readonly currentCount: number;
  readonly currentCountChange: number;
}

/** What each status holds. */
export interface Statuses {
  /** An endpoint on the topic has a type that does not fit. */
  inconsistentTopic: Counted & { readonly reason: string };
  offeredDeadlineMissed: DeadlineMissed;
  offeredIncompatibleQos: IncompatibleQos;
  /** The writer did not assert its manual liveliness within its lease. */
  livelinessLost: Counted;
  publicationMatched: Matched & { readonly lastSubscriptionHandle: string };
  requestedDeadlineMissed: DeadlineMissed;
  requestedIncompatibleQos: IncompatibleQos;
  /** Samples that will never arrive: overwritten, dropped on the way, or unreadable. */
  sampleLost: Counted;
  /** A sample met a resource limit. A reliable reader takes it later, unless the limit is `maxInstances`. */
  sampleRejected: Counted & {
    readonly lastReason: 'maxInstances' | 'maxSamples' | 'maxSamplesPerInstance' | 'maxBytes' | undefined;
    readonly lastInstanceHandle: InstanceHandle;
  };
  livelinessChanged: {
    readonly aliveCount: number;
    readonly notAliveCount: number;
    readonly aliveCountChange: number;
    readonly notAliveCountChange: number;
    readonly lastPublicationHandle: string;
  };
  subscriptionMatched: Matched & { readonly lastPublicationHandle: string };
}

export type StatusName = keyof Statuses | 'dataAvailable' | 'dataOnReaders';

export const WRITER_STATUSES = [
  'offeredDeadlineMissed',
  'offeredIncompatibleQos',
  'livelinessLost',
  'publicationMatched',
] as const;

export const READER_STATUSES = [
  'requestedDeadlineMissed',
  'requestedIncompatibleQos',
  'sampleLost',
  'sampleRejected',
  'livelinessChanged',
  'subscriptionMatched',
  'dataAvailable',
] as const;

export type WriterStatusName = (typeof WRITER_STATUSES)[number];
export type ReaderStatusName = (typeof READER_STATUSES)[number];

/** A status without its `…Change` fields. */
export type Totals<S extends keyof Statuses> = Omit<Statuses[S], `${string}Change`>;

const incompatible = { totalCount: 0, lastPolicy: undefined, policies: {}, reason: '' };

const INITIAL: { [S in keyof Statuses]: Totals<S> } = {
  inconsistentTopic: { totalCount: 0, reason: '' },
  offeredDeadlineMissed: { totalCount: 0, lastInstanceHandle: 0 },
  offeredIncompatibleQos: incompatible,
  livelinessLost: { totalCount: 0 },
  publicationMatched: { totalCount: 0, currentCount: 0, lastSubscriptionHandle: '' },
  requestedDeadlineMissed: { totalCount: 0, lastInstanceHandle: 0 },
  requestedIncompatibleQos: incompatible,
  sampleLost: { totalCount: 0 },
  sampleRejected: { totalCount: 0, lastReason: undefined, lastInstanceHandle: 0 },
  livelinessChanged: { aliveCount: 0, notAliveCount: 0, lastPublicationHandle: '' },
  subscriptionMatched: { totalCount: 0, currentCount: 0, lastPublicationHandle: '' },
};

const NAMES = [...Object.keys(INITIAL), 'dataAvailable', 'dataOnReaders'] as StatusName[];
const BITS = Object.fromEntries(NAMES.map((name, index) => [name, 1 << index]));

const { dataAvailable, dataOnReaders } = BITS;

/** Spares the two that come with every batch of samples a lookup by name. */
const bitOf = (name: StatusName): number =>
  name === 'dataAvailable' ? dataAvailable : name === 'dataOnReaders' ? dataOnReaders : BITS[name];

/** A set of statuses in one word. It changes with every batch of samples, and a `Set` would allocate each time. */
export class StatusSet implements Iterable<StatusName> {
  #bits = 0;

  has(name: StatusName): boolean {
    return (this.#bits & bitOf(name)) !== 0;
  }

  add(name: StatusName): void {
    this.#bits |= bitOf(name);
  }

  delete(name: StatusName): boolean {
    const before = this.#bits;
    this.#bits &= ~bitOf(name);
    return this.#bits !== before;
  }

  [Symbol.iterator](): Iterator<StatusName> {
    return NAMES.filter((name) => this.has(name))[Symbol.iterator]();
  }
}

type Fields = Record<string, unknown>;

/** One entity's statuses: their totals now, and as the application last saw them. */
export class StatusBoard {
  readonly #totals: Partial<Record<keyof Statuses, Fields>> = {};
  readonly #seen: Partial<Record<keyof Statuses, Fields>> = {};
  readonly changed = new StatusSet();

  totals<S extends keyof Statuses>(name: S): Totals<S> {
    return (this.#totals[name] ?? INITIAL[name]) as Totals<S>;
  }

  /** Adds `changes` to the fields that are counts, and sets the others. Returns the new totals. */
  update<S extends keyof Statuses>(name: S, changes: Partial<Totals<S>>): Totals<S> {
    const totals: Fields = { ...this.totals(name) };
    for (const [key, value] of Object.entries(changes as Fields)) {
      totals[key] = key.endsWith('Count') ? (totals[key] as number) + (value as number) : value;
    }
    this.changed.add(name);
    return (this.#totals[name] = totals) as Totals<S>;
  }

  /** The status as of `totals`, which the application has thereby seen. */
  read<S extends keyof Statuses>(name: S, totals: Totals<S> = this.totals(name)): Statuses[S] {
    const seen: Fields = this.#seen[name] ?? INITIAL[name];
    const status: Fields = { ...totals };
    for (const [key, value] of Object.entries(totals as Fields)) {
      if (key.endsWith('Count')) status[`${key}Change`] = (value as number) - (seen[key] as number);
    }
    this.#seen[name] = totals;
    if (totals === this.totals(name)) this.changed.delete(name);
    return status as unknown as Statuses[S];
  }
}
