import test from 'ava';
import fc from 'fast-check';
import {
  appendTerm,
  compileFilter,
  compileQuery,
  parameterizeStringMatch,
  removeTerm,
  wireExpression,
  wireParameters,
} from '../../dist/src/filter/compile.js';
import { fastDdsAgrees } from '../../dist/src/filter/wire.js';
import { t as types } from '../../dist/src/types/builders.js';
import { Color, Sample, conditions, render, samples } from '../support/naive-filter.js';

const passes = (expression, sample, parameters = [], type = Sample) =>
  compileFilter(type, expression, parameters)(sample);

function refuses(t, expression, message, parameters = []) {
  return t.throws(
    () => compileFilter(Sample, expression, parameters),
    { code: 'BAD_PARAMETER', message },
    expression.slice(0, 60),
  );
}

test('compiled filters and their announced forms agree with a naive evaluator', (t) => {
  const outcomes = [0, 0];
  fc.assert(
    fc.property(conditions, fc.array(samples, { minLength: 8, maxLength: 8 }), (condition, data) => {
      const { expression, parameters } = render(condition);
      const announced = wireParameters(Sample, expression, parameters);
      const filters = [
        compileFilter(Sample, expression, parameters),
        compileFilter(Sample, expression, announced),
        compileFilter(Sample, wireExpression(Sample, expression, parameters), announced),
      ];
      for (const sample of data) {
        const expected = condition.evaluate(sample);
        outcomes[Number(expected)]++;
        if (filters.some((filter) => filter(sample) !== expected))
          throw new Error(`${expression} with ${announced}`);
      }
    }),
    { seed: 1, numRuns: 600 },
  );
  t.true(Math.min(...outcomes) > 1000);
});

test('random tokens compile or are refused with a position', (t) => {
  const token = fc.constantFrom(
    ...`count name color list pose . x [ ] 0 -1 1.5 ( ) = <> < AND OR NOT BETWEEN LIKE MATCH IS NULL 'a' ' " \\ %0 %1 RED TRUE ; é`.split(
      ' ',
    ),
  );
  const [sample] = fc.sample(samples, { seed: 2, numRuns: 1 });
  fc.assert(
    fc.property(fc.array(token, { maxLength: 6 }), (tokens) => {
      try {
        return typeof passes(tokens.join(' '), sample, ['1']) === 'boolean';
      } catch (error) {
        return error.code === 'BAD_PARAMETER' && /position \d+/.test(error.message);
      }
    }),
    { seed: 2, numRuns: 1500 },
  );
  t.pass();
});

test('an error underlines the place and suggests the nearest name', (t) => {
  t.is(
    refuses(t, 'count > 1 AND nmae = %0', /nmae/).message,
    [
      'The expression is wrong at position 15. There is no field "nmae" in struct "Sample". Did you mean "name"?',
      '  count > 1 AND nmae = %0',
      '                ^^^^',
    ].join('\n'),
  );
  refuses(t, 'color = GREN', /Did you mean "GREEN"/);
  refuses(t, 'name = "a"', /single quotes/);
  refuses(t, "name = 'a", /position 8.*never ends/);
  refuses(t, '(count = 1', /found the end/);
  refuses(t, 'count = 1 ORDER BY count', /query condition/);
});

test('the habits of JavaScript and of other SQL get the spelling that works', (t) => {
  refuses(t, 'count === 1', /a single =/);
  refuses(t, 'count !== 1', /Write <> or !=/);
  refuses(t, 'count > 1 && count < 3', /Write AND/);
  refuses(t, '(count > 1 || count < 3)', /Write OR/);
  refuses(t, '!(count > 1)', /Write NOT/);
  refuses(t, 'count NOT IN (1, 2)', /with OR, or use MATCH/);
  refuses(t, 'count = ?', /%0, %1/);
  refuses(t, 'name = ‘a’', /straight single quotes/);
  refuses(t, 'WHERE count = 1', /Leave WHERE out/);
});

test('mismatched types and parameters are refused when compiling', (t) => {
  refuses(t, "count = 'a'", /not a value of int32/);
  refuses(t, 'name = 1', /Use a string/);
  refuses(t, 'name = count', /cannot be compared/);
  refuses(t, 'flag = 2', /TRUE or FALSE/);
  refuses(t, "count LIKE 'a'", /needs a string/);
  refuses(t, 'list = 1', /Pick an element/);
  refuses(t, 'grid[2][0] = 1', /from 0 to 1/);
  refuses(t, 'big = 18446744073709551616', /64 bits/);
  refuses(t, 'count < NULL', /IS NULL/);
  refuses(t, 'count = %1', /%1 has no value/, [1]);
  refuses(t, 'count = %100', /%0 to %99/);
  refuses(t, '%0 = %0', /no type/, [1]);
  for (const bad of [NaN, null, {}]) refuses(t, 'count = %0', /Parameter %0/, [bad]);
});

