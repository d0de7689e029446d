import test from 'ava';
import {
  builtinProfiles,
  GuardCondition,
  ParticipantFactory,
  parseQosProfiles,
  presets,
  t as types,
  WaitSet,
} from 'weft-dds';
import {
  eventually,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  takeCount,
} from '../support/domain.js';
import {
  fails,
  matched,
  memoryLink,
  next,
  readerOn,
  reliable,
  seqs,
  status,
  text,
  writerOn,
} from '../support/entities.js';

const manual = { entityFactory: { autoenableCreatedEntities: false } };

test.serial('the factory is one per thread, with defaults, lookups and an end', async (t) => {
  const join = await openDomain(t);
  const factory = ParticipantFactory.instance;
  t.is(ParticipantFactory.instance, factory);
  factory.setDefaultParticipantQos({ userData: 'default' });
  factory.setQos(manual);
  t.is(text(factory.defaultParticipantQos.userData), 'default');
  await fails(t, 'BAD_PARAMETER', () => factory.setQos({ userData: 'x' }));
  await fails(t, 'BAD_PARAMETER', () => factory.setQos());

  const participant = await join();
  t.like(participant, { enabled: false, participantId: -1 });
  t.is(text(participant.qos.userData), 'default');
  t.is(factory.lookupParticipant(join.domainId), participant);
  t.is(factory.lookupParticipant(0), undefined);
  // The publisher is older than the topic, which must still be enabled first.
  const writer = await participant.createPublisher().createWriter(participant.createTopic('topic', Reading));
  const reader = await readerOn(participant, reliable);
  await fails(t, 'PRECONDITION_NOT_MET', () => writer.enable());
  await fails(t, 'NOT_ENABLED', () => participant.diagnose());
  await participant.enable();
  await matched(writer, reader);

  await fails(t, 'PRECONDITION_NOT_MET', () => ParticipantFactory.finalize());
  await fails(t, 'PRECONDITION_NOT_MET', () => factory.deleteParticipant(participant));
  await participant.builtinReader('DCPSTopic');
  await participant.deleteContainedEntities();
  await factory.deleteParticipant(participant);
  await fails(t, 'ALREADY_DELETED', () => factory.deleteParticipant(participant));
  t.deepEqual(factory.participants, []);
  ParticipantFactory.finalize();
  t.not(ParticipantFactory.instance, factory);
  t.is(ParticipantFactory.instance.defaultParticipantQos.userData.length, 0);
});

test('participants choose transports and discovery plug-ins by their registered names', async (t) => {
  const join = await openDomain(t, { transport: 'memory', discovery: 'watched' });
  const { transports, discoveryPlugins } = ParticipantFactory.instance;
  const link = memoryLink();
  const calls = [];
  let address = 0;
  await fails(t, 'BAD_PARAMETER', join, /is registered as/);
  transports.register('memory', () => link.end(++address));
  discoveryPlugins.register('watched', { start: () => calls.push('start'), stop: () => calls.push('stop') });
  await fails(t, 'PRECONDITION_NOT_MET', () => transports.register('memory', () => {}));
  t.deepEqual(discoveryPlugins.names, ['dynamic', 'static', 'watched']);

  const { publishing, subscribing } = await matchedPair(join);
  await fails(t, 'PRECONDITION_NOT_MET', () => transports.unregister('memory'));
  await Promise.all([publishing.close(), subscribing.close()]);
  transports.unregister('memory');
  t.is(transports.lookup('memory'), undefined);
  t.deepEqual(calls, ['start', 'start', 'stop', 'stop']);
});

