// Validates a type graph from any source: builders, IDL or a peer. Everything else relies on it.
import { isOpaque, needsType } from './opaque.js';
import { ddsError } from '../core/errors.js';
import { quote, show } from '../core/text.js';
import { leafProblem, oneOf } from './check-value.js';
import { defaultWeight } from './defaults.js';
import { isKeyed, keyMembers } from './keys.js';
import {
  MAX_BOUND,
  MAX_DEFAULT_WEIGHT,
  MAX_DIMENSIONS,
  MAX_MEMBER_ID,
  MAX_MEMBERS,
  MAX_NAME_LENGTH,
  MAX_TYPE_DEPTH,
  MAX_TYPE_PARTS,
} from './limits.js';
import {
  allMembers,
  childrenOf,
  resolve,
  sampleOf,
  type BitmaskNode,
  type BitsetNode,
  type EnumNode,
  type StructNode,
  type TypeNode,
  type UnionNode,
} from './model.js';
import { holderSize, isPrimitive, PRIMITIVES } from './primitives.js';
import { valueOfLabel } from './unions.js';
import { isJson } from './carriers.js';

/** The depth of each node that has passed. */
const checked = new WeakMap<TypeNode, number>();

const CONSTRUCTED = ['string', 'wstring', 'sequence', 'array', 'map'];
const NAMED = ['enum', 'bitmask', 'bitset', 'alias', 'struct', 'union'];

function refuse(node: TypeNode, problem: string): never {
  const name = 'name' in node ? ` ${show(node.name)}` : '';
  throw ddsError('invalid-type', `The ${node.kind}${name} is not a valid type: ${problem}.`);
}

function checkRange(node: TypeNode, what: string, value: number, least: number, greatest: number): void {
  if (Number.isInteger(value) && value >= least && value <= greatest) return;
  refuse(node, `${what} is ${show(value)}, but must be an integer from ${least} to ${greatest}`);
}

function checkName(node: TypeNode, name: unknown): void {
  if (typeof name === 'string' && name !== '' && name.length <= MAX_NAME_LENGTH && !name.includes('\0'))
    return;
  refuse(node, `the name ${show(name)} must be a string of 1 to ${MAX_NAME_LENGTH} characters, without NUL`);
}

function checkDistinct(node: TypeNode, what: string, values: readonly unknown[]): void {
  const seen = new Set();
  for (const value of values) {
    if (seen.has(value)) refuse(node, `the ${what} ${show(value)} is used twice`);
    seen.add(value);
  }
}

function checkNames(node: TypeNode, parts: readonly { name: string }[]): void {
  for (const { name } of parts) checkName(node, name);
  checkDistinct(
    node,
    'name',
    parts.map(({ name }) => name),
  );
}

function checkExtensibility(node: TypeNode & { extensibility: string }, ...more: string[]): void {
  const allowed = ['final', 'appendable', ...more];
  if (allowed.includes(node.extensibility)) return;
  refuse(
    node,
    `its extensibility is ${show(node.extensibility)}, but must be ${allowed.map(quote).join(' or ')}`,
  );
}

function checkEnum(node: EnumNode): void {
  checkExtensibility(node);
  checkRange(node, 'its bit bound', node.bitBound, 1, 32);
  if (node.literals.length === 0) refuse(node, 'it needs at least one literal');
  checkNames(node, node.literals);
  const least = -(2 ** (8 * holderSize(node.bitBound) - 1));
  for (const { name, value } of node.literals) {
    checkRange(node, `the value of ${quote(name)}`, value, least, 2 ** node.bitBound - 1);
  }
  // A negative value and a large one can be the same bits.
  const bits = node.literals.map(({ value }) => (value < 0 ? value - 2 * least : value));
  checkDistinct(node, 'value', bits);
  if (new Set(node.literals.map(sampleOf)).size < bits.length)
    refuse(node, 'two of its literals are the same in a sample');
  const problem = node.defaultLiteral === undefined ? undefined : oneOf(node.defaultLiteral, node.literals);
  if (problem) refuse(node, `its default ${problem}`);
}

