// Paths into a sample: their syntax, and what one step means for each kind of type.
import { didYouMean, quote, show } from '../core/text.js';
import { fieldProblem, leafProblem } from '../types/check-value.js';
import { defaultValue } from '../types/defaults.js';
import { MAX_VALUE_DEPTH } from '../types/limits.js';
import { refuse } from '../types/members.js';
import { allMembers, resolve } from '../types/model.js';
import type { ArrayNode, MapNode, SequenceNode, StructNode, TypeNode, UnionNode } from '../types/model.js';
import { getMember, makerOf, makeStruct, propertyOf, readMember, setMember } from '../types/objects.js';
import { bitFieldOf, isPrimitive, PRIMITIVES } from '../types/primitives.js';
import { caseOf, impliedDiscriminator, type Discriminator, type UnionValue } from '../types/unions.js';
import { typeText } from './type-text.js';
import { carrierOf } from '../types/carriers.js';

export type PathStep = string | number | bigint | boolean;

/** Text such as `pose.points[3].x` or `readings["hot water"]`, or the same steps as an array. */
export type DataPath = string | readonly PathStep[];

const STEP = /(?:^|(?<!^)\.)([^.[\]]+)|\[(?:(-?\d+)n?|(true|false)|("(?:[^"\\]|\\.)*"))\]/y;

function parseText(path: string): PathStep[] {
  const steps: PathStep[] = [];
  const fail = (at: number): never =>
    refuse(
      `The path ${quote(path)} is wrong at character ${at + 1}. Write it like pose.points[3].x or map["key"].`,
    );
  for (let at = 0; at < path.length; at = STEP.lastIndex) {
    STEP.lastIndex = at;
    const [, name, integer, truth, quoted] = STEP.exec(path) ?? fail(at);
    if (name !== undefined) steps.push(name);
    else if (integer !== undefined) steps.push(Number.isSafeInteger(+integer) ? +integer : BigInt(integer));
    else if (truth !== undefined) steps.push(truth === 'true');
    else {
      try {
        steps.push(JSON.parse(quoted) as string);
      } catch {
        fail(at);
      }
    }
  }
  return steps;
}

export function stepsOf(path: DataPath): readonly PathStep[] {
  const steps = typeof path === 'string' ? parseText(path) : path;
  if (!Array.isArray(steps)) refuse(`The path is ${show(path)}, but must be a string or an array of steps.`);
  if (steps.length <= MAX_VALUE_DEPTH) return steps;
  return refuse(`The path has ${steps.length} steps, but the limit is ${MAX_VALUE_DEPTH}.`);
}

/** One part of a container. `put` and `remove` give the container to keep, and change nothing if they throw. */
export interface Slot {
  readonly type: TypeNode;
  /** `undefined` when the part is absent. */
  get(container: unknown): unknown;
  put(container: unknown, value: unknown): unknown;
  /** Without it, clearing the part gives it `initial`, or else its type's default. */
  remove?(container: unknown): unknown;
  readonly initial?: unknown;
  /** A rule beyond the type's. */
  problem?(value: unknown): string | undefined;
}

/** Throws, with the rest of a sentence about the path. */
type Fail = (problem: string) => never;

function named<T extends { name: string }>(
  node: TypeNode,
  items: readonly T[],
  step: PathStep,
  fail: Fail,
): T {
  const found = items.find(({ name }) => name === step);
  if (found) return found;
  const names = items.map(({ name }) => name);
  return fail(`${typeText(node)} has no member ${show(step)}.${didYouMean(String(step), names)}`);
}

function memberSlot(node: StructNode, step: PathStep, fail: Fail): Slot {
  const members = allMembers(node);
  const member =
    (node.tuple && typeof step === 'number' && members[step]) || named(node, members, step, fail);
  const property = propertyOf(node, member, members.indexOf(member));
  const put = (object: unknown, value: unknown): unknown => {
    if (makerOf(node) || value === undefined) {
      // An instance of a user's class may have no setters.
      const valueOf = (each: (typeof members)[number], index: number): unknown =>
        each === member ? value : readMember(object as object, node, each, index);
      return makeStruct(node, members.map(valueOf));
    }
    setMember(object as object, property, value);
    return object;
  };
  return {
    type: member.type,
    initial: member.defaultValue,
    get: (object) => readMember(object as object, node, member, members.indexOf(member)),
    ...(member.bits && { problem: (value) => fieldProblem(bitFieldOf(member), value) }),
    put,
    ...(member.optional && { remove: (object) => put(object, undefined) }),
  };
}

function caseSlot(node: UnionNode, step: PathStep, fail: Fail): Slot {
  if (step === 'discriminator' && !node.cases.some(({ name }) => name === step)) {
    return {
      type: node.discriminator,
      get: (union) => {
        const { kind, discriminator } = union as UnionValue;
        return discriminator ?? impliedDiscriminator(node, named(node, node.cases, kind!, fail));
      },
      put: (union, discriminator): UnionValue => {
        const { kind, value } = union as UnionValue;
        const selected = caseOf(node, discriminator);
        const kept = selected && (selected.name === kind ? value : defaultValue(selected.type));
        return { kind: selected?.name, value: kept, discriminator: discriminator as Discriminator };
      },
    };
  }
  const selected = named(node, node.cases, step, fail);
  const isSelected = (union: unknown): boolean => (union as UnionValue).kind === selected.name;
  return {
    type: selected.type,
    get: (union) => (isSelected(union) ? (union as UnionValue).value : undefined),
    put: (union, value) => {
      if (isSelected(union)) return { ...(union as UnionValue), value };
      if (impliedDiscriminator(node, selected) !== undefined) return { kind: selected.name, value };
      return fail(`the other cases leave no discriminator that selects ${quote(selected.name)}.`);
    },
  };
}

function elementSlot(node: SequenceNode | ArrayNode, index: PathStep, fail: Fail): Slot {
  const [room, ...inner] = node.kind === 'array' ? node.dimensions : [node.bound || 2 ** 32];
  if (typeof index !== 'number' || !Number.isInteger(index) || index < 0 || index >= room) {
    return fail(`${show(index)} is not an index from 0 to ${room - 1} of ${typeText(node)}.`);
  }
  // A typed array cannot change its length, so it gives way to a plain one until the value is copied out.
  const resizable = (list: unknown): unknown[] =>
    Array.isArray(list) ? list : Array.from(list as unknown[]);
  return {
    type: inner.length > 0 ? { kind: 'array', element: node.element, dimensions: inner } : node.element,
    get: (list) => (list as unknown[])[index],
    put: (list, value) => {
      const { length } = list as unknown[];
      if (index > length)
        fail(`the sequence has ${length} elements, so the next index is ${length}, not ${index}.`);
      const target = index === length ? resizable(list) : (list as unknown[]);
      target[index] = value;
      return target;
    },
    ...(node.kind === 'sequence' && { remove: (list) => resizable(list).toSpliced(index, 1) }),
  };
}

function entrySlot(node: MapNode, step: PathStep, fail: Fail): Slot {
  const keyType = resolve(node.key);
  const big = isPrimitive(keyType) && typeof PRIMITIVES[keyType.kind].zero === 'bigint';
  const key = big && Number.isSafeInteger(step) ? BigInt(step) : step;
  const problem = leafProblem(keyType, key);
  if (problem) fail(`the key ${problem}.`);
  const asMap = (map: unknown): Map<unknown, unknown> => map as Map<unknown, unknown>;
  return {
    type: node.element,
    get: (map) => asMap(map).get(key),
    put: (map, value) => {
      const full = node.bound > 0 && asMap(map).size >= node.bound && !asMap(map).has(key);
      return full
        ? fail(`the map already has its bound of ${node.bound} entries.`)
        : asMap(map).set(key, value);
    },
    remove: (map) => {
      asMap(map).delete(key);
      return map;
    },
  };
}

export function slotOf(type: TypeNode, step: PathStep, fail: Fail): Slot {
  const node = resolve(type);
  switch (node.kind) {
    case 'struct':
      if (carrierOf(node)) return fail(`${typeText(node)} is read and set whole.`);
      return memberSlot(node, step, fail);
    case 'union':
      return caseSlot(node, step, fail);
    case 'sequence':
    case 'array':
      return elementSlot(node, step, fail);
    case 'map':
      return entrySlot(node, step, fail);
    case 'bitmask': {
      const { name } = named(node, node.flags, step, fail);
      return {
        type: { kind: 'bool' },
        get: (flags) => (flags as string[]).includes(name),
        put: (flags, on) => [...(flags as string[]).filter((flag) => flag !== name), ...(on ? [name] : [])],
      };
    }
    case 'bitset': {
      const field = named(node, node.fields, step, fail);
      return {
        type: { kind: field.holder },
        problem: (value) => fieldProblem(field, value),
        get: (fields) => getMember(fields as object, field.name),
        put: (fields, value) => ({ ...(fields as object), [field.name]: value }),
      };
    }
    default:
      return fail(`${typeText(node)} has no part ${show(step)}.`);
  }
}
