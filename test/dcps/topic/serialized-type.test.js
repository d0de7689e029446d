// Topics whose type is known only by name, beside writers and readers that know it.
import test from 'ava';
import { createSampleProcessor, presets, serializedType, t as types, TypeCode, typeSupport } from 'weft-dds';
import {
  eventually,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  takeCount,
} from '../../support/domain.js';
import { readerOn, writerOn } from '../../support/entities.js';

const { lossless } = presets;
const support = typeSupport(Reading);
const byName = () => serializedType(Reading.name, { keyed: true });
const bytesOf = (sample) => Uint8Array.from(support.serialize(sample, { representation: 'xcdr2' }));
const hashOf = (sensor) => Uint8Array.from(support.keyHash({ sensor }));
const stateOf = (reader, sensor) =>
  reader.read().findLast(({ data }) => data.sensor === sensor)?.info.instanceState;

overBothTransports(
  test,
  'a bridge passes on samples and ends without knowing their type',
  async (t, join) => {
    const [source, bridge, sink] = [await join(), await join(), await join()];
    const qos = { ...lossless, writerDataLifecycle: { autodisposeUnregisteredInstances: false } };
    const writer = await writerOn(source, qos, 'in', Reading);
    const input = await readerOn(bridge, lossless, 'in', byName());
    const output = await writerOn(bridge, lossless, 'out', byName());
    const reader = await readerOn(sink, lossless, 'out', Reading);
    await Promise.all([writer, output].map((each) => each.waitForReaders(1, patience)));

    const sent = [reading(1, 'a'), reading(2, 'b'), reading(3, 'c')];
    for (const sample of sent) await writer.write(sample, { timestamp: 1000 * sample.seq });
    await writer.dispose({ sensor: 'a' });
    await writer.unregister({ sensor: 'b' });
    const changes = await takeCount(input, 5);
    t.deepEqual(
      changes.slice(0, 3).map(({ data }) => data),
      sent.map((sample) => ({ bytes: bytesOf(sample) })),
    );
    t.like(changes[3].data, { keyHash: hashOf('a'), disposed: true, unregistered: false });
    t.like(changes[4].data, { keyHash: hashOf('b'), disposed: false, unregistered: true });

    for (const { data, info } of changes)
      await output.write(data, { timestamp: info.sourceTimestamp, identity: info });
    await eventually(() => stateOf(reader, 'b') === 'notAliveNoWriters');
    t.deepEqual([stateOf(reader, 'a'), stateOf(reader, 'c')], ['notAliveDisposed', 'alive']);
    t.deepEqual(
      reader
        .take()
        .filter(({ info }) => info.valid)
        .map(({ data, info }) => [data, info.sourceTimestamp, info.identity]),
      sent.map((data, index) => [
        data,
        1000 * data.seq,
        { publicationHandle: writer.guid, sequenceNumber: index + 1 },
      ]),
    );
  },
);

overBothTransports(
  test,
  'key hashes give a durable writer of bytes a history for each key',
  async (t, join) => {
    const writer = await writerOn(await join(), presets.latest, 'topic', byName());
    for (const [seq, sensor] of [...'abcab'].entries())
      await writer.write({ bytes: bytesOf(reading(seq, sensor)), keyHash: hashOf(sensor) });
    await writer.unregister({ keyHash: hashOf('c') });
    await t.throwsAsync(writer.write({ bytes: bytesOf(reading(9)) }), {
      message: /keyHash .* tell instances apart/,
    });

    const late = await join();
    const reader = await readerOn(late, { ...lossless, durability: 'transientLocal' }, 'topic', Reading);
    t.deepEqual(
      (await takeCount(reader, 2)).map(({ data }) => data),
      [reading(3, 'a'), reading(4, 'b')],
    );
    await writer.close();
    await eventually(() => reader.read().some(({ info }) => info.instanceState === 'notAliveDisposed'));
  },
);

overBothTransports(test, 'large and unpadded payloads arrive as the same CDR', async (t, join) => {
  const Blob = types.struct('Blob', { data: types.bytes() }, { extensibility: 'final' });
  const writer = await writerOn(await join(), lossless, 'topic', serializedType('Blob'));
  const typed = await readerOn(await join(), lossless, 'topic', Blob);
  const untyped = await readerOn(await join(), lossless, 'topic', serializedType('Blob'));
  await writer.waitForReaders(2, patience);
  const large = Uint8Array.from(typeSupport(Blob).serialize({ data: new Uint8Array(2 ** 21).fill(7) }));
  await writer.write({ bytes: Uint8Array.of(0, 1, 0, 0, 1, 0, 0, 0, 9) });
  await writer.write({ bytes: large });
  t.deepEqual(
    (await takeCount(typed, 2)).map(({ data: { data } }) => [data.length, data.at(-1)]),
    [
      [1, 9],
      [2 ** 21, 7],
    ],
  );
  const [small, big] = (await takeCount(untyped, 2)).map(({ data }) => data.bytes);
  t.deepEqual(small, Uint8Array.of(0, 1, 0, 3, 1, 0, 0, 0, 9, 0, 0, 0));
  t.is(Buffer.compare(big, large), 0);
});

