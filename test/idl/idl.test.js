import fs from 'node:fs';
import path from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import { generateTypeScript } from '../../dist/src/idl/generate-typescript.js';
import { loadIdl } from '../../dist/src/idl/load.js';
import { t as build } from '../../dist/src/types/builders.js';
import { hashMemberId } from '../../dist/src/types/member-id.js';
import { typesEqual } from '../../dist/src/xtypes/equality.js';
import { printIdl } from '../../dist/src/xtypes/print-idl.js';
import { arbitraryType } from '../support/arbitrary-types.js';
import { savedForms, warningsOf, writeFiles } from '../support/files.js';
import { keysOf, load, run } from './support.js';

const FIXTURES = ['everything', 'recursive'].map((name) => new URL(`fixtures/${name}.idl`, import.meta.url));

test('IDL gives the types that the builders give', async (t) => {
  const types = await load(
    t,
    `module demo { enum Mode { A, B }; struct Reading { @key string<64> sensor; @optional Mode mode; long m[2][3]; }; };`,
  );
  const Mode = build.enum('demo::Mode', ['A', 'B']);
  const members = {
    sensor: build.key(build.string(64)),
    mode: build.optional(Mode),
    m: build.array(build.int32, 2, 3),
  };
  t.deepEqual(
    [...types],
    [
      ['demo::Mode', Mode],
      ['demo::Reading', build.struct('demo::Reading', members)],
    ],
  );
});

test('member ids continue from the previous member, in a base too, or are hashes', async (t) => {
  const types = await loadIdl(FIXTURES[0]);
  const ids = (name) => (types.get(name).members ?? types.get(name).cases).map(({ id }) => id);
  t.deepEqual(ids('plant::Derived'), [
    8,
    hashMemberId('other'),
    hashMemberId('hashed'),
    hashMemberId('hashed') + 1,
  ]);
  t.deepEqual(ids('plant::hashed::Inner'), ['first', 'second'].map(hashMemberId));
  t.deepEqual(ids('plant::Choice'), [0, 9, 10]);
});

test('the default extensibility yields to annotations and to a base', async (t) => {
  const types = await load(
    t,
    'struct A {}; @extensibility(MUTABLE) struct B {}; struct C : B {}; enum E { X };',
    { defaultExtensibility: 'final' },
  );
  t.deepEqual(
    [...types.values()].map(({ extensibility }) => extensibility),
    ['final', 'mutable', 'mutable', 'final'],
  );
});

test('constant expressions have C’s precedence and exact 64-bit integers', async (t) => {
  const cases = [
    ['long', '1 + 2 * 3 << 1 | 1', 15],
    ['long', '-7 / 2 + 7 % 4 + 010 + 0x10', 24],
    ['long', '64 >> m::TWO', 16],
    ['unsigned long long', '~0 - 1', 2n ** 64n - 2n],
    ['short', '~0', -1],
    ['double', '1.5e1 / 2 + .5', 8],
    ['string', '"a\\n" "\\x41\\101"', 'a\nAA'],
    ['wchar', "L'\\u00e9'", 'é'],
    ['boolean', 'TRUE', true],
    ['m::E', '::m::Y', 'Y'],
  ];
  const body = cases.map(
    ([type, text], n) => `const ${type} C${n} = ${text}; struct S${n} { @default(C${n}) ${type} x; };`,
  );
  const types = await load(
    t,
    `module m { const octet TWO = 2; enum E { X, Y }; }; ${body.join('\n')}
    typedef sequence<sequence<long, (8 >> 1)>> Nested;`,
  );
  cases.forEach(([, text, value], n) => t.is(types.get(`S${n}`).members[0].defaultValue, value, text));
  t.is(types.get('Nested').target.element.bound, 4);
});

test('the preprocessor follows conditions and expands macros', async (t) => {
  const text = `
    #define FIELD(type, name) type name ## _value;
    #define STRUCT(name, ...) struct name { __VA_ARGS__ }
    #define QUOTE(x) #x
    #define SIZE \\
      (2 + EXTRA)
    #define self self
    #if defined(NONE) && 1 / NONE
      it's not IDL
      #if 1
      #error hidden
      #endif
    #elif SIZE > 4 ? !defined NONE : 0
      STRUCT(S, FIELD(long, a) @default(QUOTE(x y)) string<SIZE> self, other;);
    #else
      #error wrong
    #endif
    #undef SIZE
    #ifndef SIZE
    struct SIZE {};
    #endif`;
  const types = await load(t, text, { defines: { EXTRA: 3 } });
  t.deepEqual([...types.keys()], ['S', 'SIZE']);
  t.like(types.get('S').members, [
    { name: 'a_value' },
    { name: 'self', type: { bound: 5 }, defaultValue: 'x y' },
    { name: 'other' },
  ]);
});

