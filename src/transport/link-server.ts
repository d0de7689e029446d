// Joins a user's link, on its own thread, to the actors of its participant. `link-network.ts` is their side.
import type { Locator } from '../rtps/messages/locator.js';
import { DEFAULT_RECEIVE_BUFFERS, payloadLimit, SharedTransport } from './custom.js';
import { addressOn, DISCOVERY_CHANNEL, linkLocator } from './link-address.js';
import type { LinkInfo } from './link-network.js';
import { LinkPipe, type LinkHandle } from './link-pipe.js';
import { checkTransport, type Transport } from './link.js';
import type { Sockets } from './network.js';

export async function serveLink(
  transport: Transport,
  handle: LinkHandle,
  domainId: number,
  warn: (text: string) => void,
): Promise<{ info: LinkInfo; stop(): Promise<void> }> {
  checkTransport(transport);
  const { receiveBuffers = DEFAULT_RECEIVE_BUFFERS, peers } = transport;
  const link = new SharedTransport(transport);
  link.warn = warn;
  const pipes: LinkPipe[] = [];
  const channels: Sockets[] = [];

  for (let channel = DISCOVERY_CHANNEL; channel <= handle.memory.length; channel++) {
    const pipe = new LinkPipe(handle, channel, 'link', (datagram, address, to) => {
      // A writer's goodbye must not overtake its last samples, which came by another pipe.
      if (channel === DISCOVERY_CHANNEL) for (const data of pipes.slice(1)) data.drain();
      sockets.send(datagram, linkLocator(0, address, to));
    });
    const counters = pipe.linkCounters();
    const receive = (datagram: Uint8Array, source: Locator): void => {
      // Like a port that is not bound yet, a channel without its actor takes nothing.
      if (!pipe.isConnected) return;
      const from = addressOn(0, source) as number;
      if (!pipe.post(datagram, from, source.port, 1, receiveBuffers)) counters.overflowed++;
    };
    const sockets = link.open(domainId, channel, receive, counters);
    pipes.push(pipe);
    channels.push(sockets);
  }
  await link.opened;

  return {
    info: { maxDatagram: payloadLimit(transport), peers: peers && [...peers] },
    stop: async () => {
      for (const pipe of pipes) pipe.drain();
      for (const pipe of pipes) pipe.close();
      await Promise.all(channels.map((sockets) => sockets.close()));
    },
  };
}
