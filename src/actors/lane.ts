// Forwards a writer's ring to one RTPS writer, without decoding, and carries acknowledgments back.
import type { Account } from '../channel/budget.js';
import { Consumer, type Seat } from '../channel/consumer.js';
import { Outcome, type ChannelRecord, type Sink } from '../channel/cursor.js';
import { Flag, STATUS_FLAGS, Word } from '../channel/layout.js';
import type { EndpointQos } from '../qos/policies.js';
import { emptyChange } from '../rtps/change.js';
import { entityIdOf, type Guid } from '../rtps/guid.js';
import type { StatefulWriter } from '../rtps/stateful-writer.js';
import { takeExclusions } from './exclusions.js';
import type { StationContext } from './station-context.js';

/** Batches read in one turn, before the sockets and the other lanes get theirs. */
const BATCHES_PER_TURN = 8;
/** Under a latency budget, this many bytes are sent without waiting for more. */
const WORTH_SENDING = 1024;
/** Fewer wait no longer than this, since the budget may be infinite. */
const MAX_GATHERING = 1000;
/** A small change counts for up to three times its size in the ring. */
const LINGER_PER_RING_BYTE = 3;

export interface LaneEvents {
  readerReady(reader: Guid): void;
  failed(error: unknown): void;
}

export class Lane implements Sink {
  readonly writer: StatefulWriter;
  readonly #station: StationContext;
  readonly #consumer: Consumer;
  readonly #events: LaneEvents;
  readonly #change = emptyChange();
  readonly #account: Account | undefined;
  #qos: EndpointQos;
  #now = 0;
  #lastAdded = 0;
  #acknowledged = -1;
  #unsentBytes = 0;
  #assertions: number;
  #stalled = false;
  #queued = false;
  #closed = false;

  constructor(station: StationContext, guid: Guid, qos: EndpointQos, seat: Seat, events: LaneEvents) {
    this.#station = station;
    this.#qos = qos;
    this.#events = events;
    // Half at most, so that one silent reader does not slow the other writers.
    this.#account = station.sendBudget.account(station.sendBudget.limit / 2);
    this.#consumer = new Consumer(seat, {
      bells: station.bells,
      regions: station.regions,
      acknowledges: false,
    });
    this.#assertions = this.#consumer.layout.words[Word.assertions];
    this.writer = station.engine.createWriter({
      entityId: entityIdOf(guid),
      reliable: qos.reliability.kind === 'reliable',
      depth: qos.history.kind === 'keepLast' ? qos.history.depth : Infinity,
      // A reader gets through the same bursts as one that reads the ring.
      lingerBytes: LINGER_PER_RING_BYTE * this.#consumer.layout.capacity,
      durable: qos.durability.kind !== 'volatile',
      maxSamples: qos.resourceLimits.maxSamples,
      maxSamplesPerInstance: qos.resourceLimits.maxSamplesPerInstance,
      lifespan: qos.lifespan,
      priority: qos.transportPriority,
      onReaderReady: events.readerReady,
      onProgress: () => {
        this.#acknowledge();
        if (this.#stalled && this.writer.hasRoom) this.later();
      },
    });
  }

  setQos(qos: EndpointQos): void {
    this.#qos = qos;
    this.writer.lifespan = qos.lifespan;
    this.writer.priority = qos.transportPriority;
  }

  accept(record: ChannelRecord): boolean {
    if (!this.writer.hasRoom || (this.#account !== undefined && !this.#affords(this.#account, record)))
      return false;
    const change = this.#change;
    change.seq = this.#lastAdded = record.seq;
    change.timestamp = record.timestamp;
    change.status = record.flags & STATUS_FLAGS;
    change.keyOnly = (record.flags & Flag.keyOnly) !== 0;
    change.bytes = record.memory.bytes;
    change.start = record.start;
    change.end = record.end;
    change.inlineQos = record.inlineQos;
    this.#unsentBytes += record.end - record.start;
    // The end of a coherent set is kept beside the changes of its instance, and must not replace one.
    const instance = record.end > record.start ? record.source : ~record.source;
    this.writer.add(change, instance, this.#now, takeExclusions(change));
    return true;
  }

  /** One sample always fits, and its acknowledgment ends the stall. */
  #affords(account: Account, { start, end }: ChannelRecord): boolean {
    const held = this.writer.unacknowledgedBytes;
    account.set(held);
    return held === 0 || account.allows(end - start);
  }

  later(): void {
    if (this.#queued) return;
    this.#queued = true;
    setImmediate(this.#drainQueued);
  }

  readonly #drainQueued = (): void => {
    this.#queued = false;
    this.drain();
  };

  /** Sends what has gathered in the ring, and sleeps when a turn finds nothing. */
  drain(): void {
    if (this.#closed) return;
    const consumer = this.#consumer;
    const { pacer } = this.#station;
    const { latencyBudget, liveliness } = this.#qos;
    const filtered = this.writer.counters.filtered;
    const before = consumer.cursor.next;
    let outcome: number = Outcome.progress;
    this.#now = performance.now();
    try {
      for (let batch = 0; batch < BATCHES_PER_TURN && outcome === Outcome.progress; batch++) {
        outcome = consumer.read(this);
        if (outcome === Outcome.progress && this.#unsentBytes >= 32 * WORTH_SENDING) this.#send();
      }
    } catch (error) {
      this.close();
      return this.#events.failed(error);
    }
    // The history that a late joiner waits for may end in records that are no longer part of it.
    this.writer.skipTo(consumer.cursor.next - 1);
    this.#stalled = outcome === Outcome.refused;
    // In a stream, looking again on the next turn is cheaper than being woken.
    const taken = consumer.cursor.next - before;
    if (!this.#stalled && (taken > 1 || !consumer.sleep())) this.later();

    const assertions = Atomics.load(consumer.layout.words, Word.assertions);
    const asserted = assertions !== this.#assertions;
    this.#assertions = assertions;
    if (asserted) this.writer.assertLiveliness();
    if (latencyBudget === 0 || asserted || this.#unsentBytes >= WORTH_SENDING) this.#send();
    else if (this.#unsentBytes > 0) pacer.by(this.#now + Math.min(latencyBudget / 2, MAX_GATHERING));
    if (taken > 0) this.#station.conversation?.sent(taken, this.#now);
    // A reader that is sent nothing because of its filter must still see that the writer writes.
    if (liveliness.kind === 'manualByTopic' && filtered !== this.writer.counters.filtered) {
      this.writer.assertLiveliness();
      pacer.soon();
    }
  }

  #send(): void {
    this.#unsentBytes = 0;
    this.#station.pacer.now();
    this.#acknowledge();
  }

  #acknowledge(): void {
    this.#account?.set(this.writer.unacknowledgedBytes);
    const { acknowledged } = this.writer;
    const seq = acknowledged >= this.#lastAdded ? this.#consumer.cursor.next - 1 : acknowledged;
    if (seq !== this.#acknowledged && !this.#closed) this.#consumer.acknowledge((this.#acknowledged = seq));
  }

  /** Whether a best-effort reader has yet to be sent some of what was written. */
  get owesBestEffort(): boolean {
    const { lastSeq } = this.#consumer.layout;
    return this.writer
      .readers()
      .some(({ reliable, acknowledged }) => !reliable && acknowledged < lastSeq && !this.#stalled);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.writer.close();
    this.#account?.set(0);
    this.#consumer.close();
  }
}
