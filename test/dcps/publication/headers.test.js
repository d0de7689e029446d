import { pipeline } from 'node:stream/promises';
import test from 'ava';
import { createReadStream, createWriteStream, presets, t as types } from 'weft-dds';
import {
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  SMALL_RING,
  takeCount,
} from '../../support/domain.js';
import { openBus } from '../domain/bus.js';

const qos = presets.lossless;
const Blob = types.struct('test::Blob', { id: types.key(types.uint32), bytes: types.bytes() });
const blob = (size, id = 1) => ({ id, bytes: Uint8Array.from({ length: size }, (_, index) => index % 251) });
const ofSize = (size, fill = 'x') => ({ h: fill.repeat(size - 3) });
const headersOf = (samples) => samples.map(({ info }) => info.headers);

overBothTransports(test, 'each kind of write brings its own headers, and no other', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { type: Blob, qos });
  const text = { tenant: 'nörd 🧵', empty: '', Tenant: 'other', constructor: 'c' };
  const relatedIdentity = { publicationHandle: writer.guid, sequenceNumber: 7 };
  await writer.write(blob(1), { headers: text });
  await writer.write(blob(1));
  await writer.write(blob(1), { headers: {} });
  t.true(writer.tryWrite(blob(1, 2), { headers: { by: 'tryWrite' }, relatedIdentity }));
  const loan = await writer.loan({ id: 1, bytes: 200_000 });
  await loan.publish({ headers: { by: 'loan' } });
  await writer.dispose({ id: 1 }, { headers: { by: 'dispose' } });
  await writer.unregister({ id: 2 }, { headers: { by: 'unregister' } });
  const samples = await takeCount(reader, 7);
  const by = ['tryWrite', 'loan', 'dispose', 'unregister'].map((by) => ({ by }));
  t.deepEqual(headersOf(samples), [text, undefined, undefined, ...by]);
  t.deepEqual(samples[3].info.relatedIdentity, relatedIdentity);
  t.false('headers' in samples[1].info);

  await writer.write(blob(200_000), { headers: text });
  await reader.waitForData(patience);
  const loaned = reader.takeLoaned();
  t.deepEqual(headersOf([...loaned]), [text]);
  loaned.return();
});

overBothTransports(
  test,
  'the largest headers pass the smallest ring, in any size of sample',
  async (t, join) => {
    const { writer, reader } = await matchedPair(() => join({ maxDatagram: 1472 }), {
      type: Blob,
      qos,
      ringSize: SMALL_RING,
    });
    const sent = [0, 1, 300, 980, 1500, 2100, 70_000].flatMap((size) =>
      [...'abcdef'].map((fill) => ({ data: blob(size), headers: ofSize(1024, fill) })),
    );
    const written = Promise.all(sent.map(({ data, headers }) => writer.write(data, { headers })));
    const got = [];
    for await (const { data, info } of reader)
      if (
        got.push({ data: { ...data, bytes: new Uint8Array(data.bytes) }, headers: info.headers }) ===
        sent.length
      )
        break;
    await written;
    t.deepEqual(got, sent);
  },
);

overBothTransports(
  test,
  'a late reader gets the headers of samples that have left the ring',
  async (t, join) => {
    const [publishing, subscribing] = await Promise.all([join(), join()]);
    const kept = { qos: { reliability: 'reliable', durability: 'transientLocal' } };
    const writer = await publishing.createWriter(publishing.createTopic('topic', Reading, kept), {
      ringSize: SMALL_RING,
    });
    await writer.write(reading(0, 'old'), { headers: { n: 'old' } });
    for (let seq = 1; seq <= 500; seq++) await writer.write(reading(seq), { headers: { n: `${seq}` } });
    const reader = await subscribing.createReader(subscribing.createTopic('topic', Reading, kept));
    t.deepEqual(headersOf(await takeCount(reader, 2)), [{ n: 'old' }, { n: '500' }]);
  },
);

overBothTransports(test, 'headers stay with the samples of a coherent set', async (t, join) => {
  const participant = await join();
  const group = { qos: { presentation: { accessScope: 'group', coherentAccess: true } } };
  const topic = participant.createTopic('topic', Reading, { qos });
  const publisher = participant.createPublisher(group);
  const writer = await publisher.createWriter(topic);
  const subscriber = participant.createSubscriber(group);
  const reader = await subscriber.createReader(topic);
  await writer.waitForReaders(1, patience);
  const sent = [ofSize(1024), { n: '2' }];
  publisher.beginCoherentChanges();
  for (const headers of sent) await writer.write(reading(1), { headers });
  await publisher.endCoherentChanges();
  await reader.waitForData(patience);
  subscriber.beginAccess();
  t.deepEqual(headersOf(reader.take()), sent);
  subscriber.endAccess();
});

