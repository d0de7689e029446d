import test from 'ava';
import { t as types, typeSupport } from 'weft-dds';
import { codecFor } from '../../../dist/src/cdr/codec.js';
import {
  eventually,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  spinUntil,
  takeCount,
} from '../../support/domain.js';
import { fails, matched, readerOn, reliable, seqs, writerOn } from '../../support/entities.js';
import { foreignWriter } from '../../support/foreign-writer.js';

const keeps = { ...reliable, writerDataLifecycle: { autodisposeUnregisteredInstances: false } };
const a = { sensor: 'a' };

overBothTransports(
  test,
  'instances are registered, looked up and forgotten at both ends',
  async (t, join) => {
    const { writer, reader } = await matchedPair(join, { qos: reliable });
    t.is(writer.lookupInstance(a), undefined);
    await fails(t, 'PRECONDITION_NOT_MET', () => writer.unregister(a));
    const handle = writer.register(a);
    t.deepEqual(
      [writer.register(reading(5)), writer.lookupInstance(a), writer.getKeyValue(handle)],
      [handle, handle, a],
    );
    await writer.write(reading(1));
    const [{ info }] = await takeCount(reader, 1);
    t.deepEqual(
      [reader.lookupInstance(a), reader.getKeyValue(info.instanceHandle)],
      [info.instanceHandle, a],
    );
    await writer.unregister(a, { timestamp: 5000 });
    t.like((await takeCount(reader, 1))[0], {
      data: { sensor: 'a', seq: 0, value: 0 },
      info: {
        valid: false,
        instanceState: 'notAliveDisposed',
        sourceTimestamp: 5000,
        instanceHandle: info.instanceHandle,
      },
    });
    t.deepEqual([writer.lookupInstance(a), reader.lookupInstance(a)], [undefined, undefined]);
  },
);

overBothTransports(
  test,
  'sample info has the states, generations and ranks of the specification',
  async (t, join) => {
    const { writer, reader, publishing } = await matchedPair(join, { writerQos: keeps, readerQos: reliable });
    const start = publishing.currentTime;
    await writer.write(reading(1), { timestamp: 1.7e12 + 0.125 });
    await writer.dispose(a);
    await writer.write(reading(2));
    await writer.unregister(a);
    await writer.write(reading(3));
    await writer.write(reading(4, 'b'));
    await writer.waitForAcknowledgments(patience);
    const numbers = ({ info }) =>
      [
        info.disposedGenerationCount,
        info.noWritersGenerationCount,
        info.sampleRank,
        info.generationRank,
        info.absoluteGenerationRank,
      ].join(' ');
    const some = reader.read({ maxSamples: 3 });
    t.deepEqual(some.map(numbers), ['0 0 2 1 2', '0 0 1 1 2', '1 0 0 0 1']);
    t.like(some[0].info, {
      ...{ valid: true, sampleState: 'notRead', viewState: 'new', instanceState: 'alive' },
      ...{ sourceTimestamp: 1.7e12 + 0.125, publicationHandle: writer.guid, sequenceNumber: 1 },
    });
    t.true(some[0].info.receptionTimestamp >= start - 5 && some[2].info.sourceTimestamp >= start - 5);
    some[0].data.seq = 99;
    const all = reader.take();
    t.deepEqual(all.map(numbers), [
      '0 0 4 2 2',
      '0 0 3 2 2',
      '1 0 2 1 1',
      '1 0 1 1 1',
      '1 1 0 0 0',
      '0 0 0 0 0',
    ]);
    t.like(all[0], { data: { seq: 1 }, info: { sampleState: 'read', viewState: 'notNew' } });
    t.like(all[5].info, { sampleState: 'notRead', viewState: 'new' });
    await writer.dispose(a);
    await writer.write(reading(5));
    await writer.waitForAcknowledgments(patience);
    t.like(reader.take()[1].info, { viewState: 'new', disposedGenerationCount: 2 });
  },
);

test('a read of few samples shows all that the reader has acknowledged over UDP', async (t) => {
  const join = await openDomain(t, { sharedMemory: false });
  const { writer, reader } = await matchedPair(join, { qos: reliable });
  await writer.write(reading(1));
  await reader.waitForData(patience);
  const disposed = writer.dispose(a);
  // The workers acknowledge it, while this thread's event loop gets no turn to put it in the cache.
  const state = () => reader.read({ maxSamples: 1 })[0].info.instanceState;
  spinUntil(() => state() !== 'alive');
  t.is(state(), 'notAliveDisposed');
  await disposed;
});

overBothTransports(test, 'an instance has writers until the last one leaves', async (t, join) => {
  const { writer, reader, publishing } = await matchedPair(join, { writerQos: keeps, readerQos: reliable });
  const writers = [writer, await writerOn(publishing, keeps), await writerOn(publishing, keeps)];
  await matched(writers, reader);
  for (const each of writers) await each.write(reading(1));
  await takeCount(reader, 3);
  await writers[1].unregister(a);
  await writers[1].waitForAcknowledgments(patience);
  await writers[0].close();
  await eventually(() => reader.matchedPublications.length === 2);
  t.deepEqual(reader.take(), []);
  await writers[2].close();
  t.deepEqual(seqs(await takeCount(reader, 1)), ['notAliveNoWriters']);
});

