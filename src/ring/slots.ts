// A channel's table of consumers.
//
// A slot's ticket is its generation and its phase in one word, so a step meant for an earlier tenant
// fails. The reader's side claims and frees; the writer's side admits and evicts:
//
//   FREE -> CLAIMED -> ACTIVE -> EVICTED -> FREE
//
// Only its tenant frees a slot, or another process that has proved the tenant dead. So the chunks that
// a paused consumer has pinned stay untouched. Claims from different processes need the segment's lock;
// every other step is one atomic.
import {
  Cell,
  damaged,
  isPosition,
  MAX_CHUNKS,
  MAX_CONSUMERS,
  SLOT_NOTIFIER,
  SLOT_BYTES,
  SLOTS,
  SlotCell,
  SlotWord,
  Word,
  type NotifierAddress,
  type Layout,
} from './layout.js';

export const Phase = { free: 0, claimed: 1, active: 2, evicted: 3 } as const;

/** Bits that say what a consumer is. An `own` one is a thread of the producer's process, and dies only with it. */
export const Role = { reliable: 1, own: 2 } as const;

/** One tenancy of a slot. */
export interface SlotClaim {
  readonly index: number;
  readonly generation: number;
}

/** Where an admitted consumer starts. */
export interface Start {
  /** A record boundary at or before the first record to deliver. */
  readonly position: number;
  readonly seq: number;
  /** The last record written before admission. Those from `seq` up to it are history. */
  readonly joinedAt: number;
}

/**
 * Readers leave the first slots to the writer's own actor, which serves those that find no slot. It needs one, and
 * the others are for its predecessors, which may still be closing.
 */
export const FIRST_READER_SLOT = 8;

/** Where a claim may land, and whether it is for a thread of the producer's process. */
export interface SlotRange {
  readonly first: number;
  readonly end: number;
  readonly own: boolean;
}

export const OWN_SLOTS: SlotRange = { first: 0, end: FIRST_READER_SLOT, own: true };
export const READER_SLOTS: SlotRange = { first: FIRST_READER_SLOT, end: MAX_CONSUMERS, own: false };

export const slotWord = (index: number, word: number): number => (SLOTS + index * SLOT_BYTES) / 4 + word;
export const slotCell = (index: number, cell: number): number => (SLOTS + index * SLOT_BYTES) / 8 + cell;
const ticketOf = (claim: SlotClaim, phase: number): number => (claim.generation << 2) | phase;
const checkOf = (generation: number, role: number): number => Math.imul(generation + 1, 0x9e3779b1) ^ role;

export class SlotTable {
  readonly #layout: Layout;
  readonly #words: Int32Array;

  constructor(layout: Layout) {
    this.#layout = layout;
    this.#words = layout.words;
  }

