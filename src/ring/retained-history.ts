// The records that left the ring while they still belong to the writer's history: what a lapped
// reliable consumer is owed, and what a late joiner of a durable writer gets.
//
// It is an append-only log in one chunk, in sequence order, with payloads inline. When it is full, the
// records that are still wanted move to a new chunk, and one store of the retained history word (a generation
// and the chunk's index plus one) switches consumers over. A crash at any point leaves a whole log.
import { copyBytes, type Memory } from '../cdr/memory.js';
import {
  ChangeKind,
  endsInstance,
  Standing,
  Usage,
  type HistoryRule,
  type InstanceCount,
} from '../history/rule.js';
import type { Snapshot } from '../history/snapshot.js';
import { chunkWord, type Chunk, type ChunkPool } from './chunk-pool.js';
import {
  Cell,
  ChunkEntry,
  Field,
  Flag,
  kindOfRecord,
  MAX_CHUNK_BYTES,
  RECORD_HEADER,
  recordSize,
  sizeOfRecordAt,
  Word,
  type Layout,
} from './layout.js';

/** A writer's history, as its ring needs to know it. */
export interface Retention {
  readonly rule: HistoryRule;
  /** The registered instance that records name as their `source`. */
  instance(source: number): InstanceCount | undefined;
  /** A limit has pushed out this many records that a reliable consumer lacked, the last of them `seq`. */
  gaveUp(count: number, seq: number): void;
}

export const RETAINED_INDEX_MASK = 0x1ff;

/**
 * Above this many bytes, memory counts for more than the time of a compaction: no second chunk is kept for the next.
 */
const LARGE = 2 ** 22;

const seqAt = (view: DataView, at: number): number => view.getFloat64(at + Field.seq, true);
const sourceAt = (view: DataView, at: number): number => view.getUint32(at + Field.source, true);
const lengthAt = (view: DataView, at: number): number => view.getUint32(at + Field.length, true);
const kindAt = (view: DataView, at: number): number =>
  kindOfRecord(view.getUint16(at + Field.flags, true), sourceAt(view, at), lengthAt(view, at));

/** Adds the record at `at` to a snapshot. */
export function noteRecord(
  snapshot: Snapshot,
  view: DataView,
  at: number,
  length = lengthAt(view, at),
): void {
  snapshot.add(seqAt(view, at), sourceAt(view, at), kindAt(view, at), length);
}

/** Copies the record at `at` to `to`, with the given range as its payload in place of any chunk. Returns its size. */
export function copyRecord(
  { bytes, view }: Memory,
  to: number,
  from: Memory,
  at: number,
  payload: Memory,
  start: number,
  end: number,
): number {
  const qosLength = from.view.getUint16(at + Field.qosLength, true);
  const qos = at + RECORD_HEADER + lengthAt(from.view, at);
  const length = end - start;
  copyBytes(bytes, to, from.bytes, at, at + RECORD_HEADER);
  view.setUint32(to + Field.length, length, true);
  view.setUint16(to + Field.flags, from.view.getUint16(at + Field.flags, true) & ~Flag.chunk, true);
  copyBytes(bytes, to + RECORD_HEADER, payload.bytes, start, end);
  if (qosLength > 0) copyBytes(bytes, to + RECORD_HEADER + length, from.bytes, qos, qos + qosLength);
  return recordSize(length + qosLength);
}

export class RetainedHistory {
  readonly #layout: Layout;
  readonly #pool: ChunkPool;
  readonly #retention: Retention;
  #chunk: Chunk | undefined;
  #used = 0;
  #generation = 0;
  /** Whether a limit took records at the last compaction, so that the retained history grows no further. */
  #isAtLimit = false;

  constructor(layout: Layout, pool: ChunkPool, retention: Retention) {
    this.#layout = layout;
    this.#pool = pool;
    this.#retention = retention;
  }

  get isEmpty(): boolean {
    return this.#chunk === undefined;
  }

