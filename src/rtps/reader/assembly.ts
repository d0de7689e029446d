// Puts one change together from its fragments (RTPS 2.5, 8.4.14.1).
import { copyBytes } from '../../cdr/memory.js';
import { CHANGE_OVERHEAD, type ChangePool, type StoredChange } from '../change-pool.js';
import type { Change } from '../messages/change.js';
import type { ReaderOptions } from '../options.js';
import { RangeSet } from '../range-set.js';

/** The claimed size is allocated only when at least this share of it has arrived. Pieces are kept until then. */
const PROOF_SHARE = 1 / 20;
/** The most separate runs of fragments that one change may have. */
const MAX_RUNS = 32_768;

/** The fields of a DATA_FRAG. Fragments are numbered from 1. */
export interface Fragments {
  first: number;
  count: number;
  fragmentSize: number;
  sampleSize: number;
}

export class Assembly {
  readonly received = new RangeSet();
  /** One past the number of the last fragment. */
  readonly end: number;
  /** The memory that it holds. */
  cost = CHANGE_OVERHEAD;
  /** One past the last fragment that the writer says it has sent, and one past the last asked for. */
  announcedEnd = 0;
  askedEnd = 0;
  /** A fragment has come since the reader last thought of asking again. */
  isArriving = false;
  readonly #pool: ChangePool;
  readonly #lender: Pick<ReaderOptions, 'lend'> | undefined;
  readonly #fragmentSize: number;
  readonly #sampleSize: number;
  /** Holds all but the payload. */
  readonly #description: StoredChange;
  #pieces: StoredChange[] = [];
  #whole: StoredChange | undefined = undefined;
  #receivedBytes = 0;

  constructor(
    pool: ChangePool,
    change: Change,
    { fragmentSize, sampleSize }: Fragments,
    lender?: Pick<ReaderOptions, 'lend'>,
  ) {
    this.#pool = pool;
    this.#lender = lender;
    this.#fragmentSize = fragmentSize;
    this.#sampleSize = sampleSize;
    this.end = Math.ceil(sampleSize / fragmentSize) + 1;
    this.#description = pool.take(0);
    this.#description.describe(change);
    this.cost += change.inlineQos?.length ?? 0;
  }

  get isComplete(): boolean {
    return this.received.nextHole(1) === this.end;
  }

  matches({ fragmentSize, sampleSize }: Fragments): boolean {
    return fragmentSize === this.#fragmentSize && sampleSize === this.#sampleSize;
  }

  /** Returns false if the fragments need more than `room` further bytes. */
  add(change: Change, { first, count }: Fragments, room: number): boolean {
    this.isArriving = true;
    const fresh = count - this.received.count(first, first + count);
    if (fresh === 0) return true;
    if (this.received.size >= MAX_RUNS && !this.received.has(first - 1) && first > 1) return false;
    const offset = (first - 1) * this.#fragmentSize;
    const receivedBytes = this.#receivedBytes + fresh * this.#fragmentSize;
    if (!this.#whole && receivedBytes >= this.#sampleSize * PROOF_SHARE && this.#sampleSize <= room)
      this.#join();
    if (this.#whole) {
      copyBytes(this.#whole.bytes, this.#whole.start + offset, change.bytes, change.start, change.end);
    } else {
      const cost = change.end - change.start + CHANGE_OVERHEAD + (change.inlineQos?.length ?? 0);
      if (cost > room) return false;
      const piece = this.#pool.copy(change);
      piece.offset = offset;
      this.#pieces.push(piece);
      this.cost += cost;
    }
    // Some writers send the timestamp and the inline QoS with the first fragment only.
    if (first === 1) this.#description.describe(change);
    this.#receivedBytes = receivedBytes;
    this.received.add(first, first + count);
    return true;
  }

  #join(): StoredChange {
    const whole = (this.#whole = this.#lender?.lend?.(this.#sampleSize) ?? this.#pool.take(this.#sampleSize));
    for (const piece of this.#pieces) {
      copyBytes(whole.bytes, whole.start + piece.offset, piece.bytes, piece.start, piece.end);
      this.#pool.release(piece);
    }
    this.#pieces = [];
    this.cost = this.#sampleSize + CHANGE_OVERHEAD;
    return whole;
  }

  /** The complete change, with a hold for the caller. */
  take(): StoredChange {
    const whole = this.#whole ?? this.#join();
    whole.describe(this.#description);
    whole.holders++;
    return whole;
  }

  release(): void {
    this.#pool.release(this.#description);
    if (this.#whole) this.#pool.release(this.#whole);
    for (const piece of this.#pieces) this.#pool.release(piece);
  }
}
