import { show } from '../core/text.js';
import { checkIsType, checkType } from './check.js';
import type * as I from './infer.js';
import { asMember, checkTypedOptions, entriesOf, refuse, structMembers, unionCases } from './members.js';
import {
  allMembers,
  resolve,
  type BitsetNode,
  type Extensibility,
  type PrimitiveKind,
  type StructNode,
  type Type,
  type TypeNode,
} from './model.js';
import { makerOf, setMaker, type Members } from './objects.js';
import { holderSize } from './primitives.js';

export interface AggregateOptions {
  /** How the type may change between versions. The default is `'appendable'`. */
  extensibility?: Extensibility;
  /** With `'hash'`, a member without an id takes it from a hash of its name. */
  autoid?: 'sequential' | 'hash';
  /** `@nested`: the type is meant only as a part of others. */
  nested?: boolean;
  /** `@data_representation`: those that a topic of this type may use. The default is both. */
  representations?: readonly ('xcdr1' | 'xcdr2')[];
}

export interface EnumeratedOptions {
  /** The bits of a value, 32 by default. */
  bitBound?: number;
  extensibility?: 'final' | 'appendable';
}

type Names<N extends string> = readonly N[] | Readonly<Record<N, number>>;

const AGGREGATE_OPTIONS = {
  extensibility: 'string',
  autoid: 'string',
  nested: 'boolean',
  representations: 'object',
};
const ENUMERATED_OPTIONS = { bitBound: 'number', extensibility: 'string' };

/** Calls of `t.recursive` in progress. Their types are incomplete, so checks wait for the outermost. */
let unfinished = 0;

/** Checks a new node. The caller's signature gives it its TypeScript types. */
function built(node: TypeNode): never {
  if (unfinished === 0) checkType(node);
  return node as never;
}

function primitive<X>(kind: PrimitiveKind): X {
  return { kind } as X;
}

/** A name that was left out would otherwise be blamed on the argument after it. */
function checkNamed(name: unknown, builder: string): void {
  if (typeof name !== 'string')
    refuse(
      `The first argument of ${builder} is ${show(name)}, but must be the type's name, such as "demo::Name".`,
    );
}

function aggregate(
  name: string,
  { extensibility = 'appendable', autoid = 'sequential', nested, representations }: AggregateOptions,
): Omit<StructNode, 'kind' | 'members'> {
  if (autoid !== 'sequential' && autoid !== 'hash') {
    refuse(`The autoid of ${show(name)} is ${show(autoid)}, but must be "sequential" or "hash".`);
  }
  return {
    name,
    extensibility,
    ...(autoid === 'hash' && { autoidHash: true }),
    ...(nested && { nested }),
    // A copy in one order, since they are a set. What is not a list is left for the check to refuse.
    ...(representations !== undefined && {
      representations: Array.isArray(representations)
        ? representations.toSorted((a, b) => Number(a === 'xcdr2') - Number(b === 'xcdr2'))
        : representations,
    }),
  };
}

function numbered(names: Names<string>, what: string): [string, number][] {
  if (Array.isArray(names)) return names.map((name, index) => [name, index]);
  return entriesOf(names as Record<string, number>, what);
}

function structOf(type: unknown, where: string): StructNode {
  checkIsType(type, where);
  const node = resolve(type);
  return node.kind === 'struct' && !node.tuple && node.name !== ''
    ? node
    : refuse(`${where} must be a finished struct made with t.struct, not this ${node.kind}.`);
}

function withRole(input: I.MemberInput, role: I.Role): never {
  const member = asMember(input, `The argument of t.${role}`);
  if (member.role !== 'plain' && member.role !== role) refuse('A member cannot be both a key and optional.');
  return { ...member, role } as never;
}

