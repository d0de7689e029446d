// Trains of fragments, datagrams that arrive joined, and room in a best-effort reader's socket.
import test from 'ava';
import { mergeFragments, strideOf } from '../../dist/src/rtps/messages/joined.js';
import { DATA_FRAG, FLAG_ANSWER, ROOM } from '../../dist/src/rtps/messages/wire.js';
import { MAX_TRAIN_BYTES, MAX_TRAIN_DATAGRAMS } from '../../dist/src/rtps/train.js';
import { seededRandom } from '../support/simulated-network.js';
import { datagramsOf, range, Rig, submessagesOf } from './rig.js';

const STOCK_BUFFER = 425_984;
const SIZES = [1400, 2780, 4164, 65_536, 65_537, 100_002, 300_003];
const inlineQos = Buffer.from('01800400aabbccdd', 'hex');
const merge = (bytes, stride) =>
  mergeFragments(bytes, new DataView(bytes.buffer, bytes.byteOffset, bytes.length), 0, stride);
const roomOf = ({ bytes }) => submessagesOf(bytes).filter(({ id }) => id === ROOM);

/** Sends samples of all sizes. The trains arrive as separate datagrams, and are kept. */
function cutTrains(options, fields) {
  const rig = new Rig(options);
  const trains = [];
  const sendTrain = (train, to) => {
    trains.push(datagramsOf(train));
    for (const datagram of trains.at(-1)) sender.host.send(datagram, to);
  };
  const sender = rig.participant({ sendTrain });
  const writer = rig.writer({}, sender);
  const reader = rig.match(writer, rig.reader());
  rig.stream(writer, SIZES.length, (index) => ({ size: SIZES[index], ...fields }));
  rig.settle();
  return { trains, reader, writer };
}

for (const maxDatagram of [512, 1472, 8972, 65_500]) {
  test(`trains have datagrams of one size within ${maxDatagram} bytes, which a plain reader takes`, (t) => {
    const { trains, reader, writer } = cutTrains({ maxDatagram }, { inlineQos });
    t.deepEqual(reader.seqs, range(1, SIZES.length));
    t.true(trains.length > 0);
    for (const train of trains) {
      const sizes = train.map(({ length }) => length);
      t.true(sizes.length <= MAX_TRAIN_DATAGRAMS && Buffer.concat(train).length <= MAX_TRAIN_BYTES);
      t.true(sizes[0] <= maxDatagram && sizes.at(-1) <= sizes[0] && sizes.at(-1) % 4 === 0);
      t.true(sizes.slice(0, -1).every((size) => size === sizes[0]));
    }
    t.is(writer.engine.counters.datagramsSent, reader.engine.counters.datagramsReceived);
    t.is(writer.engine.counters.bytesSent, reader.engine.counters.bytesReceived);
  });
}

for (const loss of [0, 0.2]) {
  test(`samples arrive whole from joined datagrams, with a loss of ${loss}`, (t) => {
    const rig = new Rig({ loss, jitter: loss });
    const writer = rig.writer({}, rig.participant({ joins: true }));
    const reader = rig.match(writer, rig.reader({}, rig.participant({ joins: true })));
    rig.stream(writer, 2 * SIZES.length, (index) => ({
      size: SIZES[index >> 1],
      ...(index & 1 && { inlineQos }),
    }));
    rig.settle();
    t.deepEqual([reader.seqs, reader.engine.counters.malformed], [range(1, 2 * SIZES.length), 0]);
    t.true(rig.network.sent.datagrams < writer.engine.counters.datagramsSent);
    if (loss === 0) t.is(reader.engine.counters.bytesReceived, writer.engine.counters.bytesSent);
  });
}

test('a writer that adds checksums makes no trains', (t) => {
  const rig = new Rig();
  const checksum = { compute: 'crc32', require: true };
  const writer = rig.writer({}, rig.participant({ checksum, sendTrain: () => t.fail() }));
  const reader = rig.match(writer, rig.reader({}, rig.participant({ checksum })));
  writer.write({ size: 100_000 });
  rig.settle();
  t.deepEqual(reader.seqs, [1]);
});

const longTrain = () => cutTrains().trains.find(({ length }) => length > 5);

test('the stride is found by the lengths of submessages, or by the header where one gives none', (t) => {
  const train = longTrain();
  t.is(strideOf(Buffer.concat(train)), train[0].length);
  t.is(strideOf(train[0]), train[0].length);
  // A payload that looks like a message is not taken for one.
  train[0].copy(train[0], 400, 0, 100);
  t.is(strideOf(Buffer.concat(train)), train[0].length);
  const lengthAt = train[0].length - submessagesOf(train[0]).at(-1).body.length - 2;
  for (const datagram of train) datagram.writeUInt16LE(0, lengthAt);
  t.is(strideOf(Buffer.concat(train)), train[0].length);
});