overBothTransports(test, 'the answer to a topic query has the headers', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { writerQos: presets.latest, readerQos: qos });
  await writer.write(reading(1), { headers: ofSize(1024) });
  await takeCount(reader, 1);
  await reader.createTopicQuery('seq = 1');
  const [{ info }] = await takeCount(reader, 1);
  t.deepEqual([info.headers, Boolean(info.topicQuery)], [ofSize(1024), true]);
});

test('a joined sample has the headers of the update that caused it', async (t) => {
  const participant = await (await openDomain(t))();
  const id = types.key(types.uint32);
  const writers = [];
  for (const name of ['a', 'b']) {
    const type = types.struct(`test::${name}`, { id, [name]: types.uint32 });
    writers.push(await participant.createWriter(participant.createTopic(name, type), { qos }));
  }
  const Both = types.struct('test::Both', { id, a: types.uint32, b: types.uint32 });
  const topic = participant.createMultiTopic('both', Both, 'SELECT * FROM a NATURAL JOIN b');
  const reader = await participant.createReader(topic, { qos });
  await Promise.all(writers.map((writer) => writer.waitForReaders(1, patience)));
  await writers[0].write({ id: 1, a: 1 }, { headers: { n: 'first' } });
  await writers[1].write({ id: 1, b: 1 }, { headers: { n: 'first' } });
  t.deepEqual(headersOf(await takeCount(reader, 1)), [{ n: 'first' }]);
  await writers[0].write({ id: 1, a: 2 }, { headers: { n: 'second' } });
  await writers[0].write({ id: 1, a: 3 });
  t.deepEqual(headersOf(await takeCount(reader, 2)), [{ n: 'second' }, undefined]);
});

test('streams with info pass headers on', async (t) => {
  const [input, output] = await Promise.all(
    [0, 1].map(async () => matchedPair(await openDomain(t), { qos })),
  );
  const options = { withInfo: true, autoClose: false };
  const piped = pipeline(createReadStream(input.reader, options), createWriteStream(output.writer, options));
  await input.writer.write(reading(1), { headers: { n: '1' } });
  await input.writer.write(reading(2));
  const got = await takeCount(output.reader, 2);
  t.deepEqual(
    got.map(({ data, info }) => [data, info.headers]),
    [
      [reading(1), { n: '1' }],
      [reading(2), undefined],
    ],
  );
  await input.reader.close();
  await piped;
});

test('headers that cannot travel are refused, and nothing is written', async (t) => {
  const { writer, reader } = await matchedPair(await openDomain(t), { qos });
  const bad = [
    null,
    'a',
    ['a'],
    new Map([['a', 'b']]),
    new Headers({ a: 'b' }),
    { a: 1 },
    { a: undefined },
    { '': 'a' },
    { a: 'b\0' },
    { 'a\0': 'b' },
    { a: '\ud800' },
    JSON.parse('{"__proto__":"a"}'),
  ];
  for (const headers of bad)
    await t.throwsAsync(writer.write(reading(1), { headers }), { code: 'BAD_PARAMETER', message: /header/ });
  await t.throwsAsync(writer.write(reading(1), { headers: ofSize(1025) }), {
    message: /1025 bytes of headers; the limit is 1024\./,
  });
  await writer.write(reading(2));
  t.is((await takeCount(reader, 1))[0].info.sequenceNumber, 1);
});

test('a narrow link lowers the limit, and carries all that is within it', async (t) => {
  const bus = openBus(t);
  const { writer, reader } = await matchedPair(() => bus({}, { maxDatagram: 520 }), { type: Blob, qos });
  await t.throwsAsync(writer.write(blob(1), { headers: ofSize(153) }), {
    message: /limit is 152, since maxDatagram/,
  });
  const identity = { publicationHandle: writer.guid.replace(/^.{8}/, 'abababab'), sequenceNumber: 1 };
  await writer.write(blob(5000), { headers: ofSize(152), identity, relatedIdentity: identity });
  t.deepEqual(headersOf(await takeCount(reader, 1)), [ofSize(152)]);
});
