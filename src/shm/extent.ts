// Ranges of a shared file as SharedArrayBuffers.
//
// V8 gives a growable SharedArrayBuffer whole pages of its own, and the file is mapped over them. The address
// range stays V8's, which frees it when no thread refers to the buffer any more, so no view can dangle.
import fs from 'node:fs';
import { ddsError } from '../core/errors.js';
import { show } from '../core/text.js';
import * as ffi from '../os/ffi.js';
import { reopen, reserve, systemError } from './files.js';

/** The longest `Uint8Array` of Node 20. */
export const MAX_EXTENT_SIZE = 2 ** 32;

export function roundUpToPage(size: number): number {
  return Math.ceil(size / ffi.pageSize()) * ffi.pageSize();
}

function checkRange(offset: number, size: number): void {
  const aligned = Number.isSafeInteger(offset) && offset >= 0 && offset % ffi.pageSize() === 0;
  if (aligned && Number.isInteger(size) && size > 0 && size <= MAX_EXTENT_SIZE) return;
  throw ddsError(
    'invalid-argument',
    `An extent of ${show(size)} bytes at ${show(offset)} is not valid. ` +
      `Give 1 to ${MAX_EXTENT_SIZE} bytes at a multiple of ${ffi.pageSize()}.`,
  );
}

/** Backs a range with memory, and grows the file to hold it. False when there is no room. */
export function reserveExtent(fd: number, offset: number, size: number): boolean {
  checkRange(offset, size);
  return reserve(fd, offset, roundUpToPage(size));
}

/**
 * Gives a range's memory back. No process may touch the range until it is reserved again: even a read
 * allocates a page, which is SIGBUS when the folder is full.
 */
export function releaseExtent(fd: number, offset: number, size: number): void {
  checkRange(offset, size);
  const result = ffi.punchHole(fd, offset, roundUpToPage(size));
  if (result < 0) throw systemError(`release ${size} bytes of shared memory`, result);
}

/** Maps a reserved range. When it is not `shared`, writes through the buffer do not reach the file. */
export function mapExtent(fd: number, offset: number, size: number, shared = true): SharedArrayBuffer {
  checkRange(offset, size);
  // A mapping keeps its file description open, and with it any lock, past the death of a thread.
  // A process that has given up its privileges cannot open the file again, and must do with the one that it has.
  const own = fs.fstatSync(fd).uid === process.geteuid?.() ? reopen(fd) : fd;
  try {
    const stats = fs.fstatSync(own);
    if (offset + size > stats.size || size > stats.blocks * 512) {
      throw ddsError(
        'invalid-argument',
        `An extent of ${size} bytes at ${offset} is outside the reserved part of a file of ${stats.size} bytes. Reserve it first.`,
      );
    }
    const buffer = new SharedArrayBuffer(size, { maxByteLength: size });
    const address = pagesOf(buffer);
    if (address === undefined) {
      throw ddsError('platform-unsupported', `Node ${process.version} does not page-align shared buffers.`);
    }
    const result = ffi.mapFile(address, size, own, offset, shared);
    if (result >= 0) return buffer;
    // A failed call may have left a gap in V8's range.
    ffi.mapZeros(address, size);
    throw systemError(`map ${size} bytes of shared memory`, result);
  } catch (error) {
    throw systemError(
      `map ${size} bytes of shared memory`,
      error instanceof RangeError ? -ffi.ENOMEM : error,
    );
  } finally {
    if (own !== fd) fs.closeSync(own);
  }
}

/** The address of a buffer that has whole pages to itself. */
function pagesOf(buffer: SharedArrayBuffer): number | undefined {
  if (!buffer.growable || buffer.byteLength === 0) return undefined;
  const address = ffi.addressOf(new Uint8Array(buffer, 0, 1));
  return address % ffi.pageSize() === 0 ? address : undefined;
}

/** Puts private zero pages in a mapping's place at once, so that later use from any thread is harmless. */
export function unmap(buffer: SharedArrayBuffer): void {
  const address = pagesOf(buffer);
  if (address === undefined) return;
  ffi.mapZeros(address, buffer.byteLength);
  // Keeps the buffer from being collected, and its address from being reused, before the call above.
  Atomics.load(new Uint8Array(buffer, 0, 1), 0);
}
