// What secured participants put on a link, and what they make of a link that loses, alters and repeats.
import test from 'ava';
import { t as types } from 'weft-dds';
import { tokenOf, writeMessage } from '../../../dist/src/security/tokens.js';
import { eventually, patience, Reading, reading, takeCount } from '../../support/domain.js';
import { createAuthorities } from '../../support/security.js';
import { seededRandom } from '../../support/simulated-network.js';
import { connect, createWire, FRAME_HEADER, lossless } from '../../support/wire.js';

const SPDP_WRITER = Buffer.from('000100c7000100c2', 'hex');
const isAnnouncement = ({ frame }) => frame.includes(SPDP_WRITER);

async function pairOn(wire, rules, options = [{}, {}]) {
  const authorities = await createAuthorities(rules);
  const join = async (name, at) => wire.join({ security: await authorities.identity(name), ...options[at] });
  return [await join('alice', 0), await join('bob', 1), join];
}

const Secret = types.struct('test::ClassifiedType', {
  id: types.key(types.uint32),
  classifiedMember: types.string(),
});
const KEY = 0x5ec4e7ab;

for (const rules of [{}, { rtps: 'NONE' }, { rtps: 'SIGN', metadata: 'SIGN' }]) {
  test(`no payload, key, topic, type or segment name shows under ${JSON.stringify(rules)}`, async (t) => {
    const wire = createWire(t);
    const [from, to] = await pairOn(wire, rules, [{ sharedMemory: true }, { sharedMemory: false }]);
    const { writer, reader } = await connect(from, to, { topic: 'classified-topic', type: Secret });
    await writer.write({ id: KEY, classifiedMember: 'classified value'.repeat(300) });
    await writer.dispose({ id: KEY });
    await eventually(() => reader.take().some(({ info }) => info.instanceState === 'notAliveDisposed'));
    t.truthy(await to.findTopic('classified-topic', patience));
    const all = Buffer.concat(wire.frames.map(({ frame }) => frame));
    const key = Buffer.from(KEY.toString(16), 'hex');
    const parts = ['lassified', 'proof', key, Buffer.from(key).reverse()];
    t.deepEqual(
      parts.filter((part) => all.includes(part)),
      [],
    );
    t.true(wire.frames.every(({ frame }) => frame.length <= 1400));
  });
}

const LAYERS = {
  messages: { all: 'NONE', rtps: 'ENCRYPT' },
  'signed messages': { all: 'NONE', rtps: 'SIGN_WITH_ORIGIN_AUTHENTICATION' },
  submessages: { rtps: 'NONE', data: 'NONE', metadata: 'ENCRYPT_WITH_ORIGIN_AUTHENTICATION' },
  'signed submessages': { rtps: 'NONE', data: 'NONE', metadata: 'SIGN' },
};

for (const [layer, rules] of Object.entries(LAYERS)) {
  test(`protected ${layer}: no altered or replayed datagram gives a sample`, async (t) => {
    const wire = createWire(t);
    const [from, to] = await pairOn(wire, rules);
    const { writer, reader } = await connect(from, to, {
      qos: { reliability: 'bestEffort', history: 'keepAll' },
    });
    const refused = async () => (await to.counters()).userData.refused;
    const held = [];
    wire.passes = (entry) => entry.from !== 0 || isAnnouncement(entry) || !held.push(entry);
    await writer.write(reading(1));
    await eventually(async () => (await from.counters()).userData.datagramsSent > 0 && held.length > 0);
    wire.passes = () => true;
    // Each byte that is protected: all from the last prefix's key id on, but for the framing.
    for (const entry of held) {
      const start = FRAME_HEADER + (rules.rtps === 'NONE' ? 36 : 20) + 4;
      for (let at = start; at < entry.frame.length; at++) {
        const frame = Buffer.from(entry.frame);
        frame[at] ^= 0x10;
        wire.deliver({ ...entry, frame });
      }
    }
    await writer.write(reading(2));
    const samples = await eventually(() => reader.read().some(({ data }) => data.seq === 2) && reader.take());
    // A change to framing that nothing reads, such as an unused flag, leaves the genuine sample.
    t.deepEqual(
      samples.map(({ data }) => data),
      [reading(1), reading(2)].slice(-samples.length),
    );
    const before = await refused();
    t.true(before > 50);

    for (const entry of [...wire.frames]) wire.deliver(entry);
    await writer.write(reading(3));
    t.is((await takeCount(reader, 1))[0].data.seq, 3);
    t.true((await refused()) > before);
    t.is(reader.getStatus('subscriptionMatched').totalCount, 1);
  });
}

