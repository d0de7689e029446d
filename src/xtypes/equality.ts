// Whether two type graphs declare the same type.
import { childrenOf, portable, type StructMember, type TypeNode, type UnionCase } from '../types/model.js';

function memberFacts(member: StructMember | UnionCase): unknown[] {
  const common = [member.name, member.id, member.hashId, !member.external];
  if ('labels' in member) return [...common, member.labels, member.isDefault];
  const { key, optional, mustUnderstand, defaultValue } = member;
  return [
    ...common,
    key,
    optional,
    key || mustUnderstand,
    portable(member.type, defaultValue)?.toString(),
    member.bits,
  ];
}

/** Everything about a node but the types that it refers to, and how JavaScript holds its values. */
function factsOf(type: TypeNode): unknown {
  switch (type.kind) {
    case 'struct':
    case 'union': {
      const [members, mark] =
        type.kind === 'struct' ? [type.members, type.base] : [type.cases, type.discriminatorIsKey];
      return [type.extensibility, !type.autoidHash, !type.nested, !mark, members.map(memberFacts)];
    }
    case 'enum': {
      const literals = type.literals
        .toSorted((a, b) => a.value - b.value)
        .map(({ name, value }) => [name, value]);
      return [type.extensibility, type.bitBound, type.defaultLiteral ?? type.literals[0].name, literals];
    }
    case 'bitmask':
      return [
        type.extensibility,
        type.bitBound,
        type.flags.map((flag) => `${flag.position} ${flag.name}`).sort(),
      ];
    case 'bitset':
      return [type.bitCount, type.fields.map((f) => `${f.position} ${f.bits} ${f.holder} ${f.name}`).sort()];
    case 'array':
      return type.dimensions;
    default:
      return 'bound' in type && type.bound;
  }
}

function signatureOf(type: TypeNode): string {
  return JSON.stringify([type.kind, 'name' in type && type.name, factsOf(type)]);
}

/** Compares names, members and annotations throughout. A tuple or a class equals the plain struct. */
export function typesEqual(first: TypeNode, second: TypeNode): boolean {
  const seen = new Map<TypeNode, Set<TypeNode>>();
  const pairs = [[first, second]];
  for (const [a, b] of pairs) {
    const partners = seen.get(a) ?? new Set();
    if (a === b || partners.has(b)) continue;
    seen.set(a, partners.add(b));
    if (signatureOf(a) !== signatureOf(b)) return false;
    const others = childrenOf(b);
    childrenOf(a).forEach((child, index) => pairs.push([child, others[index]]));
  }
  return true;
}
