// The writing end of a channel. One thread owns it.
//
// A record is written at `start`, up to `limit`, and becomes visible with the one atomic store in
// `commit`. Room is made by moving the tail. A producer that `waits` never moves it past a record that a
// reliable consumer has yet to read. Any other never waits: it moves the records that are still wanted
// to the retained history and goes on.
import { copyBytes, type Memory } from '../cdr/memory.js';
import { wallClock } from '../core/clock.js';
import { ddsError } from '../core/errors.js';
import type { Snapshot } from '../history/snapshot.js';
import { RetainedHistory, noteRecord, type Retention } from './retained-history.js';
import type { Budget } from './budget.js';
import { ChunkPool, type Chunk } from './chunk-pool.js';
import type { Notifiers } from './notifier.js';
import {
  Cell,
  CHUNK_PAYLOAD,
  damaged,
  fence,
  Field,
  FIRST_POSITION,
  Flag,
  Layout,
  RECORD_HEADER,
  recordSize,
  RING,
  sizeOfRecordAt,
  SlotWord,
  Wait,
  Word,
  type NotifierAddress,
  type ChannelHandle,
} from './layout.js';
import { RegionSource, type RegionPort } from './regions.js';
import { FIRST_READER_SLOT, Phase, Role, SlotTable, slotWord } from './slots.js';

export interface ProducerOptions {
  readonly waits: boolean;
  readonly retention?: Retention;
  readonly notifiers: Notifiers;
  readonly regions: RegionPort;
  readonly budget: Budget;
}

/** The large samples that a ring names at once: this many bytes or chunks, but never fewer than two. */
const CHUNK_WINDOW_BYTES = 8 * 2 ** 20;
const CHUNK_WINDOW_COUNT = 64;
/** Above this, sparing a copy is worth a chunk, however large the ring. */
const MAX_RECORD_BYTES = 32768;
const CHUNK_REFERENCE = 8;
const CACHE_LINE = 64;
/** How many times in a lap the producer claims the lines ahead of it, and notes where a record starts. */
const CLAIMS_PER_LAP = 128;
const MARKS_PER_LAP = 16;
const MIN_CLAIM = 1024;
/** A ring starts over after this many bytes, which with a claim still fit its first page, and this many records. */
const MIN_LAP_BYTES = 2048;
const MIN_LAP_RECORDS = 16;
/** Milliseconds. Records that are closer together are a stream, which looking at its consumers would slow down. */
const MIN_PAUSE = 0.02;
/** Each start costs a lap of positions, of which there are 2^53. It may use up a small part of them. */
const LAST_START = 2 ** 48;

export class Producer {
  readonly layout: Layout;
  readonly memory: Memory;
  /** The sequence number of the last record. */
  seq = 0;
  /** Every reliable consumer had read, and had acknowledged, up to these at the last `survey`. */
  consumed = 0;
  acknowledged = 0;
  /** Whether the writer's own actor was among the consumers then. */
  feedsActor = false;
  /** Readers that have no slot yet, but are promised the history as it was at `seq`, and all that follows. */
  readonly reservations = new Set<{ readonly seq: number }>();

  readonly #words: Int32Array;
  readonly #floats: Float64Array;
  readonly #options: ProducerOptions;
  readonly #slots: SlotTable;
  readonly #pool: ChunkPool;
  readonly #retained: RetainedHistory | undefined;
  readonly #durable: boolean;
  readonly #capacity: number;
  /** The largest record; a larger sample goes into a chunk. */
  readonly #maxRecord: number;
  /**
   * The head as a position, the head as an offset in memory, and the bytes free after it. Positions are floats to V8.
   * What derives from one passes a bitwise operator, or each offset in the encoder would be a float too.
   */
  #head = FIRST_POSITION;
  #offset = 0;
  #free = 0;
  /** The bytes after the head whose cache lines are claimed. */
  #claimed = 0;
  /** Some records' starts, oldest first, to which the tail can jump without reading those between. */
  readonly #marks: { position: number; seq: number }[] = [];
  /** The oldest record in the ring: its position and its sequence number. */
  #tail = FIRST_POSITION;
  #tailSeq = 1;
  /** Like `consumed`, but counting best-effort consumers too. */
  #consumedByAll = 0;
  /** The chunks that records in the ring name, oldest first, each with its record's end. */
  readonly #chunks: { chunk: Chunk; seq: number; end: number; length: number }[] = [];
  #chunkBytes = 0;
  #lastTimestamp = 0.5;
  /** The sequence number that consumers must pass before the last refused request can succeed. */
  #needed = 0;
  readonly #notifiers: ({ ticket: number } & NotifierAddress)[] = [];

