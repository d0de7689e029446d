import { checkRemoteParticipants, type RemoteParticipant } from './asserted.js';
import { checkChoice, checkInteger, checkObject, checkText, refuse } from '../core/checks.js';

/** How a participant finds others and their endpoints. Durations are milliseconds. */
export interface DiscoveryOptions {
  /** `'static'` takes participants from `remote`: no discovery traffic and no leases. Default `'dynamic'`. */
  participants?: 'dynamic' | 'static';
  /** `'static'` takes endpoints from `remote`, and announces none. Default: as `participants`. */
  endpoints?: 'dynamic' | 'static';
  /** The participants and endpoints that static discovery knows. See `loadStaticDiscovery`. */
  remote?: readonly RemoteParticipant[];
  /** Only participants with the same tag find each other. Default `''`. */
  domainTag?: string;
  /** How long peers may hear nothing before they drop this participant. Default 10000. */
  leaseDuration?: number;
  /** How long endpoints keep their place in a stream after the other side's lease has run out. Default 60000. */
  resumeWindow?: number;
  /** The time between announcements; less than the lease. Default: 30% of the lease, at most 30000. */
  announcementPeriod?: number;
  /** Announcements at the start, and to each new peer until it answers. Default 5. */
  initialAnnouncements?: number;
  /** The time between those. Default 200. */
  initialAnnouncementPeriod?: number;
  /**
   * `false` frees endpoint announcements once acknowledged, and encodes them again for each new peer. Default `true`.
   */
  cacheSerializedSamples?: boolean;
  /** Addresses that one round of announcements goes to. Default `Infinity`. */
  maxAnnouncementLocators?: number;
  /** Addresses kept from each list that a remote participant or endpoint announces. Default 16. */
  maxLocatorsPerParticipant?: number;
  /** Samples that each built-in reader holds while it waits for an earlier one. Default 4096. */
  maxSamplesPerReader?: number;
  /** The share of those that one remote writer may use. Default 256. */
  maxSamplesPerRemoteWriter?: number;
  /** The time before a built-in writer repeats an unanswered heartbeat; later waits grow. Default 100. */
  heartbeatPeriod?: number;
  /** Unanswered heartbeats before a built-in writer stops asking a peer. Default `Infinity`. */
  maxHeartbeatRetries?: number;
  /** A built-in writer adds a heartbeat after this many samples. Default `Infinity`: one after each burst. */
  samplesPerHeartbeat?: number;
  /** The time before a built-in reader repeats an unanswered request; later waits grow. Default 200. */
  nackPeriod?: number;
  /** The reliability of the reader of liveliness messages. Default `'reliable'`. */
  participantMessageReliability?: 'bestEffort' | 'reliable';
  /** Default 1024. */
  maxRemoteParticipants?: number;
  /** Writers and readers of all remote participants together. Default 65536. */
  maxRemoteEndpoints?: number;
  /** Bytes in a remote participant's, topic's, type's or partition's name, or a filter's text. Default 4096. */
  maxStringLength?: number;
  /** Bytes in one announcement from a peer. Default 262144. */
  maxAnnouncementSize?: number;
}

export type ResolvedDiscoveryOptions = Readonly<Required<DiscoveryOptions>>;

const YEAR = 365 * 24 * 3600 * 1000;
const MAX_COUNT = 100_000_000;

function duration(path: string, value: unknown): number {
  if (typeof value === 'number' && value >= 1 && value <= YEAR) return value;
  return refuse(path, value, `a number of milliseconds from 1 to ${YEAR} (a year)`);
}

type Check<T> = (path: string, value: unknown) => T;

function count(min: number, max: number): Check<number> {
  return (path, value) => checkInteger(path, value, min, max);
}

function countOrInfinity(max: number): Check<number> {
  return (path, value) => (value === Infinity ? value : checkInteger(path, value, 1, max, ', or Infinity'));
}

function choice<const T>(...choices: T[]): Check<T> {
  return (path, value) => checkChoice(path, value, choices);
}

type Settings = Omit<ResolvedDiscoveryOptions, 'remote'>;

/** Each setting's default and check. A default that is a function follows settings above it. */
const SETTINGS: {
  [K in keyof Settings]: [Settings[K] | ((above: Settings) => Settings[K]), Check<Settings[K]>];
} = {
  participants: ['dynamic', choice('dynamic', 'static')],
  endpoints: [(above) => above.participants, choice('dynamic', 'static')],
  domainTag: ['', (path, value) => checkText(path, value, 0, 255)],
  leaseDuration: [10_000, duration],
  resumeWindow: [60_000, duration],
  announcementPeriod: [(above) => Math.max(1, Math.min(above.leaseDuration * 0.3, 30_000)), duration],
  initialAnnouncements: [5, count(1, 1000)],
  initialAnnouncementPeriod: [200, duration],
  cacheSerializedSamples: [true, choice(true, false)],
  maxAnnouncementLocators: [Infinity, countOrInfinity(MAX_COUNT)],
  maxLocatorsPerParticipant: [16, count(1, 256)],
  maxSamplesPerReader: [4096, count(1, MAX_COUNT)],
  maxSamplesPerRemoteWriter: [256, countOrInfinity(256)],
  heartbeatPeriod: [100, duration],
  maxHeartbeatRetries: [Infinity, countOrInfinity(MAX_COUNT)],
  samplesPerHeartbeat: [Infinity, countOrInfinity(MAX_COUNT)],
  nackPeriod: [200, duration],
  participantMessageReliability: ['reliable', choice('bestEffort', 'reliable')],
  maxRemoteParticipants: [1024, count(1, 1_000_000)],
  maxRemoteEndpoints: [65_536, count(1, 10_000_000)],
  maxStringLength: [4096, count(1, 65_535)],
  maxAnnouncementSize: [262_144, count(256, 16_777_216)],
};

/** Checks the options and fills in the defaults. The result is plain data, and valid as input again. */
export function resolveDiscoveryOptions(input: DiscoveryOptions = {}): ResolvedDiscoveryOptions {
  const given = checkObject('discovery', input, [...Object.keys(SETTINGS), 'remote']);
  const values: Record<string, unknown> = {};
  const settings = values as Settings;
  for (const [key, [fallback, check]] of Object.entries(SETTINGS)) {
    if (given[key] !== undefined) values[key] = check(`discovery.${key}`, given[key]);
    else values[key] = typeof fallback === 'function' ? fallback(settings) : fallback;
  }
  const { participants, endpoints, leaseDuration, announcementPeriod } = settings;
  if (announcementPeriod >= leaseDuration) {
    refuse('discovery.announcementPeriod', announcementPeriod, `less than leaseDuration (${leaseDuration})`);
  }
  if (participants === 'static' && endpoints !== 'static') {
    refuse('discovery.endpoints', endpoints, `'static' when participants are`);
  }
  const remote = checkRemoteParticipants('discovery.remote', given.remote, participants);
  if (remote.length > 0 && endpoints !== 'static') {
    refuse('discovery.endpoints', endpoints, `'static' for discovery.remote to take effect`);
  }
  return { ...settings, remote };
}