function checkBitmask(node: BitmaskNode): void {
  checkExtensibility(node);
  checkRange(node, 'its bit bound', node.bitBound, 1, 64);
  checkNames(node, node.flags);
  for (const { name, position } of node.flags) {
    checkRange(node, `the position of ${quote(name)}`, position, 0, node.bitBound - 1);
  }
  checkDistinct(
    node,
    'position',
    node.flags.map(({ position }) => position),
  );
}

function checkBitset(node: BitsetNode): void {
  checkRange(node, 'its number of bits', node.bitCount, 0, 64);
  checkNames(node, node.fields);
  let used = 0n;
  for (const { name, position, bits, holder } of node.fields) {
    const primitive = Object.hasOwn(PRIMITIVES, holder) ? PRIMITIVES[holder] : undefined;
    if (!primitive || !(primitive.range || holder === 'bool')) {
      refuse(node, `the holder of ${quote(name)} is ${show(holder)}, but must be bool or an integer type`);
    }
    checkRange(node, `the width of ${quote(name)}`, bits, 1, holder === 'bool' ? 1 : 8 * primitive.size);
    checkRange(node, `the position of ${quote(name)}`, position, 0, node.bitCount - bits);
    const mask = ((1n << BigInt(bits)) - 1n) << BigInt(position);
    if (used & mask) refuse(node, `${quote(name)} overlaps another field`);
    used |= mask;
  }
}

function checkRepresentations(node: StructNode | UnionNode): void {
  const given: unknown = node.representations;
  if (given === undefined) return;
  const known = ['xcdr1', 'xcdr2'].filter((name) => Array.isArray(given) && given.includes(name));
  if (known.length > 0 && known.length === (given as unknown[]).length) return;
  refuse(
    node,
    `its representations are ${show(given)}, but must be ["xcdr1"], ["xcdr2"] or ["xcdr1", "xcdr2"]`,
  );
}

function checkMembers(node: StructNode | UnionNode, members: readonly { name: string; id: number }[]): void {
  checkExtensibility(node, 'mutable');
  checkRepresentations(node);
  checkRange(node, 'its number of members', members.length, node.kind === 'union' ? 1 : 0, MAX_MEMBERS);
  checkNames(node, members);
  for (const { name, id } of members) checkRange(node, `the id of ${quote(name)}`, id, 0, MAX_MEMBER_ID);
  checkDistinct(
    node,
    'member id',
    members.map(({ id }) => id),
  );
}

function checkStruct(node: StructNode): void {
  checkMembers(node, allMembers(node));
  if (node.base && node.base.extensibility !== node.extensibility) {
    const { name, extensibility } = node.base;
    refuse(
      node,
      `it is ${node.extensibility}, but its base ${quote(name)} is ${extensibility}. Make them the same`,
    );
  }
  if (![undefined, 'none', 'custom', 'abstract', 'truncatable'].includes(node.modifier))
    refuse(node, `its modifier is ${show(node.modifier)}, but must be none, custom, abstract or truncatable`);
  if (node.modifier === 'truncatable' && !node.base) refuse(node, 'it is truncatable, but has no base');
  for (const { name, type, key, optional, defaultValue, bits, private: isPrivate } of node.members) {
    if (isPrivate && !node.modifier)
      refuse(node, `${quote(name)} is private, which needs the option modifier`);
    if (bits !== undefined) {
      const holder = resolve(type);
      if (!isPrimitive(holder) || !PRIMITIVES[holder.kind].range)
        refuse(node, `${quote(name)} has bits, but is no integer`);
      checkRange(node, `the width of ${quote(name)}`, bits, 1, 8 * PRIMITIVES[holder.kind].size);
    }
    if (key && optional) refuse(node, `${quote(name)} cannot be both a key and optional`);
    const problem = defaultValue === undefined ? undefined : leafProblem(type, defaultValue);
    if (problem) refuse(node, `the default of ${quote(name)} ${problem}`);
  }
}

