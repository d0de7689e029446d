// The MD5 digests that XTypes uses for names and for types.
import { asBuffer } from '../core/bytes.js';
import { md5 } from '../core/md5.js';

const HASHED_NAME = /^#[0-9a-f]{8}$/;

/** The first 14 bytes of the digest, as hex (XTypes 7.3.4.9.1). */
export function equivalenceHash(bytes: Uint8Array): string {
  return asBuffer(md5(bytes)).toString('hex', 0, 14);
}

/** A minimal type object has only hashes of names. In the type model, such a name is `#` and its hash. */
export function hashedName(name: string): string {
  return isHashedName(name) ? name : `#${asBuffer(md5(name)).toString('hex', 0, 4)}`;
}

export function isHashedName(name: string): boolean {
  return HASHED_NAME.test(name);
}
