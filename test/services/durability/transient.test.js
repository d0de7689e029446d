import test from 'ava';
import { t as types } from 'weft-dds';
import { eventually, openDomain, overBothTransports, patience, reading } from '../../support/domain.js';
import { historyIn, keepAll, label, labelsUntil, readerOf, takeUntil, writerOf } from './support.js';

const transient = (durabilityService, more) => ({ durability: 'transient', durabilityService, ...more });
const lastThree = transient({ history: { depth: 3 } });

/** Writes samples such as 'a1'. */
async function write(writer, labels) {
  for (const text of labels.split(' ')) await writer.write(reading(Number(text.slice(1)), text[0]));
}

async function leave(participant, qos, labels) {
  const writer = await writerOf(participant, qos);
  await write(writer, labels);
  await writer.close();
}

const labelsIn = async (participant, qos) => (await historyIn(participant, qos)).map(label).join(' ');

overBothTransports(
  test,
  'data outlives its writer, and only durable readers notice',
  async (t, join, transport) => {
    const [keeping, late] = await Promise.all([join(), join()]);
    const writer = await writerOf(keeping, lastThree);
    await writer.write(reading(1, 'b'), { timestamp: 1250 });
    await write(writer, 'a1 a2 a3 a4');
    await writer.close();

    const volatile = await readerOf(late, { durability: 'volatile' });
    const reader = await readerOf(late);
    await reader.waitForWriters(1, patience);
    const { endpoints } = await late.diagnose();
    for (const match of endpoints.flatMap(({ matches }) => matches)) t.is(match.transport, transport);
    await reader.waitForHistoricalData(patience);
    const samples = reader.take().filter(({ info }) => info.valid);
    t.deepEqual(samples.map(label), ['b1', 'a2', 'a3', 'a4']);
    t.is(samples[0].info.sourceTimestamp, 1250);
    t.is(samples[0].info.instanceState, 'notAliveNoWriters');
    t.is(volatile.getStatus('subscriptionMatched').totalCount, 0);
    t.deepEqual(volatile.take(), []);
    t.deepEqual(join.log, []);
  },
);

overBothTransports(
  test,
  'each reader gets each sample once and in order over three writers',
  async (t, join) => {
    const [keeping, other] = await Promise.all([join(), join()]);
    const qos = transient({ history: keepAll }, { history: { depth: 2 } });
    const early = await readerOf(other);
    const first = await writerOf(keeping, qos);
    await first.waitForReaders(1, patience);
    await write(first, 'a1 a2');
    await first.close();
    const between = await readerOf(other);
    t.deepEqual(await labelsUntil(between, 'a2'), ['a1', 'a2']);

    const second = await writerOf(keeping, qos);
    await second.waitForReaders(2, patience);
    for (const text of ['a3', 'a4', 'a5']) {
      await write(second, text);
      await second.waitForAcknowledgments(patience);
    }
    // The service has a1 to a5 for it, and the writer a4 and a5.
    const late = await readerOf(other);
    await second.waitForReaders(3, patience);
    await second.close();
    await leave(keeping, qos, 'a6');

    const all = ['a1', 'a2', 'a3', 'a4', 'a5', 'a6'];
    t.deepEqual(await labelsUntil(early, 'a6'), all);
    t.deepEqual(await labelsUntil(between, 'a6'), all.slice(2));
    t.deepEqual(await labelsUntil(late, 'a6'), all);
  },
);

overBothTransports(
  test,
  'old data neither owns an instance nor comes from a weaker writer',
  async (t, join) => {
    const [keeping, other] = await Promise.all([join(), join()]);
    const owning = (ownershipStrength) => ({ ...lastThree, ownership: 'exclusive', ownershipStrength });
    const [strong, weak] = [await writerOf(keeping, owning(9)), await writerOf(keeping, owning(5))];
    await write(strong, 'a1');
    await write(weak, 'a2');
    await strong.close();
    await write(weak, 'a3');
    await weak.close();
    const weakest = await writerOf(other, owning(1));
    const reader = await readerOf(other, { ownership: 'exclusive' });
    t.deepEqual(await labelsUntil(reader, 'a3'), ['a1', 'a3']);
    await write(weakest, 'a4');
    t.deepEqual(await labelsUntil(reader, 'a4'), ['a4']);
  },
);

