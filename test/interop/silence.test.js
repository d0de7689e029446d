// A peer that refuses an endpoint which Weft finds compatible says nothing, so Weft has to.
import test from 'ava';
import { command } from '../cli/command.js';
import { eventually } from '../support/domain.js';
import { createLab } from '../support/namespaces.js';
import { buildPeer, needingPeers, startPeer, vendors } from './peers/peers.js';

const run = needingPeers(test) === test ? test.serial : test.skip;
const isUnanswered = (reason) => /has not answered\. It runs on/.test(reason);

test.before(async () => {
  if (run !== test.skip) await Promise.all(vendors.map(buildPeer));
});

for (const [own, other] of [
  ['writer', 'reader'],
  ['reader', 'writer'],
]) {
  run(`diagnose() and doctor name the cause when a Fast DDS 3 ${other} refuses vendor id 0.0`, async (t) => {
    const host = createLab(t).host({ loopbackMulticast: true });
    const env = { PEER_OPTIONS: JSON.stringify({ wireProtocol: { vendorId: 0 } }) };
    const [weft, theirs] = await Promise.all([startPeer(host, 'weft', { env }), startPeer(host, 'fastdds3')]);
    const endpoint = await weft[own]({ topic: 'refused' });
    await theirs[other]({ topic: 'refused' });
    const cause = /It runs on Fast DDS\. .*Leave wireProtocol\.vendorId at its default/;
    t.regex(await eventually(async () => (await endpoint.nearMisses()).find(isUnanswered)), cause);
    const { stdout } = await host.node(command, ['doctor', 'refused']).done;
    t.regex(stdout.replace(/\s+/g, ' '), cause);
    await weft.close();
  });
}

for (const vendor of vendors) {
  run(`a frozen ${vendor} peer is reported until it answers, and an idle one is not`, async (t) => {
    const host = createLab(t).host({ loopbackMulticast: true });
    const [weft, theirs] = await Promise.all(['weft', vendor].map((name) => startPeer(host, name)));
    const both = (peer, [one, other]) =>
      Promise.all([peer.writer({ topic: one }), peer.reader({ topic: other })]);
    await both(theirs, ['late_in', 'late_out']);
    await both(theirs, ['idle_in', 'idle_out']);
    const idle = await both(weft, ['idle_out', 'idle_in']);
    await Promise.all(idle.map((endpoint) => endpoint.matched()));

    theirs.child.kill('SIGSTOP');
    const late = await both(weft, ['late_out', 'late_in']);
    for (const endpoint of late)
      await eventually(async () => (await endpoint.nearMisses()).some(isUnanswered));
    // These were matched first, so the time to answer is over for them too.
    for (const endpoint of idle) t.deepEqual(await endpoint.nearMisses(), []);
    theirs.child.kill('SIGCONT');
    for (const endpoint of late) await eventually(async () => (await endpoint.nearMisses()).length === 0);
    await weft.close();
  });
}

for (const vendor of vendors) {
  run(
    `a wait for discovery ends with the history of a ${vendor} writer, beside a peer with none`,
    async (t) => {
      const host = createLab(t).host({ loopbackMulticast: true });
      const [theirs] = await Promise.all([startPeer(host, vendor), startPeer(host, vendor)]);
      const qos = { topic: 'rows', reliable: true, durable: true };
      await (await theirs.writer(qos)).write({ name: 'a' });
      const weft = await startPeer(host, 'weft');
      const reader = await weft.reader(qos);
      t.is(await reader.history(), 1);
      await weft.close();
    },
  );
}