  constructor(channel: ChannelHandle, options: ProducerOptions) {
    this.layout = new Layout(channel.buffer);
    this.memory = this.layout.memory;
    this.#words = this.layout.words;
    this.#floats = this.layout.floats;
    this.#options = options;
    this.#slots = new SlotTable(this.layout);
    const source = new RegionSource(channel, options.regions);
    this.#pool = new ChunkPool(this.layout, this.#slots, source, options.budget);
    this.#retained = options.retention && new RetainedHistory(this.layout, this.#pool, options.retention);
    this.#durable = options.retention?.rule.limits.durable === true;
    this.seq = this.consumed = this.acknowledged = this.layout.lastSeq;
    this.#tailSeq = this.seq + 1;
    this.#capacity = this.#free = this.layout.capacity;
    this.#maxRecord = Math.min(this.#capacity / 8, MAX_RECORD_BYTES);
    this.#offset = RING + (FIRST_POSITION & (this.#capacity - 1));
  }

  /** Where the next payload starts. */
  get start(): number {
    return this.#offset + RECORD_HEADER;
  }

  /** Where the next payload and its inline QoS must end. */
  get limit(): number {
    return this.#offset + (this.#free < this.#maxRecord ? this.#free : this.#maxRecord);
  }

  fitsInRing(length: number): boolean {
    return length <= this.#maxRecord - RECORD_HEADER;
  }

