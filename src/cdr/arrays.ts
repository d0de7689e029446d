// Typed arrays in bulk, for the compiled codecs.
import { allocateBytes, copyInBulk, forbidTransfer, type Bytes } from '../core/platform.js';
import type { NumberArrayConstructor } from '../types/primitives.js';
import { copyBytes, memoryOf, type Memory } from './memory.js';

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
    // Transferring one array must not empty its neighbours. Where that cannot be forbidden, it has none.
    poolSize = forbidTransfer ? Math.min(ARRAYS_PER_POOL * aligned, MAX_POOL_BYTES) : aligned;
    pool = new ArrayBuffer(poolSize);
    poolUsed = 0;
    forbidTransfer?.(pool);
  }
  return (poolUsed += aligned) - aligned;
}

export const arrayPool = (): ArrayBuffer => pool;

/** Once a block has been freed, glibc keeps free memory of twice its size. It heeds blocks of up to 32 MiB. */
const HINT_BYTES = 31 * 2 ** 20;
/** So much is allocated before it counts as a stream. */
let beforeHint = 8 * 2 ** 20;

/** Memory for large arrays. In a stream of them, faulting pages in again would cost more than the copy. */
function allocate(size: number): Bytes {
  if ((beforeHint -= size) < 0) {
    beforeHint = Infinity;
    // It is never touched, so it takes no memory.
    allocateBytes(HINT_BYTES);
  }
  return allocateBytes(size);
}

/** The latest result of `donatedMemory`. */
const donated: { bytes?: Bytes; buffer?: ArrayBufferLike } = {};

/** The bytes of payloads of this size that are worth putting in `donatedMemory` together, or 0. */
export function donationFor(payloadSize: number): number {
  const pooled = payloadSize > 4 * ON_HEAP_BYTES && payloadSize <= POOLED_BYTES + ON_HEAP_BYTES;
  return pooled ? Math.min(MAX_POOL_BYTES, (payloadSize * ARRAYS_PER_POOL * 3) / 4) : 0;
}

/**
 * Memory that the caller fills with payloads, all of it, and never changes. It then serves as the pool of the
 * arrays that are decoded from it, which saves copying them.
 */
export function donatedMemory(size: number): Memory {
  const { buffer } = allocate(size);
  const memory = memoryOf(buffer);
  forbidTransfer?.(buffer);
  donated.bytes = memory.bytes;
  donated.buffer = buffer;
  return memory;
}

type Constructor = new (buffer: ArrayBufferLike, offset?: number, length?: number) => ArrayBufferView;

/** Copies the first `size` bytes of `array` to a place in `bytes`, which `view` shows too. */
export function writeBytes(bytes: Bytes, view: DataView, at: number, array: Uint8Array, size: number): void {
  if (size > ON_HEAP_BYTES) return copyBytes(bytes, at, array, 0, size);
  let i = 0;
  for (; i + 4 <= size; i += 4)
    view.setInt32(at + i, array[i] | (array[i + 1] << 8) | (array[i + 2] << 16) | (array[i + 3] << 24), true);
  for (; i < size; i++) bytes[at + i] = array[i];
}

/** Copies the first `size` bytes of a typed array. */
export function writeArray(bytes: Bytes, at: number, array: ArrayBufferView, size: number): void {
  copyBytes(bytes, at, new Uint8Array(array.buffer, array.byteOffset, size), 0, size);
}

/** A typed array with a copy of `size` bytes. */
export function readArray(
  Typed: NumberArrayConstructor,
  bytes: Bytes,
  at: number,
  size: number,
): ArrayBufferView {
  if (bytes === donated.bytes && size <= POOLED_BYTES && size * ARRAYS_PER_POOL >= bytes.length) {
    const buffer = donated.buffer as ArrayBufferLike;
    if (Typed === Uint8Array) return new Uint8Array(buffer, at, size);
    if (at % Typed.BYTES_PER_ELEMENT === 0)
      return new (Typed as Constructor)(buffer, at, size / Typed.BYTES_PER_ELEMENT);
  }
  const source = new Uint8Array(bytes.buffer, bytes.byteOffset + at, size);
  if (size > POOLED_BYTES) {
    const own = allocate(size);
    copyInBulk(own, 0, source);
    return new (Typed as Constructor)(own.buffer);
  }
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
  bytes: Bytes,
  at: number,
  size: number,
): ArrayBufferView {
  const offset = bytes.byteOffset + at;
  if (offset % Typed.BYTES_PER_ELEMENT !== 0) return readArray(Typed, bytes, at, size);
  return new (Typed as Constructor)(bytes.buffer, offset, size / Typed.BYTES_PER_ELEMENT);
}
