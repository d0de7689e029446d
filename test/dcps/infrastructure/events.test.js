import test from 'ava';
import { GuardCondition, t as types, WaitSet, presets } from 'weft-dds';
import {
  eventually,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  SMALL_RING,
} from '../../support/domain.js';
import { fails, matched, next, readerOn, reliable, status, writerOn, seqs } from '../../support/entities.js';

overBothTransports(test, 'an event goes to the nearest entity that listens', async (t, join) => {
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const subscriber = subscribing.createSubscriber();
  const reader = await subscriber.createReader(subscribing.createTopic('topic', Reading));
  const heard = [];
  const listen = (entity, who) =>
    entity.once('subscriptionMatched', (change, source) =>
      heard.push([who, change.currentCountChange, source === reader]),
    );
  listen(subscribing, 'participant');
  listen(subscriber, 'subscriber');
  listen(reader, 'reader');
  const writer = await writerOn(publishing);
  await matched(writer, reader);
  // It changed before there was a listener.
  t.deepEqual(await next(publishing, 'publicationMatched'), {
    ...{ totalCount: 1, totalCountChange: 1, currentCount: 1, currentCountChange: 1 },
    lastSubscriptionHandle: reader.guid,
  });
  t.like(writer.getStatus('publicationMatched'), { totalCount: 1, totalCountChange: 0 });
  await writer.close();
  await eventually(() => heard.length === 2);
  await writerOn(publishing);
  await eventually(() => heard.length === 3);
  t.deepEqual(heard, [
    ['reader', 1, true],
    ['subscriber', -1, true],
    ['participant', 1, true],
  ]);
  t.false(reader.statusChanges.includes('subscriptionMatched'));
  await fails(t, 'BAD_PARAMETER', () => reader.on('subscriptionMached', () => {}), /subscriptionMatched/);
  await fails(t, 'BAD_PARAMETER', () => reader.getStatus('publicationMatched'));
});

overBothTransports(
  test,
  'dataOnReaders goes before dataAvailable, and listeners may throw',
  async (t, join) => {
    const { writer, reader, subscribing } = await matchedPair(join, { qos: reliable });
    const heard = [];
    reader.on('dataAvailable', () => {
      throw new Error('at once');
    });
    reader.on('dataAvailable', () => Promise.reject(new Error('later')));
    reader.on('dataAvailable', (source) => heard.push(...seqs(source.take())));
    subscribing.once('dataOnReaders', (subscriber) => {
      heard.push(subscriber.getReaders({ sampleState: 'notRead' })[0] === reader);
      subscriber.notifyReaders();
    });
    for (const seq of [1, 2]) {
      await writer.write(reading(seq));
      await eventually(() => heard.includes(seq));
    }
    t.deepEqual(heard, [true, 1, 2]);
    t.deepEqual(
      join.log.map((line) => line.replace(/.*threw: /, '')),
      ['at once', 'later', 'at once', 'later'],
    );
  },
);

overBothTransports(test, 'a wait set resolves to the conditions that are true', async (t, join) => {
  const { writer, reader } = await matchedPair(join, { qos: reliable });
  const guard = new GuardCondition();
  const unread = reader.createReadCondition({ sampleState: 'notRead' });
  const known = reader.createReadCondition({ viewState: 'notNew' });
  const { statusCondition } = reader;
  const names = new Map([
    [guard, 'guard'],
    [unread, 'unread'],
    [known, 'known'],
    [statusCondition, 'status'],
  ]);
  const waitSet = new WaitSet(names.keys());
  const active = async (action) => {
    const waiting = waitSet.wait(patience);
    await action?.();
    return (await waiting).map((condition) => names.get(condition));
  };
  t.deepEqual(await active(), ['status']);
  statusCondition.enabledStatuses = ['dataAvailable'];
  await fails(t, 'TIMEOUT', () => waitSet.wait({ timeout: 1 }));
  t.deepEqual(
    await active(async () => {
      await fails(t, 'PRECONDITION_NOT_MET', () => waitSet.wait());
      guard.triggerValue = true;
    }),
    ['guard'],
  );
  guard.triggerValue = false;
  t.deepEqual(await active(() => writer.write(reading(1))), ['unread', 'status']);
  t.true(reader.subscriber.statusCondition.triggerValue);
  await writer.write(reading(2));
  await writer.waitForAcknowledgments(patience);
  waitSet.detach(unread).detach(statusCondition).detach(guard);
  t.deepEqual(await active(() => reader.take({ condition: unread, maxSamples: 1 })), ['known']);
  t.false(statusCondition.triggerValue || reader.subscriber.statusCondition.triggerValue);
  reader.take();
  await fails(t, 'PRECONDITION_NOT_MET', () => waitSet.detach(guard));
  await Promise.all([fails(t, 'ALREADY_DELETED', () => waitSet.wait()), reader.close()]);
  t.deepEqual(waitSet.conditions, []);
});

