// Coherent sets through an outage: each appears whole or is counted, and none comes in by the history.
import test from 'ava';
import { reading } from '../../support/domain.js';
import { seqs } from '../../support/entities.js';
import { presets, t as types, World } from '../../support/virtual-time.js';

const LEASE = 1000;
const WINDOW = 20 * LEASE;
const type = types.struct('test::Reading', {
  sensor: types.key(types.string(64)),
  seq: types.uint32,
  value: types.float64,
});
const values = (reader) => seqs(reader.take().filter(({ info }) => info.valid));
const lostBy = (reader) => reader.getStatus('sampleLost').totalCount;
const write = async (writer, ...numbers) => {
  for (const seq of numbers) await writer.write(reading(seq, `key${seq % 100}`));
};
/** Channel 2 has the samples. */
const holds = (frame, text) => frame[7] === 2 && Buffer.from(frame).includes(text);

/** A writer and a reader on one topic, or at group scope on each of two. */
async function coherent(t, qos, accessScope = 'topic', writerQos = qos) {
  const world = await World.open(t);
  const discovery = { leaseDuration: LEASE, resumeWindow: WINDOW };
  const [publishing, subscribing] = [await world.join({ discovery }), await world.join({ discovery })];
  const presentation = { accessScope, coherentAccess: true };
  const publisher = publishing.createPublisher({ qos: { presentation } });
  const subscriber = subscribing.createSubscriber({ qos: { presentation } });
  const [writers, readers] = [[], []];
  for (const name of accessScope === 'group' ? ['x', 'y'] : ['x']) {
    writers.push(await publisher.createWriter(publishing.createTopic(name, type), { qos: writerQos }));
    readers.push(await subscriber.createReader(subscribing.createTopic(name, type), { qos }));
  }
  const matches = (count) =>
    world.until(
      () =>
        writers.every((writer) => writer.closed || writer.matchedSubscriptions.length === count) &&
        readers.every((reader, at) => writers[at].closed || reader.matchedPublications.length === count),
    );
  const fail = async () => {
    await world.settle();
    world.partition(publishing, subscribing);
    await matches(0);
    await world.pass(3 * LEASE);
  };
  const mend = async () => {
    world.heal();
    await matches(1);
    await world.pass(LEASE);
  };
  const inSet = async (changes) => {
    publisher.beginCoherentChanges();
    await changes();
    await publisher.endCoherentChanges();
    await world.settle();
  };
  await matches(1);
  const [[writer], [reader]] = [writers, readers];
  return { world, publishing, subscribing, publisher, writers, readers, writer, reader, fail, mend, inSet };
}

for (const name of ['latest', 'lossless']) {
  for (const scope of ['topic', 'group']) {
    test.serial(`a set that outages interrupt appears whole (${name}, ${scope})`, async (t) => {
      const { writers, readers, fail, mend, inSet } = await coherent(t, presets[name], scope);
      const each = (...numbers) => Promise.all(writers.map((writer) => write(writer, ...numbers)));
      await inSet(async () => {
        await each(1, 2);
        await fail();
        await each(3);
        await mend();
        for (const reader of readers) t.deepEqual(reader.take(), []);
        await fail();
        await each(4);
      });
      await mend();
      for (const reader of readers) t.deepEqual([seqs(reader.read()), lostBy(reader)], [[1, 2, 3, 4], 0]);
      // All of the set belongs to the match that is there now.
      await fail();
      for (const reader of readers)
        t.deepEqual([...new Set(reader.take().map(({ info }) => info.instanceState))], ['notAliveNoWriters']);
    });
  }

  test.serial(`a group set waits through an outage for a part that had not begun (${name})`, async (t) => {
    const { world, writers, readers, fail, mend, inSet } = await coherent(t, presets[name], 'group');
    await inSet(async () => {
      await write(writers[0], 1);
      await world.settle();
      world.drops = (frame) => holds(frame, 'key2');
      await write(writers[1], 2);
      await world.settle();
    });
    await fail();
    t.deepEqual(readers.map(values), [[], []]);
    world.drops = () => false;
    await mend();
    t.deepEqual(
      [readers.map(values), readers.map(lostBy)],
      [
        [[1], [2]],
        [0, 0],
      ],
    );
  });
}

test.serial('a writer that closed during the outage does not hold up its group', async (t) => {
  const { world, writers, readers, fail, mend, inSet } = await coherent(t, presets.lossless, 'group');
  await inSet(async () => {
    await Promise.all(writers.map((writer) => write(writer, 1)));
    await fail();
  });
  await world.during(writers[1].close({ timeout: 0 }));
  await inSet(() => write(writers[0], 2));
  await mend();
  const taken = await world.until(() => readers[0].read().length > 0 && values(readers[0]), 4 * LEASE);
  t.deepEqual([taken, lostBy(readers[0]), values(readers[1])], [[2], 1, []]);
  await world.until(() => lostBy(readers[1]) > 0);
});

