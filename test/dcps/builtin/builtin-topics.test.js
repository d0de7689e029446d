// What the built-in topics say of types and of the wire, and how their readers are made.
import test from 'ava';
import { ParticipantFactory, qosEquals, serializedType, t as types } from 'weft-dds';
import {
  claimDomain,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  takeCount,
} from '../../support/domain.js';
import { matched, readerOn, writerOn } from '../../support/entities.js';

const Tree = types.recursive((self) =>
  types.struct('test::Tree', { level: types.int8, children: types.sequence(self) }),
);

overBothTransports(test, 'an endpoint shows its type, vendor, version and addresses', async (t, join) => {
  const [watcher, peer] = [await join(), await join({ wireProtocol: { vendorId: 0x4242 } })];
  const qos = { partition: 'p', dataRepresentation: 'xcdr2' };
  const writer = await writerOn(peer, qos, 'trees', Tree);
  await readerOn(peer, {}, 'readings');
  const readers = ['Participant', 'Publication', 'Subscription'].map((name) =>
    watcher.builtinSubscriber.lookupReader(`DCPS${name}`),
  );
  await readers[1].waitForData(patience);
  const copy = readers[1].read()[0].data;
  const [participant, publication, subscription] = await Promise.all(
    readers.map(async (reader) => (reader.take()[0] ?? (await takeCount(reader, 1))[0]).data),
  );
  const at = (offset) => ({
    kind: 'udpv4',
    address: '127.0.0.1',
    port: 7400 + 250 * join.domainId + 2 * peer.participantId + offset,
  });
  const wire = { vendorId: 0x4242, protocolVersion: { major: 2, minor: 5 }, unicastLocators: [at(11)] };
  for (const data of [participant, publication, subscription]) t.like(data, wire);
  t.deepEqual(participant.metatrafficUnicastLocators, [at(10)]);
  t.true(qosEquals('writer', publication.qos, qos));
  t.true((await publication.typeCode()).equals(Tree));
  t.true((await copy.typeCode()).equals(Tree));
  t.true((await subscription.typeCode()).equals(Reading));
  t.deepEqual(structuredClone(publication), copy);

  await writer.close();
  const [{ data, info }] = await takeCount(readers[1], 1);
  t.like({ ...data, valid: info.valid }, { ...wire, valid: false });
  await t.throwsAsync(data.typeCode(), { code: 'UNSUPPORTED', message: /"test::Tree".*is gone/ });
});

overBothTransports(test, "a match shows the same, also of the participant's own", async (t, join) => {
  const { writer, reader, publishing } = await matchedPair(join);
  const own = await readerOn(publishing);
  await matched(writer, [reader, own]);
  const all = [
    reader.getMatchedPublicationData(writer.guid),
    own.getMatchedPublicationData(writer.guid),
    writer.getMatchedSubscriptionData(own.guid),
  ];
  const port = 7411 + 250 * join.domainId + 2 * publishing.participantId;
  for (const data of all) {
    t.like(data, { vendorId: 0x5746, protocolVersion: { major: 2, minor: 5 }, unicastLocators: [{ port }] });
    t.true((await data.typeCode()).equals(Reading));
  }
});

test('an endpoint that describes no type says so', async (t) => {
  const join = await openDomain(t);
  await writerOn(await join(), {}, 'bytes', serializedType('test::Reading'));
  const [{ data }] = await takeCount(await (await join()).builtinReader('DCPSPublication'), 1);
  await t.throwsAsync(data.typeCode(), { code: 'UNSUPPORTED', message: /announces no complete type/ });
});

test('lookupReader makes a built-in reader once, and again after it has closed', async (t) => {
  const join = await openDomain(t);
  const { builtinSubscriber } = await join({ qos: { entityFactory: { autoenableCreatedEntities: false } } });
  const peer = await join();
  t.is(builtinSubscriber.lookupReader('toString'), undefined);
  t.deepEqual(builtinSubscriber.readers, []);
  for (let round = 0; round < 2; round++) {
    const reader = builtinSubscriber.lookupReader('DCPSParticipant');
    t.notThrows(() => reader.read({ sampleState: 'read' }));
    t.is(await builtinSubscriber.participant.builtinReader('DCPSParticipant'), reader);
    t.is((await takeCount(reader, 1))[0].data.key, peer.guidPrefix);
    void reader.close();
  }
});

test.serial(
  'a built-in reader that is looked up before its participant is enabled starts with it',
  async (t) => {
    const factory = ParticipantFactory.instance;
    const domainId = await claimDomain(t);
    const peer = await factory.createParticipant({ domainId });
    t.teardown(() => peer.close());
    const manual = { entityFactory: { autoenableCreatedEntities: false } };
    factory.setQos(manual);
    t.teardown(() => factory.setQos({ entityFactory: { autoenableCreatedEntities: true } }));
    for (const qos of [{}, manual]) {
      const participant = await factory.createParticipant({ domainId, qos });
      t.teardown(() => participant.close());
      const reader = participant.builtinSubscriber.lookupReader('DCPSParticipant');
      t.false(reader.enabled);
      await participant.enable();
      await reader.waitForData(patience);
      t.true(reader.enabled);
    }
  },
);