test('QoS comes from the defaults of each level, then the topic, then the call', async (t) => {
  const participant = await (await openDomain(t))();
  participant.setDefaultQos('topic', { deadline: 9000 });
  participant.setDefaultQos('publisher', { partition: 'out' });
  participant.setDefaultQos('subscriber', { groupData: 'in' });
  t.is(participant.getDefaultQos('topic').deadline, 9000);
  const topic = participant.createTopic('topic', Reading, { qos: { history: { depth: 10 } } });
  const [publisher, subscriber] = [participant.createPublisher(), participant.createSubscriber()];
  t.deepEqual(publisher.qos.partition, ['out']);
  t.is(text(subscriber.qos.groupData), 'in');

  // These defaults do not fit the topic's depth, but the writer's own limit does.
  publisher.setDefaultWriterQos({
    ownershipStrength: 3,
    deadline: 1,
    resourceLimits: { maxSamplesPerInstance: 5 },
  });
  await fails(t, 'INCONSISTENT_POLICY', () => publisher.createWriter(topic));
  const writer = await publisher.createWriter(topic, {
    qos: { resourceLimits: { maxSamplesPerInstance: 10 } },
  });
  t.like(writer.qos, {
    ownershipStrength: 3,
    deadline: 9000,
    history: { depth: 10 },
    reliability: { kind: 'reliable' },
  });
  subscriber.setDefaultReaderQos({ timeBasedFilter: 7 });
  await topic.setQos({ latencyBudget: 4 });
  t.like((await subscriber.createReader(topic)).qos, {
    timeBasedFilter: 7,
    latencyBudget: 4,
    reliability: { kind: 'bestEffort' },
  });
  t.is(writer.qos.latencyBudget, 0);

  await fails(t, 'INCONSISTENT_POLICY', () =>
    subscriber.setDefaultReaderQos({ timeBasedFilter: 2, deadline: 1 }),
  );
  await fails(
    t,
    'BAD_PARAMETER',
    () => publisher.createWriter(topic, { qos: { partition: 'x' } }),
    /publisher/,
  );
  t.is(subscriber.defaultReaderQos.timeBasedFilter, 7);
  publisher.setDefaultWriterQos();
  participant.setDefaultQos('topic');
  t.is(publisher.defaultWriterQos.ownershipStrength, 0);
  t.is(participant.getDefaultQos('topic').deadline, Infinity);
});

test('a refused change of QoS changes nothing', async (t) => {
  const reader = await readerOn(await (await openDomain(t))(), { deadline: 9000 });
  const before = reader.qos;
  await fails(
    t,
    'IMMUTABLE_POLICY',
    () => reader.setQos({ partition: 'p', reliability: 'reliable' }),
    /reliability/,
  );
  await fails(t, 'IMMUTABLE_POLICY', () => reader.setQos({ userData: 'x', presentation: 'topic' }));
  await fails(t, 'INCONSISTENT_POLICY', () => reader.setQos({ partition: 'p', timeBasedFilter: 9001 }));
  await fails(t, 'IMMUTABLE_POLICY', () => reader.topic.setQos({ durability: 'transientLocal' }));
  await fails(t, 'BAD_PARAMETER', () => reader.setQos({ lifespan: 1 }));
  await fails(t, 'BAD_PARAMETER', () => reader.setQos());
  t.is(reader.qos, before);
  t.deepEqual(reader.subscriber.qos.partition, []);
  await reader.setQos(reader.qos);
});

test('profiles give QoS by name, at creation and later', async (t) => {
  const profiles = parseQosProfiles(`<dds><qos_library name="L">
    <qos_profile name="Usual" is_default_qos="true">
      <datareader_qos><history><depth>4</depth></history></datareader_qos>
    </qos_profile>
    <qos_profile name="Strict" base_name="Generic.StrictReliable"/>
    <qos_profile name="Late">
      <publisher_qos><partition><name><element>late</element></name></partition></publisher_qos>
      <topic_qos topic_filter="top*"><lifespan><duration><sec>3</sec></duration></lifespan></topic_qos>
      <datawriter_qos topic_filter="top*"><ownership_strength><value>8</value></ownership_strength></datawriter_qos>
    </qos_profile></qos_library></dds>`);
  const join = await openDomain(t);
  const participant = await join({ profiles });
  const topic = participant.createTopic('topic', Reading);
  const reader = await participant.createReader(topic);
  t.is(reader.qos.history.depth, 4);
  t.is((await participant.builtinReader('DCPSTopic')).qos.history.depth, 1);
  const writer = await participant.createWriter(topic, { profile: 'L::Strict', qos: { deadline: 9000 } });
  t.like(writer.qos, { history: { kind: 'keepAll' }, deadline: 9000 });
  await Promise.all([writer.setQosFromProfile('Late'), topic.setQosFromProfile('Late')]);
  t.like(writer.qos, { history: { kind: 'keepAll' }, ownershipStrength: 8 });
  t.deepEqual([writer.publisher.qos.partition, topic.qos.lifespan], [['late'], 3000]);
  await fails(t, 'IMMUTABLE_POLICY', () => reader.setQosFromProfile('Strict'));
  await fails(t, 'BAD_PARAMETER', () => reader.setQosFromProfile('Strikt'), /Strict/);
  await fails(t, 'BAD_PARAMETER', () => reader.setQosFromProfile());

  const plain = await join({ profiles: builtinProfiles() });
  const strict = await plain.createReader(plain.createTopic('other', Reading), {
    profile: 'Generic.StrictReliable',
  });
  t.is(strict.qos.reliability.kind, 'reliable');
  await fails(t, 'PRECONDITION_NOT_MET', () => join({ profile: 'Strict' }));
});

