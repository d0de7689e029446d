// Types that are read off classes and TypeScript enums.
import test from 'ava';
import { transform } from 'esbuild';
import { DynamicData, generateTypeScript, presets, t, TypeCode, typeSupport } from 'weft-dds';
import { overBothTransports, patience, takeCount } from '../support/domain.js';

/** Runs TypeScript, and gives what it names `result`. */
async function compiled(source, compilerOptions = {}) {
  const { code } = await transform(source, {
    loader: 'ts',
    target: 'node20',
    tsconfigRaw: { compilerOptions },
  });
  return new Function('t', `${code}; return result;`)(t);
}

const { Fill, Mode } = await compiled(`
  enum Fill { SOLID, HATCH = 5, DOTTED, NONE = -1 }
  enum Mode { On = 'on', Off = 'off' }
  const result = { Fill, Mode };`);
const FillType = t.enum('Fill', Fill);
const shown = (type) =>
  TypeCode.of(type).members.map(({ name, type, key }) => `${key ? '@key ' : ''}${type} ${name}`);

class Shape {
  #color = '';
  #size = 0;
  #fill = Fill.SOLID;
  x = 0;
  _cache = new Map();
  get size() {
    return this.#size;
  }
  set size(size) {
    this.#size = size;
  }
  get area() {
    return this.#size ** 2;
  }
  getColor() {
    return this.#color;
  }
  setColor(color) {
    this.#color = color;
  }
  fill(fill) {
    return fill === undefined ? this.#fill : (this.#fill = fill);
  }
}
const ShapeType = t.class(Shape, { members: { color: t.key(t.string(8)), fill: FillType } });
const Plain = t.struct('Shape', {
  color: t.key(t.string(8)),
  fill: t.enum('Fill', { SOLID: 0, HATCH: 5, DOTTED: 6, NONE: -1 }),
  x: t.float64,
  size: t.float64,
});

function shape(color, size, fill = Fill.HATCH) {
  const made = Object.assign(new Shape(), { size, x: 1 });
  made.setColor(color);
  made.fill(fill);
  return made;
}
const valuesOf = (made) => [made instanceof Shape, made.getColor(), made.area, made.fill()];

test('a class is the struct of its fields, accessors and accessor methods', (a) => {
  a.true(TypeCode.of(ShapeType).equals(Plain));
  const [own, plain] = [typeSupport(ShapeType), typeSupport(Plain)];
  const values = { color: 'red', fill: 'HATCH', x: 1, size: 3 };
  a.deepEqual(own.serialize(shape('red', 3)), plain.serialize(values));
  a.deepEqual(own.keyHash(shape('red', 3)), plain.keyHash(values));
  a.deepEqual(own.toJson(shape('red', 3)), values);
  a.is(own.format(shape('red', 3)), plain.format(values));
  a.is(own.toXml(shape('red', 3)), plain.toXml(values));
  const made = [
    own.deserialize(plain.serialize(values)),
    own.fromJson(values),
    own.copy(shape('red', 3)),
    own.deserializeInto(plain.serialize(values), new Shape()),
  ];
  for (const each of made) a.deepEqual(valuesOf(each), [true, 'red', 9, Fill.HATCH]);
  a.is(new DynamicData(ShapeType, shape('red', 3)).set('size', 4).get('color'), 'red');
});

overBothTransports(
  test,
  'a reader yields instances, and filters and keys go through their methods',
  async (a, join) => {
    const [publishing, subscribing] = [await join(), await join()];
    const qos = presets.lossless;
    const writer = await publishing.createWriter(publishing.createTopic('shapes', ShapeType, { qos }));
    const topic = subscribing.createTopic('shapes', ShapeType, { qos });
    const reader = await subscribing.createReader(
      subscribing.createContentFilteredTopic('some', topic, "fill = 'HATCH' AND color <> 'blue'"),
    );
    await writer.waitForReaders(1, patience);
    for (const each of [shape('red', 1), shape('blue', 2), shape('red', 3, Fill.SOLID), shape('green', 4)])
      await writer.write(each);
    const samples = await takeCount(reader, 2);
    a.deepEqual(
      samples.map(({ data }) => valuesOf(data)),
      [
        [true, 'red', 1, Fill.HATCH],
        [true, 'green', 16, Fill.HATCH],
      ],
    );
    a.not(samples[0].info.instanceHandle, samples[1].info.instanceHandle);
    await writer.dispose({ color: 'red' });
    await writer.dispose(shape('green', 0));
    a.deepEqual(
      (await takeCount(reader, 2)).map(({ data, info }) => [data.getColor(), info.instanceState]),
      [
        ['red', 'notAliveDisposed'],
        ['green', 'notAliveDisposed'],
      ],
    );
  },
);

