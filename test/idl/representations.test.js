import test from 'ava';
import { generateTypeScript } from '../../dist/src/idl/generate-typescript.js';
import { t as build } from '../../dist/src/types/builders.js';
import { describe } from '../../dist/src/xtypes/describe.js';
import { printIdl } from '../../dist/src/xtypes/print-idl.js';
import { load, loadWarned, run } from './support.js';

const BOTH = ['xcdr1', 'xcdr2'];

const aggregates = (options) => [
  build.struct('S', { x: build.int32 }, options),
  build.tuple('T', [build.int32], options),
  build.union('U', build.int32, { x: build.case(build.int32, 1) }, options),
];

test('each vendor’s annotation gives the representations of a struct or union', async (t) => {
  const cases = [
    ['', undefined],
    ['@data_representation(XCDR1)', ['xcdr1']],
    ['@data_representation(allowed_kinds = XCDR2 | XML)', ['xcdr2']],
    ['@data_representation(0xFFFFFFFF)', BOTH],
    ['const long MASK = 4; @data_representation(MASK)', ['xcdr2']],
    ['@allowed_data_representation(XCDR)', ['xcdr1']],
    ['@allowed_data_representation(xcdr2|xcdr)', BOTH],
    ['@allowed_data_representation(DDS::XCDR2_DATA_REPRESENTATION)', ['xcdr2']],
    ['@::OpenDDS::data_representation(XCDR2) @OpenDDS::data_representation(XCDR1)', BOTH],
  ];
  for (const [annotation, expected] of cases) {
    for (const body of ['struct A { long x; };', 'union A switch (long) { case 1: long x; };'])
      t.deepEqual((await load(t, `${annotation} ${body}`)).get('A').representations, expected, annotation);
  }
});

test('a module’s representations reach the types in it that state none, and a base’s do not', async (t) => {
  const types = await load(
    t,
    `@data_representation(XCDR2) module m { module n { struct A {}; }; @data_representation(XCDR1) struct B {}; };
    struct C : m::B {};`,
  );
  t.deepEqual(
    [...types.values()].map(({ representations }) => representations),
    [['xcdr2'], ['xcdr1'], undefined],
  );
});

test.serial('a type that allows only XML loads with a warning', async (t) => {
  const { types, warnings } = await loadWarned(t, '\n@data_representation(XML) struct A {};');
  t.false('representations' in types.get('A'));
  t.is(warnings.length, 1);
  t.regex(warnings[0], /main.idl:2:1: This allows neither XCDR1 nor XCDR2.*Allow one/);
});

test('what is not a representation is refused', async (t) => {
  await t.throwsAsync(load(t, '@data_representation(XCDR3) struct A {};'), {
    message: /:1:22: .*"XCDR3". Use XCDR1/,
  });
  await t.throwsAsync(load(t, '@data_representation(1.5) struct A {};'), {
    message: /1.5 is not a data representation/,
  });
  await t.throwsAsync(load(t, '@data_representation struct A {};'), { message: /needs a value/ });
  for (const representations of [[], ['xml'], ['xcdr1', 'xcdr1'], 'xcdr1', null, {}])
    t.throws(() => aggregates({ representations }), { code: 'BAD_PARAMETER', message: /representations/ });
});

test('the builders keep a copy of the list, in one order', (t) => {
  const representations = ['xcdr2', 'xcdr1'];
  const types = aggregates({ representations });
  representations.pop();
  for (const type of types) t.deepEqual(type.representations, BOTH);
});

test('generated TypeScript and printed IDL keep the representations', async (t) => {
  for (const representations of [['xcdr1'], ['xcdr2'], BOTH, undefined]) {
    for (const type of aggregates({ representations })) {
      t.deepEqual(run(generateTypeScript([type])).get(type.name), type);
      t.deepEqual((await load(t, printIdl(type))).get(type.name).representations, representations);
    }
  }
});

test('representations change neither type objects nor identifiers', (t) => {
  t.deepEqual(aggregates({ representations: ['xcdr2'] }).map(describe), aggregates().map(describe));
});
