// Reads a reader's rings: when, how much at a time, and whether to sleep afterwards.
//
// Invariant: between turns of the event loop, either a turn is queued, or each source has declared that it
// sleeps, or is stalled until the cache has room.
import type { Consumer } from '../../../ring/consumer.js';
import { Outcome, type Sink, type Stepper } from '../../../ring/cursor.js';
import { Word } from '../../../ring/layout.js';
import {
  LARGE_BATCH,
  LONE_BATCH,
  Lookout,
  MAX_POLLING_IDLE,
  PULLING_TIME,
} from '../../../ring/waiting-policy.js';
import { DdsError } from '../../../core/errors.js';
import { isAtHand, yieldCore } from '../../../os/ffi.js';
import { monotonic, wallClock } from '../../../core/clock.js';
import { later, type Task } from '../../infrastructure/turns.js';
import type { Match } from './match.js';
import type { Sample } from '../sample.js';
import type { ReaderCore } from '../reader-core.js';

/** The most turns that go straight to the cache after a lone sample could not be handed over. */
const MAX_SKIPPED = 16;

/** A ring or the inbox. */
export interface Input extends Sink, Stepper<Sample> {
  readonly consumer: Consumer;
  /** Absent for the inbox, whose records each name their match. */
  readonly match: Match | undefined;
  stalled: boolean;
}

