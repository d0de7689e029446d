// Reads a channel's records in order, each once.
//
// Ring records are copied out in a batch and checked against the tail afterwards, so a sink never sees
// torn bytes, whatever the producer does meanwhile. Chunks and the retained history are read in place, pinned.
// A cursor that the tail has passed reads the retained history, if it is owed that, and then goes on at the tail.
import { donatedMemory, donationFor } from '../cdr/arrays.js';
import { copyMemory, memoryOf, type Memory } from '../cdr/memory.js';
import { ddsError } from '../core/errors.js';
import { RETAINED_INDEX_MASK } from './retained-history.js';
import { chunkWord } from './chunk-pool.js';
import {
  Cell,
  CHUNK_PAYLOAD,
  ChunkEntry,
  damaged,
  fence,
  Field,
  FIRST_POSITION,
  Flag,
  isPosition,
  RECORD_HEADER,
  recordSize,
  RING,
  sizeOfRecordAt,
  Word,
  type Layout,
} from './layout.js';
import type { Pins } from './pins.js';
import type { Start } from './slots.js';

/** One record. The object and its bytes are valid only during the call that it is passed to. */
export interface ChannelRecord {
  seq: number;
  flags: number;
  timestamp: number;
  /** In a writer's ring, the instance and the record's ordinal in it. In an inbox, the writer and its seq. */
  source: number;
  origin: number;
  memory: Memory;
  start: number;
  end: number;
  inlineQos: Uint8Array | undefined;
  /** The chunk that holds the payload, or -1. */
  chunk: number;
}

export interface Sink {
  /** `false` leaves the record, and all after it, for a later call. */
  accept(record: ChannelRecord): boolean;
  /** Whether it decodes the payloads. Their arrays may then keep the batch's memory, in place of a copy. */
  readonly decodes?: boolean;
  /** Before the next record, a limit took a disposal or an unregistration that a reliable cursor had not read. */
  missedEnds?(): void;
  /** Whether it has this record of the history from elsewhere, so that it is not lost if the ring lacks it. */
  has?(seq: number): boolean;
}

/** Makes something of one record at a time. Nothing leaves the record, and the rest of its batch, to `read`. */
export interface Stepper<R> {
  take(record: ChannelRecord): R | undefined;
}

/** What one call of `read` came to. */
export const Outcome = { empty: 0, progress: 1, refused: 2 } as const;

const BATCH_BYTES = 2 ** 17;
const MIN_BATCH_BYTES = 512;
/** Bounds what a reader decodes ahead of the application, so that it is still in the processor's cache. */
const BATCH_RECORDS = 512;
/** Fewer are not worth a buffer of their own. */
const MIN_DONATED_RECORDS = 8;

const NO_MEMORY = memoryOf(new ArrayBuffer(0));
/** The thread's copy of a batch that is read in one go. */
let scratch = NO_MEMORY;
let offering = false;

function atLeast(memory: Memory, size: number): Memory {
  return memory.bytes.length >= size ? memory : memoryOf(new ArrayBuffer(2 ** (32 - Math.clz32(size - 1))));
}

export class Cursor {
  /** The sequence number expected next, and the last one to deliver. */
  next = 0;
  until = Infinity;
  /** Records that were overwritten unread, counted since `start.joinedAt`. The owner may reset it. */
  skipped = 0;
  /** The bytes of the last batch. */
  copied = 0;

  readonly #layout: Layout;
  readonly #pins: Pins;
  readonly #reliable: boolean;
  /** The last record that is history, not news. */
  joinedAt: number;
  /** A missed end lies at or before this. */
  #missedEnd = Infinity;
  /** A field that starts as a number is updated in place. Any other would allocate for each value. */
  #position = FIRST_POSITION;
  /** Shrinks while the sink refuses, so that little is copied in vain. */
  #batch = BATCH_BYTES;
  #retainedWord = 0;
  #retainedOffset = 0;
  readonly #record: ChannelRecord;
  /** For a batch that is read in steps: its copy, the next record there, and the last place where one can start. */
  #own = NO_MEMORY;
  #rest = NO_MEMORY;
  #restAt = 0;
  #restLast = -1;
  /** After a record that the stepper left, more such are likely, and each would cost a copy of its batch. */
  #declined = false;

