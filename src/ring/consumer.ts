// The reading end of a channel: a cursor, and the slot through which the producer sees its progress.
import { ChangeKind, type HistoryLimits } from '../history/rule.js';
import { Snapshot } from '../history/snapshot.js';
import { Cursor, Outcome, type ChannelRecord, type Sink, type Stepper } from './cursor.js';
import type { Notifiers } from './notifier.js';
import {
  Cell,
  damaged,
  kindOfRecord,
  Layout,
  PRODUCER_NOTIFIER,
  SlotCell,
  SlotWord,
  Wait,
  Word,
  type NotifierAddress,
  type ChannelHandle,
} from './layout.js';
import { Pins } from './pins.js';
import type { RegionPort } from './regions.js';
import { Phase, slotCell, SlotTable, slotWord, type SlotClaim, type Start } from './slots.js';

/** An admitted consumer's place in a channel. It crosses threads by structured clone. */
export interface SlotHandle {
  readonly channel: ChannelHandle;
  readonly claim: SlotClaim;
  readonly start: Start;
  readonly reliable: boolean;
  /** For a late joiner: what the writer's history holds. */
  readonly history?: HistoryLimits;
}

export interface ConsumerOptions {
  readonly notifiers: Notifiers;
  readonly regions: RegionPort;
  /** Whether reading a record acknowledges it. Otherwise the owner calls `acknowledge`. */
  readonly acknowledges: boolean;
}

export class Consumer {
  readonly layout: Layout;
  readonly cursor: Cursor;
  readonly pins: Pins;

  readonly #slotHandle: SlotHandle;
  readonly #options: ConsumerOptions;
  readonly #slots: SlotTable;
  readonly #producer: NotifierAddress;
  /** What this consumer has stored in its slot. */
  #published: number;
  #acknowledged: number;
  #history: Sink | undefined;
  #sink: Sink | undefined;
  /** Whether the history has been read before. */
  #repeats = false;

