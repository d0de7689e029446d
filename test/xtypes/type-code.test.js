// Type codes, IDL printing and dynamic data.
import test from 'ava';
import fc from 'fast-check';
import { t as T } from '../../dist/src/types/builders.js';
import { DynamicData } from '../../dist/src/xtypes/dynamic-data.js';
import { printIdl } from '../../dist/src/xtypes/print-idl.js';
import { TypeCode } from '../../dist/src/xtypes/type-code.js';
import { arbitraryType, arbitraryTypeAndValue } from '../support/arbitrary-types.js';

const Mode = T.enum('demo::Mode', { idle: 0, busy: 5 }, { default: 'busy', bitBound: 8 });
const Point = T.struct('demo::geo::Point', { x: T.float32, y: T.member(T.float32, { default: 2 }) });
const Base = T.struct('demo::Base', { id: T.key(T.string(8)) });
const Shape = T.union('demo::Shape', T.int16, { radius: T.case(T.float64, 1, 2), corner: T.default(Point) });
const Robot = T.struct(
  'demo::Robot',
  {
    mode: T.member(Mode, { id: 10 }),
    home: T.optional(Point),
    path: T.alias('demo::Path', T.sequence(Point, 2)),
    grid: T.array(T.int16, 2, 3),
    shape: Shape,
    counts: T.map(T.uint64, T.bytes(), 1),
    flags: T.bitmask('demo::Flags', { on: 0, hot: 3 }),
    bits: T.bitset('demo::Bits', { low: 3, gap: { padding: 2 }, top: { bits: 1, type: T.bool } }),
  },
  { extends: Base },
);
const refused = (message) => ({ code: 'BAD_PARAMETER', message });

test('a type code describes every kind', (t) => {
  const code = TypeCode.of(Robot);
  const typeOf = (name) => code.member(name).type;
  t.like(code, { kind: 'struct', name: 'demo::Robot', extensibility: 'appendable', flags: { keyed: true } });
  t.is(code.base, TypeCode.of(Base));
  t.like(code.members[0], { name: 'id', id: 0, key: true, inherited: true, type: { bound: 8 } });
  t.like(code.memberById(11), { name: 'home', index: 2, optional: true, inherited: false });
  t.is(code.member('nothing'), undefined);
  t.like(typeOf('path'), { kind: 'alias', bound: 2, target: { kind: 'sequence' }, element: { type: Point } });
  t.like(typeOf('grid'), { dimensions: [2, 3], elementCount: 6, bound: undefined, members: [] });
  t.like(typeOf('counts'), { mapKey: { kind: 'uint64' }, element: { bound: Infinity } });
  t.like(typeOf('mode').memberById(5), { name: 'busy', isDefault: true });
  t.like(typeOf('bits').member('top'), { id: 5, bits: 1, type: { kind: 'bool' } });
  t.like(typeOf('flags'), { bitBound: 32, members: [{ id: 0 }, { id: 3 }] });
  t.like(typeOf('shape').memberByLabel(2), { name: 'radius', labels: [1, 2] });
  t.like(typeOf('shape').memberByLabel(9), { name: 'corner', isDefault: true });
  t.throws(() => typeOf('shape').memberByLabel('x'), refused(/must be an integer/));
  t.throws(() => TypeCode.of({}), refused(/not a type/));
});

test('extending a type gives a new one, equal to the same declaration', (t) => {
  const empty = TypeCode.of(T.struct('demo::Base', {}));
  const base = empty.withMember('id', T.key(T.string(8)));
  t.is(empty.members.length, 0);
  t.true(base.equals(Base));
  const longer = base.withMember('note', T.optional(T.string()));
  t.false(longer.equals(Base));
  t.true(longer.isAssignableFrom(Base));
  t.regex(longer.whyNotAssignableFrom(Base, { kind: 'disallowTypeCoercion' }), /"note" only for the reader/);
  t.true(longer.withoutMember('note').equals(Base));
  t.false(base.withName('Other').equals(Base));
  t.is(TypeCode.of(Mode).withLiteral('off').member('off').id, 6);
  t.is(TypeCode.of(Shape).withCase('side', T.case(T.int8, 3)).memberByLabel(3).id, 2);
  t.throws(() => base.withMember('id', T.bool), refused(/used twice/));
  t.throws(() => base.withLiteral('x'), refused(/enum or bitmask/));
  t.throws(() => TypeCode.of(Robot).withoutMember('id'), refused(/of its own/));
  t.throws(() => base.isAssignableFrom(Base, { ignoreMemberName: true }), refused(/Did you mean/));
});

