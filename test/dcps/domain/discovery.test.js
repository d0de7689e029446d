// Discovery options and static discovery on the public API. Exact times are tested in test/discovery.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import test from 'ava';
import { createParticipant, loadStaticDiscovery, presets } from 'weft-dds';
import {
  eventually,
  matchedPair,
  openDomain,
  patience,
  Reading,
  reading,
  takeCount,
} from '../../support/domain.js';
import { seededRandom } from '../../support/simulated-network.js';
import { World } from '../../support/virtual-time.js';
import {
  announcementTimes,
  carries,
  LIVELINESS,
  openBus,
  peersOf,
  PUBLICATIONS,
  SPDP,
  SUBSCRIPTIONS,
} from './bus.js';

const HOUR = 3_600_000;
const writerOn = (participant, name, options) =>
  participant.createWriter(participant.createTopic(name, Reading), options);
const readerOn = (participant, name, options) =>
  participant.createReader(participant.createTopic(name, Reading), options);
const knows = (participant, count) => eventually(async () => (await peersOf(participant)).length === count);
const seqs = (samples) => samples.map(({ data }) => data.seq);

async function nextValid(reader) {
  for (;;) {
    const [{ data, info }] = await takeCount(reader, 1);
    if (info.valid) return data.seq;
  }
}

test('a value out of range is refused by name', async (t) => {
  for (const [name, value] of Object.entries({
    leaseDuration: 0,
    announcementPeriod: 10_000,
    initialAnnouncements: 0,
    initialAnnouncementPeriod: -1,
    cacheSerializedSamples: 1,
    maxAnnouncementLocators: 0,
    maxLocatorsPerParticipant: 257,
    maxSamplesPerReader: 100_000_001,
    maxSamplesPerRemoteWriter: 257,
    maxHeartbeatRetries: 0,
    heartbeatPeriod: Infinity,
    samplesPerHeartbeat: 0.5,
    nackPeriod: NaN,
    participantMessageReliability: 'sure',
  })) {
    await t.throwsAsync(createParticipant({ discovery: { [name]: value } }), {
      code: 'BAD_PARAMETER',
      message: new RegExp(`discovery.${name} `),
    });
  }
});

test.serial('the burst has its count and period, and a peer with another tag stays unknown', async (t) => {
  const world = await World.open(t);
  const times = announcementTimes(world, 2, 1);
  await world.join({ discovery: { domainTag: 'other', announcementPeriod: 20 } });
  const slow = { leaseDuration: 2 * HOUR, announcementPeriod: HOUR };
  const quiet = await world.join({
    discovery: { ...slow, initialAnnouncements: 3, initialAnnouncementPeriod: 40 },
  });
  await world.pass(1000);
  t.deepEqual(
    times.map((time) => time - times[0]),
    [0, 40, 80],
  );
  t.deepEqual(await peersOf(quiet), []);
});

test('a silent peer is dropped after the lease that it announced, and found again', async (t) => {
  const join = openBus(t);
  const watcher = await join({ discovery: { leaseDuration: HOUR } });
  await join({ discovery: { leaseDuration: 300 } });
  await join({ discovery: { leaseDuration: HOUR }, name: 'patient' });
  await knows(watcher, 2);
  join.drops = () => true;
  await knows(watcher, 1);
  t.is((await peersOf(watcher))[0].name, 'patient');
  join.drops = () => false;
  await knows(watcher, 2);
});

test('heartbeats and requests follow their options', async (t) => {
  const join = openBus(t);
  const discovery = { heartbeatPeriod: 20, maxHeartbeatRetries: 2, nackPeriod: HOUR };
  join.drops = (frame) => !carries(frame, 'data', SPDP);
  const [tuned] = [await join({ discovery }), await join({ discovery: { nackPeriod: 10 } })];
  await knows(tuned, 1);
  await eventually(() => join.sent(2, 'acknack', PUBLICATIONS).length >= 6);
  await eventually(() => join.sent(1, 'heartbeat', PUBLICATIONS).length >= 2);
  t.true(join.sent(1, 'heartbeat', PUBLICATIONS).length <= 3);
  t.is(join.sent(1, 'acknack', PUBLICATIONS).length, 1);
});

test('samplesPerHeartbeat, and announcements that are not cached, serve a late joiner', async (t) => {
  const join = openBus(t);
  const early = await join({ discovery: { samplesPerHeartbeat: 1, cacheSerializedSamples: false } });
  for (const name of 'abcdef') await writerOn(early, name);
  await (await readerOn(await join(), 'f')).waitForWriters(1, patience);
  const parts = join.frames.flatMap(({ from, parts }) => (from === 1 ? parts : []));
  const kinds = parts.filter(({ writer }) => writer === PUBLICATIONS).map(({ kind }) => kind);
  t.regex(kinds.join(), /(data,heartbeat,){5}data/);
});

