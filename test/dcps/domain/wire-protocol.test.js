import { createHash } from 'node:crypto';
import dgram from 'node:dgram';
import { once } from 'node:events';
import test from 'ava';
import { createParticipant, presets } from 'weft-dds';
import {
  eventually,
  matchedPair,
  openDomain,
  patience,
  Reading,
  reading,
  takeCount,
} from '../../support/domain.js';
import { foreignWriter } from '../../support/foreign-writer.js';
import { seededRandom } from '../../support/simulated-network.js';
import { carries, openBus, peersOf } from './bus.js';

const seqs = (samples) => samples.map(({ data }) => data.seq);

test('a participant takes the first free id, or the one given unless it is taken', async (t) => {
  const join = await openDomain(t, { sharedMemory: false });
  const fixed = await join({ wireProtocol: { participantId: 1 } });
  t.deepEqual([fixed.participantId, (await join()).participantId, (await join()).participantId], [1, 0, 2]);
  await t.throwsAsync(join({ wireProtocol: { participantId: 1 } }), {
    code: 'PRECONDITION_NOT_MET',
    message: new RegExp(`id 1 of domain ${join.domainId} is taken: UDP port ${7412 + 250 * join.domainId} `),
  });
  await t.throwsAsync(join({ wireProtocol: { participantId: 120 } }), { message: /ids 0 to 119/ });
  await fixed.close();
  t.is((await join({ wireProtocol: { participantId: 1 } })).participantId, 1);
});

test('the host, app and instance ids are the prefix on the wire, and each is random by default', async (t) => {
  const join = openBus(t);
  const wireProtocol = { hostId: 0xc0a80001, appId: 7, instanceId: 0xffffffff };
  await join({ wireProtocol });
  t.is(join.frames[0].message.toString('hex', 8, 20), 'c0a8000100000007ffffffff');
  await t.throwsAsync(join({ wireProtocol }), { message: /Another participant has the GUID prefix/ });
  const [a, b] = [await join(), await join()].map(({ guidPrefix }) => guidPrefix.match(/.{8}/g));
  t.true(a.every((part, index) => part !== b[index]));
});

test('the port mapping decides where announcements go and what they name', async (t) => {
  const join = await openDomain(t, { sharedMemory: false, multicast: false });
  // Within the ports that the test's domain has by the standard mapping.
  const base = 7400 + 250 * join.domainId + 100;
  const ports = {
    portBase: base - 50 * join.domainId,
    domainIdGain: 50,
    participantIdGain: 4,
    builtinUnicastOffset: 20,
    userUnicastOffset: 23,
  };
  const socket = dgram.createSocket('udp4').bind(base + 20, '127.0.0.1');
  t.teardown(() => socket.close());
  await once(socket, 'listening');
  const heard = once(socket, 'message');
  const { writer, reader, publishing, subscribing } = await matchedPair(() =>
    join({ wireProtocol: { ports } }),
  );
  t.true([base + 24, base + 28].includes((await heard)[1].port));
  const [peer] = await peersOf(publishing);
  t.deepEqual(peer.addresses, [`127.0.0.1:${base + 23 + 4 * subscribing.participantId}`]);
  await writer.write(reading(1));
  t.deepEqual(seqs(await takeCount(reader, 1)), [1]);
  await t.throwsAsync(createParticipant({ wireProtocol: { ports: { userUnicastOffset: 12 } } }), {
    message: /two uses the same port/,
  });
});

/** A reflected CRC, bit by bit, most significant byte first. */
function crc(bytes, bits, polynomial) {
  const ones = (1n << BigInt(bits)) - 1n;
  let value = ones;
  for (const byte of bytes) {
    value ^= BigInt(byte);
    for (let bit = 0; bit < 8; bit++) value = (value >> 1n) ^ (value & 1n ? polynomial : 0n);
  }
  return (value ^ ones).toString(16).padStart(bits / 4, '0');
}