for (const experimentalDecorators of [false, true]) {
  test(`t.field gives a member its type (experimentalDecorators: ${experimentalDecorators})`, async (a) => {
    const type = await compiled(
      `class Base { @t.field(t.key(t.uint16)) id = 0; }
       class Robot extends Base {
         #speed = 0; #name = '';
         @t.field(t.optional(t.int8)) gear?: number;
         on = false;
         @t.field(t.float32) get speed() { return this.#speed; }
         set speed(speed) { this.#speed = speed; }
         @t.field(t.string(4)) getName() { return this.#name; }
         setName(name) { this.#name = name; }
       }
       const result = t.class(Robot);`,
      { experimentalDecorators, useDefineForClassFields: true },
    );
    a.deepEqual(shown(type), ['@key uint16 id', 'int8 gear', 'bool on', 'float32 speed', 'string<4> name']);
    const json = { id: 1, on: true, speed: 2, name: 'r2' };
    a.deepEqual(typeSupport(type).toJson(typeSupport(type).fromJson(json)), json);
  });
}

test('first values show types, and a base class can be the base struct', (a) => {
  class Point {
    x = 0;
  }
  const PointType = t.class(Point, { extensibility: 'final' });
  class Track extends Point {
    count = 0n;
    raw = new Uint8Array();
    speeds = new Float32Array();
    tags = [''];
    start = new Point();
    box = { width: 0 };
    local = 1;
  }
  const type = t.class(Track, { name: 'demo::Track', extends: PointType, omit: ['local'] });
  a.is(TypeCode.of(type).base.type, PointType);
  a.deepEqual(shown(type), [
    'float64 x',
    'int64 count',
    'sequence<octet> raw',
    'sequence<float32> speeds',
    'sequence<string> tags',
    'struct "Point" start',
    'struct "demo::Track_box" box',
  ]);
  const track = Object.assign(new Track(), { x: 2, count: 7n });
  a.deepEqual(typeSupport(type).deserialize(typeSupport(type).serialize(track)), track);
});

test('a class that does not show its type is refused with the remedy', (a) => {
  const refused = (Class, options, message) => a.throws(() => t.class(Class, options), { message });
  refused(
    class {
      list = [];
    },
    {},
    /"list".*shows no type/,
  );
  refused(
    class {
      list = [1];
    },
    {},
    /"list".*shows no type/,
  );
  refused(
    class {
      when = new Set();
    },
    {},
    /"when".*shows no type/,
  );
  refused(
    class {
      constructor(from) {
        this.x = from.x;
      }
    },
    {},
    /with no arguments/,
  );
  refused(Shape, { members: { area: t.float64 } }, /"area".*cannot be set/);
  refused(Shape, { members: { colour: t.string() } }, /does not exist. Did you mean "color"/);
});

test('the values of a TypeScript enum travel as ordinals, and print as names', (a) => {
  const type = t.struct('Uses', {
    fill: t.member(t.enum('Fill', Fill, { default: 'DOTTED' }), { default: Fill.NONE }),
    mode: t.enum('Mode', Mode),
    counts: t.map(FillType, t.int8),
    choice: t.union('Choice', FillType, { a: t.case(t.int8, Fill.SOLID, Fill.HATCH), b: t.default(t.bool) }),
  });
  const support = typeSupport(type);
  const sample = {
    fill: Fill.SOLID,
    mode: Mode.Off,
    counts: new Map([[Fill.NONE, 2]]),
    choice: { kind: 'a', value: 1, discriminator: Fill.HATCH },
  };
  const json = {
    fill: 'SOLID',
    mode: 'Off',
    counts: { NONE: 2 },
    choice: { kind: 'a', value: 1, discriminator: 'HATCH' },
  };
  a.deepEqual(support.deserialize(support.serialize(sample)), sample);
  a.deepEqual(support.toJson(sample), json);
  a.deepEqual(support.fromJson(json), sample);
  a.like(support.create(), { fill: Fill.NONE, mode: Mode.On });
  a.throws(() => support.serialize({ ...sample, fill: 1 }), {
    message: /fill is 1, but must be a value of the enum/,
  });
  a.regex(TypeCode.of(type).toIdl(), /case ::HATCH:[^]*@default\(::NONE\)/);
  a.regex(generateTypeScript([type.members[3].type]), /t\.case\(t\.int8, 'SOLID', 'HATCH'\)/);
});

test("an enum's members can have other names and ordinals for peers", (ava) => {
  const literals = { HATCH: { name: 'HATCH_FILL', value: 1 }, NONE: { value: 9 } };
  const type = t.enum('Style', Fill, { literals, default: 'HATCH' });
  const plain = t.enum('Style', { SOLID: 0, HATCH_FILL: 1, DOTTED: 6, NONE: 9 }, { default: 'HATCH_FILL' });
  const [ours, theirs] = [type, plain].map((fill) => typeSupport(t.struct('Brush', { fill })));
  ava.is(TypeCode.of(type).toIdl(), TypeCode.of(plain).toIdl());
  ava.deepEqual(ours.create(), { fill: Fill.HATCH });
  ava.deepEqual(theirs.deserialize(ours.serialize({ fill: Fill.HATCH })), { fill: 'HATCH_FILL' });
  ava.deepEqual(ours.deserialize(theirs.serialize({ fill: 'NONE' })), { fill: Fill.NONE });
  ava.throws(() => t.enum('Style', Fill, { literals: { HATCHED: {} } }), { message: /Did you mean "HATCH"/ });
  ava.throws(() => t.enum('Style', Fill, { literals: { HATCH: { value: 0 } } }), { code: 'BAD_PARAMETER' });
  ava.throws(() => t.enum('Style', ['A'], { literals: {} }), { message: /literals/ });
});
