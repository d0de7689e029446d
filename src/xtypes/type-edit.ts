// Makes a changed copy of a type. Types are never changed in place.
import { checkType } from '../types/check.js';
import { childrenOf, reachableFrom, type StructNode, type TypeNode } from '../types/model.js';
import { makerOf, setMaker } from '../types/objects.js';

function withChildren(node: TypeNode, map: (child: TypeNode) => TypeNode): TypeNode {
  const retyped = <M extends { type: TypeNode }>(member: M): M => ({ ...member, type: map(member.type) });
  switch (node.kind) {
    case 'sequence':
    case 'array':
      return { ...node, element: map(node.element) };
    case 'map':
      return { ...node, key: map(node.key), element: map(node.element) };
    case 'alias':
      return { ...node, target: map(node.target) };
    case 'struct':
      return {
        ...node,
        ...(node.base && { base: map(node.base) as StructNode }),
        members: node.members.map(retyped),
      };
    case 'union':
      return { ...node, discriminator: map(node.discriminator), cases: node.cases.map(retyped) };
    default:
      return node;
  }
}

/** `changed`, checked, with each use of `original` inside it replaced by the result: recursion stays recursion. */
export function revise(original: TypeNode, changed: TypeNode): TypeNode {
  const users = new Map<TypeNode, TypeNode[]>();
  for (const node of reachableFrom(changed)) {
    for (const child of childrenOf(node)) if (!users.get(child)?.push(node)) users.set(child, [node]);
  }
  const result = {} as TypeNode;
  const copies = new Map([[original, result]]);
  for (const node of copies.keys()) {
    for (const user of users.get(node) ?? [])
      if (user !== changed && !copies.has(user)) copies.set(user, {} as TypeNode);
  }
  for (const [node, copy] of copies) {
    Object.assign(
      copy,
      withChildren(node === original ? changed : node, (child) => copies.get(child) ?? child),
    );
    if (node.kind === 'struct' && node !== original) setMaker(copy as StructNode, makerOf(node));
  }
  checkType(result);
  return result;
}
