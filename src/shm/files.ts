// The life of a shared file. It is built without a name and linked into the folder when it is whole, so a
// crash during creation leaves nothing, and nobody sees half of one.
//
// Descriptors come from node:fs, which marks them close-on-exec and closes those of a terminated worker.
import fs from 'node:fs';
import { DdsError, ddsError, messageOf } from '../core/errors.js';
import * as ffi from '../os/ffi.js';
import { FOLDER } from './names.js';

const { O_RDWR, O_NOFOLLOW, O_NONBLOCK, O_NOCTTY } = fs.constants;

const MORE_ROOM = `Free some of ${FOLDER} or enlarge it (--shm-size for a container).`;
const MORE_DESCRIPTORS = 'Detach what is not needed, or raise the limit on open files.';
const SHORTAGES: Record<string, string | undefined> = {
  ENOSPC: MORE_ROOM,
  EDQUOT: MORE_ROOM,
  EMFILE: MORE_DESCRIPTORS,
  ENFILE: MORE_DESCRIPTORS,
  ENOMEM: 'Detach what is not needed, or raise the memory limit or vm.max_map_count.',
};

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}

/** The error for a failed action, from an exception or a negative errno. */
export function systemError(action: string, cause: unknown): DdsError {
  if (cause instanceof DdsError) return cause;
  const code = typeof cause === 'number' ? ffi.errorName(cause) : (codeOf(cause) ?? messageOf(cause));
  const remedy = SHORTAGES[code];
  return ddsError(
    remedy === undefined ? 'system-error' : code === 'ENOSPC' ? 'shared-memory-full' : 'system-limit',
    `Cannot ${action} (${code}). ${remedy ?? `Check that ${FOLDER} is a writable tmpfs and /proc is mounted.`}`,
    { cause },
  );
}

/** An empty file in the folder that has no name. */
export function openUnnamed(): number {
  try {
    return fs.openSync(FOLDER, ffi.O_TMPFILE | O_RDWR, 0o600);
  } catch (error) {
    throw systemError(`create a file in ${FOLDER}`, error);
  }
}

/** Another open file description of the same file, even a deleted one. It shares no locks with `fd`. */
export function reopen(fd: number): number {
  try {
    return fs.openSync(`/proc/self/fd/${fd}`, O_RDWR);
  } catch (error) {
    throw systemError(`reopen descriptor ${fd}`, error);
  }
}

/** Backs a range with memory, so that touching it never raises SIGBUS. False when there is no room. */
export function reserve(fd: number, offset: number, size: number): boolean {
  let result: number;
  do result = ffi.allocate(fd, offset, size);
  while (result === -ffi.EINTR);
  if (result === 0) return true;
  if ([ffi.ENOSPC, ffi.ENOMEM, ffi.EDQUOT, ffi.EFBIG].includes(-result)) return false;
  throw systemError(`reserve ${size} bytes of shared memory`, result);
}

/**
 * Makes a zero-filled file that starts with `header`, lets `prepare` finish it, and then names it.
 * Returns its descriptor, or undefined when the name is taken.
 */
export function createFile(
  path: string,
  size: number,
  header: Uint8Array,
  prepare: (fd: number) => void,
): number | undefined {
  if (fs.existsSync(path)) return undefined;
  const fd = openUnnamed();
  let result = -1;
  try {
    // The umask may have taken the owner's own rights away. The permission model refuses fchmod.
    fs.chmodSync(`/proc/self/fd/${fd}`, 0o600);
    if (!reserve(fd, 0, size)) {
      throw ddsError('shared-memory-full', `There is no room for the ${size} bytes of ${path}. ${MORE_ROOM}`);
    }
    fs.writeSync(fd, header, 0, header.length, 0);
    prepare(fd);
    result = ffi.linkTarget(`/proc/self/fd/${fd}`, path);
    if (result === 0) return fd;
    if (result === -ffi.EEXIST) return undefined;
    throw systemError(`create ${path}`, result);
  } catch (error) {
    throw systemError(`create ${path}`, error);
  } finally {
    if (result !== 0) fs.closeSync(fd);
  }
}

export interface OpenFile {
  readonly fd: number;
  readonly stats: fs.Stats;
}

/** Opens a file of this user, never through a link and never blocking. Undefined when there is none. */
export function openFile(path: string, type: 'regular file' | 'FIFO' = 'regular file'): OpenFile | undefined {
  const foreign = (): DdsError =>
    ddsError('foreign-file', `${path} belongs to another user. Run both processes as one user.`);
  const wrongType = (): DdsError =>
    ddsError('foreign-file', `${path} is not a ${type}. Remove it or choose another name.`);
  let fd: number;
  try {
    fd = fs.openSync(path, O_RDWR | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY);
  } catch (error) {
    const code = codeOf(error);
    if (code === 'ENOENT') return undefined;
    if (code === 'EACCES') throw foreign();
    if (code === 'ELOOP' || code === 'EISDIR' || code === 'ENXIO') throw wrongType();
    throw systemError(`open ${path}`, error);
  }
  const stats = fs.fstatSync(fd);
  const rightType = type === 'FIFO' ? stats.isFIFO() : stats.isFile();
  // Root could open anyone's file, but its owner could then shrink it under root's mapping.
  if (rightType && stats.uid === process.geteuid?.()) return { fd, stats };
  fs.closeSync(fd);
  throw rightType ? foreign() : wrongType();
}

/** The first bytes of a file, padded with zeros. */
export function readStart(fd: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  fs.readSync(fd, bytes, 0, length, 0);
  return bytes;
}

/** Checks the magic number and layout version that every shared file starts with. */
export function checkFormat(path: string, header: Buffer, magic: number, version: number): void {
  if (header.readUInt32LE(0) !== magic) throw damaged(path, 'its magic number is wrong');
  const found = header.readUInt32LE(4);
  if (found === version) return;
  throw ddsError(
    'other-version',
    `${path} has layout version ${found}, but this Weft reads version ${version}. Use one release in both processes.`,
  );
}

export function damaged(path: string, reason: string): DdsError {
  return ddsError('shared-memory-damaged', `${path} is damaged: ${reason}. Delete it and create it again.`);
}

/** Tries to lock a byte of the file until `fd` is closed. */
export function tryLockByte(fd: number, byte: number): boolean {
  const result = ffi.lockByte(fd, byte);
  if (result === 0 || result === -ffi.EAGAIN) return result === 0;
  throw systemError('lock a shared file', result);
}

export function unlockAndClose(fd: number): void {
  ffi.unlockAllBytes(fd);
  fs.closeSync(fd);
}

/** False when there was no such file. */
export function removeFile(path: string): boolean {
  try {
    fs.unlinkSync(path);
    return true;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return false;
    throw systemError(`remove ${path}`, error);
  }
}