  constructor(layout: Layout, pins: Pins, start: Start, reliable: boolean) {
    this.#layout = layout;
    this.#pins = pins;
    this.#reliable = reliable;
    this.joinedAt = start.joinedAt;
    this.next = start.seq;
    // Records from before admission may be in the retained history, which is read by a cursor behind the tail.
    this.#position = start.seq <= start.joinedAt ? -1 : start.position;
    this.#record = {
      seq: 0.5,
      flags: 0,
      timestamp: 0.5,
      source: 0,
      origin: 0.5,
      memory: scratch,
      start: 0,
      end: 0,
      inlineQos: undefined,
      chunk: -1,
    };
  }

  /** Starts again, with all that has been read as history. */
  rewind(): void {
    this.joinedAt = Math.max(this.joinedAt, this.next - 1);
    this.next = 1;
    this.#position = this.#restLast = -1;
    this.#retainedWord = 0;
  }

  /** Whether there may be something to read. One atomic load, for those who spin. */
  get pending(): boolean {
    const behind = Atomics.load(this.#layout.words, Word.head) !== (this.#position | 0);
    return behind && this.next <= this.until;
  }

  /**
   * Passes one batch to the sink. With `inSteps` it may stop after the first record, and leave the others to `step`.
   */
  read(sink: Sink, inSteps = false): number {
    if (this.next > this.until) return Outcome.empty;
    if (offering) throw ddsError('reentrant-call', 'A filter cannot read from a reader.');
    this.#restLast = -1;
    inSteps &&= !this.#declined && this.#missedEnd === Infinity;
    this.#declined = false;
    const layout = this.#layout;
    const { tail } = layout;
    const head = layout.headAfter(tail);
    if (head < tail) {
      // The ring starts over, so this cursor is owed nothing. From the old head, it notices the next record.
      this.#position = head;
      return Outcome.empty;
    }
    if (this.#position < tail) {
      const owed = this.#reliable || this.next <= this.joinedAt;
      const outcome = owed ? this.#readRetained(sink) : Outcome.empty;
      if (outcome !== Outcome.empty) return outcome;
      this.#position = tail;
    }
    const available = head - this.#position;
    if (available === 0) return Outcome.empty;
    if (available > 0 && available <= layout.capacity && available % 8 === 0) {
      offering = true;
      try {
        return this.#readRing(sink, available | 0, inSteps);
      } finally {
        offering = false;
      }
    }
    if (layout.load(Cell.tail) === tail) throw damaged('its head and tail do not agree');
    return Outcome.progress;
  }

  #readRing(sink: Sink, available: number, inSteps: boolean): number {
    const layout = this.#layout;
    const { capacity } = layout;
    const maxRecord = capacity / 8;
    const position = this.#position;
    const offset = position & (capacity - 1);
    // Whatever the batch size, the first record is copied whole.
    const first = layout.memory.view.getUint32(RING + offset + Field.length, true);
    const donation = sink.decodes && available > MIN_DONATED_RECORDS * first ? donationFor(first) : 0;
    const batch = Math.min(this.#batch, donation || BATCH_RECORDS * (first + RECORD_HEADER));
    const wanted = Math.max(batch, Math.min(first + 0x10000 * this.#hasQos(offset) + 48, maxRecord));
    const count = Math.min(available, wanted & ~7, capacity + maxRecord - offset);
    let memory: Memory;
    if (donation >= count) memory = donatedMemory(count);
    else if (inSteps && count > 2 * first) memory = this.#own = atLeast(this.#own, count);
    else memory = scratch = atLeast(scratch, count);
    copyMemory(memory, 0, layout.memory, RING + offset, RING + offset + count);
    this.copied = count;
    fence();
    if (layout.load(Cell.tail) > position) return Outcome.progress;

    const lastStart = Math.min(count - RECORD_HEADER, capacity - offset - 1);
    let at = 0;
    let outcome: number = Outcome.progress;
    if (lastStart < 0) throw damaged('a record is cut short');
    while (at <= lastStart && this.next <= this.until) {
      const size = sizeOfRecordAt(memory.view, at, Math.min(maxRecord, available - at));
      if (at + size > count) break;
      const record = this.#parse(memory, at);
      if (record.seq >= this.next && record.flags & Flag.chunk) {
        // A large sample is a batch by itself, so that the producer hears at once that its chunk is free.
        if (at > 0) break;
        outcome = this.#readChunk(sink, record, position);
        if (this.next > record.seq) at = size;
        break;
      }
      // Where `step` would stop at once, each record would cost a copy of the batch.
      inSteps &&= this.#isUsual(record);
      if (!this.#offer(sink, record)) {
        outcome = Outcome.refused;
        break;
      }
      at += size;
      if (inSteps && memory !== scratch) {
        this.#rest = memory;
        this.#restAt = at;
        this.#restLast = lastStart;
        break;
      }
    }
    this.#position = position + at;
    this.#batch =
      outcome === Outcome.refused
        ? Math.max(MIN_BATCH_BYTES, 2 * at)
        : Math.min(BATCH_BYTES, capacity / 4, 2 * this.#batch);
    return outcome;
  }

  /**
   * If exactly one record waits, and it is usual, gives that to the stepper. A thread that has slept runs each
   * instruction many times slower, so this does the least that is safe. Nothing leaves all to `read`.
   */
  takeLone<R>(stepper: Stepper<R>): R | undefined {
    const layout = this.#layout;
    const tail = layout.load(Cell.tail);
    // After the ring has started over, the sequence number shows whether the jump has skipped anything.
    const position = this.#position < tail ? tail : this.#position;
    const size = (Atomics.load(layout.words, Word.head) - position) >>> 0;
    if (size < RECORD_HEADER || size > layout.capacity >> 3 || !isPosition(tail)) return undefined;
    if (offering || this.#missedEnd !== Infinity || this.#restAt <= this.#restLast) return undefined;
    const from = RING + (position & (layout.capacity - 1));
    if (scratch.bytes.length < size) scratch = atLeast(scratch, size);
    copyMemory(scratch, 0, layout.memory, from, from + size);
    fence();
    if (layout.load(Cell.tail) > position) return undefined;
    const record = this.#parse(scratch, 0);
    if (!this.#isUsual(record) || record.end > size || record.end <= size - 8) return undefined;
    let result;
    offering = true;
    try {
      result = stepper.take(record);
    } finally {
      offering = false;
    }
    if (result === undefined) return undefined;
    this.next++;
    this.#position = position + size;
    this.copied = size;
    return result;
  }

  /** Whether `step` may find a record. */
  get hasRest(): boolean {
    return this.#restAt <= this.#restLast;
  }

  /** Gives the next record of the batch to the stepper. Nothing leaves it to `read`, as it does all that is unusual. */
  step<R>(stepper: Stepper<R>): R | undefined {
    const at = this.#restAt;
    const last = this.#restLast;
    if (at > last || offering) return undefined;
    const record = this.#parse(this.#rest, at);
    const { end } = record;
    this.#restLast = -1;
    if (!this.#isUsual(record) || end > this.copied) return undefined;
    let result;
    offering = true;
    try {
      result = stepper.take(record);
    } finally {
      offering = false;
    }
    if (result === undefined) return void (this.#declined = true);
    const size = recordSize(end - at - RECORD_HEADER);
    this.next++;
    this.#position += size;
    this.#restAt = at + size;
    this.#restLast = last;
    return result;
  }

  #isUsual({ seq, flags, inlineQos }: ChannelRecord): boolean {
    return seq === this.next && seq <= this.until && flags === 0 && inlineQos === undefined;
  }

  #hasQos(offset: number): number {
    return Math.sign(this.#layout.memory.view.getUint16(RING + offset + Field.qosLength, true));
  }

  #parse(memory: Memory, at: number): ChannelRecord {
    const { view } = memory;
    const record = this.#record;
    const flags = view.getUint32(at + Field.flags, true);
    record.seq = view.getFloat64(at + Field.seq, true);
    record.flags = flags & 0xffff;
    record.timestamp = view.getFloat64(at + Field.timestamp, true);
    record.origin = view.getFloat64(at + Field.origin, true);
    record.source = view.getUint32(at + Field.source, true);
    if (record.memory !== memory) record.memory = memory;
    record.start = at + RECORD_HEADER;
    const end = (record.end = at + RECORD_HEADER + view.getUint32(at + Field.length, true));
    record.inlineQos = flags >>> 16 === 0 ? undefined : memory.bytes.subarray(end, end + (flags >>> 16));
    record.chunk = -1;
    return record;
  }

  #offer(sink: Sink, record: ChannelRecord): boolean {
    const { seq } = record;
    if (seq !== this.next) {
      if (!(Number.isInteger(seq) && seq > 0 && seq <= this.#layout.lastSeq)) {
        throw damaged(`a record has the sequence number ${seq}`);
      }
      if (seq < this.next) return true;
      const first = Math.max(this.next, this.joinedAt + 1);
      const missedEnd = this.#reliable && seq > first ? this.#layout.load(Cell.missedEnd) : 0;
      if (missedEnd >= first) this.#missedEnd = missedEnd;
      this.skipped += Math.max(0, Math.min(seq, this.until + 1) - first);
      this.next = seq;
      if (seq > this.until) return true;
    }
    if (seq > this.#missedEnd) {
      this.#missedEnd = Infinity;
      sink.missedEnds?.();
    }
    if (!sink.accept(record)) return false;
    this.next = seq + 1;
    return true;
  }

  #readChunk(sink: Sink, record: ChannelRecord, position: number): number {
    if (record.end - record.start !== 8) throw damaged('a reference to a chunk is not valid');
    const chunk = record.memory.view.getUint32(record.start, true);
    const length = record.memory.view.getUint32(record.start + 4, true);
    this.#pins.pin(chunk);
    try {
      if (this.#layout.load(Cell.tail) > position) return Outcome.progress;
      record.memory = this.#pins.region(chunk).memory;
      record.start = CHUNK_PAYLOAD;
      record.end = CHUNK_PAYLOAD + length;
      record.chunk = chunk;
      if (record.end > record.memory.bytes.length) throw damaged('a sample is larger than its chunk');
      return this.#offer(sink, record) ? Outcome.progress : Outcome.refused;
    } finally {
      this.#pins.unpin(chunk);
    }
  }

  /** `empty` when the retained history holds nothing more for this cursor. */
  #readRetained(sink: Sink): number {
    const { words } = this.#layout;
    const word = Atomics.load(words, Word.retained);
    const chunk = (word & RETAINED_INDEX_MASK) - 1;
    if (chunk < 0) return Outcome.empty;
    if (word !== this.#retainedWord) [this.#retainedWord, this.#retainedOffset] = [word, 0];
    this.#pins.pin(chunk);
    try {
      if (Atomics.load(words, Word.retained) !== word) return Outcome.progress;
      const { memory } = this.#pins.region(chunk);
      const used = Atomics.load(words, chunkWord(chunk, ChunkEntry.used));
      if (used > memory.bytes.length || used % 8 !== 0)
        throw damaged('its retained history is longer than its chunk');
      for (let budget = BATCH_BYTES; this.#retainedOffset < used;) {
        if (budget <= 0 || this.next > this.until) return Outcome.progress;
        const at = this.#retainedOffset;
        if (used - at < RECORD_HEADER) throw damaged('a record is cut short');
        const size = sizeOfRecordAt(memory.view, at, used - at);
        const record = this.#parse(memory, at);
        if (record.seq >= this.next) budget -= size;
        if (!this.#offer(sink, record)) return Outcome.refused;
        this.#retainedOffset += size;
      }
      return Outcome.empty;
    } finally {
      this.#pins.unpin(chunk);
    }
  }
}
