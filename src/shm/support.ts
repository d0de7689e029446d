import fs from 'node:fs';
import { DdsError, ddsError, messageOf } from '../core/errors.js';
import { mapExtent, reserveExtent, unmap } from './extent.js';
import * as ffi from '../os/ffi.js';
import { codeOf, openUnnamed, readStart, reopen, tryLockByte } from './files.js';
import { FOLDER } from './names.js';

let verdict: { readonly reason: string | undefined } | undefined;

function locksWork(fd: number): boolean {
  const other = reopen(fd);
  try {
    return tryLockByte(fd, 0) && !ffi.isByteFree(other, 0);
  } finally {
    fs.closeSync(other);
  }
}

/** Mapping rests on how V8 allocates, which no Node release promises. */
function mappingWorks(fd: number): boolean {
  // A full folder may empty again, and each creation reports it.
  if (!reserveExtent(fd, 0, 1)) return true;
  const buffer = mapExtent(fd, 0, 1);
  const bytes = new Uint8Array(buffer);
  Atomics.store(bytes, 0, 0x57);
  const reachedFile = readStart(fd, 1)[0] === 0x57;
  unmap(buffer);
  return reachedFile && Atomics.load(bytes, 0) === 0;
}

const PLACES = [FOLDER, '/proc/self/fd'];
const PERMISSIONS = [
  '--allow-addons',
  ...['read', 'write'].flatMap((use) => PLACES.map((place) => `--allow-fs-${use}=${place}`)),
].join(' ');

/** Asked first, because the model does not see the system calls that go through koffi. */
const isPermitted = (): boolean =>
  ['fs.read', 'fs.write'].every((scope) =>
    PLACES.every((place) => process.permission?.has(scope, `${place}/0`) ?? true),
  );

function probe(): string | undefined {
  if (process.platform !== 'linux' || (process.arch !== 'x64' && process.arch !== 'arm64')) {
    return `Shared memory needs Linux on x64 or arm64, and this is ${process.platform} on ${process.arch}.`;
  }
  if (ffi.otherRuntime) return `Shared memory needs Node, and this is ${ffi.otherRuntime}.`;
  if (!isPermitted()) return `The permission model refuses shared memory. Start Node with ${PERMISSIONS}.`;
  try {
    ffi.pageSize();
  } catch (error) {
    if (codeOf(error) === 'ERR_DLOPEN_DISABLED')
      return 'Shared memory needs the addon koffi. Start Node with --allow-addons, and without --no-addons.';
    const cause = messageOf((error instanceof DdsError && error.cause) || error).split('\n')[0];
    return `Shared memory needs the optional package koffi, which did not load (${cause}). Run "npm install koffi".`;
  }
  const fd = openUnnamed();
  try {
    if (!locksWork(fd)) return `File locks do not work in ${FOLDER}. Mount a tmpfs there.`;
    if (!mappingWorks(fd)) return `Node ${process.version} cannot map a file into a SharedArrayBuffer.`;
    return undefined;
  } finally {
    fs.closeSync(fd);
  }
}

/** Why segments and semaphores cannot work here, or `undefined` when they can. */
export function whyNoSharedMemory(): string | undefined {
  try {
    verdict ??= { reason: probe() };
  } catch (error) {
    // A shortage passes, so it is not remembered.
    if (error instanceof DdsError && error.code === 'OUT_OF_RESOURCES') return error.message;
    verdict = { reason: messageOf(error) };
  }
  return verdict.reason;
}

export function requireSharedMemory(): void {
  const reason = whyNoSharedMemory();
  if (reason !== undefined) throw ddsError(verdict ? 'platform-unsupported' : 'system-limit', reason);
}
