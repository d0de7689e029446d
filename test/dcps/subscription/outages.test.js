// What readers and writers are left with when the network fails for longer than a lease.
import test from 'ava';
import { Reading, reading, SMALL_RING } from '../../support/domain.js';
import { readerOn, seqs, writerOn } from '../../support/entities.js';
import { presets, t as types, World } from '../../support/virtual-time.js';

const LEASE = 1000;
const upTo = (count, from = 0) => Array.from({ length: count - from }, (_, index) => from + index);
const values = (samples) => seqs(samples.filter(({ info }) => info.valid));
const lostBy = (reader) => reader.getStatus('sampleLost').totalCount;
/** The same type as `Reading`, from the modules that the virtual clock drives. */
const type = types.struct(Reading.name, {
  sensor: types.key(types.string(64)),
  seq: types.uint32,
  value: types.float64,
});

async function pair(t, qos, { readerQos = qos, ...discovery } = {}) {
  const world = await World.open(t);
  const publishing = await world.join({ discovery: { leaseDuration: LEASE, ...discovery } });
  const subscribing = await world.join({ name: 'far', discovery: { leaseDuration: LEASE } });
  const writer = await writerOn(publishing, qos, 'topic', type);
  const reader = await readerOn(subscribing, readerQos, 'topic', type);
  const isMatched = () => writer.matchedSubscriptions.length + reader.matchedPublications.length === 2;
  await world.until(isMatched);
  const write = async (numbers, key = () => 'a') => {
    for (const seq of numbers) await writer.write(reading(seq, key(seq)));
  };
  const fail = async () => {
    world.partition(publishing, subscribing);
    await world.pass(2 * LEASE);
  };
  const mend = async () => {
    world.heal();
    await world.pass(2 * LEASE);
  };
  return { world, publishing, subscribing, writer, reader, write, fail, mend };
}

for (const direction of ['both ways', 'to the reader', 'to the writer']) {
  test.serial(`a lossless stream goes on where it stopped (cut ${direction})`, async (t) => {
    const { world, publishing, subscribing, reader, write, mend } = await pair(t, presets.lossless);
    await write(upTo(100));
    if (direction !== 'to the writer') world.cut(publishing, subscribing);
    if (direction !== 'to the reader') world.cut(subscribing, publishing);
    await write(upTo(200, 100));
    await world.pass(50 * LEASE);
    await write(upTo(3000, 200));
    await mend();
    t.deepEqual([values(reader.take()), lostBy(reader), world.log], [upTo(3000), 0, []]);
  });
}

test.serial('what the limits have no room for is counted, and the writer says so once', async (t) => {
  const qos = { ...presets.lossless, resourceLimits: { maxSamples: 100 } };
  const { world, writer, reader, write, fail, mend } = await pair(t, qos, { readerQos: presets.lossless });
  await fail();
  await write(upTo(1000));
  await writer.waitForAcknowledgments();
  await mend();
  t.deepEqual([values(reader.take()), lostBy(reader)], [upTo(1000, 900), 900]);
  t.is(world.log.length, 1);
  t.regex(world.log[0], /gave up 900 samples that reader \S+ of participant "far"/);
});

test.serial('a writer with no limits holds 65,536 samples for a reader that is away', async (t) => {
  const { reader, write, fail, mend } = await pair(t, { reliability: 'reliable', history: 'keepAll' });
  await fail();
  await write(upTo(70_000));
  await mend();
  t.deepEqual([values(reader.take()).length, lostBy(reader)], [65_536, 70_000 - 65_536]);
});

test.serial('after resumeWindow the place is given up, and the reader counts what it missed', async (t) => {
  const { world, reader, write, fail, mend } = await pair(t, presets.lossless, { resumeWindow: 5000 });
  await fail();
  await write(upTo(10));
  await world.pass(5000);
  t.regex(
    world.log.join(),
    /^[^,]*gave up 10 samples that reader.*"far".*5000 ms \(discovery.resumeWindow\)\.$/,
  );
  await write(upTo(15, 10));
  await mend();
  await write([15]);
  await world.settle();
  t.deepEqual([values(reader.take()), lostBy(reader), world.log.length], [[15], 15, 1]);
});

test.serial('a writer that closes during an outage reports the reader, which counts the loss', async (t) => {
  const { world, writer, reader, write, fail, mend } = await pair(t, presets.lossless);
  await fail();
  await write(upTo(7));
  const { unacknowledged } = await world.during(writer.close());
  t.like(unacknowledged, [{ reader: reader.guid, samples: 7 }]);
  await mend();
  t.is(lostBy(reader), 7);
});