/** Builds DDS types, whose TypeScript types `Infer` gives. */
export const t = {
  bool: primitive<Type<boolean>>('bool'),
  /** An opaque byte. */
  octet: primitive<I.NumberType<number, Uint8Array>>('octet'),
  int8: primitive<I.NumberType<number, Int8Array>>('int8'),
  uint8: primitive<I.NumberType<number, Uint8Array>>('uint8'),
  int16: primitive<I.NumberType<number, Int16Array>>('int16'),
  uint16: primitive<I.NumberType<number, Uint16Array>>('uint16'),
  int32: primitive<I.NumberType<number, Int32Array>>('int32'),
  uint32: primitive<I.NumberType<number, Uint32Array>>('uint32'),
  int64: primitive<I.NumberType<bigint, BigInt64Array>>('int64'),
  uint64: primitive<I.NumberType<bigint, BigUint64Array>>('uint64'),
  float32: primitive<I.NumberType<number, Float32Array>>('float32'),
  float64: primitive<I.NumberType<number, Float64Array>>('float64'),
  /** `long double`: 16 bytes on the wire, read as the nearest `number`. */
  float128: primitive<I.NumberType<number, Float64Array>>('float128'),
  /** One character up to U+00FF. */
  char8: primitive<Type<string>>('char8'),
  /** One UTF-16 unit. */
  char16: primitive<Type<string>>('char16'),

  /** A string of at most `bound` bytes of UTF-8. */
  string(bound = 0): Type<string> {
    return built({ kind: 'string', bound });
  },

  /** A string of at most `bound` UTF-16 units. */
  wstring(bound = 0): Type<string> {
    return built({ kind: 'wstring', bound });
  },

  /** A sequence of octets. */
  bytes(bound = 0): Type<Uint8Array, Uint8Array | readonly number[]> {
    return built({ kind: 'sequence', element: { kind: 'octet' }, bound });
  },

  /** Up to `bound` elements. Numbers are read as a typed array. */
  sequence<X extends Type>(element: X, bound = 0): Type<I.ListRead<X>, I.ListWritten<X>> {
    return built({ kind: 'sequence', element, bound });
  },

  /** Nested arrays of exactly these lengths, outermost first. */
  array<X extends Type, D extends [number, ...number[]]>(
    element: X,
    ...dimensions: D
  ): Type<I.ArrayRead<X, D>, I.ArrayWritten<X, D>> {
    return built({ kind: 'array', element, dimensions });
  },

  /** A `Map` of up to `bound` entries. */
  map<K extends Type<string | number | bigint | boolean>, X extends Type>(
    key: K,
    element: X,
    bound = 0,
  ): Type<Map<I.Infer<K>, I.Infer<X>>, ReadonlyMap<I.Infer<K>, I.InferInput<X>>> {
    return built({ kind: 'map', key, element, bound });
  },

  /** Another name for a type: IDL's `typedef`. */
  alias<X extends Type>(name: string, target: X): X {
    return built({ kind: 'alias', name, target });
  },

  /** One of several names, given as a list or with their ordinals. */
  enum<const N extends string>(
    name: string,
    literals: Names<N>,
    options: EnumeratedOptions & { default?: NoInfer<N> } = {},
  ): Type<N> {
    checkNamed(name, 't.enum');
    checkTypedOptions(options, { ...ENUMERATED_OPTIONS, default: 'string' }, 't.enum');
    return built({
      kind: 'enum',
      name,
      extensibility: options.extensibility ?? 'appendable',
      bitBound: options.bitBound ?? 32,
      literals: numbered(literals, 'The literals of t.enum').map(([name, value]) => ({ name, value })),
      ...(options.default !== undefined && { defaultLiteral: options.default }),
    });
  },

  /** A set of flags, given as a list or with their bit positions. A value lists those that are set. */
  bitmask<const N extends string>(
    name: string,
    flags: Names<N>,
    options: EnumeratedOptions = {},
  ): Type<N[], readonly N[]> {
    checkNamed(name, 't.bitmask');
    checkTypedOptions(options, ENUMERATED_OPTIONS, 't.bitmask');
    return built({
      kind: 'bitmask',
      name,
      extensibility: options.extensibility ?? 'appendable',
      bitBound: options.bitBound ?? 32,
      flags: numbered(flags, 'The flags of t.bitmask').map(([name, position]) => ({ name, position })),
    });
  },

  /** Bit fields packed into one integer, lowest first: each a width, `{ bits, type }` or `{ padding }`. */
  bitset<F extends Record<string, I.BitField | { padding: number }>>(
    name: string,
    fields: F,
  ): Type<I.BitsetValue<F>> {
    checkNamed(name, 't.bitset');
    const named: BitsetNode['fields'][number][] = [];
    let position = 0;
    for (const [field, input] of entriesOf<F[string]>(fields as never, 'The fields of t.bitset')) {
      const given: { bits?: number; type?: TypeNode; padding?: number } =
        typeof input === 'number' ? { bits: input } : input;
      checkTypedOptions(given, { bits: 'number', type: 'object', padding: 'number' }, 'A field of t.bitset');
      const bits = given.padding ?? given.bits ?? 0;
      // Without a type the value is a number, which TypeScript can know without comparing widths.
      const holder = given.type ? resolve(given.type).kind : `uint${8 * Math.min(4, holderSize(bits))}`;
      if (given.padding === undefined)
        named.push({ name: field, position, bits, holder: holder as PrimitiveKind });
      position += bits;
    }
    return built({ kind: 'bitset', name, bitCount: position, fields: named });
  },

  /** An object with these members, after those of the struct that it `extends`. */
  struct<M extends Record<string, I.MemberInput>, Base extends Type = Type>(
    name: string,
    members: M,
    options: AggregateOptions & { extends?: Base } = {},
  ): Type<
    I.Flat<I.Infer<Base> & I.StructRead<M>>,
    I.Flat<I.InferInput<Base> & I.StructWritten<M>>,
    I.Flat<I.InferKey<Base> & I.StructKey<M>>
  > {
    checkNamed(name, 't.struct');
    checkTypedOptions(options, { ...AGGREGATE_OPTIONS, extends: 'object' }, 't.struct');
    const base =
      options.extends === undefined ? undefined : structOf(options.extends, `The base of ${show(name)}`);
    const head = aggregate(name, { ...options, extensibility: options.extensibility ?? base?.extensibility });
    const firstId = ((base && allMembers(base).at(-1)?.id) ?? -1) + 1;
    const inputs = entriesOf<I.MemberInput>(members, `The members of ${show(name)}`);
    const own = structMembers(name, inputs, firstId, head.autoidHash ?? false);
    return built({ kind: 'struct', ...head, ...(base && { base }), members: own });
  },

  /** A struct whose samples are arrays. Its members are `m0`, `m1` and so on, unless it has `names`. */
  tuple<const M extends readonly I.MemberInput[]>(
    name: string,
    elements: M,
    options: AggregateOptions & { names?: readonly (string | undefined)[] } = {},
  ): Type<I.TupleRead<M>, I.TupleWritten<M>, I.TupleKey<M>> {
    checkNamed(name, 't.tuple');
    checkTypedOptions(options, { ...AGGREGATE_OPTIONS, names: 'object' }, 't.tuple');
    const names = options.names ?? [];
    if (!Array.isArray(elements) || !Array.isArray(names) || names.length > elements.length) {
      refuse(`The tuple ${show(name)} needs an array of types, and at most one name for each.`);
    }
    const head = aggregate(name, options);
    const inputs = elements.map((each, index): [string, I.MemberInput] => [
      names[index] ?? `m${index}`,
      each,
    ]);
    const members = structMembers(name, inputs, 0, head.autoidHash ?? false);
    return built({ kind: 'struct', ...head, members, tuple: true });
  },

  /** One of several cases, each made with `t.case` or `t.default`. With `key`, the discriminator is the key. */
  union<
    D extends string | number | bigint | boolean,
    C extends Record<string, I.Case<Type, NoInfer<D>>>,
    Key extends boolean = false,
  >(
    name: string,
    discriminator: Type<D>,
    cases: C,
    options: AggregateOptions & { key?: Key } = {},
  ): Type<
    I.UnionRead<D, C>,
    I.UnionWritten<D, C>,
    Key extends true ? { kind: keyof C | undefined; discriminator?: D } : unknown
  > {
    checkNamed(name, 't.union');
    checkTypedOptions(options, { ...AGGREGATE_OPTIONS, key: 'boolean' }, 't.union');
    checkIsType(discriminator, `The discriminator of ${show(name)}`);
    const head = aggregate(name, options);
    // On the wire of a mutable union, id 0 is the discriminator's.
    const firstId = head.extensibility === 'mutable' ? 1 : 0;
    const inputs = entriesOf<I.Case>(cases, `The cases of ${show(name)}`);
    return built({
      kind: 'union',
      ...head,
      discriminator,
      ...(options.key && { discriminatorIsKey: true }),
      cases: unionCases(name, discriminator, inputs, firstId, head.autoidHash ?? false),
    });
  },

  /** The case of a union that these discriminator values select. */
  case<X extends Type, const L extends [unknown, ...unknown[]]>(
    member: X | I.Member<X, 'plain'>,
    ...labels: L
  ): I.Case<X, L[number], false> {
    return { member, labels, isDefault: false };
  },

  /** The case of a union that every other discriminator value selects. */
  default<X extends Type, const L extends unknown[] = []>(
    member: X | I.Member<X, 'plain'>,
    ...labels: L
  ): I.Case<X, L[number], true> {
    return { member, labels, isDefault: true };
  },

  /** Makes a member part of the key, which tells the instances of a topic apart. */
  key<M extends Type | I.Member<Type, 'plain'>>(member: M): I.Flat<I.Member<I.TypeOf<M>, 'key'>> {
    return withRole(member, 'key');
  },

  /** Lets a member be absent. */
  optional<M extends Type | I.Member<Type, 'plain'>>(member: M): I.Flat<I.Member<I.TypeOf<M>, 'optional'>> {
    return withRole(member, 'optional');
  },

  /** Gives a member an id, a default or another property. */
  member<M extends I.MemberInput>(
    member: M,
    options: I.MemberOptions<NoInfer<I.Infer<I.TypeOf<M>>>>,
  ): I.Flat<I.Member<I.TypeOf<M>, I.RoleOf<M>>> {
    const known = {
      id: 'number',
      hashId: 'string or boolean',
      mustUnderstand: 'boolean',
      external: 'boolean',
    };
    checkTypedOptions(options, { ...known, default: 'boolean or number or bigint or string' }, 't.member');
    if ((options.hashId as unknown) === false)
      refuse('The option hashId of t.member must be a string or true.');
    const inner = asMember(member, 'The argument of t.member');
    return { ...inner, options: { ...inner.options, ...options } } as never;
  },

  /** A struct or union that contains itself. TypeScript cannot infer such a type, so name it as `T`. */
  recursive<T, W = T, K = unknown>(define: (self: Type<T, W, K>) => Type<T, unknown, K>): Type<T, W, K> {
    const self: StructNode = { kind: 'struct', name: '', extensibility: 'final', members: [] };
    let node: TypeNode;
    unfinished++;
    try {
      node = define(self);
    } finally {
      unfinished--;
    }
    if (node?.kind !== 'struct' && node?.kind !== 'union') {
      refuse(`The function of t.recursive must return a struct or a union, not ${show(node)}.`);
    }
    if (node.kind === 'struct') setMaker(self, makerOf(node));
    else Reflect.deleteProperty(self, 'members');
    return built(Object.assign(self, node));
  },

  /**
   * A struct whose samples are read as instances of a class. They get the class's prototype and its
   * constructor does not run, unless `create` makes them, as a class with private fields needs.
   */
  class<T, W, K, C extends object & NoInfer<W>>(
    constructor: abstract new (...args: never) => C,
    struct: Type<T, W, K>,
    create?: (members: T) => NoInfer<C>,
  ): Type<C, W, K> {
    const prototype = typeof constructor === 'function' ? (constructor.prototype as object) : undefined;
    if (!prototype || (create !== undefined && typeof create !== 'function')) {
      refuse(
        `t.class takes a class, a struct and optionally a function, but was given ${show(constructor)}.`,
      );
    }
    const node = { ...structOf(struct, `The type of class ${show(constructor.name)}`) };
    const adopt = (members: Members): unknown => Object.setPrototypeOf(members, prototype);
    setMaker(node, (create as typeof adopt | undefined) ?? adopt);
    return built(node);
  },
};
