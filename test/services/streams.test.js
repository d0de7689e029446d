import { once } from 'node:events';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import test from 'ava';
import { createReadStream, createWriteStream, presets } from 'weft-dds';
import {
  eventually,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  SMALL_RING,
} from '../support/domain.js';

const qos = { ...presets.lossless, resourceLimits: { maxSamples: 64 } };
const pair = async (t) => matchedPair(await openDomain(t), { qos });

overBothTransports(
  test,
  'a stream that is not read holds up the source, and nothing is lost',
  async (t, join) => {
    const { writer, reader, publishing } = await matchedPair(join, { qos, ringSize: SMALL_RING });
    const total = SMALL_RING / 4;
    let produced = 0;
    function* source() {
      while (produced < total) yield reading(produced++);
    }
    const input = createReadStream(reader);
    const sent = pipeline(source, createWriteStream(writer));
    await once(input, 'readable');
    await eventually(async () => (await publishing.counters()).writers[0].waiting > 0);
    t.true(produced < total);
    t.true(input.readableLength <= 16);
    let next = 0;
    for await (const { seq } of input) if (seq !== next || ++next === total) break;
    t.is(next, total);
    await sent;
    await eventually(() => writer.closed && reader.closed);
  },
);

test('a reader pipes into a writer, which ends when the reader closes', async (t) => {
  const { writer, reader, publishing, subscribing } = await pair(t);
  const copier = await subscribing.createWriter(subscribing.createTopic('copy', Reading), { qos });
  const end = await publishing.createReader(publishing.createTopic('copy', Reading), { qos });
  await copier.waitForReaders(1, patience);
  const copied = pipeline(createReadStream(reader), createWriteStream(copier));
  await writer.write(reading(1));
  await writer.dispose({ sensor: 'a' });
  await writer.write(reading(2));
  t.deepEqual(await createReadStream(end).take(2).toArray(), [reading(1), reading(2)]);
  await reader.close();
  await copied;
  t.true(copier.closed);
});

test('a write stream finishes only when the reader has everything', async (t) => {
  const { writer, reader } = await matchedPair(await openDomain(t), {
    writerQos: presets.lossless,
    readerQos: qos,
  });
  const stream = createWriteStream(writer, { autoClose: false });
  const sent = pipeline(
    Array.from({ length: 200 }, (_, seq) => reading(seq)),
    stream,
  );
  await eventually(() => stream.writableEnded && stream.writableLength === 0);
  await t.throwsAsync(writer.waitForAcknowledgments({ timeout: 50 }), { code: 'TIMEOUT' });
  t.false(stream.writableFinished);
  t.is((await createReadStream(reader, { autoClose: false }).take(200).toArray()).length, 200);
  await sent;
  t.deepEqual([writer.closed, reader.closed], [false, false]);
});

test('a sample that does not fit fails the pipeline with its path', async (t) => {
  const { writer } = await pair(t);
  const source = Readable.from([reading(1), reading(-1)]);
  await t.throwsAsync(pipeline(source, createWriteStream(writer)), { code: 'BAD_PARAMETER', message: /seq/ });
  await eventually(() => writer.closed);
});

test('idle streams hear when their endpoints close or fail', async (t) => {
  const { writer, reader, publishing } = await pair(t);
  const errors = [createWriteStream(writer), createReadStream(reader).resume()].map((stream) =>
    once(stream, 'error'),
  );
  reader.failed('Its ring is damaged.');
  await publishing.close({ timeout: 0 });
  const [[closed], [failed]] = await Promise.all(errors);
  t.deepEqual([closed.code, failed.code], ['ALREADY_DELETED', 'ERROR']);
});

test('a signal destroys a stream, and wrong arguments are refused', async (t) => {
  const { writer, reader } = await pair(t);
  t.throws(() => createReadStream(writer), { code: 'BAD_PARAMETER' });
  t.throws(() => createWriteStream(writer, { autoclose: false }), { message: /autoClose/ });
  const controller = new AbortController();
  const all = createReadStream(reader, { signal: controller.signal }).toArray();
  controller.abort();
  await t.throwsAsync(all, { name: 'AbortError' });
  t.true(reader.closed);
});
