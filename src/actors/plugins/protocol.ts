// What a discovery plug-in sees, and what the control worker asks of a plug-in's thread.
import { errorData } from '../../core/errors.js';
import type { RemoteAddress, RemoteParticipant } from '../../discovery/asserted.js';
import type { Result } from '../../runtime/actor-system.js';
import type { LinkInfo } from '../../transport/link-network.js';
import type { LinkConfig, PluginConfig } from './options.js';

/** The participant, as the hooks of its discovery plug-in get it. */
export interface DiscoveryHost {
  readonly domainId: number;
  readonly guidPrefix: string;
  readonly name: string | undefined;
  /** The UDP addresses at which it received user data when it started, for the plug-in to tell others. */
  readonly unicast: RemoteAddress[];
  /** As `Participant.assertRemoteParticipant`. */
  assertRemoteParticipant(participant: RemoteParticipant): Promise<void>;
}

/** What the default export of a module in `discoveryPlugins` returns. */
export interface DiscoveryHooks {
  /** Runs when the participant is enabled, which waits for it. The plug-in may assert from then on. */
  start(host: DiscoveryHost): void | Promise<void>;
  /** Runs when the participant closes. The plug-in's thread ends after it. */
  stop?(host: DiscoveryHost): void | Promise<void>;
}

export type HostFacts = Omit<DiscoveryHost, 'assertRemoteParticipant'>;
export type Assert = (participant: RemoteParticipant) => Promise<Result<void>>;

/** A thread is started once, in one of the two ways. */
export interface PluginApi {
  startLink(config: LinkConfig, domainId: number): Promise<Result<LinkInfo>>;
  startDiscovery(config: PluginConfig, facts: HostFacts, assert: Assert): Promise<Result<void>>;
  stop(): Promise<Result<void>>;
}

export async function resultOf<T>(work: () => T | Promise<T>): Promise<Result<T>> {
  try {
    return { value: await work() };
  } catch (error) {
    return errorData(error);
  }
}