const byKey = (seq) => `key${seq}`;
const alive = (samples) => samples.filter(({ info }) => info.instanceState === 'alive');

test.serial("a durable reader ends with the writer's view, and gets each value again", async (t) => {
  const { writer, reader, write, fail, mend, world } = await pair(t, presets.latest);
  await write(upTo(5), byKey);
  await world.settle();
  await fail();
  t.deepEqual(alive(reader.take()), []);
  await writer.write(reading(10, 'key0'));
  await writer.dispose({ sensor: 'key1' });
  await writer.unregister({ sensor: 'key2' });
  await mend();
  t.deepEqual(values(alive(reader.take())), [3, 4, 10]);
});

test.serial('a durable keep-all reader has its instances alive again, and no sample twice', async (t) => {
  const { reader, write, fail, mend, world } = await pair(t, {
    ...presets.lossless,
    durability: 'transientLocal',
  });
  await write(upTo(3), byKey);
  await world.settle();
  await fail();
  await mend();
  const samples = reader.take();
  t.deepEqual([values(samples), alive(samples).length], [upTo(3), samples.length]);
});

test.serial("an outage that costs only the writer's liveliness leaves no key dead", async (t) => {
  const qos = { ...presets.latest, liveliness: { leaseDuration: LEASE / 4 } };
  const { world, publishing, subscribing, reader, write, mend } = await pair(t, qos);
  await write(upTo(3), byKey);
  await world.settle();
  world.cut(publishing, subscribing);
  await world.pass(LEASE / 2);
  t.deepEqual([alive(reader.read()), reader.matchedPublications.length], [[], 1]);
  world.heal();
  await world.until(() => alive(reader.read()).length === 3);
  await mend();
  t.deepEqual(values(reader.read()), upTo(3));
});

test.serial('what is written before a change of partition arrives or is counted', async (t) => {
  const { world, writer, reader, write } = await pair(t, presets.lossless);
  await write(upTo(5));
  await world.settle();
  // Channel 2 has the samples, and channel 1 the announcement.
  world.drops = (frame) => frame[7] === 2;
  await write(upTo(8, 5));
  await writer.setQos({ partition: 'elsewhere' });
  await write([8]);
  await world.pass(LEASE);
  t.deepEqual([values(reader.take()), lostBy(reader)], [upTo(5), 3]);
});

/** Drops the samples, and lets the announcements pass. */
const dropsSamples = (frame) => frame[7] === 2;

for (const durability of ['volatile', 'transientLocal']) {
  for (const [mover, failure] of [
    ['writer', 'the reader hears nothing'],
    ['reader', 'the samples are dropped'],
  ]) {
    const title = `a ${mover} that leaves the partition and returns while ${failure} hides no loss (${durability})`;
    test.serial(title, async (t) => {
      // The history is too small to make up for the loss.
      const qos = { reliability: 'reliable', durability, history: { depth: 1 } };
      const readerQos = { ...qos, history: 'keepAll' };
      const { world, publishing, subscribing, write, ...ends } = await pair(t, qos, { readerQos });
      const move = async (partition) => {
        await ends[mover].setQos({ partition });
        await world.pass(10);
      };
      await write(upTo(5));
      await world.pass(10);
      if (mover === 'writer') world.cut(publishing, subscribing);
      else world.drops = dropsSamples;
      for (const first of [5, 10]) {
        await write(upTo(first + 3, first));
        await move('elsewhere');
        await write(upTo(first + 5, first + 3));
        await move([]);
      }
      world.heal();
      world.drops = () => false;
      await world.pass(2 * LEASE);
      await write([15]);
      await world.pass(LEASE);
      const history = durability === 'volatile' ? [] : [14];
      t.deepEqual([values(ends.reader.take()), lostBy(ends.reader)], [[...upTo(5), ...history, 15], 6]);
    });
  }
}

test.serial('what still waits for room when its writer returns to the partition is counted', async (t) => {
  const world = await World.open(t);
  const writer = await writerOn(await world.join(), presets.lossless, 'topic', type);
  const subscribing = await world.join();
  const reader = await subscribing.createReader(subscribing.createTopic('topic', type), {
    qos: { ...presets.lossless, resourceLimits: { maxSamples: 10 } },
    ringSize: SMALL_RING,
  });
  await world.until(() => writer.matchedSubscriptions.length === 1);
  for (const seq of upTo(1000)) await writer.write(reading(seq));
  for (const partition of ['elsewhere', []]) {
    await world.pass(10);
    await writer.setQos({ partition });
  }
  await world.until(() => writer.matchedSubscriptions.length === 1);
  await writer.write(reading(1000));
  const taken = [];
  await world.until(() => taken.push(...values(reader.take())) && taken.at(-1) === 1000);
  t.is(taken.length + lostBy(reader), 1001);
});