test('a built-in reader drops what it may not hold out of order, and still learns all', async (t) => {
  for (const discovery of [{ maxSamplesPerReader: 1 }, { maxSamplesPerRemoteWriter: 1 }]) {
    const join = openBus(t);
    const early = await join();
    for (const name of 'abcdefgh') await writerOn(early, `topic ${name}`);
    let hasLost = false;
    join.drops = (frame) => !hasLost && (hasLost = carries(frame, 'data', PUBLICATIONS));
    const late = await join({ discovery });
    await (await readerOn(late, 'topic h')).waitForWriters(1, patience);
    t.true((await late.counters()).discovery.dropped > 0);
  }
});

test('a best-effort reader of liveliness messages acknowledges none', async (t) => {
  const join = openBus(t);
  const writing = await join();
  await join({ discovery: { participantMessageReliability: 'bestEffort' } });
  await join();
  await writerOn(writing, 'a', { qos: { liveliness: { kind: 'automatic', leaseDuration: 60 } } });
  await eventually(() => join.sent(3, 'acknack', LIVELINESS).length > 5);
  t.deepEqual(join.sent(2, 'acknack', LIVELINESS), []);
});

test('each limit on what peers announce holds, and is named in the log', async (t) => {
  const join = openBus(t);
  const limits = {
    maxRemoteParticipants: 1,
    maxRemoteEndpoints: 2,
    maxStringLength: 20,
    maxAnnouncementSize: 1000,
  };
  const small = await join({ discovery: limits });
  const first = await join();
  await knows(small, 1);
  await join();
  await writerOn(first, 'x'.repeat(21));
  await writerOn(first, 'large', { qos: { userData: new Uint8Array(1000) } });
  for (const name of 'abc') await writerOn(first, name);
  await eventually(() => Object.keys(limits).every((name) => join.log.join().includes(name)));
  t.is(join.log.length, 4);
  t.is((await peersOf(small)).length, 1);
  const known = await takeCount(await small.builtinReader('DCPSPublication'), 2);
  t.deepEqual(known.map(({ data }) => data.topicName).sort(), ['a', 'b']);
});

test('maxAnnouncementLocators cuts the list of peers', async (t) => {
  const join = openBus(t);
  await join({ discovery: { maxAnnouncementLocators: 2 } }, { peers: [5, 6, 7] });
  await eventually(() => join.frames.length >= 4);
  t.deepEqual(new Set(join.frames.map(({ to }) => to)), new Set([5, 6]));
  t.regex(join.log.join(), /maxAnnouncementLocators/);
});

const endpoint = (objectId, qos) => ({
  objectId,
  topicName: 'topic',
  typeName: 'test::Reading',
  keyed: true,
  qos,
});
const RELIABLE = { reliability: 'reliable', history: 'keepAll' };

test('static endpoints come from a file and from code, with no endpoint traffic', async (t) => {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'weft-static-'));
  t.teardown(() => fs.rmSync(folder, { recursive: true }));
  const file = path.join(folder, 'plant.json');
  const participants = [{ name: 'boiler', writers: [endpoint(100, RELIABLE)] }];
  fs.writeFileSync(file, JSON.stringify({ version: 1, participants }));

  const join = openBus(t);
  const remote = await loadStaticDiscovery(file);
  const panel = await join({ name: 'panel', discovery: { endpoints: 'static', remote } });
  const boiler = await join({ name: 'boiler', discovery: 'static' });
  const stranger = await join({ name: 'stranger', discovery: 'static' });
  const reader = await readerOn(panel, 'topic', { objectId: 200, qos: RELIABLE });
  const writer = await writerOn(boiler, 'topic', { objectId: 100, qos: RELIABLE });
  await writerOn(stranger, 'topic', { objectId: 100, qos: RELIABLE });
  await boiler.assertRemoteParticipant({ name: 'panel', readers: [endpoint(200, RELIABLE)] });
  await writer.waitForReaders(1, patience);
  await writer.write(reading(1));
  t.deepEqual(seqs(await takeCount(reader, 1)), [1]);
  await knows(panel, 2);
  t.deepEqual(reader.matchedPublications, [`${boiler.guidPrefix}00006402`]);
  await boiler.close();
  await eventually(() => reader.matchedPublications.length === 0);
  const writers = new Set(join.frames.flatMap(({ parts }) => parts.map((part) => part.writer)));
  t.false(writers.has(PUBLICATIONS) || writers.has(SUBSCRIPTIONS));
});

const identity = (id) => ({ participantId: id, hostId: 1, appId: 2, instanceId: id });
const prefixOf = (id) => `00000001000000020000000${id}`;

/** Two participants of one list, on loopback. */
async function fullyStatic(t, qos) {
  const join = await openDomain(t);
  const at = (id) => [{ address: '127.0.0.1', port: 7411 + 250 * join.domainId + 2 * id }];
  const remote = [
    { guidPrefix: prefixOf(1), unicast: at(1), writers: [endpoint(1, qos)] },
    { guidPrefix: prefixOf(2), unicast: at(2), readers: [endpoint(2, qos)] },
  ];
  return (id) => join({ wireProtocol: identity(id), discovery: { participants: 'static', remote } });
}

