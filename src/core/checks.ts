// Checks of options, from code or from a file. Each error names the value by its path.
import { ddsError } from './errors.js';
import { utf8Length } from './platform.js';
import { didYouMean, quote, show } from './text.js';

export function refuse(path: string, value: unknown, wanted: string): never {
  const found = value === undefined ? 'is missing' : `is ${show(value)}`;
  const hint = value instanceof Promise ? ' Add "await".' : '';
  throw ddsError('invalid-argument', `${path} ${found}, but must be ${wanted}.${hint}`);
}

/** An object that has no keys but these. */
export function checkObject(path: string, value: unknown, keys: readonly string[]): Record<string, unknown> {
  if (!isRecord(value)) refuse(path, value, 'an object');
  return checkKeys(value, keys, path, 'setting');
}

/** The options of a call or an entity, which has none but these. */
export function checkOptions(
  owner: string,
  value: unknown,
  names: readonly string[],
): Record<string, unknown> {
  if (isRecord(value)) return checkKeys(value, names, owner, 'option');
  throw ddsError('invalid-argument', `${owner} got ${show(value)} for its options. Pass an object.`);
}

const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function checkKeys<T extends object>(value: T, keys: readonly string[], owner: string, noun: string): T {
  for (const key of Object.keys(value)) {
    if (keys.includes(key)) continue;
    const hint = didYouMean(key, keys) || ` It takes ${keys.join(', ') || 'none'}.`;
    throw ddsError('unknown-option', `${owner} has no ${noun} ${quote(key)}.${hint}`);
  }
  return value;
}

/** A list, empty when absent, with `check` applied to each item. */
export function checkList<T>(path: string, value: unknown, check: (path: string, item: unknown) => T): T[] {
  if (value === undefined) return [];
  if (!Array.isArray(value)) refuse(path, value, 'an array');
  return Array.from(value, (item, index) => check(`${path}[${index}]`, item));
}

export function checkInteger(path: string, value: unknown, min: number, max: number, or = ''): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value;
  return refuse(path, value, `an integer from ${min} to ${max}${or}`);
}

export function checkChoice<const T>(path: string, value: unknown, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  return refuse(path, value, choices.map(show).join(' or '));
}

export function checkText(path: string, value: unknown, min: number, max: number): string {
  if (typeof value === 'string' && !value.includes('\0')) {
    const size = utf8Length(value);
    if (size >= min && size <= max) return value;
  }
  return refuse(path, value, `a string of ${min} to ${max} bytes`);
}
