// The loans that a writer has out, and the calls that wait for one.
import { codecFor, type Encoder } from '../../cdr/codec.js';
import type { Chunk } from '../../ring/chunk-pool.js';
import { ddsError } from '../../core/errors.js';
import type { Outbox, Prepared } from './outbox.js';
import type { WriteQueue } from './write-queue.js';
import { reserving, WriterLoan, type Lender } from './writer-loan.js';
import type { WriteOptions } from './write-options.js';
import type { AnyEntity } from '../infrastructure/entity.js';
import type { TypeNode } from '../../types/model.js';

const MAX_LOANS = 16;

export interface LoanParts {
  readonly outbox: Outbox;
  readonly queue: WriteQueue;
  readonly encoder: Encoder;
  /** Writes a sample that is in a chunk already. */
  submit(
    change: Pick<Prepared, 'chunk' | 'length' | 'key'>,
    options: WriteOptions | undefined,
  ): Promise<void>;
}

/** What loans need of their writer. */
interface LendingWriter extends Pick<AnyEntity, 'label' | 'checkOpen'> {
  readonly topic: { readonly type: TypeNode };
  write(sample: unknown, options: WriteOptions | undefined): Promise<void>;
}

export class Loans implements Lender {
  readonly type: Lender['type'];
  readonly encoder: Encoder;
  readonly #writer: LendingWriter;
  readonly #parts: LoanParts;
  readonly #out = new Set<WriterLoan<unknown>>();
  #waiting = 0;

  constructor(writer: LendingWriter, parts: LoanParts) {
    this.type = writer.topic.type;
    this.encoder = parts.encoder;
    this.#writer = writer;
    this.#parts = parts;
  }

  async borrow(request: unknown): Promise<WriterLoan<unknown>> {
    const { outbox, queue } = this.#parts;
    if (this.#out.size + this.#waiting >= MAX_LOANS) {
      throw ddsError(
        'too-many-loans',
        `${this.#writer.label} has ${MAX_LOANS} loans out, which is the limit. Publish or return one.`,
      );
    }
    const reserved = reserving(this.type, request);
    const length = outbox.checkSize(this.encoder.sizeReserving(reserved));
    let loan!: WriterLoan<unknown>;
    this.#waiting++;
    try {
      await queue.add(() => {
        const chunk = outbox.borrow(length);
        if (chunk) this.#out.add((loan = new WriterLoan(this, chunk, reserved)));
        return chunk !== undefined;
      });
    } finally {
      this.#waiting--;
    }
    return loan;
  }

  async publishChunk(
    chunk: Chunk,
    length: number,
    sample: unknown,
    options: WriteOptions | undefined,
  ): Promise<void> {
    try {
      this.#writer.checkOpen();
      await this.#parts.submit({ chunk, length, key: codecFor(this.type).keyOf(sample) }, options);
    } catch (error) {
      this.giveBack(chunk);
      throw error;
    }
  }

  giveBack(chunk: Chunk): void {
    this.#parts.outbox.producer.giveBack(chunk);
  }

  write(sample: unknown, options: WriteOptions | undefined): Promise<void> {
    return this.#writer.write(sample, options);
  }

  returned(loan: WriterLoan<unknown>): void {
    this.#out.delete(loan);
  }

  close(): void {
    for (const loan of this.#out) loan.return();
  }
}