  #standing(view: DataView, at: number): number {
    const retention = this.#retention;
    return retention.rule.standing(
      retention.instance(sourceAt(view, at)),
      view.getFloat64(at + Field.origin, true),
      seqAt(view, at),
      view.getFloat64(at + Field.timestamp, true),
      kindAt(view, at),
    );
  }

  /** Whether the ring record at `at` must be appended before it is overwritten. */
  wants(at: number): boolean {
    const { view } = this.#layout.memory;
    if (this.#standing(view, at) >= Standing.held) return true;
    // Samples of the instance stay here until the next compaction, and a late joiner must see that they have ended.
    return !this.isEmpty && kindAt(view, at) === ChangeKind.unregister;
  }

  /** Copies the ring record at `at`, whose payload is the given range. */
  append(at: number, payload: Memory, start: number, end: number): void {
    const ring = this.#layout.memory;
    const size = recordSize(end - start + ring.view.getUint16(at + Field.qosLength, true));
    const chunk = this.#chunk && this.#used + size <= this.#chunk.size ? this.#chunk : this.#compact(size);
    this.#used += copyRecord(chunk.memory, this.#used, ring, at, payload, start, end);
    // Pairs with the load in `Cursor.#readRetained`. It precedes the tail's move, so the record is always somewhere.
    Atomics.store(this.#layout.words, chunkWord(chunk.index, ChunkEntry.used), this.#used);
  }

  /** Moves what is still wanted to a chunk with room in proportion, which keeps appends O(1) on average. */
  #compact(extra: number): Chunk {
    const old = this.#chunk?.memory;
    const kept = old ? this.#select(old.view) : [];
    const sizeAt = (at: number): number => sizeOfRecordAt((old as Memory).view, at, this.#used - at);
    const total = kept.reduce((sum, at) => sum + sizeAt(at), 0);
    const isNearLimit = this.#isAtLimit || 2 * total > this.#retention.rule.limits.maxBytes;
    const room = Math.max(Math.min(total, LARGE), total / (isNearLimit ? 2 : 1));
    const size = Math.max(total + extra, Math.min(Math.ceil(total + room + extra), MAX_CHUNK_BYTES));
    const chunk = this.#pool.reuse(size) ?? (this.#pool.create(size, true) as Chunk);
    let used = 0;
    for (const at of kept) {
      copyBytes(chunk.memory.bytes, used, (old as Memory).bytes, at, at + sizeAt(at));
      used += sizeAt(at);
    }
    this.#switchTo(chunk, used);
    if (total > LARGE && chunk.id > 0) this.#pool.trim(0);
    return chunk;
  }

  /** The offsets of the records that the rule keeps. */
  #select(view: DataView): number[] {
    const { rule } = this.#retention;
    const usage = new Usage();
    const count = (at: number, standing: number, sign: number): void => {
      usage.add(lengthAt(view, at), sign);
      if (standing === Standing.held) usage.hold(lengthAt(view, at), sign);
    };
    let [givenUp, last] = [0, 0];
    const evicted = (at: number): void => {
      const seq = seqAt(view, at);
      if (seq <= rule.acknowledged) return;
      [givenUp, last] = [givenUp + 1, Math.max(last, seq)];
      // Pairs with the load in `Cursor.#offer`, at the gap that the switch after this makes.
      if (endsInstance(kindAt(view, at))) this.#layout.store(Cell.missedEnd, seq);
    };
    const wanted: number[] = [];
    for (let at = 0; at < this.#used; at += sizeOfRecordAt(view, at, this.#used - at)) {
      const standing = this.#standing(view, at);
      if (standing === Standing.evicted) evicted(at);
      if (standing < Standing.held) continue;
      wanted.push(at);
      count(at, standing, 1);
    }
    const kept = wanted.filter((at) => {
      const yielding = rule.yielding(usage);
      const standing = yielding === 0 ? Standing.awaited : this.#standing(view, at);
      if (standing === Standing.awaited) return true;
      rule.evict(yielding, seqAt(view, at));
      if (standing > yielding) return true;
      count(at, standing, -1);
      evicted(at);
      return false;
    });
    this.#isAtLimit = kept.length < wanted.length;
    if (givenUp > 0) this.#retention.gaveUp(givenUp, last);
    return kept;
  }

  /** Visits every record. */
  walk(visit: (memory: Memory, at: number) => void): void {
    const memory = this.#chunk?.memory;
    for (let at = 0; memory && at < this.#used; at += sizeOfRecordAt(memory.view, at, this.#used - at))
      visit(memory, at);
  }

  #switchTo(chunk: Chunk | undefined, used: number): void {
    const { words } = this.#layout;
    // These pair with the loads in `Cursor.#readRetained`. The old chunk's pins are looked at only after them.
    if (chunk) Atomics.store(words, chunkWord(chunk.index, ChunkEntry.used), used);
    Atomics.store(words, Word.retained, (++this.#generation << 9) | (chunk ? chunk.index + 1 : 0));
    if (this.#chunk) this.#pool.retire(this.#chunk);
    this.#chunk = chunk;
    this.#used = used;
  }

  clear(): void {
    this.#switchTo(undefined, 0);
  }
}
