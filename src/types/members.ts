// Turns what the builders are given into the members of a struct or the cases of a union.
import { checkOptions } from '../core/checks.js';
import { ddsError } from '../core/errors.js';
import { quote, show } from '../core/text.js';
import { leafProblem } from './check-value.js';
import { checkIsType, checkType } from './check.js';
import type { Case, Member, MemberInput } from './infer.js';
import { hashMemberId } from './member-id.js';
import type { StructMember, TypeNode, UnionCase } from './model.js';
import { labelOf } from './unions.js';

export function refuse(message: string): never {
  throw ddsError('invalid-type', message);
}

/** Calls of `unchecked` in progress. */
let unfinished = 0;

/** For the parts of a recursive type. They are incomplete, so checks wait for the outermost. */
export function unchecked<T>(define: () => T): T {
  unfinished++;
  try {
    return define();
  } finally {
    unfinished--;
  }
}

/** Checks a new node. The caller's signature gives it its TypeScript types. */
export function built(node: TypeNode): never {
  if (unfinished === 0) checkType(node);
  return node as never;
}

/** A name that was left out would otherwise be blamed on the argument after it. */
export function checkNamed(name: unknown, builder: string): void {
  if (typeof name !== 'string')
    refuse(
      `The first argument of ${builder} is ${show(name)}, but must be the type's name, such as "demo::Name".`,
    );
}

/** The entries of an object that a builder was given. */
export function entriesOf<V>(object: Readonly<Record<string, V>>, what: string): [string, V][] {
  if (typeof object === 'object' && object !== null && !Array.isArray(object)) return Object.entries(object);
  return refuse(`${what} must be an object, not ${show(object)}.`);
}

/** Refuses an option that is unknown, or that is not of the listed `typeof`. */
export function checkTypedOptions(options: object, known: Record<string, string>, builder: string): void {
  for (const [name, value] of Object.entries(checkOptions(builder, options, Object.keys(known)))) {
    if (value !== undefined && !known[name].split(' or ').includes(typeof value)) {
      refuse(`The option ${name} of ${builder} is ${show(value)}, but must be of type ${known[name]}.`);
    }
  }
}

export function asMember(input: MemberInput, where: string): Member {
  if (input?.kind === 'member') return input;
  checkIsType(input, where);
  return { kind: 'member', type: input, role: 'plain', options: {} };
}

/** Ids count up from `firstId` and from each explicit id, unless they are hashed. */
export function structMembers(
  owner: string,
  inputs: readonly [string, MemberInput][],
  firstId: number,
  autoidHash: boolean,
): StructMember[] {
  let next = firstId;
  return inputs.map(([name, input]) => {
    const where = `Member ${show(name)} of ${show(owner)}`;
    const { type, role, options } = asMember(input, where);
    if (options.id !== undefined && options.hashId !== undefined) {
      refuse(`${where} has both an id and a hashId. Keep one.`);
    }
    const hashId = options.hashId === true ? '' : options.hashId;
    const hashed = hashId !== undefined || autoidHash;
    const id = options.id ?? (hashed ? hashMemberId(hashId || String(name)) : next);
    next = id + 1;
    return {
      name,
      id,
      type,
      key: role === 'key',
      optional: role === 'optional',
      mustUnderstand: options.mustUnderstand ?? false,
      ...(hashId !== undefined && { hashId }),
      ...(options.external && { external: true }),
      ...(options.bits !== undefined && { bits: options.bits }),
      ...(options.private && { private: true }),
      ...(options.default !== undefined && { defaultValue: options.default as StructMember['defaultValue'] }),
    };
  });
}

export function unionCases(
  owner: string,
  discriminator: TypeNode,
  inputs: readonly [string, Case][],
  firstId: number,
  autoidHash: boolean,
): UnionCase[] {
  const where = (name: string): string => `Case ${quote(name)} of ${show(owner)}`;
  const typed = inputs.map(([name, input]): [string, MemberInput] => {
    if (!Array.isArray(input?.labels)) refuse(`${where(name)} must be made with t.case or t.default.`);
    return [name, input.member];
  });
  return structMembers(owner, typed, firstId, autoidHash).map((member, index) => {
    const { key, optional, mustUnderstand, defaultValue, ...rest } = member;
    if (key || optional || mustUnderstand || defaultValue !== undefined) {
      refuse(`${where(member.name)} cannot be a key, optional or must-understand, or have a default value.`);
    }
    if ('bits' in rest || 'private' in rest) refuse(`${where(member.name)} cannot have bits, or be private.`);
    const { labels, isDefault } = inputs[index][1];
    for (const label of labels) {
      const problem = leafProblem(discriminator, label);
      if (problem) refuse(`${where(member.name)} has a label that ${problem}.`);
    }
    return { ...rest, labels: labels.map((label) => labelOf(discriminator, label)), isDefault };
  });
}