test('includes are found beside the file and on the paths, with or without guards', async (t) => {
  const folder = writeFiles(t, {
    'main.idl':
      '#include "sub\\a.idl"\n#include <lib.idl>\n#include "sub/a.idl"\nmodule m { typedef long V[2]; struct Main { A a; B b; Lib l; }; };',
    'sub/a.idl': '#ifndef A_IDL\n#define A_IDL\n#include "b.idl"\n#include <lib.idl>\nstruct A {};\n#endif',
    'sub/b.idl': '#pragma once\n#include "a.idl"\nstruct B {};',
    'lib/lib.idl': 'module m { const long N = 2; typedef long V[N]; struct Lib { V v; }; };',
  });
  const types = await loadIdl(path.join(folder, 'main.idl'), { includePaths: [path.join(folder, 'lib')] });
  t.deepEqual([...types.keys()], ['B', 'm::V', 'm::Lib', 'A', 'm::Main']);
});

test('keys may be comments or pragmas', async (t) => {
  const text = `
    struct Old {
      long a; //@key
      long b; //@ID 7
              //@Key
      //@key long removed;
      long c; // @key is only mentioned here
    }; //@Extensibility FINAL_EXTENSIBILITY
    //@top-level false
    module m {
      struct Inner { long x; long y; };
      struct Outer { Inner inner; long n; long other; };
      #pragma keylist Outer n, inner.y
      struct Open { long id; };
    };
    #pragma DCPS_DATA_KEY "m::Open id"`;
  const types = await load(t, text);
  t.deepEqual([...types.values()].map(keysOf), [['a', 'b'], ['y'], ['inner', 'n'], ['id']]);
  t.like(types.get('Old'), {
    extensibility: 'final',
    nested: true,
    members: [{ id: 0 }, { id: 7 }, { id: 8 }],
  });
});

test.serial(
  'what is not data is passed over, and types that depend on it are named in one warning',
  async (t) => {
    const text = `
    @annotation tag { enum K { A }; K value default A; };
    exception Failed { string why; };
    interface Service;
    interface Service { struct Request { @tag(A, b = {1}) long n; }; void call(in Request r) raises (Failed); };
    valuetype Value { public long x; long method(); };
    struct Handle { Service service; };
    struct Money { fixed<9, 2> amount; };
    struct _struct { Service::Request _long; @non_serialized long cache; };`;
    let types;
    const warnings = await warningsOf(async () => (types = await load(t, text)));
    t.deepEqual([...types.keys()], ['Service::Request', 'Value', 'struct']);
    t.deepEqual(
      types.get('struct').members.map(({ name }) => name),
      ['long'],
    );
    t.is(warnings.length, 1);
    t.regex(warnings[0], /main.idl:7:12: .*Handle \(uses the interface Service\), Money \(uses fixed\)/);
  },
);

