// Typed arrays in bulk, for the compiled codecs.
import { markAsUntransferable } from 'node:worker_threads';
import type { NumberArrayConstructor } from '../types/primitives.js';
import { copyBytes } from './memory.js';

export const HOST_IS_LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

/** Up to this many elements, a loop beats making the views that a bulk copy needs. */
export const ELEMENT_LOOP_LIMIT = 64;

/** V8 keeps a typed array of up to this many bytes on its heap, where it is cheap. */
export const ON_HEAP_BYTES = 64;
/**
 * A larger one with a buffer of its own costs over a microsecond. Up to this size, arrays are therefore cut
 * from a pool, as Node cuts small Buffers. No part of a pool is used twice.
 */
const POOLED_BYTES = 2048;
/** An array keeps its pool alive, so a pool is sized by the array that starts it. */
const ARRAYS_PER_POOL = 64;
const MAX_POOL_BYTES = 65536;

let pool = new ArrayBuffer(0);
let poolSize = 0;
let poolUsed = 0;

/** The offset of `size` fresh bytes in what `arrayPool` then gives. */
export function cutArray(size: number): number {
  const aligned = (size + 7) & ~7;
  if (poolUsed + aligned > poolSize) {
    pool = new ArrayBuffer((poolSize = Math.min(ARRAYS_PER_POOL * aligned, MAX_POOL_BYTES)));
    poolUsed = 0;
    // Transferring one array must not empty its neighbours.
    markAsUntransferable(pool);
  }
  return (poolUsed += aligned) - aligned;
}

export const arrayPool = (): ArrayBuffer => pool;

/** From this size glibc maps fresh pages for each allocation, and returns them to the system when it is freed. */
const MAPPED_BYTES = 2 ** 17;
/** Once a block has been freed, glibc keeps free memory of twice its size. It heeds blocks of up to 32 MiB. */
const HINT_BYTES = 31 * 2 ** 20;
let hinted = false;

/** Memory for a large array. In a stream of them, faulting pages in again would cost more than the copy. */
function allocate(size: number): Buffer {
  if (size >= MAPPED_BYTES && !hinted) {
    hinted = true;
    // It is never touched, so it takes no memory.
    Buffer.allocUnsafeSlow(HINT_BYTES);
  }
  return Buffer.allocUnsafeSlow(size);
}

type Constructor = new (buffer: ArrayBufferLike, offset?: number, length?: number) => ArrayBufferView;

/** Copies the first `size` bytes of a typed array. */
export function writeArray(bytes: Buffer, at: number, array: ArrayBufferView, size: number): void {
  copyBytes(bytes, at, new Uint8Array(array.buffer, array.byteOffset, size), 0, size);
}

/** A typed array with a copy of `size` bytes. */
export function readArray(
  Typed: NumberArrayConstructor,
  bytes: Buffer,
  at: number,
  size: number,
): ArrayBufferView {
  const source = new Uint8Array(bytes.buffer, bytes.byteOffset + at, size);
  if (size > POOLED_BYTES) return new (Typed as Constructor)(allocate(size).fill(source).buffer);
  if (size <= ON_HEAP_BYTES && Typed === Uint8Array) return source.slice();
  const offset = cutArray(size);
  const copy = new Uint8Array(pool, offset, size);
  copy.set(source);
  return Typed === Uint8Array
    ? copy
    : new (Typed as Constructor)(pool, offset, size / Typed.BYTES_PER_ELEMENT);
}

/** A typed array over the bytes themselves, or over a copy when they are not aligned for it. */
export function viewArray(
  Typed: NumberArrayConstructor,
  bytes: Buffer,
  at: number,
  size: number,
): ArrayBufferView {
  const offset = bytes.byteOffset + at;
  if (offset % Typed.BYTES_PER_ELEMENT !== 0) return readArray(Typed, bytes, at, size);
  return new (Typed as Constructor)(bytes.buffer, offset, size / Typed.BYTES_PER_ELEMENT);
}
