// Discovery plug-ins that modules make.
import { randomUUID } from 'node:crypto';
import test from 'ava';
import { eventually, openDomain, patience, Reading, reading, takeCount } from '../support/domain.js';
import { CLOSED, FAIL, newProbe, TICKS } from '../transport/links/bus.js';
import { apart, newBus, readerOn, seqs, writerOn } from '../transport/links/support.js';

const module = new URL('directory-plugin.js', import.meta.url);
const discovery = { participants: 'static' };
const qos = { reliability: 'reliable', durability: 'transientLocal' };
const endpoints = [{ objectId: 1, topicName: 'topic', typeName: Reading.name, keyed: true, qos }];

/** The options of a participant with the plug-in, what the plug-in says, and a way to make it assert. */
function directory(t, options, timeout) {
  const name = randomUUID();
  const [channel, said] = [new BroadcastChannel(name), []];
  channel.onmessage = ({ data }) => said.push(data);
  t.teardown(() => channel.close());
  return {
    options: { discovery, discoveryPlugins: [{ module, options: { name, ...options }, timeout }] },
    next: () => eventually(() => said.shift()),
    assert: (remote) => channel.postMessage(remote),
  };
}

test.serial('a plug-in asserts a peer while the event loop is blocked', async (t) => {
  const join = await openDomain(t);
  const [first, second] = [directory(t), directory(t)];
  const [a, b] = [await join({ name: 'a', ...first.options }), await join(second.options)];
  const [ofA, ofB] = [await first.next(), await second.next()];
  t.like(ofA, { domainId: join.domainId, guidPrefix: a.guidPrefix, name: 'a' });
  const [writer, reader] = [await writerOn(a, { objectId: 1, qos }), await readerOn(b, { objectId: 1, qos })];
  await writer.write(reading(1));

  first.assert({ guidPrefix: ofB.guidPrefix, unicast: ofB.unicast, readers: endpoints });
  second.assert({ guidPrefix: ofA.guidPrefix, unicast: ofA.unicast, writers: endpoints });
  let samples = [];
  const deadline = performance.now() + patience.timeout;
  while (samples.length === 0 && performance.now() < deadline) samples = reader.take();
  t.deepEqual(seqs(samples), [1]);
  t.is((await a.counters()).discovery.datagramsSent, 0);
});

test.serial('a plug-in, an option and a call can each name a peer on a link', async (t) => {
  const [join, bus] = [await openDomain(t), newBus()];
  const identity = (id) => apart(id, { hostId: 0, appId: 0, instanceId: id });
  const peer = (id, kind) => ({
    guidPrefix: String(id).padStart(24, '0'),
    unicast: [{ address: `240.0.0.${id}`, port: 2 }],
    [kind]: endpoints,
  });
  const { options } = directory(t, { remote: [peer(2, 'readers'), peer(3, 'readers')] });
  const a = await join({ ...identity(1), ...options, transports: [bus(1)] });
  const remote = [peer(1, 'writers')];
  const b = await join({ ...identity(2), discovery: { ...discovery, remote }, transports: [bus(2)] });
  const c = await join({ ...identity(3), discovery, transports: [bus(3)] });
  await c.assertRemoteParticipant(remote[0]);
  const readers = await Promise.all([b, c].map((participant) => readerOn(participant, { objectId: 1, qos })));
  const writer = await writerOn(a, { objectId: 1, qos });
  await writer.waitForReaders(2, patience);
  await writer.write(reading(1));
  for (const reader of readers) t.deepEqual(seqs(await takeCount(reader, 1)), [1]);
});

test.serial('an assertion that is malformed or beyond the scope is refused to the plug-in', async (t) => {
  const plugin = directory(t);
  await (
    await openDomain(t)
  )(plugin.options);
  await plugin.next();
  const at = (address) => ({ guidPrefix: '1'.repeat(24), unicast: [{ address, port: 7411 }] });
  for (const [remote, message] of [
    [{ name: 'a' }, /guidPrefix is missing/],
    [at('192.0.2.1'), /stays on loopback/],
    [at('240.0.0.1'), /stays on loopback/],
  ]) {
    plugin.assert(remote);
    const refusal = await plugin.next();
    t.is(refusal.code, 'BAD_PARAMETER');
    t.regex(refusal.message, message);
  }
});

test.serial('a plug-in that cannot start fails the participant, and stops those before it', async (t) => {
  const join = await openDomain(t);
  for (const [options, code, message, timeout] of [
    [{ fails: { start: 'throws' } }, 'ERROR', /^discoveryPlugins\[1\] .* did not start. No such device/],
    [{ fails: { start: 'spins' } }, 'TIMEOUT', /more than 1500 ms/, 1500],
    [{ start: 5 }, 'BAD_PARAMETER', /start hook is 5/],
    [{ stop: 5 }, 'BAD_PARAMETER', /stop hook is 5/],
  ]) {
    const [good, bad] = [newProbe(), newProbe()];
    const discoveryPlugins = [
      directory(t, { probe: good }),
      directory(t, { probe: bad, ...options }, timeout),
    ];
    const joining = join({
      discovery,
      wireProtocol: { participantId: 0 },
      discoveryPlugins: discoveryPlugins.flatMap((plugin) => plugin.options.discoveryPlugins),
    });
    await t.throwsAsync(joining, { code, message });
    const ticks = [good[TICKS], bad[TICKS]];
    await (await join({ wireProtocol: { participantId: 0 } })).close();
    t.deepEqual([good[CLOSED], bad[CLOSED], good[TICKS], bad[TICKS]], [1, 0, ...ticks]);
  }
});

test.serial('a plug-in that throws later, or as it stops, is reported', async (t) => {
  const [join, probe] = [await openDomain(t), newProbe()];
  await join(directory(t, { probe }).options);
  Atomics.store(probe, FAIL, 1);
  t.regex(await eventually(() => join.log[0]), /has ended, and asserts no more.*Unplugged/);
  await (await join(directory(t, { fails: { stop: 'rejects' } }).options)).close();
  t.regex(join.log[1], /did not stop cleanly.*No such device/);
});

test.serial('a plug-in needs static endpoints', async (t) => {
  const join = await openDomain(t);
  await t.throwsAsync(join({ discoveryPlugins: [{ module }] }), {
    code: 'BAD_PARAMETER',
    message: /discovery.endpoints .* 'static' for discoveryPlugins to take effect/,
  });
});
