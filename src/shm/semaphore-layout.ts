// A semaphore's file, layout version 1, little-endian:
//
//   0        4         8        12      16
//   +--------+---------+--------+-------+
//   | "WfSm" | version | status | state |
//   +--------+---------+--------+-------+
//
// The status is LIVE or GONE. The state is also the futex:
//
//   31      22 21                              2      1          0
//   +---------+---------------------------------+---------+-----------+
//   | takes   | one bit per sleeping event loop | blocked | signalled |
//   +---------+---------------------------------+---------+-----------+
//
// Invariants:
// - A sleeper sets its bit only while "signalled" is clear, so the signaller that sets it sees the bit.
// - A signaller clears sleepers' bits only after it has woken them all, and only if no take came between.
//   If it dies on the way the bits stay, and the next signal wakes them.
// - Every sleeper wakes and one takes the signal, so none depends on another one staying alive.
//
// An event loop sleeps on the FIFO of its slot, and holds slot n by a kernel lock on byte 1 + n of the file.
// Whoever removes the files holds byte 0.
import { checkFormat, damaged, readStart } from './files.js';

const MAGIC = 0x6d536657;
const VERSION = 1;
export const FILE_BYTES = 16;

/** Indexes of 32-bit words. */
export const STATUS = 2;
export const STATE = 3;

export const LIVE = 0x4556494c;
export const GONE = 0x454e4f47;

export const SLOTS = 20;
export const SIGNALLED = 1;
export const BLOCKED = 2;
export const FIRST_SLOT_BIT = 4;
export const ONE_TAKE = FIRST_SLOT_BIT << SLOTS;
export const SLEEPERS = ONE_TAKE - BLOCKED;

export const REMOVER_BYTE = 0;
export const FIRST_SLOT_BYTE = 1;

export function initialBytes(): Uint8Array {
  return new Uint8Array(Uint32Array.of(MAGIC, VERSION, LIVE, 0).buffer);
}

/** Checks a header that may be garbage. False when the semaphore's deletion has begun. */
export function isLive(path: string, fd: number): boolean {
  const bytes = readStart(fd, FILE_BYTES);
  const status = bytes.readInt32LE(STATUS * 4);
  if (status === GONE) return false;
  checkFormat(path, bytes, MAGIC, VERSION);
  if (status !== LIVE) throw damaged(path, 'its status is not valid');
  return true;
}

/** The inode keeps a deleted semaphore's FIFOs apart from those of a new one with the same name. */
export function fifoPath(path: string, inode: number, slot: number): string {
  return `${path}+${inode.toString(36)}.${slot}`;
}
