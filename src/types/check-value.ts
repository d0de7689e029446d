// Says where and why a value does not fit its type. The compiled encoders only notice that it does not,
// and then ask here, so they carry no paths. Both must refuse the same values.
import { isMap, utf8Length } from '../core/platform.js';
import { didYouMean, quote, show } from '../core/text.js';
import { NO_VALUE } from './keys.js';
import { MAX_VALUE_DEPTH } from './limits.js';
import {
  allMembers,
  literalOf,
  resolve,
  type EnumNode,
  type MapNode,
  type PrimitiveKind,
  type StringNode,
  type StructNode,
  type TypeNode,
  type UnionNode,
} from './model.js';
import { getMember, isList, readMember } from './objects.js';
import { misfit, type Step } from './path.js';
import { bitFieldOf, fieldRange, PRIMITIVES, typedArrayOf } from './primitives.js';
import { caseOf, impliedDiscriminator, type UnionValue } from './unions.js';
import { carrierOf, isAbsent } from './carriers.js';

/** The length that a stand-in for an array of numbers claims, or `undefined` for any other value. */
export type StandIn = (value: unknown) => number | undefined;

const MAX_LISTED_NAMES = 8;

export function hasLoneSurrogate(text: string): boolean {
  return !(text as string & { isWellFormed(): boolean }).isWellFormed();
}

function needs(value: unknown, expected: string): string {
  return `is ${value === undefined ? 'missing' : show(value)}, but must be ${expected}`;
}

export function oneOf(value: unknown, named: readonly { name: string }[]): string | undefined {
  if (named.some(({ name }) => name === value)) return undefined;
  const names = named.map(({ name }) => name);
  const listed = names.slice(0, MAX_LISTED_NAMES).map(quote).join(', ');
  const hint = typeof value === 'string' ? didYouMean(value, names).replace(/^ D(.*)/, ' (d$1)') : '';
  return needs(value, `one of ${listed}${names.length > MAX_LISTED_NAMES ? ', …' : ''}${hint}`);
}

function enumProblem(node: EnumNode, value: unknown): string | undefined {
  if (node.literals[0]?.sample === undefined) return oneOf(value, node.literals);
  return literalOf(node, value) ? undefined : needs(value, `a value of the enum ${quote(node.name)}`);
}

function integerProblem(
  value: unknown,
  big: boolean,
  [least, greatest]: readonly (number | bigint)[],
): string | undefined {
  const whole = big ? typeof value === 'bigint' : Number.isInteger(value);
  if (whole && (value as number) >= least && (value as number) <= greatest) return undefined;
  return needs(value, `${big ? 'a bigint' : 'an integer'} from ${least} to ${greatest}`);
}

function primitiveProblem(kind: PrimitiveKind, value: unknown): string | undefined {
  const { range, zero } = PRIMITIVES[kind];
  if (range) return integerProblem(value, typeof zero === 'bigint', range);
  if (kind === 'bool') return typeof value === 'boolean' ? undefined : needs(value, 'true or false');
  if (kind === 'char8' || kind === 'char16') {
    const last = kind === 'char8' ? '00FF' : 'FFFF';
    const fits = typeof value === 'string' && value.length === 1 && value.charCodeAt(0) <= parseInt(last, 16);
    return fits ? undefined : needs(value, `one character up to U+${last}`);
  }
  if (typeof value !== 'number') return needs(value, 'a number');
  const overflows = kind === 'float32' && Number.isFinite(value) && !Number.isFinite(Math.fround(value));
  return overflows ? needs(value, 'within the range of float32') : undefined;
}

function stringProblem({ kind, bound }: StringNode, value: unknown): string | undefined {
  if (typeof value !== 'string') return needs(value, 'a string');
  if (value.includes('\0')) return needs(value, 'free of NUL characters; send such data as bytes');
  if (hasLoneSurrogate(value)) return needs(value, 'valid Unicode, with no lone surrogate');
  const length = kind === 'string' ? utf8Length(value) : value.length;
  if (bound === 0 || length <= bound) return undefined;
  return `has ${length} ${kind === 'string' ? 'bytes of UTF-8' : 'UTF-16 units'}, but its bound is ${bound}`;
}

/** Why a value does not fit a bit field, if it does not. */
export function fieldProblem(
  field: { bits: number; holder: PrimitiveKind },
  value: unknown,
): string | undefined {
  if (field.holder === 'bool') return primitiveProblem('bool', value);
  return integerProblem(value, PRIMITIVES[field.holder].size === 8, fieldRange(field));
}

/** Why a value does not fit a primitive, a string or an enum, if it does not. No value fits another type. */
export function leafProblem(type: TypeNode, value: unknown): string | undefined {
  const node = resolve(type);
  if (node.kind === 'string' || node.kind === 'wstring') return stringProblem(node, value);
  if (node.kind === 'enum') return enumProblem(node, value);
  if (Object.hasOwn(PRIMITIVES, node.kind)) return primitiveProblem(node.kind as PrimitiveKind, value);
  return needs(value, `left out for a ${node.kind}`);
}

class ValueChecker {
  readonly #path: Step[] = [];

  constructor(
    readonly root: TypeNode,
    readonly standIn: StandIn | undefined,
  ) {}

