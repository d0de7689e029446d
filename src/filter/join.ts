// The incremental join behind one reader of a MultiTopic (DDS 1.4, 2.2.2.3.4).
//
// A part is a live instance of one topic, with its latest sample. A row is one part from each topic, all
// agreeing on the join fields. A joined instance is the rows that have the same key in the result type.
//
// Invariants:
// - Every such combination of parts is a row, whether or not it passes WHERE, which only withholds samples.
// - A joined instance lives while it has a row. Its end is reported only if a sample of it was.
// - A call touches only the rows of the part that it names, and calls the output after its last change.
import { codecFor, type Codec, type InstanceKey } from '../cdr/codec.js';
import { ddsError } from '../core/errors.js';
import { quote } from '../core/text.js';
import { LapsedInstances } from './join-lapsed.js';
import type { JoinPlan } from './join-plan.js';
import { SetTable, Table } from './join-table.js';
import { MAX_JOIN_ROWS } from './limits.js';
import type { Scalar } from './syntax.js';

export type EndReason = 'disposed' | 'noWriters';

/** Where a join reports. The callbacks must not call its `update` or `remove`. */
export interface JoinOutput {
  /** `isNew`: the instance has a part that is new to it, so its view state becomes NEW. The caller owns `sample`. */
  sample(sample: unknown, instanceKey: InstanceKey, isNew: boolean): void;
  /** `key` has the key members. An instance that ended with 'noWriters' may end again with 'disposed'. */
  end(key: unknown, instanceKey: InstanceKey, reason: EndReason): void;
}

interface Part {
  readonly id: InstanceKey;
  sample: unknown;
  /** Its key in each of its topic's indexes. */
  indexKeys: readonly unknown[];
  readonly rows: Set<Row>;
}

interface Row {
  readonly parts: readonly Part[];
  instance: JoinedInstance | undefined;
  /** Whether it has given its instance a sample. */
  reported: boolean;
}

interface JoinedInstance {
  readonly id: InstanceKey;
  rows: number;
  /** The key members, from its first reported sample on. */
  key: unknown;
  /** The parts of the row that left it last. */
  lastParts: readonly Part[] | undefined;
}

export class Join {
  readonly #plan: JoinPlan;
  readonly #output: JoinOutput;
  readonly #codec: Codec;
  readonly #maxRows: number;
  readonly #parts: Table<InstanceKey, Part>[];
  readonly #indexes: SetTable<unknown, Part>[];
  /** For each topic, the positions of its indexes. */
  readonly #indexesOf: number[][];
  readonly #instances = new Table<InstanceKey, JoinedInstance>();
  readonly #lapsed: LapsedInstances;
  /** One sample per topic: the argument of the plan's functions, reused. */
  readonly #samples: unknown[];
  /** The instances that lost their last row during this call. A new row may still revive them. */
  #emptied: JoinedInstance[] = [];
  #where: (samples: readonly unknown[]) => boolean;
  #rowCount = 0;

