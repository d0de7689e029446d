// What must happen by a certain time, and what must not happen however much passes. The clock is virtual.
import test from 'ava';
import { reading } from '../../support/domain.js';
import { memoryLink, readerOn, reliable, seqs, writerOn } from '../../support/entities.js';
import { inBothWorlds, presets, Reading, World } from '../../support/virtual-time.js';

inBothWorlds(
  test,
  'a deadline runs only from the first write of an instance to its disposal',
  async (t, world) => {
    const { writer, reader } = await world.pair({ qos: { ...reliable, deadline: 60 } });
    const counts = () =>
      [writer.getStatus('offeredDeadlineMissed'), reader.getStatus('requestedDeadlineMissed')].map(
        ({ totalCount }) => totalCount,
      );
    await world.pass(1000);
    t.deepEqual(counts(), [0, 0]);
    await writer.write(reading(1));
    await world.until(() => counts().every((count) => count >= 2));
    await writer.dispose({ sensor: 'a' });
    await world.take(reader, 2);
    const before = counts();
    await world.pass(1000);
    t.deepEqual(counts(), before);
  },
);

inBothWorlds(test, 'its participant does not revive a writer that is manual by topic', async (t, world) => {
  const { writer, reader, publishing } = await world.pair({
    qos: { ...reliable, liveliness: { kind: 'manualByTopic', leaseDuration: 150 } },
  });
  const other = await writerOn(publishing, undefined, 'other', Reading);
  await writer.write(reading(1));
  t.deepEqual(seqs(await world.take(reader, 2)), [1, 'notAliveNoWriters']);
  t.is(reader.getStatus('livelinessChanged').aliveCount, 0);
  await publishing.assertLiveliness();
  await other.write(reading(0));
  await world.pass(1000);
  t.false(reader.statusChanges.includes('livelinessChanged'));
  await writer.assertLiveliness();
  await world.until(() => reader.statusChanges.includes('livelinessChanged'));
});

inBothWorlds(test, 'an infinite latency budget does not hold a sample for ever', async (t, world) => {
  const { writer, reader } = await world.pair({ qos: { ...presets.sensor, latencyBudget: Infinity } });
  // What follows a match is over, so the sample cannot leave with that.
  await world.pass(1000);
  await writer.write(reading(1));
  t.deepEqual(seqs(await world.take(reader, 1)), [1]);
});

/** A pair whose writer gathers samples for as long as it can, and the frames that hold a text. */
async function gatheringPair(t) {
  const [world, link] = [await World.open(t), memoryLink()];
  const qos = { ...presets.sensor, latencyBudget: 600_000 };
  const pair = await world.pair({ qos }, (address) => ({ transport: link.end(address) }));
  return { world, ...pair, framesWith: (text) => link.frames.filter((frame) => frame.includes(text)) };
}

test.serial('a latency budget gathers samples into one datagram', async (t) => {
  const { world, writer, reader, framesWith } = await gatheringPair(t);
  const trickle = async (name) => {
    for (let seq = 0; seq < 3; seq++) {
      await writer.write(reading(seq, name + seq));
      await world.pass(10);
    }
  };
  await trickle('held');
  t.is(framesWith('held').length, 0);
  await writer.setQos({ latencyBudget: 0 });
  await world.take(reader, 3);
  t.is(framesWith('held').length, 1);
  await writer.setQos({ latencyBudget: 40 });
  await trickle('soon');
  await world.pass(30);
  t.deepEqual(seqs(reader.take()), [0, 1, 2]);
});

test.serial('the writer with the higher transport priority sends first', async (t) => {
  const { world, writer, reader, publishing, framesWith } = await gatheringPair(t);
  const urgent = await writerOn(publishing, { ...presets.sensor, transportPriority: 184 }, 'topic', Reading);
  await world.until(() => urgent.matchedSubscriptions.length + reader.matchedPublications.length === 3);
  await writer.write(reading(0, 'routine'));
  await world.pass(10);
  await urgent.write(reading(1, 'urgent'));
  t.deepEqual(seqs(await world.take(reader, 2)), [1, 0]);
  t.not(framesWith('routine')[0], framesWith('urgent')[0]);
});

for (const slow of ['writer', 'reader']) {
  test.serial(`the first sample arrives when the ${slow}'s discovery is delayed`, async (t) => {
    const [world, link] = [await World.open(t), memoryLink()];
    const [publishing, subscribing] = [
      await world.join({ transport: link.end(1) }),
      await world.join({ transport: link.end(2) }),
    ];
    for (const participant of [publishing, subscribing])
      await world.until(async () => (await participant.diagnose()).peers.length === 1);
    const release = link.hold(slow === 'writer' ? 1 : 2);
    const writer = await writerOn(publishing, undefined, 'topic', Reading);
    const reader = await readerOn(subscribing, { reliability: 'reliable' }, 'topic', Reading);
    const first = writer.waitForReaders(1).then(() => writer.write(reading(1)));
    await world.pass(200);
    t.deepEqual(writer.matchedSubscriptions, []);
    release();
    await world.during(first);
    t.deepEqual(seqs(await world.take(reader, 1)), [1]);
  });
}