overBothTransports(test, 'selectors pick by state, instance and count', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { qos: reliable });
  for (const [seq, sensor] of [...'abcabc'].entries()) await writer.write(reading(seq, sensor));
  await writer.dispose({ sensor: 'c' });
  await writer.waitForAcknowledgments(patience);
  const read = (selector) => seqs(reader.read(selector));
  t.is(reader.readNextSample().data.seq, 0);
  t.is(reader.takeNextSample().data.seq, 1);
  t.deepEqual(read({ sampleState: 'read' }), [0]);
  t.deepEqual(read({ viewState: 'new', maxSamples: 2 }), [2, 5]);
  t.deepEqual(read({ instanceState: ['notAliveDisposed', 'notAliveNoWriters'], sampleState: 'notRead' }), [
    'notAliveDisposed',
  ]);
  t.deepEqual(read({ instance: reader.lookupInstance(a) }), [0, 3]);
  t.deepEqual(read({ nextInstance: 0, sampleState: 'notRead' }), [4]);
  t.deepEqual(read({ maxSamples: 0 }), []);
  t.deepEqual(read({ condition: reader.createQueryCondition('seq > %0 ORDER BY sensor', [2]) }), [3, 4, 5]);
  const byInstance = [];
  for (let samples, nextInstance = 0; (samples = reader.take({ nextInstance })).length > 0;) {
    byInstance.push(seqs(samples));
    nextInstance = samples[0].info.instanceHandle;
  }
  t.deepEqual(byInstance, [[0, 3], [4], [2, 5, 'notAliveDisposed']]);
  t.is(reader.takeNextSample(), undefined);
});

overBothTransports(test, 'a type without a key has one instance', async (t, join) => {
  const { writer, reader } = await matchedPair(join, {
    type: types.struct('Tick', { seq: types.int32 }),
    qos: reliable,
  });
  await writer.write({ seq: 1 });
  await writer.dispose({});
  t.deepEqual(seqs(await takeCount(reader, 2)), [1, 'notAliveDisposed']);
});

overBothTransports(
  test,
  'a sample that does not fit is refused with its path, and nothing is sent',
  async (t, join) => {
    const Scan = types.struct('Scan', {
      seq: types.key(types.int32),
      points: types.sequence(types.struct('Point', { x: types.uint8 })),
    });
    const { writer, reader } = await matchedPair(join, { type: Scan, qos: reliable });
    for (const length of [3, 50_000]) {
      const bad = { seq: 1, points: [...Array(length).fill({ x: 1 }), { x: 256 }] };
      const path = new RegExp(`points\\[${length}\\]\\.x is 256`);
      await fails(t, 'BAD_PARAMETER', () => writer.write(bad), path);
      await fails(t, 'BAD_PARAMETER', () => writer.tryWrite(bad), path);
    }
    t.is(writer.lookupInstance({ seq: 1 }), undefined);
    await writer.write({ seq: 2, points: [] });
    t.like((await takeCount(reader, 1))[0], { data: { seq: 2 }, info: { sequenceNumber: 1 } });
  },
);

const Short = types.struct('test::Short', {
  sensor: types.key(types.string(8)),
  seq: types.uint32,
  value: types.float64,
});

for (const [hash, type] of Object.entries({ 'the key itself': Short, 'a digest': Reading })) {
  test(`a dispose with only a key, or only a hash that is ${hash}, finds its instance`, async (t) => {
    const participant = await (await openDomain(t))();
    const reader = await readerOn(participant, { history: 'keepAll' }, 'topic', type);
    const writer = await foreignWriter(t, participant, { typeName: type.name });
    const codec = codecFor(type);
    await reader.waitForWriters(1, patience);
    for (const sensor of 'abc') writer.send({ bytes: typeSupport(type).serialize(reading(1, sensor)) });
    await takeCount(reader, 3);
    writer.send({ status: 2, keyHash: codec.keyHash({ sensor: 'unknown' }) });
    writer.send({ status: 1, keyHash: codec.keyHash(a) });
    writer.send({ status: 1, keyOnly: true, bytes: codec.encoder('xcdr1').encodeKey({ sensor: 'b' }) });
    writer.send({ status: 2, keyHash: codec.keyHash({ sensor: 'c' }) });
    t.deepEqual(
      (await takeCount(reader, 3)).map(({ data, info }) => `${data.sensor} ${info.instanceState}`),
      ['a notAliveDisposed', 'b notAliveDisposed', 'c notAliveNoWriters'],
    );
  });
}

test('a malformed datagram or sample is counted and dropped', async (t) => {
  const join = await openDomain(t);
  const participant = await join();
  const reader = await readerOn(participant);
  const writer = await foreignWriter(t, participant, { typeName: Reading.name });
  await reader.waitForWriters(1, patience);
  const bytes = typeSupport(Reading).serialize(reading(1));
  writer.sendRaw(Buffer.from('not RTPS at all, but long enough'));
  writer.sendRaw(
    Buffer.concat([Buffer.from('RTPS\x02\x05'), Buffer.alloc(14, 1), Buffer.from('1501ff7f0000', 'hex')]),
  );
  writer.send({ bytes: bytes.subarray(0, 9) });
  writer.send({ bytes });
  t.deepEqual(seqs(await takeCount(reader, 1)), [1]);
  const { userData, readers } = await participant.counters();
  t.deepEqual([userData.malformed, readers[0].lost], [2, 1]);
  t.regex(join.log.join(), /cannot be read/);
});