const CHECKSUMS = {
  crc32: { flags: 0x23, of: (bytes) => crc(bytes, 32, 0x82f63b78n), check: 'e3069283' },
  crc64: { flags: 0x43, of: (bytes) => crc(bytes, 64, 0xc96c5795d7870f42n), check: '995dc9bbdf1939fa' },
  md5: {
    flags: 0x63,
    of: (bytes) => createHash('md5').update(bytes).digest('hex'),
    check: '25f9e794323b453885f5181f1b624d0b',
  },
};

for (const [kind, { flags, of, check }] of Object.entries(CHECKSUMS)) {
  test(`${kind} is in every header extension, and damaged samples are sent again`, async (t) => {
    t.is(of(Buffer.from('123456789')), check);
    const join = openBus(t, { wireProtocol: { checksum: { compute: kind, require: true } } });
    const { writer, reader, subscribing } = await matchedPair(join, { qos: presets.lossless });
    for (const { message } of join.frames) {
      const end = 28 + check.length / 2;
      const header = [message[20], message[21], message.readUInt16LE(22), message.readUInt32LE(24)];
      t.deepEqual(header, [0, flags, end - 24, message.length]);
      t.is(message.toString('hex', 28, end), of(Buffer.from(message).fill(0, 28, end)));
    }
    const random = seededRandom(1);
    const writerId = parseInt(writer.guid.slice(24), 16);
    let withSamples = 0;
    join.drops = (frame) => {
      const isFirst = carries(frame, 'data', writerId) && ++withSamples === 1;
      if (isFirst || random() < 0.25) frame.message[frame.message.length >> 1] ^= 0x10;
      return false;
    };
    const written = Array.from({ length: 500 }, (_, seq) => reading(seq));
    for (const sample of written) await writer.write(sample);
    t.deepEqual(
      (await takeCount(reader, 500)).map(({ data }) => ({ ...data })),
      written,
    );
    t.true((await subscribing.counters()).userData.checksumFailures > 0);
  });
}

test('require and allowed decide which participants are heard', async (t) => {
  const join = openBus(t);
  const start = (name, checksum) => join({ name, wireProtocol: { checksum } });
  const strict = await start('strict', { compute: true, require: true, allowed: ['crc32', 'crc64'] });
  const lenient = await start('lenient', { compute: 'crc64', check: true, allowed: ['crc32'] });
  const plain = await start('plain', {});
  await start('md5', { compute: 'md5' });
  const names = async (participant) => (await peersOf(participant)).map(({ name }) => name).sort();
  await eventually(async () => (await names(plain)).length === 3 && (await names(lenient)).length === 2);
  await eventually(async () => (await names(strict)).length === 1);
  t.deepEqual([await names(strict), await names(lenient)], [['lenient'], ['plain', 'strict']]);
  t.true((await strict.counters()).discovery.checksumFailures >= 2);
  t.regex(join.log.join(), /wireProtocol.checksum/);
});

/** A DATA of `size` bytes, or with `sampleSize` the first DATA_FRAG of such a sample, as if from `writer`. */
function forged(writer, seq, size, sampleSize) {
  const head = Buffer.alloc(sampleSize ? 36 : 24);
  head.set(sampleSize ? [0x16, 0x01] : [0x15, 0x05]);
  head.writeUInt16LE(head.length - 4 + size, 2);
  head.writeUInt16LE(head.length - 8, 6);
  head.write(writer.guid.slice(24), 12, 'hex');
  head.writeUInt32LE(seq, 20);
  if (sampleSize)
    [1, 1 + size * 2 ** 16, sampleSize].forEach((word, at) => head.writeUInt32LE(word, 24 + 4 * at));
  const header = Buffer.from(`5254505302050000${writer.guid.slice(0, 24)}`, 'hex');
  return Buffer.concat([header, head, Buffer.alloc(size)]);
}

