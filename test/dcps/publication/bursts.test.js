// What a writer does in one breath reaches a reader over UDP as it does over shared memory.
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import {
  matchedPair,
  overBothTransports,
  patience,
  Reading,
  reading,
  takeCount,
} from '../../support/domain.js';

const Frame = types.struct('test::Frame', { id: types.key(types.uint32), pixels: types.bytes() });
const range = (count) => Array.from({ length: count }, (_, index) => index);

for (const reliability of ['reliable', 'bestEffort']) {
  const qos = { writerQos: { reliability }, readerQos: { reliability, history: 'keepAll' } };

  overBothTransports(
    test,
    `a burst from a ${reliability} keep-last writer arrives whole`,
    async (t, join) => {
      const { writer, reader } = await matchedPair(join, qos);
      for (const seq of range(2000)) writer.tryWrite(reading(seq));
      t.deepEqual(
        (await takeCount(reader, 2000)).map(({ data }) => data.seq),
        range(2000),
      );
    },
  );

  for (const [ending, end] of Object.entries({
    'dispose()': ({ writer }) => writer.dispose({ id: 1 }),
    'close()': ({ publishing }) => publishing.close(patience),
  })) {
    overBothTransports(test, `a large ${reliability} sample survives ${ending} at once`, async (t, join) => {
      const pair = await matchedPair(join, { type: Frame, ...qos });
      void pair.writer.write({ id: 1, pixels: new Uint8Array(150_000) });
      await end(pair);
      const [{ data }] = await takeCount(pair.reader, 1);
      t.is(data.pixels.length, 150_000);
    });
  }
}

overBothTransports(
  test,
  'a late joiner gets none of what is still owed to a stalled reader',
  async (t, join) => {
    const readerQos = { ...presets.latest, history: 'keepAll' };
    const { writer, subscribing } = await matchedPair(join, {
      writerQos: presets.latest,
      readerQos: { ...readerQos, resourceLimits: { maxSamples: 1, maxBytes: 4096 } },
    });
    for (const seq of range(1000)) writer.tryWrite(reading(seq));
    await writer.write(reading(0, 'gone'));
    await writer.unregister({ sensor: 'gone' });
    const late = await subscribing.createReader(subscribing.lookupTopic('topic'), { qos: readerQos });
    await late.waitForWriters(1, patience);
    await late.waitForHistoricalData(patience);
    t.deepEqual(
      late
        .take()
        .filter(({ info }) => info.instanceState === 'alive')
        .map(({ data }) => data.seq),
      [999],
    );
    t.is(late.getStatus('sampleLost').totalCount, 0);
  },
);

overBothTransports(test, 'a history that ends in an unregistered instance completes', async (t, join) => {
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const qos = presets.latest;
  const writer = await publishing.createWriter(publishing.createTopic('topic', Reading), { qos });
  await writer.write(reading(1, 'stays'));
  await writer.write(reading(2, 'gone'));
  await writer.unregister({ sensor: 'gone' });
  const reader = await subscribing.createReader(subscribing.createTopic('topic', Reading), { qos });
  await reader.waitForWriters(1, patience);
  await reader.waitForHistoricalData(patience);
  t.deepEqual(
    reader.take().map(({ data }) => data.seq),
    [1],
  );
});
