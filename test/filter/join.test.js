import assert from 'node:assert';
import test from 'ava';
import fc from 'fast-check';
import { planJoin } from '../../dist/src/filter/join-plan.js';
import { Join } from '../../dist/src/filter/join.js';
import { t as types } from '../../dist/src/types/builders.js';

const { struct, key, optional, int32, string } = types;
const Point = struct('Point', { x: int32, y: int32 });
const topics = new Map([
  ['Location', struct('Location', { flight: key(int32), at: Point, z: int32 })],
  ['rt/Plan', struct('Plan', { flight: key(int32), name: string(), stops: types.sequence(int32) })],
  ['Odd', struct('Odd', { flight: key(string()) })],
]);
const Flight = struct('Flight', { flight: key(int32), name: string(), height: int32 });
const FLIGHTS = 'SELECT flight, name, z AS height FROM Location NATURAL JOIN rt/Plan';
const location = (flight, z) => ({ flight, at: { x: 1, y: 2 }, z });
const plan = (flight) => ({ flight, name: 'a', stops: Int32Array.of(5) });

function open(type, expression, { parameters = [], from = topics, maxRows } = {}) {
  const events = [];
  const output = {
    sample: (sample, _, isNew) => events.push([isNew ? 'new' : 'again', sample]),
    end: (endedKey, _, reason) => events.push([reason, endedKey]),
  };
  return {
    join: new Join(planJoin(type, expression, from), parameters, output, maxRows),
    drain: () => events.splice(0),
  };
}

test('a joined instance exists once all its parts do, and its states follow theirs', (t) => {
  const { join, drain } = open(Flight, FLIGHTS);
  const joined = (height) => ({ flight: 1, name: 'a', height });
  join.update(0, 1, location(1, 10));
  t.deepEqual(drain(), []);
  join.update(1, 1, plan(1));
  join.update(0, 1, location(1, 20));
  t.deepEqual(drain(), [
    ['new', joined(10)],
    ['again', joined(20)],
  ]);
  join.remove(1, 1, 'disposed');
  join.update(1, 1, plan(1));
  t.deepEqual(drain(), [
    ['disposed', { flight: 1 }],
    ['new', joined(20)],
  ]);
  join.remove(0, 1, 'noWriters');
  join.remove(1, 1, 'disposed');
  join.remove(0, 1, 'disposed');
  t.deepEqual(drain(), [
    ['noWriters', { flight: 1 }],
    ['disposed', { flight: 1 }],
  ]);
});

test('WHERE withholds samples but not ends, and takes new parameters', (t) => {
  const { join, drain } = open(Flight, `${FLIGHTS} WHERE height < %0 AND at.x = 1;`, { parameters: [5] });
  join.update(1, 1, plan(1));
  join.update(0, 1, location(1, 10));
  join.setParameters(['15']);
  t.throws(() => join.setParameters(['high']), { message: /not a value of int32/ });
  t.deepEqual(drain(), []);
  join.update(0, 1, location(1, 11));
  join.update(0, 1, location(1, 20));
  join.remove(0, 1, 'disposed');
  t.deepEqual(
    drain().map(([what]) => what),
    ['new', 'disposed'],
  );
});

test('SELECT fills nested members, and each joined sample owns its data', (t) => {
  const Result = struct('Result', {
    flight: key(int32),
    to: Point,
    stops: types.sequence(int32),
    first: optional(int32),
    spare: optional(int32),
  });
  const { join, drain } = open(
    Result,
    `select flight, at.y to.x, z as to.y, stops, stops[0] AS first from ('Location' inner natural join "rt/Plan") where to.x = 2`,
  );
  join.update(1, 1, plan(1));
  join.update(0, 1, location(1, 9));
  drain()[0][1].stops[0] = 0;
  join.update(0, 1, location(1, 9));
  t.deepEqual(drain()[0][1], {
    flight: 1,
    to: { x: 2, y: 9 },
    stops: Int32Array.of(5),
    first: 5,
  });
});

