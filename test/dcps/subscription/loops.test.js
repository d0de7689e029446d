// `for await` over a keep-all reader takes samples straight from the ring, and must give what take() gives.
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import {
  eventually,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  reading,
  SMALL_RING,
  takeCount,
} from '../../support/domain.js';

const qos = presets.lossless;
const range = (count, first = 0) => Array.from({ length: count }, (_, index) => first + index);
const seqs = (samples) => samples.map(({ data }) => data.seq);

/** Writes in one breath as far as there is room, so that the reader finds batches. */
const writeAll = (writer, samples) => Promise.all(samples.map((sample) => writer.write(sample)));
const readings = (count) => range(count).map((seq) => reading(seq));

async function loop(reader, count) {
  const samples = [];
  for await (const sample of reader) if (samples.push(sample) === count) break;
  return samples;
}

async function anotherReader({ writer, subscribing }, topic = subscribing.lookupTopic('topic')) {
  const reader = await subscribing.createReader(topic, { qos });
  await Promise.all([writer.waitForReaders(2, patience), reader.waitForWriters(1, patience)]);
  return reader;
}

overBothTransports(test, 'a loop gets the same samples and info as take()', async (t, join) => {
  const pair = await matchedPair(join, { qos });
  const other = await anotherReader(pair);
  const looping = loop(pair.reader, 600);
  await writeAll(
    pair.writer,
    range(600).map((seq) => reading(seq, `sensor ${seq % 7}`)),
  );
  const taken = [];
  while (taken.length < 600) taken.push(...(await takeCount(other, 1)));
  const comparable = ({ data, info }) => ({
    data,
    info: { ...info, receptionTimestamp: info.receptionTimestamp > 0, instanceHandle: 0 },
  });
  const looped = await looping;
  t.deepEqual(looped.map(comparable), taken.map(comparable));
  t.true(looped.every(({ data, info }) => info.instanceHandle === pair.reader.lookupInstance(data)));
});

overBothTransports(test, 'take() goes on where a loop was left in mid-batch', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { qos });
  const looping = loop(reader, 10).then((samples) => [...samples, ...reader.take({ maxSamples: 5 })]);
  await writeAll(writer, readings(300));
  const samples = [...(await looping), ...(await loop(reader, 10))];
  samples.push(...(await takeCount(reader, 300 - samples.length)));
  t.deepEqual(seqs(samples), range(300));
  t.deepEqual(reader.take(), []);
});

for (const [where, count] of Object.entries({ 'after the last sample': 200, 'in mid-batch': 3 })) {
  overBothTransports(test, `all is acknowledged when a loop is left ${where}`, async (t, join) => {
    const { writer, reader } = await matchedPair(join, { qos });
    const looping = loop(reader, count);
    await writeAll(writer, readings(200));
    await looping;
    await t.notThrowsAsync(writer.waitForAcknowledgments(patience));
  });
}

overBothTransports(test, 'a loop over a filtered topic gets what passes', async (t, join) => {
  const pair = await matchedPair(join, { qos });
  const { subscribing, writer } = pair;
  const related = subscribing.lookupTopic('topic');
  const topic = subscribing.createContentFilteredTopic('rare', related, "sensor = 'rare'");
  const looping = loop(await anotherReader(pair, topic), 3);
  const rare = [700, 701, 1999];
  await writeAll(
    writer,
    range(2000).map((seq) => reading(seq, rare.includes(seq) ? 'rare' : 'common')),
  );
  t.deepEqual(seqs(await looping), rare);
});

test('samples that a filter drops do not cost a waiting loop a turn each', async (t) => {
  const pair = await matchedPair(await openDomain(t), { qos, ringSize: 8 * SMALL_RING });
  const { subscribing, writer } = pair;
  const topic = subscribing.createContentFilteredTopic('last', subscribing.lookupTopic('topic'), 'seq = 999');
  let found = false;
  void loop(await anotherReader(pair, topic), 1).then(() => (found = true));
  for (const sample of readings(1000)) writer.tryWrite(sample);
  // Turns are counted once the reader is awake, which take() on its neighbour shows.
  await takeCount(pair.reader, 1000);
  for (let turns = 0; turns < 200 && !found; turns++) await new Promise(setImmediate);
  t.true(found);
});

