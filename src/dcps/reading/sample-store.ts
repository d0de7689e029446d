// A reader's samples, linked in order of arrival and also by instance, so that any one is removed in O(1).
import type { Memory } from '../../cdr/memory.js';
import type { Instance } from './instances.js';
import type { InstanceState } from './sample.js';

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

export interface Entry {
  data: unknown;
  readonly instance: Instance;
  readonly valid: boolean;
  read: boolean;
  readonly writer: string;
  readonly seq: number;
  readonly sourceTimestamp: number;
  readonly receptionTimestamp: number;
  readonly disposedGenerations: number;
  readonly noWritersGenerations: number;
  readonly size: number;
  readonly extras: Extras | undefined;
  previous: Entry | undefined;
  next: Entry | undefined;
  previousOfInstance: Entry | undefined;
  nextOfInstance: Entry | undefined;
}

/** Orders the samples of one publisher as they were written, and keeps different publishers apart. */
export function compareInGroup({ extras: a }: Entry, { extras: b }: Entry): number {
  if (a?.group !== b?.group) return (a?.group ?? '') < (b?.group ?? '') ? -1 : 1;
  return (a?.groupSeq ?? 0) - (b?.groupSeq ?? 0);
}

export class SampleStore {
  first: Entry | undefined;
  #last: Entry | undefined;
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
    if (entry.valid) {
      this.validCount--;
      instance.validCount--;
    } else if (instance.notice === entry) instance.notice = undefined;
  }

  markRead(entry: Entry): void {
    if (!entry.read) this.unreadCount--;
    entry.read = true;
  }
}
