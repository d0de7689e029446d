// Bytes and sample identities, against the vendors and against Wireshark's dissector.
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { eventually } from '../support/domain.js';
import { createLab } from '../support/namespaces.js';
import { buildPeer, needingPeers, startPeer, vendors } from './peers/peers.js';

const run = needingPeers(test) === test ? test.serial : test.skip;
const AGENT = fileURLToPath(new URL('peers/bytes-agent.js', import.meta.url));
/** `{ id: 1, serial: 2 }` in XCDR1. All of its members are the key. */
const bytes = '0001000001000000000000000200000000000000';
const HASHES = { fastdds: '00000001000000000000000000000002', other: '00000001000000000000000200000000' };
const identity = (digit, sequenceNumber) => ({ publicationHandle: `${digit.repeat(30)}02`, sequenceNumber });

test.before(async () => {
  if (run !== test.skip) await Promise.all(vendors.map(buildPeer));
});

for (const vendor of vendors) {
  run(`bytes, a disposal, identities and headers pass to ${vendor} and back`, async (t) => {
    const host = createLab(t).host({ loopbackMulticast: true });
    const capture = await host.capture('lo');
    await (await startPeer(host, vendor)).echo({ type: 'echo::Padded', from: 'out', to: 'back' });
    const change = { bytes, keyHash: HASHES[vendor] ?? HASHES.other };
    const headers = { traceparent: 'x'.repeat(1000) };
    const changes = [
      { ...change, headers },
      { ...change, relatedIdentity: identity('a', 2 ** 32 + 5), identity: identity('b', 77), headers },
      { ...change, bytes: vendor === 'cyclone' ? bytes : '', disposed: true, headers },
    ];
    const { stdout, stderr, code } = await host.spawn([process.execPath, AGENT, JSON.stringify(changes)])
      .done;
    t.is(code, 0, stderr);
    const [plain, answer, end] = stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    // Padding is not data, and Fast DDS does not clear it.
    const values = ({ bytes: digits }) => digits.slice(0, 16) + digits.slice(24);
    t.deepEqual([values(plain), values(answer), end.disposed], [values(change), values(change), true]);
    if (vendor !== 'cyclone') {
      t.deepEqual(plain.relatedIdentity, { publicationHandle: plain.writer, sequenceNumber: 1 });
      t.deepEqual(answer.relatedIdentity, changes[1].relatedIdentity);
    }
    const sent = 'rtps.vendorId == 0x5746 && rtps.param.id == 0x0083';
    // The kernel hands packets to the capture in blocks, and a stop would lose the last one.
    await eventually(() => fs.readFileSync(capture.file).includes(Buffer.alloc(15, 0xbb)));
    await capture.stop();
    t.not(capture.read(`${sent} && rtps.param.id == 0x0061 && rtps.sm.seqNumber == 77`).length, 0);
    t.not(capture.read('rtps.param.id == 0xb748').length, 0);
    t.deepEqual(capture.read(`(${sent} || rtps.param.id == 0xb748) && _ws.malformed`), []);
  });
}
