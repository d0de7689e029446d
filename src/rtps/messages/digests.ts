// The three checksums, and their place in a message (RTPS 2.5, 9.4.5.2). Tables are built on first use.
import { asBuffer } from '../../core/bytes.js';
import { md5 } from '../../core/md5.js';
import { CHECKSUM_KINDS, type ChecksumKind, type ResolvedChecksum } from './checksum.js';
import { FLAG_LITTLE_ENDIAN, HEADER_EXTENSION, HEADER_SIZE } from './wire.js';

const SIZES = { crc32: 4, crc64: 8, md5: 16 };
const FLAG_LENGTH = 0x02;
const KIND_SHIFT = 5;
/** The fields that may precede the checksum, as flag and size: length, timestamp and two extensions. */
const FIELDS = [
  [FLAG_LENGTH, 4],
  [0x04, 8],
  [0x08, 4],
  [0x10, 8],
];

let crc32Table: Int32Array | undefined;
let crc64Table: Int32Array | undefined;

/** The remainders of a reflected polynomial of up to 64 bits: 256 low words, then 256 high words. */
function crcTable(polynomialHigh: number, polynomialLow: number): Int32Array {
  const table = new Int32Array(512);
  for (let byte = 0; byte < 256; byte++) {
    let high = 0;
    let low = byte;
    for (let bit = 0; bit < 8; bit++) {
      const mask = -(low & 1);
      low = ((low >>> 1) | (high << 31)) ^ (polynomialLow & mask);
      high = (high >>> 1) ^ (polynomialHigh & mask);
    }
    table[byte] = low;
    table[256 + byte] = high;
  }
  return table;
}

/** The checksum of the parts joined together, most significant byte first. */
export function digest(kind: ChecksumKind, parts: readonly Uint8Array[]): Buffer {
  if (kind === 'md5') return asBuffer(md5(parts.length === 1 ? parts[0] : Buffer.concat(parts)));
  const wide = kind === 'crc64';
  const table = wide
    ? (crc64Table ??= crcTable(0xc96c5795, 0xd7870f42))
    : (crc32Table ??= crcTable(0, 0x82f63b78));
  let high = wide ? -1 : 0;
  let low = -1;
  for (const part of parts) {
    for (let at = 0; at < part.length; at++) {
      const index = (low ^ part[at]) & 0xff;
      low = ((low >>> 8) | (high << 24)) ^ table[index];
      high = (high >>> 8) ^ table[256 + index];
    }
  }
  const result = Buffer.allocUnsafe(SIZES[kind]);
  if (wide) result.writeInt32BE(~high, 0);
  result.writeInt32BE(~low, result.length - 4);
  return result;
}

/** The size of the HEADER_EXTENSION that `seal` writes. */
export function extensionSize(kind: ChecksumKind | false): number {
  return kind ? 8 + SIZES[kind] : 0;
}

/** Fills in the HEADER_EXTENSION of a finished message. The checksum covers all of it, with its own field zero. */
export function seal(message: Buffer, kind: ChecksumKind): void {
  const at = HEADER_SIZE + 8;
  message[HEADER_SIZE] = HEADER_EXTENSION;
  message[HEADER_SIZE + 1] =
    FLAG_LITTLE_ENDIAN | FLAG_LENGTH | ((CHECKSUM_KINDS.indexOf(kind) + 1) << KIND_SHIFT);
  message.writeUInt16LE(4 + SIZES[kind], HEADER_SIZE + 2);
  message.writeUInt32LE(message.length, HEADER_SIZE + 4);
  message.fill(0, at, at + SIZES[kind]);
  message.set(digest(kind, [message]), at);
}

/** Whether a received message passes the options' checks. */
export function verify(message: Uint8Array, options: ResolvedChecksum): boolean {
  const flags = message[HEADER_SIZE] === HEADER_EXTENSION ? message[HEADER_SIZE + 1] : 0;
  const code = (flags >> KIND_SHIFT) & 3;
  if (code === 0) return !options.require;
  const kind = CHECKSUM_KINDS[code - 1];
  if (!options.allowed.includes(kind)) return false;
  const start = FIELDS.reduce((at, [flag, size]) => (flags & flag ? at + size : at), HEADER_SIZE + 4);
  const end = start + SIZES[kind];
  const parts = [message.subarray(0, start), new Uint8Array(SIZES[kind]), message.subarray(end)];
  return digest(kind, parts).equals(message.subarray(start, end));
}
