// The directories of this thread, and the timers that drive them.
import { monotonic } from '../../core/clock.js';
import { Directory } from '../../discovery/directory.js';
import { minRepeatPeriod } from '../../negotiation/discovery-backoff.js';
import { haltIfAsked } from '../../runtime/exit-guard.js';
import { Pacer } from '../../runtime/pacer.js';
import { LOOPBACK_V4, udpLocator } from '../../transport/address.js';
import type { ParticipantConfig } from '../config.js';
import { customTransports } from '../networks.js';

const directories = new Map<string, { directory: Directory; pacer: Pacer }>();

/** One that saves memory, lists its peers by hand, has links of its own or is secured keeps its discovery to itself. */
function mayShare({ prefix, discovery, links, budget, security }: ParticipantConfig): boolean {
  const isPlain = discovery.endpoints === 'dynamic' && discovery.cacheSerializedSamples && !budget;
  return isPlain && !security && links.length === 0 && !customTransports.has(prefix);
}

/** The directory for a participant that shares memory, if it may have one. Join it at once. */
export function directoryFor(config: ParticipantConfig): Directory | undefined {
  if (!mayShare(config)) return undefined;
  const { domain, network, discovery: options, checksum, vendorId, timerResolution } = config;
  const { domainId, ports, maxParticipantIndex } = domain;
  const settings = [
    domainId,
    ports,
    maxParticipantIndex,
    network,
    options,
    checksum,
    vendorId,
    timerResolution,
  ];
  const key = JSON.stringify(settings);
  const known = directories.get(key)?.directory;
  if (known) return known.hasRoomFor(config.prefix) ? known : undefined;
  const pacer = new Pacer((now) => {
    haltIfAsked();
    return directory.flush(now);
  }, timerResolution);
  const directory: Directory = new Directory({
    ...{ domainId, vendorId, options, checksum, minRepeatPeriod },
    here: udpLocator(LOOPBACK_V4, 0),
    realm: [ports.portBase, ports.domainIdGain, ports.participantIdGain, ports.builtinUnicastOffset].join(),
    wake: () => pacer.soon(),
    now: monotonic,
  });
  directories.set(key, { directory, pacer });
  return directory;
}

/** Ends the directories whose last member has left. */
export function endEmptyDirectories(): void {
  for (const [key, { directory, pacer }] of directories) {
    if (directory.size > 0) continue;
    pacer.close();
    directories.delete(key);
  }
}
