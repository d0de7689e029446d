// `t.json` and `t.date`. Each is a final struct of one member, a carrier, whose sample is the value that the member
// stands for. A carrier is known by its name and member, so it is the same from IDL, from a peer and on another thread.
import { messageOf } from '../core/errors.js';
import { printable, show } from '../core/text.js';
import { applySchema, copyJson, jsonProblem, type JsonValue, type StandardSchema } from './json-value.js';
import { reachableFrom, resolve, type StructNode, type TypeNode } from './model.js';
import { describeProblem, type Problem } from './path.js';

export interface Carrier {
  readonly builder: 'json()' | 'date';
  readonly schema?: StandardSchema;
  /** Why a value may not be written. */
  problem(value: unknown): Problem | undefined;
  /** The member for a value that has no problem. */
  pack(value: unknown): string | bigint;
  /** The value for a member that has arrived. */
  unpack(member: never, fail: (reason: string) => never): unknown;
  initial(): unknown;
  copy(value: unknown): unknown;
  toJson(value: unknown): JsonValue;
  /** What it does not recognize it leaves as it is. */
  fromJson(json: unknown): unknown;
}

const JSON_NAME = 'weft::Json';
const DATE_NAME = 'weft::Date';
const ISO_DATE = /^(\d{4}|[+-]\d{6})-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d{1,3})?)?(Z|[+-]\d\d:\d\d)$/;

function carrierNode(name: string, member: string, type: TypeNode): StructNode {
  const only = { name: member, id: 0, type, key: false, optional: false, mustUnderstand: false };
  return { kind: 'struct', name, extensibility: 'final', members: [only] };
}

function jsonCarrier(schema?: StandardSchema): Carrier {
  const parse = (text: string): { value: unknown } | Problem => {
    // No text is what a peer sends that never set the member, and what stands for one that its type lacks.
    const value: unknown = text === '' ? (schema ? undefined : null) : JSON.parse(text);
    return (text !== '' && jsonProblem(value)) || (schema ? applySchema(schema, value) : { value });
  };
  return {
    builder: 'json()',
    schema,
    problem(value) {
      const verdict = jsonProblem(value) ?? (schema && applySchema(schema, value));
      return verdict && 'text' in verdict ? verdict : undefined;
    },
    pack: (value) => JSON.stringify(value),
    unpack(text: string, fail) {
      let verdict;
      try {
        verdict = parse(text);
      } catch (error) {
        return fail(`its JSON cannot be used (${printable(messageOf(error))})`);
      }
      return 'value' in verdict ? verdict.value : fail(`in its JSON, ${describeProblem(verdict)}`);
    },
    initial: () => null,
    copy: copyJson,
    toJson: (value) => copyJson(value) as JsonValue,
    fromJson: (json) => json,
  };
}

/** NaN for what is no valid `Date`, of any realm. */
function timeOf(value: unknown): number {
  try {
    return Date.prototype.getTime.call(value);
  } catch {
    return NaN;
  }
}

const anyJson = jsonCarrier();

const date: Carrier = {
  builder: 'date',
  problem(value) {
    if (!Number.isNaN(timeOf(value))) return undefined;
    const what = value === undefined ? 'missing' : value instanceof Date ? 'an invalid Date' : show(value);
    return {
      path: [],
      text: `is ${what}, but must be a valid Date, or in JSON an ISO 8601 time with a zone`,
    };
  },
  pack: (value) => BigInt(timeOf(value)),
  unpack(milliseconds: bigint, fail) {
    const value = new Date(Number(milliseconds));
    return Number.isNaN(value.getTime()) ? fail(`${milliseconds} ms is beyond what a Date can hold`) : value;
  },
  initial: () => new Date(0),
  copy: (value) => new Date(timeOf(value)),
  toJson: (value) => (value as Date).toISOString(),
  fromJson: (json) => (typeof json === 'string' && ISO_DATE.test(json) ? new Date(json) : json),
};

/** Beside the nodes, because a node must survive structured clone and a schema does not. */
const withSchemas = new WeakMap<TypeNode, Carrier>();

export const dateNode = carrierNode(DATE_NAME, 'milliseconds', { kind: 'int64' });
const anyJsonNode = carrierNode(JSON_NAME, 'text', { kind: 'string', bound: 0 });

export function jsonNode(schema: StandardSchema | undefined): StructNode {
  if (!schema) return anyJsonNode;
  const node = { ...anyJsonNode };
  withSchemas.set(node, jsonCarrier(schema));
  return node;
}

export function carrierOf(type: TypeNode): Carrier | undefined {
  const node = resolve(type);
  if (node.kind !== 'struct' || (node.name !== JSON_NAME && node.name !== DATE_NAME)) return undefined;
  const [model, carrier] =
    node.name === DATE_NAME ? [dateNode, date] : [anyJsonNode, withSchemas.get(node) ?? anyJson];
  const [[only, second], [wanted]] = [node.members, model.members];
  const fits =
    only?.name === wanted.name && only.type.kind === wanted.type.kind && !only.key && !only.optional;
  return fits && !second && !node.base && !node.tuple && node.extensibility === 'final' ? carrier : undefined;
}

export const isJson = (type: TypeNode): boolean => carrierOf(type)?.builder === 'json()';

/** Whether a member of this type has no value. In JSON, `null` is one. */
export function isAbsent(type: TypeNode, value: unknown): value is undefined | null {
  return value === undefined || (value === null && !isJson(type));
}

/** The schemas in a type, in the order of its members. */
export function schemasOf(type: TypeNode): StandardSchema[] {
  return [...reachableFrom(type)].flatMap((node) => withSchemas.get(node)?.schema ?? []);
}