test('a type code in place of its type is named as the mistake', (t) => {
  t.throws(() => T.struct('A', { robot: TypeCode.of(Robot) }), { message: /is a type code.*code\.type/ });
});

test('a type that mentions itself stays recursive when it is extended', (t) => {
  const leaf = TypeCode.of(T.struct('Tree', {}));
  const tree = leaf.withMember('children', T.sequence(leaf.type)).withMember('size', T.int32);
  t.is(tree.member('children').type.element, tree);
  t.true(tree.equals(T.recursive((self) => T.struct('Tree', { children: T.sequence(self), size: T.int32 }))));
});

test('IDL has dependencies first, in their modules, with annotations', (t) => {
  t.is(
    TypeCode.of(Robot).toIdl(),
    `module demo {
  @appendable
  struct Base {
    @key string<8> id;
  };

  @appendable @bit_bound(8)
  enum Mode {
    idle,
    @value(5) @default_literal busy
  };

  module geo {
    @appendable
    struct Point {
      float x;
      @default(2.0) float y;
    };
  };

  typedef sequence<::demo::geo::Point, 2> Path;

  @appendable
  union Shape switch (short) {
    case 1:
    case 2:
      double radius;
    default:
      ::demo::geo::Point corner;
  };

  @appendable
  bitmask Flags {
    on,
    @position(3) hot
  };

  bitset Bits {
    bitfield<3, uint8> low;
    bitfield<2>;
    bitfield<1, boolean> top;
  };

  @appendable
  struct Robot : ::demo::Base {
    @id(10) ::demo::Mode mode;
    @optional ::demo::geo::Point _home;
    ::demo::Path path;
    short grid[2][3];
    ::demo::Shape shape;
    map<unsigned long long, sequence<octet>, 1> counts;
    ::demo::Flags flags;
    ::demo::Bits bits;
  };
};
`,
  );
});

const oneLine = (type) => printIdl(type).replace(/\s+/g, ' ').trim();

test('IDL declares a recursive type ahead, and names what IDL cannot leave anonymous', (t) => {
  const Tree = T.recursive((self) =>
    T.struct('Tree', {
      link: T.union('Link', T.bool, { end: T.case(T.octet, false), next: T.case(self, true) }),
    }),
  );
  t.regex(oneLine(Tree), /^struct Tree; union Link; .* @external ::Tree next; }; @appendable struct Tree {/);
  t.is(
    oneLine(T.sequence(T.array(T.sequence(T.sequence(T.bool)), 2))),
    'typedef sequence<sequence<boolean> > Anonymous_Array[2]; typedef sequence<::Anonymous_Array> Anonymous;',
  );
  const twins = T.struct('S', {
    a: T.alias('A', T.bool),
    b: T.alias('A', T.octet),
    c: T.alias('A', T.octet),
  });
  t.regex(oneLine(twins), /^typedef boolean A_2; typedef octet A; .* ::A_2 a; ::A b; ::A c;/);
});

test('any name or text is one inert token in IDL', (t) => {
  const type = T.struct('a b::module', {
    ['__proto__']: T.bool,
    'x; };\n#include "y"': T.member(T.string(), { hashId: '")\n\\', default: '\x1b\u202e' }),
    'a-': T.member(T.char8, { id: 1, default: "'" }),
    a_2d: T.bool,
    '1st': T.bool,
  });
  t.is(
    oneLine(type),
    'module a_20b { @appendable struct _module { boolean ___proto__; ' +
      '@hashid("\\042)\\012\\134") @default("\\033\\u202e") string x_3b_20_7d_3b_a_23include_20_22y_22; ' +
      "@id(1) @default('\\047') char a_2d_2; boolean a_2d; boolean x1st; }; };",
  );
  const inert = (random) => /^[\w\s@:;,{}()<>[\]-]*$/.test(printIdl(random).replace(/'(\\\d+|.)'/g, ''));
  fc.assert(fc.property(arbitraryType(), inert), { seed: 7, numRuns: 40 });
});

