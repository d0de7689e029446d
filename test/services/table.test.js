import { fork } from 'node:child_process';
import { once } from 'node:events';
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import { createTable } from 'weft-dds/table';
import { eventually, openDomain, overBothTransports, patience, Reading, reading } from '../support/domain.js';
import { tempFolder } from './durability/support.js';

const topicOf = (participant, qos = presets.latest, type = Reading) =>
  participant.createTopic('topic', type, { qos });
const contents = (table) => [...table.values()].map(({ sensor, seq }) => sensor + seq).sort();
const holds = (table, ...labels) =>
  eventually(() => table.inSync && String(contents(table)) === String(labels));

overBothTransports(test, 'a table has the history when it is in sync, and follows', async (t, join) => {
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const writer = await publishing.createWriter(topicOf(publishing));
  for (let seq = 0; seq < 2000; seq++) await writer.write(reading(seq, `k${seq % 1000}`));
  const table = await createTable(subscribing, topicOf(subscribing));
  const changes = [];
  table.on('change', (change) => changes.push(change));
  t.false(table.inSync);
  await table.waitForSync(patience);
  t.deepEqual(
    [table.inSync, table.size, changes.length, table.get({ sensor: 'k7' })],
    [true, 1000, 1000, reading(1007, 'k7')],
  );
  t.deepEqual([...table][0], [{ sensor: 'k0' }, reading(1000, 'k0')]);
  t.false(table.has({ sensor: 'none' }));
  t.throws(() => table.get('k7'), { code: 'BAD_PARAMETER' });

  changes.length = 0;
  await writer.write(reading(1, 'k7'), { headers: { by: 'test' } });
  await writer.dispose({ sensor: 'k8' });
  await eventually(() => changes.length === 2);
  t.like(changes[0], {
    kind: 'set',
    key: { sensor: 'k7' },
    value: { seq: 1 },
    previous: { seq: 1007 },
    info: { headers: { by: 'test' } },
  });
  t.deepEqual(changes[1], {
    kind: 'delete',
    key: { sensor: 'k8' },
    value: undefined,
    previous: reading(1008, 'k8'),
    reason: 'disposed',
  });
  await writer.close();
  await eventually(() => table.size === 0);
  t.deepEqual(join.log, []);
});

for (const durability of ['transientLocal', 'persistent']) {
  test(`after kill -9 and a restart, a table holds what a new one does (${durability})`, async (t) => {
    const join = await openDomain(t);
    const storage = durability === 'persistent' ? tempFolder(t) : undefined;
    const start = async (...samples) => {
      const setup = JSON.stringify({ domainId: join.domainId, storage, durability, samples });
      const child = fork(new URL('table-writer.js', import.meta.url), [setup], { timeout: 80_000 });
      t.teardown(() => child.kill('SIGKILL'));
      await once(child, 'message');
      return child;
    };
    const [first, participant] = await Promise.all([start(reading(1, 'a'), reading(1, 'b')), join()]);
    const topic = topicOf(participant);
    const table = await createTable(participant, topic);
    await holds(table, 'a1', 'b1');
    first.kill('SIGKILL');
    await once(first, 'exit');
    await start(reading(2, 'b'), reading(2, 'c'));
    const expected = [...(storage ? ['a1'] : []), 'b2', 'c2'];
    await holds(table, ...expected);
    const late = await createTable(participant, topic);
    await Promise.all([table.waitForSync(patience), late.waitForSync(patience)]);
    t.deepEqual([contents(table), contents(late)], [expected, expected]);
  });
}

test("of several writers' histories the newest value counts, whichever comes first", async (t) => {
  const join = await openDomain(t);
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const topic = topicOf(publishing);
  const writers = [await publishing.createWriter(topic), await publishing.createWriter(topic)];
  for (const [index, sensor] of ['a', 'b'].entries()) {
    await writers[index].write(reading(1, sensor), { timestamp: 1000 });
    await writers[1 - index].write(reading(2, sensor), { timestamp: 2000 });
  }
  const table = await createTable(subscribing, topicOf(subscribing));
  await table.waitForSync(patience);
  t.deepEqual(contents(table), ['a2', 'b2']);
  await writers[0].write(reading(3), { timestamp: 500 });
  await holds(table, 'a3', 'b2');
});

