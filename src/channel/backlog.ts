// The records that left the ring while they still belong to the writer's history: what a lapped
// reliable consumer is owed, and what a late joiner of a durable writer gets.
//
// It is an append-only log in one chunk, in sequence order, with payloads inline. When it is full, the
// records that are still wanted move to a new chunk, and one store of the backlog word (a generation
// and the chunk's index plus one) switches consumers over. A crash at any point leaves a whole log.
import { copyBytes, type Memory } from '../cdr/memory.js';
import { chunkWord, type Chunk, type ChunkPool } from './chunk-pool.js';
import {
  ChunkEntry,
  Field,
  Flag,
  MAX_CHUNK_BYTES,
  RECORD_HEADER,
  recordSize,
  sizeOfRecordAt,
  Word,
  type Layout,
} from './layout.js';

/** Decides from a record's header whether it is still wanted. */
export type Keep = (view: DataView, at: number) => boolean;

export const BACKLOG_INDEX_MASK = 0x1ff;

export class Backlog {
  readonly #layout: Layout;
  readonly #pool: ChunkPool;
  readonly #maxBytes: number;
  #chunk: Chunk | undefined;
  #used = 0;
  #generation = 0;

  /** Beyond `maxBytes`, the oldest records are let go. */
  constructor(layout: Layout, pool: ChunkPool, maxBytes: number) {
    this.#layout = layout;
    this.#pool = pool;
    this.#maxBytes = maxBytes;
  }

  get isEmpty(): boolean {
    return this.#chunk === undefined;
  }

  /** Copies the ring record at `at`, whose payload is the given range. */
  append(at: number, payload: Memory, start: number, end: number, keep: Keep): void {
    const ring = this.#layout.memory;
    const qosLength = ring.view.getUint16(at + Field.qosLength, true);
    const qos = at + RECORD_HEADER + ring.view.getUint32(at + Field.length, true);
    const length = end - start;
    const size = recordSize(length + qosLength);
    const chunk =
      this.#chunk && this.#used + size <= this.#chunk.size ? this.#chunk : this.#compact(size, keep);

    const { bytes, view } = chunk.memory;
    const to = this.#used;
    copyBytes(bytes, to, ring.bytes, at, at + RECORD_HEADER);
    view.setUint32(to + Field.length, length, true);
    view.setUint16(to + Field.flags, ring.view.getUint16(at + Field.flags, true) & ~Flag.chunk, true);
    copyBytes(bytes, to + RECORD_HEADER, payload.bytes, start, end);
    if (qosLength > 0) copyBytes(bytes, to + RECORD_HEADER + length, ring.bytes, qos, qos + qosLength);
    this.#used += size;
    Atomics.store(this.#layout.words, chunkWord(chunk.index, ChunkEntry.used), this.#used);
  }

  /** Moves what is still wanted to a chunk with as much room again, which keeps appends O(1) on average. */
  #compact(extra: number, keep: Keep): Chunk {
    const old = this.#chunk;
    /** The offset and size of each record to keep. */
    const kept: number[] = [];
    let total = 0;
    for (let at = 0, size; old && at < this.#used; at += size) {
      size = sizeOfRecordAt(old.memory.view, at, this.#used - at);
      if (!keep(old.memory.view, at)) continue;
      kept.push(at, size);
      total += size;
    }
    let first = 0;
    for (; first < kept.length && total + extra > this.#maxBytes; first += 2) total -= kept[first + 1];

    const size = Math.max(total + extra, Math.min(2 * total + extra, MAX_CHUNK_BYTES));
    const chunk = this.#pool.reuse(size) ?? (this.#pool.create(size, true) as Chunk);
    let used = 0;
    for (let item = first; old && item < kept.length; item += 2) {
      copyBytes(chunk.memory.bytes, used, old.memory.bytes, kept[item], kept[item] + kept[item + 1]);
      used += kept[item + 1];
    }
    this.#switchTo(chunk, used);
    return chunk;
  }

  #switchTo(chunk: Chunk | undefined, used: number): void {
    const { words } = this.#layout;
    if (chunk) Atomics.store(words, chunkWord(chunk.index, ChunkEntry.used), used);
    Atomics.store(words, Word.backlog, (++this.#generation << 9) | (chunk ? chunk.index + 1 : 0));
    if (this.#chunk) this.#pool.retire(this.#chunk);
    this.#chunk = chunk;
    this.#used = used;
  }

  clear(): void {
    this.#switchTo(undefined, 0);
  }
}
