// Reliable streams to and from Cyclone's ddsperf at full speed, with tshark reading what Weft sends.
import test from 'ava';
import { eventually } from '../support/domain.js';
import { createLab } from '../support/namespaces.js';
import { needingPeers } from './peers/peers.js';

const run = needingPeers(test) === test ? test.serial : test.skip;
const weft = new URL('peers/ddsperf.js', import.meta.url);
const timeout = 120_000;

/** Ethernet's MTU, so that a large sample takes hundreds of datagrams. */
async function startHost(t) {
  const host = createLab(t).host({ loopbackMulticast: true });
  host.setMtu('lo', 1500);
  return { host, capture: await host.capture('lo', { timeout }) };
}

async function checkPackets(t, capture) {
  await capture.stop();
  const rows = capture.read('rtps.vendorId == 0x5746', ['_ws.malformed', '_ws.expert.message']);
  t.true(rows.length > 10);
  t.deepEqual(rows.filter((row) => row.some(Boolean)).slice(0, 5), []);
}

for (const [size, count] of [
  [32, 100_000],
  [2 ** 20, 20],
]) {
  run(`ddsperf receives ${count} samples of ${size} bytes and loses none`, async (t) => {
    const { host, capture } = await startHost(t);
    const theirs = host.spawn(['ddsperf', '-1', 'sub'], { timeout });
    t.like(await host.node(weft, ['pub', size, count], { timeout }).done, { code: 0, stderr: '' });
    const report = new RegExp(`size ${size} total ${count} lost (\\d+)`);
    const [, lost] = await eventually(() => report.exec(theirs.output.stdout));
    t.is(lost, '0');
    await checkPackets(t, capture);
  });

  run(`Weft receives ${count} samples of ${size} bytes from ddsperf and loses none`, async (t) => {
    const { host, capture } = await startHost(t);
    const ours = host.node(weft, ['sub', size, count], { timeout });
    // Until it has a reader, an unpaced ddsperf keeps a core busy.
    await eventually(() =>
      host.run(['cat', '/proc/net/udp']).includes(`:${(7411).toString(16).toUpperCase()} `),
    );
    const theirs = host.spawn(['ddsperf', 'pub', 'size', String(size)], { timeout });
    const { stdout, stderr } = await ours.done;
    theirs.kill('SIGKILL');
    t.deepEqual(
      JSON.parse(stdout || '{}'),
      { received: count, outOfSequence: 0, wrongSize: 0, lost: 0 },
      stderr,
    );
    await checkPackets(t, capture);
  });
}
