// Releases a coherent set of group scope to all of a subscriber's readers at once, when each of its
// writers that the subscriber reads has delivered its part.
import { Recent } from '../../../core/recent.js';
import { Alarm } from '../../infrastructure/alarm.js';
import { monotonic, wallClock } from '../../../core/clock.js';
import { topicHash, type SetMember } from '../../infrastructure/endpoints/set-members.js';
import type { Origin } from '../cache/entries.js';
import type { EndpointData } from '../../../discovery/data.js';
import type { ReaderCore, ReaderGroup } from '../reader-core.js';

/** A matched writer, as far as its sets need it. */
export interface GatedWriter extends Origin {
  readonly data: EndpointData;
  /** Absent when its samples come through the inbox. */
  readonly consumer: object | undefined;
  readonly lastSeq: number;
}

/** One writer's way into one reader. `SetGate` explains the members. */
export interface Gate {
  readonly reader: ReaderCore;
  readonly match: GatedWriter;
  readonly passed: number;
  readonly hasMatch: boolean;
  readonly mayOwePart: boolean;
  isAway: boolean;
  concluded(part: SetPart, whole: boolean): void;
}

/** One writer's changes in a set. */
export interface SetPart {
  readonly gate: Gate;
  /** Its sequence numbers, from `start` and before `end`. */
  readonly start: number;
  readonly end: number;
  readonly changes: readonly (() => void)[];
  readonly count: number;
  readonly whole: boolean;
  /** The writer's later changes outside any set, which wait behind this part. */
  readonly behind: (() => void)[];
  /** What both take of the gate's room. */
  cost: number;
}

interface GroupSet {
  readonly group: string;
  readonly id: number;
  readonly parts: SetPart[];
  members: SetMember[] | undefined;
  since: number;
}

/** How long a set waits for a writer that is not matched yet, or that may have had no part in it. */
const PATIENCE = 2000;
const MAX_GROUPS = 1024;

const known = new WeakMap<ReaderGroup, GroupSets>();

/** The one of a subscriber. */
export function setsOf(subscriber: ReaderGroup): GroupSets {
  if (!known.has(subscriber)) known.set(subscriber, new GroupSets(subscriber));
  return known.get(subscriber) as GroupSets;
}

class GroupSets {
  readonly #subscriber: ReaderGroup;
  readonly #gates = new Map<string, Gate[]>();
  /** By rising id. */
  #waiting: GroupSet[] = [];
  /** Each publisher's last set that was dropped, of which more parts may come. */
  readonly #dropped = new Recent<string, number>(MAX_GROUPS);
  readonly #alarm = new Alarm(() => this.settle());

  constructor(subscriber: ReaderGroup) {
    this.#subscriber = subscriber;
  }

  add(gate: Gate): void {
    this.#gates.set(gate.match.guid, [...(this.#gates.get(gate.match.guid) ?? []), gate]);
  }

  /** A writer has been matched. Those of its publisher that were out of reach follow soon, or not at all. */
  reached(gate: Gate): void {
    const group = groupOf(gate);
    const away = this.#gatesOf(group).filter(({ isAway }) => isAway);
    if (away.length === 0) return;
    for (const other of away) other.isAway = false;
    for (const set of this.#waiting) if (set.group === group) set.since = monotonic();
    this.#alarm.set(monotonic() + PATIENCE);
  }

  remove(gate: Gate): void {
    this.settle();
    const rest = this.#gates.get(gate.match.guid)?.filter((other) => other !== gate) ?? [];
    if (rest.length > 0) this.#gates.set(gate.match.guid, rest);
    else this.#gates.delete(gate.match.guid);
  }

  offer(id: number, part: SetPart, members: SetMember[] | undefined): void {
    const group = groupOf(part.gate);
    let set = this.#waiting.find((other) => other.id === id && other.group === group);
    if (!set) {
      this.#waiting.push((set = { group, id, parts: [], members, since: monotonic() }));
      this.#waiting.sort((a, b) => a.id - b.id);
    }
    set.members ??= members;
    set.parts.push(part);
    this.settle();
  }

  #gatesOf(group: string): Gate[] {
    return [...this.#gates.values()].flat().filter((gate) => groupOf(gate) === group);
  }

  /** Whether a set can be released (`true`), must be dropped (`false`), or waits. */
  #verdict(set: GroupSet): boolean | undefined {
    const { group, id, parts, members } = set;
    // A writer is not silent while its reader has yet to take in what it sent.
    const unread = ({ passed, reader }: Gate): boolean =>
      passed < id && !reader.failure && (reader.cache.isFull || reader.feed.pending);
    if (monotonic() >= set.since + PATIENCE && this.#gatesOf(group).some(unread)) set.since = monotonic();
    const patient = monotonic() < set.since + PATIENCE;
    const lacksPart = (gate: Gate): boolean => !parts.some((part) => part.gate === gate);
    const whole = parts.every((part) => part.whole) && this.#dropped.get(group) !== id;
    if (patient) this.#alarm.set(set.since + PATIENCE);
    if (!members) {
      const gates = this.#gatesOf(group);
      return gates.some((gate) => gate.passed < id && (patient || gate.mayOwePart)) ? undefined : whole;
    }
    const missing = members.flatMap(({ guid }) => this.#gates.get(guid) ?? []).filter(lacksPart);
    // A writer that stays silent had ended the set before it was matched.
    if (missing.some((gate) => gate.passed < id && (patient || gate.mayOwePart))) return undefined;
    const unmatched = members.filter(
      ({ guid }) => !this.#gates.has(guid) && !parts.some((part) => part.gate.match.guid === guid),
    );
    if (patient && unmatched.length > 0) {
      const readers = [...this.#subscriber.children] as unknown as ReaderCore[];
      const topics = readers.map((reader) => topicHash(reader.setup.topicName));
      if (unmatched.some((member) => topics.includes(member.topicHash))) return undefined;
    }
    return whole && missing.length === 0;
  }

  /** Releases or drops the sets that need wait no longer, each publisher's in order. */
  settle(): void {
    if (this.#subscriber.frozen || this.#waiting.length === 0) return;
    const stuck = new Set<string>();
    const done: [GroupSet, boolean][] = [];
    this.#waiting = this.#waiting.filter((set) => {
      const verdict = stuck.has(set.group) ? undefined : this.#verdict(set);
      if (verdict === undefined) stuck.add(set.group);
      else done.push([set, verdict]);
      return verdict === undefined;
    });
    for (const [{ group, id, parts }, whole] of done) {
      if (!whole) this.#dropped.set(group, id);
      this.conclude(parts, whole);
      for (const { gate } of parts) gate.reader.resume();
    }
  }

  conclude(parts: readonly SetPart[], whole: boolean): void {
    const open = parts.filter(({ gate }) => !gate.reader.failure);
    for (const part of parts) part.gate.concluded(part, whole);
    for (const { gate, changes, count, behind } of open) {
      gate.reader.cache.now = wallClock();
      if (whole) for (const change of changes) change();
      else {
        gate.reader.cache.dropped.incomplete += count;
        gate.reader.lose(count);
      }
      for (const change of behind) change();
      if (!gate.hasMatch) gate.reader.cache.loseOrigin(gate.match);
    }
    // Later, because this may run in the middle of reading a ring.
    for (const { gate } of open) queueMicrotask(() => gate.reader.arrived());
  }
}

const groupOf = ({ match }: Gate): string => match.data.groupGuid ?? match.guid;
