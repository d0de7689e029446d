// All that types/, cdr/ and filter/ need from Node. Its own functions are faster than the web's, and show a value
// better. A bundle for the browser gets platform.web.ts instead, by the `browser` field of the package.json here.
import { inspect, types } from 'node:util';
import { markAsUntransferable } from 'node:worker_threads';

/** Bytes in the form that these functions need. */
export type Bytes = Buffer;

export function bytesOver(buffer: ArrayBufferLike, offset: number, length: number): Bytes {
  return Buffer.from(buffer, offset, length);
}

/** Bytes with a buffer of their own. They may hold old data, so the caller overwrites them all. */
export function allocateBytes(size: number): Bytes {
  return Buffer.allocUnsafeSlow(size);
}

/** Copies all of `source`, which is not empty. `fill` is a plain `memcpy`; `set` copies shared memory byte by byte. */
export function copyInBulk(target: Bytes, at: number, source: Uint8Array): void {
  target.fill(source, at, at + source.length);
}

/** Keeps a buffer from being emptied by a transfer. Absent where that cannot be done. */
export const forbidTransfer: ((buffer: ArrayBufferLike) => void) | undefined = markAsUntransferable;

export function utf8Length(text: string): number {
  return Buffer.byteLength(text);
}

/** Returns the bytes written. The text must fit in `room`. */
export function writeUtf8(target: Bytes, at: number, room: number, text: string): number {
  return target.write(text, at, room);
}

/** What is not UTF-8 becomes U+FFFD. A byte-order mark is kept. */
export function readUtf8(bytes: Bytes, start: number, end: number): string {
  return bytes.toString('utf8', start, end);
}

/** One character for each byte, with the same code. */
export function readLatin1(bytes: Bytes, start: number, end: number): string {
  return bytes.toString('latin1', start, end);
}

/** Reads an even number of bytes. A lone surrogate is kept. */
export function readUtf16(bytes: Bytes, start: number, end: number, littleEndian: boolean): string {
  if (littleEndian) return bytes.toString('utf16le', start, end);
  return Buffer.from(bytes.subarray(start, end)).swap16().toString('utf16le');
}

export function toBase64(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64');
}

/** Never throws: a text that is not base64 gives bytes from which `toBase64` makes another text. */
export function fromBase64(text: string): Uint8Array {
  return Buffer.from(text, 'base64');
}

/** Unlike `instanceof`, these also know a value from another realm. */
export const isMap: (value: unknown) => value is ReadonlyMap<unknown, unknown> = types.isMap;
export const isUint8Array: (value: unknown) => value is Uint8Array = types.isUint8Array;

/** A short form of any value, on one line. */
export function describeValue(value: unknown): string {
  return inspect(value, { depth: 1, maxArrayLength: 4, maxStringLength: 40, breakLength: Infinity });
}
