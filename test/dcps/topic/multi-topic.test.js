import test from 'ava';
import { presets, t as types } from 'weft-dds';
import { eventually, openDomain, overBothTransports, patience, takeCount } from '../../support/domain.js';
import { lossless, range } from './support.js';

const flight = types.key(types.uint32);
const TOPICS = {
  Location: types.struct('test::Location', { flight, z: types.float64 }),
  Plan: types.struct('test::Plan', { flight, airline: types.string() }),
  Airline: types.struct('test::Airline', { airline: types.key(types.string()), name: types.string() }),
};
const Track = types.struct('test::Track', { flight, height: types.float64, name: types.string() });
const SELECT = 'SELECT flight, z AS height, name FROM Location NATURAL JOIN Plan NATURAL JOIN Airline';

/** A writer for each topic. `open()` makes the join's reader in another participant. */
async function rig(join, qos = lossless) {
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const writers = [];
  for (const [name, type] of Object.entries(TOPICS)) {
    subscribing.createTopic(name, type);
    writers.push(await publishing.createWriter(publishing.createTopic(name, type), { qos }));
  }
  const open = async ({ where = '', parameters, readerQos = qos } = {}) => {
    const topic = subscribing.createMultiTopic('tracks', Track, `${SELECT} ${where}`, parameters);
    const reader = await subscribing.createReader(topic, { qos: readerQos });
    await Promise.all([
      reader.waitForWriters(3, patience),
      ...writers.map((each) => each.waitForReaders(1, patience)),
    ]);
    return reader;
  };
  const [locations, plans, airlines] = writers;
  /** Gives flights a plan and an airline, and returns once the reader has joined them. */
  const plan = async (reader, count) => {
    await airlines.write({ airline: 'X', name: 'Example' });
    for (const flight of range(count + 1)) await plans.write({ flight, airline: 'X' });
    await locations.write({ flight: count, z: 0 });
    await takeCount(reader, 1);
  };
  return { subscribing, locations, plans, airlines, open, plan };
}

const next = async (reader) => {
  const [{ data, info }] = await takeCount(reader, 1);
  return [info.valid ? data : data.flight, info.viewState, info.instanceState];
};
const track = (height, name = 'Example') => ({ flight: 1, height, name });

overBothTransports(
  test,
  'a joined instance exists once all its parts do, and follows their states',
  async (t, join) => {
    const { locations, plans, airlines, open } = await rig(join);
    const reader = await open();
    await locations.write({ flight: 1, z: 10 });
    await plans.write({ flight: 1, airline: 'X' });
    await Promise.all([locations, plans].map((writer) => writer.waitForAcknowledgments(patience)));
    t.deepEqual(reader.take(), []);
    await airlines.write({ airline: 'X', name: 'Example' });
    t.deepEqual(await next(reader), [track(10), 'new', 'alive']);
    await locations.write({ flight: 1, z: 20 });
    t.deepEqual(await next(reader), [track(20), 'notNew', 'alive']);
    await airlines.write({ airline: 'X', name: 'Renamed' });
    t.deepEqual(await next(reader), [track(20, 'Renamed'), 'notNew', 'alive']);
    await plans.dispose({ flight: 1 });
    t.deepEqual(await next(reader), [1, 'notNew', 'notAliveDisposed']);
    await plans.write({ flight: 1, airline: 'X' });
    t.deepEqual(await next(reader), [track(20, 'Renamed'), 'new', 'alive']);
    await airlines.setQos({ writerDataLifecycle: { autodisposeUnregisteredInstances: false } });
    await airlines.close();
    t.deepEqual(await next(reader), [1, 'notNew', 'notAliveNoWriters']);
    await eventually(() => reader.getStatus('subscriptionMatched').currentCount === 2);
  },
);

overBothTransports(test, 'WHERE has parameters that can change', async (t, join) => {
  const { locations, open, plan } = await rig(join);
  const reader = await open({ where: 'WHERE height < %0', parameters: [100] });
  const heights = async (count) => {
    for (const z of [500, 150, 50]) await locations.write({ flight: 1, z });
    return (await takeCount(reader, count)).map(({ data }) => data.height);
  };
  await plan(reader, 2);
  t.deepEqual(await heights(1), [50]);
  await reader.topic.setParameters(['200']);
  await t.throwsAsync(reader.topic.setParameters([]), { code: 'BAD_PARAMETER' });
  t.deepEqual([await heights(2), reader.topic.parameters], [[150, 50], ['200']]);
  const query = reader.createQueryCondition('height > 60');
  await locations.write({ flight: 0, z: 70 });
  t.is((await eventually(() => reader.take({ condition: query })[0])).data.flight, 0);
});

overBothTransports(
  test,
  'a late joiner joins the history, whatever the order of its timestamps',
  async (t, join) => {
    const { locations, plans, airlines, open } = await rig(join, {
      ...presets.latest,
      destinationOrder: 'bySourceTimestamp',
    });
    await locations.write({ flight: 1, z: 10 }, { timestamp: 1000 });
    await plans.write({ flight: 1, airline: 'X' }, { timestamp: 9000 });
    await airlines.write({ airline: 'X', name: 'Example' }, { timestamp: 9000 });
    const reader = await open();
    await reader.waitForHistoricalData(patience);
    t.deepEqual(
      reader.take().map(({ data }) => data),
      [track(10)],
    );
    await locations.write({ flight: 1, z: 20 }, { timestamp: 2000 });
    t.deepEqual((await next(reader))[0], track(20));
  },
);

overBothTransports(test, 'a full joined reader holds its writers back and loses nothing', async (t, join) => {
  const { locations, open, plan } = await rig(join, { ...lossless, resourceLimits: { maxSamples: 16 } });
  const reader = await open();
  await plan(reader, 5);
  const writing = (async () => {
    for (const z of range(600)) await locations.write({ flight: z % 5, z });
  })();
  await eventually(() => reader.read().length === 16);
  t.is(reader.take().length > 0, true);
  const heights = [];
  for await (const { data } of reader) if (heights.push(data.height) && data.height === 599) break;
  await writing;
  t.deepEqual(heights, range(600).slice(600 - heights.length));
  t.true(heights.length >= 600 - 32);
});

test('a best-effort join takes a whole burst', async (t) => {
  const { locations, open, plan } = await rig(await openDomain(t), presets.sensor);
  const reader = await open();
  await plan(reader, 1500);
  for (const flight of range(1500)) locations.tryWrite({ flight, z: 1 });
  t.is(reader.take().length, 1500);
});

test('a join says why one of its topics has no writer, and closes with any of them', async (t) => {
  const join = await openDomain(t);
  const { subscribing } = await rig(join, presets.sensor);
  t.throws(() => subscribing.createMultiTopic('bad', Track, SELECT.replace('Plan', 'Plna')), {
    message: /Did you mean "Plan"/,
  });
  const topic = subscribing.createMultiTopic('tracks', Track, SELECT);
  const reader = await subscribing.createReader(topic, { qos: lossless });
  await eventually(() => reader.getStatus('requestedIncompatibleQos').totalCount === 3);
  await t.throwsAsync(reader.waitForWriters(3, { timeout: 1 }), { message: /"Location".*bestEffort/ });
  t.is(subscribing.readers.length, 1);
  await t.throwsAsync(subscribing.deleteTopic(subscribing.lookupTopic('Plan')), {
    code: 'PRECONDITION_NOT_MET',
  });
  await subscribing.lookupTopic('Plan').close();
  t.deepEqual([reader.closed, subscribing.lookupTopic('tracks')], [true, undefined]);
  t.deepEqual((await subscribing.diagnose()).endpoints, []);
});
