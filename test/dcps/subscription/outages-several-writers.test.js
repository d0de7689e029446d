// What a reader ends with when the writers of one key return from an outage one after the other.
import test from 'ava';
import { reading } from '../../support/domain.js';
import { readerOn, seqs, writerOn } from '../../support/entities.js';
import { presets, t as types, World } from '../../support/virtual-time.js';

const LEASE = 1000;
const discovery = { leaseDuration: LEASE };
const type = types.struct('test::Reading', {
  sensor: types.key(types.string(64)),
  seq: types.uint32,
  value: types.float64,
});
const keepAll = { ...presets.lossless, durability: 'transientLocal' };
const exclusive = (qos) => ({ ...qos, ownership: 'exclusive' });

/** Each writer has a participant of its own, and is stronger than the one before it. */
async function several(t, qos, count = 2, writerQos = {}) {
  const world = await World.open(t);
  const subscribing = await world.join({ discovery });
  const reader = await readerOn(subscribing, qos, 'topic', type);
  const writers = [];
  while (writers.length < count) {
    const own = { ...qos, ...writerQos, ownershipStrength: writers.length };
    writers.push(await writerOn(await world.join({ discovery }), own, 'topic', type));
  }
  /** Lets only these writers reach the reader, until the matches show it. */
  const reach = async (...some) => {
    world.heal();
    for (const writer of writers)
      if (!some.includes(writer)) world.partition(writer.publisher.participant, subscribing);
    await world.until(
      () =>
        reader.matchedPublications.length === some.length &&
        writers.every((writer) => writer.matchedSubscriptions.length === Number(some.includes(writer))),
    );
    await world.pass(LEASE);
  };
  /** Each change gets a later timestamp than the last. */
  const done = async (change) => {
    await change;
    await world.pass(10);
  };
  let value;
  /** The last value that the application has taken, and the state of its instance. */
  let state;
  const view = () => {
    for (const { data, info } of reader.take()) {
      if (info.valid) value = data.seq;
      state = info.instanceState;
    }
    return state === 'alive' ? value : state;
  };
  await reach(...writers);
  return { reader, writers, reach, done, view };
}

for (const first of [0, 1]) {
  const order = `writer ${first} returns first`;

  test.serial(`the newest value of a key is back after each outage (${order})`, async (t) => {
    const { writers, reach, done, view } = await several(t, presets.latest);
    for (const [index, writer] of writers.entries()) await done(writer.write(reading(index)));
    for (const early of [first, 1 - first]) {
      await reach();
      t.is(view(), 'notAliveNoWriters');
      await reach(writers[early]);
      t.is(view(), early);
      await reach(...writers);
      t.is(view(), 1);
    }
  });

  test.serial(`a key that one writer has disposed stays so (${order})`, async (t) => {
    const { writers, reach, done, view } = await several(t, presets.latest);
    for (const [index, writer] of writers.entries()) await done(writer.write(reading(index)));
    await done(writers[1].dispose(reading(0)));
    await reach();
    t.is(view(), 'notAliveDisposed');
    await reach(writers[first]);
    await reach(...writers);
    t.is(view(), 'notAliveDisposed');
  });

  for (const [history, qos] of Object.entries({ keepLast: presets.latest, keepAll })) {
    test.serial(`the stronger writer owns its key again (${history}, ${order})`, async (t) => {
      const { reader, writers, reach, done, view } = await several(t, exclusive(qos));
      await done(writers[1].write(reading(1)));
      await done(writers[0].write(reading(0)));
      await reach();
      await reach(writers[first]);
      await reach(...writers);
      t.is(view(), 1);
      await done(writers[0].write(reading(2)));
      t.deepEqual(seqs(reader.take()), []);
    });
  }
}

for (const standsIn of [true, false]) {
  const weaker = standsIn ? 'has stood in' : 'was silent';
  test.serial(`an owner that was away alone takes its key back from one that ${weaker}`, async (t) => {
    const { writers, reach, done, view } = await several(t, exclusive(presets.latest));
    await done(writers[0].write(reading(0)));
    await done(writers[1].write(reading(1)));
    await reach(writers[0]);
    if (standsIn) await done(writers[0].write(reading(2)));
    t.is(view(), standsIn ? 2 : 1);
    await reach(...writers);
    t.is(view(), 1);
    await done(writers[0].write(reading(3)));
    t.is(view(), 1);
  });
}

test.serial('a new value is not undone by the history of a writer that returns later', async (t) => {
  const { writers, reach, done, view } = await several(t, presets.latest);
  for (const [index, writer] of writers.entries()) await done(writer.write(reading(index)));
  await reach();
  await reach(writers[0]);
  await done(writers[0].write(reading(2)));
  await reach(...writers);
  t.is(view(), 2);
});

test.serial('a writer that only unregisters a key does not keep its newest value out', async (t) => {
  const writerQos = { writerDataLifecycle: { autodisposeUnregisteredInstances: false } };
  const { writers, reach, done, view } = await several(t, presets.latest, 3, writerQos);
  for (const [index, writer] of writers.entries()) await done(writer.write(reading(index)));
  await reach();
  await reach(writers[0], writers[1]);
  await done(writers[0].unregister(reading(0)));
  await reach(...writers);
  t.is(view(), 2);
});

test.serial('a full instance holds its writer back, with samples from both sides of an outage', async (t) => {
  const world = await World.open(t);
  const [publishing, subscribing] = [await world.join({ discovery }), await world.join({ discovery })];
  const presentation = { accessScope: 'group', coherentAccess: true };
  const limited = (resourceLimits) => ({ ...presets.lossless, presentation, resourceLimits });
  const writer = await writerOn(publishing, limited({ maxSamples: 100 }), 'topic', type);
  const reader = await readerOn(subscribing, limited({ maxSamplesPerInstance: 2 }), 'topic', type);
  const matches = (count) =>
    world.until(() => writer.matchedSubscriptions.length + reader.matchedPublications.length === count);
  let written = 0;
  const write = async (count) => {
    for (const end = written + count; written < end && writer.tryWrite(reading(written));) written++;
    await world.pass(100);
  };
  await matches(2);
  // The reader is held still, so that it finds the samples of both matches at once.
  reader.subscriber.beginAccess();
  await write(4);
  world.partition(publishing, subscribing);
  await matches(0);
  world.heal();
  await matches(2);
  await write(4);
  reader.subscriber.endAccess();
  await world.settle();

  const taken = seqs(reader.take());
  for (let round = 0; round < 20; round++) await write(100);
  t.is(written, 108);
  await world.until(() => {
    for (let more; (more = reader.take()).length > 0;) taken.push(...seqs(more));
    return taken.includes(written - 1);
  });
  t.deepEqual(taken.filter(Number.isInteger), [...Array(written).keys()]);
});
