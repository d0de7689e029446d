/** One range of bytes, seen both ways. It may lie in a `SharedArrayBuffer`, at any offset. */
export interface Memory {
  readonly bytes: Buffer;
  readonly view: DataView;
}

export function memoryOf(source: ArrayBufferLike | Uint8Array): Memory {
  const bytes = ArrayBuffer.isView(source)
    ? Buffer.from(source.buffer, source.byteOffset, source.byteLength)
    : Buffer.from(source, 0, source.byteLength);
  return { bytes, view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length) };
}

/** Up to here a loop beats a call into the engine. */
const LOOP_LIMIT = 24;
/** Up to here a loop beats making a view of the source. */
const PARTIAL_LOOP_LIMIT = 64;
/** From here `fill`, which is a plain `memcpy`, beats `set`, which copies shared memory byte by byte. */
const FILL_FROM = 128;

/** Copies `source[start, end)` to `target[at]`. Both ranges must exist, and must not overlap. */
export function copyBytes(target: Buffer, at: number, source: Uint8Array, start: number, end: number): void {
  const length = end - start;
  const whole = length === source.length;
  if (length <= (whole ? LOOP_LIMIT : PARTIAL_LOOP_LIMIT)) {
    for (let i = 0; i < length; i++) target[at + i] = source[start + i];
    return;
  }
  const part = whole ? source : new Uint8Array(source.buffer, source.byteOffset + start, length);
  if (length < FILL_FROM) target.set(part, at);
  else target.fill(part, at, at + length);
}
