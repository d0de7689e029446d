import { fileURLToPath } from 'node:url';
import { createRequire } from 'node:module';
import test from 'ava';
import { typeSupport } from '../../dist/src/cdr/type-support.js';
import { t as b } from '../../dist/src/types/builders.js';
import { builtinTypes } from '../../dist/src/types/builtin.js';
import { checkType } from '../../dist/src/types/check.js';

const refused = (message) => ({ code: 'BAD_PARAMETER', message });

test('Infer, InferInput and InferKey are exact', (t) => {
  const ts = createRequire(import.meta.url)('typescript');
  const files = ['infer', 'schemas'].map((name) =>
    fileURLToPath(new URL(`${name}.fixture.ts`, import.meta.url)),
  );
  const options = { strict: true, module: ts.ModuleKind.NodeNext, lib: ['lib.es2020.d.ts'], types: [] };
  const program = ts.createProgram(files, options);
  const problems = files
    .flatMap((file) => program.getSemanticDiagnostics(program.getSourceFile(file)))
    .map(({ file, start, messageText }) => {
      return `${file.fileName}:${file.getLineAndCharacterOfPosition(start).line + 1}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`;
    });
  t.deepEqual(problems, []);
});

test('member ids count up from the base and from each explicit id', (t) => {
  const Base = b.struct('Base', { a: b.int8, b: b.member(b.int8, { id: 10 }) }, { extensibility: 'mutable' });
  const Derived = b.struct(
    'Derived',
    { c: b.int8, getTypes: b.member(b.int8, { hashId: true }) },
    { extends: Base },
  );
  t.deepEqual(
    [...Base.members, ...Derived.members].map(({ id }) => id),
    [0, 10, 11, 0x018252d3],
  );
  t.is(Derived.extensibility, 'mutable');
});