test('a writer cannot make a reader hold more than the stated limits, and the stream goes on', async (t) => {
  const bus = openBus(t);
  const { writer, reader, subscribing } = await matchedPair(() => bus({}, { maxDatagram: 65_000 }), {
    qos: presets.lossless,
  });
  await writer.write(reading(1));
  await takeCount(reader, 1);
  const counters = async () => (await subscribing.counters()).userData;
  // Together these claim 20 GB.
  for (let seq = 100; seq < 200; seq++) bus.inject(1, 2, forged(writer, seq, 1000, 200 * 2 ** 20));
  // 400 of these are 24 MB, of which 16 MiB may wait.
  for (let seq = 200; seq < 600; seq++) bus.inject(1, 2, forged(writer, seq, 60_000));
  await writer.write(reading(2));
  t.deepEqual(seqs(await takeCount(reader, 1)), [2]);
  const { dropped, malformed } = await counters();
  t.is(malformed, 0);
  t.true((400 - dropped) * 60_000 <= 16 * 2 ** 20 && dropped < 200);
  t.true(process.memoryUsage().arrayBuffers < 150 * 2 ** 20);
});

test('endpoints are spread over several UDP workers, each with its own port', async (t) => {
  const join = await openDomain(t, { sharedMemory: false, udpWorkers: 2 });
  const [a, b] = [await join(), await join()];
  const qos = presets.lossless;
  const pairs = [];
  for (const name of ['first', 'second']) {
    pairs.push([
      await a.createWriter(a.createTopic(name, Reading), { qos }),
      await b.createReader(b.createTopic(name, Reading), { qos }),
    ]);
  }
  for (const [writer, reader] of pairs) {
    await writer.waitForReaders(1, patience);
    for (let seq = 0; seq < 100; seq++) await writer.write(reading(seq));
    t.deepEqual(seqs(await takeCount(reader, 100)), [...Array(100).keys()]);
    await writer.waitForAcknowledgments(patience);
  }
  const { endpoints } = await foreignWriter(t, b);
  await eventually(() => endpoints.size === 2);
  // A reader that announces no address of its own has its participant's.
  const portOf = ({ guid }) =>
    endpoints.get(guid).unicast[0]?.port ?? 7411 + 250 * b.domainId + 2 * b.participantId;
  t.not(portOf(pairs[0][1]), portOf(pairs[1][1]));
  t.true((await b.counters()).userData.bytesReceived > 2 * 100 * 24);
});

test('the vendor id is on the wire, and participants with different ones are full peers', async (t) => {
  const join = openBus(t);
  const ids = [undefined, 0, 0x0177];
  const participants = [];
  for (const vendorId of ids) participants.push(await join({ wireProtocol: { vendorId } }));
  const [first, ...others] = participants;
  const writer = await first.createWriter(first.createTopic('topic', Reading), { qos: presets.lossless });
  const readers = await Promise.all(
    others.map((each) => each.createReader(each.createTopic('topic', Reading), { qos: presets.lossless })),
  );
  await writer.waitForReaders(2, patience);
  await writer.write(reading(1));
  for (const reader of readers) t.deepEqual(seqs(await takeCount(reader, 1)), [1]);
  const sentBy = (address) => join.frames.filter(({ from }) => from === address);
  t.deepEqual(
    [1, 2, 3].map((address) => [...new Set(sentBy(address).map(({ message }) => message.readUInt16BE(6)))]),
    [[0x5746], [0], [0x0177]],
  );
  t.deepEqual(
    (await peersOf(first)).map(({ vendor }) => vendor),
    ['Weft', 'Weft'],
  );
  await t.throwsAsync(join({ wireProtocol: { vendorId: 0x10000 } }), { message: /vendorId/ });
});

test('a prefix that is partly given gets a warning, and random parts for the rest', async (t) => {
  const join = await openDomain(t);
  await join({ wireProtocol: { hostId: 1, appId: 2, instanceId: join.domainId } });
  t.is((await join({ wireProtocol: { participantId: -1 } })).participantId, 1);
  t.deepEqual(join.log, []);
  const [a, b] = [await join({ wireProtocol: { appId: 7 } }), await join({ wireProtocol: { appId: 7 } })];
  t.is(a.guidPrefix.slice(8, 16), '00000007');
  t.not(a.guidPrefix, b.guidPrefix);
  t.is(join.log.length, 2);
  t.regex(join.log[0], /lacks hostId and instanceId.*or none/);
});
