// The characters of strings, for the compiled codecs. A call into Node costs as much as dozens of
// characters, so short ASCII, which is most strings, is handled in JavaScript.
import { readLatin1, readUtf16, readUtf8, utf8Length, writeUtf8, type Bytes } from '../core/platform.js';
import { hasLoneSurrogate } from '../types/check-value.js';

/** What `writeString` gives for a string with a NUL or a lone surrogate. */
export const INVALID = -2;

const WRITE_LOOP_LIMIT = 48;
const SHORT_READ_LIMIT = 32;

type ShortReader = (bytes: Bytes, at: number) => string | undefined;

const asciiReaders: ShortReader[] = [];
const binaryReaders: ShortReader[] = [];

/** One call of `fromCharCode` with a fixed number of arguments is the fastest way to a short, flat string. */
function compileShortReader(length: number, asciiOnly: boolean): ShortReader {
  const codes = Array.from({ length }, (_, index) => `c${index}`);
  const loads = codes.map((code, index) => `const ${code} = b[p + ${index}];`).join('');
  const seen = asciiOnly ? codes.map((code) => ` | ${code} | (${code} - 1)`).join('') : '';
  const body = `${loads} return (0${seen}) >>> 7 ? undefined : String.fromCharCode(${codes.join()});`;
  return new Function('b', 'p', body) as ShortReader;
}

export function isValidText(text: string): boolean {
  return !text.includes('\0') && !hasLoneSurrogate(text);
}

/** The bytes of a string in UTF-8, or `INVALID`. */
export function sizeOfString(text: string): number {
  return isValidText(text) ? utf8Length(text) : INVALID;
}

/** Writes UTF-8 and a NUL. Gives the bytes before the NUL, `INVALID`, or -1 when they would reach `limit`. */
export function writeString(bytes: Bytes, view: DataView, at: number, limit: number, text: string): number {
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
  const room = at + 3 * length < limit ? 3 * length : utf8Length(text);
  if (at + room >= limit) return -1;
  const size = writeUtf8(bytes, at, room, text);
  bytes[at + size] = 0;
  return size;
}

/**
 * A stretch of the payload as Latin-1, from which ASCII strings are cut: one call into Node then serves all
 * that follow a long one. A string that is cut keeps the stretch alive, which is why that is short.
 */
const stretch = { text: '', start: 0, end: 0 };
const STRETCH_BYTES = 1024;

/** A decoder calls this first and last: the same memory holds other payloads, and a user's class may decode too. */
export function forgetStretch(): void {
  stretch.end = 0;
}

/** Whether the bytes, of which there are at least four, are all ASCII and none is a NUL. */
function isPlainAscii(view: DataView, at: number, end: number): boolean {
  // Subtracting 1 from each byte sets the top bit of a NUL.
  let word = view.getInt32(end - 4, true);
  let seen = word | (word - 0x01010101);
  for (; at + 4 < end; at += 4) {
    word = view.getInt32(at, true);
    seen |= word | (word - 0x01010101);
  }
  return (seen & 0x80808080) === 0;
}

/** The string of `length` bytes of UTF-8, in a payload that ends at `limit`, or `undefined` when it holds a NUL. */
export function readString(
  bytes: Bytes,
  view: DataView,
  at: number,
  length: number,
  limit: number,
): string | undefined {
  const end = at + length;
  const covered = end <= stretch.end && at >= stretch.start && length >= 4;
  if (!covered && length <= SHORT_READ_LIMIT) {
    const ascii = (asciiReaders[length] ??= compileShortReader(length, true))(bytes, at);
    if (ascii !== undefined) return ascii;
  } else if (length <= STRETCH_BYTES / 4 && isPlainAscii(view, at, end)) {
    if (!covered) {
      stretch.start = at;
      stretch.end = Math.min(limit, at + STRETCH_BYTES);
      stretch.text = readLatin1(bytes, at, stretch.end);
    }
    return stretch.text.substring(at - stretch.start, end - stretch.start);
  }
  const text = readUtf8(bytes, at, at + length);
  return text.includes('\0') ? undefined : text;
}

/** A string that is different for each run of bytes. */
export function readBinary(bytes: Bytes, at: number, length: number): string {
  if (length > SHORT_READ_LIMIT) return readLatin1(bytes, at, at + length);
  return (binaryReaders[length] ??= compileShortReader(length, false))(bytes, at)!;
}

/** The string of `size` bytes of UTF-16, or `undefined` when it is not valid text. */
export function readWideString(
  bytes: Bytes,
  at: number,
  size: number,
  littleEndian: boolean,
): string | undefined {
  if (size % 2 !== 0) return undefined;
  const text = readUtf16(bytes, at, at + size, littleEndian);
  return isValidText(text) ? text : undefined;
}
