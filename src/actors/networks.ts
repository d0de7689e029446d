import type { GuidPrefix } from '../rtps/messages/guid.js';
import { customNetwork, type Transport } from '../transport/custom.js';
import type { Network } from '../transport/network.js';
import { udpNetwork } from '../transport/udp-network.js';
import type { ParticipantConfig } from './config.js';
import { addresses } from './protocols.js';
import type { ActorSystem } from '../runtime/actor-system.js';

/** Users' transports by participant. Functions cannot cross threads, so their actors run on this one. */
export const customTransports = new Map<GuidPrefix, Transport>();

export function networkOf(config: ParticipantConfig, system: ActorSystem): Network {
  const transport = customTransports.get(config.prefix);
  const network = transport
    ? customNetwork(transport, config.domain)
    : udpNetwork(config.network, config.domain);
  network.onProblem((text) => system.send(addresses.participantHandle(config.prefix), 'warning', text));
  return network;
}
