// Reads types off the program's own declarations: a TypeScript enum, and the members of a class.
import { messageOf } from '../core/errors.js';
import { didYouMean, quote, show } from '../core/text.js';
import type { MemberInput } from './infer.js';
import { MAX_TYPE_DEPTH } from './limits.js';
import { refuse, structMembers } from './members.js';
import type { EnumLiteral, PrimitiveKind, StructMember, TypeNode } from './model.js';
import type { Members } from './objects.js';
import { dateNode } from './carriers.js';

export type Class<C = object> = abstract new (...args: never) => C;

/** The literals of what `enum` compiles to. Nothing for a plain object of ordinals, which has no reverse entries. */
export function declaredLiterals(source: object): EnumLiteral[] | undefined {
  const all = Array.isArray(source) ? [] : Object.entries(source ?? {});
  if (!all.some(([, value]) => typeof value === 'string')) return undefined;
  const isReverse = ([key, name]: [string, string]): boolean => (source as Members)[name] === Number(key);
  let next = 0;
  return all
    .filter((entry) => !isReverse(entry))
    .map(([name, sample]) => {
      const value = typeof sample === 'number' ? sample : next;
      next = value + 1;
      return { name, value, sample };
    });
}

/** By prototype: the type that `t.class` made last, for a member that holds an instance. */
export const classTypes = new WeakMap<object, TypeNode>();
/** By prototype, for `experimentalDecorators`; and for standard ones, those of the instance being examined. */
const decorated = new WeakMap<object, Map<string, MemberInput>>();
let examined: [instance: object, name: string, member: MemberInput][] | undefined;

export function decorate(member: MemberInput, target: unknown, context: unknown): void {
  if (typeof context === 'string') {
    const prototype = target as object;
    return void decorated.set(prototype, (decorated.get(prototype) ?? new Map()).set(context, member));
  }
  const {
    name,
    private: isPrivate,
    static: isStatic,
    addInitializer,
  } = context as ClassFieldDecoratorContext;
  if (isPrivate || isStatic || typeof name !== 'string')
    refuse(`t.field is on ${show(name)}, but must be on a public field, getter or method of instances.`);
  addInitializer.call(context, function (this: unknown) {
    examined?.push([this as object, name, member]);
  });
}

function prototypesOf(instance: object): object[] {
  const prototype = Object.getPrototypeOf(instance) as object | null;
  return prototype === null || prototype === Object.prototype ? [] : [...prototypesOf(prototype), prototype];
}

/** How an instance gives and takes a member. With neither method, it is a property. */
interface Access extends Pick<StructMember, 'getter' | 'setter'> {
  /** Whether the class shows by itself that this is a member, and not something computed. */
  readonly isMember: boolean;
  readonly writable: boolean;
}

const nameOfGetter = (method: string): string =>
  method.replace(/^(?:get|is)(\p{Lu})/u, (_, first: string) => first.toLowerCase());

function accessesOf(instance: object): Map<string, Access> {
  const accesses = new Map<string, Access>();
  for (const [name, value] of Object.entries(instance))
    if (typeof value !== 'function') accesses.set(name, { isMember: !name.startsWith('_'), writable: true });
  for (const prototype of prototypesOf(instance)) {
    for (const [key, { get, set, value }] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
      if (get) accesses.set(key, { isMember: set !== undefined, writable: set !== undefined });
      const name = nameOfGetter(key);
      if (typeof value !== 'function' || key === 'constructor' || accesses.get(name)?.isMember) continue;
      const paired = `set${name[0].toUpperCase()}${name.slice(1)}`;
      const isPaired = typeof (instance as Members)[paired] === 'function';
      const setter = isPaired ? paired : name === key && value.length > 0 ? key : undefined;
      accesses.set(name, { getter: key, setter, isMember: isPaired, writable: setter !== undefined });
    }
  }
  return accesses;
}

const ARRAY_ELEMENTS: Record<string, string> = { Uint8: 'octet', BigInt64: 'int64', BigUint64: 'uint64' };
const PRIMITIVE_OF: Record<string, PrimitiveKind> = { boolean: 'bool', number: 'float64', bigint: 'int64' };