test('structs join by value', (t) => {
  const from = new Map(['a', 'b'].map((name) => [name, struct(name, { [name]: key(int32), at: Point })]));
  const { join, drain } = open(struct('R', { a: int32, b: int32 }), 'SELECT * FROM a NATURAL JOIN b', {
    from,
  });
  join.update(0, 1, { a: 1, at: { x: 1, y: 23 } });
  join.update(1, 2, { b: 2, at: { x: 12, y: 3 } });
  join.update(1, 3, { b: 3, at: { y: 23, x: 1 } });
  t.deepEqual(drain(), [['new', { a: 1, b: 3 }]]);
});

test('a wrong join is refused with its position', (t) => {
  const from = 'FROM Location NATURAL JOIN rt/Plan';
  for (const [expression, message] of [
    ['SELECT * FROM Locaton', /position 15.*Did you mean "Location"/],
    ['SELECT * FROM Location NATURAL JOIN Location', /named twice/],
    ['SELECT * FROM Location NATURAL JOIN Odd', /Join field "flight" is string here/],
    ['SELECT * FROM Location JOIN Odd', /Expected NATURAL JOIN/],
    [`SELECT * ${from}`, /Nothing fills member "height"/],
    [`SELECT fligt ${from}`, /Did you mean "flight"/],
    [`SELECT z AS heigth ${from}`, /Did you mean "height"/],
    [`SELECT z AS name ${from}`, /cannot hold int32/],
    [`SELECT flight, z AS flight ${from}`, /filled twice/],
    [`SELECT stops[0] AS height ${from}`, /can be absent/],
    [`${FLIGHTS} WHERE heigt = 1`, /Did you mean "height"/],
  ]) {
    t.throws(() => open(Flight, expression), { code: 'BAD_PARAMETER', message }, expression);
  }
});

test('a sample beyond the row limit is left out, and the join goes on', (t) => {
  const { join, drain } = open(Flight, FLIGHTS, { maxRows: 1 });
  for (const flight of [1, 2]) join.update(0, flight, location(flight, 0));
  join.update(1, 1, plan(1));
  t.throws(() => join.update(1, 2, plan(2)), { code: 'OUT_OF_RESOURCES' });
  join.remove(0, 1, 'disposed');
  join.update(1, 2, plan(2));
  t.deepEqual(
    drain().map(([what, { flight }]) => `${what} ${flight}`),
    ['new 1', 'disposed 1', 'new 2'],
  );
});

test('an update reads as many fields with 10,000 instances as with 10', (t) => {
  const readsWith = (count) => {
    let reads = 0;
    const counting = { get: (sample, name) => (reads++, sample[name]) };
    const { join } = open(Flight, FLIGHTS);
    for (let flight = 0; flight < count; flight++) join.update(1, flight, new Proxy(plan(flight), counting));
    reads = 0;
    for (const z of [1, 2]) join.update(0, 7, location(7, z));
    return reads;
  };
  t.is(readsWith(10_000), readsWith(10));
});

test('a dispose reaches the latest instances without writers, and the oldest are forgotten', (t) => {
  const { join, drain } = open(Flight, FLIGHTS);
  const last = 16_384;
  for (let flight = 0; flight <= last; flight++) {
    join.update(0, flight, location(flight, 0));
    join.update(1, flight, plan(flight));
    join.remove(0, flight, 'noWriters');
  }
  t.is(drain().length, 2 * (last + 1));
  for (const flight of [0, last]) join.remove(1, flight, 'disposed');
  t.deepEqual(drain(), [['disposed', { flight: last }]]);
});

// Topic n has the key `k<n>`, the value `v<n>`, and any of the optional fields p and q, or another's key.
const small = fc.nat(1);
const schemas = fc.array(fc.subarray(['p', 'q', 'k0']), { minLength: 1, maxLength: 4 });
const operations = fc.array(
  fc.record({
    action: fc.constantFrom(...Array(7).fill('update'), 'disposed', 'noWriters', 'parameter'),
    topic: fc.nat(11),
    id: small,
    value: fc.nat(3),
    shared: fc.record({
      p: fc.constantFrom(0, 0, 0, 1, undefined),
      q: fc.constantFrom(0, 0, 0, 1),
      k0: small,
    }),
  }),
  { minLength: 30, maxLength: 50 },
);

