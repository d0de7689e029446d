// Apart from platform.ts, so that what hashes nothing does not load node:crypto. A browser gets md5.web.ts.
import { createHash } from 'node:crypto';

/** The 16 bytes of the digest. A string is hashed as UTF-8. */
export function md5(data: Uint8Array | string): Uint8Array {
  return createHash('md5').update(data).digest();
}
