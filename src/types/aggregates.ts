// What the builders of structs, classes and unions share.
import { show } from '../core/text.js';
import { checkIsType } from './check.js';
import type { MemberInput } from './infer.js';
import { refuse, structMembers } from './members.js';
import {
  allMembers,
  resolve,
  type Extensibility,
  type StructNode,
  type TypeNode,
  type ValueModifier,
} from './model.js';

export interface AggregateOptions {
  /** How the type may change between versions. The default is `'appendable'`. */
  extensibility?: Extensibility;
  /** With `'hash'`, a member without an id takes it from a hash of its name. */
  autoid?: 'sequential' | 'hash';
  /** `@nested`: the type is meant only as a part of others. */
  nested?: boolean;
  /** `@data_representation`: those that a topic of this type may use. The default is both. */
  representations?: readonly ('xcdr1' | 'xcdr2')[];
}

export const AGGREGATE_OPTIONS = {
  extensibility: 'string',
  autoid: 'string',
  nested: 'boolean',
  representations: 'object',
};
export const STRUCT_OPTIONS = { ...AGGREGATE_OPTIONS, extends: 'object', modifier: 'string' };

export function aggregate(
  name: string,
  { extensibility = 'appendable', autoid = 'sequential', nested, representations }: AggregateOptions,
): Omit<StructNode, 'kind' | 'members'> {
  if (autoid !== 'sequential' && autoid !== 'hash') {
    refuse(`The autoid of ${show(name)} is ${show(autoid)}, but must be "sequential" or "hash".`);
  }
  return {
    name,
    extensibility,
    ...(autoid === 'hash' && { autoidHash: true }),
    ...(nested && { nested }),
    // A copy in one order, since they are a set. What is not a list is left for the check to refuse.
    ...(representations !== undefined && {
      representations: Array.isArray(representations)
        ? representations.toSorted((a, b) => Number(a === 'xcdr2') - Number(b === 'xcdr2'))
        : representations,
    }),
  };
}

export function structOf(type: unknown, where: string): StructNode {
  checkIsType(type, where);
  const node = resolve(type);
  return node.kind === 'struct' && !node.tuple && node.name !== ''
    ? node
    : refuse(`${where} must be a finished struct made with t.struct, not this ${node.kind}.`);
}

export function structNode(
  name: string,
  inputs: [string, MemberInput][],
  options: AggregateOptions & { extends?: TypeNode; modifier?: ValueModifier },
): StructNode {
  const { modifier } = options;
  const base =
    options.extends === undefined ? undefined : structOf(options.extends, `The base of ${show(name)}`);
  const head = aggregate(name, { ...options, extensibility: options.extensibility ?? base?.extensibility });
  const firstId = ((base && allMembers(base).at(-1)?.id) ?? -1) + 1;
  const members = structMembers(name, inputs, firstId, head.autoidHash ?? false);
  return {
    kind: 'struct',
    ...head,
    ...(base && { base }),
    ...(modifier !== undefined && { modifier }),
    members,
  };
}
