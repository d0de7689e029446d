// Samples as JSON, without loss. What JSON lacks becomes a string: 64-bit integers in decimal, octets in
// base64, and "NaN", "Infinity", "-Infinity" and "-0".
import { fromBase64, toBase64 } from '../core/platform.js';
import { didYouMean, show } from '../core/text.js';
import { checkValue } from './check-value.js';
import { copyValue } from './copy.js';
import { MAX_VALUE_DEPTH } from './limits.js';
import {
  allMembers,
  portable,
  resolve,
  sampleOf,
  type StructMember,
  type TypeNode,
  type UnionNode,
} from './model.js';
import { callGetter, getMember, propertyOf, setMember } from './objects.js';
import { misfit, type Step } from './path.js';
import { isPrimitive, PRIMITIVES } from './primitives.js';
import type { UnionValue } from './unions.js';
import { carrierOf, isAbsent } from './carriers.js';
import type { JsonValue } from './json-value.js';

type Part = { name: string; type: TypeNode };

const SPECIAL_NUMBERS = ['NaN', 'Infinity', '-Infinity', '-0'];
const DECIMAL = /^(0|-?[1-9]\d{0,19})$/;

/** The properties of a value that is an object in JSON. */
function partsOf(node: TypeNode, value: unknown): readonly Part[] {
  if (node.kind === 'struct') return allMembers(node);
  if (node.kind === 'bitset')
    return node.fields.map(({ name, holder }) => ({ name, type: { kind: holder } }));
  const { cases, discriminator } = node as UnionNode;
  const text: TypeNode = { kind: 'string', bound: 0 };
  return [
    { name: 'kind', type: text },
    { name: 'value', type: cases.find(({ name }) => name === (value as UnionValue).kind)?.type ?? text },
    { name: 'discriminator', type: discriminator },
  ];
}

function listToJson(element: TypeNode, value: unknown, levels: number): JsonValue {
  const list = value as ArrayLike<number>;
  if (levels > 1) return Array.from(list, (row) => listToJson(element, row, levels - 1));
  if (resolve(element).kind !== 'octet') return Array.from(list, (each) => valueToJson(element, each));
  return toBase64(list instanceof Uint8Array ? list : Uint8Array.from(list));
}

function valueToJson(type: TypeNode, value: unknown): JsonValue {
  const node = resolve(type);
  const carrier = carrierOf(node);
  if (carrier && !isAbsent(node, value)) return carrier.toJson(value);
  if (node.kind === 'enum') return portable(node, value as string);
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number') {
    if (Object.is(value, -0)) return node.kind.startsWith('float') ? '-0' : 0;
    return Number.isFinite(value) ? value : String(value);
  }
  if (typeof value !== 'object' || value === null) return (value ?? null) as JsonValue;
  if (node.kind === 'bitmask') return [...(value as string[])];
  if (node.kind === 'sequence') return listToJson(node.element, value, 1);
  if (node.kind === 'array') return listToJson(node.element, value, node.dimensions.length);
  if (node.kind === 'struct' && node.tuple) {
    return allMembers(node).map((m, index) =>
      valueToJson(m.type, getMember(value, propertyOf(node, m, index))),
    );
  }
  const json = {};
  if (node.kind === 'map') {
    for (const [key, each] of value as Map<unknown, unknown>) {
      setMember(json, String(portable(node.key, key)), valueToJson(node.element, each));
    }
    return json;
  }
  for (const part of partsOf(node, value)) {
    const each = 'getter' in part ? callGetter(value, part as StructMember) : getMember(value, part.name);
    if (!isAbsent(part.type, each)) setMember(json, part.name, valueToJson(part.type, each));
  }
  return json;
}

/** A sample as a value that `JSON.stringify` keeps whole. Throws with the path when it does not fit. */
export function toJson(type: TypeNode, sample: unknown): JsonValue {
  checkValue(type, sample);
  return valueToJson(type, sample);
}

/** Undoes the JSON forms. What it does not recognize it leaves as it is, for `checkValue` to refuse. */
class JsonReader {
  constructor(readonly root: TypeNode) {}

