// The values that each form of field accepts from a user.
import { ddsError } from '../core/errors.js';
import { didYouMean, quote, show } from '../core/text.js';
import type { Field } from './table.js';

const MAX_INT32 = 0x7fffffff;
/** The wire has 31 bits of seconds, and the highest value means infinite. */
const MAX_DURATION = MAX_INT32 * 1000 - 1;
/** For user, topic and group data, and for all partition names together: each is one RTPS parameter. */
const MAX_ANNOUNCED_BYTES = 32768;
const MAX_PARTITIONS = 1024;
const REPRESENTATIONS = ['xcdr1', 'xcdr2'];

function isWhole(value: unknown, least: number, most: number): boolean {
  return typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most;
}

/** The resolved form of `value`, which shares no memory with it. `label` names the field in errors. */
export function checkValue(field: Field, value: unknown, label: string): unknown {
  function refuse(remedy: string): never {
    throw ddsError('invalid-qos', `QoS ${label} is ${show(value)}. ${remedy}`);
  }
  function checkChoice(choice: unknown, choices: readonly string[]): void {
    if (choices.includes(choice as string)) return;
    const hint = typeof choice === 'string' ? didYouMean(choice, choices) : '';
    refuse(`Use one of ${choices.map(quote).join(', ')}.${hint}`);
  }
  function checkSize(size: number): void {
    if (size > MAX_ANNOUNCED_BYTES) refuse(`It has ${size} bytes; use at most ${MAX_ANNOUNCED_BYTES}.`);
  }

  switch (field.form) {
    case 'kind':
      checkChoice(value, field.kinds);
      return value;
    case 'boolean':
      return typeof value === 'boolean' ? value : refuse('Use true or false.');
    case 'duration':
      return typeof value === 'number' && value >= 0 && (value <= MAX_DURATION || value === Infinity)
        ? Math.abs(value)
        : refuse(`Use milliseconds from 0 to ${MAX_DURATION}, or Infinity.`);
    case 'limit': {
      const most = field.xml ? MAX_INT32 : Number.MAX_SAFE_INTEGER;
      return value === Infinity || isWhole(value, 1, most)
        ? value
        : refuse(`Use a whole number from 1 to ${most}, or Infinity.`);
    }
    case 'depth':
      return isWhole(value, 1, MAX_INT32)
        ? value
        : refuse(`Use a whole number from 1 to ${MAX_INT32}, or the kind "keepAll".`);
    case 'integer':
      return isWhole(value, -MAX_INT32 - 1, MAX_INT32)
        ? (value as number) | 0
        : refuse('Use a 32-bit whole number.');
    case 'bytes': {
      const bytes = typeof value === 'string' ? Buffer.from(value) : value;
      if (!(bytes instanceof Uint8Array)) refuse('Use a Uint8Array or a string.');
      checkSize(bytes.length);
      return new Uint8Array(bytes);
    }
    case 'names': {
      const names: unknown[] = Array.isArray(value) ? value : [value];
      if (names.length > MAX_PARTITIONS) refuse(`Use at most ${MAX_PARTITIONS} names.`);
      for (const name of names) {
        if (typeof name !== 'string') refuse('Use a string or an array of strings.');
        if (/[\0\p{Cs}]/u.test(name)) refuse('Remove the NUL character or lone surrogate.');
      }
      checkSize(Buffer.byteLength(names.join('')));
      return [...names];
    }
    case 'representations': {
      const choices = [...new Set<unknown>(Array.isArray(value) ? value : [value])];
      for (const choice of choices) checkChoice(choice, REPRESENTATIONS);
      return choices;
    }
  }
}
