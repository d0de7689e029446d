// The same types as the IDL files here, each with samples in the form that a reader gets them.
import { t } from '../../../dist/src/types/builders.js';

const final = { extensibility: 'final' };
const appendable = { extensibility: 'appendable' };
const mutable = { extensibility: 'mutable' };

const struct = (name, options, members) => t.struct(`corpus::${name}`, members, options);
const id = (id, member, options) => t.member(member, { id, ...options });

const Color = t.enum('corpus::Color', ['RED', 'GREEN', 'BLUE'], final);
const Level = t.enum('corpus::Level', { LOW: 3, MIDDLE: 10, HIGH: 250 }, final);
const Tiny = t.enum('corpus::Tiny', ['T0', 'T1'], { ...final, bitBound: 8 });
const Small = t.enum('corpus::Small', ['S0', 'S1', 'S2'], { ...final, bitBound: 16 });
const Access = t.bitmask('corpus::Access', { READ: 0, WRITE: 1, ADMIN: 7 }, { ...final, bitBound: 8 });
const Plain = t.bitmask('corpus::Plain', { P0: 0, P31: 31 }, final);
const Wide = t.bitmask('corpus::Wide', { W0: 0, W40: 40, W63: 63 }, { ...final, bitBound: 64 });

const Meters = t.alias('corpus::Meters', t.float64);
const Shorts = t.alias('corpus::Shorts', t.sequence(t.int16));
const Pair = t.alias('corpus::Pair', t.array(t.int32, 2));

const Point = struct('Point', final, { x: t.float64, y: t.float32 });
const Label = struct('Label', appendable, { text: t.string(), size: t.octet });
const Sparse = struct('Sparse', mutable, { a: id(4, t.int16), b: id(9, t.optional(t.string())) });
const Base = struct('Base', final, { id: t.key(t.int16), flags: t.octet });
const AppendableBase = struct('AppendableBase', appendable, { id: t.key(t.uint32) });
const MutableBase = struct('MutableBase', mutable, { a: id(10, t.int32) });

const ByLong = t.union(
  'corpus::ByLong',
  t.int32,
  { real: t.case(t.float64, 1, -2), text: t.case(t.string(), 3), other: t.default(t.octet) },
  final,
);
const ByColor = t.union(
  'corpus::ByColor',
  Color,
  { point: t.case(Point, 'RED'), list: t.case(t.sequence(t.int32), 'GREEN') },
  appendable,
);
const ByBool = t.union(
  'corpus::ByBool',
  t.bool,
  { yes: t.case(t.int64, true), no: t.case(t.int16, false) },
  final,
);
const ByChar = t.union(
  'corpus::ByChar',
  t.char8,
  { first: t.case(t.int32, 'a'), second: t.case(Label, 'b') },
  final,
);

const point = { x: -1.25e100, y: 0.5 };
const label = { text: 'north', size: 9 };
const ramp = (length) => Uint8Array.from({ length }, (_, index) => index * 7);

const entry = (type, ...samples) => ({ type, samples });

