// With one IDL file and no setting for the representation, one Weft writer reaches all vendors at once. Each sends
// back what it has decoded, and disposes of the instance that it finds disposed.
import { fileURLToPath } from 'node:url';
import { deserialize } from 'node:v8';
import test from 'ava';
import { createLab } from '../support/namespaces.js';
import { echoSamples, withFragments } from './peers/echo-samples.js';
import { buildPeer, LATER_CYCLONE, needingPeers, startPeer, vendors } from './peers/peers.js';

const run = needingPeers(test) === test ? test.serial : test.skip;
const AGENT = fileURLToPath(new URL('peers/echo-agent.js', import.meta.url));
/** The peers that cannot compile a type. */
const LACKING = { Wide: ['cyclone', 'laterCyclone'], Changing: ['fastdds'], Sparse: ['fastdds'] };
// Cyclone DDS 0.10 crashes on the int8 that a later release describes to it.
if (LATER_CYCLONE) LACKING.Small = ['cyclone'];
const all = LATER_CYCLONE ? [...vendors, 'laterCyclone'] : vendors;

test.before(async () => {
  if (run !== test.skip) await Promise.all(all.map(buildPeer));
});

for (const [name, samples, ...flags] of [
  ...Object.entries(echoSamples),
  ['Mixed', withFragments, '--headers'],
]) {
  const able = all.filter((vendor) => !LACKING[name]?.includes(vendor));
  run(
    `samples and a dispose of ${name}${flags.length > 0 ? ' with headers' : ''} come back from ${able.join(', ')}`,
    async (t) => {
      const host = createLab(t).host({ loopbackMulticast: true });
      for (const vendor of able) {
        const peer = await startPeer(host, vendor);
        await peer.echo({ type: `echo::${name}`, from: `out/${name}`, to: `${vendor}/${name}` });
      }
      const { stdout, stderr, code } = await host.spawn([process.execPath, AGENT, name, ...able, ...flags], {
        timeout: 60_000,
      }).done;
      t.is(code, 0, stderr);
      const results = deserialize(Buffer.from(stdout, 'base64'));
      for (const vendor of able)
        t.deepEqual(results[vendor], { samples, states: [[1, 'notAliveDisposed']] }, vendor);
    },
  );
}