overBothTransports(test, 'a loop sees an instance reborn after a dispose in mid-stream', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { qos });
  const looping = loop(reader, 300);
  const calls = [];
  for (const seq of range(300)) {
    calls.push(writer.write(reading(seq)));
    if (seq % 100 === 49) calls.push(writer.dispose({ sensor: 'a' }));
  }
  await Promise.all(calls);
  t.deepEqual(
    (await looping).map(({ data, info }) => [data.seq, info.valid, info.disposedGenerationCount]),
    range(300).map((seq) => [seq, true, Math.floor((seq + 50) / 100)]),
  );
});

overBothTransports(test, 'two loops on one reader share its samples, each in order', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { qos, ringSize: SMALL_RING });
  const looping = Promise.all([loop(reader, 500), loop(reader, 500)]);
  await writeAll(writer, readings(1000));
  const shares = (await looping).map(seqs);
  const sorted = (numbers) => numbers.toSorted((a, b) => a - b);
  t.deepEqual(shares, shares.map(sorted));
  t.deepEqual(sorted(shares.flat()), range(1000));
});

test('short loops over a ring that never runs empty let the event loop turn', async (t) => {
  const { writer, reader } = await matchedPair(await openDomain(t), { qos, ringSize: 16 * SMALL_RING });
  const first = loop(reader, 1);
  for (const sample of readings(500)) writer.tryWrite(sample);
  await first;
  let turned = false;
  setImmediate(() => (turned = true));
  for (let seq = 500; !turned && seq < 500_000; seq++) {
    writer.tryWrite(reading(seq));
    await loop(reader, 1);
  }
  t.true(turned);
});

const Block = types.struct('test::Block', {
  seq: types.uint32,
  bytes: types.bytes(),
  numbers: types.sequence(types.float64),
});
const block = (seq) => ({
  seq,
  bytes: Uint8Array.from(range(1000 + (seq % 5), seq)),
  numbers: Float64Array.from(range(100, seq)),
});

for (const [how, collect] of Object.entries({ 'a loop': loop, 'take()': takeCount })) {
  overBothTransports(test, `arrays from ${how} outlast later batches, and share nothing`, async (t, join) => {
    const { writer, reader } = await matchedPair(join, { type: Block, qos, ringSize: 4 * SMALL_RING });
    const collecting = collect(reader, 150);
    await writeAll(writer, range(150).map(block));
    const blocks = (await collecting).map(({ data }) => data);
    for (const { bytes, numbers } of blocks.filter(({ seq }) => seq % 2 === 1)) {
      bytes.fill(0);
      numbers.fill(0);
    }
    const even = ({ seq }) => seq % 2 === 0;
    t.deepEqual(blocks.filter(even), range(150).map(block).filter(even));
  });
}

test('returning a loan of small arrays leaves those of the same batch alone', async (t) => {
  const { writer, reader } = await matchedPair(await openDomain(t), { type: Block, qos });
  await writeAll(writer, range(20).map(block));
  await writer.waitForAcknowledgments(patience);
  const loan = reader.takeLoaned({ maxSamples: 1 });
  const [{ data }] = loan;
  t.deepEqual(data, block(0));
  loan.return();
  t.is(data.bytes.length, 0);
  t.deepEqual(
    reader.take().map((sample) => sample.data),
    range(19, 1).map(block),
  );
});

overBothTransports(test.serial, 'a slow loop with a backlog lets the event loop turn', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { qos });
  await writeAll(writer, readings(40));
  await eventually(() => reader.read().length === 40);
  const runs = [0];
  let immediate;
  const turned = () => (runs.push(0), (immediate = setImmediate(turned)));
  turned();
  for await (const { data } of reader) {
    runs[runs.length - 1]++;
    for (const end = performance.now() + 3; performance.now() < end;);
    if (data.seq === 39) break;
  }
  clearImmediate(immediate);
  const [first, ...later] = runs.filter((samples) => samples > 0);
  t.true(first <= 3);
  t.deepEqual(new Set(later), new Set([1]));
});