  constructor(slotHandle: SlotHandle, options: ConsumerOptions) {
    this.#slotHandle = slotHandle;
    this.#options = options;
    const layout = (this.layout = new Layout(slotHandle.channel.buffer));
    this.#slots = new SlotTable(layout);
    this.pins = new Pins(slotHandle.channel, layout, slotHandle.claim.index, options.regions);
    this.cursor = new Cursor(layout, this.pins, slotHandle.start, slotHandle.reliable);
    this.#producer = {
      name: layout.readName(PRODUCER_NOTIFIER),
      endpointIndex: layout.words[Word.producerEndpointIndex],
    };
    this.#published = this.#acknowledged = slotHandle.start.seq - 1;
  }

  /** Like the cursor's `read`, and tells the producer. Returns an `Outcome`. */
  read(sink: Sink, inSteps = false): number {
    const { cursor } = this;
    const { claim, history } = this.#slotHandle;
    const phase = this.#slots.phase(claim);
    if (phase === Phase.evicted) cursor.until = Math.min(cursor.until, this.#slots.until(claim.index));
    else if (phase !== Phase.active) throw damaged("the reader's slot was overwritten");
    this.layout.check();

    this.#sink = sink;
    const catchingUp = history !== undefined && cursor.next <= cursor.joinedAt;
    if (!catchingUp) this.#history = undefined;
    const outcome = catchingUp
      ? cursor.read((this.#history ??= this.#historySink(history)))
      : cursor.read(sink, inSteps);
    if (cursor.next - 1 > this.#published) this.#publish();
    else this.#audit();
    return outcome;
  }

  /** Like the cursor's `step`. The producer is told at the end of the batch, or by the next `read`. */
  step<R>(stepper: Stepper<R>): R | undefined {
    const result = this.cursor.step(stepper);
    if (result !== undefined && !this.cursor.hasRest) this.#publish();
    return result;
  }

  /** Like the cursor's `takeLone`. The producer is told by `settle`, or by the next `read`. */
  takeLone<R>(stepper: Stepper<R>): R | undefined {
    const { cursor } = this;
    const isUsual =
      cursor.next > cursor.joinedAt && this.#slots.phase(this.#slotHandle.claim) === Phase.active;
    return isUsual && this.layout.intact ? cursor.takeLone(stepper) : undefined;
  }

  settle(): void {
    if (this.cursor.next - 1 > this.#published) this.#publish();
  }

  #publish(): void {
    const seq = (this.#published = this.cursor.next - 1);
    // Pairs with `SlotTable.consumed`, after which the producer may overwrite what was copied before it.
    this.layout.store(this.#cell(SlotCell.consumed), seq);
    if (this.#options.acknowledges) this.acknowledge(seq);
    else this.#notify(Cell.wantConsumed, seq);
  }

  /** While nothing moves, looks for the stray writes that would keep it so for ever. */
  #audit(): void {
    const slots = this.#slots;
    const { index } = this.#slotHandle.claim;
    if (index >= slots.inUse) throw damaged('its table of readers is not valid');
    if (this.#published > this.layout.lastSeq) throw damaged('its last sequence number went back');
    if (slots.consumed(index) === this.#published && slots.acknowledged(index) === this.#acknowledged) return;
    // As in `#publish`.
    this.layout.store(this.#cell(SlotCell.consumed), this.#published);
    this.acknowledge(this.#acknowledged);
  }

  /** Passes on, of the records up to `joinedAt`, those that are the writer's history. */
  #historySink(limits: HistoryLimits): Sink {
    const { cursor } = this;
    const { joinedAt } = cursor;
    const seqs = this.historyAt(joinedAt, limits);
    // One that has gone by the time that it is reached is lost, unless it has been read before.
    const counts = !this.#repeats;
    let index = 0;
    return {
      missedEnds: () => this.#sink?.missedEnds?.(),
      accept: (record: ChannelRecord): boolean => {
        for (; index < seqs.length && seqs[index] < record.seq; index++)
          if (counts && !this.#sink?.has?.(seqs[index])) cursor.skipped++;
        if (record.seq <= joinedAt && record.seq !== seqs[index]) return true;
        if (!(this.#sink as Sink).accept(record)) return false;
        index++;
        return true;
      },
    };
  }

  /** Visits the records from `first` to `last` that are still there. It moves nothing. */
  scan(first: number, last: number, visit: (record: ChannelRecord) => void): void {
    const scout = new Cursor(this.layout, this.pins, { position: -1, seq: first, joinedAt: last }, true);
    scout.until = last;
    const sink: Sink = { accept: (record) => (visit(record), true) };
    while (scout.read(sink) !== Outcome.empty);
  }

  /** The sequence numbers of the history as it was at `seq`, less what a keep-last writer has replaced since. */
  historyAt(seq: number, limits: HistoryLimits): number[] {
    const snapshot = new Snapshot(limits);
    this.scan(1, limits.keepAll ? seq : this.layout.lastSeq, (record) => {
      const length = record.end - record.start;
      const kind = kindOfRecord(record.flags, record.source, length);
      if (record.seq <= seq || kind !== ChangeKind.unregister)
        snapshot.add(record.seq, record.source, kind, length);
    });
    return snapshot.seqs().filter((kept) => kept <= seq);
  }

  /** Reads the history again. The producer goes on counting from where this consumer had come to. */
  rewind(): void {
    this.#repeats ||= this.hasHistory;
    this.#history = undefined;
    this.cursor.rewind();
  }

  /** Whether all that was written before admission has been read. */
  get hasHistory(): boolean {
    return this.#repeats || this.cursor.next > this.#slotHandle.start.joinedAt;
  }

  #cell(cell: number): number {
    return slotCell(this.#slotHandle.claim.index, cell);
  }

  acknowledge(seq: number): void {
    // Pairs with `SlotTable.acknowledged`, in the survey that follows the producer's store in `sleep`.
    this.layout.store(this.#cell(SlotCell.acknowledged), (this.#acknowledged = seq));
    this.#notify(Cell.wantAcknowledged, seq);
    this.#notify(Cell.wantConsumed, this.#published);
  }

  #notify(wanted: number, reached: number): void {
    const { words, floats } = this.layout;
    if (!this.#slotHandle.reliable || Atomics.load(words, Word.producerWaits) !== Wait.sleeps) return;
    if (reached < floats[wanted]) return;
    // Pairs with the load above in other consumers, and only spares them a notification.
    Atomics.compareExchange(words, Word.producerWaits, Wait.sleeps, Wait.notified);
    this.#options.notifiers.notify(this.#producer);
  }

  /** Wakes the producer, which holds something back for a reason of the owner's. */
  notifyProducer(): void {
    this.#options.notifiers.notify(this.#producer);
  }

  /** Declares that this consumer sleeps until it is notified. `false` means that there is more to read. */
  sleep(): boolean {
    const { words } = this.layout;
    // These pair with the loads in `wakeConsumers` and `commit`: it sees them, or `pending` sees its head.
    Atomics.store(words, slotWord(this.#slotHandle.claim.index, SlotWord.armed), 1);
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
