// Checksums over a whole message, carried in the HEADER_EXTENSION submessage (RTPS 2.5, 9.4.5.2).
import { checkObject } from '../../core/checks.js';
import { ddsError } from '../../core/errors.js';
import { show } from '../../core/text.js';

/** CRC-32C, CRC-64/XZ or MD5. They detect corruption, not tampering. */
export type ChecksumKind = 'crc32' | 'crc64' | 'md5';

export interface ChecksumOptions {
  /** The checksum to add to each message; `true` means `'crc32'`. Default `false`. */
  compute?: boolean | ChecksumKind;
  /** Drops a message whose checksum is wrong or of a kind that is not allowed. Default: as `require`. */
  check?: boolean;
  /** Also drops a message that has no checksum. Default `false`. */
  require?: boolean;
  /** The kinds that `check` accepts. Default: all. */
  allowed?: readonly ChecksumKind[];
}

export interface ResolvedChecksum {
  readonly compute: false | ChecksumKind;
  readonly check: boolean;
  readonly require: boolean;
  readonly allowed: readonly ChecksumKind[];
}

/** In the order of their codes in the submessage's flags, from 1. */
export const CHECKSUM_KINDS: readonly ChecksumKind[] = ['crc32', 'crc64', 'md5'];

function refuse(message: string): never {
  throw ddsError('invalid-argument', message);
}

/** Checks the options and fills in defaults. The result is valid as input again. */
export function resolveChecksum(input: ChecksumOptions = {}): ResolvedChecksum {
  checkObject('checksum', input, ['compute', 'check', 'require', 'allowed']);
  const { compute = false, require = false, check = require, allowed = CHECKSUM_KINDS } = input;
  const kinds = '"crc32", "crc64" or "md5"';
  if (typeof compute !== 'boolean' && !CHECKSUM_KINDS.includes(compute)) {
    refuse(`checksum.compute is ${show(compute)}. Use true, false, ${kinds}.`);
  }
  for (const [name, value] of Object.entries({ require, check })) {
    if (typeof value !== 'boolean') refuse(`checksum.${name} is ${show(value)}. Use true or false.`);
  }
  if (!Array.isArray(allowed) || !allowed.length || allowed.some((kind) => !CHECKSUM_KINDS.includes(kind))) {
    refuse(`checksum.allowed is ${show(allowed)}. List one or more of ${kinds}.`);
  }
  if (require && !check) refuse('checksum.require is true but checksum.check is false. Leave check out.');
  return { compute: compute === true ? 'crc32' : compute, check, require, allowed: [...allowed] };
}
