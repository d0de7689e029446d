// Reads the headers before the members of mutable types, and before the optional ones of XCDR1.
import { MalformedError } from '../core/errors.js';
import { MAX_MEMBER_ID } from '../types/limits.js';
import { PID_EXTENDED, PID_LAST_SHORT, PID_LIST_END, PID_MUST_UNDERSTAND, PID_VENDOR } from './layout.js';

/** The id of the entry that ends a parameter list. */
export const LIST_END = -1;
/** The id of a parameter that is no member of any type. */
const NO_MEMBER = -2;

/** What the last header said. One object serves every call, so that decoding allocates nothing for it. */
export const header = { id: 0, mustUnderstand: false, end: 0 };

function fit(start: number, size: number, end: number): number {
  if (start + size > end) {
    throw new MalformedError(
      `A member of a sample needs ${size} bytes, but ${Math.max(0, end - start)} are left.`,
    );
  }
  return start + size;
}

/** Reads an XCDR1 parameter header (DDS-XTypes 1.3, 7.4.1.2.1), and gives where the value starts. */
export function readParameterHeader(view: DataView, at: number, end: number, littleEndian: boolean): number {
  let start = fit(at, 4, end);
  const flags = view.getUint16(at, littleEndian);
  const id = flags & ~(PID_MUST_UNDERSTAND | PID_VENDOR);
  let size = view.getUint16(at + 2, littleEndian);
  header.id = id === PID_LIST_END ? LIST_END : id > PID_LAST_SHORT || flags & PID_VENDOR ? NO_MEMBER : id;
  header.mustUnderstand = id <= PID_LAST_SHORT && (flags & PID_MUST_UNDERSTAND) !== 0;
  if (id === PID_EXTENDED) {
    start = fit(start, Math.max(8, size), end);
    const word = view.getUint32(at + 4, littleEndian);
    header.id = word >>> 31 ? NO_MEMBER : word & MAX_MEMBER_ID;
    header.mustUnderstand = (word & (PID_MUST_UNDERSTAND << 16)) !== 0;
    size = view.getUint32(at + 8, littleEndian);
  }
  header.end = fit(start, id === PID_LIST_END ? 0 : size, end);
  return start;
}

/** Reads an XCDR2 EMHEADER (7.4.3.4.2), and gives where the value starts. */
export function readMemberHeader(view: DataView, at: number, end: number, littleEndian: boolean): number {
  let start = fit(at, 4, end);
  const word = view.getUint32(at, littleEndian);
  const lengthCode = (word >>> 28) & 7;
  let size = 1 << lengthCode;
  if (lengthCode >= 4) {
    fit(start, 4, end);
    const next = view.getUint32(start, littleEndian);
    // Above 4, that word is also the start of the value: a length in units of 1, 4 or 8 bytes.
    size = lengthCode === 4 ? next : 4 + next * (lengthCode === 5 ? 1 : lengthCode === 6 ? 4 : 8);
    if (lengthCode === 4) start += 4;
  }
  header.id = word & MAX_MEMBER_ID;
  header.mustUnderstand = word >>> 31 === 1;
  header.end = fit(start, size, end);
  return start;
}