  #refuse(problem: string | undefined, ...steps: Step[]): void {
    if (problem !== undefined) throw misfit(this.root, [...this.#path, ...steps], problem);
  }

  #at(step: Step, type: TypeNode, value: unknown): void {
    this.#path.push(step);
    this.check(type, value);
    this.#path.pop();
  }

  #object(value: unknown, expected = 'an object'): object {
    if (typeof value !== 'object' || value === null) this.#refuse(needs(value, expected));
    if (this.#path.length > MAX_VALUE_DEPTH) {
      this.#refuse(`is nested more than ${MAX_VALUE_DEPTH} levels deep, or contains itself`);
    }
    return value as object;
  }

  check(type: TypeNode, value: unknown): void {
    const node = resolve(type);
    switch (node.kind) {
      case 'bitmask':
        if (!Array.isArray(value)) return this.#refuse(needs(value, 'an array of flag names'));
        for (const [index, flag] of value.entries()) this.#refuse(oneOf(flag, node.flags), index);
        return;
      case 'bitset':
        if (typeof value !== 'object' || value === null) return this.#refuse(needs(value, 'an object'));
        for (const field of node.fields) {
          this.#refuse(fieldProblem(field, getMember(value, field.name)), field.name);
        }
        return;
      case 'sequence':
        return this.#list(node.element, value, [], node.bound);
      case 'array':
        return this.#list(node.element, value, node.dimensions, 0);
      case 'map':
        return this.#map(node, value);
      case 'struct':
        return this.#struct(node, value);
      case 'union':
        return this.#union(node, value);
      default:
        return this.#refuse(leafProblem(node, value));
    }
  }

  #list(element: TypeNode, value: unknown, dimensions: readonly number[], bound: number): void {
    const Typed = dimensions.length > 1 ? undefined : typedArrayOf(element);
    const claimed = Typed && resolve(element).kind !== 'float128' ? this.standIn?.(value) : undefined;
    if (claimed === undefined && !isList(value))
      this.#refuse(needs(value, `an array${Typed ? ` or a ${Typed.name}` : ''}`));
    const list = value as ArrayLike<unknown>;
    const length = claimed ?? list.length;
    if (bound > 0 && length > bound) this.#refuse(`has ${length} elements, but its bound is ${bound}`);
    if (dimensions.length > 0 && length !== dimensions[0]) {
      this.#refuse(`has ${length} elements, but must have exactly ${dimensions[0]}`);
    }
    if (claimed !== undefined || (Typed && value instanceof Typed)) return;
    for (let index = 0; index < length; index++) {
      this.#path.push(index);
      if (dimensions.length > 1) this.#list(element, list[index], dimensions.slice(1), 0);
      else this.check(element, list[index]);
      this.#path.pop();
    }
  }

  #map(node: MapNode, value: unknown): void {
    if (!isMap(value)) return this.#refuse(needs(value, 'a Map'));
    const map = value as Map<unknown, unknown>;
    if (node.bound > 0 && map.size > node.bound) {
      this.#refuse(`has ${map.size} entries, but its bound is ${node.bound}`);
    }
    for (const [key, element] of map) {
      const problem = leafProblem(node.key, key);
      if (problem) this.#refuse(`has a key that ${problem}`);
      this.#at({ key }, node.element, element);
    }
  }

  #struct(node: StructNode, value: unknown): void {
    const carrier = carrierOf(node);
    if (carrier) {
      const problem = carrier.problem(value);
      return this.#refuse(problem?.text, ...(problem?.path ?? []));
    }
    const members = allMembers(node);
    if (node.tuple && !(Array.isArray(value) && value.length <= members.length)) {
      this.#refuse(needs(value, `an array of ${members.length} elements`));
    }
    const object = this.#object(value);
    members.forEach((member, index) => {
      const each = readMember(object, node, member, index);
      if (member.optional && isAbsent(member.type, each)) return;
      const step = node.tuple ? index : member.name;
      if (member.bits) this.#refuse(fieldProblem(bitFieldOf(member), each), step);
      this.#at(step, member.type, each);
    });
  }

  #union(node: UnionNode, union: unknown): void {
    const { kind, value, discriminator } = this.#object(union, 'an object with kind and value') as UnionValue;
    if (kind !== undefined || discriminator === undefined) this.#refuse(oneOf(kind, node.cases), 'kind');
    const named = node.cases.find(({ name }) => name === kind);
    if (discriminator !== undefined) {
      this.#at('discriminator', node.discriminator, discriminator);
      const selected = caseOf(node, discriminator);
      if (selected !== named) {
        const what = selected ? quote(selected.name) : 'no case';
        this.#refuse(
          `is ${show(discriminator)}, which selects ${what}, but kind is ${show(kind)}`,
          'discriminator',
        );
      }
    } else if (impliedDiscriminator(node, named!) === undefined) {
      this.#refuse(`is ${show(kind)}, but the other cases leave no discriminator that selects it`, 'kind');
    }
    if (named && named.type !== NO_VALUE) this.#at('value', named.type, value);
    if (!named && value !== undefined)
      this.#refuse(needs(value, 'left out when no case is selected'), 'value');
  }
}

/** Throws `BAD_PARAMETER`, with the path, for the first part of a value that does not fit the type. */
export function checkValue(type: TypeNode, value: unknown, standIn?: StandIn): void {
  new ValueChecker(type, standIn).check(type, value);
}
