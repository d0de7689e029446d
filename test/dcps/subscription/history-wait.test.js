// waitForHistoricalData({ afterDiscovery: true }), called before anything is matched.
import test from 'ava';
import { presets } from 'weft-dds';
import { tempFolder } from '../../services/durability/support.js';
import {
  eventually,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
} from '../../support/domain.js';
import { World } from '../../support/virtual-time.js';

const afterDiscovery = { afterDiscovery: true, ...patience };
const topicOf = (participant, qos = presets.latest) => participant.createTopic('topic', Reading, { qos });
const rows = (reader) => reader.take().flatMap(({ data, info }) => (info.valid ? [data.sensor] : []));

async function writeRow(participant, sensor, qos) {
  const writer = await participant.createWriter(topicOf(participant, qos));
  await writer.write(reading(1, sensor));
  return writer;
}

overBothTransports(test, 'a new participant gets the rows of every running writer', async (t, join) => {
  await writeRow(await join(), 'a');
  await writeRow(await join({ workers: false }), 'b');
  const late = await join();
  await writeRow(late, 'c');
  const reader = await late.createReader(late.lookupTopic('topic'));
  await reader.waitForHistoricalData(afterDiscovery);
  t.deepEqual(rows(reader).sort(), ['a', 'b', 'c']);
});

overBothTransports(test, 'it gets what a peer keeps of a closed writer', async (t, join) => {
  const qos = { reliability: 'reliable', durability: 'transient' };
  await (await writeRow(await join(), 'kept', qos)).close();
  const late = await join();
  const reader = await late.createReader(topicOf(late, qos));
  await reader.waitForHistoricalData(afterDiscovery);
  t.deepEqual(rows(reader), ['kept']);
});

test('it waits for a peer that is still loading its store', async (t) => {
  const [join, storage] = [await openDomain(t), tempFolder(t)];
  const qos = { reliability: 'reliable', durability: 'persistent' };
  const first = await join({ storage });
  await writeRow(first, 'stored', qos);
  await first.close();
  const late = await join();
  const reader = await late.createReader(topicOf(late, qos));
  await reader.waitForHistoricalData(afterDiscovery);
  const restarting = join({ storage, name: 'restarted' });
  await eventually(async () => (await late.diagnose()).peers.some(({ name }) => name === 'restarted'));
  await reader.waitForHistoricalData(afterDiscovery);
  const got = rows(reader);
  await restarting;
  t.deepEqual(got, ['stored']);
});

test('a reader that is alone has no rows, and a bad option is refused', async (t) => {
  const participant = await (await openDomain(t))({ discovery: { initialAnnouncements: 1 } });
  const reader = await participant.createReader(topicOf(participant));
  await reader.waitForHistoricalData(afterDiscovery);
  t.deepEqual(rows(reader), []);
  for (const options of [{ afterDiscovery: 1 }, { afterDiscover: true }])
    await t.throwsAsync(reader.waitForHistoricalData(options), { message: /afterDiscovery/ });
});

test.serial('past the first answers it waits for the peer, not for time, and names that', async (t) => {
  const world = await World.open(t);
  await writeRow(await world.join({ name: 'slow' }), 'a');
  await world.pass(2000);
  // The peer's greeting arrives, but not its list of writers.
  world.drops = (frame, from) => from === 1 && Buffer.from(frame).includes('topic');
  const late = await world.join();
  const reader = await late.createReader(topicOf(late));
  let isDone = false;
  const waiting = reader.waitForHistoricalData({ afterDiscovery: true }).then(() => (isDone = true));
  await world.pass(5000);
  t.false(isDone);
  await t.throwsAsync(reader.waitForHistoricalData({ afterDiscovery: true, timeout: 500 }), {
    code: 'TIMEOUT',
    message: /Participant "slow" has not listed its writers/,
  });
  world.drops = () => false;
  await world.during(waiting);
  t.deepEqual(rows(reader), ['a']);
});
