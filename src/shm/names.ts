// How names map to files in /dev/shm:
//
//   weft.segment.<name>      a user's segment        never swept
//   weft.semaphore.<name>    a user's semaphore      never swept
//   weft-<owner>             a participant segment: made first, removed last
//   weft-<owner>.<suffix>    its other segments
//   weft-<name>+semaphore    its semaphores
//   <semaphore>+<id>.<slot>  the FIFO of one waiting event loop
import { nanoid } from 'nanoid';
import { ddsError } from '../core/errors.js';
import { show } from '../core/text.js';

export const FOLDER = '/dev/shm';

export type Kind = 'segment' | 'semaphore';

const USER_NAME = /^[\w.-]{1,200}$/;
const TRANSPORT_NAME = /^[\w-]{21}(\.[\w.-]{1,150})?$/;
const TRANSPORT_FILE = /^weft-([\w-]{21})(?:$|[.+])/;

/** A name for a participant segment. It is never used again, so a dead owner stays dead. */
export function newOwnerName(): string {
  return nanoid(21);
}

/** The file of a name, which may come from a peer and is checked here. */
export function pathOf(kind: Kind, name: string, transport = false): string {
  if (typeof name !== 'string' || !(transport ? TRANSPORT_NAME : USER_NAME).test(name)) {
    const rule = transport
      ? 'an owner name, alone or with a dot and a suffix'
      : '1 to 200 ASCII letters, digits, dots, dashes and underscores';
    throw ddsError('invalid-argument', `${show(name)} is not a valid ${kind} name. Use ${rule}.`);
  }
  if (!transport) return `${FOLDER}/weft.${kind}.${name}`;
  return `${FOLDER}/weft-${name}${kind === 'semaphore' ? '+semaphore' : ''}`;
}

/** The owner of a file in the folder, if it is one of the transport's. */
export function ownerOfFile(file: string): string | undefined {
  return TRANSPORT_FILE.exec(file)?.[1];
}
