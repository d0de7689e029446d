// The enhanced mapping of DDS-RPC, in both directions against Fast DDS.
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { command } from '../cli/command.js';
import { eventually } from '../support/domain.js';
import { createLab } from '../support/namespaces.js';
import { buildPeer, needingPeers } from './peers/peers.js';

const run = needingPeers(test) === test ? test.serial : test.skip;
const AGENT = fileURLToPath(new URL('peers/rpc-agent.js', import.meta.url));
const VENDORS = ['fastdds', 'fastdds3'];
const range = (length) => Array.from({ length }, (_, index) => index);
/** Fast DDS logs to standard output too. */
const eventsIn = (text) => (text.match(/^\{".*\}$/gm) ?? []).map((line) => JSON.parse(line));

test.before(async () => {
  if (run !== test.skip) await Promise.all(VENDORS.map((vendor) => buildPeer(`${vendor}-rpc`)));
});

for (const vendor of VENDORS) {
  run(`two requesters of ${vendor} get their own replies alone, the first one too`, async (t) => {
    const host = createLab(t).host({ loopbackMulticast: true });
    const program = await buildPeer(`${vendor}-rpc`);
    host.spawn([process.execPath, AGENT, 'server']);
    const requesters = Object.entries({ 100: 'own', 200: 'reader' }).map(async ([a, identity]) => {
      const { stdout, stderr, code } = await host.spawn([program, 'requester', a, identity]).done;
      t.is(code, 0, stderr);
      t.deepEqual(
        eventsIn(stdout),
        range(20).map((b) => ({ sum: Number(a) + b, related: true })),
      );
    });
    await Promise.all(requesters);
  });

  run(`each call goes to one of two repliers of ${vendor}, the first one too`, async (t) => {
    const host = createLab(t).host({ loopbackMulticast: true });
    const program = await buildPeer(`${vendor}-rpc`);
    const outputs = ['', ''];
    for (const [id, identity] of ['own', 'asked'].entries())
      host
        .spawn([program, 'replier', String(id), identity])
        .stdout.on('data', (text) => (outputs[id] += text));
    const { stdout, stderr, code } = await host.spawn([process.execPath, AGENT, 'client']).done;
    t.is(code, 0, stderr);
    const replies = JSON.parse(stdout);
    t.deepEqual(
      replies.map(({ sum }) => sum - 1000),
      range(100),
    );
    await eventually(() => outputs.flatMap(eventsIn).length >= 100);
    for (const [id, output] of outputs.entries()) {
      const served = eventsIn(output).map((event) => event.served);
      t.not(served.length, 0);
      t.deepEqual(
        served,
        range(100).filter((a) => replies[a].server === id),
      );
    }
    // Fast DDS 2 does not tell its types.
    if (vendor === 'fastdds') return;
    const called = await host.node(command, ['call', 'calc/add', '{"a":40,"b":2}', '-t', '30']).done;
    t.regex(called.stdout, /^\{"sum":42,"server":[01]\}\n$/, called.stderr);
  });
}
