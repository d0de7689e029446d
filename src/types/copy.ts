import { NO_VALUE } from './keys.js';
import { allMembers, resolve, type TypeNode, type UnionNode } from './model.js';
import { getMember, makeStruct, readMember, setMember } from './objects.js';
import { PRIMITIVES, typedArrayOf } from './primitives.js';
import { impliedDiscriminator, type UnionValue } from './unions.js';
import { carrierOf, isAbsent } from './carriers.js';

function copyList(element: TypeNode, value: unknown, levels: number): unknown {
  const list = value as ArrayLike<unknown>;
  if (levels > 1) return Array.from(list, (row) => copyList(element, row, levels - 1));
  const Typed = typedArrayOf(element) as (new (source: unknown) => unknown) | undefined;
  return Typed ? new Typed(list) : Array.from(list, (each) => copyValue(element, each));
}

function copyUnion(node: UnionNode, { kind, value, discriminator }: UnionValue): UnionValue {
  const selected = node.cases.find(({ name }) => name === kind);
  const copy: UnionValue = { kind };
  if (selected && selected.type !== NO_VALUE) copy.value = copyValue(selected.type, value);
  if (discriminator !== undefined && discriminator !== (selected && impliedDiscriminator(node, selected))) {
    copy.discriminator = discriminator;
  }
  return copy;
}

/** A deep copy of a value that fits its type, in the form that a reader would get it. */
export function copyValue(type: TypeNode, value: unknown): unknown {
  const node = resolve(type);
  switch (node.kind) {
    case 'string':
    case 'wstring':
    case 'enum':
      return value;
    case 'float32':
      return Math.fround(value as number);
    case 'bitmask':
      return node.flags.map(({ name }) => name).filter((name) => (value as string[]).includes(name));
    case 'bitset': {
      const copy = {};
      for (const { name } of node.fields) setMember(copy, name, getMember(value as object, name));
      return copy;
    }
    case 'sequence':
      return copyList(node.element, value, 1);
    case 'array':
      return copyList(node.element, value, node.dimensions.length);
    case 'map':
      return new Map(Array.from(value as Map<unknown, unknown>, ([k, v]) => [k, copyValue(node.element, v)]));
    case 'struct': {
      const carrier = carrierOf(node);
      if (carrier) return carrier.copy(value);
      return makeStruct(
        node,
        allMembers(node).map((member, index) => {
          const each = readMember(value as object, node, member, index);
          return isAbsent(member.type, each) ? undefined : copyValue(member.type, each);
        }),
      );
    }
    case 'union':
      return copyUnion(node, value as UnionValue);
    default:
      // An integer has no negative zero.
      return value === 0 && PRIMITIVES[node.kind].range ? 0 : value;
  }
}