test('limits are enforced, and the largest expressions compile', (t) => {
  const chain = (count) => Array(count).fill('count=1').join(' OR ');
  t.false(passes(chain(1024), { count: 2 }));
  t.true(passes(`${'('.repeat(64)}count=1${')'.repeat(64)}`, { count: 1 }));
  refuses(t, chain(1025), /1024 comparisons/);
  refuses(t, '('.repeat(10_000), /64 deep/);
  refuses(t, 'NOT '.repeat(4000), /64 deep/);
  refuses(t, ' '.repeat(16_385), /limit is 16384/);
  refuses(t, `pose${'.x'.repeat(32)} = 1`, /at most 32/);
  refuses(t, '', /limit is 100/, Array(101).fill(1));
  refuses(t, 'name = %0', /limit is 32768/, ['a'.repeat(32_767)]);
  refuses(t, 'name LIKE %0', /at most 256/, ['%'.repeat(257)]);
  refuses(t, 'name MATCH %0 OR name MATCH %0', /together/, ['abc*,'.repeat(3000)]);
});

test('patterns that make a backtracking matcher hang are answered', (t) => {
  const sample = { name: 'a'.repeat(5000) };
  t.false(passes('name LIKE %0', sample, [`${'%a'.repeat(100)}b`]));
  t.false(passes('name MATCH %0', sample, [`${'*a'.repeat(100)}b`]));
});

test('values and names are only ever data', (t) => {
  const code = '"]; throw 1; /* ${0} \\ \u2028';
  t.true(passes(`name = '${code}'`, { name: code }));
  t.false(passes('name = %0', { name: 'a' }, ["a' OR name <> 'b"]));
  const member = (name) => ({ name, id: 0, type: types.int32, optional: true });
  const Odd = {
    kind: 'struct',
    name: 'Odd',
    members: ["a\\'];throw 1", 'toString', 'order', 'not'].map(member),
  };
  const sample = { "a\\'];throw 1": 1, order: 2, not: 3 };
  t.true(passes(`"a\\'];throw 1" = 1 AND toString IS NULL AND order = 2 AND not = 3`, sample, [], Odd));
});

test('numbers compare exactly, in the precision of the field', (t) => {
  t.false(passes('big = 9007199254740993', { big: 9007199254740992n }));
  t.true(passes('big = -0x8000000000000000 AND big < -1.5', { big: -(2n ** 63n) }));
  t.true(passes('ratio = 0.1 AND ratio <= %0', { ratio: Math.fround(0.1) }, ['.1']));
  t.true(passes('count < 1.5 AND count BETWEEN %0 AND 1L AND 1 = 1', { count: 1 }, [-Infinity]));
});

test('unions, tuples, maps, bitmasks and bitsets have fields', (t) => {
  const Shape = {
    kind: 'union',
    name: 'Shape',
    discriminator: Color,
    cases: [
      { name: 'radius', type: types.float64, labels: [0] },
      { name: 'label', type: types.string(), labels: [1, 2] },
    ],
  };
  const members = (object) => Object.entries(object).map(([name, type]) => ({ name, type, optional: false }));
  const All = {
    kind: 'struct',
    name: 'All',
    members: members({
      shape: { kind: 'alias', name: 'Figure', target: Shape },
      pair: {
        kind: 'struct',
        name: 'Pair',
        tuple: true,
        members: members({ a: types.int32, b: types.string() }),
      },
      tags: { kind: 'map', key: types.string(), element: types.int32, bound: 0 },
      ids: { kind: 'map', key: types.int64, element: types.int32, bound: 0 },
      mode: { kind: 'bitmask', name: 'Mode', flags: [{ name: 'READ' }, { name: 'WRITE' }] },
      bits: { kind: 'bitset', name: 'Bits', fields: [{ name: 'low', holder: 'uint8' }] },
    }),
  };
  const sample = {
    shape: { kind: 'radius', value: 2 },
    pair: [1, 'x'],
    tags: new Map([['a', 1]]),
    ids: new Map([[7n, 2]]),
    mode: ['READ'],
    bits: { low: 3 },
  };
  for (const expression of [
    'shape.radius = 2 AND shape.label IS NULL AND shape._d = RED',
    "pair[0] = 1 AND pair.b = 'x'",
    "tags['a'] = 1 AND NULL = tags['b'] AND ids[7] = 2",
    'mode.READ = TRUE AND mode.WRITE = FALSE AND bits.low = 3',
  ]) {
    t.true(passes(expression, sample, [], All), expression);
  }
  t.true(passes('_d = BLUE', { kind: 'label', value: '', discriminator: 'BLUE' }, [], Shape));
});

