// What Weft announces to, and reads from, the vendors that depart from the standards.
import { createHash } from 'node:crypto';
import test from 'ava';
import { t as types } from 'weft-dds';
import { dialectOf } from '../../dist/src/discovery/dialects.js';
import { readParameters } from '../../dist/src/rtps/messages/parameter-list.js';
import * as wire from '../../dist/src/rtps/messages/wire.js';
import { reservedTypeInformation } from '../../dist/src/xtypes/type-information.js';
import { carries, from, GROUP, participantData, PUBLICATIONS, World } from './harness.js';

const [PID_DEADLINE, PID_TYPE_CONSISTENCY] = [0x23, 0x74];
const SUBSCRIPTIONS = 0x000004c2;

/**
 * A participant with this vendor id, from whose datagrams Weft's marker is wiped. A `release` travels as its name,
 * which then becomes Cyclone's version parameter: five numbers, and a string.
 */
function addForeign(world, vendorId, { protocolVersion = [2, 5], release } = {}) {
  const name = release && `${'#'.repeat(20)}host/${release}/Linux/Linux`;
  const disguise = (text) => text.replaceAll('WEFT', '????').replace(/b\0(?=.{6}#{20})/s, '\x07\x80');
  const host = world.addHost();
  world.join(host, GROUP);
  const send = (datagram, to) =>
    host.send(Buffer.from(disguise(Buffer.from(datagram).toString('latin1')), 'latin1'), to);
  const member = world.add({ host, send, local: { vendorId, protocolVersion, name } });
  world.run(2000);
  return member;
}

/** The value of a parameter in the last endpoint announcement among the datagrams. */
function announced(datagrams, writer, pid) {
  const { bytes } = datagrams.findLast((datagram) => carries(datagram, 'data', writer));
  const list = bytes.subarray(bytes.indexOf(Buffer.from('000300005a00', 'hex')) + 4);
  return Buffer.from(readParameters(list, true).find(({ id }) => id === pid).value);
}

test('OpenDDS gets durations in nanoseconds, while another peer gets the same in fractions', (t) => {
  const world = new World();
  const weft = world.add({ local: { vendorId: wire.VENDOR_WEFT } });
  const peers = [wire.VENDOR_OPENDDS, wire.VENDOR_CYCLONE].map((id) => addForeign(world, id));
  const sent = world.watch(from(weft));
  weft.announce('writer', 1, { qos: { deadline: 1500 } });
  world.run(1000);
  const fractions = peers.map(({ host }) => {
    const theirs = sent.filter(({ to }) => to.address === host.locator.address);
    return announced(theirs, PUBLICATIONS, PID_DEADLINE).readUInt32LE(4);
  });
  t.deepEqual(fractions, [5e8, 2 ** 31]);
});

test("OpenDDS's durations are read as nanoseconds", (t) => {
  const world = new World();
  const [weft, opendds] = [world.add(), addForeign(world, wire.VENDOR_OPENDDS)];
  // The simulated peer writes fractions, and these are 500,000,000 of them.
  const { guid } = opendds.announce('writer', 1, { qos: { deadline: 1000 + (1000 * 5e8) / 2 ** 32 } });
  world.run(1000);
  t.is(Math.round(weft.endpoints.get(guid).qos.deadline), 1500);
});

test('a reader announces its type consistency even when that is the default', (t) => {
  const world = new World();
  const weft = world.add();
  addForeign(world, wire.VENDOR_RTI);
  const sent = world.watch(from(weft));
  weft.announce('reader', 1);
  world.run(1000);
  t.is(announced(sent, SUBSCRIPTIONS, PID_TYPE_CONSISTENCY).readUInt16LE(), 1, 'ALLOW_TYPE_COERCION');
});

test('a ROS 2 participant is offered XCDR1 on any vendor, and only for types without parameter headers', (t) => {
  const userData = Buffer.from('enclave=/;');
  for (const vendorId of [wire.VENDOR_CYCLONE, wire.VENDOR_FAST_DDS, wire.VENDOR_RTI]) {
    const data = participantData('a'.repeat(24), {}, { vendorId, userData, weft: undefined });
    t.like(dialectOf(data), { prefers: 'xcdr1', parameters: false });
  }
});

test('a type with int8 or recursion is described only to the releases of Cyclone DDS that take it', (t) => {
  const world = new World();
  const weft = world.add({ local: { vendorId: wire.VENDOR_WEFT } });
  const cyclone = (protocolVersion, release) =>
    addForeign(world, wire.VENDOR_CYCLONE, { protocolVersion, release });
  const peers = [
    cyclone([2, 1], '0.10.2'),
    cyclone([2, 5], '11.0.1'),
    cyclone([2, 5], '11.1.0'),
    cyclone([2, 5], '12.0.0'),
    addForeign(world, wire.VENDOR_FAST_DDS),
  ];
  const small = types.struct('Small', { level: types.int8 });
  const tree = types.recursive((self) => types.struct('Tree', { children: types.sequence(self) }));
  const told = [small, tree].map((type, index) => {
    const sent = world.watch(from(weft));
    const reservedType = reservedTypeInformation(type);
    weft.announce('writer', index + 1, { reservedType });
    world.run(1000);
    const to = ({ host }) => sent.filter((datagram) => datagram.to.address === host.locator.address);
    return peers.map((peer) => to(peer).some(({ bytes }) => bytes.includes(Buffer.from(reservedType.bytes))));
  });
  t.deepEqual(told, [
    [false, true, true, true, false],
    [false, false, true, true, false],
  ]);
});

test("a recursive type has the type information that Cyclone DDS's idlc writes", (t) => {
  const tree = types.recursive((self) =>
    types.struct('later::Tree', { value: types.int32, children: types.sequence(self) }),
  );
  const digest = createHash('md5').update(reservedTypeInformation(tree).bytes).digest('hex');
  // Of TYPE_INFO_CDR_later_Tree, from that compiler's sources of July 2026.
  t.is(digest, 'e614eadd90e4d98689a55423ca77750b');
});