/** Every combination of one live sample per topic that agrees, by brute force. */
function naiveRows(tables, schema) {
  const combinations = tables.reduce(
    (rows, table) => rows.flatMap((row) => [...table.values()].map((sample) => [...row, sample])),
    [[]],
  );
  const agrees = (row, name) => {
    const values = row.filter((_, topic) => name in schema[topic]).map((sample) => sample[name]);
    return values.length < 2 || values.every((value) => value !== undefined && value === values[0]);
  };
  return combinations.filter((row) => ['p', 'q', 'k0'].every((name) => agrees(row, name)));
}

test('joins agree with a naive evaluator on random topics and updates', (t) => {
  const seen = { samples: 0, ends: 0 };
  fc.assert(
    fc.property(
      schemas,
      fc.array(fc.nat(2), { minLength: 4, maxLength: 4 }),
      operations,
      (shapes, keying, steps) => {
        const schema = shapes.map((names, n) => ({
          ...Object.fromEntries(names.map((name) => [name, name === 'k0' ? int32 : optional(int32)])),
          [`k${n}`]: key(int32),
          [`v${n}`]: int32,
        }));
        // The result's key is any mix of the topics' keys and values, so that rows share and change instances.
        const columns = schema.flatMap((_, n) => [`k${n}`, `v${n}`]);
        const keys = schema.flatMap((_, n) => [[`k${n}`], [`v${n}`], []][keying[n]]);
        const Result = struct(
          'R',
          Object.fromEntries(columns.map((name) => [name, keys.includes(name) ? key(int32) : int32])),
        );
        const from = new Map(schema.map((members, n) => [`T${n}`, struct(`T${n}`, members)]));
        const expression = `SELECT * FROM ${[...from.keys()].join(' NATURAL JOIN ')} WHERE v0 <> %0`;
        let excluded = 0;
        const { join, drain } = open(Result, expression, { from, parameters: [excluded] });

        const tables = schema.map(() => new Map());
        const textOf = (names, sample) => names.map((name) => sample[name]).join();
        const alive = new Set();
        const lapsed = new Set();
        for (const step of steps) {
          const { action, id, value, shared } = step;
          const topic = step.topic % schema.length;
          const sample = { ...shared, [`k${topic}`]: id, [`v${topic}`]: value };
          for (const name of Object.keys(sample)) if (!(name in schema[topic])) delete sample[name];
          if (action === 'parameter') join.setParameters([(excluded = value)]);
          else if (action === 'update') {
            tables[topic].set(id, sample);
            join.update(topic, id, sample);
          } else {
            tables[topic].delete(id);
            join.remove(topic, id, action);
          }

          const rows = naiveRows(tables, schema);
          const merge = (row) => Object.assign({}, ...row);
          const passing = rows.filter((row) => row[topic] === sample && row[0].v0 !== excluded).map(merge);
          const existing = new Set(rows.map((row) => textOf(keys, merge(row))));
          const ended = [...alive].filter((instance) => !existing.has(instance));
          const actual = { samples: [], ends: [] };
          for (const [what, data] of drain()) {
            const instance = textOf(keys, data);
            if (what === 'new' || what === 'again') {
              assert(what === 'new' || alive.has(instance));
              alive.add(instance);
              lapsed.delete(instance);
              actual.samples.push(textOf(columns, data));
              continue;
            }
            assert.equal(what, action === 'update' ? 'noWriters' : action);
            if (what === 'disposed' && lapsed.delete(instance)) continue;
            if (action === 'noWriters') lapsed.add(instance);
            alive.delete(instance);
            actual.ends.push(instance);
          }
          assert.deepEqual(actual.samples.sort(), passing.map((row) => textOf(columns, row)).sort());
          assert.deepEqual(actual.ends.sort(), ended.sort());
          seen.samples += passing.length;
          seen.ends += ended.length;
        }
      },
    ),
    { seed: 3, numRuns: 150 },
  );
  t.true(seen.samples > 1000 && seen.ends > 300);
});
