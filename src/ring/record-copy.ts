// A private copy of some records of a writer's ring and retained history. The writer may go on while it is read.
import { memoryOf, type Memory } from '../cdr/memory.js';
import type { Budget } from './budget.js';
import { CHUNK_PAYLOAD, Field, RECORD_HEADER, recordSize } from './layout.js';
import type { Producer } from './producer.js';
import { copyRecord } from './retained-history.js';

export interface CopiedRecord {
  readonly seq: number;
  readonly flags: number;
  readonly timestamp: number;
  readonly payload: Uint8Array;
  readonly inlineQos: Uint8Array | undefined;
}

export class RecordCopy implements Iterable<CopiedRecord> {
  /** The writer's last sequence number when the copy was made. */
  readonly lastSeq: number;
  readonly #memory: Memory;
  readonly #budget: Budget;
  #size = 0;

  /** Copies the records from `first` on, or those of them that are among `only`. Throws if the budget has no room. */
  constructor(producer: Producer, budget: Budget, first: number, only?: Pick<ReadonlySet<number>, 'has'>) {
    const each = (
      visit: (memory: Memory, at: number, payload: Memory, start: number, end: number) => void,
    ): void =>
      producer.walk(first, (memory, at, large) => {
        const seq = memory.view.getFloat64(at + Field.seq, true);
        if (seq < first || only?.has(seq) === false) return;
        const start = large ? CHUNK_PAYLOAD : at + RECORD_HEADER;
        const length = large?.length ?? memory.view.getUint32(at + Field.length, true);
        visit(memory, at, large?.chunk.memory ?? memory, start, start + length);
      });
    let size = 0;
    each(({ view }, at, _, start, end) => {
      size += recordSize(end - start + view.getUint16(at + Field.qosLength, true));
    });
    const copy = (this.#memory = memoryOf(Buffer.allocUnsafeSlow(size)));
    let used = 0;
    each(
      (memory, at, payload, start, end) => (used += copyRecord(copy, used, memory, at, payload, start, end)),
    );
    if (!budget.take(size)) throw budget.refusal(size, "A copy of the writer's history");
    this.#size = size;
    this.#budget = budget;
    this.lastSeq = producer.seq;
  }

  *[Symbol.iterator](): Iterator<CopiedRecord, undefined> {
    const { view, bytes } = this.#memory;
    for (let at = 0; at < this.#size;) {
      const length = view.getUint32(at + Field.length, true);
      const qosLength = view.getUint16(at + Field.qosLength, true);
      const end = at + RECORD_HEADER + length;
      yield {
        seq: view.getFloat64(at + Field.seq, true),
        flags: view.getUint16(at + Field.flags, true),
        timestamp: view.getFloat64(at + Field.timestamp, true),
        payload: bytes.subarray(at + RECORD_HEADER, end),
        inlineQos: qosLength === 0 ? undefined : bytes.subarray(end, end + qosLength),
      };
      at += recordSize(length + qosLength);
    }
  }

  /** Gives the memory back to the budget. The copy is empty afterwards. */
  release(): void {
    this.#budget.give(this.#size);
    this.#size = 0;
  }
}
