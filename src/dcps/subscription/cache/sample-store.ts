// A reader's samples, linked in order of arrival and also by instance, so that any one is removed in O(1).
import type { Entry, Instance } from './entries.js';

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

  /** Takes an entry out of the totals that limits are held against, with a `sign` of -1, or puts it back. */
  weigh({ valid, size }: Entry, sign: number): void {
    this.bytes += sign * size;
    if (valid) this.validCount += sign;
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
