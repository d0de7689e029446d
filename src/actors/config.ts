import type { ResolvedDiscoveryOptions } from '../discovery/options.js';
import type { ResolvedChecksum } from '../rtps/checksum.js';
import type { GuidPrefix } from '../rtps/guid.js';
import type { ResolvedNetwork } from '../transport/options.js';
import type { Domain } from '../transport/network.js';

/** A participant's checked options, as its actors get them. */
export interface ParticipantConfig {
  readonly prefix: GuidPrefix;
  readonly name: string | undefined;
  readonly domain: Domain;
  readonly network: ResolvedNetwork;
  readonly discovery: ResolvedDiscoveryOptions;
  readonly checksum: ResolvedChecksum;
  /** Why shared memory is not to be used, if it is not. */
  readonly noSharedMemory: string | undefined;
  readonly udpWorkers: number;
  /** Protocol timers fire at multiples of this many milliseconds. */
  readonly timerResolution: number;
  /** The memory of a `Budget`. */
  readonly budget: SharedArrayBuffer | undefined;
  /** What each UDP worker may hold in windows and reassembly, when there is a budget. */
  readonly protocolBytes: number | undefined;
}
