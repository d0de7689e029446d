// Topic queries on a clock that the test moves: the writer's pace, lost datagrams, and outages.
import test from 'ava';
import { reading } from '../../../support/domain.js';
import { seqs } from '../../../support/entities.js';
import { World } from '../../../support/virtual-time.js';
import { archive, range, WHOLE, writeAll } from './support.js';

const shortLease = () => ({ discovery: { leaseDuration: 2000 } });

async function withHistory(t, count, topicQueryDispatch) {
  const world = await World.open(t);
  const pair = await world.pair({ writerQos: { ...archive, topicQueryDispatch } }, shortLease);
  await world.during(writeAll(pair.writer, range(0, count)));
  await world.pass(100);
  pair.reader.take();
  return { world, ...pair };
}

test.serial('a writer sends no more than its samples for each period, which its queries share', async (t) => {
  const { world, reader } = await withHistory(t, 30, { publicationPeriod: 10_000, samplesPerPeriod: 10 });
  const queries = await world.during(Promise.all([reader.createTopicQuery(''), reader.createTopicQuery('')]));
  await world.until(() => reader.read().length > 0);
  await world.pass(5000);
  t.is(reader.take().length, 10);
  await world.pass(10_000);
  t.deepEqual(
    queries.map((topicQuery) => reader.take({ topicQuery }).length),
    [5, 5],
  );
  await world.until(() => reader.read().length === 40, 60_000);
  t.deepEqual(await world.during(queries[1].waitForCompletion()), WHOLE);
});

test.serial('a best-effort reader gets every answer though a third of the frames is lost', async (t) => {
  const { world, reader } = await withHistory(t, 500);
  let state = 7;
  world.drops = () => (state = (state * 48_271) % 0x7fffffff) % 3 === 0;
  const query = await world.during(reader.createTopicQuery(''));
  t.deepEqual(await world.during(query.waitForCompletion()), WHOLE);
  t.deepEqual(seqs(reader.take({ topicQuery: true })), range(0, 500));
});

for (const [name, interrupt] of Object.entries({
  'both ways': (world, writing, reading) => world.partition(writing, reading),
  'towards the reader': (world, writing, reading) => world.cut(writing, reading),
  'towards the writer': (world, writing, reading) => world.cut(reading, writing),
})) {
  test.serial(`after an outage ${name}, a query goes on where it was, and repeats nothing`, async (t) => {
    const { world, writer, reader, publishing, subscribing } = await withHistory(t, 30, {
      samplesPerPeriod: 10,
    });
    const got = [];
    const arrived = (count) =>
      world.until(() => got.push(...seqs(reader.take({ topicQuery: true }))) >= count);
    const outage = async (seq) => {
      interrupt(world, publishing, subscribing);
      await world.pass(4000);
      await world.during(writer.write(reading(seq)));
      world.heal();
    };
    const query = await world.during(reader.createTopicQuery('', [], { kind: 'continuous' }));
    await arrived(10);
    await outage(30);
    await arrived(31);
    await outage(31);
    await arrived(32);
    await world.pass(3000);
    t.deepEqual(await world.during(query.waitForCompletion()), WHOLE);
    t.deepEqual([...got, ...reader.take({ topicQuery: true })], range(0, 32));
  });
}
