import { RangeSet } from '../range-set.js';

/** Requests beyond this many are ignored. The reader repeats them. */
const MAX_REPAIRS = 4096;
/** In place of a sequence number: the range counts whole changes. */
export const WHOLE_CHANGES = 0;

/** A range of changes, or of the fragments of one change, that a reader asked for. */
export interface Repair {
  readonly seq: number;
  start: number;
  readonly end: number;
}

interface SentRepair extends Repair {
  readonly bytes: number;
  /** The send window's position after its last byte. */
  readonly position: number;
}

/** The repairs for one reader. While one waits or is on its way, further requests for it are ignored. */
export class RepairQueue {
  bytesInFlight = 0;
  readonly #waiting: Repair[] = [];
  readonly #inFlight: SentRepair[] = [];
  readonly #known = new Map<number, RangeSet>();

  get first(): Repair | undefined {
    return this.#waiting.length > 0 ? this.#waiting[0] : undefined;
  }

  /** Returns whether any of it is new. */
  request(seq: number, start: number, end: number): boolean {
    if (start >= end || this.#waiting.length + this.#inFlight.length >= MAX_REPAIRS) return false;
    let known = this.#known.get(seq);
    if (!known) this.#known.set(seq, (known = new RangeSet()));
    const holes = known.holes(start, end);
    for (let index = 0; index < holes.length; index += 2) {
      this.#waiting.push({ seq, start: holes[index], end: holes[index + 1] });
    }
    known.add(start, end);
    return holes.length > 0;
  }

  /** The first repair was sent up to `next`, in `bytes` that end at `position`. */
  advance(next: number, bytes: number, position: number): void {
    const repair = this.#waiting[0];
    this.#inFlight.push({
      seq: repair.seq,
      start: repair.start,
      end: Math.min(next, repair.end),
      bytes,
      position,
    });
    this.bytesInFlight += bytes;
    repair.start = next;
    if (next >= repair.end) this.#waiting.shift();
  }

  /** Repairs sent up to this position have arrived or are lost, so they may be asked for again. */
  confirm(position: number): void {
    const count = this.#inFlight.findIndex((repair) => repair.position > position);
    for (const { seq, start, end, bytes } of this.#inFlight.splice(0, count < 0 ? Infinity : count)) {
      this.bytesInFlight -= bytes;
      const known = this.#known.get(seq);
      known?.remove(start, end);
      if (known?.size === 0) this.#known.delete(seq);
    }
  }

  clear(): void {
    this.#waiting.length = this.#inFlight.length = this.bytesInFlight = 0;
    this.#known.clear();
  }
}