  /** One past the highest slot ever claimed. */
  get inUse(): number {
    return Math.min(Atomics.load(this.#words, Word.slotsInUse) >>> 0, MAX_CONSUMERS);
  }

  ticket(index: number): number {
    return Atomics.load(this.#words, slotWord(index, SlotWord.ticket));
  }

  /** Whether a claim wrote this ticket, as opposed to a stray write. */
  isGenuine(index: number, ticket: number): boolean {
    return this.#words[slotWord(index, SlotWord.check)] === checkOf(ticket >>> 2, this.role(index));
  }

  role(index: number): number {
    return this.#words[slotWord(index, SlotWord.role)];
  }

  /** The phase of this tenancy: free once the slot has moved on. */
  phase(claim: SlotClaim): number {
    const ticket = this.ticket(claim.index);
    return ticket >>> 2 === claim.generation ? ticket & 3 : Phase.free;
  }

  notifier(index: number): NotifierAddress {
    return {
      name: this.#layout.readName(SLOTS + index * SLOT_BYTES + SLOT_NOTIFIER),
      endpointIndex: this.#words[slotWord(index, SlotWord.endpointIndex)],
    };
  }

  consumed(index: number): number {
    return this.#layout.load(slotCell(index, SlotCell.consumed));
  }

  acknowledged(index: number): number {
    return this.#layout.load(slotCell(index, SlotCell.acknowledged));
  }

  /** The last record that an evicted consumer may read. It is stored plus one, so zero shows a stray write. */
  until(index: number): number {
    const until = this.#layout.load(slotCell(index, SlotCell.until)) - 1;
    if (until >= 0) return until;
    throw damaged("the reader's slot was overwritten");
  }

  /** Takes the first free slot of a range. The ticket is stored last, so a crash leaves the slot free. */
  claim(notifier: NotifierAddress, reliable: boolean, { first, end, own }: SlotRange): SlotClaim | undefined {
    const words = this.#words;
    const role = (reliable ? Role.reliable : 0) | (own ? Role.own : 0);
    for (let index = first; index < end; index++) {
      const ticket = this.ticket(index);
      if ((ticket & 3) !== Phase.free) continue;
      const claim = { index, generation: ((ticket >>> 2) + 1) & 0x1fffffff };
      words.fill(0, slotWord(index, SlotWord.armed), slotWord(index + 1, 0));
      // `isGenuine` reads this and the role plainly, after the ticket that publishes them.
      Atomics.store(words, slotWord(index, SlotWord.check), checkOf(claim.generation, role));
      words[slotWord(index, SlotWord.endpointIndex)] = notifier.endpointIndex;
      words[slotWord(index, SlotWord.role)] = role;
      this.#layout.writeName(SLOTS + index * SLOT_BYTES + SLOT_NOTIFIER, notifier.name);
      // The writer's side claims its own slots without the lock, and must not lower what a reader has raised.
      // It pairs with `inUse`, and precedes the ticket, so whoever must see the slot looks far enough.
      for (let seen; (seen = Atomics.load(words, Word.slotsInUse)) >>> 0 <= index;)
        Atomics.compareExchange(words, Word.slotsInUse, seen, index + 1);
      // Pairs with `ticket`, and publishes the rest of the slot.
      Atomics.store(words, slotWord(index, SlotWord.ticket), ticketOf(claim, Phase.claimed));
      return claim;
    }
    return undefined;
  }

  #move(claim: SlotClaim, from: number, to: number): boolean {
    const [before, after] = [ticketOf(claim, from), ticketOf(claim, to)];
    const word = slotWord(claim.index, SlotWord.ticket);
    // Pairs with `ticket`: a producer sees the slot active, or the loads after this in `admit` see its records.
    if (Atomics.compareExchange(this.#words, word, before, after) !== before) return false;
    // Pairs with the two loads around the table in `survey` and in `allHaveRead`.
    Atomics.add(this.#words, Word.tableVersion, 1);
    return true;
  }

  /**
   * Makes the producer count this consumer. It starts at `fromSeq`, or else with the next record. What was written
   * up to `historyEnd`, or else up to now, is history.
   * Returns nothing if the claim no longer stands, or the ring is damaged.
   */
  admit(claim: SlotClaim, fromSeq: number | undefined, historyEnd?: number): Start | undefined {
    const layout = this.#layout;
    // These stores pair with `consumed` and `acknowledged`. The first two precede the ticket that makes them count.
    const progress = (seq: number): void => {
      layout.store(slotCell(claim.index, SlotCell.consumed), seq);
      layout.store(slotCell(claim.index, SlotCell.acknowledged), seq);
    };
    if (this.phase(claim) !== Phase.claimed || !isPosition(layout.load(Cell.tail))) return undefined;
    progress(fromSeq === undefined ? layout.lastSeq : fromSeq - 1);
    if (!this.#move(claim, Phase.claimed, Phase.active)) return undefined;
    // Read only now: whatever the producer dropped without having seen this slot is older than this.
    const position = layout.load(Cell.tail);
    const joinedAt = historyEnd ?? layout.lastSeq;
    if (!isPosition(position)) return void this.evict(claim);
    if (fromSeq === undefined) progress(joinedAt);
    return { position, seq: fromSeq ?? joinedAt + 1, joinedAt };
  }

  /** Where a consumer starts whose writer admitted it and died before it could say so. */
  startOf(claim: SlotClaim): Start {
    const layout = this.#layout;
    return {
      position: layout.load(Cell.tail),
      seq: this.consumed(claim.index) + 1,
      joinedAt: layout.lastSeq,
    };
  }

  /** Stops counting a consumer. It may still read what was written up to now. */
  evict(claim: SlotClaim): void {
    if (this.phase(claim) !== Phase.active) return;
    // Pairs with `until`, which a consumer loads once it has seen the ticket that follows.
    this.#layout.store(slotCell(claim.index, SlotCell.until), this.#layout.lastSeq + 1);
    this.#move(claim, Phase.active, Phase.evicted);
  }

  free(claim: SlotClaim): void {
    for (const phase of [Phase.claimed, Phase.active, Phase.evicted]) this.#move(claim, phase, Phase.free);
  }

  /** Frees the slots of every consumer whose notifier is named as dead. */
  freeDead(isDead: (notifierName: string) => boolean): void {
    for (let index = FIRST_READER_SLOT; index < this.inUse; index++) {
      const ticket = this.ticket(index);
      if ((ticket & 3) === Phase.free || this.role(index) & Role.own) continue;
      if (!isDead(this.notifier(index).name)) continue;
      this.free({ index, generation: ticket >>> 2 });
    }
  }

  /** Whether every consumer has read up to `seq`. One that is evicted may still be reading. */
  allHaveRead(seq: number): boolean {
    const version = Atomics.load(this.#words, Word.tableVersion);
    for (let index = this.inUse - 1; index >= 0; index--) {
      const phase = this.ticket(index) & 3;
      if (phase === Phase.free || phase === Phase.claimed) continue;
      if (
        this.consumed(index) <
        (phase === Phase.active ? seq : this.#layout.load(slotCell(index, SlotCell.until)) - 1)
      )
        return false;
    }
    // A consumer that hands over to another slot is seen in one of the two only if the table stood still.
    return version === Atomics.load(this.#words, Word.tableVersion);
  }

  /** Whether any consumer reads, or holds a loan of, this chunk. */
  isPinned(chunk: number): boolean {
    for (let index = this.inUse - 1; index >= 0; index--) {
      const pins = Atomics.load(this.#words, pinWord(index, chunk));
      if (pins & (1 << chunk) && (this.ticket(index) & 3) !== Phase.free) return true;
    }
    return false;
  }
}

/** The word of a slot that holds a chunk's pin, as bit `chunk % 32`. */
export function pinWord(index: number, chunk: number): number {
  return slotWord(index, SlotWord.pins + ((chunk % MAX_CHUNKS) >>> 5));
}
