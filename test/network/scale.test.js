import ava from 'ava';
import { eventually } from '../support/domain.js';
import { needingNamespaces } from '../support/namespaces.js';
import { twoHosts, upTo } from './members.js';

const test = needingNamespaces(ava.serial);
const MEMBER = new URL('../../dist/bench/discovery/member.js', import.meta.url);
const LIMIT = 220_000;

test('100 participants with 10 endpoints each, in 10 processes on 2 hosts, all match without multicast', async (t) => {
  const { a, b } = twoHosts(t);
  const multicast = [a, b].map((host) => host.count('out', 'ip daddr 224.0.0.0/4'));
  // One host shares memory within itself, and names the other.
  const sides = [
    [a, { peers: [{ address: '10.1.0.2', participantIds: [0, 49] }] }],
    [b, { interfaces: ['eth0'], sharedMemory: false }],
  ];
  const children = upTo(10).map((index) => {
    const [host, options] = sides[index % 2];
    return host.node(MEMBER, [index * 10, 10, 50, 10, JSON.stringify(options)], { timeout: LIMIT });
  });
  const allSay = (word) =>
    eventually(() => {
      const failed = children.find((child) => child.exitCode !== null);
      if (failed) throw new Error(failed.output.stderr);
      return children.every((child) => child.output.stdout.includes(word));
    }, LIMIT);
  await allSay('ready');
  const start = performance.now();
  for (const child of children) child.stdin.write('\n');
  await allSay('matched');
  t.log(`${Math.round(performance.now() - start)} ms`);
  t.deepEqual(
    multicast.map((read) => read().packets),
    [0, 0],
  );
  t.is(children.map((child) => child.output.stderr).join(''), '');
  for (const child of children) child.stdin.end();
  await Promise.all(children.map((child) => child.done));
});