/** The type that a member's first value shows, if it shows one. `name` is for the struct of a plain object. */
function typeOfValue(value: unknown, name: string, depth = 0): TypeNode | undefined {
  if (typeof value === 'string') return { kind: 'string', bound: 0 };
  if (typeof value !== 'object') return PRIMITIVE_OF[typeof value] && { kind: PRIMITIVE_OF[typeof value] };
  if (value === null || depth > MAX_TYPE_DEPTH) return undefined;
  const typed = ArrayBuffer.isView(value) && /^\[object (\w+\d)Array]$/.exec({}.toString.call(value))?.[1];
  if (typed || Array.isArray(value)) {
    const element = typed
      ? { kind: (ARRAY_ELEMENTS[typed] ?? typed.toLowerCase()) as PrimitiveKind }
      : typeOfValue((value as unknown[])[0], name, depth + 1);
    // A sequence of numbers is read as a typed array, which is not what this class declares.
    const isNumbers = !typed && ['number', 'bigint'].includes(typeof (value as unknown[])[0]);
    return element && !isNumbers ? { kind: 'sequence', element, bound: 0 } : undefined;
  }
  if (value instanceof Date) return classTypes.get(Object.getPrototypeOf(value)) ?? dateNode;
  if (prototypesOf(value).length > 0) return classTypes.get(Object.getPrototypeOf(value));
  const parts = Object.entries(value).map(([key, part]) => [
    key,
    typeOfValue(part, `${name}_${key}`, depth + 1),
  ]);
  if (parts.length === 0 || parts.some(([, type]) => !type)) return undefined;
  const members = structMembers(name, parts as [string, TypeNode][], 0, false);
  return { kind: 'struct', name, extensibility: 'appendable', members };
}

export interface DeclaredMember extends Pick<StructMember, 'name' | 'getter' | 'setter'> {
  readonly input: MemberInput;
}

function examine(constructor: Class): { instance: object; marked: [string, MemberInput][] } {
  const outer = examined;
  const seen = (examined = [] as NonNullable<typeof examined>);
  try {
    const instance = new (constructor as unknown as new () => object)();
    const marked = [
      ...prototypesOf(instance).flatMap((prototype) => [...(decorated.get(prototype) ?? [])]),
      ...seen
        .filter(([each]) => each === instance)
        .map(([, name, member]): [string, MemberInput] => [name, member]),
    ];
    return { instance, marked };
  } catch (error) {
    return refuse(
      `t.class makes a ${show(constructor.name)} with no arguments to find its members, which failed (${messageOf(error)}). Give the arguments defaults, or pass a struct.`,
    );
  } finally {
    examined = outer;
  }
}

/** The members of a class, but for those in `skipped`: those that are `given` first, then fields, then accessors. */
export function declaredMembers(
  constructor: Class,
  typeName: string,
  given: [string, MemberInput][],
  skipped: readonly string[],
): DeclaredMember[] {
  const { instance, marked } = examine(constructor);
  const accesses = accessesOf(instance);
  const memberName = (key: string): string => (accesses.has(key) ? key : nameOfGetter(key));
  const inputs = new Map([...marked.map(([key, input]) => [memberName(key), input] as const), ...given]);
  const found = [...accesses].filter(([name, { isMember }]) => isMember || inputs.has(name));
  const names = new Set([...given.map(([name]) => name), ...found.map(([name]) => name), ...inputs.keys()]);
  for (const name of skipped) names.delete(name);
  return [...names].map((name) => {
    const where = `Member ${quote(name)} of class ${show(constructor.name)}`;
    // An optional field without a first value may not exist yet.
    const isOptional = (inputs.get(name) as { role?: string } | undefined)?.role === 'optional';
    const isDeclared = isOptional || marked.some(([key]) => key === name);
    const access: Partial<Access> | undefined =
      accesses.get(name) ?? (isDeclared ? { writable: true } : undefined);
    if (!access) refuse(`${where} does not exist.${didYouMean(name, accesses.keys())}`);
    if (!access.writable)
      refuse(`${where} cannot be set. Give it a setter, or pass a struct and a function.`);
    const { getter, setter } = access;
    const first = (): unknown =>
      getter ? (instance as Record<string, () => unknown>)[getter]() : (instance as Members)[name];
    const input = inputs.get(name) ?? typeOfValue(first(), `${typeName}_${name}`);
    if (!input)
      refuse(
        `${where} starts as ${show(first())}, which shows no type. Give it one with t.field or in members, or omit it.`,
      );
    return { name, input, ...(getter && { getter, setter }) };
  });
}
