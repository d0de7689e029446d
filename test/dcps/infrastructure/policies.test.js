import test from 'ava';
import { presets, t as types } from 'weft-dds';
import {
  eventually,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  reading,
  SMALL_RING,
  takeCount,
} from '../../support/domain.js';
import {
  fails,
  flush,
  matched,
  memoryLink,
  next,
  readerOn,
  reliable,
  seqs,
  status,
  text,
  writerOn,
} from '../../support/entities.js';

const acknowledged = (...writers) =>
  Promise.all(writers.map((writer) => writer.waitForAcknowledgments(patience)));

/** Writes, and waits until the reliable readers have it. */
async function send(writer, ...args) {
  await writer.write(...args);
  await acknowledged(writer);
}

overBothTransports(test, 'a reader that asks for more than is offered does not match', async (t, join) => {
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const cases = [
    ['durability', 'volatile', 'transientLocal'],
    ['presentation', 'topic', 'group'],
    ['presentation', {}, { coherentAccess: true }],
    ['presentation', {}, { orderedAccess: true }],
    ['deadline', 9001, 9000],
    ['latencyBudget', 2, 1],
    ['ownership', 'exclusive', 'shared'],
    ['liveliness', 'manualByParticipant', 'manualByTopic'],
    ['liveliness', { leaseDuration: 9001 }, { leaseDuration: 9000 }],
    ['reliability', 'bestEffort', 'reliable'],
    ['destinationOrder', 'byReceptionTimestamp', 'bySourceTimestamp'],
    ['dataRepresentation', ['xcdr2', 'xcdr1'], 'xcdr1'],
  ];
  const check = async ([policy, offered, requested], index) => {
    const writer = await writerOn(publishing, { [policy]: offered }, `topic ${index}`);
    const reader = await readerOn(subscribing, { [policy]: requested }, `topic ${index}`);
    const both = [next(writer, 'offeredIncompatibleQos'), next(reader, 'requestedIncompatibleQos')];
    for (const { policies } of await Promise.all(both)) t.deepEqual(policies, { [policy]: 1 });
    t.deepEqual([writer.matchedSubscriptions, reader.matchedPublications], [[], []]);
  };
  await Promise.all(cases.map(check));
});

overBothTransports(test, 'a change of deadline or partition matches again', async (t, join) => {
  const qos = { ...reliable, deadline: 90_000 };
  const { writer, reader } = await matchedPair(join, {
    writerQos: { ...qos, partition: 'plant/1' },
    readerQos: { ...qos, partition: ['x', 'plant/*'] },
  });
  reader.on('requestedIncompatibleQos', () => {});
  writer.on('offeredIncompatibleQos', () => {});
  const changes = [
    [writer, { deadline: 90_001 }, { deadline: 80_000 }],
    [reader, { deadline: 70_000 }, { deadline: Infinity }],
    [writer.publisher, { partition: 'plant/?' }, { partition: ['y', 'x'] }],
    [reader.subscriber, { partition: [] }, { partition: '[x-z]' }],
  ];
  for (const [index, [entity, apart, together]] of changes.entries()) {
    await entity.setQos(apart);
    await eventually(() => writer.matchedSubscriptions.length + reader.matchedPublications.length === 0);
    await writer.write(reading(99));
    await entity.setQos(together);
    await matched(writer, reader);
    await send(writer, reading(index));
    t.deepEqual(seqs(reader.take().filter(({ info }) => info.valid)), [index]);
  }
  t.like(reader.getStatus('subscriptionMatched'), { totalCount: 5, currentCount: 1 });
  t.is(reader.getStatus('sampleLost').totalCount, 0);
  t.deepEqual(join.log, []);
});

overBothTransports(
  test,
  'user, topic and group data reach matched endpoints, at any size',
  async (t, join) => {
    const { writer, reader } = await matchedPair(join);
    const [user, topic, group] = ['u', 't', 'g'].map((letter) => letter.repeat(32_768));
    const views = [
      [writer, () => reader.getMatchedPublicationData(writer.guid)],
      [reader, () => writer.getMatchedSubscriptionData(reader.guid)],
    ];
    for (const [endpoint, view] of views) {
      await endpoint.setQos({ userData: user, groupData: group });
      await endpoint.topic.setQos({ topicData: topic });
      await eventually(() => text(view().qos.topicData) === topic);
      t.true(text(view().qos.userData) === user && text(view().qos.groupData) === group);
    }
    t.is(reader.getStatus('subscriptionMatched').totalCount, 1);
  },
);