/** Types for a topic. */
export const corpus = [
  entry(
    struct('KeyedSeq', final, { seq: t.uint32, keyval: t.key(t.uint32), baggage: t.bytes() }),
    ...[0, 21, 1012].map((length) => ({ seq: length, keyval: 0x01020304, baggage: ramp(length) })),
  ),
  entry(
    struct('Primitives', final, {
      flag: t.bool,
      i64: t.int64,
      byte: t.octet,
      i16: t.int16,
      i8: t.int8,
      f64: t.float64,
      u8: t.uint8,
      u16: t.uint16,
      letter: t.char8,
      i32: t.int32,
      u64: t.uint64,
      u32: t.uint32,
      f32: t.float32,
    }),
    {
      flag: true,
      i64: -(2n ** 63n) + 1n,
      byte: 255,
      i16: -32768,
      i8: -128,
      f64: Math.PI,
      u8: 200,
      u16: 65535,
      letter: 'é',
      i32: -2147483648,
      u64: 2n ** 64n - 1n,
      u32: 4294967295,
      f32: -1.5,
    },
  ),
  entry(
    struct('Strings', final, {
      empty: t.string(),
      bounded: t.string(8),
      gap: t.octet,
      unicode: t.string(),
      lengthy: t.string(),
    }),
    { empty: '', bounded: '12345678', gap: 1, unicode: 'Größe 温度 🙂', lengthy: 'abc'.repeat(50) },
  ),
  entry(
    struct('Enums', final, {
      tiny: Tiny,
      color: Color,
      small: Small,
      level: Level,
      colors: t.sequence(Color),
      tinies: t.array(Tiny, 3),
    }),
    {
      tiny: 'T1',
      color: 'BLUE',
      small: 'S2',
      level: 'HIGH',
      colors: ['GREEN', 'RED'],
      tinies: ['T1', 'T0', 'T1'],
    },
  ),
  entry(
    struct('Bitmasks', final, { access: Access, wide: Wide, plain: Plain, history: t.sequence(Access) }),
    { access: ['READ', 'ADMIN'], wide: ['W40', 'W63'], plain: ['P31'], history: [[], ['WRITE']] },
  ),
  entry(
    struct('Arrays', final, {
      gap: t.octet,
      matrix: t.array(t.float64, 2, 3),
      cube: t.array(t.int16, 2, 1, 2),
      flags: t.array(t.bool, 3),
      names: t.array(t.string(), 2),
      points: t.array(Point, 2),
    }),
    {
      gap: 1,
      matrix: [Float64Array.of(1, 2, 3), Float64Array.of(4, 5, 6)],
      cube: [[Int16Array.of(1, -2)], [Int16Array.of(3, -4)]],
      flags: [true, false, true],
      names: ['a', 'bc'],
      points: [point, { x: 2, y: 3 }],
    },
  ),
  entry(
    struct('Sequences', final, {
      none: t.sequence(t.float64),
      gap: t.octet,
      reals: t.sequence(t.float64),
      bigs: t.sequence(t.int64, 4),
      flags: t.sequence(t.bool),
      names: t.sequence(t.string()),
      points: t.sequence(Point),
      letters: t.sequence(t.char8),
    }),
    {
      none: new Float64Array(),
      gap: 1,
      reals: Float64Array.from(ramp(100)),
      bigs: BigInt64Array.of(-1n, 2n ** 60n),
      flags: [true],
      names: ['', 'xyz'],
      points: [point, point],
      letters: ['h', 'i'],
    },
  ),
  entry(
    struct('Aliases', final, {
      height: Meters,
      rows: t.sequence(Shorts),
      pair: Pair,
      pairs: t.array(Pair, 2),
    }),
    {
      height: 1.75,
      rows: [Int16Array.of(1), new Int16Array(), Int16Array.of(2, 3)],
      pair: Int32Array.of(1, 2),
      pairs: [Int32Array.of(3, 4), Int32Array.of(5, 6)],
    },
  ),
  entry(struct('Unions', final, { a: ByLong, b: ByLong, c: ByLong, d: ByBool, more: t.sequence(ByLong) }), {
    a: { kind: 'real', value: 2.5, discriminator: -2 },
    b: { kind: 'text', value: 'hi' },
    c: { kind: 'other', value: 7, discriminator: 99 },
    d: { kind: 'yes', value: 5n },
    more: [
      { kind: 'real', value: 1 },
      { kind: 'other', value: 8 },
    ],
  }),
  entry(struct('AppendableUnions', appendable, { a: ByColor, b: ByColor, none: ByColor, c: ByChar }), {
    a: { kind: 'point', value: point },
    b: { kind: 'list', value: Int32Array.of(4) },
    none: { kind: undefined, discriminator: 'BLUE' },
    c: { kind: 'second', value: label },
  }),
  entry(struct('Derived', { extends: Base }, { weight: t.float64 }), { id: -2, flags: 3, weight: 80.5 }),
  entry(
    struct('Reading', appendable, {
      sensor: t.key(t.string(64)),
      seq: t.uint32,
      value: t.float64,
      note: t.optional(t.string()),
    }),
    { sensor: 'boiler', seq: 1, value: 71.5 },
    { sensor: 'the second boiler room', seq: 2, value: 0, note: 'cold' },
  ),
  entry(
    struct('Nested', appendable, {
      gap: t.octet,
      label: Label,
      labels: t.sequence(Label),
      point: Point,
      sparse: Sparse,
    }),
    { gap: 1, label, labels: [label, { text: '', size: 0 }], point, sparse: { a: 5, b: 'five' } },
  ),
  entry(struct('AppendableDerived', { extends: AppendableBase }, { name: t.string() }), {
    id: 4,
    name: 'four',
  }),
  entry(
    struct('Optionals', final, {
      a: t.optional(t.octet),
      b: t.optional(t.float64),
      c: t.optional(Point),
      d: t.optional(t.sequence(t.int32)),
    }),
    {},
    { b: 2, d: new Int32Array() },
    { a: 0, b: 2, c: point, d: Int32Array.of(1) },
  ),
  entry(
    struct('Members', mutable, {
      one: t.octet,
      two: t.int16,
      four: t.float32,
      eight: t.float64,
      text: t.string(),
      color: Color,
      point: Point,
      label: Label,
      pair: t.array(t.int16, 2),
      choice: ByLong,
    }),
    {
      one: 1,
      two: 2,
      four: 4,
      eight: 8,
      text: 'text',
      color: 'GREEN',
      point,
      label,
      pair: Int16Array.of(1, 2),
      choice: { kind: 'text', value: 'x' },
    },
  ),
  entry(
    struct('MutableSequences', mutable, {
      ones: t.bytes(),
      twos: t.sequence(t.int16),
      fours: t.sequence(t.float32),
      eights: t.sequence(t.float64),
      names: t.sequence(t.string()),
      items: t.sequence(Sparse),
      array: t.array(t.string(), 2),
    }),
    {
      ones: ramp(3),
      twos: Int16Array.of(1, 2, 3),
      fours: Float32Array.of(1, 2),
      eights: Float64Array.of(1, 2),
      names: ['a'],
      items: [{ a: 1 }, { a: 2, b: 'b' }],
      array: ['c', 'd'],
    },
  ),
  entry(
    struct('MemberIds', mutable, {
      a: id(7, t.int32),
      b: t.int32,
      c: id(100000, t.int32, { mustUnderstand: true }),
      d: id(2, t.optional(t.int32)),
    }),
    { a: 1, b: 2, c: 3 },
    { a: 1, b: 2, c: 3, d: 4 },
  ),
  entry(
    struct(
      'HashedIds',
      { ...mutable, autoid: 'hash' },
      { alpha: t.int32, beta: t.member(t.int32, { hashId: 'other' }), gamma: id(5, t.int32) },
    ),
    { alpha: 1, beta: 2, gamma: 3 },
  ),
  entry(struct('MutableDerived', { extends: MutableBase }, { b: t.string() }), { a: 1, b: 'b' }),
  entry(
    struct('MutableKeys', mutable, {
      second: id(9, t.key(t.int32)),
      data: t.string(),
      first: id(3, t.key(t.int16)),
    }),
    { second: 2, data: 'data', first: 1 },
  ),
  entry(struct('WideKey', final, { a: t.key(t.octet), b: t.key(t.int64), c: t.key(Color), data: t.int32 }), {
    a: 1,
    b: 0x0203040506070809n,
    c: 'BLUE',
    data: 5,
  }),
  entry(struct('LongKey', final, { a: t.key(t.float64), b: t.key(t.uint64), c: t.key(t.bool) }), {
    a: 1.5,
    b: 2n,
    c: true,
  }),
  entry(
    struct('StringKey', final, { data: t.int32, name: t.key(t.string()) }),
    { data: 1, name: 'a' },
    { data: 2, name: 'a name of more than 16 bytes' },
  ),
  entry(
    struct('ShortStringKey', final, { name: t.key(t.string(11)) }),
    { name: '' },
    { name: 'eleven long' },
  ),
  entry(struct('ArrayKey', final, { guid: t.key(t.array(t.octet, 16)), data: t.int32 }), {
    guid: ramp(16),
    data: 1,
  }),
  entry(struct('ReorderedKey', final, { a: id(2, t.key(t.int32)), b: id(1, t.key(t.int16)) }), {
    a: 1,
    b: 2,
  }),
  entry(struct('NestedKey', final, { base: t.key(Base), data: t.int32, point: t.key(Point) }), {
    base: { id: 1, flags: 2 },
    data: 3,
    point,
  }),
  entry(
    struct('NestedAppendableKey', appendable, {
      data: t.int32,
      inner: t.key(AppendableBase),
      extra: t.key(t.int16),
    }),
    { data: 1, inner: { id: 2 }, extra: 3 },
  ),
  entry(t.tuple('corpus::Triple', [t.int32, t.string(), t.float64], final), [1, 'two', 3]),
  entry(
    t.recursive((Tree) => struct('Tree', appendable, { value: t.int32, children: t.sequence(Tree) })),
    {
      value: 1,
      children: [
        { value: 2, children: [{ value: 3, children: [] }] },
        { value: 4, children: [] },
      ],
    },
  ),
  entry(
    t.recursive((Chain) =>
      struct('Chain', final, { value: t.int32, next: t.member(t.optional(Chain), { external: true }) }),
    ),
    { value: 1, next: { value: 2, next: { value: 3 } } },
  ),
];