test('mistakes fail with file, line and column', async (t) => {
  const cases = [
    ['struct A {\n  long x\n};', /main.idl:3:1: Expected ";", but found "}"/],
    ['strcut A {};', /:1:1: .*Did you mean "struct"/],
    ['struct Point {};\nstruct B { Piont p; };', /:2:12: There is no type "Piont". Did you mean "Point"/],
    ['struct A { bool b; };', /:1:12: There is no type "bool". IDL calls it "boolean"/],
    ['typedef long int; struct A { int a; uint8_t b; };', /:1:37: .*IDL calls it "uint8"/],
    ['struct A { long a[]; };', /:1:19: .*use sequence<T>/],
    ['struct A {};\nstruct A {};', /:2:8: "A" is already declared at .*main.idl:1:8/],
    ['struct A { @id(1) long a;\n@id(1) long b; };', /:2:13: "b" has the id 1/],
    ['struct A; struct B { sequence<A> a; };', /:1:18: .*never defined/],
    ['struct A { A a; };', /:1:8: .*finite/],
    ['const octet N = 256;', /:1:17: 256 is not a value of octet/],
    ['const long N = 1 / 0;', /:1:18: .*zero/],
    ['typedef string<0> S;', /:1:16: The bound is 0/],
    ['union U switch (long) { case 1: long a; case 1: long b; };', /:1:41: .*already has this label/],
    ['struct A { long a;\n//@key\nlong b; };', /:2:1: It is unclear/],
    ['struct A { long id; };\n#pragma keylist A idd', /:2:19: .*Did you mean "id"/],
    [
      'struct I { long x, y; }; struct A { I i; };\n#pragma keylist I x\n#pragma keylist A i.y',
      /:2:17: .*leaves out "y"/,
    ],
    ['\n#include "none.idl"', /:2:2: Cannot find "none.idl"/],
    ['#include "bad.idl"', /bad.idl:2:1: This comment is never closed/],
    ['#ifdef A\n', /:1:2: This #ifdef is never closed/],
    ['#define BAD long 1\nstruct A { BAD; };', /:2:12: Expected a name/],
    ['module m { struct A {};', /Expected "}", but found the end/],
  ];
  for (const [text, message] of cases) {
    await t.throwsAsync(load(t, text, {}, { 'bad.idl': '\n/*' }), { code: 'BAD_PARAMETER', message });
  }
  await t.throwsAsync(load(t, '', { includePath: [] }), { message: /Did you mean "includePaths"/ });
});

test('circles, expansion, nesting and huge lengths are refused', async (t) => {
  const doubling = Array.from({ length: 40 }, (_, n) => `#define M${n + 1} M${n} M${n}\n`).join('');
  const cases = [
    ['#include "main.idl"', /in a circle/],
    [`#define M0\n${doubling}M40`, /Macros expand to more/],
    [`#define A(x) x ## x\n#define B(x) A(x)\n${'B('.repeat(40)}a${')'.repeat(40)}`, /Macros expand to more/],
    [`#define F(x) x\n${'F('.repeat(100)}${')'.repeat(100)}`, /limit of 64/],
    ['module a {'.repeat(5000), /limit of 64/],
    ['struct a {'.repeat(5000), /limit of 64/],
    [`typedef ${'sequence<'.repeat(5000)}`, /limit of 64/],
    [`const long A = ${'-('.repeat(5000)}`, /limit of 64/],
    ['const long A = 1 << 9999999999;', /shifts by/],
    ['struct A { long a[4000000000][4000000000]; };', /limit/],
  ];
  for (const [text, message] of cases) await t.throwsAsync(load(t, text), { code: 'BAD_PARAMETER', message });
});

test('a file gives the same types however it was saved', async (t) => {
  const expected = await loadIdl(FIXTURES[0]);
  for (const [form, bytes] of Object.entries(
    savedForms(`// Größe\n${fs.readFileSync(FIXTURES[0], 'utf8')}`),
  )) {
    t.deepEqual(await load(t, bytes), expected, form);
  }
});

test('generated TypeScript and printed IDL give back the types of the fixtures', async (t) => {
  for (const fixture of FIXTURES) {
    const types = await loadIdl(fixture);
    const rebuilt = run(generateTypeScript(types));
    for (const [name, type] of types) {
      t.true(typesEqual(rebuilt.get(name), type), name);
      t.true(typesEqual((await load(t, printIdl(type))).get(name), type), name);
    }
  }
});

test('generated TypeScript gives back random types with hostile names', (t) => {
  for (const type of fc.sample(arbitraryType(), { seed: 5, numRuns: 60 })) {
    t.true(typesEqual(run(generateTypeScript([type])).get(type.name), type));
  }
  const name = "a'*/\n${process.exit(1)}\\";
  const hostile = build.struct(name, {
    ['__proto__']: build.enum('t', [name]),
    [name]: build.alias('1::default', build.bool),
  });
  t.deepEqual(run(generateTypeScript([hostile])).get(name), hostile);
});

test('names that an object literal would reorder are refused, not reordered', (t) => {
  const type = { ...build.tuple('T', [build.bool, build.bool], { names: ['a', '7'] }), tuple: false };
  t.throws(() => generateTypeScript([type]), { code: 'UNSUPPORTED' });
});

test('printed IDL of random types loads, and prints the same again', async (t) => {
  for (const type of fc.sample(arbitraryType(), { seed: 6, numRuns: 40 })) {
    const text = printIdl(type);
    const loaded = (await load(t, text)).get(type.name);
    t.deepEqual(printIdl(loaded).split('\n').sort(), text.split('\n').sort());
  }
});