test.serial('a reader that is away gets nothing of what was written in another partition', async (t) => {
  const { writer, reader, write, fail, mend } = await pair(t, presets.lossless);
  await fail();
  await write([0]);
  await writer.setQos({ partition: 'elsewhere' });
  await write([1]);
  await writer.setQos({ partition: [] });
  await write([2]);
  await mend();
  t.deepEqual([values(reader.take()), lostBy(reader)], [[0, 2], 0]);
});

test.serial('a reader that changed its partition during an outage has not lost what follows', async (t) => {
  const { world, reader, write, fail, mend } = await pair(t, presets.lossless, { resumeWindow: 1 });
  await write([0]);
  await world.settle();
  await reader.setQos({ partition: 'elsewhere' });
  await fail();
  await mend();
  await write(upTo(5, 1));
  await reader.setQos({ partition: [] });
  await world.pass(LEASE);
  await write([5]);
  await world.settle();
  t.deepEqual([values(reader.take()), lostBy(reader)], [[0, 5], 0]);
});

const transient = { ...presets.lossless, durability: 'transient' };

test.serial('kept data from while a reader was in another partition hides no earlier loss', async (t) => {
  const qos = { ...transient, history: { depth: 1 }, durabilityService: { history: 'keepAll' } };
  const { world, reader, write } = await pair(t, qos, { readerQos: transient });
  await write([0]);
  await world.pass(10);
  world.drops = dropsSamples;
  await write(upTo(4, 1));
  await reader.setQos({ partition: 'elsewhere' });
  await world.pass(10);
  await write(upTo(8, 4));
  world.drops = () => false;
  await reader.setQos({ partition: [] });
  await world.pass(LEASE);
  t.deepEqual([values(reader.take()), lostBy(reader)], [[0, ...upTo(8, 4)], 3]);
});

for (const outage of ['shorter', 'longer']) {
  for (const [history, kept] of [
    ['keepAll', upTo(10, 3)],
    [{ depth: 2 }, [8, 9]],
  ]) {
    const title = `what a transient writer leaves in an outage ${outage} than the lease is received or counted (${kept.length} kept)`;
    test.serial(title, async (t) => {
      const qos = { ...transient, durabilityService: { history } };
      const { world, writer, reader, write, fail, mend } = await pair(t, qos, { readerQos: transient });
      await write(upTo(3));
      await world.pass(10);
      if (outage === 'longer') await fail();
      else world.drops = dropsSamples;
      await write(upTo(10, 3));
      await world.during(writer.close({ timeout: 0 }));
      await world.pass(10);
      world.drops = () => false;
      await mend();
      t.deepEqual([values(reader.take()), lostBy(reader)], [[...upTo(3), ...kept], 7 - kept.length]);
    });
  }
}

test.serial("the service fills a hole in a closed writer's last samples, in order", async (t) => {
  const qos = { ...transient, durabilityService: { history: 'keepAll' } };
  const { world, writer, reader, write } = await pair(t, qos, { readerQos: transient });
  await write(upTo(3));
  await world.pass(10);
  world.drops = dropsSamples;
  await write(upTo(6, 3));
  await world.settle();
  // The requests of the reader, which is at address 2, are dropped, so nothing is repaired.
  world.drops = (frame, sender) => dropsSamples(frame) && sender === 2;
  await write(upTo(10, 6));
  await world.settle();
  await world.during(writer.close({ timeout: 0 }));
  world.drops = () => false;
  await world.pass(LEASE);
  t.deepEqual([values(reader.take()), lostBy(reader)], [upTo(10), 0]);
});

test.serial('what a transient writer leaves is counted if its participant closes too', async (t) => {
  const { world, publishing, reader, write } = await pair(t, transient);
  await write(upTo(3));
  await world.pass(10);
  world.drops = dropsSamples;
  await write(upTo(10, 3));
  await world.during(publishing.close({ timeout: 0 }));
  await world.pass(2 * LEASE);
  t.deepEqual([values(reader.take()), lostBy(reader)], [upTo(3), 7]);
});

test.serial('what a transient writer leaves is counted if none of it is kept any more', async (t) => {
  const qos = { ...transient, lifespan: LEASE };
  const { world, writer, reader, write, fail, mend } = await pair(t, qos, { readerQos: transient });
  await fail();
  await write(upTo(7));
  await world.during(writer.close());
  await world.pass(2 * LEASE);
  await mend();
  t.deepEqual([values(reader.take()), lostBy(reader)], [[], 7]);
});