overBothTransports(
  test,
  'a late joiner gets the history of each key in order, if it asks',
  async (t, join) => {
    const [publishing, subscribing] = await Promise.all([join(), join()]);
    const writer = await writerOn(publishing, { ...presets.latest, history: { depth: 2 } });
    for (const [seq, sensor] of [...'aabacd'].entries()) await writer.write(reading(seq, sensor));
    await writer.unregister({ sensor: 'c' });
    await writer.dispose({ sensor: 'd' });
    const durable = await readerOn(subscribing, { ...reliable, durability: 'transientLocal' });
    const volatile = await readerOn(subscribing, reliable);
    await matched(writer, [durable, volatile]);
    await durable.waitForHistoricalData(patience);
    t.deepEqual(seqs(durable.take()), [1, 2, 3, 5, 'notAliveDisposed']);
    await send(writer, reading(6));
    t.deepEqual([seqs(durable.take()), seqs(volatile.take())], [[6], [6]]);
  },
);

overBothTransports(test, 'history keeps the last samples of each instance', async (t, join) => {
  const { writer, reader } = await matchedPair(join, {
    writerQos: reliable,
    readerQos: { reliability: 'reliable', history: { depth: 2 } },
  });
  for (const [seq, sensor] of [...'abaaa'].entries()) await writer.write(reading(seq, sensor));
  await writer.dispose({ sensor: 'a' });
  await acknowledged(writer);
  t.deepEqual(seqs(reader.take()), [1, 3, 4, 'notAliveDisposed']);
});

overBothTransports(
  test,
  "a reader's limits reject samples, which a reliable one takes later",
  async (t, join) => {
    const [publishing, subscribing] = await Promise.all([join(), join()]);
    const writer = await writerOn(publishing, reliable);
    const cases = [
      ['reliable', { maxSamples: 2 }, [0, 1], [2, 3]],
      ['reliable', { maxSamplesPerInstance: 2 }, [0, 1, 2], [3]],
      ['reliable', { maxInstances: 1 }, [0, 2, 3], []],
      ['reliable', { maxBytes: 1 }, [0], [1]],
      ['bestEffort', { maxSamples: 3 }, [0, 1, 2], []],
    ];
    const readers = await Promise.all(
      cases.map(([reliability, resourceLimits]) =>
        readerOn(subscribing, { reliability, history: 'keepAll', resourceLimits }),
      ),
    );
    await matched(writer, readers);
    for (const [seq, sensor] of [...'abaa'].entries()) await writer.write(reading(seq, sensor));
    for (const [index, [, limits, first, later]] of cases.entries()) {
      const reader = readers[index];
      t.like(await next(reader, 'sampleRejected'), { totalCount: 1, lastReason: Object.keys(limits)[0] });
      await eventually(() => reader.read().length === first.length);
      t.deepEqual(seqs(reader.take()), first);
      t.deepEqual(seqs(await takeCount(reader, later.length)), later);
    }
  },
);

overBothTransports(
  test,
  "a writer's limits refuse instances, and block for maxBlockingTime",
  async (t, join) => {
    const { writer, reader } = await matchedPair(join, {
      type: types.struct('Bulky', { id: types.key(types.int32), bulk: types.bytes() }),
      writerQos: {
        ...reliable,
        reliability: { maxBlockingTime: 300 },
        resourceLimits: { maxInstances: 1, maxSamples: 4 },
      },
      readerQos: { ...reliable, resourceLimits: { maxSamples: 1 } },
    });
    const sample = { id: 1, bulk: new Uint8Array(20_000) };
    await writer.write(sample);
    await fails(t, 'OUT_OF_RESOURCES', () => writer.write({ ...sample, id: 2 }), /maxInstances/);
    let written = 1;
    const fill = async () => {
      for (; ; written++) await writer.write(sample);
    };
    await fails(t, 'TIMEOUT', fill, /maxBlockingTime/);
    await takeCount(reader, written);
    await acknowledged(writer);
    t.deepEqual(reader.take(), []);
    t.true(writer.tryWrite(sample));
  },
);

overBothTransports(test, 'a best-effort reader counts the samples that it lost', async (t, join) => {
  const qos = { reliability: 'bestEffort', history: 'keepAll', presentation: { accessScope: 'group' } };
  const { writer, reader, subscribing } = await matchedPair(join, { qos, ringSize: SMALL_RING });
  const witness = await readerOn(subscribing, { reliability: 'bestEffort' });
  await matched(writer, [reader, witness]);
  // The reader is held still until a burst of more samples than its ring has bytes has passed the witness.
  reader.subscriber.beginAccess();
  for (let seq = 0; seq < SMALL_RING; seq++) writer.tryWrite(reading(seq));
  const burst = await flush({ writer, reader: witness }, SMALL_RING);
  reader.subscriber.endAccess();
  const { written, taken } = await flush({ writer, reader }, burst.written);
  t.true(taken < written);
  t.is(taken + reader.getStatus('sampleLost').totalCount, written);
});

