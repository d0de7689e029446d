import type { Encoder } from '../../cdr/codec.js';
import { Reserved } from '../../cdr/reserved.js';
import type { Chunk } from '../../ring/chunk-pool.js';
import { CHUNK_PAYLOAD } from '../../ring/layout.js';
import { ddsError } from '../../core/errors.js';
import { guardedView, type GuardedView } from '../../shm/guarded-view.js';
import type { TypeNode } from '../../types/model.js';
import type { NumberArrayConstructor } from '../../types/primitives.js';
import { mapNumberLists } from '../infrastructure/arrays.js';
import type { WriteOptions } from './write-options.js';

type NumberList = ArrayBufferView & ArrayLike<number | bigint>;

/** A sample in which any sequence or array of numbers may be given as its length. */
export type LoanRequest<W> = W extends NumberList
  ? W | number
  : W extends ReadonlyMap<unknown, unknown>
    ? W
    : W extends object
      ? { [P in keyof W]: LoanRequest<W[P]> }
      : W;

/** The sample of a loan: like what is written, with typed arrays for all lists of numbers. */
export type Loaned<W> = [Extract<W, NumberList>] extends [never]
  ? W extends ReadonlyMap<unknown, unknown>
    ? W
    : W extends object
      ? { -readonly [P in keyof W]: Exclude<Loaned<W[P]>, W extends readonly unknown[] ? never : undefined> }
      : W
  : Extract<W, NumberList | undefined>;

/** @internal What a loan needs of its writer. */
export interface Lender {
  readonly type: TypeNode;
  readonly encoder: Encoder;
  /** Both take the chunk back. The first publishes what it holds. */
  publishChunk(
    chunk: Chunk,
    length: number,
    sample: unknown,
    options: WriteOptions | undefined,
  ): Promise<void>;
  giveBack(chunk: Chunk): void;
  write(sample: unknown, options: WriteOptions | undefined): Promise<void>;
  returned(loan: WriterLoan<unknown>): void;
}

/** @internal A request with its lengths turned into reservations. */
export function reserving(type: TypeNode, request: unknown): unknown {
  return mapNumberLists(type, request, (list) => {
    if (typeof list === 'number') return new Reserved(list);
    return ArrayBuffer.isView(list) || Array.isArray(list) ? (list as number[]).slice() : list;
  });
}

/** A sample that is being filled in place, in the memory from which readers on this host will read it. */
export class WriterLoan<W> implements Disposable {
  readonly #lender: Lender;
  readonly #chunk: Chunk;
  readonly #view: GuardedView | undefined;
  /** Stand-ins for the arrays that could not view it. */
  readonly #copies: ArrayBuffer[] = [];
  #data: unknown;

  /** @internal */
  constructor(lender: Lender, chunk: Chunk, reserved: unknown) {
    this.#lender = lender;
    this.#chunk = chunk;
    lender.encoder.encodeReserving(reserved, chunk.memory, CHUNK_PAYLOAD, chunk.size);
    const view = (this.#view = guardedView(chunk.buffer));
    this.#data = mapNumberLists(lender.type, reserved, (list) => {
      if (!(list instanceof Reserved)) return list;
      const Typed = list.arrayType as Uint8ArrayConstructor & NumberArrayConstructor;
      const inPlace = view !== undefined && list.offset % Typed.BYTES_PER_ELEMENT === 0;
      const array = inPlace ? new Typed(view.buffer, list.offset, list.length) : new Typed(list.length);
      if (!inPlace) this.#copies.push(array.buffer);
      return array;
    });
  }

  /** The sample. Its reserved arrays start with stale content, and are empty once the loan has ended. */
  get data(): Loaned<W> {
    if (this.#data !== undefined) return this.#data as Loaned<W>;
    throw ddsError('loan-returned', 'The loan was published or returned. Ask the writer for a new one.');
  }

  /** Writes the sample and ends the loan. It is copied only if changes to other members have moved an array. */
  async publish(options?: WriteOptions): Promise<void> {
    const { data } = this;
    const lender = this.#lender;
    const placed: [Reserved, NumberList][] = [];
    const reserved = mapNumberLists(lender.type, data, (list) => {
      // Also a subarray, which the encoder must not read while it writes over it.
      if (!ArrayBuffer.isView(list) || list.buffer !== this.#view?.buffer) return list;
      placed.push([new Reserved((list as NumberList).length), list as NumberList]);
      return placed[placed.length - 1][0];
    });
    const length = lender.encoder.sizeReserving(reserved);
    const inPlace =
      CHUNK_PAYLOAD + length <= this.#chunk.size &&
      placed.every(
        ([{ offset, arrayType }, list]) =>
          offset + CHUNK_PAYLOAD === list.byteOffset && list.constructor === arrayType,
      );
    if (!inPlace) {
      const written = lender.write(data, options);
      this.return();
      return written;
    }
    lender.encoder.encodeReserving(reserved, this.#chunk.memory, CHUNK_PAYLOAD, this.#chunk.size);
    const published = lender.publishChunk(this.#chunk, length, data, options);
    this.#end();
    return published;
  }

  /** Ends the loan without writing. Safe to call twice, and after `publish`. */
  return(): void {
    if (this.#data === undefined) return;
    this.#end();
    this.#lender.giveBack(this.#chunk);
  }

  #end(): void {
    this.#data = undefined;
    this.#view?.revoke();
    if (this.#copies.length > 0)
      structuredClone(undefined, { transfer: this.#copies.filter((buffer) => buffer.byteLength > 0) });
    this.#lender.returned(this as WriterLoan<unknown>);
  }

  [Symbol.dispose](): void {
    this.return();
  }
}