test('an invalid type is refused where it is built', (t) => {
  const Final = b.struct('Final', {}, { extensibility: 'final' });
  const invalid = [
    [() => b.string(-1), /bound is -1/],
    [() => b.array(b.int8, 2, 0), /a dimension is 0/],
    [() => b.array(b.float64, 2 ** 20, 2 ** 20), /limit is/],
    [() => b.struct('S', { a: b.string }), /Member "a" of "S".*Call the builder/],
    [() => b.sequence(b.optional(b.int8)), /not a type/],
    [() => b.struct('', {}), /the name ""/],
    [() => b.struct({ a: b.int8 }), /first argument of t\.struct .* the type's name/],
    [() => b.enum(['A']), /first argument of t\.enum .* the type's name/],
    [() => b.struct('S', {}, { extensability: 'final' }), /Did you mean "extensibility"/],
    [() => b.struct('S', {}, { extends: Final, extensibility: 'mutable' }), /its base "Final" is final/],
    [() => b.struct('S', { a: b.int8, c: b.member(b.int8, { id: 0 }) }), /member id 0 is used twice/],
    [() => b.struct('S', { a: b.member(b.int8, { default: 200 }) }), /default of "a" is 200/],
    [() => b.struct('S', { a: b.key(b.map(b.int8, b.int8)) }), /key "a" holds a map/],
    [() => b.key(b.optional(b.int8)), /both a key and optional/],
    [() => b.map(b.float32, b.int8), /its key is a float32/],
    [() => b.enum('E', { A: 1, B: 1 }), /value 1 is used twice/],
    [() => b.enum('E', { A: 256 }, { bitBound: 8 }), /value of "A" is 256/],
    [() => b.bitmask('M', { A: 8 }, { bitBound: 8 }), /position of "A" is 8/],
    [() => b.bitset('B', { a: 33 }), /width of "a" is 33/],
    [() => b.union('U', b.int8, { a: b.case(b.bool, 1), c: b.case(b.bool, 1) }), /label 1 is used twice/],
    [() => b.union('U', b.int8, { a: b.case(b.bool, 300) }), /label that is 300/],
    [() => b.union('U', b.int8, { a: b.bool }), /t\.case/],
    [() => b.recursive((self) => b.struct('S', { self })), /no value of it is finite/],
    [() => b.recursive((self) => b.struct('S', { k: b.key(b.sequence(self)) })), /key "k" is recursive/],
  ];
  for (const [build, message] of invalid) t.throws(build, refused(message));
});

test('a graph from elsewhere is refused quickly when it is endless, deep or huge', (t) => {
  const alias = { kind: 'alias', name: 'A' };
  alias.target = { kind: 'sequence', element: alias, bound: 0 };
  t.throws(() => checkType(alias), refused(/defined by itself/));
  const heir = { kind: 'struct', name: 'S', extensibility: 'final', members: [] };
  t.throws(() => checkType(Object.assign(heir, { base: heir })), refused(/defined by itself/));

  let deep = b.int8;
  for (let level = 0; level < 50_000; level++) deep = { kind: 'sequence', element: deep, bound: 0 };
  t.throws(() => checkType(deep), refused(/nested more than 100 levels/));

  t.throws(
    () => {
      for (let level = 0, type = b.int8; level < 60; level++) type = b.struct('Twice', { a: type, c: type });
    },
    refused(/limit is/),
  );
  t.throws(() => checkType({ kind: 'string', bound: '1); throw 1; (' }), refused(/bound/));
});

test('a default sample has zeros, declared defaults and no optionals', (t) => {
  const Expression = b.recursive((self) =>
    b.union('Expression', b.int8, { negated: b.case(self, 0), number: b.case(b.int64, 1) }),
  );
  const type = b.struct('S', {
    level: b.enum('Level', ['LOW', 'HIGH'], { default: 'HIGH' }),
    rate: b.member(b.float64, { default: 2.5 }),
    note: b.optional(b.string()),
    grid: b.array(b.int16, 2, 1),
    expression: Expression,
  });
  t.deepEqual(typeSupport(type).create(), {
    level: 'HIGH',
    rate: 2.5,
    grid: [Int16Array.of(0), Int16Array.of(0)],
    expression: { kind: 'number', value: 0n },
  });
});

test('samples of an adapted class are its instances, and the type can still be cloned', (t) => {
  class Plain {
    constructor() {
      throw new Error('not called');
    }
  }
  class Guarded {
    #x;
    constructor(x) {
      this.#x = x;
    }
    get x() {
      return this.#x;
    }
  }
  const X = b.struct('X', { x: b.int32 });
  const type = b.struct('S', {
    plain: b.class(Plain, X),
    guarded: b.class(Guarded, X, ({ x }) => new Guarded(x)),
    bare: X,
  });
  const support = typeSupport(type);
  const sample = { plain: { x: 1 }, guarded: new Guarded(2), bare: { x: 3 } };
  for (const copy of [
    support.deserialize(support.serialize(sample)),
    support.copy(sample),
    support.fromJson(support.toJson(sample)),
  ]) {
    t.true(copy.plain instanceof Plain && copy.guarded instanceof Guarded && !(copy.bare instanceof Plain));
    t.deepEqual([copy.plain.x, copy.guarded.x], [1, 2]);
  }
  t.deepEqual(typeSupport(structuredClone(type)).deserialize(support.serialize(sample)).guarded, { x: 2 });
});

const Record = b.struct('demo::Record', {
  id: b.uint64,
  reals: b.sequence(b.float64),
  data: b.bytes(),
  counts: b.map(b.int16, b.string()),
  choice: b.union('Choice', b.int8, { text: b.case(b.string(), 1) }),
  note: b.optional(b.string()),
});
const record = {
  id: 2n ** 64n - 1n,
  reals: Float64Array.of(NaN, -Infinity, -0, 0.1),
  data: Uint8Array.of(0, 255),
  counts: new Map([[-1, 'x']]),
  choice: { kind: 'text', value: '\u001b[2J' },
};
const json = {
  id: '18446744073709551615',
  reals: ['NaN', '-Infinity', '-0', 0.1],
  data: 'AP8=',
  counts: { '-1': 'x' },
  choice: { kind: 'text', value: '\u001b[2J' },
};

test('JSON keeps 64-bit integers, special numbers and bytes', (t) => {
  const { toJson, fromJson } = typeSupport(Record);
  t.deepEqual(toJson(record), json);
  t.deepEqual(fromJson(json), record);
  t.deepEqual(fromJson({ ...json, id: 7, data: [0, 255], note: null }), { ...record, id: 7n });
});

test('JSON that does not fit is refused with its path', (t) => {
  const invalid = [
    [{ id: 2 ** 60 }, /id is \d+, but must be an integer in a decimal string/],
    [{ id: '-1' }, /id is -1n/],
    [{ reals: [1, '2'] }, /reals\[1\] is "2"/],
    [{ data: 'not base64!' }, /data is "not base64!"/],
    [{ counts: { one: 'x' } }, /counts has a key that is "one"/],
    [{ choice: { kind: 'txt', value: '' } }, /choice\.kind is "txt".*did you mean "text"/],
    [{ nte: '' }, /nte is not a member \(did you mean "note"\?\)/],
    [{ reals: null }, /reals is null/],
    [JSON.parse('{"__proto__": {}}'), /__proto__ is not a member/],
  ];
  for (const [change, message] of invalid) {
    t.throws(() => typeSupport(Record).fromJson({ ...json, ...change }), refused(message));
  }
});

test('text shows one member a line, with control characters escaped', (t) => {
  t.deepEqual(typeSupport(Record).format(record).split('\n'), [
    'demo::Record {',
    '  id: 18446744073709551615',
    '  reals: [NaN, -Infinity, 0, 0.1]',
    '  data: [0x00, 0xff]',
    '  counts: {',
    '    -1: "x"',
    '  }',
    '  choice: {',
    '    text: "\\u001b[2J"',
    '  }',
    '}',
  ]);
});

test('the built-in types have their standard names', (t) => {
  for (const [name, type] of Object.entries(builtinTypes)) {
    t.is(type.name, `DDS::${name}`);
    t.is(type.members[0].key, name.startsWith('Keyed'));
  }
});