overBothTransports(test, 'both ends report each instance that misses its deadline', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { qos: { ...reliable, deadline: 60 } });
  await send(writer, reading(1));
  const twice = ({ totalCount }) => totalCount >= 2;
  t.is(
    (await next(writer, 'offeredDeadlineMissed', twice)).lastInstanceHandle,
    writer.lookupInstance({ sensor: 'a' }),
  );
  t.is(
    (await next(reader, 'requestedDeadlineMissed', twice)).lastInstanceHandle,
    reader.lookupInstance({ sensor: 'a' }),
  );
});

overBothTransports(test, 'the strongest living writer owns each instance', async (t, join) => {
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const qos = { ...reliable, ownership: 'exclusive' };
  const keeps = { ...qos, writerDataLifecycle: { autodisposeUnregisteredInstances: false } };
  const weak = await writerOn(publishing, { ...keeps, ownershipStrength: 1 });
  const strong = await writerOn(publishing, { ...keeps, ownershipStrength: 2 });
  const reader = await readerOn(subscribing, qos);
  await matched([weak, strong], reader);
  const gets = async (writer, sensor) => {
    await send(writer, reading(0, sensor));
    return reader.take().some(({ info }) => info.publicationHandle === writer.guid);
  };
  t.deepEqual(
    [await gets(weak), await gets(strong), await gets(weak), await gets(weak, 'b')],
    [true, true, false, true],
  );
  await weak.dispose({ sensor: 'a' });
  await acknowledged(weak);
  t.deepEqual(reader.take(), []);
  await strong.unregister({ sensor: 'a' });
  await acknowledged(strong);
  t.deepEqual([await gets(weak), await gets(strong)], [true, true]);
  await weak.setQos({ ownershipStrength: 3 });
  await eventually(() => gets(weak));
  t.false(await gets(strong));
  await weak.close();
  await eventually(() => gets(strong));
});

for (const [what, policy] of Object.entries({
  deadline: 200,
  liveliness: { kind: 'manualByTopic', leaseDuration: 200 },
})) {
  overBothTransports(test, `an owner that fails its ${what} makes way`, async (t, join) => {
    const qos = { ...reliable, ownership: 'exclusive', [what]: policy };
    const { writer: weak, reader, publishing } = await matchedPair(join, { qos });
    const strong = await writerOn(publishing, { ...qos, ownershipStrength: 1 });
    await matched([weak, strong], reader);
    await send(strong, reading(1));
    t.deepEqual(seqs(await takeCount(reader, 1)), [1]);
    await eventually(async () => {
      await weak.write(reading(2));
      return seqs(reader.take()).includes(2);
    });
  });
}

for (const kind of ['manualByTopic', 'manualByParticipant']) {
  overBothTransports(
    test,
    `${kind} liveliness is lost in silence, and regained by asserting`,
    async (t, join) => {
      const { writer, reader, publishing } = await matchedPair(join, {
        qos: { ...reliable, liveliness: { kind, leaseDuration: 150 } },
      });
      const other = await writerOn(publishing, undefined, 'other');
      // Reading the status also withdraws the events that led to it.
      const lost = () => status(reader, 'livelinessChanged', ({ aliveCount }) => aliveCount === 0);
      await writer.write(reading(1));
      t.deepEqual(seqs(await takeCount(reader, 2)), [1, 'notAliveNoWriters']);
      await next(writer, 'livelinessLost');
      const signs = [() => writer.assertLiveliness()];
      const byParticipant = [() => publishing.assertLiveliness(), () => other.write(reading(0))];
      for (const sign of kind === 'manualByTopic' ? signs : [...signs, ...byParticipant]) {
        await lost();
        const regained = next(reader, 'livelinessChanged');
        await sign();
        t.like(await regained, {
          aliveCount: 1,
          notAliveCount: 0,
          aliveCountChange: 1,
          lastPublicationHandle: writer.guid,
        });
      }
      await lost();
      await writer.close();
      await status(
        reader,
        'livelinessChanged',
        ({ aliveCount, notAliveCount }) => aliveCount + notAliveCount === 0,
      );
    },
  );
}

