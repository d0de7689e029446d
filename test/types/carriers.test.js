import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import * as v from 'valibot';
import {
  createReadStream,
  DynamicData,
  generateTypeScript,
  loadIdl,
  presets,
  t as types,
  TypeCode,
  typeSupport,
} from 'weft-dds';
import { z } from 'zod';
import {
  eventually,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  takeCount,
} from '../support/domain.js';

const qos = presets.lossless;
const at = new Date('2030-01-02T03:04:05.678Z');
const schemas = {
  zod: z.object({
    item: z.string(),
    count: z
      .number()
      .default(1)
      .transform((n) => n * 2),
    tags: z.array(z.string()).optional(),
  }),
  valibot: v.object({
    item: v.string(),
    count: v.pipe(
      v.optional(v.number(), 1),
      v.transform((n) => n * 2),
    ),
    tags: v.optional(v.array(v.string())),
  }),
};
const Event = types.struct('test::Event', {
  at: types.key(types.date),
  body: types.json(),
  more: types.optional(types.json()),
  past: types.sequence(types.date),
});

test('any JSON value and any date come back from bytes, from JSON and from a copy', (t) => {
  const json = fc.jsonValue().map((value) => JSON.parse(JSON.stringify(value)));
  const date = fc.date({ noInvalidDate: true });
  const members = { at: date, body: json, more: json, past: fc.array(date) };
  const samples = fc.record(members, { requiredKeys: ['at', 'body', 'past'], noNullPrototype: true });
  const mutable = { ...Event, extensibility: 'mutable' };
  for (const support of [Event, mutable, structuredClone(Event)].map(typeSupport)) {
    const property = fc.property(samples, (sample) => {
      for (const representation of ['xcdr1', 'xcdr2'])
        t.deepEqual(support.deserialize(support.serialize(sample, { representation })), sample);
      t.deepEqual(support.fromJson(JSON.parse(JSON.stringify(support.toJson(sample)))), sample);
      t.deepEqual(support.copy(sample), sample);
      t.deepEqual(support.copyInto(sample, support.create()), sample);
    });
    fc.assert(property, { seed: 1, numRuns: 40, examples: [[{ at, body: null, more: null, past: [] }]] });
  }
});

test('what JSON or a Date would change is refused, with its path', (t) => {
  const { serialize } = typeSupport(Event);
  const circle = {};
  circle.next = circle;
  for (const [change, message] of [
    [{ body: undefined }, /body is missing/],
    [{ body: { a: [1, NaN] } }, /body\.a\[1\] is NaN, which JSON/],
    [{ body: [undefined] }, /body\[0\] is missing/],
    [{ body: { at } }, /body\.at is an instance of "Date"/],
    [{ body: new Map() }, /instance of "Map"/],
    [{ body: { toJSON: () => 1 } }, /body\.toJSON is .*which JSON/],
    [{ body: 1n }, /body is 1n/],
    [{ body: circle }, /contains itself/],
    [{ at: new Date(NaN) }, /at is an invalid Date/],
    [{ past: [5] }, /past\[0\] is 5, but must be a valid Date/],
  ])
    t.throws(() => serialize({ at, body: 1, past: [], ...change }), { code: 'BAD_PARAMETER', message });
  t.throws(() => types.json({}), { message: /Standard Schema/ });
  t.throws(() => types.struct('K', { k: types.key(types.json()) }), { message: /holds JSON/ });
  const slow = types.json(z.string().refine(async () => true));
  t.throws(() => typeSupport(slow).serialize('a'), { message: /asynchronous/ });
  t.throws(() => typeSupport(types.date).fromJson('tomorrow'), { message: /ISO 8601/ });
});

test("a peer's bytes that are no JSON or no date cannot be read", (t) => {
  const bytesOf = (type, value) =>
    typeSupport(types.struct('Raw', { value: type }, { extensibility: 'final' })).serialize({ value });
  const read = (text) => typeSupport(types.json()).deserialize(bytesOf(types.string(), text));
  t.is(read(''), null);
  for (const text of ['{', '1e999', '['.repeat(600) + ']'.repeat(600)])
    t.throws(() => read(text), { message: /JSON/ });
  t.throws(() => typeSupport(types.date).deserialize(bytesOf(types.int64, 2n ** 62n)), { message: /beyond/ });
});

for (const [library, schema] of Object.entries(schemas)) {
  overBothTransports(
    test,
    `a schema of ${library} checks both ends, and transforms once`,
    async (t, join) => {
      const { writer, reader, publishing } = await matchedPair(join, { type: types.json(schema), qos });
      await t.throwsAsync(writer.write({ item: 'a', tags: [1] }), {
        code: 'BAD_PARAMETER',
        message: /tags\[0\] is refused by its schema/,
      });
      await writer.write({ item: 'pump' });
      await reader.waitForData(patience);
      t.deepEqual(reader.read()[0].data, { item: 'pump', count: 2 });
      t.deepEqual(reader.take()[0].data, { item: 'pump', count: 2 });
      t.throws(() => publishing.createTopic('topic', types.json()), { message: /different type/ });

      const other = await join();
      const unchecked = await other.createWriter(await other.findTopic('topic', patience), { qos });
      await unchecked.waitForReaders(1, patience);
      await unchecked.write({ item: 5 });
      await unchecked.write({ item: 'valve', count: 3 });
      t.deepEqual((await takeCount(reader, 1))[0].data, { item: 'valve', count: 6 });
      t.is(reader.getStatus('sampleLost').totalCount, 1);
      await eventually(() => join.log.some((line) => /in its JSON, item is refused/.test(line)));
    },
  );

  test(`type support gives the output of a schema of ${library}`, (t) => {
    const support = typeSupport(types.json(schema));
    for (const make of [support.copy, support.fromJson])
      t.deepEqual(make({ item: 'a' }), { item: 'a', count: 2 });
  });
}

