// How the actors get at DDS Security without loading it. Only a thread that serves secured participants has a provider.
import { ddsError } from '../core/errors.js';
import type { KeyUpdate } from '../security/crypto/key-table.js';
import type { ParticipantSecurity, SecuritySetup } from '../security/protocol/participant-security.js';
import type { Network } from '../transport/network.js';
import type { ParticipantConfig } from './config.js';

/** A network through which only what its keys allow can pass. */
export interface SecureNetwork extends Network {
  /** Returns a removal, for the caller to make when it is time. */
  updateKeys(update: KeyUpdate): (() => void) | undefined;
}

export interface SecurityProvider {
  /** `sealerId` is 0 for discovery, and one more than its index for a data transport. */
  protect(network: Network, config: ParticipantConfig, sealerId: number): SecureNetwork;
  control(
    config: ParticipantConfig,
    setup: Pick<SecuritySetup, 'properties' | 'update' | 'keyed'>,
  ): ParticipantSecurity;
}

let provider: SecurityProvider | undefined;

export function provideSecurity(given: SecurityProvider): void {
  provider = given;
}

/** Nothing for a participant without security. */
export function securityFor({ security }: ParticipantConfig): SecurityProvider | undefined {
  if (security && !provider) throw ddsError('missing-script', "This thread has not loaded Weft's security.");
  return security && provider;
}
