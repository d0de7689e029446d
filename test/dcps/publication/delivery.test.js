import test from 'ava';
import { presets, t as types } from 'weft-dds';
import {
  eventually,
  matchedPair,
  overBothTransports,
  patience,
  Reading,
  reading,
  takeCount,
} from '../../support/domain.js';

const Frame = types.struct('test::Frame', { id: types.uint32, label: types.string(), pixels: types.bytes() });
const range = (count) => Array.from({ length: count }, (_, index) => index);

overBothTransports(test, 'writes keep their order, awaited or not', async (t, join, transport) => {
  const { writer, reader, subscribing } = await matchedPair(join, { qos: presets.lossless });
  const written = Promise.all(range(30_000).map((seq) => writer.write(reading(seq, `s${seq % 3}`))));
  const samples = await takeCount(reader, 30_000);
  await written;
  t.true(samples.every(({ data }, index) => data.seq === index));
  t.is((await subscribing.diagnose()).endpoints[0].matches[0].transport, transport);
});

overBothTransports(test, 'a late joiner gets the last value of every key, once', async (t, join) => {
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const writer = await publishing.createWriter(publishing.createTopic('topic', Reading), {
    qos: presets.latest,
  });
  await writer.write(reading(0, 'once'));
  for (let seq = 1; seq <= 20_000; seq++) await writer.write(reading(seq, `s${seq % 2}`));
  const qos = { ...presets.latest, history: 'keepAll' };
  const reader = await subscribing.createReader(subscribing.createTopic('topic', Reading), { qos });
  await reader.waitForWriters(1, patience);
  await reader.waitForHistoricalData(patience);
  t.deepEqual(
    reader.take().map(({ data }) => data.seq),
    [0, 19_999, 20_000],
  );
  t.is(reader.getStatus('sampleLost').totalCount, 0);
});

overBothTransports(
  test,
  'a reliable keep-last reader that was lapped ends with every key',
  async (t, join) => {
    const { writer, reader } = await matchedPair(join, { qos: { reliability: 'reliable' } });
    t.true(writer.tryWrite(reading(0, 'once')));
    for (let seq = 1; seq <= 50_000; seq++) writer.tryWrite(reading(seq, 'busy'));
    await eventually(() => reader.read().some(({ data }) => data.seq === 50_000));
    t.deepEqual(
      reader.take().map(({ data }) => data),
      [reading(0, 'once'), reading(50_000, 'busy')],
    );
  },
);

overBothTransports(test, 'a loan is filled in place and read until it is returned', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { type: Frame, qos: presets.lossless });
  for (const label of ['', 'long enough to move the pixels']) {
    const loan = await writer.loan({ id: 0, label: '', pixels: 300_000 });
    const { pixels } = Object.assign(loan.data, { id: 7, label });
    pixels.fill(9);
    await loan.publish();
    t.is(pixels.length, 0);
    await reader.waitForData(patience);
    const loaned = reader.takeLoaned();
    const { data } = loaned[0];
    t.like(data, { id: 7, label });
    t.true(Buffer.alloc(300_000, 9).equals(data.pixels));
    loaned.return();
    t.is(data.pixels.length, 0);
  }
});

overBothTransports(
  test,
  'closing a writer delivers its last sample and ends its instances',
  async (t, join) => {
    const { writer, reader, publishing } = await matchedPair(join, { qos: { reliability: 'reliable' } });
    void writer.write(reading(1));
    t.deepEqual(await publishing.close(patience), { unacknowledged: [] });
    const [last, end] = await takeCount(reader, 2);
    t.deepEqual(last.data, reading(1));
    t.like(end, { data: { sensor: 'a' }, info: { valid: false, instanceState: 'notAliveDisposed' } });
  },
);
