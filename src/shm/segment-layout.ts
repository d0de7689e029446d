// A segment's file, layout version 1, little-endian:
//
//   0        4         8      12      16        24   64          68   one page          page-aligned
//   +--------+---------+------+-------+---------+----+-----------+----+-----------------+------------
//   | "WfSg" | version | mode | check | size    |    | lock word |    | the user's data | extents ...
//   +--------+---------+------+-------+---------+----+-----------+----+-----------------+------------
//
// Only the lock word changes after creation:
//
//   31  30                     2        1             0
//   +---+-----------------------+--------------+---------+
//   | 0 | holder's ticket, or 0 | inconsistent | waiters |
//   +---+-----------------------+--------------+---------+
//
// Kernel locks on bytes of the file prove who is alive; they have nothing to do with those bytes' content.
// The owner holds byte 0, in every layout version. A handle with ticket n holds byte n.
import { MAX_EXTENT_SIZE } from './extent.js';
import * as ffi from '../os/ffi.js';
import { checkFormat, damaged, type OpenFile, readStart } from './files.js';

const MAGIC = 0x67536657;
const VERSION = 1;
const MODE_OFFSET = 8;
const CHECK_OFFSET = 12;
const SIZE_OFFSET = 16;
const FIXED_BYTES = 24;

export const LOCK_OFFSET = 64;
export const WAITERS = 1;
export const INCONSISTENT = 2;
export const TICKET_SHIFT = 2;
export const MAX_TICKET = 2 ** 29 - 1;
export const OWNER_BYTE = 0;

export const MODES = ['read', 'write', 'lockable', 'robust'] as const;

/** What a handle may do. Each mode includes the ones before it. */
export type SegmentMode = (typeof MODES)[number];

export interface SegmentHeader {
  readonly mode: SegmentMode;
  readonly size: number;
}

export function encodeHeader({ mode, size }: SegmentHeader): Buffer {
  const bytes = Buffer.alloc(FIXED_BYTES);
  bytes.writeUInt32LE(MAGIC, 0);
  bytes.writeUInt32LE(VERSION, 4);
  bytes.writeUInt32LE(MODES.indexOf(mode), MODE_OFFSET);
  bytes.writeInt32LE(Math.imul(size, 0x9e3779b1) ^ ~MODES.indexOf(mode), CHECK_OFFSET);
  bytes.writeBigUInt64LE(BigInt(size), SIZE_OFFSET);
  return bytes;
}

/** Reads a header that may be garbage. The size that it returns is backed by the file. */
export function readHeader(path: string, { fd, stats }: OpenFile): SegmentHeader {
  const bytes = readStart(fd, FIXED_BYTES);
  checkFormat(path, bytes, MAGIC, VERSION);
  const mode = MODES.at(bytes.readUInt32LE(MODE_OFFSET));
  const size = Number(bytes.readBigUInt64LE(SIZE_OFFSET));
  if (
    mode === undefined ||
    size < 1 ||
    size > MAX_EXTENT_SIZE ||
    !encodeHeader({ mode, size }).equals(bytes)
  ) {
    throw damaged(path, 'its header fails its check');
  }
  if (ffi.pageSize() + size > Math.min(stats.size, stats.blocks * 512)) {
    throw damaged(path, `it does not hold the ${size} bytes that its header states`);
  }
  return { mode, size };
}