test("an unprotected datagram in a peer's name neither writes nor ends that peer", async (t) => {
  const wire = createWire(t);
  const [from, to] = await pairOn(wire, { rtps: 'NONE' });
  const { writer, reader } = await connect(from, to);
  // The same GUIDs without security, on a link of their own, give the datagrams that a forger would send.
  const rehearsal = createWire(t);
  const twinOf = ({ guidPrefix }) => {
    const [hostId, appId, instanceId] = guidPrefix.match(/.{8}/g).map((part) => parseInt(part, 16));
    return { hostId, appId, instanceId };
  };
  const twins = [];
  for (const [at, participant] of [from, to].entries()) {
    const { hostId, appId, instanceId } = twinOf(participant);
    twins[at] = await rehearsal.join({ wireProtocol: { hostId, appId, instanceId: (instanceId ^ 1) >>> 0 } });
  }
  const forged = await connect(...twins);
  await forged.writer.write(reading(666));
  await takeCount(forged.reader, 1);
  await twins[0].close();
  for (const entry of rehearsal.frames.filter((each) => each.from === 0)) {
    let hex = entry.frame.toString('hex');
    for (const [at, { guidPrefix }] of [from, to].entries())
      hex = hex.replaceAll(twins[at].guidPrefix, guidPrefix);
    wire.deliver({ ...entry, frame: Buffer.from(hex, 'hex') });
  }
  await writer.write(reading(1));
  t.deepEqual((await takeCount(reader, 1))[0].data, reading(1));
  t.is(forged.writer.guid.slice(24), writer.guid.slice(24));
  t.true((await to.counters()).userData.refused > 0);
  t.like(reader.getStatus('subscriptionMatched'), { totalCount: 1, currentCount: 1 });
});

test('a handshake and a stream get through a link that loses and doubles', async (t) => {
  const wire = createWire(t, { maxDatagram: 8000 });
  const random = seededRandom(5);
  wire.passes = (entry) => (random() < 0.2 && wire.deliver(entry), random() > 0.3);
  const [from, to] = await pairOn(wire, { all: 'ENCRYPT_WITH_ORIGIN_AUTHENTICATION' });
  const { writer, reader } = await connect(from, to);
  for (let seq = 0; seq < 500; seq++) await writer.write(reading(seq));
  t.true((await takeCount(reader, 500)).every(({ data }, seq) => data.seq === seq));
});

for (const [side, role] of ['initiator', 'replier'].entries()) {
  test(`after an outage that only the ${role} noticed, the two authenticate again and lose nothing`, async (t) => {
    const wire = createWire(t);
    const leases = [60_000, 60_000].with(1 - side, 400);
    const pair = await pairOn(
      wire,
      {},
      leases.map((leaseDuration) => ({ discovery: { leaseDuration } })),
    );
    t.true(pair[0].guidPrefix < pair[1].guidPrefix);
    const { writer, reader } = await connect(pair[0], pair[1]);
    await writer.write(reading(0));
    await takeCount(reader, 1);
    wire.passes = ({ from }) => from === side;
    await eventually(async () => (await pair[side].diagnose()).peers.length === 0);
    await writer.write(reading(1));
    wire.passes = () => true;
    await writer.write(reading(2));
    const seen = [];
    await eventually(() => seen.push(...reader.take().filter(({ info }) => info.valid)) >= 2);
    t.deepEqual(
      seen.map(({ data }) => data.seq),
      [1, 2],
    );
  });
}

