import { ddsError } from '../core/errors.js';
import type { RemoteParticipant } from '../discovery/asserted.js';
import type { ResolvedDiscoveryOptions } from '../discovery/options.js';
import type { ResolvedChecksum } from '../rtps/messages/checksum.js';
import type { GuidPrefix } from '../rtps/messages/guid.js';
import { defaultLimits, type EngineLimits } from '../rtps/options.js';
import type { Credentials } from '../security/credentials.js';
import { isLoopback, isV6 } from '../transport/address.js';
import type { ResolvedNetwork } from '../transport/options.js';
import type { Domain } from '../transport/network.js';
import type { LinkConfig, PluginConfig } from './plugins/options.js';

/** A participant's checked options, as its actors get them. */
export interface ParticipantConfig {
  readonly prefix: GuidPrefix;
  readonly vendorId: number;
  readonly name: string;
  readonly domain: Domain;
  readonly network: ResolvedNetwork;
  /** The transports beside UDP that modules make. */
  readonly links: readonly LinkConfig[];
  readonly discovery: ResolvedDiscoveryOptions;
  readonly discoveryPlugins: readonly PluginConfig[];
  readonly checksum: ResolvedChecksum;
  readonly security?: Credentials;
  /** Why shared memory is not to be used, if it is not. */
  readonly noSharedMemory: string | undefined;
  /** Whether a durability service is going to start, and serve what an earlier run has stored. */
  readonly hasStorage: boolean;
  /** The thread of each data transport. */
  readonly dataTransports: readonly string[];
  /** Protocol timers fire at multiples of this many milliseconds. */
  readonly timerResolution: number;
  /** The memory of a `Budget`. */
  readonly budget: SharedArrayBuffer | undefined;
  /** What each UDP worker may hold in windows and reassembly, when there is a budget. */
  readonly protocolBytes: number | undefined;
}

/**
 * Divides a UDP worker's bytes: half for the sample in reassembly, a quarter for what writers have yet to get
 * acknowledged, and an eighth each for what came out of order and for buffers that wait to be reused.
 */
export function protocolShares({ protocolBytes }: ParticipantConfig): {
  limits?: Partial<EngineLimits>;
  unacknowledged: number;
} {
  if (protocolBytes === undefined) return { unacknowledged: Infinity };
  const [half, quarter, eighth] = [2, 4, 8].map((parts) => Math.floor(protocolBytes / parts));
  return {
    limits: {
      maxSampleSize: Math.min(half, defaultLimits.maxSampleSize),
      maxBuffered: Math.min(eighth, defaultLimits.maxBuffered),
      maxBufferedPerWriter: Math.min(eighth, defaultLimits.maxBufferedPerWriter),
    },
    unacknowledged: quarter,
  };
}

/** No announcement would ever tell that a static participant lies where the network options do not lead. */
export function checkReachable(
  network: ResolvedNetwork,
  { guidPrefix, unicast = [] }: RemoteParticipant,
  links: number,
): void {
  const isOnLink = (address: string): boolean => Number(/^240\.(\d+)\./.exec(address)?.[1]) < links;
  const inScope = unicast.filter(({ address }) => network.open || isLoopback(address) || isOnLink(address));
  if (unicast.length === 0 || inScope.some(({ address }) => network.ipv6 || !isV6(address))) return;
  const remedy = inScope.length > 0 ? 'uses no IPv6. Set ipv6: true' : 'stays on loopback. Set interfaces';
  throw ddsError(
    'out-of-scope',
    `Remote participant ${guidPrefix} is at ${(inScope[0] ?? unicast[0]).address}, but this participant ${remedy}.`,
  );
}