test('dynamic data reads and writes every kind by path', (t) => {
  const data = new DynamicData(Robot)
    .set('id', 'r2')
    .set('home.x', 1)
    .set('path[0].x', 3)
    .set(['path', 1], { x: 4, y: 5 })
    .set('grid[1][2]', -7)
    .set('shape.corner.x', 6)
    .set('counts[7][0]', 255)
    .set('flags.hot', true)
    .set('bits.low', 7)
    .clear('path[0]');
  t.deepEqual(data.toSample(), {
    id: 'r2',
    mode: 'busy',
    home: { x: 1, y: 2 },
    path: [{ x: 4, y: 5 }],
    grid: [new Int16Array(3), Int16Array.of(0, 0, -7)],
    shape: { kind: 'corner', value: { x: 6, y: 2 } },
    counts: new Map([[7n, Uint8Array.of(255)]]),
    flags: ['hot'],
    bits: { low: 7, top: false },
  });
  t.deepEqual([data.get('shape.radius'), data.has('path[1].x'), data.length('path')], [undefined, false, 1]);
  t.deepEqual(data.set('shape.discriminator', 2).get('shape'), {
    kind: 'radius',
    value: 0,
    discriminator: 2,
  });
  t.is(data.set('home.y', 9).clear('home.y').get('home.y'), 2);
  t.false('home' in data.clear('home').toSample());
  t.is(data.typeAt('home').name, 'demo::geo::Point');
  t.true(data.clear().equals(new DynamicData(Robot)));
});

test('dynamic data refuses what does not fit, and stays as it was', (t) => {
  const data = new DynamicData(Robot).set('counts[1]', [1]);
  const before = data.clone();
  for (const [path, value, message] of [
    ['hom.x', 1, /no member "hom"\. Did you mean "home"/],
    ['home.x', 'far', /At "home.x" in struct "demo::Robot": the value is "far"/],
    ['home', { x: 1 }, /y is missing/],
    ['path[1].x', 1, /next index is 0/],
    ['path[2]', { x: 1, y: 1 }, /from 0 to 1/],
    ['counts[2][0]', 1, /bound of 1/],
    ['counts["one"]', [], /the key is "one"/],
    ['bits.low', 8, /from 0 to 7/],
    ['id.length', 1, /has no part/],
    ['home..x', 1, /wrong at character 5/],
    ['path[0]x', 1, /wrong at character 8/],
  ]) {
    t.throws(() => data.set(path, value), refused(message));
  }
  t.true(data.equals(before));
  t.throws(() => new DynamicData(Point, { x: 1 }), refused(/y is missing/));
});

test('dynamic data shares no memory with its caller, and treats names as data', (t) => {
  const sample = JSON.parse('{"__proto__": {"x": 1, "y": 1}, "a.b": [1, "z"]}');
  const type = T.struct('S', { ['__proto__']: Point, 'a.b': T.tuple('Pair', [T.int8, T.string()]) });
  const data = new DynamicData(type, sample)
    .set('__proto__.x', 5)
    .set('["a.b"][0]', 2)
    .set('["a.b"].m1', 'y');
  data.get('__proto__').y = 9;
  t.is(JSON.stringify(data.toSample()), '{"__proto__":{"x":5,"y":1},"a.b":[2,"y"]}');
  t.deepEqual([sample['__proto__'].x, {}.x], [1, undefined]);
  t.throws(() => data.get('constructor'), refused(/no member/));
});

test('a random sample survives dynamic data, member by member and through JSON', (t) => {
  const property = fc.property(arbitraryTypeAndValue(), ([type, sample]) => {
    const source = new DynamicData(type, sample);
    const copy = new DynamicData(type);
    for (const { name } of source.typeCode.members)
      if (source.has([name])) copy.set([name], source.get([name]));
    t.deepEqual(copy.toSample(), sample);
    t.true(DynamicData.fromJson(type, JSON.parse(JSON.stringify(source))).equals(source));
  });
  fc.assert(property, { seed: 8, numRuns: 40 });
});