overBothTransports(
  test,
  'large and loaned samples are kept, for a reader with little room',
  async (t, join) => {
    const Frame = types.struct('test::Frame', {
      sensor: types.key(types.string()),
      seq: types.uint32,
      data: types.bytes(),
    });
    const [keeping, late] = await Promise.all([join(), join()]);
    const writer = await writerOf(keeping, transient({ history: keepAll }), Frame);
    for (let seq = 1; seq <= 500; seq++)
      await writer.write({ sensor: 'a', seq, data: new Uint8Array(seq % 100 ? 100 : 200_000).fill(seq) });
    const loan = await writer.loan({ sensor: 'a', seq: 501, data: 100_000 });
    loan.data.data.fill(501);
    await loan.publish();
    await writer.close();
    const samples = await takeUntil(
      await readerOf(late, { resourceLimits: { maxSamples: 7 } }, Frame),
      'a501',
    );
    t.is(samples.length, 501);
    t.true(samples.every(({ data: { seq, data } }, at) => seq === at + 1 && data.at(-1) === seq % 256));
  },
);

test('partitions keep their data apart, also when a writer moves', async (t) => {
  const participant = await (await openDomain(t))();
  const writer = await writerOf(participant, { ...lastThree, partition: 'north' });
  await write(writer, 'a1');
  await writer.setQos({ partition: 'south' });
  await write(writer, 'a2');
  await writer.close();
  const found = await Promise.all(
    ['north', 'south', '*th', ''].map((partition) => labelsIn(participant, { partition })),
  );
  t.deepEqual(found, ['a1', 'a2', 'a1 a2', '']);
  t.is(await labelsIn(participant, { partition: 'north', durability: 'persistent' }), '');
});

for (const [name, service, kept] of [
  ['the default', undefined, 'b1 c1 a3'],
  ['maxSamplesPerInstance', { history: keepAll, maxSamplesPerInstance: 2 }, 'b1 a2 c1 a3'],
  ['maxSamples', { history: keepAll, maxSamples: 2 }, 'c1 a3'],
  ['maxInstances', { maxInstances: 2 }, 'c1 a3'],
]) {
  test(`durabilityService bounds the history: ${name}`, async (t) => {
    const participant = await (await openDomain(t))();
    await leave(participant, transient(service, { history: keepAll }), 'a1 b1 a2 c1 a3');
    t.is(await labelsIn(participant), kept);
  });
}

test('a disposed instance is kept for cleanupDelay, and an unregistered one for good', async (t) => {
  const participant = await (await openDomain(t))();
  const writerDataLifecycle = { autodisposeUnregisteredInstances: false };
  for (const [sensor, cleanupDelay] of [
    ['a', 0],
    ['b', 50],
    ['c', Infinity],
  ]) {
    const writer = await writerOf(participant, transient({ history: keepAll, cleanupDelay }));
    await write(writer, `${sensor}1`);
    await writer.dispose({ sensor });
    await writer.close();
  }
  const writer = await writerOf(participant, transient({ history: keepAll }, { writerDataLifecycle }));
  await write(writer, 'd1');
  await writer.unregister({ sensor: 'd' });
  await eventually(async () => !(await labelsIn(participant)).includes('b1'));
  const states = (await historyIn(participant)).map(
    (sample) => `${label(sample)} ${sample.info.instanceState}`,
  );
  t.deepEqual(states, ['c1 notAliveDisposed', 'd1 notAliveNoWriters']);
});

test('lifespan counts from the source timestamp, in the service and in the reader', async (t) => {
  const participant = await (await openDomain(t))();
  const writer = await writerOf(participant, { ...lastThree, lifespan: 3_600_000 });
  await writer.write(reading(1));
  await writer.write(reading(2), { timestamp: Date.now() - 3_600_001 });
  await writer.write(reading(3), { timestamp: Date.now() - 3_599_000 });
  await writer.close();
  const reader = await readerOf(participant);
  await reader.waitForHistoricalData(patience);
  await eventually(() => reader.read().filter(({ info }) => info.valid).length === 1);
  t.is(await labelsIn(participant), 'a1');
});

test('a sample that is older by source timestamp does not replace a newer one', async (t) => {
  const participant = await (await openDomain(t))();
  const writer = await writerOf(participant, transient(undefined, { destinationOrder: 'bySourceTimestamp' }));
  await writer.write(reading(2), { timestamp: 2000 });
  await writer.write(reading(1), { timestamp: 1000 });
  await writer.close();
  t.is(await labelsIn(participant), 'a2');
});

overBothTransports(
  test,
  'kept data is offered in the representations that its writer offered',
  async (t, join) => {
    const [keeping, late] = await Promise.all([join(), join()]);
    await leave(keeping, lastThree, 'a1 a2');
    t.deepEqual(await labelsUntil(await readerOf(late, { dataRepresentation: 'xcdr1' }), 'a2'), ['a1', 'a2']);

    const fixed = await join();
    await keeping.close();
    await leave(fixed, { ...lastThree, dataRepresentation: 'xcdr2' }, 'b1');
    t.is(await labelsIn(fixed, { dataRepresentation: 'xcdr1' }), '');
    t.is(await labelsIn(fixed, { dataRepresentation: 'xcdr2' }), 'b1');
  },
);
