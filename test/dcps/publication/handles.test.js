// Writing, disposing and unregistering by instance handle.
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import { matchedPair, openDomain, overBothTransports, reading, takeCount } from '../../support/domain.js';
import { seqs, writerOn } from '../../support/entities.js';

const qos = { ...presets.lossless, writerDataLifecycle: { autodisposeUnregisteredInstances: false } };

overBothTransports(test, 'a handle stands for its instance', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { writerQos: qos, readerQos: presets.lossless });
  const [a, b] = ['a', 'b'].map((sensor) => writer.register({ sensor }));
  await writer.write(reading(1, 'a'), { instance: a, timestamp: 5000 });
  t.true(writer.tryWrite(reading(2, 'b'), { instance: b }));
  const written = await takeCount(reader, 2);
  t.deepEqual([seqs(written), written[0].info.sourceTimestamp], [[1, 2], 5000]);
  await writer.dispose(a, { timestamp: 6000 });
  await writer.unregister(b);
  const ends = await takeCount(reader, 2);
  t.deepEqual(seqs(ends), ['notAliveDisposed', 'notAliveNoWriters']);
  t.deepEqual([ends[0].data.sensor, ends[1].data.sensor, ends[0].info.sourceTimestamp], ['a', 'b', 6000]);
});

test("a handle that is unknown or another key's is refused, and nothing is written", async (t) => {
  const Frame = types.struct('test::Frame', { id: types.key(types.uint32), pixels: types.bytes() });
  const participant = await (await openDomain(t))();
  const writer = await writerOn(participant, qos, 'topic', Frame);
  const [one, gone] = [1, 2].map((id) => writer.register({ id }));
  await writer.unregister(gone);
  const frame = { id: 2, pixels: new Uint8Array(4) };
  for (const [instance, refusal] of [
    [one, { code: 'PRECONDITION_NOT_MET', message: /id: 1.*the sample has another/ }],
    [gone, { code: 'BAD_PARAMETER', message: /registered instance/ }],
    ['1', { code: 'BAD_PARAMETER' }],
  ]) {
    await t.throwsAsync(writer.write(frame, { instance }), refusal);
    t.throws(() => writer.tryWrite(frame, { instance }), refusal);
    await t.throwsAsync(writer.dispose(frame, { instance }), refusal);
    await t.throwsAsync((await writer.loan({ id: 2, pixels: 1000 })).publish({ instance }), refusal);
  }
  await t.throwsAsync(writer.dispose(gone), { code: 'BAD_PARAMETER' });
  await t.throwsAsync(writer.write({ id: 'x' }, { instance: one }), { code: 'BAD_PARAMETER' });
  await (await writer.loan({ id: 1, pixels: 1000 })).publish({ instance: one });
  t.is((await participant.counters()).writers[0].sent, 2);
});
