// The memory that one producer shares with its consumers. All values are little-endian.
//
//   0      identity: magic, version, ring capacity, the producer's notifier
//   64     head and last sequence number, stored by the producer for each record
//   128    what the producer loads for each record: whether a consumer sleeps
//   192    tail, retained history, liveliness, and what a waiting producer waits for
//   256    64 consumer slots of 128 bytes
//   8448   256 chunk entries of 16 bytes
//   12544  the ring: `capacity` bytes, then `capacity / 8` that a record may run on into
//
// A position grows with the bytes written; a record starts at `position % capacity` and is never
// split. Records between tail and head are valid. The producer stores a new tail before it
// overwrites anything, so a consumer that copies first and then finds the tail still behind it holds
// whole records. A ring that all have read to the end may start over: the tail then jumps to the next
// multiple of `capacity`, ahead of the head, which follows with the next record. A record is
//
//   0   u32 payload length      16  f64 source timestamp    32  u32 source
//   4   u16 flags               24  f64 origin              36  payload, then inline QoS
//   6   u16 inline QoS length
//   8   f64 sequence number
//
// padded to 8 bytes, which puts the CDR body on an 8-byte boundary. With the CHUNK flag the payload
// is two u32: the index of the chunk that holds the sample (from byte 4), and its length.
//
// Ordering. An atomic store follows all that precedes it, and an atomic load precedes all that follows it. On arm64
// that is all: a plain store may overtake an atomic store before it, and a plain load may fall behind an atomic load
// after it. Where either would matter there is a `fence()`. Each store that orders something names the load that it
// pairs with, and test/interop/orderings/ has the model that checks them.
import { memoryOf, type Memory } from '../cdr/memory.js';
import { MalformedError } from '../core/errors.js';
import { kindOf } from '../history/rule.js';

/** Peers share memory only when this is equal. Raise it with any change to this file or to the notifier. */
export const LAYOUT_VERSION = 2;
const MAGIC = 0x74666577;

/** Just short of where the head's 32 bits wrap, so that every ring meets that soon, and not after 4 GiB. */
export const FIRST_POSITION = 2 ** 32 - 4096;

/** Indexes of 32-bit words. */
export const Word = {
  magic: 0,
  version: 1,
  capacity: 2,
  producerEndpointIndex: 3,
  head: 16,
  anyArmed: 32,
  tableVersion: 33,
  slotsInUse: 34,
  retained: 50,
  assertions: 51,
  producerWaits: 52,
  /** Only in a best-effort inbox, where a notice could be overwritten: samples lost on the way, not yet reported. */
  lost: 53,
  /** Only in an inbox: samples that writers did not send because of the reader's filter, not yet reported. */
  filtered: 62,
  /** Only in a writer's ring: how often its actor has been sent an order that no later record may overtake. */
  orders: 63,
  /** Only in an inbox: whether its last sample was part of a quick exchange, so that another is about to come. */
  polling: 58,
} as const;

/** Values of `producerWaits`. Only the producer clears it, so its watchdog makes up for a ring that never came. */
export const Wait = { awake: 0, sleeps: 1, notified: 2 } as const;

/** Indexes of cells, each of which holds a whole number as an f64. */
export const Cell = {
  lastSeq: 9,
  tail: 24,
  wantConsumed: 27,
  wantAcknowledged: 28,
  /** The last disposal or unregistration that a limit pushed out while a reliable consumer lacked it. */
  missedEnd: 30,
} as const;

export const PRODUCER_NOTIFIER = 16;
export const NOTIFIER_NAME_BYTES = 40;

export const MAX_CONSUMERS = 64;
export const SLOT_BYTES = 128;
export const SLOTS = 256;
/** Within a slot: indexes of words, indexes of cells, and the byte offset of the notifier's name. */
export const SlotWord = { ticket: 0, check: 1, armed: 2, endpointIndex: 3, pins: 10, role: 18 } as const;
export const SlotCell = { consumed: 2, acknowledged: 3, until: 4 } as const;
export const SLOT_NOTIFIER = 80;

export const MAX_CHUNKS = 256;
export const CHUNK_ENTRY_BYTES = 16;
export const CHUNKS = SLOTS + MAX_CONSUMERS * SLOT_BYTES;
/** Within a chunk entry: its region's id (a cell), its size and, for a retained history, the bytes used (words). */
export const ChunkEntry = { id: 0, size: 2, used: 3 } as const;
export const CHUNK_PAYLOAD = 4;
export const MAX_CHUNK_BYTES = 2 ** 30;

export const RING = CHUNKS + MAX_CHUNKS * CHUNK_ENTRY_BYTES;
export const MIN_CAPACITY = 2 ** 14;
export const MAX_CAPACITY = 2 ** 26;

export const Field = {
  length: 0,
  flags: 4,
  qosLength: 6,
  seq: 8,
  timestamp: 16,
  origin: 24,
  source: 32,
} as const;
export const RECORD_HEADER = 36;

/** The low two bits are those of RTPS's status info. */
export const Flag = { disposed: 1, unregistered: 2, keyOnly: 4, chunk: 8, notice: 16 } as const;
export const STATUS_FLAGS = Flag.disposed | Flag.unregistered;

/** The `ChangeKind` of a record in a writer's ring. Source 0 has the markers that follow no instance's change. */
export function kindOfRecord(flags: number, source: number, length: number): number {
  return kindOf(flags, length === 0 && source !== 0);
}

/** The bytes that a record takes, given those after its header. */
export function recordSize(content: number): number {
  return (RECORD_HEADER + content + 7) & ~7;
}

