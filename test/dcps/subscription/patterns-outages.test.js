import test from 'ava';
import { reading } from '../../support/domain.js';
import { presets, Reading, World } from '../../support/virtual-time.js';

test.serial(
  'a pattern reader keeps its place through an outage, and gives up a topic that has ended',
  async (t) => {
    const world = await World.open(t);
    const discovery = { leaseDuration: 1000, resumeWindow: 10_000 };
    const [publishing, subscribing] = [await world.join({ discovery }), await world.join({ discovery })];
    const reader = await subscribing.createPatternReader('*');
    const got = [];
    const loop = (async () => {
      for await (const { data } of reader) got.push(data.seq);
    })();
    const topic = publishing.createTopic('topic', Reading, { qos: presets.lossless });
    const writer = await publishing.createWriter(topic);
    await world.during(writer.waitForReaders());
    await writer.write(reading(1));
    world.partition(publishing, subscribing);
    await world.pass(5000);
    await writer.write(reading(2));
    world.heal();
    await world.until(() => got.length === 2);
    await world.pass(30_000);
    t.deepEqual(reader.topicNames, ['topic']);

    await world.during(writer.close());
    await world.pass(21_000);
    t.deepEqual([reader.topicNames, subscribing.readers], [[], []]);
    const again = await publishing.createWriter(topic);
    await world.during(again.waitForReaders());
    await again.write(reading(3));
    await world.until(() => got.length === 3);
    await world.during(Promise.all([reader.close(), loop]));
    t.deepEqual([got, reader.lost], [[1, 2, 3], 0]);
  },
);
