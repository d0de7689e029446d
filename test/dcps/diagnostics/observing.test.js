import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import test from 'ava';
import { presets } from 'weft-dds';
import {
  eventually,
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  SMALL_RING,
  takeCount,
} from '../../support/domain.js';

/** Collects the messages of every channel about one domain. */
function listen(t, { domainId }) {
  const events = [];
  for (const name of ['open', 'close', 'match', 'unmatch', 'mismatch', 'loss', 'warning']) {
    const listener = (message) => message.domainId === domainId && events.push({ name, ...message });
    subscribe(`weft:${name}`, listener);
    t.teardown(() => unsubscribe(`weft:${name}`, listener));
  }
  const find = (name, guid) =>
    events.find((event) => event.name === name && [event.guid, event.guidPrefix].includes(guid));
  return { events, next: (name, guid) => eventually(() => find(name, guid)) };
}

test('channels tell of participants, matches, mismatches and warnings, and not of samples', async (t) => {
  const join = await openDomain(t);
  const { events, next } = listen(t, join);
  const { writer, reader, publishing, subscribing } = await matchedPair(join, { qos: presets.lossless });
  await next('open', publishing.guidPrefix);
  t.like(await next('match', writer.guid), { kind: 'writer', topicName: 'topic', remote: reader.guid });
  t.like(await next('match', reader.guid), { kind: 'reader', remote: writer.guid });
  for (let seq = 0; seq < 100; seq++) await writer.write(reading(seq));
  await takeCount(reader, 100);
  t.is(events.length, 4);

  const picky = await subscribing.createReader(reader.topic, { qos: presets.latest });
  t.like(await next('mismatch', picky.guid), { cause: 'qos', remote: writer.guid });
  t.regex((await next('warning', subscribing.guidPrefix)).message, /durability/);
  await Promise.all([publishing.close(), publishing.close()]);
  t.like(await next('unmatch', reader.guid), { remote: writer.guid });
  t.deepEqual(
    events.filter(({ name }) => name === 'close').map(({ guidPrefix }) => guidPrefix),
    [publishing.guidPrefix],
  );
});

test('samples that a reader misses are on the loss channel and in its counters', async (t) => {
  const join = await openDomain(t);
  const { events, next } = listen(t, join);
  const { writer, reader, subscribing } = await matchedPair(join, {
    qos: presets.sensor,
    ringSize: SMALL_RING,
  });
  // No turn of the event loop, so the ring is overrun.
  for (let seq = 0; seq < SMALL_RING; seq++) writer.tryWrite(reading(seq));
  await takeCount(reader, 1);
  await next('loss', reader.guid);
  const [{ lost, received }] = (await subscribing.counters()).readers;
  t.is(
    events.reduce((sum, { count = 0 }) => sum + count, 0),
    lost,
  );
  t.is(lost + received, SMALL_RING);
});

overBothTransports(test, 'one call counts what was sent and received', async (t, join, transport) => {
  const { writer, reader, publishing, subscribing } = await matchedPair(join, { qos: presets.lossless });
  for (let seq = 0; seq < 100; seq++) await writer.write(reading(seq));
  await takeCount(reader, 100);
  await writer.waitForAcknowledgments(patience);
  const [sending, receiving] = [await publishing.counters(), await subscribing.counters()];
  t.like(sending.writers, [{ guid: writer.guid, topicName: 'topic', sent: 100, waiting: 0, ringFill: 0 }]);
  t.like(receiving.readers, [{ guid: reader.guid, received: 100, cached: 0, lost: 0, rejected: 0 }]);
  t.is(sending.userData.bytesSent > 2000, transport === 'udp');
  t.is(receiving.userData.bytesReceived > 2000, transport === 'udp');
  t.true(sending.discovery.datagramsSent > 0);
});

test('counters show a ring that fills', async (t) => {
  const qos = { ...presets.lossless, resourceLimits: { maxSamples: 8 } };
  const { writer, publishing } = await matchedPair(await openDomain(t), {
    writerQos: presets.lossless,
    readerQos: qos,
    ringSize: SMALL_RING,
  });
  for (let seq = 0; writer.tryWrite(reading(seq)); seq++);
  const [{ ringFill }] = (await publishing.counters()).writers;
  t.true(ringFill > 0.8 && ringFill <= 1, `${ringFill}`);
});

test('counters show repairs and malformed datagrams', async (t) => {
  const join = await openDomain(t);
  const ends = new Map();
  let made = 0;
  let tamper = (frame) => frame;
  const link = (address) => ({
    address,
    maxDatagram: 1024,
    open: (receive) => void ends.set(address, receive),
    send: (frame) => ends.get(1 - address)?.(tamper(frame)),
    close: () => void ends.delete(address),
  });
  const { writer, reader, publishing, subscribing } = await matchedPair(
    () => join({ transport: link(made++) }),
    { qos: presets.lossless },
  );
  tamper = (frame) => {
    const at = Buffer.from(frame).indexOf('marked');
    if (at < 0) return frame;
    tamper = (next) => next;
    return frame.subarray(0, at);
  };
  await writer.write(reading(1, 'marked'));
  await takeCount(reader, 1);
  t.true((await publishing.counters()).userData.repaired >= 1);
  t.is((await subscribing.counters()).userData.malformed, 1);
});

test('a participant can assess the endpoints of others', async (t) => {
  const join = await openDomain(t);
  const [a, b, observer] = await Promise.all([join(), join(), join()]);
  const writer = await a.createWriter(a.createTopic('topic', Reading), { qos: { partition: 'p' } });
  const reader = await b.createReader(b.createTopic('topic', Reading), { qos: presets.latest });
  const pair = await eventually(async () => (await observer.diagnoseTopic('topic')).pairs[0]);
  t.like(pair, {
    writer: writer.guid,
    reader: reader.guid,
    obstacles: [{ cause: 'partition' }, { cause: 'qos' }],
  });
  t.deepEqual(await observer.diagnoseTopic('Topics'), { pairs: [], similarTopics: ['topic'] });
});
