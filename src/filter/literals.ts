// Numerals and quoted strings as text, in both directions.
import type { Scalar } from './syntax.js';

/** The source of a regular expression for a numeral. The suffix L marks a 64-bit integer for some vendors. */
export const NUMERAL = String.raw`[+-]?(?:0x[\da-f]+l?|\d+l|(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)`;

const WHOLE_NUMERAL = new RegExp(`^${NUMERAL}$`, 'i');

/** The value of a numeral: a bigint when it is written as an integer. */
export function parseNumeral(text: string): number | bigint | undefined {
  if (!WHOLE_NUMERAL.test(text)) return undefined;
  const digits = /^[+-]?(0x[\da-f]+|\d+)l?$/i.exec(text)?.[1];
  if (digits === undefined) return Number(text);
  return text.startsWith('-') ? -BigInt(digits) : BigInt(digits);
}

/** Whether int64 or uint64 reaches the value. */
export function fits64Bits(value: number | bigint): boolean {
  return value >= -(2 ** 63) && value < 2 ** 64;
}

export function parseBoolean(text: string): boolean | undefined {
  return /^(true|false)$/i.test(text) ? text.length === 4 : undefined;
}

/** The content of a DDS string, which may open with a backtick (DDS 1.4, B.2). Undefined for other text. */
export function unquote(text: string): string | undefined {
  const quoted = text.length >= 2 && (text[0] === "'" || text[0] === '`') && text.endsWith("'");
  return quoted ? text.slice(1, -1).replaceAll("''", "'") : undefined;
}

/** A literal that reads back as exactly this value, in the narrowest syntax that peers accept. */
export function formatLiteral(value: Scalar): string {
  if (typeof value === 'string') return `'${value.replaceAll("'", "''")}'`;
  if (typeof value === 'boolean') return value ? 'TRUE' : 'FALSE';
  if (typeof value === 'bigint') return String(value);
  if (!Number.isFinite(value)) return value > 0 ? '1e999' : '-1e999';
  if (!Number.isInteger(value)) return String(value);
  // String() rounds the digits of an integer above 2^53.
  return fits64Bits(value) ? String(BigInt(value)) : value.toExponential();
}