  /**
   * Before a record with this timestamp: goes back to the ring's first byte, if nobody needs what the ring holds. So a
   * writer that pauses between samples keeps to a page or two, which are mapped and likely to be in the cache.
   */
  startOver(timestamp: number): void {
    const paused = timestamp - this.#lastTimestamp > MIN_PAUSE;
    this.#lastTimestamp = timestamp;
    if (paused && this.#offset >= RING + MIN_LAP_BYTES && !this.#durable) this.#tryStartOver();
  }

  #tryStartOver(): void {
    const { seq } = this;
    const isFresh = this.#head === FIRST_POSITION;
    if ((!isFresh && seq < this.#tailSeq + MIN_LAP_RECORDS) || this.#head > LAST_START) return;
    if (this.#chunks.length > 0 || this.#retained?.isEmpty === false || this.reservations.size > 0) return;
    this.layout.check();
    if (!this.#slots.allHaveRead(seq)) return;
    this.#head += this.#capacity - (this.#offset - RING);
    this.layout.moveTail((this.#tail = this.#head));
    this.#tailSeq = seq + 1;
    this.#offset = RING;
    this.#free = this.#capacity;
    this.#claimed = this.#marks.length = 0;
  }

  /** Publishes the payload from `start` to `end`. */
  commit(
    end: number,
    flags: number,
    timestamp: number,
    source: number,
    origin: number,
    qos?: Uint8Array,
  ): void {
    const { view } = this.memory;
    const words = this.#words;
    const at = this.#offset;
    const length = end - at - RECORD_HEADER;
    const qosLength = qos === undefined ? 0 : qos.length;
    if (qos !== undefined) copyBytes(this.memory.bytes, end, qos, 0, qosLength);
    const seq = ++this.seq;
    view.setUint32(at + Field.length, length, true);
    view.setUint32(at + Field.flags, flags | (qosLength << 16), true);
    view.setFloat64(at + Field.seq, seq, true);
    view.setFloat64(at + Field.timestamp, timestamp, true);
    view.setFloat64(at + Field.origin, origin, true);
    view.setUint32(at + Field.source, source, true);

    const size = recordSize(length + qosLength);
    this.#free -= size;
    this.#offset = RING + ((at - RING + size) & (this.#capacity - 1));
    // Consumers load this at any time, and until it is optimized a DataView stores byte by byte.
    this.#floats[Cell.lastSeq] = seq;
    // Pairs with a cursor's load of the head, and with the one that follows arming in `Consumer.sleep`.
    Atomics.store(words, Word.head, (this.#head += size) | 0);
    if (Atomics.load(words, Word.anyArmed) !== 0) this.wakeConsumers();
    // Early enough for the next record to find its page mapped, and only now that the consumers are on their way.
    if ((this.#claimed -= size) < size) this.#claimAhead(size);
  }

  /**
   * A consumer's core holds the lines of the last lap, and each `commit` would wait to get one back. Storing
   * to many at once waits for them all together.
   */
  #claimAhead(size: number): void {
    const { bytes } = this.memory;
    const capacity = this.#capacity;
    const offset = this.#offset - RING;
    const from = Math.max(0, this.#claimed);
    const wanted = size + Math.max(MIN_CLAIM, capacity / CLAIMS_PER_LAP);
    const length = (this.#claimed = Math.min(this.#free, wanted) | 0);
    for (let ahead = from; ahead < length; ahead += CACHE_LINE)
      bytes[RING + ((offset + ahead) & (capacity - 1))] = 0;
    if (this.#head - (this.#marks.at(-1)?.position ?? this.#tail) >= capacity / MARKS_PER_LAP)
      this.#marks.push({ position: this.#head, seq: this.seq + 1 });
  }

  /** Publishes the `length` bytes that a chunk from `acquire` holds. There must be room for its reference. */
  commitChunk(
    chunk: Chunk,
    length: number,
    flags: number,
    timestamp: number,
    source: number,
    origin: number,
    qos?: Uint8Array,
  ): void {
    const { start } = this;
    this.memory.view.setUint32(start, chunk.index, true);
    this.memory.view.setUint32(start + 4, length, true);
    this.commit(start + CHUNK_REFERENCE, flags | Flag.chunk, timestamp, source, origin, qos);
    this.#chunks.push({ chunk, seq: this.seq, end: this.#head, length });
    this.#chunkBytes += chunk.size;
  }

  /** Publishes a copy of some bytes; `false` when there is no room. */
  publish(
    payload: { readonly bytes: Uint8Array; readonly start: number; readonly end: number },
    flags: number,
    timestamp: number,
    source: number,
    origin: number,
    qos?: Uint8Array,
  ): boolean {
    this.startOver(timestamp);
    const length = payload.end - payload.start;
    const qosLength = qos === undefined ? 0 : qos.length;
    if (this.fitsInRing(length + qosLength)) {
      if (!this.reserve(length + qosLength)) return false;
      copyBytes(this.memory.bytes, this.start, payload.bytes, payload.start, payload.end);
      this.commit(this.start + length, flags, timestamp, source, origin, qos);
      return true;
    }
    const chunk = this.reserveReference(qosLength) && this.acquire(length);
    if (!chunk) return false;
    copyBytes(chunk.memory.bytes, CHUNK_PAYLOAD, payload.bytes, payload.start, payload.end);
    this.commitChunk(chunk, length, flags, timestamp, source, origin, qos);
    return true;
  }

  /** Makes room for `length` bytes after the next record's header; `false` when consumers hold it up. */
  reserve(length: number): boolean {
    const size = recordSize(length);
    if (size <= this.#free) return true;
    this.survey();
    // A quarter of the ring at a time, so that this slow path is rare.
    this.#evict(this.#head - 0.75 * this.#capacity);
    this.#pool.trim();
    if (size <= this.#free) return true;
    // Waking for each freed record would cost more than writing it.
    this.#needed = this.consumed + Math.ceil((this.seq - this.consumed) / 4);
    return false;
  }

  reserveReference(qosLength: number): boolean {
    if (this.fitsInRing(CHUNK_REFERENCE + qosLength)) return this.reserve(CHUNK_REFERENCE + qosLength);
    throw ddsError('too-large', `${qosLength} bytes of inline QoS do not fit the ring. Raise ringSize.`);
  }

  /** A chunk for a payload of `length` bytes, to commit or give back; nothing when consumers hold it up. */
  acquire(length: number): Chunk | undefined {
    const size = CHUNK_PAYLOAD + length;
    const chunks = this.#chunks;
    this.survey();
    for (;;) {
      const oldest = chunks.at(0);
      // A durable writer would have to copy a record that is still its history, so it evicts only when it must.
      const done = oldest && oldest.seq <= this.#consumedByAll && !this.#durable;
      const full =
        chunks.length >= CHUNK_WINDOW_COUNT ||
        (chunks.length >= 2 && this.#chunkBytes + size > CHUNK_WINDOW_BYTES);
      let chunk = full ? undefined : this.#pool.reuse(size);
      if (!done && !full) chunk ??= this.#pool.create(size, !oldest);
      if (chunk || !oldest) return chunk;
      this.#evict(oldest.end);
      if (chunks[0] === oldest) {
        // Waking for each freed chunk would cost as much as filling it.
        this.#needed = chunks[chunks.length >> 2].seq;
        return undefined;
      }
    }
  }

  /** A chunk beyond those that the ring may name, if one can be had, for a sample that must wait. */
  spare(length: number): Chunk | undefined {
    return this.#pool.reuse(CHUNK_PAYLOAD + length) ?? this.#pool.create(CHUNK_PAYLOAD + length, false);
  }

  giveBack(chunk: Chunk): void {
    this.#pool.retire(chunk);
  }

  /** Reads how far the consumers are. */
  survey(): void {
    const slots = this.#slots;
    const { words } = this.layout;
    this.layout.check();
    let version;
    do {
      // A consumer that hands over to another slot is seen in one of the two only if the table stood still.
      version = Atomics.load(words, Word.tableVersion);
      this.consumed = this.acknowledged = this.#consumedByAll = this.seq;
      this.feedsActor = false;
      for (let index = slots.inUse - 1; index >= 0; index--) {
        const ticket = slots.ticket(index);
        if ((ticket & 3) !== Phase.active) continue;
        const role = slots.role(index);
        if (!slots.isGenuine(index, ticket)) {
          // What was read may be the next tenant's, and then the ticket must show that.
          fence();
          if (slots.ticket(index) === ticket) throw damaged('its table of readers is not valid');
          continue;
        }
        if (index < FIRST_READER_SLOT) this.feedsActor = true;
        const consumed = slots.consumed(index);
        this.#consumedByAll = Math.min(this.#consumedByAll, consumed);
        if ((role & Role.reliable) === 0) continue;
        this.consumed = Math.min(this.consumed, consumed);
        this.acknowledged = Math.min(this.acknowledged, slots.acknowledged(index));
      }
    } while (version !== Atomics.load(words, Word.tableVersion));
    if (this.reservations.size === 0) return;
    for (const { seq } of this.reservations) {
      this.consumed = Math.min(this.consumed, seq);
      this.acknowledged = Math.min(this.acknowledged, seq);
    }
  }

  /** Moves the tail up to the record boundary at or after `target`, or as far as consumers allow. */
  #evict(target: number): void {
    const { view } = this.memory;
    const { waits, retention } = this.#options;
    const durable = this.#durable;
    const retained = this.#retained;
    const chunks = this.#chunks;
    const { consumed } = this;
    let tail = this.#tail;
    let seq = this.#tailSeq;
    let evicted = 0;
    if (retention !== undefined) {
      const { rule } = retention;
      rule.acknowledged = rule.held = this.reservations.size > 0 ? 0 : consumed;
      if (rule.lifespan !== Infinity) rule.now = wallClock();
    }
    if (!durable && retained?.isEmpty === false && seq <= consumed + 1) retained.clear();
    for (const marks = this.#marks; marks.length > 0; marks.shift()) {
      if (marks[0].position <= tail) continue;
      if (tail >= target || durable || chunks.length > 0 || marks[0].seq > consumed + 1) break;
      ({ position: tail, seq } = marks[0]);
    }
    let offset = tail & (this.#capacity - 1);
    try {
      while (tail < target) {
        const owed = seq > consumed;
        if (owed && waits) break;
        const at = RING + offset;
        const size = sizeOfRecordAt(view, at, Math.min(this.#maxRecord, this.#head - tail));
        if (view.getFloat64(at + Field.seq, true) !== seq) throw damaged(`record ${seq} was overwritten`);
        const large =
          evicted < chunks.length && chunks[evicted].end <= tail + size ? chunks[evicted] : undefined;
        if ((owed || durable) && retained?.wants(at)) {
          const start = large ? CHUNK_PAYLOAD : at + RECORD_HEADER;
          const end =
            start + (large ? large.length : Math.min(size, view.getUint32(at + Field.length, true)));
          retained.append(at, large ? large.chunk.memory : this.memory, start, end);
        }
        if (large) evicted++;
        seq++;
        tail += size;
        offset = (offset + size) & (this.#capacity - 1);
      }
    } finally {
      this.layout.moveTail((this.#tail = tail));
      this.#tailSeq = seq;
      this.#free = this.#capacity - ((this.#head - tail) | 0);
      for (const { chunk } of chunks.splice(0, evicted)) {
        this.#chunkBytes -= chunk.size;
        this.#pool.retire(chunk);
      }
    }
  }

  /** Adds every record of the retained history and of the ring to a snapshot. */
  note(snapshot: Snapshot): void {
    this.walk(1, ({ view }, at, large) => noteRecord(snapshot, view, at, large?.length));
  }

  /** Visits the records from `first` on that are still there, and maybe some earlier ones. */
  walk(
    first: number,
    visit: (memory: Memory, at: number, large?: { chunk: Chunk; length: number }) => void,
  ): void {
    const { view } = this.memory;
    if (first < this.#tailSeq) this.#retained?.walk(visit);
    const start = Math.max(this.#tail, this.#marks.findLast(({ seq }) => seq <= first)?.position ?? 0);
    let chunks = this.#chunks.findLastIndex(({ end }) => end <= start) + 1;
    for (let position = start; position < this.#head;) {
      const at = RING + (position & (this.#capacity - 1));
      position += sizeOfRecordAt(view, at, Math.min(this.#maxRecord, this.#head - position));
      const large = this.#chunks.at(chunks)?.end === position ? this.#chunks[chunks++] : undefined;
      visit(this.memory, at, large);
    }
  }

  /**
   * Asks for the producer to be notified when a consumer has made the room that was last refused (if
   * `room`) or has acknowledged up to `acknowledged`. Returns `false` if that is so already: try again.
   */
  sleep(room: boolean, acknowledged: number): boolean {
    const { floats, words } = this.layout;
    const consumed = room ? this.#needed : Infinity;
    floats[Cell.wantConsumed] = consumed;
    floats[Cell.wantAcknowledged] = acknowledged;
    // Pairs with the load in `Consumer.#notify`: it sees this and the two wishes, or `survey` sees its progress.
    Atomics.store(words, Word.producerWaits, Wait.sleeps);
    this.survey();
    return this.consumed < consumed && this.acknowledged < acknowledged;
  }

  /** Takes back `sleep`. */
  wakeUp(): void {
    // Orders nothing: a consumer that misses it notifies once too often.
    Atomics.store(this.layout.words, Word.producerWaits, Wait.awake);
  }

  /** Notifies each consumer that has declared that it sleeps. */
  wakeConsumers(): void {
    const { words } = this.layout;
    // Before the loads below: a consumer that they miss sets it again, for the next `commit` to load.
    Atomics.store(words, Word.anyArmed, 0);
    for (let index = this.#slots.inUse - 1; index >= 0; index--) {
      const armed = slotWord(index, SlotWord.armed);
      if (Atomics.load(words, armed) === 0) continue;
      // Pairs with the next call's load. Arming that it erases is answered by the notification that follows.
      Atomics.store(words, armed, 0);
      const ticket = this.#slots.ticket(index);
      // Notifying a reader that has left would attach its notifier again, for good.
      if ((ticket & 3) === Phase.free) continue;
      if (this.#notifiers[index]?.ticket !== ticket)
        this.#notifiers[index] = { ticket, ...this.#slots.notifier(index) };
      this.#options.notifiers.notify(this.#notifiers[index]);
    }
  }

  /** Tells consumers that the writer is alive, without a record. */
  assertLiveliness(): void {
    // Pairs with the loads in `Consumer.pulse` and in the forwarder.
    Atomics.add(this.layout.words, Word.assertions, 1);
    this.wakeConsumers();
  }

  /** The share of the ring, from 0 to 1, that the slowest consumer has yet to read. */
  fill(): number {
    this.survey();
    const inRing = this.seq + 1 - this.#tailSeq;
    const unread = Math.min(1, (this.seq - this.#consumedByAll) / Math.max(1, inRing));
    return (
      unread * Math.max(1 - this.#free / this.#capacity, Math.min(1, this.#chunkBytes / CHUNK_WINDOW_BYTES))
    );
  }

  close(): void {
    this.#pool.close();
  }
}
