// The MD5 digests that XTypes uses for names and for types.
import { createHash } from 'node:crypto';

const HASHED_NAME = /^#[0-9a-f]{8}$/;

/** The first 14 bytes of the digest, as hex (XTypes 7.3.4.9.1). */
export function equivalenceHash(bytes: Uint8Array): string {
  return createHash('md5').update(bytes).digest('hex').slice(0, 28);
}

/** A minimal type object has only hashes of names. In the type model, such a name is `#` and its hash. */
export function hashedName(name: string): string {
  return isHashedName(name) ? name : `#${createHash('md5').update(name).digest('hex').slice(0, 8)}`;
}

export function isHashedName(name: string): boolean {
  return HASHED_NAME.test(name);
}