test('only fragments that follow each other, in messages that are otherwise equal, are merged', (t) => {
  const train = longTrain();
  const stride = train[0].length;
  const whole = Buffer.concat(train);
  const { messages, end } = merge(whole, stride);
  const { id, body } = submessagesOf(whole.subarray(0, end)).at(-1);
  t.deepEqual([messages, id, body.readUInt16LE(24)], [train.length, DATA_FRAG, train.length]);
  const payloads = train.map((datagram) => submessagesOf(datagram).at(-1).body.subarray(32));
  t.true(body.subarray(32).equals(Buffer.concat(payloads)));
  t.is(merge(Buffer.concat(train.toSpliced(2, 1)), stride).messages, 2);
  for (let at = 0; at < stride - payloads[0].length; at++) {
    const changed = Buffer.concat(train);
    changed[3 * stride + at] ^= 1;
    t.is(merge(changed, stride).messages, 3, `byte ${at}`);
  }
});

test('damaged joined datagrams throw nothing', (t) => {
  const random = seededRandom(Number(process.env.FUZZ_SEED ?? 1));
  const below = (limit) => Math.floor(random() * limit);
  const { trains, reader, writer } = cutTrains({ maxDatagram: 512 });
  const train = trains.find(({ length }) => length > 5).slice(0, 4);
  for (let round = 0; round < 3000; round++) {
    const bytes = Buffer.concat(train).subarray(0, round % 3 ? Infinity : below(2048));
    // The same damage in every datagram gets past the test that they are equal.
    const [at, value] = [below(90), [0, 1, 0xff, below(256)][below(4)]];
    for (let start = 0; start < bytes.length; start += round % 2 ? train[0].length : Infinity)
      bytes[start + at] = value;
    const stride = round % 5 ? strideOf(bytes) : 20 + below(600);
    reader.engine.receiveJoined(bytes, stride, writer.host.locator, 1e6);
  }
  t.true(reader.engine.counters.malformed > 0);
});

/** Best-effort writers, each in a participant of its own, and one socket that is read at 40 MB/s. */
function cameras({ writers = 1, answers = true, waitsForRoom = true, rate = 40_000, ...network } = {}) {
  const rig = new Rig(network);
  const receiveBuffer = () => STOCK_BUFFER;
  const socket = { bufferSize: STOCK_BUFFER / 2, rate };
  const viewer = rig.participant({ socket, ...(answers && { receiveBuffer }) });
  const pairs = range(1, writers).map(() => {
    const writer = rig.writer({ reliable: false, waitsForRoom }, rig.participant({ receiveBuffer }));
    return { writer, reader: rig.match(writer, rig.reader({ reliable: false }, viewer)) };
  });
  const film = (frames, size = 1e6) => {
    for (let frame = 0; frame < frames; frame++) {
      for (const { writer } of pairs) writer.write({ size });
      rig.network.run(80);
    }
    rig.settle();
  };
  return { rig, pairs, film, viewer, ...pairs[0] };
}

test('best-effort frames wait for room in a slow socket, which they overflow otherwise', (t) => {
  const [waiting, rushing] = [cameras(), cameras({ waitsForRoom: false })];
  for (const { film } of [waiting, rushing]) film(3);
  t.deepEqual([waiting.reader.seqs, rushing.reader.seqs], [[1, 2, 3], []]);
});

test('two participants share the room of one socket', (t) => {
  const { pairs, film } = cameras({ writers: 2 });
  film(3);
  for (const { reader } of pairs) t.deepEqual(reader.seqs.slice(-2), [2, 3]);
});

test('a writer asks again when answers are lost', (t) => {
  const { rig, film, reader, viewer } = cameras();
  let answers = 0;
  rig.network.tap = ({ from }) => from !== viewer.host.locator || ++answers % 8 > 4;
  film(3);
  t.deepEqual(reader.seqs, [1, 2, 3]);
});

test('a reader that never answers holds up the first frame only, and no small sample', (t) => {
  const { rig, writer, reader } = cameras({ answers: false, rate: 1e6 });
  const timeOf = (size) => {
    const start = rig.network.now;
    writer.write({ size });
    rig.until(() => reader.seqs.includes(writer.last));
    return rig.network.now - start;
  };
  t.true(timeOf(100) < 1);
  const [first, second] = [timeOf(1e6), timeOf(1e6)];
  t.true(first > 100 && first < 120 && second < 15, `${first}, ${second}`);
});

test('a long path is no slower for the questions', (t) => {
  const { rig, film, writer, reader } = cameras({ delay: 20, rate: 1e6 });
  film(1);
  const start = rig.network.now;
  writer.write({ size: 2e6 });
  rig.until(() => reader.seqs.length === 2);
  t.true(rig.network.now - start < 45);
});

test("another vendor's reader is never asked for room", (t) => {
  const { rig, film } = cameras({ isWeft: false });
  const asked = [];
  rig.network.tap = (datagram) => void asked.push(...roomOf(datagram));
  film(1);
  t.deepEqual(asked, []);
});

test('a datagram full of questions gets one answer', (t) => {
  const { rig, film, viewer } = cameras();
  const seen = [];
  rig.network.tap = (datagram) => void (roomOf(datagram).length > 0 && seen.push(datagram));
  film(1);
  const [question] = seen.splice(0);
  const flood = Buffer.concat([question.bytes, Buffer.alloc(12_000, question.bytes.subarray(-12))]);
  viewer.engine.receive(flood, question.from, rig.network.now);

  t.deepEqual(
    seen.flatMap(roomOf).map(({ flags, body }) => [flags & FLAG_ANSWER, body.readUInt32LE(4)]),
    [[FLAG_ANSWER, Math.floor(STOCK_BUFFER / 3)]],
  );
});
