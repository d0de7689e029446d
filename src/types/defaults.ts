// Default values (DDS-XTypes 1.3, 7.2.2.4.4.4.7), and how much memory they take.
import { MAX_TYPE_DEPTH } from './limits.js';
import {
  allMembers,
  reachableFrom,
  resolve,
  sampleOf,
  type StructMember,
  type TypeNode,
  type UnionCase,
  type UnionNode,
} from './model.js';
import { makeStruct, setMember } from './objects.js';
import { isPrimitive, PRIMITIVES, typedArrayOf } from './primitives.js';
import { impliedDiscriminator } from './unions.js';
import { carrierOf } from './carriers.js';

/** Roughly the bytes that an empty object or array takes. */
export const OBJECT_WEIGHT = 64;

const weights = new WeakMap<TypeNode, number>();
const defaultCases = new WeakMap<UnionNode, UnionCase>();

/** A union's cases in the order of preference: the default, then by lowest label. */
function candidates(union: UnionNode): UnionCase[] {
  const rank = (each: UnionCase): number =>
    each.isDefault ? -Infinity : each.labels.reduce((a, b) => Math.min(a, b));
  return union.cases
    .filter((each) => each.labels.length > 0 || impliedDiscriminator(union, each) !== undefined)
    .sort((a, b) => rank(a) - rank(b));
}

/** The weight of a node, or NaN while that of a part is unknown. */
function weigh(node: TypeNode, anyCase: boolean): number {
  const of = (part: TypeNode): number => weights.get(part) ?? NaN;
  switch (node.kind) {
    case 'alias':
      return of(node.target);
    case 'array': {
      const element = typedArrayOf(node.element) ? of(node.element) : Math.max(8, of(node.element));
      return node.dimensions.reduceRight((inner, length) => OBJECT_WEIGHT + length * inner, element);
    }
    case 'struct':
      return allMembers(node).reduce((sum, m) => sum + (m.optional ? 0 : of(m.type)), OBJECT_WEIGHT);
    case 'union': {
      const chosen = candidates(node).find(
        (each, index) => (anyCase || index === 0) && weights.has(each.type),
      );
      if (chosen) defaultCases.set(node, chosen);
      return chosen ? OBJECT_WEIGHT + of(chosen.type) : NaN;
    }
    default:
      return isPrimitive(node) ? PRIMITIVES[node.kind].size : OBJECT_WEIGHT;
  }
}

/** Roughly the bytes of memory in a type's default value; `Infinity` when every value contains itself. */
export function defaultWeight(type: TypeNode): number {
  if (weights.has(type)) return weights.get(type)!;
  let open = [...reachableFrom(type)].filter((node) => !weights.has(node)).reverse();
  // A union whose preferred case leads back to itself takes another, once nothing else can be settled.
  for (let round = 0, stuck = false; open.length > 0 && round < 2 * MAX_TYPE_DEPTH; round++) {
    const before = open.length;
    open = open.filter((node) => {
      const weight = weigh(node, stuck);
      if (!Number.isNaN(weight)) weights.set(node, weight);
      return Number.isNaN(weight);
    });
    if (stuck && open.length === before) break;
    stuck = open.length === before;
  }
  return weights.get(type) ?? Infinity;
}

function defaultArray(element: TypeNode, [length, ...inner]: readonly number[]): unknown {
  if (inner.length > 0) return Array.from({ length }, () => defaultArray(element, inner));
  const Typed = typedArrayOf(element);
  return Typed ? new Typed(length) : Array.from({ length }, () => defaultValue(element));
}

/** What a member is when nothing gives it a value. */
export function defaultOfMember(member: StructMember): unknown {
  if (member.optional) return undefined;
  if (member.defaultValue === undefined) return defaultValue(member.type);
  return resolve(member.type).kind === 'float32'
    ? Math.fround(Number(member.defaultValue))
    : member.defaultValue;
}

/** A new value of a type: zeros, empty strings and collections, absent optionals, and declared defaults. */
export function defaultValue(type: TypeNode): unknown {
  const node = resolve(type);
  switch (node.kind) {
    case 'string':
    case 'wstring':
      return '';
    case 'enum':
      return sampleOf(node.literals.find(({ name }) => name === node.defaultLiteral) ?? node.literals[0]);
    case 'bitmask':
      return [];
    case 'bitset': {
      const value = {};
      for (const field of node.fields) setMember(value, field.name, PRIMITIVES[field.holder].zero);
      return value;
    }
    case 'sequence':
      return defaultArray(node.element, [0]);
    case 'array':
      return defaultArray(node.element, node.dimensions);
    case 'map':
      return new Map();
    case 'struct':
      return carrierOf(node)
        ? carrierOf(node)?.initial()
        : makeStruct(node, allMembers(node).map(defaultOfMember));
    case 'union': {
      defaultWeight(node);
      const chosen = defaultCases.get(node)!;
      return { kind: chosen.name, value: defaultValue(chosen.type) };
    }
    default:
      return PRIMITIVES[node.kind].zero;
  }
}
