// The types of type-objects.idl, made with the builders.
import { t } from '../../../dist/src/types/builders.js';

const final = { extensibility: 'final' };
const mutable = { extensibility: 'mutable' };

/** The structs and unions that can be a topic's type. */
export const types = [];

function listed(type) {
  types.push(type);
  return type;
}
const struct = (name, ...rest) => listed(t.struct(`ids::${name}`, ...rest));
const union = (name, ...rest) => listed(t.union(`ids::${name}`, ...rest));

const Color = t.enum('ids::Color', ['RED', 'GREEN', 'BLUE']);
const Level = t.enum('ids::Level', { HIGH: 5, LOW: 1, MIDDLE: 2 }, { ...final, bitBound: 8 });
const Options = t.bitmask('ids::Options', { FAST: 0, SAFE: 9, QUIET: 4 });
const Wide = t.bitmask('ids::Wide', { FIRST: 0, LAST: 63 }, { ...final, bitBound: 64 });
const Count = t.alias('ids::Count', t.int32);
const Tag = t.alias('ids::Tag', t.string(8));
const Point = struct('Point', { x: t.float32, y: t.float32 }, final);
const Header = t.struct('ids::Header', { source: t.key(t.uint32), stamp: t.int64 }, { nested: true });

const primitives = 'bool octet char8 int16 uint16 int32 uint32 int64 uint64 float32 float64'.split(' ');
struct('Primitives', Object.fromEntries(primitives.map((kind, index) => ['abcdefghijk'[index], t[kind]])));
struct('Bytes', { a: t.int8, b: t.uint8, c: t.sequence(t.uint8), d: t.array(t.int8, 2) });
struct('Strings', { a: t.string(), b: t.string(1), c: t.string(255), d: t.string(256) });
struct('Sequences', { a: t.sequence(t.int32), b: t.bytes(255), c: t.sequence(t.string(3), 256) });
struct('DeepSequences', { a: t.sequence(t.sequence(t.float64)), b: t.sequence(t.sequence(Point, 2), 300) });
struct('Arrays', {
  a: t.array(t.int32, 3),
  b: t.array(t.string(), 2, 2),
  c: t.array(t.octet, 254),
  d: t.array(t.int16, 256),
});
struct('Grid', { cells: t.array(t.float32, 16, 16) });
struct('Shapes', {
  a: Point,
  b: t.array(Point, 2),
  c: t.sequence(Point),
  d: t.alias('ids::Corners', t.array(Point, 4)),
});
struct('Enums', { a: Color, b: Level, c: t.sequence(Color), d: t.array(Level, 2) });
struct('Masks', { a: Options, b: Wide });
struct('Aliases', {
  a: Count,
  b: t.alias('ids::Total', Count),
  c: t.alias('ids::Size', t.int32),
  d: t.alias('ids::Matrix', t.array(t.float64, 3, 3)),
  e: t.alias('ids::Tags', t.sequence(Tag, 4)),
});
struct('Keyed', { name: t.key(t.string(64)), value: t.int32, unit: t.key(t.int16) });
struct('NestedKey', {
  header: t.key(Header),
  color: t.key(Color),
  id: t.key(t.array(t.octet, 4)),
  value: t.float64,
});
struct('Optionals', { a: t.optional(t.int32), b: t.optional(t.string()), c: t.optional(Point) });
struct('Externals', { a: t.member(t.int32, { external: true }), b: t.member(Point, { external: true }) });
const Rigid = struct('Rigid', { id: t.key(t.int32), values: t.sequence(t.float32) }, final);
const version = t.member(t.int16, { mustUnderstand: true });
const Sparse = struct('Sparse', { id: t.key(t.int32), note: t.optional(t.string()), version }, mutable);
const withId = (id) => t.member(t.int32, { id });
struct('ChosenIds', { a: withId(40), b: t.int32, c: withId(7), d: withId(0x0fffffff) }, mutable);
struct(
  'HashIds',
  { a: t.member(t.int32, { hashId: true }), b: t.member(t.int32, { hashId: 'other' }) },
  mutable,
);
struct('AutoIds', { first: t.int32, second: t.string() }, { ...mutable, autoid: 'hash' });
const Derived = struct('Derived', { color: Color }, { extends: Rigid });
struct('Twice', { where: Point }, { extends: Derived });
struct('MutableDerived', { extra: t.float64 }, { extends: Sparse });
const ByLong = union('ByLong', t.int32, {
  a: t.case(t.int32, 3, -1),
  b: t.case(t.string(), 2),
  c: t.default(Point),
});
const ByEnum = union(
  'ByEnum',
  Color,
  { a: t.case(t.int16, 'RED'), b: t.case(t.sequence(Point), 'BLUE', 'GREEN') },
  final,
);
const ByBool = union('ByBool', t.bool, { a: t.case(t.int32, true), b: t.case(t.array(t.float32, 2), false) });
union('ByChar', t.char8, { a: t.case(t.int32, 'a'), b: t.default(t.octet, 'z') });
union('ByAlias', Count, { a: t.case(Tag, 1) });
struct('Unions', { a: ByLong, b: t.sequence(ByEnum), c: t.array(ByBool, 2) });
struct('Keywords', { module: t.int32, sequence: t.int32 });
struct('inner::Scoped', { point: Point, level: Level });
