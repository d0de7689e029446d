// Random filter conditions that carry their own naive evaluator, which shares no code with the compiler.
import fc from 'fast-check';
import { t } from '../../dist/src/types/builders.js';

const COLORS = ['RED', 'GREEN', 'BLUE'];
export const Color = t.enum('Color', COLORS);
export const Sample = t.struct('Sample', {
  count: t.int32,
  big: t.int64,
  ratio: t.float32,
  name: t.string(),
  note: t.optional(t.string()),
  letter: { kind: 'char8' },
  flag: t.bool,
  color: Color,
  list: t.sequence(t.int32),
  grid: t.array(t.int32, 2, 2),
  pose: t.optional(t.struct('Pose', { x: t.float64, color: Color })),
});

const optional = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 3 });
const stringOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 3 });
const small = fc.integer({ min: -2, max: 2 });
const big = fc.constantFrom(0n, 1n, 2n ** 53n, 2n ** 53n + 1n, -(2n ** 63n));
const real = fc.constantFrom(0, 0.1, -1.5, 2, 1e-7, 1e30);
const text = stringOf('a', 'b', "'", '*', '😀', '\uffff');
const color = fc.constantFrom(...COLORS);
const pair = (arbitrary) => fc.tuple(arbitrary, arbitrary);

export const samples = fc.record({
  count: small,
  big,
  ratio: fc.oneof(real, real, fc.constant(NaN)).map(Math.fround),
  name: text,
  note: optional(text),
  letter: fc.constantFrom('a', 'b'),
  flag: fc.boolean(),
  color,
  list: fc.array(small, { maxLength: 3 }).map((values) => Int32Array.from(values)),
  grid: pair(pair(small).map((values) => Int32Array.from(values))),
  pose: optional(fc.record({ x: real, color })),
});

// An operand has `write(parameters)`, which gives its text, and `get(sample)`.
const field = (path, get) => ({ write: () => path, get });
const sql = (value) => (typeof value === 'string' ? `'${value.replaceAll("'", "''")}'` : String(value));

function constants(values, meaning = (value) => value) {
  return fc.tuple(values, fc.constantFrom('literal', 'dds', 'plain')).map(([value, form]) => ({
    get: () => meaning(value),
    write(parameters) {
      if (form === 'literal' || parameters.length === 100) return sql(value);
      const plain = form === 'plain' && !String(value).startsWith("'");
      return `%${parameters.push(plain ? value : sql(value)) - 1}`;
    },
  }));
}

const ordinal = (value) => (typeof value === 'string' ? COLORS.indexOf(value) : value);
const textFields = ['name', 'note', 'letter'].map((name) => field(name, (s) => s[name]));
const families = [
  [
    [
      field('count', (s) => s.count),
      field('list[1]', (s) => s.list[1]),
      field('grid[1][0]', (s) => s.grid[1][0]),
      field('pose.x', (s) => s.pose?.x),
    ],
    constants(fc.oneof(small, real)),
  ],
  [[field('big', (s) => s.big), field('count', (s) => s.count)], constants(fc.oneof(big, real))],
  [[field('ratio', (s) => s.ratio)], constants(real, Math.fround)],
  [textFields, constants(text)],
  [[field('flag', (s) => Number(s.flag))], constants(fc.constantFrom(true, false, 0, 1), Number)],
  [
    [field('color', (s) => ordinal(s.color)), field('pose.color', (s) => ordinal(s.pose?.color))],
    constants(fc.oneof(color, small), ordinal),
  ],
];

function order(a, b) {
  if (typeof a === 'string') return Buffer.compare(Buffer.from(a), Buffer.from(b));
  return a < b ? -1 : a > b ? 1 : a >= b ? 0 : NaN;
}

const wildcards = (pattern, any, one) =>
  new RegExp(
    `^${[...pattern].map((char) => (char === any ? '.*' : char === one ? '.' : char.replace(/[*?]/, '\\$&'))).join('')}$`,
    'su',
  );

const tests = {
  '=': (a, b) => order(a, b) === 0,
  '<>': (a, b) => order(a, b) !== 0,
  '<': (a, b) => order(a, b) < 0,
  '<=': (a, b) => order(a, b) <= 0,
  '>': (a, b) => order(a, b) > 0,
  '>=': (a, b) => order(a, b) >= 0,
  BETWEEN: (a, low, high) => order(a, low) >= 0 && order(a, high) <= 0,
  'not between': (a, low, high) => order(a, low) < 0 || order(a, high) > 0,
  LIKE: (a, pattern) => wildcards(pattern, '%', '_').test(a),
  'NOT LIKE': (a, pattern) => !tests.LIKE(a, pattern),
  match: (a, list) => list !== '' && list.split(',').some((term) => wildcards(term, '*', '?').test(a)),
};

// A condition has `write(parameters)`, `evaluate(sample)`, and `level`, which is higher where it binds tighter.
const predicate = ([op, left, ...rest]) => ({
  level: 3,
  write: (parameters) =>
    `${left.write(parameters)} ${op} ${rest.map((operand) => operand.write(parameters)).join(' AND ')}`,
  evaluate(sample) {
    const values = [left, ...rest].map((operand) => operand.get(sample));
    return !values.includes(undefined) && tests[op](...values);
  },
});

const comparisons = families.flatMap(([list, constant]) => {
  const fields = fc.constantFrom(...list);
  const op = fc.constantFrom('=', '<>', '<', '<=', '>', '>=');
  const between = fc.constantFrom('BETWEEN', 'not between');
  return [
    fc.tuple(op, fields, fc.oneof(constant, fields)),
    fc.tuple(op, constant, fields),
    fc.tuple(between, fields, constant, fc.oneof(constant, fields)),
  ];
});
const patterns = fc.tuple(
  fc.constantFrom('LIKE', 'NOT LIKE', 'match'),
  fc.constantFrom(...textFields),
  fc.oneof(constants(stringOf('a', '%', '_', '*', '?', ',')), fc.constantFrom(...textFields)),
);
const nullTests = fc
  .tuple(
    fc.constantFrom(
      field('pose', (s) => s.pose),
      field('list[1]', (s) => s.list[1]),
      ...textFields,
    ),
    fc.constantFrom('IS NULL', '= null', 'is not null', '<> NULL'),
  )
  .map(([{ write, get }, words]) => ({
    level: 3,
    write: () => `${write()} ${words}`,
    evaluate: (sample) => (get(sample) === undefined) !== /not|<>/.test(words),
  }));

const within = (level, node, parameters) =>
  node.level < level ? `(${node.write(parameters)})` : node.write(parameters);

export const { condition: conditions } = fc.letrec((tie) => ({
  condition: fc.oneof(
    { maxDepth: 4, depthSize: 'medium' },
    fc.oneof(fc.oneof(...comparisons).map(predicate), patterns.map(predicate), nullTests),
    fc.oneof(...comparisons).map(predicate),
    tie('condition').map((node) => ({
      level: 2,
      write: (parameters) => `NOT ${within(2, node, parameters)}`,
      evaluate: (sample) => !node.evaluate(sample),
    })),
    fc.tuple(fc.constantFrom(0, 1), tie('condition'), tie('condition')).map(([level, ...nodes]) => ({
      level,
      write: (parameters) =>
        nodes.map((node) => within(level, node, parameters)).join(level ? ' and ' : ' OR '),
      evaluate: (sample) => nodes[level ? 'every' : 'some']((node) => node.evaluate(sample)),
    })),
  ),
}));

export function render(condition) {
  const parameters = [];
  return { expression: condition.write(parameters), parameters };
}
