// What directories send each other, and what they make of bad bytes.
import test from 'ava';
import { MalformedError } from '../../dist/src/core/errors.js';
import * as wire from '../../dist/src/discovery/directory-wire.js';
import { seededRandom } from '../support/simulated-network.js';
import { Machine } from './threads.js';

const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex');
const [A, B] = ['aa'.repeat(12), 'bb'.repeat(12)];
const record = { kind: 'reader', guid: `${A}00000107`, incarnation: 5, number: 2, payload: hex('01020304') };
const RECORD = hex(`00010000 02000000 05000000 0000000000000040 ${A}00000107 01020304`);
const parcel = {
  after: 1,
  letters: [
    { from: A, to: B, body: hex('07') },
    { from: B, to: A, body: hex('01020304') },
  ],
};
const PARCEL = hex(`000000000000f03f ${A}${B} 01000000 07000000 ${B}${A} 04000000 01020304`);

test('records and parcels have the bytes of version 1', (t) => {
  t.is(wire.DIRECTORY_VERSION, 1);
  t.deepEqual(wire.writeRecord(record), RECORD);
  t.deepEqual(wire.readRecord(RECORD, false), record);
  t.deepEqual(wire.readRecord(RECORD.subarray(0, 36), true), { ...record, payload: undefined });
  t.deepEqual(wire.writeParcel(parcel, 64), PARCEL);
  t.deepEqual(wire.readParcel(PARCEL), parcel);
});

test('a record or a parcel that is cut short or out of range is malformed', (t) => {
  const refused = (read) => t.throws(read, { instanceOf: MalformedError });
  for (let size = 0; size < 36; size++) refused(() => wire.readRecord(RECORD.subarray(0, size), false));
  for (const size of [0, 7, 9, 35, 36, 41, 71]) refused(() => wire.readParcel(PARCEL.subarray(0, size)));
  refused(() => wire.readRecord(Buffer.from(RECORD).fill(5, 4, 5), false));
  refused(() => wire.readParcel(Buffer.from(PARCEL).fill(0xff, 32, 36)));
  for (const number of [NaN, -1, 0.5, Infinity]) {
    refused(() => wire.readRecord(wire.writeRecord({ ...record, number }), false));
    refused(() => wire.readParcel(wire.writeParcel({ ...parcel, after: number }, 64)));
  }
});

/** Two threads that have met, and the datagrams that the first one's directory sent for that. */
function met() {
  const machine = new Machine();
  const [one, two] = [machine.thread(), machine.thread()];
  const [a, b] = [one.join(), two.join()];
  const sent = machine.watch(({ bytes }) => wire.directoryOf(bytes) === one.directory.prefix);
  b.discovery.followAllTopics(0);
  a.announce('writer', 1);
  machine.run(2000);
  a.discovery.sendMessage(b.prefix, hex('01'));
  machine.run(10);
  const give = (bytes, source = a.host.locator) => b.receive(bytes, source, machine.now);
  return { machine, a, b, sent: [...sent], give };
}

/** The datagram of a parcel with one letter of 4 bytes, changed to wait for record `after`. */
function waitingFor(after, { bytes }) {
  const changed = Buffer.from(bytes);
  changed.writeDoubleLE(after, bytes.length - 40);
  return changed;
}

test('parcels that wait for a record which never comes hold up no other', (t) => {
  const { machine, a, b, sent, give } = met();
  for (let count = 0; count < 300; count++) give(waitingFor(1e9, sent.at(-1)));
  a.discovery.sendMessage(b.prefix, hex('02'));
  machine.run(10);
  t.deepEqual(
    b.seen('message').map(([, body]) => body[0]),
    [1, 2],
  );
});

test('a malformed parcel is counted, and warns once', (t) => {
  const { machine, b, sent, give } = met();
  for (const after of [NaN, -1]) give(waitingFor(after, sent.at(-1)));
  machine.run(10);
  t.is(b.discovery.counters.malformed, 2);
  t.regex(b.seen('warning').join('\n'), /^A private message .* is dropped. Its number is not valid.$/);
});

test("a directory's datagram is taken from loopback only", (t) => {
  const { b, a, sent, give } = met();
  give(sent.at(-1).bytes, { ...a.host.locator, address: '10.0.0.9' });
  t.is(b.seen('message').length, 1);
  give(sent.at(-1).bytes);
  t.is(b.seen('message').length, 2);
});

test('damaged datagrams of one directory throw nothing, and do not keep another from being met', (t) => {
  const random = seededRandom(Number(process.env.FUZZ_SEED ?? 1));
  const below = (limit) => Math.floor(random() * limit);
  const { machine, a, b, sent, give } = met();
  // Each new record is damaged on its way, so that it is read and not taken for a repeat.
  machine.tap = (datagram) => {
    if (wire.directoryOf(datagram.bytes) && datagram.bytes.length > 300)
      datagram.bytes[100 + below(datagram.bytes.length - 100)] = below(256);
  };
  for (let key = 2; key < 300; key++) {
    a.announce('writer', key);
    machine.run(1);
  }
  for (let round = 0; round < 3000; round++) {
    const bytes = Buffer.from(sent[below(sent.length)].bytes);
    for (let count = 1 + below(4); count > 0; count--) bytes[20 + below(bytes.length - 20)] = below(256);
    give(random() < 0.2 ? bytes.subarray(0, below(bytes.length)) : bytes);
    if (round % 100 === 0) machine.run(20);
  }
  machine.tap = undefined;
  const writer = machine.thread().join().announce('writer', 1);
  machine.run(1000);
  t.true(b.endpoints.has(writer.guid));
  t.true(b.discovery.counters.malformed > 0);
  t.true(b.seen('warning').length < 8);
});
