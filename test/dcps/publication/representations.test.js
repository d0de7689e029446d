// Which data representations a writer and a reader agree on when their QoS or their type names some.
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import { eventually, openDomain, patience, takeCount } from '../../support/domain.js';
import { readerOn, writerOn } from '../../support/entities.js';

const members = { id: types.key(types.int32), count: types.int64 };
const Open = types.struct('Open', members);
const only = (representation) => types.struct('Open', members, { representations: [representation] });
const using = (dataRepresentation) => ({ ...presets.lossless, dataRepresentation });
const refusal = (writer) => eventually(() => writer.getStatus('offeredIncompatibleQos').lastPolicy);

for (const sharedMemory of [true, false]) {
  test(`one default writer reaches readers of either representation (sharedMemory: ${sharedMemory})`, async (t) => {
    const join = await openDomain(t, { sharedMemory });
    const [publishing, subscribing] = [await join(), await join()];
    const writer = await writerOn(publishing, presets.lossless, 'topic', Open);
    const readers = [
      await readerOn(subscribing, using('xcdr1'), 'topic', Open),
      await readerOn(subscribing, using('xcdr2'), 'topic', Open),
    ];
    await writer.waitForReaders(2, patience);
    await writer.write({ id: 1, count: 2n });
    for (const reader of readers) t.deepEqual((await takeCount(reader, 1))[0].data, { id: 1, count: 2n });
  });
}

for (const [title, writerQos, writerType, readerQos, readerType] of [
  ['a writer that is set to one', using('xcdr2'), Open, using('xcdr1'), Open],
  ['a writer whose type allows one', presets.lossless, only('xcdr2'), using('xcdr1'), Open],
  ['a reader whose type allows one', using('xcdr2'), Open, presets.lossless, only('xcdr1')],
]) {
  test(`${title} representation does not match the other`, async (t) => {
    const join = await openDomain(t);
    const writer = await writerOn(await join(), writerQos, 'topic', writerType);
    await readerOn(await join(), readerQos, 'topic', readerType);
    t.is(await refusal(writer), 'dataRepresentation');
  });
}
