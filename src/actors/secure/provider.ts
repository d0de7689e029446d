// DDS Security for the actors of this thread.
import { wallClock } from '../../core/clock.js';
import { createPlugins, type Credentials } from '../../security/credentials.js';
import { ParticipantSecurity } from '../../security/protocol/participant-security.js';
import type { SecurityProvider } from '../security.js';
import { secureNetwork } from './network.js';

export const provider: SecurityProvider = {
  protect: (network, { prefix }, sealerId) => secureNetwork(network, prefix, sealerId),
  control({ prefix, domain, security }, setup) {
    const plugins = createPlugins(security as Credentials, domain.domainId, wallClock());
    return new ParticipantSecurity({ ...setup, prefix, plugins, wallClock });
  },
};