export abstract class RingFeed {
  /** Replaced, never changed, so that it can be walked while messages arrive. */
  protected inputs: readonly Input[] = [];
  /** The one of them that the reader's actor fills. */
  protected inboxInput: Input | undefined;
  protected isOpen = false;
  /** Whether there is work that only a read does, though no record may wait: ending a match, say. */
  protected owesRead = false;
  protected readonly task: Task = { queued: false, run: () => this.#turn() };
  readonly #lookout = new Lookout();
  #first = 0;
  /** When `takeNext` must stop reading batches; 0 until its first after a turn. */
  #pullsUntil = 0;
  /** Until when the next sample of a quick exchange over UDP is looked for on each turn, or 0. */
  #replyBy = 0;
  /** Whether the last read of the inbox met the cache's limits. Refilling that sample by sample would be slow. */
  #inboxRefused = false;
  #failedHandOvers = 0;
  #handOversToSkip = 0;

  constructor(protected readonly reader: ReaderCore) {}

  /** Whether a source's `take` is worth trying. */
  protected abstract get passes(): boolean;
  protected abstract wasRead(source: Input, outcome: number): void;
  protected abstract allRead(): void;
  /** The source cannot be read. */
  protected abstract abandon(source: Input, error: DdsError): void;

  get pending(): boolean {
    for (const source of this.inputs) if (!source.stalled && source.consumer.cursor.pending) return true;
    return false;
  }

  get pendingAcknowledged(): boolean {
    return !this.#inboxRefused && this.inboxInput?.consumer.cursor.pending === true;
  }

  takeNext(): Sample | undefined {
    const sources = this.inputs;
    if (sources.length !== 1 || sources[0].stalled || this.reader.group.frozen) return undefined;
    const source = sources[0];
    const { consumer } = source;
    const sample = consumer.step(source);
    if (sample !== undefined || this.#pullBatch(consumer)) later(this.task);
    return sample;
  }

  #pullBatch(consumer: Consumer): boolean {
    // Chasing a writer sample by sample would slow it down, for both would fight over the ring's head.
    if (consumer.cursor.copied < LARGE_BATCH) return false;
    const now = monotonic();
    if (this.#pullsUntil !== 0 && now > this.#pullsUntil) return false;
    if (!this.readInputs(false, this.passes)) return false;
    this.#pullsUntil ||= now + PULLING_TIME;
    return true;
  }

  /** Returns whether any source made progress. */
  protected readInputs(all: boolean, inSteps = false): boolean {
    const reader = this.reader;
    const sources = this.inputs;
    let progressed = false;
    this.owesRead = false;
    reader.cache.now = wallClock();
    // Each source gets to go first in turn, so that a busy writer cannot keep a full cache to itself.
    const first = sources.length > 1 ? this.#first++ : 0;
    for (let index = 0; index < sources.length; index++) {
      const source = sources[(first + index) % sources.length];
      if (!source.stalled && this.#read(source, all, inSteps)) progressed = true;
    }
    this.allRead();
    reader.arrived();
    return progressed;
  }

  #read(source: Input, all: boolean, inSteps: boolean): boolean {
    const { consumer, match } = source;
    const { cursor } = consumer;
    const before = cursor.next;
    source.stalled = match?.earlier !== undefined;
    if (source.stalled) return false;
    let outcome: number;
    try {
      // Up to what is there now: a fast writer could keep an open-ended loop going for ever.
      const last = all ? consumer.layout.lastSeq : 0;
      do outcome = consumer.read(source, inSteps);
      while (outcome === Outcome.progress && cursor.next <= last);
    } catch (error) {
      if (!(error instanceof DdsError) || error.code === 'ILLEGAL_OPERATION') throw error;
      this.abandon(source, error);
      return false;
    } finally {
      if (cursor.skipped > 0) this.reader.lose(cursor.skipped);
      cursor.skipped = 0;
    }
    source.stalled = outcome === Outcome.refused;
    if (match === undefined) this.#inboxRefused = source.stalled;
    this.wasRead(source, outcome);
    return outcome === Outcome.progress || cursor.next !== before;
  }

  #turn(): void {
    const reader = this.reader;
    if (!this.isOpen || reader.failure || reader.group.frozen) return;
    if (this.#replyBy !== 0 && this.#looksAgain()) return later(this.task);
    if (this.inputs.length === 1 && this.#handOver(this.inputs[0])) return;
    // A keep-last reader wants the newest samples, so it reads to the end.
    const all = !reader.cache.keepsAll;
    const inSteps = !all && this.passes && this.inputs.length === 1 && reader.isAwaited;
    const inbox = this.inboxInput?.consumer;
    const before = inbox?.cursor.next;
    const progressed = this.readInputs(all, inSteps);
    // A first sample that was dropped wakes no loop, so nothing would step through the others.
    if (inSteps && progressed && reader.cache.size === 0) this.readInputs(false);
    this.#goOn(progressed, inbox?.cursor.next !== before);
  }

  /** Gives a lone sample to the loop that waits for it. All else follows when the loop has had it. */
  #handOver(source: Input): boolean {
    if (this.#handOversToSkip > 0 && source.consumer.cursor.pending) {
      this.#handOversToSkip--;
      return false;
    }
    const { reader } = this;
    const loop = reader.awaitingLoop;
    if (loop === undefined || source.stalled || this.owesRead || !this.passes) return false;
    if (source.match?.earlier !== undefined || !source.consumer.cursor.pending) return false;
    reader.cache.now = wallClock();
    const sample = source.consumer.takeLone(source);
    // A sample that must go through the cache has been decoded in vain, as each of a run of new instances would be.
    this.#handOversToSkip = sample === undefined ? this.#failedHandOvers : 0;
    this.#failedHandOvers = sample === undefined ? Math.min(this.#failedHandOvers + 1, MAX_SKIPPED) : 0;
    if (sample === undefined) return false;
    loop.give(sample);
    void Promise.resolve(source).then(this.#afterHandOver);
    return true;
  }

  readonly #afterHandOver = (source: Input): void => {
    // The loop may have closed the reader, or have read on and left the ring.
    const { failure, group } = this.reader;
    if (!this.isOpen || failure || group.frozen || !this.inputs.includes(source)) return later(this.task);
    source.consumer.settle();
    this.wasRead(source, Outcome.progress);
    this.allRead();
    this.reader.arrived();
    this.#goOn(true, source === this.inboxInput);
  };

  /** Sleeps, or asks for another turn. */
  #goOn(progressed: boolean, fromInbox: boolean): void {
    const inbox = this.inboxInput?.consumer;
    this.#pullsUntil = 0;
    if (progressed) this.#lookout.found(inbox === undefined);
    // The word outlasts the exchange, so it says nothing about a sample from a ring.
    if (fromInbox && inbox?.layout.words[Word.polling] === 1 && isAtHand()) {
      this.#replyBy = monotonic() + MAX_POLLING_IDLE;
      return later(this.task);
    }
    // After a lone sample from the actor, another turn would only keep that from the core that it may need.
    const lone = this.inputs.length === 1 && (inbox?.cursor.copied ?? Infinity) < LONE_BATCH;
    if (progressed ? !lone || !this.sleep() : this.#lookout.missed() || !this.sleep()) later(this.task);
  }

  /** The UDP workers that bring the reply may be waiting for this very core. */
  #looksAgain(): boolean {
    if (!this.pending) yieldCore();
    if (!this.pending && !this.owesRead && monotonic() < this.#replyBy) return true;
    this.#replyBy = 0;
    return false;
  }

  sleep(): boolean {
    for (const source of this.inputs) if (!source.stalled && !source.consumer.sleep()) return false;
    return true;
  }

  resume(): void {
    for (const source of this.inputs) source.stalled = false;
    later(this.task);
  }
}