/** The size of the record at `at`, which must lie within `room` bytes. */
export function sizeOfRecordAt(view: DataView, at: number, room: number): number {
  const content = view.getUint32(at + Field.length, true) + view.getUint16(at + Field.qosLength, true);
  if (content > room - RECORD_HEADER) throw damaged(`a record claims ${content} bytes where ${room} remain`);
  return recordSize(content);
}

export function isPosition(value: number): boolean {
  return value >= FIRST_POSITION && value <= Number.MAX_SAFE_INTEGER && value % 8 === 0;
}

export function channelSize(capacity: number): number {
  return RING + capacity + capacity / 8;
}

export function damaged(detail: string): MalformedError {
  return new MalformedError(
    `The shared ring is damaged: ${detail}. Another process wrote over it; create the writer again.`,
  );
}

/** What a thread needs to reach a channel. It crosses threads by structured clone. */
export interface ChannelHandle {
  readonly name: string;
  readonly buffer: SharedArrayBuffer;
  /** The file behind it, which also holds its chunks. Absent when the channel is private to the process. */
  readonly file?: { readonly fd: number; readonly size: number };
}

/** A notifier, and the endpoint index that tells its owner which channel has news. */
export interface NotifierAddress {
  readonly name: string;
  readonly endpointIndex: number;
}

// Atomics take 64 bits only as a bigint. Passing the bits costs a fraction of converting the number.
const cellValue = new Float64Array(1);
const cellBits = new BigInt64Array(cellValue.buffer);

const fenceWord = new Int32Array(new SharedArrayBuffer(4));

/** Keeps earlier plain loads before the next atomic load, and later plain stores behind the last atomic store. */
export function fence(): void {
  Atomics.add(fenceWord, 0, 0);
}

/** Typed access to a channel's memory. */
export class Layout {
  readonly memory: Memory;
  readonly words: Int32Array;
  readonly floats: Float64Array;
  readonly #cells: BigInt64Array;
  readonly capacity: number;

  constructor(buffer: SharedArrayBuffer) {
    if (buffer.byteLength < RING) throw damaged(`it has only ${buffer.byteLength} bytes`);
    this.memory = memoryOf(buffer);
    this.words = new Int32Array(buffer, 0, RING / 4);
    this.floats = new Float64Array(buffer, 0, RING / 8);
    this.#cells = new BigInt64Array(buffer, 0, RING / 8);
    const capacity = (this.capacity = this.words[Word.capacity]);
    const plausible = capacity >= MIN_CAPACITY && (capacity & (capacity - 1)) === 0;
    if (!plausible || channelSize(capacity) > buffer.byteLength) throw damaged(`its capacity is ${capacity}`);
    this.check();
  }

  /** Writes the identity into zeroed memory. The first record will follow `lastSeq`. */
  static format(buffer: SharedArrayBuffer, capacity: number, producer: NotifierAddress, lastSeq = 0): Layout {
    new Int32Array(buffer, 0, 4).set([MAGIC, LAYOUT_VERSION, capacity, producer.endpointIndex]);
    const layout = new Layout(buffer);
    layout.writeName(PRODUCER_NOTIFIER, producer.name);
    layout.words[Word.head] = FIRST_POSITION;
    layout.store(Cell.tail, FIRST_POSITION);
    layout.store(Cell.lastSeq, lastSeq);
    return layout;
  }

  get intact(): boolean {
    const { words } = this;
    return (
      words[Word.magic] === MAGIC &&
      words[Word.version] === LAYOUT_VERSION &&
      words[Word.capacity] === this.capacity
    );
  }

  check(): void {
    if (!this.intact) throw damaged('its header is not what the writer stored');
  }

  /** -1 for what only a stray write can have left. */
  load(cell: number): number {
    cellBits[0] = Atomics.load(this.#cells, cell);
    const value = cellValue[0];
    return Number.isSafeInteger(value) ? value : -1;
  }

  store(cell: number, value: number): void {
    cellValue[0] = value;
    Atomics.store(this.#cells, cell, cellBits[0]);
  }

  get tail(): number {
    const tail = this.load(Cell.tail);
    if (isPosition(tail)) return tail;
    throw damaged(`its tail is ${tail}`);
  }

  /** Pairs with a cursor's load of the tail after it has copied or pinned, so nothing may be overwritten before it. */
  moveTail(tail: number): void {
    this.store(Cell.tail, tail);
    fence();
  }

  /**
   * The head word holds 32 bits, to keep its atomic store cheap; the tail supplies the rest. The result is less than
   * the tail only while the ring starts over.
   */
  headAfter(tail: number): number {
    const used = (Atomics.load(this.words, Word.head) - tail) | 0;
    const startsOver = used < 0 && used > -this.capacity && tail % this.capacity === 0;
    return tail + (startsOver ? used : used >>> 0);
  }

  /** The sequence number of the newest record, or of one that is just being published. */
  get lastSeq(): number {
    // The atomic load orders the plain one after it.
    Atomics.load(this.words, Word.head);
    const seq = this.floats[Cell.lastSeq];
    return Number.isSafeInteger(seq) && seq > 0 ? seq : 0;
  }

  readName(offset: number): string {
    return this.memory.bytes.toString('latin1', offset, offset + NOTIFIER_NAME_BYTES).replace(/\0.*/s, '');
  }

  writeName(offset: number, name: string): void {
    this.memory.bytes.write(name.padEnd(NOTIFIER_NAME_BYTES, '\0'), offset, NOTIFIER_NAME_BYTES, 'latin1');
  }
}
