import test from 'ava';
import { presets, serializedType, t as types } from 'weft-dds';
import {
  eventually,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
} from '../../support/domain.js';

const Note = types.struct('test::Note', { text: types.string(), at: types.date });
const note = { text: 'hi', at: new Date(5) };
const writerOn = (participant, name, qos, type = Reading) =>
  participant.createWriter(participant.createTopic(name, type), { qos });

async function next(reader, count) {
  const samples = [];
  for await (const sample of reader) if (samples.push(sample) === count) break;
  return samples;
}

const summary = (samples) =>
  samples.map(({ topicName, data }) => [topicName, data]).sort(([a], [b]) => a.localeCompare(b));

overBothTransports(
  test,
  'it reads the topics that fit, earlier, later and its own, and no others',
  async (t, join) => {
    const [publishing, subscribing] = await Promise.all([join(), join()]);
    const put = async (participant, name, sample, type, qos = presets.latest) =>
      (await writerOn(participant, name, qos, type)).write(sample, { headers: { name } });
    await put(publishing, 'office/a', reading(0));
    await put(publishing, 'plant/elsewhere', reading(0), Reading, { ...presets.latest, partition: 'other' });
    await put(publishing, 'plant/a', reading(1));
    await put(subscribing, 'plant/b', reading(2));
    const reader = await subscribing.createPatternReader('plant/*');
    await put(publishing, 'plant/c/deep', note, Note);
    await put(subscribing, 'plant/d', [null], types.json());
    const samples = await next(reader, 4);
    t.deepEqual(summary(samples), [
      ['plant/a', reading(1)],
      ['plant/b', reading(2)],
      ['plant/c/deep', note],
      ['plant/d', [null]],
    ]);
    t.true(samples.every(({ topicName, info }) => info.headers.name === topicName));
    t.deepEqual(reader.topicNames.sort(), ['plant/a', 'plant/b', 'plant/c/deep', 'plant/d']);
    t.notThrows(() => subscribing.createTopic('plant/a', Reading, { qos: presets.latest }));

    const rest = next(reader, 1);
    await reader.close();
    t.deepEqual([await rest, subscribing.readers, join.log], [[], [], []]);
  },
);

overBothTransports(
  test,
  'lossless writers wait for it, and it suits a best-effort one too',
  async (t, join) => {
    const [publishing, subscribing] = await Promise.all([join(), join()]);
    const reader = await subscribing.createPatternReader('?', {
      qos: { resourceLimits: { maxSamples: 100 } },
    });
    const qos = { ...presets.lossless, resourceLimits: { maxSamples: 100 } };
    const writers = await Promise.all([writerOn(publishing, 'a', qos), writerOn(publishing, 'b', qos)]);
    const loose = await writerOn(publishing, 'a', presets.sensor);
    await Promise.all([...writers, loose].map((writer) => writer.waitForReaders(1, patience)));
    await writers[0].waitForReaders(2, patience);
    const numbers = Array.from({ length: 2000 }, (_, seq) => seq);
    const written = writers.map(async (writer) => {
      for (const seq of numbers) await writer.write(reading(seq));
    });
    const samples = await next(reader, 2 * numbers.length);
    await Promise.all(written);
    for (const name of 'ab')
      t.deepEqual(
        samples.filter(({ topicName }) => topicName === name).map(({ data }) => data.seq),
        numbers,
      );
    await loose.write(reading(1, 'loose'));
    t.is((await next(reader, 1))[0].data.sensor, 'loose');
  },
);

test('writers whose types do not fit each other are each read with their own', async (t) => {
  const join = await openDomain(t);
  const [one, other, subscribing] = await Promise.all([join(), join(), join()]);
  const reader = await subscribing.createPatternReader('a*');
  await (await writerOn(one, 'a', presets.latest)).write(reading(1));
  await (await writerOn(other, 'a', presets.latest, Note)).write(note);
  const samples = await next(reader, 2);
  t.deepEqual(Object.fromEntries(samples.map(({ type, data }) => [type.name, data])), {
    'test::Reading': reading(1),
    'test::Note': note,
  });
});

test('a type that cannot be learned is logged, unless it is registered', async (t) => {
  const join = await openDomain(t);
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const writer = await writerOn(publishing, 'raw', presets.latest, serializedType('Count', { keyed: false }));
  await writer.write({ bytes: Uint8Array.of(0, 1, 0, 0, 7, 0, 0, 0) });
  await subscribing.createPatternReader('r*');
  await eventually(() =>
    join.log.some((line) => /"Count" on "raw" cannot be learned.*registerType/.test(line)),
  );
  subscribing.registerType(types.struct('Count', { n: types.int32 }, { extensibility: 'final' }));
  t.deepEqual((await next(await subscribing.createPatternReader('r*'), 1))[0].data, { n: 7 });
});

test('a policy that shuts a writer out is logged, mistakes are refused, and the loop ends with the participant', async (t) => {
  const join = await openDomain(t);
  const participant = await join();
  for (const args of [[''], [5], ['*', { partition: 'a' }], ['*', { qos: { reliability: 'very' } }]])
    await t.throwsAsync(participant.createPatternReader(...args), { code: 'BAD_PARAMETER' });
  const reader = await participant.createPatternReader('*', { qos: presets.lossless });
  await writerOn(participant, 'a', presets.sensor);
  await eventually(() => join.log.some((line) => /reader of "\*" misses samples.*reliab/i.test(line)));
  const rest = next(reader, 1);
  await participant.close();
  t.deepEqual([await rest, reader.closed], [[], true]);
});