test('a participant that restarts with the same identity is met again', async (t) => {
  const wire = createWire(t);
  const [from, to, join] = await pairOn(wire, {});
  const { reader } = await connect(from, to);
  wire.passes = (entry) => entry.from !== 0;
  await from.close({ timeout: 0 });
  const again = await join('alice', 0);
  const writer = await again.createWriter(again.createTopic('topic', Reading), { qos: lossless });
  await writer.waitForReaders(1, patience);
  await writer.write(reading(1));
  t.is((await takeCount(reader, 1))[0].data.seq, 1);
});

test('with origin authentication, one datagram serves more readers than it has room for MACs', async (t) => {
  const [from, to] = await pairOn(createWire(t), { all: 'SIGN_WITH_ORIGIN_AUTHENTICATION' });
  const { writer, reader } = await connect(from, to);
  const readers = [reader];
  while (readers.length < 6) readers.push(await to.createReader(reader.topic, { qos: lossless }));
  await writer.waitForReaders(6, patience);
  await writer.write(reading(1, 'x'.repeat(60)));
  for (const each of readers) t.is((await takeCount(each, 1))[0].data.seq, 1);
});

test('no more than 256 participants wait to be authenticated, and a real one still gets in', async (t) => {
  const wire = createWire(t);
  const [from, to, join] = await pairOn(wire, {});
  const { writer } = await connect(from, to);
  const announcement = wire.frames.find((entry) => entry.from === 1 && isAnnouncement(entry));
  for (let count = 0; count < 300; count++) {
    const hex = announcement.frame
      .toString('hex')
      .replaceAll(to.guidPrefix, (0x1000 + count).toString(16).padStart(24, 'e'));
    wire.deliver({ ...announcement, to: 0, frame: Buffer.from(hex, 'hex') });
  }
  await eventually(() => wire.log.some((text) => text.includes('More than 256')));
  t.is((await from.diagnose()).securityProblems.length, 256);
  const late = await join('carol', 0);
  await late.createReader(late.createTopic('topic', Reading), { qos: lossless });
  await writer.waitForReaders(2, patience);
});

test('a forged request and plea do not make two peers start again', async (t) => {
  const wire = createWire(t, { maxDatagram: 60_000 });
  const [from, to] = await pairOn(wire, {});
  const { writer, reader } = await connect(from, to);
  const has = (text) => wire.frames.filter(({ frame }) => frame.includes(`PKI-DH:1.0+${text}`));
  const [request] = has('Req\0');
  // Another challenge makes it a new request, whose reply shows a challenge that a forger can plead with.
  const frame = Buffer.from(request.frame);
  frame[frame.indexOf('challenge1') + 20] ^= 1;
  const replies = has('Reply').length;
  wire.deliver({ ...request, frame });
  const reply = await eventually(() => has('Reply')[replies]);
  const challenge = reply.frame.subarray(reply.frame.indexOf('challenge2') + 16).subarray(0, 32);
  const plea = writeMessage({
    classId: 'dds.sec.auth_request',
    identity: { source: `${to.guidPrefix}000201c3`, seq: 99n },
    participant: `${from.guidPrefix}000001c1`,
    tokens: [tokenOf('DDS:Auth:PKI-DH:1.0+AuthReq', [['future_challenge', challenge]])],
  });
  const data = reply.frame.indexOf(Buffer.from('000201c4000201c3', 'hex')) - 8;
  const head = Buffer.from(reply.frame.subarray(0, data + 24));
  head.writeUInt16LE(20 + plea.length, data + 2);
  const requests = has('Req\0').length;
  wire.deliver({ ...reply, frame: Buffer.concat([head, plea]) });
  await eventually(() => has('Req\0').length > requests + 1);
  await writer.write(reading(1));
  t.is((await takeCount(reader, 1))[0].data.seq, 1);
  t.is(reader.getStatus('subscriptionMatched').totalCount, 1);
  t.true(has('Final').every((final) => !final.frame.includes(challenge)));
});
