import test from 'ava';
import { createTable } from '../../dist/src/services/table/index.js';
import { reading } from '../support/domain.js';
import { presets, Reading, World } from '../support/virtual-time.js';

const LEASE = 1000;
const contents = (table) => [...table.values()].map(({ sensor, seq }) => sensor + seq).sort();

async function setUp(t, policies, options) {
  const world = await World.open(t);
  const discovery = { leaseDuration: LEASE, resumeWindow: 5 * LEASE };
  const [publishing, subscribing] = [await world.join({ discovery }), await world.join({ discovery })];
  const topicOf = (participant) =>
    participant.createTopic('topic', Reading, { qos: { ...presets.latest, ...policies } });
  const writer = await publishing.createWriter(topicOf(publishing));
  for (const sensor of 'abcd') await writer.write(reading(1, sensor));
  const table = await createTable(subscribing, topicOf(subscribing), options);
  await world.during(table.waitForSync());
  const events = [];
  table.on('change', ({ key, value, reason }) => events.push(`${key.sensor} ${reason ?? value.seq}`));
  table.on('sync', () => events.push('sync'));
  return { world, publishing, subscribing, writer, table, events };
}

for (const [durability, keepOrphans] of [['transientLocal'], ['transientLocal', true], ['transient']]) {
  for (const leases of [2, 20]) {
    test.serial(
      `a table is right after an outage of ${leases} leases (${durability}, keepOrphans ${keepOrphans})`,
      async (t) => {
        const { world, publishing, subscribing, writer, table, events } = await setUp(
          t,
          { durability },
          { keepOrphans },
        );
        const keeps = keepOrphans ?? durability === 'transient';
        world.partition(publishing, subscribing);
        await world.pass(2 * LEASE);
        t.is(table.size, keeps ? 4 : 0);
        await writer.write(reading(2, 'b'));
        await writer.dispose({ sensor: 'c' });
        await writer.unregister({ sensor: 'd' });
        await writer.write(reading(2, 'e'));
        await world.pass(leases * LEASE);
        events.length = 0;
        world.heal();
        await world.pass(10 * LEASE);
        t.deepEqual([contents(table), table.inSync], [['a1', 'b2', 'e2'], true]);
        t.deepEqual(
          events
            .map((event) => event[0])
            .sort()
            .join(''),
          keeps ? 'bcdes' : 'abes',
        );
        t.is(events.at(-1), 'sync');
        t.is(subscribing.readers.length, 1);
      },
    );
  }
}

test.serial(
  'what a closed transient writer left stays, and is fetched again only once for a new writer',
  async (t) => {
    const { world, publishing, subscribing, writer, table, events } = await setUp(t, {
      durability: 'transient',
    });
    await world.during(writer.close());
    await (await publishing.createWriter(writer.topic)).write(reading(2, 'a'));
    await world.pass(5 * LEASE);
    const [{ guid }] = subscribing.readers;
    await world.pass(5 * LEASE);
    t.deepEqual(
      [contents(table), events],
      [
        ['a2', 'b1', 'c1', 'd1'],
        ['a 2', 'sync'],
      ],
    );
    t.deepEqual(
      subscribing.readers.map((reader) => reader.guid),
      [guid],
    );
  },
);

for (const ended of ['c', 'abcd']) {
  test.serial(`kept values that end in an outage go, though no writer returns (${ended})`, async (t) => {
    const { world, publishing, subscribing, writer, table } = await setUp(t, { durability: 'transient' });
    world.partition(publishing, subscribing);
    await world.pass(20 * LEASE);
    for (const sensor of ended) {
      await writer.dispose({ sensor });
      await writer.unregister({ sensor });
    }
    await world.during(writer.close());
    await world.pass(20 * LEASE);
    t.is(table.size, 4);
    world.heal();
    await world.pass(10 * LEASE);
    t.deepEqual([contents(table), table.inSync], [ended === 'c' ? ['a1', 'b1', 'd1'] : [], true]);
  });
}

test.serial('a value goes with its lifespan', async (t) => {
  const { world, writer, table, events } = await setUp(t, { lifespan: 20_000 });
  await world.pass(10_000);
  await writer.write(reading(2, 'a'));
  await world.pass(11_000);
  t.deepEqual([contents(table), events], [['a2'], ['a 2', 'b expired', 'c expired', 'd expired']]);
  await world.pass(10_000);
  t.is(table.size, 0);
});

test.serial('a wait for a writer that does not answer times out', async (t) => {
  const { world, table } = await setUp(t, {});
  const other = await world.join();
  world.drops = (frame) => Buffer.from(frame).includes('hidden');
  const topic = other.createTopic('topic', Reading, { qos: presets.latest });
  await (await other.createWriter(topic)).write(reading(1, 'hidden'));
  await world.until(() => !table.inSync);
  await t.throwsAsync(world.during(table.waitForSync({ timeout: 500 })), { code: 'TIMEOUT' });
  world.drops = () => false;
  await world.during(table.waitForSync());
  t.true(table.has({ sensor: 'hidden' }));
});
