// What the encoder and the decoder of two Weft peers make of datagrams that are genuine, but out of place.
import test from 'ava';
import { Decoder } from '../../dist/src/security/crypto/decoder.js';
import { Encoder } from '../../dist/src/security/crypto/encoder.js';
import { AesGcmGmac } from '../../dist/src/security/crypto/key-material.js';
import { KeyTable } from '../../dist/src/security/crypto/key-table.js';
import { OVERHEAD } from '../../dist/src/security/crypto/wire.js';

const [ALICE, BOB, CAROL] = ['a', 'b', 'c'].map((digit) => digit.repeat(24));
const [WRITER, READER] = ['00000102', '00000107'];
const DATA = `1505200000001000${READER}${WRITER}000000000100000000010000${'c3'.repeat(8)}`;
const GAP = `08011c00${READER}${WRITER}0000000001000000000000006400000000000000`;
const cryptography = new AesGcmGmac(256);

function keysOf(origin, ...layers) {
  const protection = { kind: 'encrypt', origin };
  const keyOf = () => cryptography.keyFor(cryptography.createKey(protection), protection);
  return Object.fromEntries(layers.map((layer) => [layer, keyOf()]));
}

function tableOf(own, prefix, other, { message }, issued, received) {
  const table = new KeyTable(0);
  const entityId = parseInt(own, 16);
  table.update({ type: 'participant', keys: { message } });
  table.update({ type: 'peer', prefix, keys: { isWeft: true, isAuthenticated: true, issued: message } });
  if (message) table.update({ type: 'peerKey', prefix, keys: message });
  table.update({ type: 'endpoint', entityId, keys: issued });
  table.update({ type: 'link', entityId, remote: prefix + other, keys: { issued, received } });
  return table;
}

const messageOf = (submessages) => Buffer.from(`5254505302050000${ALICE}0e010c00${BOB}${submessages}`, 'hex');
const decoderOf = (prefix, keys) => new Decoder(tableOf(READER, ALICE, WRITER, keys, {}, keys), prefix);

function encode(keys, submessages, limit = 1400) {
  const datagrams = [];
  const encoder = new Encoder(tableOf(WRITER, BOB, READER, keys, keys, {}));
  encoder.encode(messageOf(submessages), limit, (datagram) => datagrams.push(Buffer.from(datagram)));
  return datagrams;
}

test('a protected GAP for one participant means nothing to another that has the key', (t) => {
  const keys = keysOf(false, 'submessage');
  const [datagram] = encode(keys, GAP);
  t.true(Buffer.from(decoderOf(BOB, keys).decode(datagram)).toString('hex').endsWith(GAP));
  datagram.write(CAROL, 24, 'hex');
  t.is(decoderOf(CAROL, keys).decode(datagram), undefined);
});

test('a protected submessage is read under the vendor id that it was sent with', (t) => {
  const keys = keysOf(false, 'submessage');
  const [datagram] = encode(keys, GAP);
  datagram.writeUInt16BE(0x0110, 6);
  const plain = Buffer.from(decoderOf(BOB, keys).decode(datagram)).toString('hex');
  t.true(plain.endsWith(`0c0114000000000002050000${ALICE}${GAP}`));
});

test('a payload that is protected alone does not pass again under a later sequence number', (t) => {
  const keys = keysOf(false, 'payload');
  const [datagram] = encode(keys, DATA);
  const decoder = decoderOf(BOB, keys);
  t.truthy(decoder.decode(datagram));
  datagram.writeUInt32LE(2, 36 + 20);
  t.is(decoder.decode(datagram), undefined);
});

test('an endpoint reaches only those that it is linked with', (t) => {
  const decoder = decoderOf(BOB, {});
  t.truthy(decoder.decode(messageOf(GAP)));
  t.truthy(decoder.decode(messageOf(GAP.replace(READER, '00000000'))));
  t.is(decoder.decode(messageOf(GAP.replace(READER, '00000207'))), undefined);
});

test('under any layers, datagrams keep to the limit, and a full probe is exactly that long', (t) => {
  for (const layers of [[], ['submessage', 'payload'], ['message'], ['message', 'submessage', 'payload']]) {
    const keys = {
      ...keysOf(true, ...layers),
      ...keysOf(false, ...layers.filter((each) => each === 'payload')),
    };
    for (let limit = 792; limit < 1000; limit += 4) {
      const room = limit - OVERHEAD - 36;
      const probe = Buffer.alloc(room, 'dc01', 'hex');
      probe.writeUInt16LE(room - 4, 2);
      const [probed] = encode(keys, probe.toString('hex'), limit);
      t.is(probed.length, limit);
      t.truthy(decoderOf(BOB, keys).decode(probed));
      const datagrams = encode(
        keys,
        (DATA + GAP).repeat(Math.floor((2 * room) / (DATA + GAP).length)),
        limit,
      );
      t.true(datagrams.every(({ length }) => length <= limit));
    }
  }
});