overBothTransports(
  test,
  'an entity that is not enabled is unseen, and all of its QoS can change',
  async (t, join) => {
    const [publishing, subscribing] = await Promise.all([join({ qos: manual }), join()]);
    const writer = await writerOn(publishing, { reliability: 'bestEffort' });
    const reader = await readerOn(subscribing, { ...reliable, presentation: 'topic' });
    await fails(t, 'NOT_ENABLED', () => writer.write(reading(0)));
    await fails(t, 'NOT_ENABLED', () => writer.waitForReaders());
    await writer.setQos({ reliability: 'reliable', presentation: 'topic' });
    await writer.topic.enable();
    await Promise.all([writer.enable(), writer.enable(), writer.setQos({ userData: 'meanwhile' })]);
    await matched(writer, reader);
    await eventually(() => text(reader.getMatchedPublicationData(writer.guid).qos.userData) === 'meanwhile');
    t.is(reader.getStatus('requestedIncompatibleQos').totalCount, 0);

    const subscriber = subscribing.createSubscriber({ qos: manual });
    const idle = await subscriber.createReader(reader.topic);
    await fails(t, 'NOT_ENABLED', () => idle.take());
    await idle.enable();
    await writer.waitForReaders(2, patience);
  },
);

test('deleting has preconditions, and closing cascades', async (t) => {
  const participant = await (await openDomain(t))();
  const topic = participant.createTopic('topic', Reading);
  const [publisher, subscriber] = [participant.createPublisher(), participant.createSubscriber()];
  const writer = await publisher.createWriter(topic);
  const reader = await subscriber.createReader(topic, { qos: reliable });
  t.is(participant.lookupTopic('topic'), topic);
  t.is(participant.createTopic('topic', Reading), topic);
  t.is(await participant.findTopic('topic'), topic);
  t.true(publisher.lookupWriter('topic') === writer && subscriber.lookupReader('topic') === reader);
  t.is(subscriber.lookupReader('other'), undefined);
  t.true(participant.containsEntity(reader));

  await matched(writer, reader);
  await writer.write(reading(1));
  await reader.waitForData(patience);
  const [loan, condition] = [reader.takeLoaned(), reader.createReadCondition()];
  for (const refused of [
    () => participant.deleteTopic(topic),
    () => participant.deletePublisher(publisher),
    () => participant.deleteSubscriber(subscriber),
    () => participant.createPublisher().deleteWriter(writer),
    () => participant.deleteContainedEntities(),
    () => subscriber.deleteContainedEntities(),
    () => participant.createTopic('topic', types.struct('Other', { x: types.bool })),
  ]) {
    await fails(t, 'PRECONDITION_NOT_MET', refused);
  }
  loan.return();
  await fails(t, 'PRECONDITION_NOT_MET', () => subscriber.deleteReader(reader), /conditions/);
  condition.close();
  await fails(t, 'BAD_PARAMETER', () => subscriber.deleteReader(writer));
  await subscriber.deleteReader(reader);
  await participant.deleteSubscriber(subscriber);
  await fails(t, 'ALREADY_DELETED', () => reader.take());
  t.false(participant.containsEntity(reader) || writer.closed);

  await topic.close();
  t.true(writer.closed && !publisher.closed);
  t.is(participant.lookupTopic('topic'), undefined);
  await fails(t, 'ALREADY_DELETED', () => publisher.createWriter(topic));
  await participant[Symbol.asyncDispose]();
  t.true(publisher.closed);
  await fails(t, 'ALREADY_DELETED', () => participant.createTopic('topic', Reading));
  t.deepEqual(await participant.close(), { unacknowledged: [] });
});

