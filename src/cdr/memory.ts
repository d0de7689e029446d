import { bytesOver, copyInBulk, type Bytes } from '../core/platform.js';

/** One range of bytes, seen both ways. It may lie in a `SharedArrayBuffer`, at any offset. */
export interface Memory {
  readonly bytes: Bytes;
  readonly view: DataView;
}

export function memoryOf(source: ArrayBufferLike | Uint8Array): Memory {
  const bytes = ArrayBuffer.isView(source)
    ? bytesOver(source.buffer, source.byteOffset, source.byteLength)
    : bytesOver(source, 0, source.byteLength);
  return { bytes, view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length) };
}

/** Up to here a loop beats a call into the engine. */
const LOOP_LIMIT = 24;
/** Up to here a loop beats making a view of the source. */
const PARTIAL_LOOP_LIMIT = 64;
/** From here `copyInBulk` beats `set`. */
const BULK_FROM = 128;

/** Up to here a loop over words beats making a view of the source. */
const WORD_LOOP_LIMIT = 256;

/** Like `copyBytes`, and faster for a short range. */
export function copyMemory(target: Memory, at: number, source: Memory, start: number, end: number): void {
  if (end - start > WORD_LOOP_LIMIT) return copyBytes(target.bytes, at, source.bytes, start, end);
  const to = target.view;
  const from = source.view;
  for (; start + 4 <= end; start += 4, at += 4) to.setInt32(at, from.getInt32(start, true), true);
  for (; start < end; start++, at++) to.setUint8(at, from.getUint8(start));
}

/** Copies `source[start, end)` to `target[at]`. Both ranges must exist, and must not overlap. */
export function copyBytes(target: Bytes, at: number, source: Uint8Array, start: number, end: number): void {
  const length = end - start;
  const whole = length === source.length;
  if (length <= (whole ? LOOP_LIMIT : PARTIAL_LOOP_LIMIT)) {
    for (let i = 0; i < length; i++) target[at + i] = source[start + i];
    return;
  }
  const part = whole ? source : new Uint8Array(source.buffer, source.byteOffset + start, length);
  if (length < BULK_FROM) target.set(part, at);
  else copyInBulk(target, at, part);
}
