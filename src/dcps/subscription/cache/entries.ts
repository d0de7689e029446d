// What a reader's cache is made of: samples, their instances, and the writers that they come from.
import type { InstanceState } from '../sample.js';
import type { InstanceKey } from '../../../cdr/key-codec.js';
import type { Memory } from '../../../cdr/memory.js';
import { outranks } from '../../../history/order.js';
import type { Annotations } from '../../infrastructure/serialized.js';

/** A writer, as a reader's cache sees it. */
export class Origin {
  strength = 0;
  lifespan = Infinity;
  /** The instances that it has written and not unregistered. */
  readonly instances = new Set<Instance>();

  constructor(readonly guid: string) {}

  outranks(other: Origin): boolean {
    return outranks(this.strength, this.guid, other.strength, other.guid);
  }
}

export class Instance {
  state: InstanceState = 'alive';
  isNew = true;
  disposedGenerations = 0;
  noWritersGenerations = 0;
  /** Its samples, oldest first, and how many of them have data. */
  first: Entry | undefined = undefined;
  last: Entry | undefined = undefined;
  validCount = 0;
  /** Its samples up to this one have all been read. */
  lastRead: Entry | undefined = undefined;
  /** Its sample without data, of which a keep-last history holds one. */
  notice: Entry | undefined = undefined;
  /** The writers that have it registered. Most instances have one, which needs no set. */
  writer: Origin | undefined = undefined;
  otherWriters: Set<Origin> | undefined = undefined;
  /** Under exclusive ownership. */
  owner: Origin | undefined = undefined;
  /** The source timestamp and writer of the last sample accepted, where a policy needs them. */
  accepted: { timestamp: number; guid: string } | undefined = undefined;
  /** Its last sample or disposal, if that was a repeat. The repeat of a writer that returns later may be newer. */
  restored: { guid: string; seq: number; timestamp: number } | undefined = undefined;
  /** Scratch space for working out ranks. */
  rankPass = 0;
  rank = 0;
  rankGeneration = 0;
  removed = false;

  constructor(
    readonly handle: number,
    readonly instanceKey: InstanceKey,
    readonly key: unknown,
  ) {}

  register(origin: Origin): void {
    if (this.writer === origin || this.otherWriters?.has(origin)) return;
    if (this.writer === undefined) this.writer = origin;
    else (this.otherWriters ??= new Set()).add(origin);
    origin.instances.add(this);
  }

  unregister(origin: Origin): void {
    origin.instances.delete(this);
    if (this.owner === origin) this.owner = undefined;
    if (this.writer === origin) [this.writer] = this.otherWriters ?? [];
    this.otherWriters?.delete(
      this.writer === undefined || this.otherWriters.has(origin) ? origin : this.writer,
    );
  }
}

/** A large sample that is still in its writer's chunk, which stays pinned until `release`. */
export interface Held {
  readonly buffer: SharedArrayBuffer;
  readonly memory: Memory;
  readonly start: number;
  readonly end: number;
  release(): void;
  /** Pins the chunk once more, until the function that it returns is called. */
  pin(): () => void;
}

/** The topic query that an entry answers. It keeps its own count of such entries, and their instances. */
export interface Questioner {
  readonly guid: string;
  removed(entry: Entry): void;
}

/** What few samples have. It is kept apart so that the others stay small. */
export interface Extras extends Annotations {
  /** When its lifespan ends, on the wall clock. */
  expires?: number;
  /** Set while `data` only views the chunk. */
  held?: Held;
  /** For a sample without data: the state that it told of. */
  state?: InstanceState;
  /** Its publisher, and its place among all of that publisher's changes. */
  group?: string;
  groupSeq?: number;
  query?: Questioner;
}

/** Where and when a change comes from. A feed may reuse the object. */
export interface Arrival {
  origin: Origin;
  timestamp: number;
  seq: number;
  size: number;
  /** Whether the change must go in whatever the limits, because it cannot be offered again. */
  force: boolean;
  extras?: Extras | undefined;
}

/** Its fields are only declared: a class field would be stored twice, first as `undefined`. */
export class Entry {
  declare data: unknown;
  declare readonly instance: Instance;
  declare readonly valid: boolean;
  declare read: boolean;
  declare readonly writer: string;
  declare readonly seq: number;
  declare readonly sourceTimestamp: number;
  declare readonly receptionTimestamp: number;
  declare readonly disposedGenerations: number;
  declare readonly noWritersGenerations: number;
  declare readonly size: number;
  declare readonly extras: Extras | undefined;
  declare previous: Entry | undefined;
  declare next: Entry | undefined;
  declare previousOfInstance: Entry | undefined;
  declare nextOfInstance: Entry | undefined;

  constructor(
    instance: Instance,
    data: unknown,
    valid: boolean,
    arrival: Arrival,
    now: number,
    extras: Extras | undefined,
  ) {
    this.data = data;
    this.instance = instance;
    this.valid = valid;
    this.read = false;
    this.writer = arrival.origin.guid;
    this.seq = arrival.seq;
    this.sourceTimestamp = arrival.timestamp;
    this.receptionTimestamp = now;
    this.disposedGenerations = instance.disposedGenerations;
    this.noWritersGenerations = instance.noWritersGenerations;
    this.size = valid ? arrival.size : 0;
    this.extras = extras;
    this.previous = this.next = this.previousOfInstance = this.nextOfInstance = undefined;
  }
}
