import { inspect } from 'node:util';
import test from 'ava';
import {
  builtinProfiles,
  createReadStream,
  ParticipantFactory,
  parseQosProfiles,
  t as types,
  presets,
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
} from '../../support/domain.js';
import {
  fails,
  matched,
  memoryLink,
  readerOn,
  reliable,
  seqs,
  text,
  writerOn,
} from '../../support/entities.js';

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
  participant.setDefaultTopicQos({ deadline: 9000 });
  participant.setDefaultPublisherQos({ partition: 'out' });
  participant.setDefaultSubscriberQos({ groupData: 'in' });
  t.is(participant.defaultTopicQos.deadline, 9000);
  t.deepEqual(participant.defaultPublisherQos.partition, ['out']);
  t.is(text(participant.defaultSubscriberQos.groupData), 'in');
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
  participant.setDefaultTopicQos();
  t.is(publisher.defaultWriterQos.ownershipStrength, 0);
  t.is(participant.defaultTopicQos.deadline, Infinity);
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

test('a call that is put together wrongly is told what to change', async (t) => {
  const participant = await (await openDomain(t))();
  const topic = participant.createTopic('topic', Reading);
  const some = participant.createContentFilteredTopic('some', topic, '');
  const writer = await participant.createWriter(topic);
  t.is(inspect(writer), '[Writer on "topic"]');
  const cases = [
    [() => createReadStream(writer), /^The reader is \[Writer on "topic"\], but/],
    [() => createReadStream(Promise.resolve()), /Add "await"/],
    [() => participant.createWriter(some), /^A writer's topic is \[Filtered topic "some"\], but/],
    [() => participant.createReader(topic, presets.lossless), /under qos/],
    [() => participant.createTopic('other', Reading, presets.latest), /under qos/],
    [() => participant.createPublisher({ partition: 'a' }), /{ qos: { partition/],
    [() => participant.createTopic(Reading, 'other'), /^A topic's name is/],
  ];
  for (const [call, message] of cases) await fails(t, 'BAD_PARAMETER', call, message);
});

test('a timeout names similar topics only when its own has no near miss', async (t) => {
  const participant = await (await openDomain(t))();
  const writer = await writerOn(participant, {}, 'sensor1');
  const wait = () => writer.waitForReaders(1, { timeout: 0 });
  await readerOn(participant, {}, 'sensor2');
  await fails(t, 'TIMEOUT', wait, /"sensor2"/);
  await readerOn(participant, { partition: 'a' }, 'sensor1');
  await fails(t, 'TIMEOUT', wait, /partition in common\.$/);
});

test('a ringSize that is not a number is refused', async (t) => {
  const participant = await (await openDomain(t))();
  const topic = participant.createTopic('topic', Reading);
  for (const ringSize of ['65536', 65536n])
    await fails(t, 'BAD_PARAMETER', () => participant.createWriter(topic, { ringSize }), /ringSize/);
});

test('a topic that is asked for again is the same, unless its type or its QoS differs', async (t) => {
  const participant = await (await openDomain(t))();
  const qos = { reliability: 'reliable', deadline: 500 };
  const topic = participant.createTopic('topic', Reading, { qos });
  t.is(
    participant.createTopic('topic', Reading, { qos: { ...qos, reliability: { kind: 'reliable' } } }),
    topic,
  );
  t.is(participant.createTopic('topic', Reading), topic);
  t.is(participant.lookupTopic('topic', Reading), topic);
  t.is(participant.lookupTopic('other', Reading), undefined);
  const Other = types.struct('Other', { x: types.bool });
  participant.createContentFilteredTopic('some', topic, 'seq > 1');
  for (const [refused, message] of [
    [
      () => participant.createTopic('topic', Reading, { qos: { ...qos, deadline: 600 } }),
      /another deadline\./,
    ],
    // The default for a topic, but a writer would inherit it.
    [() => participant.createTopic('topic', Reading, { qos: { ...qos, ownership: 'shared' } }), /ownership/],
    [() => participant.createTopic('topic', Other), /the type "test::Reading", not "Other"/],
    [() => participant.lookupTopic('topic', Other), /a different type/],
    [() => participant.lookupTopic('some', Reading), /filtered topic/],
  ]) {
    t.throws(refused, { code: 'PRECONDITION_NOT_MET', message });
  }
});
