// A sample's original identity, and the identity of the sample that it answers.
import test from 'ava';
import { presets } from 'weft-dds';
import {
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  takeCount,
} from '../../support/domain.js';
import { readerOn, writerOn } from '../../support/entities.js';

const { lossless } = presets;
const identity = (sequenceNumber) => ({ publicationHandle: 'ab'.repeat(16), sequenceNumber });

overBothTransports(
  test,
  'a related identity arrives with its sample alone, also from the history',
  async (t, join) => {
    const qos = { ...lossless, durability: 'transientLocal' };
    const writer = await writerOn(await join(), qos, 'topic', Reading);
    await writer.write(reading(1), { relatedIdentity: identity(2 ** 40) });
    const reader = await readerOn(await join(), qos, 'topic', Reading);
    await writer.waitForReaders(1, patience);
    await writer.write(reading(2));
    t.true(writer.tryWrite(reading(3), { relatedIdentity: identity(0) }));
    await writer.dispose(reading(3), { relatedIdentity: identity(4) });
    await writer.waitForAcknowledgments(patience);
    const infos = reader.take().map(({ info }) => info);
    t.deepEqual(
      infos.map((info) => info.relatedIdentity),
      [identity(2 ** 40), undefined, identity(0), identity(4)],
    );
    t.false('relatedIdentity' in infos[1] || 'identity' in infos[0]);
  },
);

overBothTransports(test, 'a sample that two writers pass on is taken once', async (t, join) => {
  const reader = await readerOn(await join(), lossless, 'topic', Reading);
  for (const seqs of [
    [1, 2],
    [2, 1, 3],
  ]) {
    const writer = await writerOn(await join(), lossless, 'topic', Reading);
    await writer.waitForReaders(1, patience);
    for (const seq of seqs) await writer.write(reading(seq), { identity: identity(seq) });
    await writer.waitForAcknowledgments(patience);
  }
  t.deepEqual(
    (await takeCount(reader, 3)).map(({ info }) => info.identity),
    [1, 2, 3].map(identity),
  );
});

test('an identity that is none, or that would not be kept, is refused', async (t) => {
  const join = await openDomain(t);
  const writer = await writerOn(await join(), lossless, 'topic', Reading);
  for (const options of [
    { identity: identity(0) },
    { identity: null },
    { relatedIdentity: identity(1.5) },
    { relatedIdentity: { publicationHandle: 'short', sequenceNumber: 1 } },
  ])
    await t.throwsAsync(writer.write(reading(1), options), { code: 'BAD_PARAMETER', message: /dentity\./ });
  const transient = await writerOn(await join(), { durability: 'transient' }, 'topic', Reading);
  await t.throwsAsync(transient.write(reading(1), { relatedIdentity: identity(1) }), { code: 'UNSUPPORTED' });
});
