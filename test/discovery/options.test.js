// The effect of each discovery option, static discovery included.
import test from 'ava';
import { carries, from, GROUP, MESSAGES, PUBLICATIONS, SPDP, submessages, World } from './harness.js';

const times = (datagrams) => datagrams.map(({ at }) => Math.round(at));

test('announcements come in a burst and then at their period', (t) => {
  const world = new World();
  const sent = world.watch();
  world.add({
    options: { initialAnnouncements: 3, initialAnnouncementPeriod: 50, announcementPeriod: 1000 },
  });
  world.run(2500);
  t.deepEqual(times(sent), [0, 50, 100, 1100, 2100]);
});

test('a new peer that does not answer gets the initial announcements', (t) => {
  const world = new World();
  const a = world.add({
    multicast: false,
    options: { initialAnnouncements: 3, initialAnnouncementPeriod: 50 },
  });
  world.run(500);
  const b = world.add({ multicast: false, peers: [a.host.locator], options: { initialAnnouncements: 1 } });
  world.cut(a.host, b.host);
  const sent = world.watch((datagram) => from(a)(datagram) && carries(datagram, 'data', SPDP));
  world.run(2000);
  t.deepEqual(times(sent), [500, 550, 600]);
});

test('cacheSerializedSamples decides whether a late joiner gets the first encoding or a new one', (t) => {
  for (const cacheSerializedSamples of [true, false]) {
    const world = new World();
    const [a, b] = world.pair({ options: { cacheSerializedSamples } });
    a.announce('writer', 1).topicName = 'encoded again';
    world.run(100);
    const late = world.add();
    world.run(100);
    t.is([...late.endpoints.values()][0].topicName, cacheSerializedSamples ? 'topic1' : 'encoded again');
    t.is(b.seen('endpoint').length, 1);
  }
});

function unansweredHeartbeats(options) {
  const world = new World();
  const [a, b] = world.pair({ options });
  b.paused = true;
  const sent = world.watch((datagram) => carries(datagram, 'heartbeat', PUBLICATIONS));
  a.announce('writer', 1);
  world.run(2000);
  return times(sent).map((at) => at - 2000);
}

test('heartbeatPeriod and maxHeartbeatRetries govern heartbeats that get no answer', (t) => {
  t.deepEqual(unansweredHeartbeats({ heartbeatPeriod: 300 }), [0, 300, 600, 900, 1500]);
  t.deepEqual(unansweredHeartbeats({ heartbeatPeriod: 50, maxHeartbeatRetries: 2 }), [0, 50, 100]);
});

test('samplesPerHeartbeat adds heartbeats within a burst', (t) => {
  const counts = [Infinity, 2].map((samplesPerHeartbeat) => {
    const world = new World();
    const [a] = world.pair({ options: { samplesPerHeartbeat } });
    const sent = world.watch(from(a));
    for (let key = 1; key <= 8; key++) a.announce('writer', key);
    world.flush();
    return sent.flatMap(({ bytes }) => submessages(bytes)).filter(({ kind }) => kind === 'heartbeat').length;
  });
  t.deepEqual(counts, [1, 4]);
});

test('nackPeriod repeats a request that gets no answer', (t) => {
  const world = new World();
  const a = world.add({ options: { nackPeriod: 300 } });
  world.cut(a.host, world.add().host);
  const sent = world.watch((datagram) => from(a)(datagram) && carries(datagram, 'acknack', PUBLICATIONS));
  world.run(2500);
  t.deepEqual(times(sent), [0, 300, 900, 2100]);
});

test('a built-in reader holds only so many samples out of order, and the rest are sent again', (t) => {
  const dropped = [{}, { maxSamplesPerReader: 2 }, { maxSamplesPerRemoteWriter: 3 }].map((options) => {
    const world = new World();
    const [a, b] = world.pair({ options });
    world.watch(undefined, from(a));
    a.announce('writer', 1);
    world.flush();
    world.watch();
    for (let key = 2; key <= 6; key++) a.announce('writer', key);
    t.true(world.runUntil(() => b.endpoints.size === 6, 2000));
    return b.discovery.counters.dropped;
  });
  t.deepEqual(dropped, [0, 3, 2]);
});

test('a best-effort reader of liveliness messages is not acknowledged or repaired', (t) => {
  const received = ['reliable', 'bestEffort'].map((participantMessageReliability) => {
    const world = new World();
    const [a, b] = world.pair({}, { options: { participantMessageReliability } });
    world.watch(undefined, from(a));
    a.discovery.assertLiveliness('automatic', world.now);
    world.flush();
    const heartbeats = world.watch((datagram) => carries(datagram, 'heartbeat', MESSAGES));
    world.run(2000);
    return [b.seen('liveliness').length, heartbeats.length > 0];
  });
  t.deepEqual(received, [
    [1, true],
    [0, false],
  ]);
});