function isCountable(type: TypeNode): boolean {
  return type.kind === 'enum' || (isPrimitive(type) && !type.kind.startsWith('float'));
}

function checkUnion(node: UnionNode): void {
  checkMembers(node, node.cases);
  const discriminator = resolve(node.discriminator);
  if (!isCountable(discriminator)) {
    refuse(
      node,
      `its discriminator is a ${discriminator.kind}, but must be an integer, a char, a bool or an enum`,
    );
  }
  if (node.cases.filter((each) => each.isDefault).length > 1)
    refuse(node, 'it has more than one default case');
  const ordinals = discriminator.kind === 'enum' && new Set(discriminator.literals.map(({ value }) => value));
  for (const { name, labels, isDefault } of node.cases) {
    if (labels.length === 0 && !isDefault) refuse(node, `${quote(name)} needs a label, or to be the default`);
    for (const label of labels) {
      if (ordinals ? ordinals.has(label) : valueOfLabel(discriminator, label) !== undefined) continue;
      refuse(node, `the label ${show(label)} of ${quote(name)} is not a value of its discriminator`);
    }
  }
  checkDistinct(
    node,
    'label',
    node.cases.flatMap(({ labels }) => labels),
  );
}

/** The rules of one node. Every node that it refers to is known to have a kind. */
function checkNode(node: TypeNode): void {
  if (NAMED.includes(node.kind)) checkName(node, (node as StructNode).name);
  switch (node.kind) {
    case 'string':
    case 'wstring':
    case 'sequence':
      return checkRange(node, 'its bound', node.bound, 0, MAX_BOUND);
    case 'map': {
      const key = resolve(node.key);
      if (!isCountable(key) && key.kind !== 'string' && key.kind !== 'wstring') {
        refuse(node, `its key is a ${key.kind}, but must be an integer, a string, a char, a bool or an enum`);
      }
      return checkRange(node, 'its bound', node.bound, 0, MAX_BOUND);
    }
    case 'array':
      checkRange(node, 'its number of dimensions', node.dimensions.length, 1, MAX_DIMENSIONS);
      return node.dimensions.forEach((length) => checkRange(node, 'a dimension', length, 1, MAX_BOUND));
    case 'enum':
      return checkEnum(node);
    case 'bitmask':
      return checkBitmask(node);
    case 'bitset':
      return checkBitset(node);
    case 'struct':
      return checkStruct(node);
    case 'union':
      return checkUnion(node);
  }
}

/** Throws unless a value has the kind of a type. It does not look inside. */
export function checkIsType(value: unknown, where: string): asserts value is TypeNode {
  const node = value as TypeNode | undefined;
  if (node && isOpaque(node)) throw needsType(node, 'be looked into, or be part of others');
  if (node && (isPrimitive(node) || CONSTRUCTED.includes(node.kind) || NAMED.includes(node.kind))) {
    // A type code has a kind too.
    if (!('type' in node)) return;
    throw ddsError('invalid-type', `${where} is a type code. Pass its type, as in code.type.`);
  }
  const remedy = typeof value === 'function' ? 'Call the builder, as in t.string().' : 'Build one with t.';
  throw ddsError('invalid-type', `${where} is ${show(value)}, which is not a type. ${remedy}`);
}

/** How many entries the lists of a node have. */
function partsOf(node: TypeNode): number {
  const count = (list: unknown): number =>
    Array.isArray(list) ? list.length : refuse(node, `it has ${show(list)} in place of a list`);
  const entries = (list: readonly unknown[]): number => {
    const length = count(list);
    if (list.some((each) => typeof each !== 'object' || each === null))
      refuse(node, 'an entry is not an object');
    return length;
  };
  switch (node.kind) {
    case 'array':
      return count(node.dimensions);
    case 'enum':
      return entries(node.literals);
    case 'bitmask':
      return entries(node.flags);
    case 'bitset':
      return entries(node.fields);
    case 'struct':
      return entries(node.members);
    case 'union':
      return entries(node.cases) + node.cases.reduce((sum, each) => sum + count(each.labels), 0);
    default:
      return 0;
  }
}

