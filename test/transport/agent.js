// The transport of one participant in a process of its own, driven by messages from a test.
import dgram from 'node:dgram';
import { once } from 'node:events';
import { defaultPortMapping } from '../../dist/src/rtps/messages/ports.js';
import { resolveNetwork } from '../../dist/src/transport/options.js';
import { udpNetwork } from '../../dist/src/transport/udp-network.js';

const received = [];
let network, discovery, data;
let changes = 0;

const record = (on) => (datagram, source) => {
  received.push({ on, source, size: datagram.length, text: datagram.toString('latin1', 0, 4096) });
};

const commands = {
  async open(options) {
    network = udpNetwork(resolveNetwork(options), { domainId: 0, ports: defaultPortMapping });
    network.watch(() => changes++);
    discovery = await network.openDiscovery(record('discovery'));
    data = await network.openData(discovery.participantId, 0, record('data'));
  },
  state: () => ({
    participantId: discovery.participantId,
    discovery: discovery.unicast(),
    data: data.unicast(),
    groups: data.multicast(),
    counters: { discovery: discovery.counters, data: data.counters },
    changes,
  }),
  /** Whether the sockets that a UDP worker would get can be polled. */
  async polls() {
    await data.close();
    data = await network.openData(discovery.participantId, 0, record('data'), true);
    return data.poll !== undefined;
  },
  received: () => received,
  route: (locators, heardFrom) => network.route(locators, heardFrom),
  announceTo: () => network.announceTo(),
  async announce(text) {
    for (const to of await network.announceTo()) discovery.send(Buffer.from(text), to);
  },
  send(text, locators, priority) {
    for (const to of locators) data.send(Buffer.from(text), to, priority);
  },
  /** Numbered datagrams out of one buffer, and then a close. */
  async burst(count, size, to) {
    const bytes = Buffer.alloc(size);
    for (let i = 0; i < count; i++) data.send(bytes.fill(String(i).padStart(8)), to);
    bytes.fill(0);
    await data.close();
  },
  /** Another program on the host that joins the discovery group on an interface. */
  async joinPlainly(address) {
    const socket = dgram.createSocket({ type: 'udp4', reuseAddr: true }).on('message', record('plain'));
    await once(socket.bind(7400), 'listening');
    socket.addMembership('239.255.0.1', address);
  },
};

process.on('message', async ({ command, args }) =>
  process.send({ result: await commands[command](...args) }),
);
process.on('disconnect', () => process.exit());
