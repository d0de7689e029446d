// Reading and making the objects that structs are, with member names treated purely as data.
import { allMembers, type StructMember, type StructNode } from './model.js';

export type Members = Record<string, unknown>;

type Maker = (members: Members) => unknown;

// Beside the nodes, because a node must survive structured clone and a class does not.
const makers = new WeakMap<object, Maker>();

/** What turns a struct's members into an instance of the user's class, if the struct has one. */
export function makerOf(struct: StructNode): Maker | undefined {
  return makers.get(struct);
}

export function setMaker(struct: StructNode, maker: Maker | undefined): void {
  if (maker) makers.set(struct, maker);
}

/** Whether every object inherits a property of this name, such as `constructor` or `__proto__`. */
export function isInherited(name: string): boolean {
  return name in Object.prototype;
}

export function getMember(object: object, name: string): unknown {
  return isInherited(name) && !Object.hasOwn(object, name) ? undefined : (object as Members)[name];
}

export function setMember(object: object, name: string, value: unknown): void {
  if (!isInherited(name)) (object as Members)[name] = value;
  else Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
}

/** The property of a sample that holds the member at `index`. */
export function propertyOf(struct: StructNode, member: { name: string }, index: number): string {
  return struct.tuple ? String(index) : member.name;
}

/** The value that a sample has for the member at `index`. */
export function readMember(sample: object, struct: StructNode, member: StructMember, index: number): unknown {
  return member.getter ? callGetter(sample, member) : getMember(sample, propertyOf(struct, member, index));
}

/** A plain object may stand in for an instance, and has no methods. */
export function callGetter(sample: object, { name, getter = name }: StructMember): unknown {
  const method = (sample as Members)[getter];
  return typeof method === 'function' ? method.call(sample) : getMember(sample, name);
}

export function writeMember(sample: object, member: StructMember, value: unknown): void {
  const method = member.setter && (sample as Members)[member.setter];
  if (typeof method === 'function') method.call(sample, value);
  else setMember(sample, member.name, value);
}

/** The sample with these member values, in member order. Absent optionals are `undefined`. */
export function makeStruct(struct: StructNode, values: unknown[]): unknown {
  if (struct.tuple) return values;
  const object: Members = {};
  allMembers(struct).forEach((member, index) => {
    if (values[index] !== undefined) setMember(object, member.name, values[index]);
  });
  const maker = makerOf(struct);
  return maker ? maker(object) : object;
}

/** Whether a value is an array or a typed array. */
export function isList(value: unknown): value is ArrayLike<unknown> {
  return Array.isArray(value) || (ArrayBuffer.isView(value) && 'length' in value);
}