/** The nodes of a graph that have not passed yet, with their depths. */
function collect(root: TypeNode): Map<TypeNode, number> {
  const depths = new Map<TypeNode, number>();
  const path: TypeNode[] = [];
  let parts = 0;

  function visit(node: TypeNode): number {
    const known = checked.get(node) ?? depths.get(node);
    if (known !== undefined) return known;
    if (path.includes(node)) return 0;
    parts += 1 + partsOf(node);
    if (parts > MAX_TYPE_PARTS) refuse(root, `it has more than ${MAX_TYPE_PARTS} types, members and labels`);
    let depth = path.push(node) > MAX_TYPE_DEPTH ? Infinity : 1;
    for (const child of depth === 1 ? childrenOf(node) : []) {
      checkIsType(child, `A part of the ${node.kind}${'name' in node ? ` ${show(node.name)}` : ''}`);
      depth = Math.max(depth, 1 + visit(child));
    }
    if (depth > MAX_TYPE_DEPTH) refuse(root, `it is nested more than ${MAX_TYPE_DEPTH} levels deep`);
    path.pop();
    depths.set(node, depth);
    return depth;
  }

  visit(root);
  return depths;
}

/** Bases, aliases and collections must come to an end, or the functions that follow them would not. */
function checkChain(start: TypeNode): void {
  let node: TypeNode | undefined = start;
  for (let steps = 0; node; steps++) {
    if (steps > MAX_TYPE_DEPTH) refuse(start, 'it is defined by itself. Recursion must go through a member');
    if (start.kind === 'struct') {
      if (node.kind !== 'struct') refuse(start, `its base is a ${node.kind}, but must be a struct`);
      node = node.base;
    } else node = node.kind === 'alias' ? node.target : 'element' in node ? node.element : undefined;
  }
}

function checkKey(struct: StructNode, done: Set<TypeNode>): void {
  function visit(type: TypeNode, member: string, depth: number): void {
    const node = resolve(type);
    if (done.has(node)) return;
    if (depth > MAX_TYPE_DEPTH) refuse(struct, `the key ${quote(member)} is recursive`);
    if (node.kind === 'map')
      refuse(struct, `the key ${quote(member)} holds a map, whose entries have no order`);
    if (isJson(node))
      refuse(struct, `the key ${quote(member)} holds JSON, in which one value has many texts`);
    let parts = node.kind === 'union' && isKeyed(node) ? [] : childrenOf(node);
    if (node.kind === 'struct')
      parts = (isKeyed(node) ? keyMembers(node) : allMembers(node)).map((m) => m.type);
    for (const part of parts) visit(part, member, depth + 1);
    done.add(node);
  }
  for (const member of struct.members) if (member.key) visit(member.type, member.name, 0);
}

/** Throws `BAD_PARAMETER` unless a value is a valid type: names, ids, bounds, labels, keys, depth and size. */
export function checkType(type: TypeNode): void {
  if (checked.has(type)) return;
  checkIsType(type, 'The type');
  const depths = collect(type);
  for (const node of depths.keys()) checkChain(node);
  for (const node of depths.keys()) checkNode(node);
  const keyParts = new Set<TypeNode>();
  defaultWeight(type);
  for (const node of depths.keys()) {
    if (node.kind === 'struct') checkKey(node, keyParts);
    const weight = defaultWeight(node);
    if (weight === Infinity) {
      refuse(node, 'no value of it is finite. Make the recursive member optional, or a sequence');
    }
    if (weight > MAX_DEFAULT_WEIGHT) {
      refuse(node, `a value takes about ${weight} bytes, but the limit is ${MAX_DEFAULT_WEIGHT}`);
    }
  }
  for (const [node, depth] of depths) checked.set(node, depth);
}
