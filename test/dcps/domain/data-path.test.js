import test from 'ava';
import { presets, t as types } from 'weft-dds';
import {
  matchedPair,
  openDomain,
  patience,
  Reading,
  reading,
  SMALL_RING,
  spinUntil,
  takeCount,
} from '../../support/domain.js';

const ON_CALLER = { sharedMemory: false, dataPath: 'caller' };

for (const [from, to] of [
  ['caller', 'caller'],
  ['caller', 'worker'],
  ['worker', 'caller'],
]) {
  test(`small and large samples pass from a ${from} to a ${to}, through full rings`, async (t) => {
    const join = await openDomain(t, { sharedMemory: false });
    const paths = [from, to];
    const type = types.struct('Blob', { seq: types.uint32, bytes: types.bytes() });
    const { writer, reader } = await matchedPair(() => join({ dataPath: paths.shift() }), {
      type,
      qos: presets.lossless,
      ringSize: SMALL_RING,
    });
    const sizes = Array.from({ length: 3000 }, (_, seq) => (seq % 500 === 0 ? 200_000 : 8));
    const taking = takeCount(reader, sizes.length);
    for (const [seq, size] of sizes.entries())
      await writer.write({ seq, bytes: new Uint8Array(size).fill(seq) });
    t.deepEqual(
      (await taking).map(({ data }) => [data.seq, data.bytes.length, data.bytes.at(-1)]),
      sizes.map((size, seq) => [seq, size, seq % 256]),
    );
    await writer.waitForAcknowledgments(patience);
  });
}

test.serial("a blocked thread that has the data path keeps its participant's lease", async (t) => {
  const discovery = { leaseDuration: 1000, announcementPeriod: 100 };
  const join = await openDomain(t, { ...ON_CALLER, discovery });
  const { writer, reader } = await matchedPair(join, { qos: presets.lossless });
  const until = performance.now() + 2 * discovery.leaseDuration;
  await writer.write(reading(1));
  spinUntil(() => performance.now() > until);
  t.like(await takeCount(reader, 1), [{ data: reading(1) }]);
  t.like(reader.getStatus('subscriptionMatched'), { totalCount: 1, currentCount: 1 });
});

test('an exchange within one thread lets the event loop turn', async (t) => {
  const participant = await (await openDomain(t))();
  const topic = participant.createTopic('echo', Reading, { qos: presets.lossless });
  const [writer, reader] = [await participant.createWriter(topic), await participant.createReader(topic)];
  await writer.waitForReaders(1, patience);
  let turned = false;
  setImmediate(() => setImmediate(() => (turned = true)));
  await writer.write(reading(0));
  for await (const { data } of reader) {
    if (turned || data.seq > 1000) break;
    await writer.write(reading(data.seq + 1));
  }
  t.true(turned);
});

test('what cannot work with the data path on the caller is refused', async (t) => {
  const join = await openDomain(t);
  await t.throwsAsync(join({ dataPath: 'caller', udpWorkers: 2 }), { message: /udpWorkers is 2/ });
  await t.throwsAsync(join({ dataPath: 'worker', workers: false }), { message: /when there are no workers/ });
  await t.throwsAsync(join({ dataPath: 'main' }), { message: /dataPath is "main"/ });
  const participant = await join(ON_CALLER);
  const reader = await participant.createReader(participant.createTopic('topic', Reading));
  t.is(t.throws(() => reader.waitForDataSync()).reason, 'would-deadlock');
});
