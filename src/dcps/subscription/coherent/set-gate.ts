// Holds back one writer's changes while they are part of a coherent set that has not ended (RTPS 2.5, 8.7.6).
//
// A set is whole when its first change, every later one and the change that ends it arrive with no gap.
// One that is not whole is dropped, and counted as lost. The gate serves all matches with its writer, in their order.
import { prefixOf } from '../../../rtps/messages/guid.js';
import type { InlineQos } from '../../../rtps/messages/inline-qos.js';
import { readMembers } from '../../infrastructure/endpoints/set-members.js';
import { type SetPart, type Gate, type GatedWriter, setsOf } from './group-sets.js';
import type { UnshownSets } from './unshown-sets.js';
import type { ReaderCore } from '../reader-core.js';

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

export class SetGate implements Gate {
  /** The last set of the group that this writer has ended, or is known to be past. */
  passed = 0;
  readonly reader: ReaderCore;
  /** The writer's newest match. */
  match: GatedWriter;
  /** Absent for a volatile reader, which is sent no repeats. */
  readonly unshown: UnshownSets | undefined;
  /** Whether any match with the writer is left. */
  hasMatch = true;
  /** Whether the writer is out of reach, and none of its publisher's has returned since. */
  isAway = false;
  #set: OpenSet | undefined;
  #nextSeq: number;
  /** Its parts that wait for those of other writers, oldest first, and their cost. */
  readonly #waiting: SetPart[] = [];
  #ahead = 0;

  constructor(reader: ReaderCore, match: GatedWriter, unshown: UnshownSets | undefined) {
    this.reader = reader;
    this.match = match;
    this.unshown = unshown;
    this.#nextSeq = match.lastSeq + 1;
    setsOf(reader.group).add(this);
  }

  attach(match: GatedWriter): void {
    this.match = match;
    this.hasMatch = true;
    setsOf(this.reader.group).reached(this);
  }

  suspend(): void {
    this.hasMatch = false;
    this.isAway = true;
  }

  /** Whether a change with this inline QoS would begin a set. */
  begins(qos: InlineQos | undefined): boolean {
    return Boolean(qos?.coherentSet) && qos?.coherentSet !== this.#set?.id;
  }

  /** Whether its silence is no sign that it has no part in a set: it is in the middle of one, or cannot be heard. */
  get mayOwePart(): boolean {
    return this.hasMatch ? this.#set !== undefined : this.isAway;
  }

  /**
   * Whether a repeat must stay out, because its change is still held or its set was dropped. `id` is that set, or 0.
   */
  hides(seq: number, id: number): boolean {
    if (seq >= (this.#waiting[0]?.start ?? Infinity)) return true;
    return id !== 0 && (id === this.#set?.id || this.unshown?.has(id) === true);
  }

  /** Whether a change outside any set must wait, because an earlier set of this writer does. */
  get waits(): boolean {
    return this.#waiting.length > 0;
  }

  /** Whether such a change is refused. In the inbox it is held instead, for the awaited parts may come after it. */
  get blocked(): boolean {
    return this.waits && (this.match.consumer !== undefined || this.#ahead > MAX_AHEAD_BYTES);
  }

  concluded(part: SetPart, whole: boolean): void {
    if (!this.#waiting.includes(part)) return;
    if (whole) this.unshown?.remove(part.start, part.end);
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
    // What a reliable reader has missed is gone from the history. What a best-effort one has missed may be repeated.
    if (seq > this.#nextSeq && this.reader.qos.reliability.kind !== 'reliable')
      this.unshown?.add(this.#nextSeq, seq);
    this.#nextSeq = seq + 1;
    if (this.#set && this.#set.id !== id) this.#finish(isEnd ? qos : undefined, isEnd ? seq + 1 : seq);
    else if (isEnd && qos?.groupCoherentSet) {
      // The set began before this reader joined.
      this.#set = { id: seq, groupSet: qos.groupCoherentSet, changes: [], count: 0, bytes: 0, whole: false };
      this.#finish(qos, seq + 1);
    }
    if (qos?.groupSeq) this.#pass((qos.groupCoherentSet && !isEnd ? qos.groupCoherentSet : qos.groupSeq) - 1);
    if (id === 0) return false;
    this.#set ??= { id, groupSet: qos?.groupCoherentSet, changes: [], count: 0, bytes: 0, whole: seq === id };
    return true;
  }

  #pass(groupSet: number): void {
    if (groupSet <= this.passed) return;
    this.passed = groupSet;
    setsOf(this.reader.group).settle();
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

  /** `end` is the sequence number after the set's last. */
  #finish(marker: InlineQos | undefined, end: number): void {
    const { id: start, groupSet, changes, count, bytes, whole } = this.#set as OpenSet;
    const { reader, match } = this;
    const [sets, { qos }] = [setsOf(reader.group), reader.group];
    this.#set = undefined;
    const cost = bytes + (count + 1) * CHANGE_COST;
    const part = { gate: this, start, end, changes, count, whole, behind: [], cost };
    const waits = groupSet && qos.presentation.accessScope === 'group';
    if (waits || !whole) this.unshown?.add(start, end);
    if (waits) {
      this.passed = Math.max(this.passed, groupSet);
      this.#waiting.push(part);
      this.#ahead += part.cost;
      sets.offer(groupSet, part, readMembers(marker?.others, prefixOf(match.guid)));
    } else sets.conclude([part], whole);
  }

  #dropOpenSet(): void {
    if (!this.#set) return;
    this.#set.whole = false;
    this.#finish(undefined, this.#nextSeq);
  }

  /** The writer counts from 1 again. */
  restart(): void {
    this.#dropOpenSet();
    this.unshown?.clear();
  }

  close(): void {
    this.hasMatch = this.isAway = false;
    this.#dropOpenSet();
    this.passed = Infinity;
    setsOf(this.reader.group).remove(this);
  }
}
