// What md5.ts is in a browser, whose own digests are asynchronous and lack MD5, and in FIPS mode.
import { md5 as digest } from '@noble/hashes/legacy.js';

export function md5(data: Uint8Array | string): Uint8Array {
  return digest(typeof data === 'string' ? new TextEncoder().encode(data) : data);
}
