import { md5 } from '../core/md5.js';
import { MAX_MEMBER_ID } from './limits.js';

/** The id that `@hashid` and `@autoid(HASH)` give a member (DDS-XTypes 1.3, 7.3.1.2.1.1). */
export function hashMemberId(text: string): number {
  const [a, b, c, d] = md5(text);
  return (a | (b << 8) | (c << 16) | (d << 24)) & MAX_MEMBER_ID;
}