/** What a participant with one lowered limit learns from two peers with three endpoints each. */
function withLimit(t, options, fields) {
  const world = new World();
  const a = world.add({ options });
  for (const peer of world.pair({
    local: { defaultUnicast: [1, 2, 3].map((port) => ({ ...GROUP, port })) },
  })) {
    peer.announce('writer', 1, fields);
    peer.announce('writer', 2);
    peer.announce('reader', 3);
  }
  world.run(5000);
  t.is(a.seen('warning').length, 1);
  t.true(a.seen('warning')[0][0].includes(`discovery.${Object.keys(options)[0]}`));
  return a;
}

test('each limit holds, with one warning that names it', (t) => {
  t.is(withLimit(t, { maxRemoteParticipants: 1 }).participants.size, 1);
  t.is(withLimit(t, { maxRemoteEndpoints: 4 }).endpoints.size, 4);
  t.is(withLimit(t, { maxStringLength: 16 }, { topicName: 'x'.repeat(17) }).endpoints.size, 4);
  t.is(
    withLimit(t, { maxAnnouncementSize: 1000 }, { qos: { userData: 'x'.repeat(1000) } }).endpoints.size,
    4,
  );
  const [peer] = withLimit(t, { maxLocatorsPerParticipant: 2 }).participants.values();
  t.is(peer.defaultUnicast.length, 2);

  const world = new World();
  const sent = world.watch();
  const peers = [1, 2, 3].map((port) => ({ kind: 1, address: '10.0.0.9', port }));
  const a = world.add({ peers, options: { maxAnnouncementLocators: 2 } });
  world.run(5000);
  t.deepEqual(new Set(sent.map(({ to }) => to.port)), new Set([GROUP.port, 1]));
  t.is(a.seen('warning').length, 1);
});

const sensor = { objectId: 7, topicName: 'readings', typeName: 'demo::Reading', keyed: true };

test('static endpoints follow their participant by name, with no endpoint traffic', (t) => {
  const world = new World();
  const sent = world.watch();
  const remote = [
    { name: 'plant', writers: [{ ...sensor, qos: { durability: 'transientLocal', partition: 'p' } }] },
  ];
  const a = world.add({ options: { endpoints: 'static', remote } });
  const b = world.add({ options: { endpoints: 'static' }, local: { name: 'plant' } });
  b.announce('writer', 7);
  world.run(5000);
  t.truthy(a.participants.get(b.prefix).weft);
  t.like(a.endpoints.get(`${b.prefix}00000702`), {
    kind: 'writer',
    topicName: 'readings',
    weft: undefined,
    qos: { durability: { kind: 'transientLocal' }, partition: ['p'] },
  });
  t.true(a.discovery.settled);
  const writers = new Set(sent.flatMap(({ bytes }) => submessages(bytes)).map(({ writer }) => writer));
  t.deepEqual(
    [...writers].filter((writer) => writer !== MESSAGES),
    [SPDP],
  );

  a.discovery.assertRemote({ name: 'plant', readers: [{ ...sensor, keyed: false }] }, world.now);
  t.deepEqual([...a.endpoints.keys()], [`${b.prefix}00000704`]);
  b.discovery.close(world.now);
  world.run(1);
  t.is(a.endpoints.size, 0);
});

test('static participants need no traffic and have no lease', (t) => {
  const world = new World();
  const [own, other] = ['01', '02'].map((byte) => byte.repeat(12));
  const unicast = [{ address: '10.0.0.2', port: 7411 }];
  const remote = [own, other].map((guidPrefix) => ({ guidPrefix, unicast, writers: [sensor] }));
  const a = world.add({ prefix: own, options: { participants: 'static', remote } });
  t.deepEqual(a.log, []);
  a.announce('reader', 1);
  a.discovery.assertLiveliness('automatic', world.now);
  a.discovery.fetchType('f2', other, world.now);
  t.is(world.flush(), Infinity);
  t.deepEqual([...a.endpoints.keys()], [`${other}00000702`]);
  t.like(a.participants.get(other), {
    leaseDuration: Infinity,
    defaultUnicast: [{ kind: 1, ...unicast[0] }],
  });
  t.deepEqual(a.seen('typeSettled'), [['f2']]);
  a.discovery.assertRemote({ guidPrefix: '03'.repeat(12), unicast }, world.now);
  t.is(a.participants.size, 2);
  t.throws(() => a.discovery.assertRemote({ name: 'x' }, world.now), { message: /guidPrefix is missing/ });
  a.discovery.close(world.now);
  t.is(world.sent.datagrams, 0);
});

test('asserting a participant is refused when endpoints are discovered', (t) => {
  t.throws(() => new World().add().discovery.assertRemote({ name: 'x' }, 0), {
    code: 'PRECONDITION_NOT_MET',
  });
});
