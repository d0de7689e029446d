// The reading end of a channel: a cursor, and the slot through which the producer sees its progress.
import { Cursor, Outcome, type ChannelRecord, type Sink, type Stepper } from './cursor.js';
import type { Bells } from './doorbell.js';
import {
  Cell,
  damaged,
  Flag,
  Layout,
  PRODUCER_BELL,
  SlotCell,
  SlotWord,
  Wait,
  Word,
  type BellAddress,
  type ChannelHandle,
} from './layout.js';
import { Pins } from './pins.js';
import type { RegionPort } from './regions.js';
import { Phase, slotCell, SlotTable, slotWord, type SlotClaim, type Start } from './slots.js';

/** An admitted consumer's place in a channel. It crosses threads by structured clone. */
export interface Seat {
  readonly channel: ChannelHandle;
  readonly claim: SlotClaim;
  readonly start: Start;
  readonly reliable: boolean;
  /** For a late joiner: the records per instance that the writer's history holds. */
  readonly historyDepth?: number;
}

export interface ConsumerOptions {
  readonly bells: Bells;
  readonly regions: RegionPort;
  /** Whether reading a record acknowledges it. Otherwise the owner calls `acknowledge`. */
  readonly acknowledges: boolean;
}

export class Consumer {
  readonly layout: Layout;
  readonly cursor: Cursor;
  readonly pins: Pins;

  readonly #seat: Seat;
  readonly #options: ConsumerOptions;
  readonly #slots: SlotTable;
  readonly #producer: BellAddress;
  /** What this consumer has stored in its slot. */
  #published: number;
  #acknowledged: number;
  #history: Sink | undefined;
  #sink: Sink | undefined;

  constructor(seat: Seat, options: ConsumerOptions) {
    this.#seat = seat;
    this.#options = options;
    const layout = (this.layout = new Layout(seat.channel.buffer));
    this.#slots = new SlotTable(layout);
    this.pins = new Pins(seat.channel, layout, seat.claim.index, options.regions);
    this.cursor = new Cursor(layout, this.pins, seat.start, seat.reliable);
    this.#producer = { name: layout.readName(PRODUCER_BELL), token: layout.words[Word.producerToken] };
    this.#published = this.#acknowledged = seat.start.seq - 1;
  }

  /** Like the cursor's `read`, and tells the producer. Returns an `Outcome`. */
  read(sink: Sink, inSteps = false): number {
    const { cursor } = this;
    const { claim } = this.#seat;
    const phase = this.#slots.phase(claim);
    if (phase === Phase.evicted) cursor.until = Math.min(cursor.until, this.#slots.until(claim.index));
    else if (phase !== Phase.active) throw damaged("the reader's slot was overwritten");
    this.layout.check();

    this.#sink = sink;
    const catchingUp = cursor.next <= this.#seat.start.joinedAt && this.#seat.historyDepth !== undefined;
    if (!catchingUp) this.#history = undefined;
    const outcome = catchingUp
      ? cursor.read((this.#history ??= this.#historySink()))
      : cursor.read(sink, inSteps);
    if (cursor.next - 1 !== this.#published) this.#publish();
    else this.#audit();
    return outcome;
  }

  /** Like the cursor's `step`. The producer is told at the end of the batch, or by the next `read`. */
  step<R>(stepper: Stepper<R>): R | undefined {
    const result = this.cursor.step(stepper);
    if (result !== undefined && !this.cursor.hasRest) this.#publish();
    return result;
  }

  #publish(): void {
    const seq = (this.#published = this.cursor.next - 1);
    this.layout.store(this.#cell(SlotCell.consumed), seq);
    if (this.#options.acknowledges) this.acknowledge(seq);
    else this.#notify(Cell.wantConsumed, seq);
  }

  /** While nothing moves, looks for the stray writes that would keep it so for ever. */
  #audit(): void {
    const slots = this.#slots;
    const { index } = this.#seat.claim;
    if (index >= slots.inUse) throw damaged('its table of readers is not valid');
    if (this.#published > this.layout.lastSeq) throw damaged('its last sequence number went back');
    if (slots.consumed(index) === this.#published && slots.acknowledged(index) === this.#acknowledged) return;
    this.layout.store(this.#cell(SlotCell.consumed), this.#published);
    this.acknowledge(this.#acknowledged);
  }

  /**
   * The ring and the backlog also hold records that newer ones have pushed out of the history. A first pass
   * finds the newest record of each instance, so that a late joiner gets exactly the history.
   */
  #historySink(): Sink {
    const { start, historyDepth = Infinity } = this.#seat;
    const newest = new Map<number, number>();
    const scout = new Cursor(this.layout, this.pins, start, true);
    scout.until = start.joinedAt;
    const survey: Sink = {
      accept({ source, origin, flags }) {
        // An instance that was unregistered is forgotten altogether.
        newest.set(source, flags & Flag.unregistered ? Infinity : origin);
        return true;
      },
    };
    while (scout.read(survey) !== Outcome.empty);
    return {
      accept: (record: ChannelRecord): boolean => {
        const age = (newest.get(record.source) ?? record.origin) - record.origin;
        const outdated = record.seq <= start.joinedAt && age >= historyDepth;
        return outdated || (this.#sink as Sink).accept(record);
      },
    };
  }

  /** Whether all that was written before admission has been read. */
  get hasHistory(): boolean {
    return this.cursor.next > this.#seat.start.joinedAt;
  }

  #cell(cell: number): number {
    return slotCell(this.#seat.claim.index, cell);
  }

  acknowledge(seq: number): void {
    this.layout.store(this.#cell(SlotCell.acknowledged), (this.#acknowledged = seq));
    this.#notify(Cell.wantAcknowledged, seq);
    this.#notify(Cell.wantConsumed, this.#published);
  }

  #notify(wanted: number, reached: number): void {
    const { words, floats } = this.layout;
    if (!this.#seat.reliable || Atomics.load(words, Word.producerWaits) !== Wait.sleeps) return;
    if (reached < floats[wanted]) return;
    Atomics.compareExchange(words, Word.producerWaits, Wait.sleeps, Wait.rung);
    this.#options.bells.ring(this.#producer);
  }

  /** Declares that this consumer sleeps until its doorbell rings. `false` means that there is more to read. */
  sleep(): boolean {
    const { words } = this.layout;
    Atomics.store(words, slotWord(this.#seat.claim.index, SlotWord.armed), 1);
    Atomics.store(words, Word.anyArmed, 1);
    return !this.cursor.pending;
  }

  /** A number that changes whenever the writer writes or asserts its liveliness. */
  get pulse(): number {
    const { words } = this.layout;
    return (Atomics.load(words, Word.head) + Atomics.load(words, Word.assertions)) | 0;
  }

  /** Whoever claimed the slot frees it afterwards. */
  close(): void {
    this.pins.close();
  }
}
