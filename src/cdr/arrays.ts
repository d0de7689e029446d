// Typed arrays in bulk, for the compiled codecs.
import type { NumberArrayConstructor } from '../types/primitives.js';
import { copyBytes } from './memory.js';

export const HOST_IS_LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

/** Up to this many elements, a loop beats making the views that a bulk copy needs. */
export const ELEMENT_LOOP_LIMIT = 64;

/** Below this many bytes, clearing a new buffer is cheaper than the calls that avoid it. */
const UNCLEARED_FROM = 512;

type Constructor = new (buffer: ArrayBufferLike, offset?: number, length?: number) => ArrayBufferView;

/** Copies the first `size` bytes of a typed array. */
export function writeArray(bytes: Buffer, at: number, array: ArrayBufferView, size: number): void {
  copyBytes(bytes, at, new Uint8Array(array.buffer, array.byteOffset, size), 0, size);
}

/** A typed array that owns a copy of `size` bytes. */
export function readArray(
  Typed: NumberArrayConstructor,
  bytes: Buffer,
  at: number,
  size: number,
): ArrayBufferView {
  const source = new Uint8Array(bytes.buffer, bytes.byteOffset + at, size);
  const copy = size < UNCLEARED_FROM ? new Uint8Array(source) : Buffer.allocUnsafeSlow(size).fill(source);
  return Typed === Uint8Array && size < UNCLEARED_FROM ? copy : new (Typed as Constructor)(copy.buffer);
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
