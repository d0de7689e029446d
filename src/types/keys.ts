// Which members are the key, and the key as a type of its own.
import { allMembers, resolve, type StructMember, type StructNode, type TypeNode } from './model.js';
import { propertyOf } from './objects.js';

/** The members of a struct that are marked as key, inherited ones first. */
export function keyMembers(struct: StructNode): readonly StructMember[] {
  return allMembers(struct).filter((member) => member.key);
}

/** Whether a topic of this type has more than one instance. */
export function isKeyed(type: TypeNode): boolean {
  const node = resolve(type);
  if (node.kind === 'union') return node.discriminatorIsKey === true;
  return node.kind === 'struct' && keyMembers(node).length > 0;
}

/** The type of every case in the key of a union whose discriminator alone is the key. It has no value. */
export const NO_VALUE: StructNode = { kind: 'struct', name: 'NoValue', extensibility: 'final', members: [] };

/**
 * A type with only the key members, which reads a key from a sample too (DDS-XTypes 1.3, 7.2.2.4.7).
 * A struct inside a key gives its own key members, or all of them when it marks none.
 * A flat one is final throughout, with members in the order of their ids, as the key hash needs.
 */
export function keyHolder(type: TypeNode, flat: boolean): TypeNode {
  const holders = new Map<TypeNode, TypeNode>();

  function holderOf(child: TypeNode): TypeNode {
    const holder = holders.get(child) ?? derive(resolve(child));
    holders.set(child, holder);
    return holder;
  }

  function derive(node: TypeNode): TypeNode {
    if (node.kind === 'sequence' || node.kind === 'array')
      return { ...node, element: holderOf(node.element) };
    if (node.kind !== 'struct' && node.kind !== 'union') return node;
    const extensibility = flat ? 'final' : node.extensibility;
    const keyed = isKeyed(node);
    if (node.kind === 'union') {
      const cases = node.cases.map((each) => ({ ...each, type: keyed ? NO_VALUE : holderOf(each.type) }));
      return { ...node, extensibility, cases };
    }
    const members = allMembers(node)
      .map((member, index) => ({ ...member, name: propertyOf(node, member, index) }))
      .filter((member) => member.key || !keyed)
      .map((member) => ({ ...member, type: holderOf(member.type) }));
    if (flat) members.sort((a, b) => a.id - b.id);
    return { kind: 'struct', name: node.name, extensibility, members, tuple: node.tuple && !keyed && !flat };
  }

  return isKeyed(type) ? holderOf(type) : NO_VALUE;
}
