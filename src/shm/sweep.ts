// Removes what dead participants left behind.
//
// A participant segment is locked before it gets its name, precedes its owner's other files and outlives them,
// and its name is never used again. So once any file of an owner has been seen, a participant segment that is
// unlocked or missing proves that owner dead for good.
import fs from 'node:fs';
import * as ffi from '../os/ffi.js';
import { openFile } from './files.js';
import { FOLDER, ownerOfFile, pathOf } from './names.js';
import { OWNER_BYTE } from './segment-layout.js';
import { whyNoSharedMemory } from './support.js';

/** True only on proof. A participant segment that cannot be examined, such as another user's, proves nothing. */
export function isOwnerDead(owner: string): boolean {
  try {
    const segment = openFile(pathOf('segment', owner, true));
    if (segment === undefined) return true;
    const free = ffi.isByteFree(segment.fd, OWNER_BYTE);
    fs.closeSync(segment.fd);
    return free;
  } catch {
    return false;
  }
}

function filesByOwner(): Map<string, string[]> {
  const owners = new Map<string, string[]>();
  let files: string[];
  try {
    files = fs.readdirSync(FOLDER);
  } catch {
    return owners;
  }
  for (const file of files) {
    const owner = ownerOfFile(file);
    if (owner === undefined) continue;
    if (!owners.has(owner)) owners.set(owner, []);
    owners.get(owner)?.push(file);
  }
  return owners;
}

function remove(files: string[]): void {
  // The participant segment has the shortest name, and goes last.
  for (const file of files.sort((a, b) => b.length - a.length)) {
    try {
      fs.unlinkSync(`${FOLDER}/${file}`);
    } catch {
      // Another sweep was faster, or the file is another user's.
    }
  }
}

/** Removes every transport file of one owner. Mappings and descriptors of them stay valid. Never throws. */
export function removeFilesOf(owner: string): void {
  remove(filesByOwner().get(owner) ?? []);
}

/** Removes every transport file whose owner is provably dead. Never throws. */
export function sweep(): void {
  if (whyNoSharedMemory() !== undefined) return;
  const dead = [...filesByOwner().keys()].filter(isOwnerDead);
  if (dead.length === 0) return;
  // Listed again, for an owner may have made more files between the first listing and its death.
  const files = filesByOwner();
  for (const owner of dead) remove(files.get(owner) ?? []);
}