for (const what of ['writer', 'reader', 'participant']) {
  overBothTransports(test, `an ignored ${what} is unmatched, and others go on`, async (t, join) => {
    const { writer, reader, publishing, subscribing } = await matchedPair(join, { qos: reliable });
    const own =
      what === 'reader' ? await readerOn(publishing, reliable) : await writerOn(subscribing, reliable);
    const [sender, receiver] = what === 'reader' ? [writer, own] : [own, reader];
    const publications = await subscribing.builtinReader('DCPSPublication');
    if (what === 'reader') await publishing.ignoreEndpoint(reader.guid);
    else if (what === 'writer') await subscribing.ignoreEndpoint(writer.guid);
    else await subscribing.ignoreParticipant(publishing.guidPrefix);
    const peers = () => (what === 'reader' ? writer.matchedSubscriptions : reader.matchedPublications);
    await eventually(() => peers().join() === own.guid);
    await matched(sender, receiver);
    await writer.write(reading(1));
    if (what !== 'reader') await own.write(reading(2));
    t.deepEqual(seqs(await takeCount(receiver, 1)), [what === 'reader' ? 1 : 2]);
    if (what !== 'participant') await writer.waitForAcknowledgments(patience);
    t.deepEqual(reader.take(), []);
    if (what !== 'reader') await eventually(() => publications.read({ instanceState: 'alive' }).length === 0);
    t.deepEqual(join.log, []);
  });
}

overBothTransports(
  test,
  'built-in topics tell of peers with their QoS, as they come, change and go',
  async (t, join) => {
    const [watcher, peer] = await Promise.all([join(), join({ name: 'peer', qos: { userData: 'first' } })]);
    watcher.on('dataAvailable', () => t.fail('A built-in topic reached the listener of the participant.'));
    await writerOn(watcher, undefined, 'own');
    const topic = peer.createTopic('topic', Reading, { qos: { topicData: 'about' } });
    const writer = await peer.createWriter(topic, {
      qos: { ...presets.latest, partition: 'w', ownershipStrength: 4, lifespan: 5000 },
    });
    const reader = await peer.createReader(topic, { qos: { timeBasedFilter: 3, groupData: 'group' } });
    const builtin = await Promise.all(
      ['Participant', 'Topic', 'Publication', 'Subscription'].map((name) =>
        watcher.builtinReader(`DCPS${name}`),
      ),
    );
    const [participants, topics, publications, subscriptions] = builtin;
    t.is(watcher.builtinSubscriber.lookupReader('DCPSTopic'), topics);
    t.is(await watcher.builtinReader('DCPSTopic'), topics);
    const only = async (from, check = () => true) =>
      (await eventually(() => [from.read()].find((all) => all.length === 1 && check(all[0].data))))[0].data;

    t.like(await only(participants), { key: peer.guidPrefix, name: 'peer' });
    const publication = await only(publications);
    t.like(publication, {
      key: writer.guid,
      participantKey: peer.guidPrefix,
      topicName: 'topic',
      typeName: 'test::Reading',
    });
    const { dataRepresentation, ...announced } = writer.qos;
    t.like(publication.qos, { ...announced, partition: ['w'] });
    const subscription = await only(subscriptions);
    t.like(subscription, {
      key: reader.guid,
      qos: { timeBasedFilter: 3, reliability: { kind: 'bestEffort' } },
    });
    t.is(text(subscription.qos.groupData), 'group');
    t.is(text((await only(topics)).qos.topicData), 'about');

    await Promise.all([peer.setQos({ userData: 'second' }), topic.setQos({ topicData: 'changed' })]);
    await only(participants, ({ userData }) => text(userData) === 'second');
    await only(topics, ({ qos }) => text(qos.topicData) === 'changed');
    await watcher.deleteContainedEntities();
    await peer.close();
    for (const from of builtin)
      await eventually(() => from.read({ instanceState: 'notAliveDisposed' }).length > 0);
    t.is(text(participants.take().at(-1).data.userData), 'second');
    t.is(participants.lookupInstance({ key: peer.guidPrefix }), undefined);
  },
);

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
  const foreign = (await join({ qos: manual })).createTopic('topic', Reading);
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
  });
  t.false(reader.waitForDataSync({ timeout: 2, spin: 1 }));
  const big = { ...reading(0), sensor: 'x'.repeat(64) };
  const silent = await readerOn(subscribing, undefined, 'silent');
  // More than a ring or an inbox holds.
  const written = Promise.allSettled(Array.from({ length: 10_000 }, () => writer.write(big)));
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
