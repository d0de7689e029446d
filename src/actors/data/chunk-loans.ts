// Lets RTPS use the chunks of a ring as its own memory, which spares a large sample one copy at each end.
//
// A chunk on loan is one more than its ring would hold. Under a memory budget a later sample could be refused for
// that, so these are not used there.
import type { Chunk } from '../../ring/chunk-pool.js';
import type { ChannelRecord } from '../../ring/cursor.js';
import { CHUNK_PAYLOAD, MAX_CHUNKS } from '../../ring/layout.js';
import type { Pins } from '../../ring/pins.js';
import type { Producer } from '../../ring/producer.js';
import { StoredChange } from '../../rtps/change-pool.js';
import type { Change } from '../../rtps/messages/change.js';

/** What a forwarder pins at most. A silent reader can keep that for long, and the writer needs chunks to go on with. */
const MAX_PINNED_BYTES = 8 * 2 ** 20;
const MAX_PINNED_CHUNKS = MAX_CHUNKS / 4;
/** Samples that are put together in an inbox's chunks at once. Those of further writers are copied. */
const MAX_LENT_CHUNKS = 4;

/** Keeps a writer's large samples where they are until its RTPS history lets go of them. */
export class PinnedChanges {
  readonly #pins: Pins;
  #bytes = 0;

  constructor(pins: Pins) {
    this.#pins = pins;
  }

  /** For a record that a cursor is passing on, and `change` describes. Nothing if it must be copied. */
  of({ chunk, memory, start, end }: ChannelRecord, change: Change): StoredChange | undefined {
    const size = memory.bytes.length;
    if (chunk < 0 || this.#pins.count > MAX_PINNED_CHUNKS || this.#bytes + size > MAX_PINNED_BYTES)
      return undefined;
    this.#pins.pin(chunk);
    this.#bytes += size;
    const stored = StoredChange.over(memory.bytes, start, end - start, () => {
      this.#pins.unpin(chunk);
      this.#bytes -= size;
    });
    stored.describe(change);
    return stored;
  }
}

/** Gives a reader the chunks of its inbox to put fragments together in. Nobody reads one before it is committed. */
export class InboxLoans {
  readonly #inbox: Producer;
  readonly #lent = new Map<object, Chunk>();

  constructor(inbox: Producer) {
    this.#inbox = inbox;
  }

  lend(size: number): StoredChange | undefined {
    if (this.#inbox.fitsInRing(size) || this.#lent.size >= MAX_LENT_CHUNKS) return undefined;
    const chunk = this.#acquire(size);
    if (chunk === undefined) return undefined;
    const change = StoredChange.over(chunk.memory.bytes, CHUNK_PAYLOAD, size, () => {
      if (this.#lent.delete(change)) this.#inbox.giveBack(chunk);
    });
    this.#lent.set(change, chunk);
    return change;
  }

  #acquire(size: number): Chunk | undefined {
    try {
      return this.#inbox.acquire(size);
    } catch {
      // Publishing the sample fails in the same way, and reports that.
      return undefined;
    }
  }

  /** Like the inbox's `publish`, but it copies no payload that was lent. */
  publish(...[payload, flags, timestamp, source, origin, qos]: Parameters<Producer['publish']>): boolean {
    const inbox = this.#inbox;
    const chunk = this.#lent.get(payload);
    if (chunk === undefined) return inbox.publish(payload, flags, timestamp, source, origin, qos);
    if (!inbox.reserveReference(qos?.length ?? 0)) return false;
    this.#lent.delete(payload);
    inbox.commitChunk(chunk, payload.end - payload.start, flags, timestamp, source, origin, qos);
    return true;
  }

  get isLending(): boolean {
    return this.#lent.size > 0;
  }
}