test("a member that the writer's type lacks gets the schema's default", (t) => {
  const old = typeSupport(types.struct('V', { id: types.int32 })).serialize({ id: 1 });
  const read = (schema) =>
    typeSupport(types.struct('V', { id: types.int32, tags: types.json(schema) })).deserialize(old);
  t.deepEqual(read(z.array(z.string()).default([])), { id: 1, tags: [] });
  t.deepEqual(read(undefined), { id: 1, tags: null });
  t.throws(() => read(z.array(z.string())), { message: /refused by its schema/ });
});

overBothTransports(
  test,
  'a date is a key, a filter names its number, and a loan keeps both',
  async (t, join) => {
    const { writer, reader, subscribing } = await matchedPair(join, { type: Event, qos });
    const topic = subscribing.createContentFilteredTopic('late', reader.topic, 'at.milliseconds > %0', [+at]);
    const late = await subscribing.createReader(topic, { qos });
    await writer.waitForReaders(2, patience);
    const sent = [at, new Date(+at + 1)].map((at) => ({ at, body: { text: 'x' }, past: [at] }));
    await writer.write(sent[0]);
    await (await writer.loan(sent[1])).publish();
    await writer.dispose({ at: new Date(at) });
    const got = await takeCount(reader, 3);
    t.deepEqual(
      got.map(({ data }) => data),
      [...sent, { at, body: null, past: [] }],
    );
    t.deepEqual(
      got.map(({ info }) => info.instanceHandle === got[0].info.instanceHandle),
      [true, false, true],
    );
    t.deepEqual((await takeCount(late, 1))[0].data, sent[1]);
    t.throws(() => subscribing.createContentFilteredTopic('no', reader.topic, "body.text = 'x'"), {
      message: /cannot look into JSON/,
    });
  },
);

test('topics join on a date, and pass JSON on', async (t) => {
  const participant = await (await openDomain(t))();
  const key = { at: types.key(types.date) };
  const write = [];
  for (const name of ['a', 'b']) {
    const topic = participant.createTopic(name, types.struct(name, { ...key, [name]: types.json() }));
    write.push(await participant.createWriter(topic, { qos }));
  }
  const Both = types.struct('Both', { ...key, a: types.json(), b: types.json() });
  const reader = await participant.createReader(
    participant.createMultiTopic('both', Both, 'SELECT * FROM a NATURAL JOIN b'),
    { qos },
  );
  await Promise.all(write.map((writer) => writer.waitForReaders(1, patience)));
  await write[0].write({ at: new Date(0), a: 'other' });
  await write[0].write({ at, a: null });
  await write[1].write({ at, b: [1] });
  t.deepEqual((await takeCount(reader, 1))[0].data, { at, a: null, b: [1] });
});

test('a sample that is null arrives, and does not end a stream in silence', async (t) => {
  const { writer, reader } = await matchedPair(await openDomain(t), { type: types.json(), qos });
  const sent = [null, 0, '', false, null];
  for (const value of [...sent, null]) await writer.write(value);
  const got = [];
  for await (const { data } of reader) if (got.push(data) === sent.length) break;
  t.deepEqual(got, sent);
  await t.throwsAsync(createReadStream(reader).toArray(), { message: /withInfo/ });
});

test('both are the same through IDL, generated code, classes and dynamic data', async (t) => {
  const Two = types.struct('Two', { a: types.json(schemas.zod), b: types.json(), at: types.date });
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'weft-json-'));
  t.teardown(() => fs.rmSync(folder, { recursive: true }));
  fs.writeFileSync(path.join(folder, 'two.idl'), TypeCode.of(Two).toIdl());
  const loaded = (await loadIdl(path.join(folder, 'two.idl'))).get('Two');
  const sample = { a: { item: 'x' }, b: [1], at };
  t.deepEqual(typeSupport(loaded).deserialize(typeSupport(Two).serialize(sample)), sample);
  t.regex(generateTypeScript([loaded]), /= t\.json\(\);[^]*= t\.date;/);
  const data = new DynamicData(loaded, sample).set('b', null);
  t.deepEqual(data.toJSON(), { ...sample, b: null, at: at.toISOString() });
  t.throws(() => data.get('at.milliseconds'), { message: /whole/ });
  t.regex(typeSupport(loaded).format(sample), /b: \[1\]\n {2}at: "2030-/);
  t.regex(typeSupport(loaded).toXml(sample), /<b>\[1\]<\/b>\s+<at>2030-/);
  class Stamped {
    at = new Date();
  }
  t.deepEqual(typeSupport(types.class(Stamped)).fromJson({ at: at.toISOString() }).at, at);
});