overBothTransports(
  test,
  'a mismatch warns once, unless someone listens, and a timeout explains it',
  async (t, join) => {
    const [publishing, subscribing] = await Promise.all([join(), join()]);
    const writer = await writerOn(publishing, { reliability: 'bestEffort' });
    const offered = next(writer, 'offeredIncompatibleQos');
    const reader = await readerOn(subscribing, reliable);
    t.like(await offered, { totalCount: 1, lastPolicy: 'reliability', policies: { reliability: 1 } });
    await eventually(() => join.log.length > 0);
    await Promise.all([writer.setQos({ userData: 'again' }), reader.setQos({ userData: 'again' })]);
    await fails(
      t,
      'TIMEOUT',
      () => writer.waitForReaders(1, { timeout: 50 }),
      /0 of 1 readers.*offers reliability bestEffort/,
    );
    await fails(
      t,
      'TIMEOUT',
      () => reader.waitForData({ timeout: 0 }),
      /no writer.*asks for reliability reliable/,
    );
    t.is(
      (await status(reader, 'requestedIncompatibleQos', ({ totalCount }) => totalCount > 0)).totalCount,
      1,
    );
    t.is(join.log.length, 1);
    t.regex(join.log[0], /Reader on "topic" asks for reliability reliable, but writer .* offers bestEffort/);
  },
);

test('a mismatch within one participant warns once', async (t) => {
  const join = await openDomain(t);
  const participant = await join();
  const writer = await writerOn(participant, { deadline: 2000 });
  await readerOn(participant, { deadline: 1000 });
  await eventually(() => join.log.length > 0 && writer.statusChanges.length > 0);
  await participant.diagnose();
  t.is(join.log.length, 1);
  t.regex(join.log[0], /"topic" asks for deadline .*1000.* offers .*2000/);
});

test('a timeout says what was seen instead', async (t) => {
  const join = await openDomain(t);
  const writer = await writerOn(await join(), undefined, 'readings');
  const says = (pattern) =>
    eventually(() => writer.waitForReaders(1, { timeout: 0 }).catch(({ message }) => pattern.test(message)));
  await says(/No other participant was found in domain \d+ with scope 'host'.*scope: 'lan'/);
  const peer = await join();
  await says(/1 other participant was found .* no reader on the topic/);
  await readerOn(peer, undefined, 'reading');
  await says(/A reader is on "reading", not "readings"/);
  await readerOn(peer, { partition: 'far' }, 'readings');
  await says(/default partition, but reader .* is in partition/);
  t.deepEqual(join.log, []);
});

