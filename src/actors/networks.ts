import type { GuidPrefix } from '../rtps/guid.js';
import { customNetwork, type Transport } from '../transport/custom.js';
import type { Network } from '../transport/network.js';
import { udpNetwork } from '../transport/udp-network.js';
import type { ParticipantConfig } from './config.js';

/** Users' transports by participant. Functions cannot cross threads, so their actors run on this one. */
export const customTransports = new Map<GuidPrefix, Transport>();

export function networkOf(config: ParticipantConfig): Network {
  const transport = customTransports.get(config.prefix);
  return transport ? customNetwork(transport, config.domain) : udpNetwork(config.network, config.domain);
}
