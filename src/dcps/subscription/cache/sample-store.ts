// A reader's samples, linked in order of arrival and also by instance, so that any one is removed in O(1).
import type { Memory } from '../../../cdr/memory.js';
import type { Instance, Origin } from './instances.js';
import type { InstanceState } from '../sample.js';

/** A large sample that is still in its writer's chunk, which stays pinned until `release`. */
export interface Held {
  readonly buffer: SharedArrayBuffer;
  readonly memory: Memory;
  readonly start: number;
  readonly end: number;
  release(): void;
}

/** What few samples have. It is kept apart so that the others stay small. */
export interface Extras {
  /** When its lifespan ends, on the wall clock. */
  expires?: number;
  /** Set while `data` only views the chunk. */
  held?: Held;
  /** For a sample without data: the state that it told of. */
  state?: InstanceState;
  /** Its publisher, and its place among all of that publisher's changes. */
  group?: string;
  groupSeq?: number;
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

/** Orders the samples of one publisher as they were written, and keeps different publishers apart. */
export function compareInGroup({ extras: a }: Entry, { extras: b }: Entry): number {
  if (a?.group !== b?.group) return (a?.group ?? '') < (b?.group ?? '') ? -1 : 1;
  return (a?.groupSeq ?? 0) - (b?.groupSeq ?? 0);
}

export class SampleStore {
  first: Entry | undefined;
  #last: Entry | undefined;
  /** The samples up to this one have all been read. */
  #lastRead: Entry | undefined;
  count = 0;
  validCount = 0;
  unreadCount = 0;
  bytes = 0;

  append(entry: Entry): void {
    const { instance } = entry;
    const last = (entry.previous = this.#last);
    if (last === undefined) this.first = entry;
    else last.next = entry;
    this.#last = entry;
    const lastOfInstance = (entry.previousOfInstance = instance.last);
    if (lastOfInstance === undefined) instance.first = entry;
    else lastOfInstance.nextOfInstance = entry;
    instance.last = entry;
    this.count++;
    this.unreadCount++;
    this.bytes += entry.size;
    if (entry.valid) {
      this.validCount++;
      instance.validCount++;
    } else instance.notice = entry;
  }

  remove(entry: Entry): void {
    const { instance, previous, next, previousOfInstance, nextOfInstance } = entry;
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.#last = previous;
    else next.previous = previous;
    if (previousOfInstance === undefined) instance.first = nextOfInstance;
    else previousOfInstance.nextOfInstance = nextOfInstance;
    if (nextOfInstance === undefined) instance.last = previousOfInstance;
    else nextOfInstance.previousOfInstance = previousOfInstance;
    // A dead entry in the old generation would keep all later ones from being collected young.
    entry.next = entry.nextOfInstance = undefined;
    this.count--;
    this.bytes -= entry.size;
    if (!entry.read) this.unreadCount--;
    else {
      if (this.#lastRead === entry) this.#lastRead = previous;
      if (instance.lastRead === entry) instance.lastRead = previousOfInstance;
    }
    if (entry.valid) {
      this.validCount--;
      instance.validCount--;
    } else if (instance.notice === entry) instance.notice = undefined;
  }

  /** The oldest sample that has not been read, of one instance or of all. No read sample is passed twice. */
  firstUnread(of: Instance | undefined): Entry | undefined {
    if (of) {
      let entry = of.lastRead ? of.lastRead.nextOfInstance : of.first;
      for (; entry?.read; entry = entry.nextOfInstance) of.lastRead = entry;
      return entry;
    }
    let entry = this.#lastRead ? this.#lastRead.next : this.first;
    for (; entry?.read; entry = entry.next) this.#lastRead = entry;
    return entry;
  }

  markRead(entry: Entry): void {
    if (!entry.read) this.unreadCount--;
    entry.read = true;
  }
}