test('calls refuse bad arguments', async (t) => {
  const join = await openDomain(t);
  const participant = await join();
  const foreign = (await join()).createTopic('topic', Reading);
  const [writer, reader] = [await writerOn(participant), await readerOn(participant)];
  const { topic } = writer;
  const waits = [
    (options) => writer.waitForReaders(1, options),
    (options) => writer.waitForAcknowledgments(options),
    (options) => participant.createPublisher().waitForAcknowledgments(options),
    (options) => reader.waitForWriters(1, options),
    (options) => reader.waitForData(options),
    (options) => reader.waitForDataSync(options),
    (options) => reader.waitForHistoricalData(options),
    (options) => participant.findTopic('topic', options),
    (options) => participant.close(options),
    (options) => new WaitSet().wait(options),
  ];
  const badOptions = [
    null,
    5,
    { timeout: -1 },
    { timeout: NaN },
    { timeout: '1' },
    { timout: 1 },
    { signal: {} },
  ];
  const calls = [
    ...waits.flatMap((wait) => badOptions.map((options) => () => wait(options))),
    ...[
      { domainId: -1 },
      { domainId: 233 },
      { scope: 'moon' },
      { peers: 1 },
      { interfaces: [1] },
      { sharedMemory: 0 },
      { domain: 1 },
    ].map((options) => () => join(options)),
    ...[undefined, null, 1, {}, 'x'].flatMap((bad) => [
      () => participant.createTopic('new', bad),
      () => participant.createWriter(bad),
      () => participant.createReader(bad),
      () => participant.createContentFilteredTopic('new', bad, 'seq > 1'),
      () => participant.createContentFilteredTopic('new', topic, bad),
      () => participant.createMultiTopic('new', Reading, bad),
      () => participant.registerType(bad),
      () => participant.deleteTopic(bad),
      () => participant.ignoreEndpoint(bad),
      () => participant.builtinReader(bad),
      () => writer.write(bad),
      () => writer.tryWrite(bad),
      () => writer.dispose(bad),
      () => writer.unregister(bad),
      () => writer.register(bad),
      () => writer.getKeyValue(bad),
      () => writer.getMatchedSubscriptionData(bad),
      () => reader.lookupInstance(bad),
      () => reader.getKeyValue(bad),
      () => reader.on('dataAvailable', bad),
      () => new WaitSet([bad]),
    ]),
    ...[null, 1, { qos: 1 }, { qos: null }, { qos: { relability: 'reliable' } }, { oqs: {} }].flatMap(
      (options) => [
        () => participant.createTopic('new', Reading, options),
        () => participant.createWriter(topic, options),
        () => participant.createReader(topic, options),
        () => participant.createPublisher(options),
        () => participant.createSubscriber(options),
      ],
    ),
    ...[
      null,
      { max: 1 },
      { maxSamples: -1 },
      { sampleState: 'unread' },
      { instance: 9 },
      { condition: {} },
    ].flatMap((selector) => [() => reader.take(selector), () => reader.read(selector)]),
    ...['', 7, 'x'.repeat(257), 'a\0'].map((name) => () => participant.createTopic(name, Reading)),
    () => participant.createTopic('new', types.int32),
    () => participant.createWriter(foreign),
    () => participant.createReader(foreign),
    () => writer.write(reading(1), { timestamp: -1 }),
    () => writer.waitForReaders(0.5),
    () => writer.waitForReaders({ timeout: 5 }),
    () => reader.waitForDataSync({ spin: -1 }),
  ];
  for (const call of calls) await fails(t, 'BAD_PARAMETER', call);
  t.deepEqual([participant.writers.length, participant.readers.length], [1, 1]);
  t.is(participant.lookupTopic('new'), undefined);
});

overBothTransports(test, 'waits end with a timeout, a signal or a close', async (t, join) => {
  const { writer, reader, publishing, subscribing } = await matchedPair(join, {
    qos: { ...presets.lossless, resourceLimits: { maxSamples: 1 } },
    ringSize: SMALL_RING,
  });
  t.false(reader.waitForDataSync({ timeout: 2, spin: 1 }));
  const big = { ...reading(0), sensor: 'x'.repeat(64) };
  const silent = await readerOn(subscribing, undefined, 'silent');
  // More than the ring or the inbox holds.
  const written = Promise.allSettled(
    Array.from({ length: SMALL_RING / big.sensor.length + 2 }, () => writer.write(big)),
  );
  const waits = [
    (options) => writer.waitForReaders(2, options),
    (options) => writer.waitForAcknowledgments(options),
    (options) => reader.waitForWriters(2, options),
    (options) => silent.waitForData(options),
    (options) => subscribing.findTopic('absent', options),
  ];
  const reason = new Error('enough');
  for (const wait of waits) {
    await fails(t, 'TIMEOUT', () => wait({ timeout: 1 }));
    await t.throwsAsync(wait({ signal: AbortSignal.abort(reason) }), { is: reason });
    const controller = new AbortController();
    setImmediate(() => controller.abort(reason));
    await t.throwsAsync(wait({ signal: controller.signal }), { is: reason });
  }
  const ended = Promise.all(waits.map((wait) => fails(t, 'ALREADY_DELETED', wait)));
  const loop = silent[Symbol.asyncIterator]().next();
  const { unacknowledged } = await publishing.close({ timeout: 10 });
  t.like(unacknowledged[0], { topicName: 'topic', writer: writer.guid, reader: reader.guid });
  t.is((await written).at(-1).reason.code, 'ALREADY_DELETED');
  await subscribing.close();
  await ended;
  t.true((await loop).done);
});