overBothTransports(
  test,
  'the time-based filter thins each instance, and lets its last sample through',
  async (t, join) => {
    const { writer, reader } = await matchedPair(join, {
      writerQos: reliable,
      readerQos: { ...reliable, timeBasedFilter: 60_000 },
    });
    const write = (seq, seconds, sensor) => send(writer, reading(seq, sensor), { timestamp: seconds * 1000 });
    for (const [seq, seconds] of [0, 30, 59, 60, 61].entries()) await write(seq, seconds);
    await write(5, 62, 'b');
    t.deepEqual(seqs(reader.take()), [0, 3, 5]);
    await reader.setQos({ timeBasedFilter: 0 });
    await write(6, 63);
    t.deepEqual(seqs(reader.take()), [4, 6]);
    await reader.setQos({ timeBasedFilter: 20 });
    await write(7, 70);
    await write(8, 70.001);
    t.deepEqual(seqs(await takeCount(reader, 2)), [7, 8]);
  },
);

overBothTransports(
  test,
  'a sample ends with its lifespan, in the reader and in the history',
  async (t, join) => {
    const qos = { ...reliable, durability: 'transientLocal' };
    const { writer, reader, subscribing } = await matchedPair(join, {
      writerQos: { ...qos, lifespan: 600_000 },
      readerQos: qos,
    });
    const ending = (ms) => ({ timestamp: subscribing.currentTime - 600_000 + ms });
    await writer.write(reading(0), ending(-1));
    await writer.write(reading(1));
    await send(writer, reading(2), ending(300));
    t.is(reader.read()[0].data.seq, 1);
    // Nobody reads meanwhile.
    await eventually(async () => (await subscribing.counters()).readers[0].cached === 1);
    const late = await readerOn(subscribing, qos);
    await late.waitForWriters(1, patience);
    await late.waitForHistoricalData(patience);
    t.deepEqual([seqs(reader.take()), seqs(late.take())], [[1], [1]]);
  },
);

overBothTransports(
  test,
  'destination order decides which sample of an instance is the latest',
  async (t, join) => {
    const qos = { ...reliable, destinationOrder: 'bySourceTimestamp' };
    const { writer, reader, subscribing } = await matchedPair(join, { qos });
    const byReception = await readerOn(subscribing, reliable);
    await matched(writer, [reader, byReception]);
    for (const [seq, timestamp] of [2000, 1000, 2000, 3000].entries())
      await writer.write(reading(seq), { timestamp });
    await writer.dispose({ sensor: 'a' }, { timestamp: 2500 });
    await send(writer, reading(4, 'b'), { timestamp: 1 });
    t.deepEqual(seqs(reader.take()), [0, 2, 3, 4]);
    t.deepEqual(seqs(byReception.take()), [0, 1, 2, 3, 'notAliveDisposed', 4]);
  },
);

overBothTransports(test, 'the data lifecycles dispose and purge instances', async (t, join) => {
  const readerDataLifecycle = { autopurgeDisposedSamplesDelay: 10 };
  const { writer, reader } = await matchedPair(join, {
    writerQos: reliable,
    readerQos: { ...reliable, readerDataLifecycle },
  });
  const states = () => reader.read().map(({ data, info }) => `${data.sensor} ${info.instanceState}`);
  for (const sensor of 'abc') await writer.write(reading(0, sensor));
  await writer.unregister({ sensor: 'a' });
  await writer.setQos({ writerDataLifecycle: { autodisposeUnregisteredInstances: false } });
  await writer.unregister({ sensor: 'b' });
  await acknowledged(writer);
  await eventually(() => reader.lookupInstance({ sensor: 'a' }) === undefined);
  t.deepEqual(states(), ['b notAliveNoWriters', 'c alive', 'b notAliveNoWriters']);
  reader.take({ instanceState: 'notAliveNoWriters' });
  await reader.setQos({ readerDataLifecycle: { autopurgeNoWriterSamplesDelay: 10 } });
  await writer.close();
  await eventually(() => states().length === 0);
});

async function linkedPair(t, options) {
  const link = memoryLink();
  const join = await openDomain(t);
  let address = 0;
  return { link, ...(await matchedPair(() => join({ transport: link.end(++address) }), options)) };
}

const framesWith = (link, marker) => link.frames.filter((frame) => frame.includes(marker));

for (const [dataRepresentation, header] of [
  ['xcdr1', '00010000'],
  ['xcdr2', '00090000'],
]) {
  test(`a writer encodes in its data representation, ${dataRepresentation}`, async (t) => {
    const { link, writer, reader } = await linkedPair(t, {
      writerQos: { dataRepresentation },
      readerQos: reliable,
    });
    await writer.write(reading(7, 'marked'));
    t.deepEqual((await takeCount(reader, 1))[0].data, reading(7, 'marked'));
    const [frame] = framesWith(link, 'marked');
    const start = frame.indexOf('marked') - (dataRepresentation === 'xcdr1' ? 8 : 12);
    t.is(frame.toString('hex', start, start + 4), header);
  });
}
