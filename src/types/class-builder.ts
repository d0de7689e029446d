// Types whose samples are instances of a class.
import { show } from '../core/text.js';
import { STRUCT_OPTIONS, structNode, structOf, type AggregateOptions } from './aggregates.js';
import { classTypes, declaredMembers, type Class } from './declared.js';
import type { ClassMembers, MemberInput } from './infer.js';
import { built, checkTypedOptions, entriesOf, refuse } from './members.js';
import { allMembers, type StructNode, type Type, type ValueModifier } from './model.js';
import { getMember, setMaker, writeMember, type Members } from './objects.js';

export interface ClassOptions<C> extends AggregateOptions {
  /** The type's name. By default it is the class's, which a minifier may change. */
  name?: string;
  /** Types for some members, in place of those that their first values show. These members come first. */
  members?: { [P in keyof ClassMembers<C>]?: MemberInput };
  /** Members that do not travel. */
  omit?: readonly (keyof ClassMembers<C>)[];
  /** The type of the base class, if other languages are to see the inheritance. */
  extends?: Type;
  modifier?: ValueModifier;
}

function fromDeclarations(constructor: Class, options: ClassOptions<Members>): StructNode {
  checkTypedOptions(
    options,
    { ...STRUCT_OPTIONS, name: 'string', members: 'object', omit: 'object' },
    't.class',
  );
  const { name = constructor.name, members = {}, omit = [] } = options;
  if (!Array.isArray(omit))
    refuse(`The option omit of t.class is ${show(omit)}, but must be an array of names.`);
  const base = options.extends && structOf(options.extends, `The base of ${show(name)}`);
  const skipped = [...omit, ...(base ? allMembers(base).map((member) => member.name) : [])];
  const given = entriesOf(members as Record<string, MemberInput>, 'The option members of t.class');
  const declared = declaredMembers(constructor, name, given, skipped);
  const plain = structNode(
    name,
    declared.map(({ name, input }) => [name, input]),
    options,
  );
  const node = {
    ...plain,
    members: plain.members.map((member, index) => {
      const { getter, setter } = declared[index];
      return getter ? { ...member, getter, setter } : member;
    }),
  };
  const all = allMembers(node);
  setMaker(node, (values) => {
    const instance = new (constructor as unknown as new () => object)();
    for (const member of all) writeMember(instance, member, getMember(values, member.name));
    return instance;
  });
  return node;
}

/**
 * A struct with the members that a class declares: its fields, getters with setters, and `getX()` with `setX()`.
 * A reader makes each sample with `new`, and sets its members.
 */
export function classType<C extends object>(
  constructor: new () => C,
  options?: ClassOptions<NoInfer<C>> & { kind?: never },
): Type<C, C, C | Partial<ClassMembers<C>>>;
/**
 * A struct whose samples are read as instances of a class. They get the class's prototype and its
 * constructor does not run, unless `create` makes them, as a class with private fields needs.
 */
export function classType<T, W, K, C extends object & NoInfer<W>>(
  constructor: abstract new (...args: never) => C,
  struct: Type<T, W, K>,
  create?: (members: T) => NoInfer<C>,
): Type<C, W, K>;
export function classType(
  constructor: Class,
  shape: object = {},
  create?: (members: Members) => unknown,
): Type {
  const prototype = typeof constructor === 'function' ? (constructor.prototype as object) : undefined;
  if (!prototype || (create !== undefined && typeof create !== 'function')) {
    refuse(`t.class takes a class, a struct and optionally a function, but was given ${show(constructor)}.`);
  }
  const isStruct = create !== undefined || typeof shape !== 'object' || shape === null || 'kind' in shape;
  const node = isStruct
    ? { ...structOf(shape, `The type of class ${show(constructor.name)}`) }
    : fromDeclarations(constructor, shape);
  if (isStruct) setMaker(node, create ?? ((members) => Object.setPrototypeOf(members, prototype)));
  const type: Type = built(node);
  classTypes.set(prototype, type);
  return type;
}