  read(type: TypeNode, json: unknown, path: Step[]): unknown {
    const node = resolve(type);
    const carrier = carrierOf(node);
    if (carrier) return carrier.fromJson(json);
    if (isPrimitive(node)) {
      if (node.kind.startsWith('float'))
        return SPECIAL_NUMBERS.includes(json as string) ? Number(json) : json;
      if (typeof PRIMITIVES[node.kind].zero !== 'bigint') return json;
      if (Number.isSafeInteger(json) || (typeof json === 'string' && DECIMAL.test(json))) {
        return BigInt(json as string);
      }
      throw misfit(this.root, path, `is ${show(json)}, but must be an integer in a decimal string`);
    }
    if (node.kind === 'enum')
      return node.literals.filter(({ name }) => name === json).map(sampleOf)[0] ?? json;
    if (node.kind === 'sequence') return this.#list(node.element, json, 1, path);
    if (node.kind === 'array') return this.#list(node.element, json, node.dimensions.length, path);
    if (typeof json !== 'object' || json === null || path.length > MAX_VALUE_DEPTH + 1) return json;
    if (node.kind === 'struct' && node.tuple) {
      const members = allMembers(node);
      if (!Array.isArray(json) || json.length > members.length) return json;
      return json.map((each, index) => this.#at(members[index].type, each, path, index));
    }
    if (!['map', 'struct', 'union', 'bitset'].includes(node.kind)) return json;
    if (Array.isArray(json)) throw misfit(this.root, path, `is ${show(json)}, but must be an object`);
    if (node.kind !== 'map') return this.#object(partsOf(node, json), json, path);
    return new Map(
      Object.entries(json).map(([key, each]) => [
        this.#key(node.key, key, path),
        this.#at(node.element, each, path, { key }),
      ]),
    );
  }

  #at(type: TypeNode, json: unknown, path: Step[], step: Step): unknown {
    if (json === null) return json;
    path.push(step);
    const value = this.read(type, json, path);
    path.pop();
    return value;
  }

  #key(type: TypeNode, key: string, path: Step[]): unknown {
    const node = resolve(type);
    const zero = isPrimitive(node) ? PRIMITIVES[node.kind].zero : '';
    if (typeof zero === 'boolean' && (key === 'true' || key === 'false')) return key === 'true';
    return typeof zero === 'number' && DECIMAL.test(key) ? Number(key) : this.#at(node, key, path, { key });
  }

  #list(element: TypeNode, json: unknown, levels: number, path: Step[]): unknown {
    if (typeof json === 'string' && levels === 1 && resolve(element).kind === 'octet') {
      const bytes = fromBase64(json);
      // What is not base64 is skipped, so only a text that comes back the same was read whole.
      if (toBase64(bytes) === json.padEnd(4 * Math.ceil(json.length / 4), '=')) return bytes;
      throw misfit(this.root, path, `is ${show(json)}, but must be base64 or an array of numbers`);
    }
    if (!Array.isArray(json)) return json;
    return json.map((each, index) =>
      levels > 1
        ? this.#list(element, each, levels - 1, [...path, index])
        : this.#at(element, each, path, index),
    );
  }

  #object(parts: readonly Part[], json: object, path: Step[]): object {
    const types = new Map(parts.map(({ name, type }) => [name, type]));
    const value = {};
    for (const [name, each] of Object.entries(json)) {
      const type = types.get(name);
      if (!type) {
        const hint = didYouMean(name, types.keys()).replace(/^ D(.*)/, ' (d$1)');
        throw misfit(this.root, [...path, name], `is not a member${hint}`);
      }
      setMember(value, name, this.#at(type, each, path, name));
    }
    return value;
  }
}

/** The sample that parsed JSON stands for. Throws with the path for a missing, unknown or unfit member. */
export function fromJson(type: TypeNode, json: unknown): unknown {
  const value = new JsonReader(type).read(type, json, []);
  checkValue(type, value);
  return copyValue(type, value);
}