test('ORDER BY sorts by each field in turn, absent first and enums by ordinal', (t) => {
  const sorted = (expression, data) => data.toSorted(compileQuery(Sample, expression, []).compare);
  const data = [
    { color: 'BLUE', big: 1n },
    { color: 'RED', big: 1n },
    { color: 'RED', big: 2n },
  ];
  t.deepEqual(sorted('big > 0 order by color ASC, big DESC', data), data.toReversed());
  const notes = [{}, { note: 'a' }, { note: '\uffff' }, { note: '😀' }];
  t.deepEqual(sorted('ORDER BY note', notes.toReversed()), notes);
  t.deepEqual(sorted('ORDER BY ratio', [{ ratio: NaN }, { ratio: 1 }]), [{ ratio: 1 }, { ratio: NaN }]);
  t.is(compileQuery(Sample, 'count = 1', []).compare, undefined);
  t.throws(() => compileQuery(Sample, 'ORDER BY pose', []), { message: /cannot be compared/ });
});

test('the string-match filter takes one MATCH, whose terms can be edited', (t) => {
  const { expression, parameters } = parameterizeStringMatch("name MATCH 'IBM'", []);
  t.deepEqual([expression, parameters], ['name MATCH %0', ["'IBM'"]]);
  const matching = (list) =>
    ['IBM', 'MSFT', 'a,b', ''].filter((name) =>
      compileFilter(Sample, expression, [list], 'DDSSTRINGMATCH')({ name }),
    );
  t.deepEqual(matching(appendTerm(parameters[0], 'M[R-T]*')), ['IBM', 'MSFT']);
  t.deepEqual(matching(appendTerm('', 'a\\,b')), ['a,b']);
  t.deepEqual(matching(removeTerm(parameters[0], 'IBM')), []);
  t.is(appendTerm("'IBM'", "O'Neil"), "'IBM,O''Neil'");
  t.is(removeTerm('IBM,IB,MSFT', 'IB'), 'IBM,MSFT');
  for (const term of ['', 'a,b', 'a\\']) t.throws(() => appendTerm('x', term), { message: /not one term/ });
  for (const other of ["name = 'a'", 'name MATCH %1', '']) {
    t.throws(() => compileFilter(Sample, other, ['a', 'b'], 'DDSSTRINGMATCH'), { message: /string-match/ });
  }
  t.throws(() => compileFilter(Sample, '', [], 'DDSQL'), { message: /Did you mean "DDSSQL"/ });
});

test('parameters are announced as strict DDS literals', (t) => {
  const announce = (field, value) => wireParameters(Sample, `${field} = %0`, [value])[0];
  t.deepEqual(
    ['a', "'a'", "`a'", '12'].map((value) => announce('name', value)),
    ["'a'", "'a'", "'a'", "'12'"],
  );
  t.deepEqual(
    ['0x10', ' .5 ', 2 ** 63, 1e20, Infinity].map((value) => announce('big', value)),
    ['16', '0.5', '9223372036854775808', '1e+20', '1e999'],
  );
  t.deepEqual([announce('flag', 'true'), announce('color', 'RED')], ['TRUE', "'RED'"]);
  t.deepEqual(wireParameters(Sample, 'name = %0 AND count = %0', ['5', 'unused']), ['5', "'unused'"]);
});

test('an announced expression is one that Fast DDS reads alike or declines', (t) => {
  const announce = (expression) => wireExpression(Sample, expression, []);
  t.is(
    announce('not color=RED and count!=0x1 or flag=true'),
    "((NOT color = 'RED') AND count <> 1) OR flag = TRUE",
  );
  t.is(announce("name like 'a%'"), "name LIKE 'a%'");
  t.is(announce("name MATCH 'a*,b'"), "name Match 'a*,b'");
  t.is(announce('list[1] = 1 OR count = 1'), 'list[1] = 1 Or count = 1');
  t.true(fastDdsAgrees(Sample, '(count = 1 AND flag = TRUE) OR count = 2', []));
  for (const expression of [
    'count = 2 OR count = 1 AND flag = TRUE',
    'NOT count = 1 AND flag = TRUE',
    "name LIKE 'a*'",
  ]) {
    t.false(fastDdsAgrees(Sample, expression, []), expression);
  }
});
