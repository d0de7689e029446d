// The history that a late joiner gets. A ring also holds changes that have stopped being history, so whoever needs
// to know passes all that is there through the rule again.
import { ChangeLog, Logged } from './log.js';
import type { HistoryLimits } from './rule.js';

export class Snapshot {
  readonly #log: ChangeLog<Logged>;
  readonly #spare: Logged[] = [];

  constructor(limits: HistoryLimits) {
    this.#log = new ChangeLog(limits, { release: (change) => void this.#spare.push(change) });
    this.#log.progress(Infinity, Infinity);
  }

  /** Changes come in order. */
  add(seq: number, instance: number, kind: number, size: number): void {
    const change = this.#spare.pop() ?? new Logged();
    change.seq = seq;
    change.key = instance;
    change.kind = kind;
    change.size = size;
    this.#log.add(change);
    this.#log.trim();
  }

  /** The instance of each change of the history, by sequence number and in order. */
  instances(): Map<number, unknown> {
    return new Map(Array.from(this.#log, ({ seq, key }) => [seq, key]));
  }

  /** The sequence numbers of the history, in order. */
  seqs(): number[] {
    return Array.from(this.#log, ({ seq }) => seq);
  }
}
