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
import { matched, readerOn, seqs, writerOn } from '../../support/entities.js';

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
  await t.throwsAsync(transient.write(reading(1), { identity: identity(1) }), { code: 'UNSUPPORTED' });
});

/** A reader, and a matched writer for each of `relays`, which add to its QoS. */
async function withRelays(join, qos, relays = [{}, {}]) {
  const reader = await readerOn(await join(), { ...lossless, ...qos });
  const writers = [];
  for (const own of relays) writers.push(await writerOn(await join(), { ...lossless, ...qos, ...own }));
  await matched(writers, reader);
  return { reader, writers };
}

async function pass(writer, seq) {
  await writer.write(reading(seq), { identity: identity(seq) });
  await writer.waitForAcknowledgments(patience);
}

overBothTransports(test, "a standby relay's copy does not use up the identity", async (t, join) => {
  const { reader, writers } = await withRelays(join, { ownership: 'exclusive' }, [
    { ownershipStrength: 9 },
    { ownershipStrength: 1 },
  ]);
  for (const [relay, seq] of [
    [0, 1],
    [1, 1],
    [1, 2],
    [0, 2],
  ])
    await pass(writers[relay], seq);
  t.deepEqual(seqs(reader.take()), [1, 2]);
});

overBothTransports(
  test,
  'a coherent set that two relays pass on arrives once, and the repeats are counted',
  async (t, join) => {
    const { reader, writers } = await withRelays(join, {
      presentation: { accessScope: 'topic', coherentAccess: true },
    });
    for (const writer of writers) {
      writer.publisher.beginCoherentChanges();
      for (const seq of [1, 2]) await writer.write(reading(seq), { identity: identity(seq) });
      await writer.publisher.endCoherentChanges();
      await writer.waitForAcknowledgments(patience);
    }
    t.deepEqual(seqs(reader.take()), [1, 2]);
    t.is((await reader.subscriber.participant.counters()).readers[0].dropped.repeated, 2);
  },
);

overBothTransports(test, 'an unregistration that two relays pass on ends the instance', async (t, join) => {
  const keep = { writerDataLifecycle: { autodisposeUnregisteredInstances: false } };
  const { reader, writers } = await withRelays(join, {}, [keep, keep]);
  for (const [relay, writer] of writers.entries()) await pass(writer, relay + 1);
  for (const writer of writers) {
    await writer.unregister(reading(0), { identity: identity(3) });
    await writer.waitForAcknowledgments(patience);
  }
  t.is(reader.take().at(-1).info.instanceState, 'notAliveNoWriters');
});