overBothTransports(test, "a filtered reader gets its part of a writer's bytes", async (t, join) => {
  const writer = await writerOn(await join(), lossless, 'topic', byName());
  const participant = await join();
  const some = participant.createContentFilteredTopic(
    'some',
    participant.createTopic('topic', Reading),
    'seq > 1',
  );
  const reader = await participant.createReader(some, { qos: lossless });
  await writer.waitForReaders(1, patience);
  for (const seq of [1, 2]) await writer.write({ bytes: bytesOf(reading(seq)) });
  t.deepEqual((await takeCount(reader, 1))[0].data, reading(2));
});

test('a reader of bytes gets the samples of all exclusive writers', async (t) => {
  const join = await openDomain(t);
  const qos = { ...lossless, ownership: 'exclusive' };
  const reader = await readerOn(await join(), qos, 'topic', byName());
  for (const ownershipStrength of [2, 1]) {
    const writer = await writerOn(await join(), { ...qos, ownershipStrength }, 'topic', Reading);
    await writer.waitForReaders(1, patience);
    await writer.write(reading(1, `key${ownershipStrength}`));
    t.deepEqual((await takeCount(reader, 1))[0].data, {
      bytes: bytesOf(reading(1, `key${ownershipStrength}`)),
    });
  }
});

test('it matches by name and by having a key, and says which differs', async (t) => {
  const join = await openDomain(t, { log() {} });
  await writerOn(await join(), lossless, 'topic', Reading);
  for (const [type, reason] of [
    [serializedType('Other', { keyed: true }), /Give both the same name/],
    [serializedType(Reading.name), /Only the writer's type has a key/],
  ]) {
    const reader = await readerOn(await join(), lossless, 'topic', type);
    t.regex(await eventually(() => reader.topic.getStatus('inconsistentTopic').reason), reason);
  }
});

test('what needs the members is refused', async (t) => {
  const participant = await (await openDomain(t))();
  const topic = participant.createTopic('topic', byName());
  const unsupported = { code: 'UNSUPPORTED', message: /only the name of their type is known/ };
  t.is(participant.createTopic('topic', byName()), topic);
  t.throws(() => participant.createContentFilteredTopic('some', topic, 'seq > 1'), unsupported);
  await t.throwsAsync(participant.createWriter(topic, { qos: { durability: 'transient' } }), unsupported);
  await t.throwsAsync(participant.createReader(topic), { code: 'INCONSISTENT_POLICY', message: /keepAll/ });

  const reader = await participant.createReader(topic, { qos: lossless });
  await t.throwsAsync(reader.setQos({ timeBasedFilter: 5 }), { code: 'INCONSISTENT_POLICY' });
  const processor = await createSampleProcessor(new URL('data:text/javascript,export default () => {}'));
  t.teardown(() => processor.close());
  t.throws(() => processor.attach(reader), unsupported);

  const writer = await participant.createWriter(topic, { qos: lossless });
  await t.throwsAsync(writer.loan({ bytes: 8 }), unsupported);
  for (const [sample, message] of [
    [{ bytes: 'text' }, /bytes/],
    [{ bytes: Uint8Array.of(0, 1) }, /CDR header/],
    [{ bytes: bytesOf(reading(1)), keyHash: new Uint8Array(3) }, /keyHash/],
    [{ bytes: new Uint8Array(0), disposed: true }, /keyHash/],
    [{ bytes: bytesOf(reading(1)), dispose: true }, /dispose/],
  ])
    await t.throwsAsync(writer.write(sample), { code: 'BAD_PARAMETER', message });
});

overBothTransports(test, 'a disposal that has a whole sample is passed on as one', async (t, join) => {
  const writer = await writerOn(await join(), lossless, 'topic', byName());
  const [typed, bytes] = [
    await readerOn(await join(), lossless),
    await readerOn(await join(), lossless, 'topic', byName()),
  ];
  await writer.waitForReaders(2, patience);
  await writer.write({ bytes: bytesOf(reading(1, 'b')), disposed: true, hasSample: true });
  t.like(await takeCount(bytes, 1), [{ data: { disposed: true, hasSample: true } }]);
  t.like(await takeCount(typed, 1), [{ data: reading(1, 'b'), info: { instanceState: 'notAliveDisposed' } }]);
});

overBothTransports(test, 'a reader of bytes keeps nothing for each key', async (t, join) => {
  const writer = await writerOn(await join(), lossless);
  const reader = await readerOn(
    await join(),
    { ...lossless, resourceLimits: { maxInstances: 2 } },
    'topic',
    byName(),
  );
  await writer.waitForReaders(1, patience);
  for (let seq = 0; seq < 10; seq++) await writer.dispose(reading(seq, `key${seq}`));
  t.is((await takeCount(reader, 10)).filter(({ data }) => data.disposed).length, 10);
});

test('what needs the members or the keys of a type that is known by name is refused', async (t) => {
  const join = await openDomain(t);
  const reader = await readerOn(await join(), lossless, 'topic', byName());
  for (const call of [
    () => reader.createQueryCondition('disposed = TRUE'),
    () => TypeCode.of(byName()),
    () => types.struct('Outer', { inner: byName() }),
  ])
    t.is(t.throws(call).reason, 'type-unknown');
  await t.throwsAsync(readerOn(await join(), { ...lossless, deadline: 100 }, 'topic', byName()), {
    message: /no timeBasedFilter, deadline/,
  });
});
