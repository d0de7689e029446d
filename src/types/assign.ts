// Puts one sample's values into another, and keeps the objects and arrays that are there.
import { ddsError } from '../core/errors.js';
import { bytesOver, copyInBulk } from '../core/platform.js';
import { show } from '../core/text.js';
import { copyValue } from './copy.js';
import { allMembers, resolve, type TypeNode } from './model.js';
import { makerOf, readMember, writeMember } from './objects.js';
import { typedArrayOf } from './primitives.js';
import { carrierOf, isAbsent } from './carriers.js';

/** From this many bytes, a copy is worth the two views that `copyInBulk` needs. */
const BULK_FROM = 1024;

export function checkTarget<T>(call: string, target: T): T {
  if (typeof target === 'object' && target !== null) return target;
  throw ddsError('invalid-argument', `The target of ${call} is ${show(target)}, but must be a sample.`);
}

/** A union, a map or an array of another length is made anew, and then moved into the target. */
export function assignSample<T>(type: TypeNode, target: T, source: unknown): T {
  const result = assignValue(type, target, source);
  if (result === target || resolve(type).kind !== 'union') return result as T;
  for (const name of ['value', 'discriminator']) Reflect.deleteProperty(target as object, name);
  return Object.assign(target as object, result) as T;
}

function copyArray(target: ArrayBufferView, { buffer, byteOffset, byteLength }: ArrayBufferView): void {
  const source = new Uint8Array(buffer, byteOffset, byteLength);
  copyInBulk(bytesOver(target.buffer, target.byteOffset, byteLength), 0, source);
}

/** Returns `target` with the values of `source`, or a copy of `source` where `target` cannot hold them. */
function assignValue(type: TypeNode, target: unknown, source: unknown): unknown {
  const node = resolve(type);
  if (typeof target !== 'object' || target === null || carrierOf(node)) return copyValue(node, source);
  if (node.kind === 'struct') {
    allMembers(node).forEach((member, index) => {
      const [old, given] = [target, source as object].map((each) => readMember(each, node, member, index));
      const value = isAbsent(member.type, given) ? undefined : assignValue(member.type, old, given);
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
    const [to, from] = [target, list] as Uint8Array[];
    if (!(target instanceof Typed) || to.length !== list.length) return copyValue(node, source);
    if (list instanceof Typed && to.byteLength >= BULK_FROM && to.buffer !== from.buffer) copyArray(to, from);
    else to.set(list);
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
