// Builds a participant's list of transports, for one of its actors.
import type { GuidPrefix } from '../rtps/messages/guid.js';
import { customNetwork } from '../transport/custom.js';
import type { Transport } from '../transport/link.js';
import { LinkNetwork } from '../transport/link-network.js';
import { LinkPipe } from '../transport/link-pipe.js';
import type { Network } from '../transport/network.js';
import { TransportList } from '../transport/transport-list.js';
import { udpNetwork } from '../transport/udp-network.js';
import type { ParticipantConfig } from './config.js';
import { PluginThread } from './plugins/plugin-thread.js';
import { securityFor, type SecureNetwork } from './security.js';
import { addresses } from './protocols.js';
import type { ActorSystem } from '../runtime/actor-system.js';

/** Users' transports by participant. Functions cannot cross threads, so their actors run on this one. */
export const customTransports = new Map<GuidPrefix, Transport>();

function linksOf({ links, network, domain }: ParticipantConfig): LinkNetwork[] {
  return links.map(
    (link, index) =>
      new LinkNetwork({
        index,
        handle: link.handle,
        sendBufferSize: network.sendBufferSize,
        start: async (warn) => {
          const thread = new PluginThread(link, warn);
          void thread.ended.then(() => LinkPipe.abandon(link.handle));
          const info = await thread.start(
            (api) => api.startLink(link, domain.domainId),
            'and peers that only it reaches will be lost',
          );
          return { info, stop: () => thread.stop() };
        },
      }),
  );
}

/** `sealerId` is 0 for discovery, and one more than its index for a data transport. */
export function networkOf(
  config: ParticipantConfig,
  system: ActorSystem,
  sealerId: number,
): Network & Partial<SecureNetwork> {
  const security = securityFor(config);
  const transport = customTransports.get(config.prefix);
  const first = transport
    ? customNetwork(transport, config.domain)
    : udpNetwork(config.network, config.domain);
  const others = linksOf(config);
  // A transport that is alone has every locator, so its datagrams skip the list.
  const plain = others.length > 0 ? new TransportList(first, others) : first;
  const network = security?.protect(plain, config, sealerId) ?? plain;
  network.onProblem((text) => system.send(addresses.participantHandle(config.prefix), 'warning', text));
  return network;
}
