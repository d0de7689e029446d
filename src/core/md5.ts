// Apart from platform.ts, so that what hashes nothing does not load node:crypto. A browser gets md5.web.ts.
import { createHash } from 'node:crypto';
import { md5 as inScript } from './md5.web.js';

/** FIPS mode refuses MD5, and can be turned on at any time. DDS uses it for names and checksums, not for security. */
let refused = false;

/** The 16 bytes of the digest. A string is hashed as UTF-8. */
export function md5(data: Uint8Array | string): Uint8Array {
  try {
    if (!refused) return createHash('md5').update(data).digest();
  } catch {
    refused = true;
  }
  return inScript(data);
}
