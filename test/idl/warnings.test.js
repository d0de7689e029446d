import path from 'node:path';
import test from 'ava';
import { weft } from '../cli/command.js';
import { writeFiles } from '../support/files.js';
import { keysOf, load, loadWarned } from './support.js';

/** Loads a text that must give exactly these warnings, and gives its types. */
async function warned(t, text, ...patterns) {
  const { types, warnings } = await loadWarned(t, text);
  t.is(warnings.length, patterns.length, `${text}\n${warnings.join('\n')}`);
  patterns.forEach((pattern, index) => t.regex(warnings[index], pattern));
  return types;
}

test.serial('a stale keylist gives way to @key, as a whole', async (t) => {
  const cases = [
    [
      'keylist V flow valveId',
      /main.idl:2:24: There is no member "valveId".* The key is "id", as @key says. Correct the pragma/,
    ],
    ['keylist V flow', /:2:17: This list leaves out "id"/],
    ['keylist V', /:2:17: This list leaves out "id"/],
    ['keylist Gone id', /:2:17: There is no type "Gone".*remove it/],
    ['DCPS_DATA_KEY "V flow"\n#pragma DCPS_DATA_KEY "V gone"', /:3:26: There is no member "gone"/],
  ];
  for (const [pragma, pattern] of cases) {
    const types = await warned(t, `struct V { @key long id; long flow; };\n#pragma ${pragma}`, pattern);
    t.deepEqual(keysOf(types.get('V')), ['id']);
  }
});

test.serial('a keylist that repeats @key is quiet, and one that adds to it is not', async (t) => {
  const text = 'struct V { @key long id; long flow; };\n#pragma keylist V id';
  await warned(t, text);
  const types = await warned(t, `${text} flow`, /:2:17: This list makes "flow" a key too/);
  t.deepEqual(keysOf(types.get('V')), ['id', 'flow']);
});

test('a wrong keylist is refused where nothing else names the key', async (t) => {
  const cases = [
    [
      'struct A { @key long a; }; struct V { long id; };\n#pragma keylist V gone',
      /no member "gone".*use @key/,
    ],
    ['struct V { long id; };\n#pragma keylist W id', /There is no type "W"/],
    ['struct V { long id[2]; };\n#pragma DCPS_DATA_KEY "V id[0]"', /An element of "id" cannot be a key/],
  ];
  for (const [text, message] of cases) await t.throwsAsync(load(t, text), { code: 'BAD_PARAMETER', message });
});

test.serial('keywords in another case give the same types, with a warning for each', async (t) => {
  await warned(
    t,
    'struct v {\n  String a; };',
    /main.idl:2:3: "String" is read as the keyword "string".*lower case/,
  );
  const texts = [
    'struct v { String<8> a; Sequence<Long Long, 2> b; Map<Short, WString> c; Boolean d; UInt8 e; };',
    'struct v { Unsigned Short a; unsigned Long LONG b; long Double c; sequence<long Long> d; };',
    'Module m { Const Long n = 2; Typedef Octet o[n]; Enum e { a }; Struct v { o x; }; };',
    'Union u Switch (Char) { Case 1: Case 2: Float a; Default: DOUBLE b; };',
  ];
  for (const text of texts) {
    const { types, warnings } = await loadWarned(t, text);
    t.deepEqual(types, await load(t, text.toLowerCase()));
    t.is(warnings.length, text.match(/\b[A-Z]/g).length);
  }
});

test.serial('types, modules and members that are named like keywords keep their names', async (t) => {
  const types = await warned(
    t,
    `struct String { string data; }; struct Default {}; module Map { struct Char {}; };
    struct V { String a; Map::Char b; long Long; long Double, Short; unsigned long LONG[2]; };
    union U switch (long) { case 1: Default a; };`,
  );
  t.deepEqual(
    types.get('V').members.map(({ name, type }) => `${type.name ?? type.kind} ${name}`),
    ['String a', 'Map::Char b', 'int32 Long', 'int32 Double', 'int32 Short', 'array LONG'],
  );
  await t.throwsAsync(load(t, 'struct V { Map m; };'), { message: /There is no type "Map"/ });
});

