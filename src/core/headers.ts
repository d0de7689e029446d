// What the headers of a sample, a call or a job may hold.
import { refuse } from './checks.js';
import { ddsError } from './errors.js';
import { utf8Length } from './platform.js';
import { quote } from './text.js';

/** Names and values that travel with a sample, outside its type. */
export type SampleHeaders = Readonly<Record<string, string>>;

/** Inline QoS cannot be fragmented. This much fits an Ethernet frame beside the rest and a fragment. */
export const MAX_HEADER_BYTES = 1024;
/** The separator, and half of a surrogate pair, which UTF-8 cannot hold. */
const UNSENDABLE = /[\0\p{Surrogate}]/u;

/** Each name and each value with a zero after it. Throws for headers that cannot be sent. */
export function textOf(headers: SampleHeaders): string {
  const prototype: unknown =
    typeof headers === 'object' && headers !== null && Object.getPrototypeOf(headers);
  // A Map or a Headers has no keys of its own, and would be sent as empty.
  if (prototype !== Object.prototype && prototype !== null && Object.getPrototypeOf(prototype) !== null)
    refuse('headers', headers, 'a plain object of strings');
  let text = '';
  for (const name of Object.keys(headers)) {
    const value = headers[name];
    if (name === '' || name === '__proto__' || UNSENDABLE.test(name))
      refuse(
        'The name of a header',
        name,
        'text without a zero character, and neither empty nor "__proto__"',
      );
    if (typeof value !== 'string' || UNSENDABLE.test(value))
      refuse(`The header ${quote(name)}`, value, 'well-formed text without a zero character');
    text += `${name}\0${value}\0`;
  }
  return text;
}

/** A copy of headers that are to be sent later. */
export function checkHeaders(headers: SampleHeaders): SampleHeaders {
  const size = utf8Length(textOf(headers));
  if (size <= MAX_HEADER_BYTES) return { ...headers };
  throw ddsError(
    'too-large',
    `The headers have ${size} bytes; the limit is ${MAX_HEADER_BYTES}. Shorten them, or move some into the type.`,
  );
}