  constructor(plan: JoinPlan, parameters: readonly Scalar[], output: JoinOutput, maxRows = MAX_JOIN_ROWS) {
    this.#plan = plan;
    this.#where = plan.where(parameters);
    this.#output = output;
    this.#maxRows = maxRows;
    this.#codec = codecFor(plan.resultType);
    this.#parts = plan.topics.map(() => new Table());
    this.#indexes = plan.indexes.map(() => new SetTable());
    this.#indexesOf = plan.topics.map((_, topic) =>
      [...plan.indexes.keys()].filter((index) => plan.indexes[index].topic === topic),
    );
    this.#lapsed = new LapsedInstances(plan.topics.length);
    this.#samples = plan.topics.map(() => undefined);
  }

  /** Applies to later updates. When it throws, the old parameters stay. */
  setParameters(parameters: readonly Scalar[]): void {
    this.#where = this.#plan.where(parameters);
  }

  /**
   * Takes an instance's latest sample, which the join keeps, and reports a sample for each of its rows that
   * passes WHERE. Beyond the row limit it drops the instance and throws OUT_OF_RESOURCES.
   */
  update(topic: number, instanceKey: InstanceKey, sample: unknown): void {
    this.#samples[topic] = sample;
    const indexKeys = this.#indexesOf[topic].map((index) => this.#plan.indexes[index].keyOf(this.#samples));
    let part = this.#parts[topic].get(instanceKey);
    if (part && part.indexKeys.every((key, at) => key === indexKeys[at] || Object.is(key, indexKeys[at]))) {
      part.sample = sample;
    } else {
      if (part) this.#dropPart(topic, part);
      part = { id: instanceKey, sample, indexKeys, rows: new Set() };
      this.#addPart(topic, part);
    }

    const passed: [unknown, InstanceKey, boolean][] = [];
    for (const row of part.rows) {
      for (let at = 0; at < row.parts.length; at++) this.#samples[at] = row.parts[at].sample;
      const joined = this.#plan.project(this.#samples);
      const instance = this.#place(row, this.#codec.instanceKey(joined));
      if (!this.#where(this.#samples)) continue;
      if (instance.key === undefined) {
        instance.key = this.#codec.keyOf(joined) ?? {};
        this.#lapsed.forget(instance.id);
      }
      passed.push([joined, instance.id, !row.reported]);
      row.reported = true;
    }
    // A row that an update dissolves has no disposed part, which leaves the other state that is not alive.
    this.#report(this.#settle(false), 'noWriters');
    for (const [joined, id, isNew] of passed) this.#output.sample(joined, id, isNew);
  }

  /** Takes the end of an instance, and ends the joined instances that it leaves without a row. */
  remove(topic: number, instanceKey: InstanceKey, reason: EndReason): void {
    const part = this.#parts[topic].get(instanceKey);
    if (part) this.#dropPart(topic, part);
    const ended = this.#settle(reason === 'noWriters');
    this.#report(
      reason === 'disposed' ? [...ended, ...this.#lapsed.take(topic, instanceKey)] : ended,
      reason,
    );
  }

  #addPart(topic: number, part: Part): void {
    this.#parts[topic].set(part.id, part);
    this.#indexesOf[topic].forEach((index, at) => {
      if (part.indexKeys[at] !== undefined) this.#indexes[index].add(part.indexKeys[at], part);
    });
    if (
      this.#addRows(
        topic,
        this.#plan.topics.map(() => part),
        0,
      )
    )
      return;
    this.remove(topic, part.id, 'noWriters');
    throw ddsError(
      'too-many-rows',
      `A sample of ${quote(this.#plan.topics[topic])} takes the join beyond its limit of ${this.#maxRows} rows and is left out. Join on fields that match fewer instances.`,
    );
  }

  /** Completes `parts` in every way, from this step of the topic's search on. False at the row limit. */
  #addRows(topic: number, parts: Part[], step: number): boolean {
    const probe = this.#plan.searches[topic][step];
    if (probe === undefined) {
      if (this.#rowCount === this.#maxRows) return false;
      const row: Row = { parts: [...parts], instance: undefined, reported: false };
      for (const part of parts) part.rows.add(row);
      this.#rowCount++;
      return true;
    }
    for (const match of this.#indexes[probe.index].get(probe.keyOf(this.#samples)) ?? []) {
      parts[probe.topic] = match;
      this.#samples[probe.topic] = match.sample;
      if (!this.#addRows(topic, parts, step + 1)) return false;
    }
    return true;
  }

  #dropPart(topic: number, part: Part): void {
    this.#parts[topic].delete(part.id);
    this.#indexesOf[topic].forEach((index, at) => this.#indexes[index].remove(part.indexKeys[at], part));
    for (const row of part.rows) {
      for (const other of row.parts) if (other !== part) other.rows.delete(row);
      this.#leave(row);
      this.#rowCount--;
    }
  }

  /** Moves a row to the instance that its joined sample now names. */
  #place(row: Row, id: InstanceKey): JoinedInstance {
    if (row.instance?.id === id) return row.instance;
    let instance = this.#instances.get(id);
    if (!instance)
      this.#instances.set(id, (instance = { id, rows: 0, key: undefined, lastParts: undefined }));
    if (instance !== row.instance) {
      this.#leave(row);
      instance.rows++;
      row.instance = instance;
      row.reported = false;
    }
    return instance;
  }

  #leave({ instance, parts }: Row): void {
    if (!instance || --instance.rows > 0) return;
    instance.lastParts = parts;
    this.#emptied.push(instance);
  }

  /** Deletes the instances that are left without a row, and returns those whose end must be reported. */
  #settle(lostWriters: boolean): JoinedInstance[] {
    const emptied = this.#emptied;
    this.#emptied = [];
    return emptied.filter((instance) => {
      const { id, key, lastParts } = instance;
      instance.lastParts = undefined;
      if (instance.rows > 0 || !this.#instances.delete(id) || key === undefined) return false;
      if (lostWriters) this.#lapsed.add({ id, key, parts: lastParts!.map((part) => part.id) });
      return true;
    });
  }

  #report(ended: readonly { id: InstanceKey; key: unknown }[], reason: EndReason): void {
    for (const { id, key } of ended) this.#output.end(this.#codec.keyOf(key), id, reason);
  }
}
