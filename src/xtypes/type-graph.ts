// The named types that a type is made of, and the order in which they depend on each other.
import { childrenOf, type TypeNode } from '../types/model.js';

export type NamedNode = Extract<TypeNode, { name: string }>;

/** The named types that `type` uses, looking through anonymous collections. */
export function namedPartsOf(type: TypeNode): NamedNode[] {
  return childrenOf(type).flatMap((part) => ('name' in part ? [part] : namedPartsOf(part)));
}

/** The strongly connected components of the named types under `root`, each after those it uses (Tarjan). */
export function componentsOf(root: TypeNode): { types: NamedNode[]; recursive: boolean }[] {
  const components: { types: NamedNode[]; recursive: boolean }[] = [];
  const stack: NamedNode[] = [];
  // A type's place on the stack, or Infinity once its component is complete.
  const places = new Map<NamedNode, number>();
  const visit = (type: NamedNode): number => {
    const known = places.get(type);
    if (known !== undefined) return known;
    const place = stack.push(type) - 1;
    places.set(type, place);
    let lowest = Infinity;
    for (const part of namedPartsOf(type)) lowest = Math.min(lowest, visit(part));
    if (lowest < place) return lowest;
    const types = stack.splice(place);
    for (const member of types) places.set(member, Infinity);
    components.push({ types, recursive: lowest === place });
    return Infinity;
  };
  for (const type of 'name' in root ? [root] : namedPartsOf(root)) visit(type);
  return components;
}
