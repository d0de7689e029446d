// What the coordinator and the members that it kills have in common.
import { Segment } from 'weft-dds/shm';

export interface Part {
  readonly id: number;
  readonly role: 'writer' | 'reader';
  /** `stuck` stops reading once it is ready, and `locked` stops inside a ring's lock. */
  readonly fault?: 'stuck' | 'locked';
  readonly inThread: boolean;
  /** The participant option. */
  readonly workers: boolean;
  readonly domainId: number;
  readonly board: string;
  /** A writer starts once it has matched this participant's readers. */
  readonly witness?: string;
  /** This is the reader that is never killed, and must get everything. */
  readonly isWitness?: boolean;
}

export type Order = { start: Part } | 'terminate' | 'close';

export type Report =
  | { event: 'starting' | 'locked' | 'ended' }
  | { event: 'ready'; prefix: string }
  | { event: 'violation'; text: string };

/** Each member's counters. `witnessed` ones are stored by the witness, in the writer's row. */
export const Counter = {
  progress: 0,
  lossless: 1,
  latest: 2,
  witnessedLossless: 3,
  witnessedLatest: 4,
} as const;
const ROW = 8;

/** Counters that outlive a killed member, and so say exactly what it had published. */
export class Board {
  readonly #words: Int32Array;

  constructor(segment: Segment) {
    this.#words = new Int32Array(segment.buffer);
  }

  static create(name: string, members: number): Board {
    return new Board(Segment.create(name, members * ROW * 4, { mode: 'write' }));
  }

  /** Writers go flat out around each kill, and spare the processor while members start. Row 0 is no member's. */
  get storm(): boolean {
    return this.get(0, 0) !== 0;
  }

  set storm(on: boolean) {
    this.set(0, 0, Number(on));
  }

  get(member: number, counter: number): number {
    return Atomics.load(this.#words, member * ROW + counter);
  }

  set(member: number, counter: number, value: number): void {
    Atomics.store(this.#words, member * ROW + counter, value);
  }
}

/** Numbers from 0 to 1 that a seed decides. */
export function randomOf(seed: number): () => number {
  let state = seed;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32;
  };
}
