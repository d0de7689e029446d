// The values of `t.json`: what JSON keeps whole, and the schemas that check it.
import { printable, show } from '../core/text.js';
import { MAX_VALUE_DEPTH } from './limits.js';
import { setMember } from './objects.js';
import type { Problem, Step } from './path.js';

export type JsonValue = null | boolean | number | string | JsonValue[] | { [name: string]: JsonValue };

/** A `JsonValue` as it may be written: nothing need be mutable, and a property that is `undefined` is left out. */
export type JsonInput =
  | null
  | boolean
  | number
  | string
  | readonly JsonInput[]
  | { readonly [name: string]: JsonInput | undefined };

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Verdict<T> = { readonly value: T; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** What Weft needs of version 1 of Standard Schema, which zod, valibot and others implement. */
export interface StandardSchema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly version: 1;
    readonly validate: (value: unknown) => Verdict<Output> | Promise<Verdict<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

const MAX_MESSAGE = 300;

/** Also one from another realm, whose `Object.prototype` is not ours. */
function isPlain(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

function notJson(value: unknown): Problem {
  if (value === undefined) return { path: [], text: 'is missing, but must be a JSON value' };
  const isInstance = typeof value === 'object' && value !== null;
  const what = isInstance ? `an instance of ${show(value.constructor?.name)}` : show(value);
  return { path: [], text: `is ${what}, which JSON cannot hold` };
}

/** The first part that `JSON.stringify` would change, drop or refuse. */
export function jsonProblem(value: unknown, depth = 0): Problem | undefined {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return undefined;
  if (typeof value !== 'object') return Number.isFinite(value) ? undefined : notJson(value);
  if (depth >= MAX_VALUE_DEPTH)
    return { path: [], text: `is nested more than ${MAX_VALUE_DEPTH} levels deep, or contains itself` };
  const isArray = Array.isArray(value);
  if (!isArray && !isPlain(value)) return notJson(value);
  for (const step of isArray ? value.keys() : Object.keys(value)) {
    const part = (value as Record<string, unknown>)[step];
    const problem = part === undefined && !isArray ? undefined : jsonProblem(part, depth + 1);
    if (problem) return { path: [step, ...problem.path], text: problem.text };
  }
  return undefined;
}

/** What the schema makes of a value, or why it refuses it. */
export function applySchema(schema: StandardSchema, value: unknown): { value: unknown } | Problem {
  const verdict = schema['~standard'].validate(value);
  if ('then' in verdict) {
    verdict.then(undefined, () => {});
    return {
      path: [],
      text: 'has a schema that is asynchronous, or has thrown. Use one that answers at once',
    };
  }
  if (!verdict.issues) return { value: verdict.value };
  const { message = '', path = [] } = verdict.issues[0] ?? {};
  const steps = Array.from(path, (step): Step => {
    const key = typeof step === 'object' ? step.key : step;
    return typeof key === 'number' ? key : String(key);
  });
  return { path: steps, text: `is refused by its schema (${printable(message.slice(0, MAX_MESSAGE))})` };
}

/** Copies arrays and plain objects. Anything else that a schema has made is shared. */
export function copyJson(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copyJson);
  if (typeof value !== 'object' || value === null || !isPlain(value)) return value;
  const copy = {};
  for (const [name, part] of Object.entries(value))
    if (part !== undefined) setMember(copy, name, copyJson(part));
  return copy;
}