test.serial('a mutable enum or bitmask is appendable', async (t) => {
  const types = await warned(
    t,
    '@mutable enum E { A }; @mutable bitmask B { F };',
    /"E" is read as appendable/,
    /"B"/,
  );
  t.deepEqual(
    [...types.values()].map(({ extensibility }) => extensibility),
    ['appendable', 'appendable'],
  );
});

test.serial(
  'a file that is included twice warns once, and warnings past the limit are counted',
  async (t) => {
    const twice = await loadWarned(t, '#include "a.idl"\n#include "a.idl"', {}, { 'a.idl': 'Struct A {};' });
    t.is(twice.warnings.length, 1);
    const members = Array.from({ length: 25 }, (_, n) => `String m${n};`).join(' ');
    const { warnings } = await loadWarned(t, `struct A { ${members} }; struct B { any x; };`);
    t.is(warnings.length, 22);
    t.regex(warnings[21], /Left out/);
    t.regex(warnings[20], /5 more warnings/);
  },
);

test('the idl command writes warnings to standard error, apart from the source', async (t) => {
  const folder = writeFiles(t, {
    'v.idl': 'struct V { @key long id; String label; };\n#pragma keylist V gone',
  });
  const { code, stdout, stderr } = await weft(t, ['idl', path.join(folder, 'v.idl')]).done;
  t.is(code, 0);
  t.regex(stdout, /id: t.key\(t.int32\),\s+label: t.string\(\)/);
  t.notRegex(stdout, /v.idl:/);
  t.regex(stderr, /v.idl:1:26: "String" is read as/);
  t.regex(stderr, /v.idl:2:19: There is no member "gone"/);
});

test.serial('a key or optional that reaches no member is named', async (t) => {
  const cases = [
    ['@key struct V { long id; };', /main.idl:1:1: This @key has no effect. Put it on/],
    ['typedef @Key long Id; struct V { Id id; };', /:1:9: This @Key has no effect/],
    ['struct V { @key @non_serialized long id; };', /:1:12: This @key has no effect/],
    ['struct V { long id; // @key\n};', /:1:21: This "\/\/ @key" has no effect. Write @key before/],
    ['struct V { long id //@key\n; };', /:1:20: This "\/\/@key" has no effect/],
    ['struct V { //@key\nlong id; };', /:1:12: This "\/\/@key" has no effect/],
    ['struct V { long id;\n//@Optional\n};', /:2:1: This "\/\/@Optional" has no effect/],
    ['union U switch (long) { case 1: @optional long a; }; struct V {};', /:1:33: This @optional/],
  ];
  for (const [text, pattern] of cases) t.deepEqual(keysOf((await warned(t, text, pattern)).get('V')), []);
});

test.serial('annotations that work, or are plainly commented out, give no warning', async (t) => {
  const types = await warned(
    t,
    `union U switch (@key long) { case 1: long a; };
    struct V {
      @key(FALSE) long a;
      // @key
      long b; //@key
      long c; //@Optional
      @unit("m") @verbatim(text = "@key") @vendor::kye long d;
    };`,
  );
  t.deepEqual(keysOf(types.get('V')), ['b']);
});

test.serial('a misspelled annotation is named, unless the file declares it', async (t) => {
  await warned(
    t,
    '@mutabel struct V { @keys long id; };',
    /:1:1: There is no annotation "mutabel".*Did you mean "mutable"/,
    /:1:21: .*Did you mean "key"/,
  );
  await warned(t, '@annotation keys {}; struct V { @keys long id; };');
});

test.serial('a keylist that another one narrows is named', async (t) => {
  const text = 'struct I { long x, y; }; struct A { I i; }; struct B { I i; };\n#pragma keylist A i.y\n';
  await warned(t, `${text}#pragma keylist B i`, /:3:17: Only a part of "i" is in the key/);
  await warned(t, `${text}#pragma keylist B i\n#pragma keylist I y`);
});

test.serial('#warning is passed on, from the branches that count', async (t) => {
  await warned(t, '#if 0\n#warning no\n#endif\n#warning old types', /main.idl:4:2: #warning "old types"/);
});

test.serial('a union on a bitmask is left out with its users, and the rest loads', async (t) => {
  const types = await warned(
    t,
    'bitmask B { F }; union U switch (B) { case F: long a; }; struct User { U u; }; struct V { B b; };',
    /:1:24: Left out.*U \(uses a bitmask as a discriminator\), User/,
  );
  t.deepEqual([...types.keys()], ['B', 'V']);
});
