// Three cluster workers claim four participant ids each, all at once. Prints the ids.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { defaultPortMapping } from '../../dist/src/rtps/messages/ports.js';
import { resolveNetwork } from '../../dist/src/transport/options.js';
import { udpNetwork } from '../../dist/src/transport/udp-network.js';

if (cluster.isPrimary) {
  const workers = [cluster.fork(), cluster.fork(), cluster.fork()];
  const replies = () => Promise.all(workers.map(async (worker) => (await once(worker, 'message'))[0]));
  await replies();
  for (const worker of workers) worker.send('go');
  console.log(JSON.stringify((await replies()).flat().sort((a, b) => a - b)));
  for (const worker of workers) worker.process.kill();
} else {
  process.send('ready');
  await once(process, 'message');
  const domain = { domainId: 0, ports: { ...defaultPortMapping, portBase: Number(process.argv[2]) } };
  const claim = () => udpNetwork(resolveNetwork({ scope: 'host' }), domain).openDiscovery(() => {});
  const claimed = await Promise.all([claim(), claim(), claim(), claim()]);
  process.send(claimed.map(({ participantId }) => participantId));
}
