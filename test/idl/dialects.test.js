import test from 'ava';
import { t as build } from '../../dist/src/types/builders.js';
import { keysOf, load, loadWarned } from './support.js';

test('a member that is commented out gives nothing to the one before it', async (t) => {
  const types = await load(t, 'struct V {\nlong a; //@ID 3\n//@key long gone;\n//@optional long lost;\n};');
  t.like(types.get('V').members, [{ name: 'a', id: 3, key: false, optional: false }]);
});

test('a key comment after a macro is for the member that the macro makes', async (t) => {
  const text =
    '#define ID long id;\n#define FIELD(name) long name;\nstruct V {\nID //@key\nFIELD(a)\nFIELD(b) //@key\n};';
  t.deepEqual(keysOf((await load(t, text)).get('V')), ['id', 'b']);
});

test('annotations may stand before the dimensions of an array', async (t) => {
  const types = await load(t, 'typedef string<4> Names @try_construct(TRIM) [3];');
  t.deepEqual(types.get('Names').target, build.array(build.string(4), 3));
});

test('a flag may be given by its value, which must be one bit', async (t) => {
  const types = await load(t, '@bit_bound(64) bitmask B { A, C = 0x08, D, E = 1 << 63 };');
  t.deepEqual(
    types.get('B').flags.map(({ position }) => position),
    [0, 3, 4, 63],
  );
  for (const value of ['0', '3', '-2', '"a"'])
    await t.throwsAsync(load(t, `bitmask B { A = ${value} };`), { message: /:1:17: A flag is one bit/ });
});

test('constants of structs and collections are passed over', async (t) => {
  const text =
    'struct P { long x; }; const P ORIGIN = {0}; const P SAME = ORIGIN; const long A[2] = {1, 2}; struct V {};';
  t.deepEqual([...(await load(t, text)).keys()], ['P', 'V']);
});

test.serial('an interface may extend another through a typedef', async (t) => {
  const text = 'interface A { struct P {}; }; typedef A Alias; interface B : Alias { struct V { P p; }; };';
  const { types } = await loadWarned(t, text);
  t.is(types.get('B::V').members[0].type, types.get('A::P'));
});
