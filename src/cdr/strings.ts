// The characters of strings, for the compiled codecs. A call into Node costs as much as dozens of
// characters, so short ASCII, which is most strings, is handled by loops here.
import { hasLoneSurrogate } from '../types/check-value.js';

/** What `writeString` gives for a string with a NUL or a lone surrogate. */
export const INVALID = -2;

const WRITE_LOOP_LIMIT = 64;
const READ_LOOP_LIMIT = 40;

const { fromCharCode } = String;

/** One array of each short length, so that `fromCharCode` can be applied without allocating one. */
const codes: number[][] = [];

export function isValidText(text: string): boolean {
  return !text.includes('\0') && !hasLoneSurrogate(text);
}

/** The bytes of a string in UTF-8, or `INVALID`. */
export function sizeOfString(text: string): number {
  return isValidText(text) ? Buffer.byteLength(text) : INVALID;
}

/** Writes UTF-8 and a NUL. Gives the bytes before the NUL, `INVALID`, or -1 when they would reach `limit`. */
export function writeString(bytes: Buffer, view: DataView, at: number, limit: number, text: string): number {
  const { length } = text;
  if (at + length >= limit) return -1;
  if (length <= WRITE_LOOP_LIMIT) {
    // `code - 1` is negative for a NUL, so one test at the end finds both it and anything beyond ASCII.
    let seen = 0;
    let i = 0;
    for (; i + 4 <= length; i += 4) {
      const a = text.charCodeAt(i);
      const b = text.charCodeAt(i + 1);
      const c = text.charCodeAt(i + 2);
      const d = text.charCodeAt(i + 3);
      seen |= a | b | c | d | (a - 1) | (b - 1) | (c - 1) | (d - 1);
      view.setInt32(at + i, a | (b << 8) | (c << 16) | (d << 24), true);
    }
    for (; i < length; i++) {
      const code = text.charCodeAt(i);
      seen |= code | (code - 1);
      bytes[at + i] = code;
    }
    bytes[at + length] = 0;
    if (seen >>> 7 === 0) return length;
  }
  if (!isValidText(text)) return INVALID;
  // A UTF-16 unit takes at most 3 bytes, so with that much room the string need not be measured first.
  const room = at + 3 * length < limit ? 3 * length : Buffer.byteLength(text);
  if (at + room >= limit) return -1;
  const size = bytes.write(text, at, room);
  bytes[at + size] = 0;
  return size;
}

/** The string of `length` bytes of UTF-8, or `undefined` when it holds a NUL. */
export function readString(bytes: Buffer, at: number, length: number): string | undefined {
  if (length <= READ_LOOP_LIMIT) {
    const list = (codes[length] ??= Array.from({ length }, () => 0));
    let seen = 0;
    for (let i = 0; i < length; i++) {
      const code = bytes[at + i];
      seen |= code | (code - 1);
      list[i] = code;
    }
    if (seen >>> 7 === 0) return fromCharCode.apply(undefined, list);
  }
  const text = bytes.toString('utf8', at, at + length);
  return text.includes('\0') ? undefined : text;
}

/** A string that is different for each run of bytes. */
export function readBinary(bytes: Buffer, at: number, length: number): string {
  if (length > READ_LOOP_LIMIT) return bytes.toString('latin1', at, at + length);
  const list = (codes[length] ??= Array.from({ length }, () => 0));
  for (let i = 0; i < length; i++) list[i] = bytes[at + i];
  return fromCharCode.apply(undefined, list);
}

/** The string of `size` bytes of UTF-16, or `undefined` when it is not valid text. */
export function readWideString(
  bytes: Buffer,
  at: number,
  size: number,
  littleEndian: boolean,
): string | undefined {
  if (size % 2 !== 0) return undefined;
  const text = littleEndian
    ? bytes.toString('utf16le', at, at + size)
    : Buffer.from(bytes.subarray(at, at + size))
        .swap16()
        .toString('utf16le');
  return isValidText(text) ? text : undefined;
}