test('keys of several members, of tuples, of classes and of no member', async (t) => {
  const participant = await (await openDomain(t))();
  class Robot {
    #id = 0;
    getId() {
      return this.#id;
    }
    setId(id) {
      this.#id = id;
    }
  }
  const { key, int32, int64, date } = types;
  for (const [type, sample, expected] of [
    [
      types.struct('A', { a: key(int64), at: key(date), x: int32 }),
      { a: 1n, at: new Date(5), x: 1 },
      { a: 1n, at: new Date(5) },
    ],
    [types.tuple('B', [int32, key(int32)]), [1, 2], { 1: 2 }],
    [types.class(Robot, { members: { id: key(int32) } }), { id: 4 }, { id: 4 }],
    [types.json(), null, {}],
  ]) {
    const topic = participant.createTopic(type.name, type, { qos: presets.latest });
    await (await participant.createWriter(topic)).write(sample);
    const table = await createTable(participant, topic);
    await table.waitForSync(patience);
    t.deepEqual([[...table.keys()], table.has(expected)], [[expected], true]);
  }
});

test("a value that arrives before its writer's match is reported gets that writer's terms", async (t) => {
  const participant = await (await openDomain(t))();
  const topic = topicOf(participant);
  const table = await createTable(participant, topic);
  const [reader] = participant.readers;
  // The order is a race. This stand-in holds the report back.
  Object.defineProperty(reader, 'matchedPublications', { value: [], configurable: true });
  reader.getStatus = () => ({ totalCount: 0 });
  const writer = await participant.createWriter(topic, { qos: { durability: 'transient' } });
  await writer.write(reading(1));
  await eventually(() => table.size === 1);
  delete reader.matchedPublications;
  delete reader.getStatus;
  await table.waitForSync(patience);
  const changes = [];
  table.on('change', (change) => changes.push(change));
  await writer.close();
  await eventually(() => reader.matchedPublications.length === 0);
  await table.waitForSync(patience);
  t.deepEqual([contents(table), changes], [['a1'], []]);
});

test('a listener that throws is logged, and no change is lost to it', async (t) => {
  const join = await openDomain(t);
  const participant = await join();
  const writer = await participant.createWriter(topicOf(participant));
  for (const sensor of 'ab') await writer.write(reading(1, sensor));
  const table = await createTable(participant, writer.topic);
  const heard = [];
  table.on('change', () => JSON.parse('')).on('change', ({ key }) => heard.push(key.sensor));
  await table.waitForSync(patience);
  t.deepEqual(
    [heard, join.log.filter((line) => /listener for change/.test(line)).length > 0],
    [['a', 'b'], true],
  );
});

test('mistakes are refused, and a close ends the waits', async (t) => {
  const join = await openDomain(t);
  const [participant, other] = await Promise.all([join(), join()]);
  const topic = topicOf(participant);
  const filtered = participant.createContentFilteredTopic('some', topic, 'seq > 1');
  await t.throwsAsync(createTable(participant, filtered), { message: /topic of a table/ });
  await t.throwsAsync(createTable(other, topic), { message: /another participant/ });
  await t.throwsAsync(createTable(participant, topic, { keepOrphan: true }), { message: /keepOrphans/ });
  await t.throwsAsync(createTable(participant, topic, { qos: presets.lossless }), {
    message: /history of a table/,
  });
  const [table, second] = [await createTable(participant, topic), await createTable(participant, topic)];
  t.throws(() => table.on('changed', () => {}), { message: /"change"/ });
  await t.throwsAsync(table.waitForSync({ signal: AbortSignal.abort(new Error('No.')) }), { message: 'No.' });
  const waits = [table, second].map((each) => t.throwsAsync(each.waitForSync(), { code: 'ALREADY_DELETED' }));
  await Promise.all([table.close(), participant.close(), ...waits]);
  t.deepEqual([second.closed, second.inSync, join.log], [true, false, []]);
});
