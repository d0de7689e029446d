// Constants and primitives of the message format (RTPS 2.5, 9.4).

export const PROTOCOL_VERSION: readonly [number, number] = [2, 5];
/** "WF". The OMG has given Weft no id, and this one lies outside the block 1.x that it assigns from. */
export const VENDOR_WEFT = 0x5746;
/**
 * Weft's additions to the protocol travel under this id, after an INFO_SRC. So they mean the same whatever id a
 * participant announces, and release 0.1, which announces this one, reads them.
 */
export const VENDOR_UNKNOWN = 0;
export const VENDOR_RTI = 0x0101;
export const VENDOR_OPENDDS = 0x0103;
export const VENDOR_RTI_MICRO = 0x010a;
export const VENDOR_FAST_DDS = 0x010f;
export const VENDOR_CYCLONE = 0x0110;

/** "RTPS" */
export const MAGIC = 0x52545053;
export const HEADER_SIZE = 20;
export const INFO_SRC_SIZE = 24;

export const HEADER_EXTENSION = 0x00;
export const PAD = 0x01;
export const ACKNACK = 0x06;
export const HEARTBEAT = 0x07;
export const GAP = 0x08;
export const INFO_TS = 0x09;
export const INFO_SRC = 0x0c;
export const INFO_DST = 0x0e;
export const NACK_FRAG = 0x12;
export const HEARTBEAT_FRAG = 0x13;
export const DATA = 0x15;
export const DATA_FRAG = 0x16;
/** Connext's own. See `batch.ts`. */
export const ACKNACK_BATCH = 0x17;
export const DATA_BATCH = 0x18;
export const HEARTBEAT_BATCH = 0x19;
export const FIRST_VENDOR_SUBMESSAGE = 0x80;
/**
 * Between Weft peers only, in front of a reader's NACK_FRAGs and ACKNACK. It names the HEARTBEAT that they
 * answer, so the writer knows what has left the network, and it lists losses beyond the 256-bit set.
 *
 *   readerId, writerId, heartbeat count, then for each missing range: first and end sequence number
 */
export const RECEIPT = 0xfe;
/**
 * Weft's question how much a participant's socket has room for, and with `FLAG_ANSWER` the answer to it.
 *
 *   the question's count, then the room in bytes, which is 0 in a question
 */
export const ROOM = 0xff;
export const FLAG_ANSWER = 0x02;

export const FLAG_LITTLE_ENDIAN = 0x01;
/** ACKNACK and HEARTBEAT: no answer is needed. */
export const FLAG_FINAL = 0x02;
export const FLAG_LIVELINESS = 0x04;
export const FLAG_INVALIDATE = 0x02;
export const FLAG_INLINE_QOS = 0x02;
export const FLAG_DATA = 0x04;
export const FLAG_KEY = 0x08;
export const FLAG_FRAGMENT_KEY = 0x04;
export const FLAG_GAP_GROUP_INFO = 0x02;
export const FLAG_GAP_FILTERED_COUNT = 0x04;
/** Weft's own, sent to Weft alone: a disposal or an unregistration is among the changes lost up to here. */
export const FLAG_GAP_MISSED_ENDS = 0x80;

/** The most members of a SequenceNumberSet or FragmentNumberSet. */
export const MAX_SET_BITS = 256;
/** Units of a Time_t fraction in a millisecond. */
export const FRACTIONS_PER_MS = 2 ** 32 / 1000;

/** Half-open ranges in rising order, flattened: start, end, start, end. */
export type Ranges = readonly number[];

/** In other submessages, a length of 0 means the rest of the message (9.4.5.1.3). */
export function canBeEmpty(id: number): boolean {
  return id === PAD || id === INFO_TS || id === HEADER_EXTENSION;
}

export function padded(size: number): number {
  return (size + 3) & ~3;
}

/** Writes an INFO_SRC that keeps the source of the message `header`, and makes its vendor unknown. */
export function writeUnknownVendor(target: Uint8Array, at: number, header: Uint8Array): void {
  target.fill(0, at, at + 12);
  target[at] = INFO_SRC;
  target[at + 1] = FLAG_LITTLE_ENDIAN;
  target[at + 2] = INFO_SRC_SIZE - 4;
  target[at + 8] = header[4];
  target[at + 9] = header[5];
  for (let index = 8; index < HEADER_SIZE; index++) target[at + 4 + index] = header[index];
}

export function writeSeq(view: DataView, at: number, seq: number): void {
  view.setUint32(at, seq < 2 ** 32 ? 0 : Math.floor(seq / 2 ** 32), true);
  view.setUint32(at + 4, seq >>> 0, true);
}

/** Negative for a number that is invalid or too large for a double. */
export function readSeq(view: DataView, at: number, littleEndian: boolean): number {
  const high = view.getUint32(at, littleEndian);
  const low = view.getUint32(at + 4, littleEndian);
  if (high === 0) return low;
  return high < 2 ** 20 ? high * 2 ** 32 + low : -1;
}

/** How long a count is trusted. A peer that lost its state starts counting again. */
const COUNT_LIFETIME = 1000;

/** Tells new HEARTBEATs, ACKNACKs or NACK_FRAGs from duplicated and overtaken ones (8.4.15.7). */
export class CountFilter {
  last = 0;
  #acceptedAt = -Infinity;

  accept(count: number, now: number): boolean {
    if (((count - this.last) | 0) <= 0 && now - this.#acceptedAt < COUNT_LIFETIME) return false;
    this.last = count;
    this.#acceptedAt = now;
    return true;
  }

  reset(): void {
    this.#acceptedAt = -Infinity;
  }
}
