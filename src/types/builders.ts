import { show } from '../core/text.js';
import {
  aggregate,
  AGGREGATE_OPTIONS,
  STRUCT_OPTIONS,
  structNode,
  type AggregateOptions,
} from './aggregates.js';
import { checkIsType } from './check.js';
import { classType } from './class-builder.js';
import { decorate } from './declared.js';
import {
  ENUMERATED_OPTIONS,
  enumType,
  numbered,
  type EnumeratedOptions,
  type Names,
} from './enum-builder.js';
import type * as I from './infer.js';
import {
  asMember,
  built,
  checkNamed,
  checkTypedOptions,
  entriesOf,
  refuse,
  structMembers,
  unchecked,
  unionCases,
} from './members.js';
import {
  resolve,
  type BitsetNode,
  type PrimitiveKind,
  type StructNode,
  type Type,
  type TypeNode,
  type ValueModifier,
} from './model.js';
import { makerOf, setMaker } from './objects.js';
import { holderSize } from './primitives.js';
import { dateNode, jsonNode } from './carriers.js';
import type { JsonInput, JsonValue, StandardSchema } from './json-value.js';

function primitive<X>(kind: PrimitiveKind): X {
  return { kind } as X;
}

function withRole(input: I.MemberInput, role: I.Role): never {
  const member = asMember(input, `The argument of t.${role}`);
  if (member.role !== 'plain' && member.role !== role) refuse('A member cannot be both a key and optional.');
  return { ...member, role } as never;
}

/** Any value that JSON can hold. */
function json(): Type<JsonValue, JsonInput>;
/** A JSON value that a Standard Schema checks when it is written and when it arrives. Readers get the schema's output. */
function json<Input, Output>(schema: StandardSchema<Input, Output>): Type<Output, Input>;
function json(schema?: StandardSchema): Type {
  const standard = schema?.['~standard'];
  if (schema !== undefined && (standard?.version !== 1 || typeof standard.validate !== 'function'))
    refuse(
      `t.json takes a Standard Schema of version 1, as zod and valibot make, but was given ${show(schema)}.`,
    );
  return jsonNode(schema);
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

  /** A `Date`. It travels as milliseconds since 1970. */
  date: dateNode as Type<Date>,

  json,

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

  enum: enumType,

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
    options: AggregateOptions & { extends?: Base; modifier?: ValueModifier } = {},
  ): Type<
    I.Flat<I.Infer<Base> & I.StructRead<M>>,
    I.Flat<I.InferInput<Base> & I.StructWritten<M>>,
    I.Flat<I.InferKey<Base> & I.StructKey<M>>
  > {
    checkNamed(name, 't.struct');
    checkTypedOptions(options, STRUCT_OPTIONS, 't.struct');
    return built(
      structNode(name, entriesOf<I.MemberInput>(members, `The members of ${show(name)}`), options),
    );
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
      bits: 'number',
      private: 'boolean',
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
    const node: TypeNode = unchecked(() => define(self));
    if (node?.kind !== 'struct' && node?.kind !== 'union') {
      refuse(`The function of t.recursive must return a struct or a union, not ${show(node)}.`);
    }
    if (node.kind === 'struct') setMaker(self, makerOf(node));
    else Reflect.deleteProperty(self, 'members');
    return built(Object.assign(self, node));
  },

  class: classType,

  /** A decorator that gives a field, getter or `getX()` of a class its type, for `t.class`. */
  field(member: I.MemberInput): (target: unknown, context: unknown) => void {
    asMember(member, 'The argument of t.field');
    return (target, context) => decorate(member, target, context);
  },
};