// These have fixed GUID prefixes, of which a thread has one each.
test.serial('static participants send no discovery traffic, and an idle writer stays alive', async (t) => {
  const qos = { ...RELIABLE, liveliness: { kind: 'automatic', leaseDuration: 450 } };
  const start = await fullyStatic(t, qos);
  const [a, b] = [await start(1), await start(2)];
  const reader = await readerOn(b, 'topic', { objectId: 2, qos });
  await eventually(() => reader.getStatus('livelinessChanged').notAliveCount === 1);
  const writer = await writerOn(a, 'topic', { objectId: 1, qos });
  await eventually(() => reader.getStatus('livelinessChanged').aliveCount === 1);
  await writer.waitForReaders(1, patience);
  await writer.write(reading(1));
  t.deepEqual(seqs(await takeCount(reader, 1)), [1]);
  for (const participant of [a, b]) t.is((await participant.counters()).discovery.datagramsSent, 0);
});

for (const reliability of ['reliable', 'bestEffort']) {
  test.serial(`static participants restart at either end (${reliability})`, async (t) => {
    const qos = { reliability, history: 'keepAll' };
    const start = await fullyStatic(t, qos);
    const startReader = async () => readerOn(await start(2), 'topic', { objectId: 2, qos });
    let reader = await startReader();
    await reader.waitForWriters(1, patience);
    for (let run = 0; run < 3; run++) {
      const participant = await start(1);
      const writer = await writerOn(participant, 'topic', { objectId: 1, qos });
      await writer.waitForReaders(1, patience);
      await writer.write(reading(run));
      t.is(await nextValid(reader), run);
      if (run === 2) {
        await reader.subscriber.participant.close();
        reader = await startReader();
        await reader.waitForWriters(1, patience);
        await writer.write(reading(3));
        t.is(await nextValid(reader), 3);
      }
      await participant.close();
    }
  });
}

for (const reliability of ['reliable', 'bestEffort']) {
  test.serial(
    `a static writer that is made again is read from its first sample (${reliability})`,
    async (t) => {
      const qos = { reliability, history: 'keepAll' };
      const start = await fullyStatic(t, qos);
      const participant = await start(1);
      const reader = await readerOn(await start(2), 'topic', { objectId: 2, qos });
      await reader.waitForWriters(1, patience);
      for (let run = 0; run < 3; run++) {
        const writer = await writerOn(participant, 'topic', { objectId: 1, qos });
        await writer.waitForReaders(1, patience);
        await writer.write(reading(run));
        t.is(await nextValid(reader), run);
        t.is((await participant.counters()).writers[0].sent, 1);
        await writer.close();
      }
      t.is(reader.getStatus('sampleLost').totalCount, 0);
    },
  );
}

for (const endpoints of ['dynamic', 'static']) {
  test.serial(`a writer that restarts with its GUID is read from the start (${endpoints})`, async (t) => {
    const join = openBus(t);
    const remote = [
      { name: 'a', writers: [endpoint(1, RELIABLE)] },
      { name: 'b', readers: [endpoint(2, RELIABLE)] },
    ];
    const discovery = endpoints === 'static' ? { endpoints, remote } : {};
    const reader = await readerOn(await join({ name: 'b', discovery }), 'topic', {
      objectId: 2,
      qos: RELIABLE,
    });
    for (let run = 0; run < 3; run++) {
      const participant = await join({ name: 'a', discovery, wireProtocol: identity(1) });
      const writer = await writerOn(participant, 'topic', { objectId: 1, qos: RELIABLE });
      await writer.waitForReaders(1, patience);
      await writer.write(reading(run));
      t.is(await nextValid(reader), run);
      await writer.waitForAcknowledgments(patience);
      // The first run says goodbye; the second vanishes.
      join.drops = () => run === 1;
      await participant.close({ timeout: 0 });
      join.drops = () => false;
      if (run === 0) await eventually(() => reader.matchedPublications.length === 0);
    }
  });
}

test('a static participant beyond the scope is refused', async (t) => {
  const far = { guidPrefix: prefixOf(9), unicast: [{ address: '192.0.2.1', port: 7411 }] };
  const join = await openDomain(t);
  const expected = { code: 'BAD_PARAMETER', message: /192.0.2.1, but this participant stays on loopback/ };
  await t.throwsAsync(join({ discovery: { participants: 'static', remote: [far] } }), expected);
  const participant = await join({ discovery: { participants: 'static' } });
  await t.throwsAsync(participant.assertRemoteParticipant(far), expected);
});

test('a lossy link of small frames carries discovery and a stream', async (t) => {
  const bus = openBus(t, { wireProtocol: { checksum: { compute: 'md5', require: true } } });
  const random = seededRandom(1);
  bus.drops = () => random() < 0.1;
  const { writer, reader } = await matchedPair(() => bus({}, { maxDatagram: 520 }), {
    qos: presets.lossless,
  });
  for (let seq = 0; seq < 300; seq++) await writer.write(reading(seq));
  t.deepEqual(seqs(await takeCount(reader, 300)), [...Array(300).keys()]);
  t.true(bus.frames.every(({ message }) => message.length <= 512));
});
