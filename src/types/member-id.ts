import { createHash } from 'node:crypto';
import { MAX_MEMBER_ID } from './limits.js';

/** The id that `@hashid` and `@autoid(HASH)` give a member (DDS-XTypes 1.3, 7.3.1.2.1.1). */
export function hashMemberId(text: string): number {
  return createHash('md5').update(text).digest().readUInt32LE(0) & MAX_MEMBER_ID;
}
