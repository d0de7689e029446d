// The producer's chunks: memory beside the ring for large samples, loans and the retained history.
//
// A chunk is reused or released only after the record that named it has left the ring and no consumer
// pins it. A consumer pins first and then checks that the record is still in the ring, so one of the
// two always sees the other, and a chunk is never read while it is written.
import { ddsError } from '../core/errors.js';
import type { Budget } from './budget.js';
import { CHUNK_ENTRY_BYTES, ChunkEntry, CHUNKS, MAX_CHUNK_BYTES, MAX_CHUNKS, type Layout } from './layout.js';
import type { Region, RegionSource } from './regions.js';
import type { SlotTable } from './slots.js';

export interface Chunk extends Region {
  readonly index: number;
  readonly size: number;
}

/** The largest page size of any Linux, to which extents are aligned. */
const GRAIN = 65536;
/** A chunk that stayed unused for this many milliseconds is given back. */
const IDLE_LIMIT = 1000;
const MAX_IDLE = 64;

export const chunkWord = (index: number, word: number): number =>
  (CHUNKS + index * CHUNK_ENTRY_BYTES) / 4 + word;
export const chunkCell = (index: number): number => (CHUNKS + index * CHUNK_ENTRY_BYTES) / 8 + ChunkEntry.id;

/** Rounds up by at most an eighth, so that samples of similar sizes share chunks. */
function roundUp(size: number): number {
  const step = Math.max(GRAIN, 2 ** (Math.floor(Math.log2(size)) - 3));
  return Math.ceil(size / step) * step;
}

export class ChunkPool {
  readonly #layout: Layout;
  readonly #slots: SlotTable;
  readonly #source: RegionSource;
  readonly #budget: Budget;
  readonly #all: (Chunk | undefined)[] = [];
  /** Chunks that no record names, oldest first, with the time since when. */
  #idle: { chunk: Chunk; since: number }[] = [];

  constructor(layout: Layout, slots: SlotTable, source: RegionSource, budget: Budget) {
    this.#layout = layout;
    this.#slots = slots;
    this.#source = source;
    this.#budget = budget;
  }

  /** An idle chunk of about this size. The one used last comes first: it is the likeliest to be in cache. */
  reuse(size: number): Chunk | undefined {
    for (let at = this.#idle.length - 1; at >= 0; at--) {
      const { chunk } = this.#idle[at];
      if (chunk.size < size || chunk.size > 2 * size + GRAIN || this.#slots.isPinned(chunk.index)) continue;
      this.#idle.splice(at, 1);
      return chunk;
    }
    return undefined;
  }

  /**
   * A new chunk. Where there is no room for it, this returns nothing; or, with `insist`, makes one in private
   * memory or throws.
   */
  create(needed: number, insist: boolean): Chunk | undefined {
    const size = roundUp(needed);
    if (size > MAX_CHUNK_BYTES) {
      throw ddsError(
        'too-large',
        `The writer would have to hold ${needed} bytes in one piece; the limit is ${MAX_CHUNK_BYTES}. Bound its history with resourceLimits.`,
      );
    }
    // Private memory comes back only with a garbage collection, so idle chunks of it are better kept for a while.
    const isScarce =
      !this.#source.isPrivate || this.#budget.limit !== Infinity || this.#idle.length >= MAX_IDLE;
    this.trim(isScarce ? 0 : IDLE_LIMIT);
    let index = this.#all.indexOf(undefined);
    if (index < 0) index = this.#all.length;
    if (index >= MAX_CHUNKS || !this.#budget.take(size)) {
      if (!insist) return undefined;
      if (index < MAX_CHUNKS) throw this.#budget.refusal(size, 'A sample');
      throw ddsError(
        'too-many-loans',
        `All ${MAX_CHUNKS} of the writer's large-sample buffers are on loan. Return loans sooner.`,
      );
    }
    const region = this.#source.create(size) ?? (insist ? this.#source.createPrivate(size) : undefined);
    if (!region) {
      this.#budget.give(size);
      return undefined;
    }
    this.#layout.floats[chunkCell(index)] = region.id;
    // Pairs with the load in `Pins.region`, which then reads the id.
    Atomics.store(this.#layout.words, chunkWord(index, ChunkEntry.size), size);
    return (this.#all[index] = { ...region, index, size });
  }

  /** Takes back a chunk that no record in the ring names. */
  retire(chunk: Chunk): void {
    this.#idle.push({ chunk, since: performance.now() });
  }

  /** Releases the chunks that have been idle for `age` milliseconds. */
  trim(age = IDLE_LIMIT): void {
    if (this.#idle.length === 0) return;
    const cutoff = performance.now() - age;
    this.#idle = this.#idle.filter(({ chunk, since }) => {
      if (since > cutoff || this.#slots.isPinned(chunk.index)) return true;
      this.#release(chunk, false);
      return false;
    });
  }

  #release(chunk: Chunk, keepContent: boolean): void {
    this.#all[chunk.index] = undefined;
    this.#source.release(chunk, keepContent);
    this.#budget.give(chunk.size);
  }

  /** Lets go of every chunk. Their content lives for as long as a consumer has the file open. */
  close(): void {
    for (const chunk of this.#all) if (chunk) this.#release(chunk, true);
    this.#idle = [];
  }
}
