// Holds back one writer's changes while they are part of a coherent set that has not ended (RTPS 2.5, 8.7.6).
//
// A set is whole when its first change, every later one and the change that ends it arrive with no gap.
// One that is not whole is dropped, and counted as lost.
import { prefixOf } from '../../rtps/guid.js';
import type { InlineQos } from '../../rtps/inline-qos.js';
import type { Reader } from '../reader.js';
import { readMembers } from '../set-members.js';
import type { SetPart } from './group-sets.js';
import type { Link } from './link.js';

/** A set beyond either limit is dropped. */
const MAX_SET_SAMPLES = 1_000_000;
const MAX_SET_BYTES = 2 ** 29;
/** How far a writer in the inbox may be ahead of the rest of its group, with each change counted as this much more. */
const MAX_AHEAD_BYTES = 2 ** 24;
const CHANGE_COST = 256;

interface OpenSet {
  readonly id: number;
  readonly groupSet: number | undefined;
  changes: (() => void)[];
  count: number;
  bytes: number;
  whole: boolean;
}

export class SetGate {
  /** The last set of the group that this writer has ended, or is known to be past. */
  passed = 0;
  readonly reader: Reader;
  readonly link: Link;
  #set: OpenSet | undefined;
  #nextSeq = 0;
  /** Its parts that wait for those of other writers, oldest first, and their cost. */
  readonly #waiting: SetPart[] = [];
  #ahead = 0;

  constructor(reader: Reader, link: Link) {
    this.reader = reader;
    this.link = link;
    reader.subscriber.sets.add(this);
  }

  /** Whether a change with this inline QoS would begin a set. */
  begins(qos: InlineQos | undefined): boolean {
    return Boolean(qos?.coherentSet) && qos?.coherentSet !== this.#set?.id;
  }

  /** Whether a set of this writer has begun and not ended. */
  get midSet(): boolean {
    return this.#set !== undefined;
  }

  /** Whether a change outside any set must wait, because an earlier set of this writer does. */
  get waits(): boolean {
    return this.#waiting.length > 0;
  }

  /** Whether such a change is refused. In the inbox it is held instead, for the awaited parts may come after it. */
  get blocked(): boolean {
    return this.waits && (this.link.consumer !== undefined || this.#ahead > MAX_AHEAD_BYTES);
  }

  concluded(part: SetPart): void {
    if (!this.#waiting.includes(part)) return;
    this.#waiting.splice(this.#waiting.indexOf(part), 1);
    this.#ahead -= part.cost;
  }

  /**
   * Takes note of every record of the writer. Returns whether the record is in a set; its change, if it has one,
   * then goes to `hold`.
   */
  observe(seq: number, qos: InlineQos | undefined, isEnd: boolean): boolean {
    const id = isEnd ? 0 : (qos?.coherentSet ?? 0);
    if (this.#set && seq !== this.#nextSeq) this.#set.whole = false;
    this.#nextSeq = seq + 1;
    if (this.#set && this.#set.id !== id) this.#finish(isEnd ? qos : undefined);
    else if (isEnd && qos?.groupCoherentSet) {
      // The set began before this reader joined.
      this.#set = { id: 0, groupSet: qos.groupCoherentSet, changes: [], count: 0, bytes: 0, whole: false };
      this.#finish(qos);
    }
    if (qos?.groupSeq) this.#pass((qos.groupCoherentSet && !isEnd ? qos.groupCoherentSet : qos.groupSeq) - 1);
    if (id === 0) return false;
    this.#set ??= { id, groupSet: qos?.groupCoherentSet, changes: [], count: 0, bytes: 0, whole: seq === id };
    return true;
  }

  #pass(groupSet: number): void {
    if (groupSet <= this.passed) return;
    this.passed = groupSet;
    this.reader.subscriber.sets.settle();
  }

  hold(change: () => void, size: number): void {
    const set = this.#set;
    if (!set) {
      const part = this.#waiting.at(-1) as SetPart;
      part.behind.push(change);
      part.cost += size + CHANGE_COST;
      this.#ahead += size + CHANGE_COST;
      return;
    }
    if (++set.count > MAX_SET_SAMPLES || (set.bytes += size) > MAX_SET_BYTES) set.whole = false;
    if (set.whole) set.changes.push(change);
    else set.changes = [];
  }

  #finish(end: InlineQos | undefined): void {
    const { groupSet, changes, count, bytes, whole } = this.#set as OpenSet;
    const { reader, link } = this;
    const { sets, qos } = reader.subscriber;
    this.#set = undefined;
    const part = { gate: this, changes, count, whole, behind: [], cost: bytes + (count + 1) * CHANGE_COST };
    if (groupSet && qos.presentation.accessScope === 'group') {
      this.passed = Math.max(this.passed, groupSet);
      this.#waiting.push(part);
      this.#ahead += part.cost;
      sets.offer(groupSet, part, readMembers(end?.others, prefixOf(link.guid)));
    } else sets.conclude([part], whole);
  }

  close(): void {
    if (this.#set) {
      this.link.brokenSet = this.#set.id;
      this.#set.whole = false;
      this.#finish(undefined);
    }
    this.passed = Infinity;
    this.reader.subscriber.sets.remove(this);
  }
}
