// What Weft announces to, and reads from, the vendors that depart from the standards.
import test from 'ava';
import { dialectOf } from '../../dist/src/discovery/dialects.js';
import { readParameters } from '../../dist/src/rtps/messages/parameter-list.js';
import * as wire from '../../dist/src/rtps/messages/wire.js';
import { carries, from, GROUP, participantData, PUBLICATIONS, World } from './harness.js';

const [PID_DEADLINE, PID_TYPE_CONSISTENCY] = [0x23, 0x74];
const SUBSCRIPTIONS = 0x000004c2;

/** A participant with this vendor id, from whose datagrams Weft's marker is wiped. */
function addForeign(world, vendorId) {
  const host = world.addHost();
  world.join(host, GROUP);
  const send = (datagram, to) =>
    host.send(Buffer.from(Buffer.from(datagram).toString('latin1').replaceAll('WEFT', '????'), 'latin1'), to);
  const member = world.add({ host, send, local: { vendorId } });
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