test.serial('a best-effort reader that falls silent as it joins does not hold up the writer', async (t) => {
  const world = await World.open(t);
  const [keeping, late] = [await world.join(), await world.join()];
  const qos = { ...transient, resourceLimits: { maxSamples: 20 }, durabilityService: { history: 'keepAll' } };
  const writer = await writerOn(keeping, qos, 'topic', type);
  for (const seq of upTo(100)) await writer.write(reading(seq));
  let silent;
  world.drops = (frame, from) => {
    if (silent === undefined && Buffer.from(frame).includes('"request"')) silent = from;
    else return from === silent;
  };
  await readerOn(late, { durability: 'transient', reliability: 'bestEffort' }, 'topic', type);
  await world.until(() => silent);
  await world.pass(10);
  t.true(upTo(200, 100).every((seq) => writer.tryWrite(reading(seq))));
  t.deepEqual(writer.matchedSubscriptions, []);
});

test.serial('a best-effort reader counts the last samples of a writer that closes', async (t) => {
  const qos = { history: 'keepAll', writerDataLifecycle: { autodisposeUnregisteredInstances: false } };
  const { world, writer, reader, write } = await pair(t, qos, { readerQos: { history: 'keepAll' } });
  await write([0]);
  await world.settle();
  world.drops = (frame) => frame[7] === 2;
  await write([1, 2]);
  await world.during(writer.close());
  await world.pass(LEASE);
  // The third is the unregistration.
  t.deepEqual([values(reader.take()), lostBy(reader)], [[0], 3]);
});

test.serial('kept and live data join with no hole, however long the reader takes', async (t) => {
  const world = await World.open(t);
  const [keeping, late] = [await world.join(), await world.join()];
  const qos = { ...presets.lossless, durability: 'transient' };
  const writerQos = { ...qos, resourceLimits: { maxSamples: 20 }, durabilityService: { history: 'keepAll' } };
  const writer = await writerOn(keeping, writerQos, 'topic', type);
  let written = 0;
  while (written < 50_000) await writer.write(reading(written++));
  const reader = await readerOn(late, { ...qos, resourceLimits: { maxSamples: 100 } }, 'topic', type);
  const taken = [];
  for (let minute = 0; minute < 3; minute++) {
    await world.pass(60_000);
    while (written < 50_100 && writer.tryWrite(reading(written))) written++;
    taken.push(...values(reader.take()));
  }
  await world.until(() => {
    while (written < 50_100 && writer.tryWrite(reading(written))) written++;
    for (let more; (more = reader.take()).length > 0;) taken.push(...values(more));
    return taken.length === 50_100;
  });
  t.deepEqual([taken, lostBy(reader), world.log], [upTo(50_100), 0, []]);
});

test.serial(
  'each waiting write times out by itself, and a writer that stays stuck names the reader',
  async (t) => {
    const limited = (maxBlockingTime) => ({
      reliability: { kind: 'reliable', maxBlockingTime },
      history: 'keepAll',
      resourceLimits: { maxSamples: 1 },
    });
    for (const maxBlockingTime of [100, Infinity]) {
      const { world, writer, write } = await pair(t, limited(maxBlockingTime), {
        readerQos: presets.lossless,
      });
      world.drops = (frame) => frame[7] === 2;
      await write([0]);
      const codes = [];
      for (let seq = 1; seq <= 50; seq++) writer.write(reading(seq)).catch(({ code }) => codes.push(code));
      await world.pass(101);
      t.deepEqual(codes, maxBlockingTime === 100 ? Array(50).fill('TIMEOUT') : []);
      await world.pass(30_000);
      t.is(world.log.length, maxBlockingTime === 100 ? 0 : 1);
      for (const text of world.log) t.regex(text, /no room for 10000 ms.*"far"/);
      await world.close();
    }
  },
);

test.serial('samples that a clock set back makes too old are counted, with one warning', async (t) => {
  const { world, subscribing, reader, write } = await pair(t, {
    ...presets.lossless,
    destinationOrder: 'bySourceTimestamp',
  });
  await write([0]);
  world.stepWallClock(-3_600_000);
  await write(upTo(100, 1));
  await world.settle();
  t.deepEqual(values(reader.take()), [0]);
  t.is((await subscribing.counters()).readers[0].dropped.older, 99);
  t.regex(world.log.join(), /^[^.]*3600000 ms.*clock may have been set back[^,]*$/);
});