test.serial('the open set of a writer that stays away is counted after resumeWindow', async (t) => {
  const { world, writer, reader, fail, mend, inSet } = await coherent(t, presets.latest);
  await inSet(async () => {
    await write(writer, 1, 2);
    await fail();
    t.is(lostBy(reader), 0);
    await world.pass(WINDOW);
    t.is(lostBy(reader), 2);
    await write(writer, 3);
  });
  await write(writer, 4);
  await mend();
  t.deepEqual([values(reader), lostBy(reader)], [[4], 3]);
});

test.serial('the open set of a writer that closed during the outage is counted on its return', async (t) => {
  const { world, subscribing, publisher, writer, reader, fail } = await coherent(t, presets.lossless);
  publisher.beginCoherentChanges();
  await write(writer, 1, 2);
  await fail();
  await world.during(writer.close({ timeout: 0 }));
  world.heal();
  await world.until(
    async () => (await subscribing.counters()).readers[0].dropped.incomplete === 2,
    5 * LEASE,
  );
  t.deepEqual(values(reader), []);
});

test.serial('a set that loses a change in the outage is counted, and stays out after the next', async (t) => {
  const { writer, reader, fail, mend, inSet } = await coherent(t, presets.latest);
  await inSet(async () => {
    await write(writer, 1, 2);
    await fail();
    await write(writer, 3, 4);
  });
  await write(writer, 103);
  await mend();
  const lost = lostBy(reader);
  t.deepEqual(values(reader), [103]);
  t.true(lost >= 3);
  await fail();
  await mend();
  t.deepEqual([values(reader), lostBy(reader)], [[103], lost]);
});

test.serial('a group set that was dropped stays out, though one part is whole in the history', async (t) => {
  const { writers, readers, fail, mend, inSet } = await coherent(t, presets.latest, 'group');
  await fail();
  await inSet(() => Promise.all([write(writers[0], 1, 2), write(writers[1], 3, 4)]));
  await write(writers[1], 103);
  for (let outage = 0; outage < 2; outage++) {
    await mend();
    t.deepEqual(readers.map(values), [[], [103]]);
    await fail();
  }
});

test.serial("an open set stays hidden when only the writer's liveliness was lost", async (t) => {
  const qos = { ...presets.latest, liveliness: { leaseDuration: LEASE / 4 } };
  const { world, publishing, subscribing, writer, reader, mend, inSet } = await coherent(t, qos);
  await inSet(async () => {
    await write(writer, 1, 2);
    await world.settle();
    world.cut(publishing, subscribing);
    await world.until(() => reader.getStatus('livelinessChanged').notAliveCount === 1);
    await mend();
    t.deepEqual(reader.take(), []);
  });
  t.deepEqual([values(reader), lostBy(reader)], [[1, 2], 0]);
});

test.serial('the keys of a set that was shown come back, also when the history has only some', async (t) => {
  const qos = { ...presets.latest, writerDataLifecycle: { autodisposeUnregisteredInstances: false } };
  const { world, writer, reader, fail, mend, inSet } = await coherent(t, presets.latest, 'topic', qos);
  await inSet(() => write(writer, 1, 2));
  await write(writer, 101);
  await inSet(() => write(writer, 3, 4));
  await writer.unregister({ sensor: 'key4' });
  await world.pass(LEASE);
  await fail();
  t.deepEqual(values(reader), [2, 101, 3, 4]);
  await mend();
  t.deepEqual([values(reader), lostBy(reader)], [[2, 101, 3], 0]);
});

test.serial('the keys of a set come back at once', async (t) => {
  const { world, writer, reader, fail, mend, inSet } = await coherent(t, presets.latest);
  // It takes several frames.
  const numbers = [...Array(400).keys()];
  await inSet(async () => {
    for (const seq of numbers) await writer.write(reading(seq, `key${seq}`));
  });
  await fail();
  t.deepEqual(values(reader), numbers);
  world.drops = (frame) => holds(frame, 'key399');
  await mend();
  t.is(reader.take().length, 0);
  world.drops = () => false;
  await world.until(() => reader.read().length > 0);
  t.deepEqual(values(reader), numbers);
});

test.serial('a group set is dropped when a writer that it waits for stays away', async (t) => {
  const { world, writers, readers, fail, inSet } = await coherent(t, presets.lossless, 'group');
  await inSet(async () => {
    await write(writers[0], 1);
    await world.settle();
    world.drops = (frame) => holds(frame, 'key2');
    await write(writers[1], 2);
    await world.settle();
  });
  await fail();
  readers[0].subscriber.beginAccess();
  await world.pass(WINDOW);
  readers[0].subscriber.endAccess();
  await world.until(() => lostBy(readers[0]) > 0);
  t.deepEqual([readers.map(values), lostBy(readers[0])], [[[], []], 1]);
});
