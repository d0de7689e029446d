// Where the governance leaves announcements or whole datagrams open, what it does protect must still hold.
import test from 'ava';
import { eventually, patience, Reading, reading, SMALL_RING } from '../../support/domain.js';
import { createAuthorities } from '../../support/security.js';
import { connect, createWire, lossless } from '../../support/wire.js';

const OPEN = { topic: 'open', metadata: 'NONE', data: 'NONE', hidden: false, controlled: false };
const SEDP_WRITER = Buffer.from('000003c2', 'hex');
const rewritten = (entry, from, to) => ({
  ...entry,
  frame: Buffer.from(entry.frame.toString('hex').replaceAll(from, to), 'hex'),
});

async function pairOn(wire, rules, options) {
  const authorities = await createAuthorities({ rtps: 'NONE', ...rules });
  const join = async (name) => wire.join({ security: await authorities.identity(name), ...options });
  return [await join('alice'), await join('bob')];
}

test("nobody without identity is let in under a lost peer's GUID", async (t) => {
  const wire = createWire(t);
  const [alice, bob] = await pairOn(
    wire,
    { open: true, topics: [OPEN] },
    { discovery: { leaseDuration: 500 } },
  );
  await connect(alice, bob);
  wire.passes = ({ from }) => from !== 0;
  await alice.close({ timeout: 0 });
  await eventually(async () => (await bob.diagnose()).peers.length === 0);
  const [hostId, appId, instanceId] = alice.guidPrefix.match(/.{8}/g).map((part) => parseInt(part, 16));
  await wire.join({ wireProtocol: { hostId, appId, instanceId } });
  const { peers, securityProblems } = await eventually(async () => {
    const found = await bob.diagnose();
    return found.peers.length + found.securityProblems.length > 0 && found;
  });
  t.deepEqual(peers, []);
  t.like(securityProblems[0], { guidPrefix: alice.guidPrefix, cause: 'notSecured' });
});

test('a writer with the entity id of the handshakes, which need no key, is not matched', async (t) => {
  const wire = createWire(t);
  const [alice, bob] = await pairOn(wire, { topics: [OPEN] });
  await bob.createReader(bob.createTopic('open', Reading), { qos: lossless });
  wire.passes = (entry) => entry.from !== 0 || !entry.frame.includes(SEDP_WRITER);
  const writer = await alice.createWriter(alice.createTopic('open', Reading), { qos: lossless });
  const guid = `${alice.guidPrefix}000201c3`;
  wire.passes = (entry) => entry.from !== 0 || void wire.deliver(rewritten(entry, writer.guid, guid));
  const miss = await eventually(async () => (await bob.diagnose()).endpoints[0].nearMisses[0]);
  t.like(miss, { guid, cause: 'security' });
});

test('a protected writer that is announced anew on an open topic brings its old reader nothing', async (t) => {
  const wire = createWire(t, { maxDatagram: 8000 });
  const [alice, bob] = await pairOn(wire, { hidden: false, topics: [OPEN] });
  await bob.createReader(bob.createTopic('open', Reading), { qos: lossless });
  const qos = { ...lossless, resourceLimits: { maxSamples: 1, maxSamplesPerInstance: 1 } };
  const reader = await bob.createReader(bob.createTopic('shut', Reading), { qos, ringSize: SMALL_RING });
  const writer = await alice.createWriter(alice.createTopic('shut', Reading), { qos: lossless });
  await writer.waitForReaders(1, patience);
  // More than the reader's inbox holds, so its stream outlasts the match.
  const count = 400;
  const received = async () => (await bob.counters()).userData.bytesReceived;
  for (let seq = 1; seq <= count; seq++) await writer.write(reading(seq));
  await eventually(async () => (await received()) > 60 * count);

  const entry = wire.frames.findLast(({ from, frame }) => from === 0 && frame.includes('shut\0'));
  const frame = Buffer.from(entry.frame);
  frame.write('open', frame.indexOf('shut\0'));
  // The next sequence number, and no sign of its governance.
  frame[frame.lastIndexOf(SEDP_WRITER, frame.indexOf('open\0')) + 8]++;
  frame.writeUInt16LE(0, frame.indexOf(Buffer.from('04100800', 'hex')));
  wire.deliver({ ...entry, frame });
  await eventually(async () => {
    const { endpoints } = await bob.diagnose();
    return endpoints.find(({ topicName }) => topicName === 'open').nearMisses.length > 0;
  });

  const { frame: sealed } = wire.frames.findLast(
    (each) => each.from === 0 && each.frame.length > 1000 && !each.frame.includes('shut\0'),
  );
  const payload = '00010000' + '02000000610000009a020000' + '00'.repeat(12);
  const before = await received();
  for (let seq = 1; seq <= count + 1; seq++) {
    const data = Buffer.from(
      `150530000000100000000000${writer.guid.slice(24)}${'00'.repeat(8)}${payload}`,
      'hex',
    );
    data.writeUInt32LE(seq, 20);
    wire.deliver({ from: 0, to: 1, frame: Buffer.concat([sealed.subarray(0, 28), data]) });
  }
  await eventually(async () => (await received()) > before + 70 * count);
  const seqs = [];
  await eventually(() => {
    for (let taken; (taken = reader.take()).length > 0;) seqs.push(...taken.map(({ data }) => data?.seq));
    return seqs.includes(undefined) || reader.getStatus('subscriptionMatched').currentCount === 0;
  });
  t.true(seqs.length > 1);
  t.false(seqs.includes(666));
});
