// Puts one sample's values into another, and keeps the objects and arrays that are there.
import { copyValue } from './copy.js';
import { allMembers, resolve, type TypeNode } from './model.js';
import { isAbsent, makerOf, readMember, writeMember } from './objects.js';
import { typedArrayOf } from './primitives.js';

/** Returns `target` with the values of `source`, or a copy of `source` where `target` cannot hold them. */
export function assignValue(type: TypeNode, target: unknown, source: unknown): unknown {
  const node = resolve(type);
  if (typeof target !== 'object' || target === null) return copyValue(node, source);
  if (node.kind === 'struct') {
    allMembers(node).forEach((member, index) => {
      const [old, given] = [target, source as object].map((each) => readMember(each, node, member, index));
      const value = isAbsent(given) ? undefined : assignValue(member.type, old, given);
      if (node.tuple) (target as unknown[])[index] = value;
      else if (value === undefined && !makerOf(node)) Reflect.deleteProperty(target, member.name);
      else writeMember(target, member, value);
    });
    return target;
  }
  if (node.kind !== 'sequence' && node.kind !== 'array') return copyValue(node, source);
  const list = source as ArrayLike<number>;
  const inner = node.kind === 'array' ? node.dimensions.slice(1) : [];
  const Typed = inner.length === 0 && typedArrayOf(node.element);
  if (Typed) {
    if (!(target instanceof Typed) || (target as Uint8Array).length !== list.length)
      return copyValue(node, source);
    (target as Uint8Array).set(list);
    return target;
  }
  if (!Array.isArray(target)) return copyValue(node, source);
  const element: TypeNode =
    inner.length > 0 ? { kind: 'array', element: node.element, dimensions: inner } : node.element;
  target.length = list.length;
  // Elements may be one object many times over, as after `fill`, and each needs its own.
  const seen = new Set<unknown>();
  for (let index = 0; index < list.length; index++) {
    const old: unknown = seen.has(target[index]) ? undefined : target[index];
    seen.add(old);
    target[index] = assignValue(element, old, list[index]);
  }
  return target;
}
