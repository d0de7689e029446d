import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import path from 'node:path';
import { checkReachable, type ParticipantConfig } from '../../actors/config.js';
import { checkPlugins, linkConfig, type PluginModule } from '../../actors/plugins/options.js';
import { COLOCATED, ON_CALLER, udpThread } from '../../runtime/host.js';
import { Budget, DISCOVERY_SHARE, INSTANCE_SHARE, PROTOCOL_SHARE } from '../../ring/budget.js';
import { ddsError } from '../../core/errors.js';
import {
  checkChoice,
  checkInteger,
  checkObject,
  checkOptions,
  checkText,
  refuse,
} from '../../core/checks.js';
import { resolveDiscoveryOptions, type DiscoveryOptions } from '../../discovery/options.js';
import type { ParticipantQos } from '../../qos/policies.js';
import type { QosProfiles } from '../../qos/profiles.js';
import { resolveChecksum, type ChecksumOptions } from '../../rtps/messages/checksum.js';
import { defaultPortMapping, type PortMapping } from '../../rtps/messages/ports.js';
import { VENDOR_WEFT } from '../../rtps/messages/wire.js';
import type { Launch } from '../../runtime/threads.js';
import type { SecurityOptions } from '../../security/options.js';
import type { Access } from '../../security/plugins.js';
import { checkTransport, type Transport } from '../../transport/link.js';
import {
  DEFAULT_SEND_BUFFER,
  NETWORK_OPTION_NAMES,
  resolveNetwork,
  type NetworkOptions,
} from '../../transport/options.js';

/** What Weft has to say that no call or listener could take. */
export interface LogEntry {
  readonly level: 'warning' | 'error';
  readonly message: string;
}

/** A participant's identity and ports in RTPS. */
export interface WireProtocolOptions {
  /** Decides the participant's ports. Default, or -1: the first that is free on this host. */
  participantId?: number;
  /** The three 32-bit parts of the GUID prefix. Give all three or none. Default: random. */
  hostId?: number;
  appId?: number;
  instanceId?: number;
  /** The RTPS vendor id, as 16 bits. Default 0x5746, which is provisional: the OMG has given Weft none. */
  vendorId?: number;
  /** The terms of the well-known port formulas. All participants of a domain need the same. */
  ports?: Partial<PortMapping>;
  checksum?: ChecksumOptions;
}

export interface ParticipantOptions extends NetworkOptions {
  /** Only participants of the same domain see each other. Default 0. */
  domainId?: number;
  /** Shown to peers and in messages, and used by static discovery. Default: as in `server.js:4711@myhost`. */
  name?: string;
  qos?: ParticipantQos;
  /** Where `profile` options are looked up, and whose default profile sets the default QoS. */
  profiles?: QosProfiles;
  profile?: string;
  /** `false` sends everything over UDP. Default `true`. */
  sharedMemory?: boolean;
  /**
   * Turns DDS Security on: the folder of one identity, or its files. Default: `WEFT_SECURITY`, else `false`.
   */
  security?: string | URL | SecurityOptions | false;
  /** Options, or the name of a plug-in that is registered with the factory. */
  discovery?: DiscoveryOptions | string;
  /** Modules that each make `DiscoveryHooks`, off the application's thread. They need static endpoints. */
  discoveryPlugins?: readonly PluginModule[];
  wireProtocol?: WireProtocolOptions;
  /**
   * The UDP workers that endpoints are spread over. With 0, the control worker does their job, which saves a
   * thread. Default: 0 for a participant that shares memory and stays on this host, else 1.
   */
  udpWorkers?: number;
  /**
   * `'caller'` sends and receives UDP samples on the calling thread, which cuts their latency. While its event loop is
   * busy, nothing is acknowledged or repaired. Discovery and leases stay in a worker. Default `'worker'`.
   */
  dataPath?: 'worker' | 'caller';
  /** `false` runs the protocol on the calling thread, whose event loop must then stay free. Default `true`. */
  workers?: boolean;
  /** A link of your own in place of UDP, or the name that one is registered under. Implies `workers: false`. */
  transport?: Transport | string;
  /** Modules that each make a `Transport`. They run beside UDP and shared memory, off the application's thread. */
  transports?: readonly PluginModule[];
  /**
   * Bytes for samples and instances in rings, caches and protocol buffers. What does not fit is refused. Default
   * `Infinity`.
   */
  memoryBudget?: number;
  /** Protocol timers fire at multiples of this many milliseconds. Default 1. */
  timerResolution?: number;
  /** The folder for the data of `'persistent'` writers. One participant uses it at a time. */
  storage?: string;
  /** Takes warnings and errors in place of `process.emitWarning`. */
  log?: (entry: LogEntry) => void;
}

const OPTION_NAMES = [
  ...NETWORK_OPTION_NAMES,
  'domainId',
  'name',
  'qos',
  'profiles',
  'profile',
  'sharedMemory',
  'security',
  'discovery',
  'discoveryPlugins',
  'wireProtocol',
  'udpWorkers',
  'dataPath',
  'workers',
  'transport',
  'transports',
  'memoryBudget',
  'timerResolution',
  'storage',
  'log',
] satisfies (keyof ParticipantOptions)[];

const MAX_UDP_WORKERS = 16;
const MAX_NAME_PART = 30;
const MIN_BUDGET = 2 ** 18;

/** What a session needs besides what its actors get. */
export interface Settings {
  /** What is doubtful in the options, to be logged once. */
  readonly warnings: readonly string[];
  readonly config: ParticipantConfig;
  readonly workers: boolean;
  readonly transport: Transport | undefined;
  readonly profiles: QosProfiles | undefined;
  /** An absolute path. */
  readonly storage: string | undefined;
  readonly log: ((entry: LogEntry) => void) | undefined;
  readonly security?: {
    /** Throws unless the participant is permitted to have the endpoint. */
    check(endpoint: Access): void;
    /** The same way to start threads, but for workers that have security. */
    launcher(launch: Launch): Launch;
  };
}

export function checkOptionNames(options: unknown): void {
  checkOptions('A participant', options, OPTION_NAMES);
}

function resolveDataThreads(options: ParticipantOptions, workers: boolean, needsUdp: boolean): string[] {
  const { udpWorkers, dataPath = workers ? 'worker' : 'caller' } = options;
  checkChoice('dataPath', dataPath, ['worker', 'caller']);
  if (!workers && dataPath === 'worker') refuse('dataPath', dataPath, "'caller' when there are no workers");
  if (workers && dataPath === 'caller') {
    if (udpWorkers !== undefined) refuse('udpWorkers', udpWorkers, "left out when dataPath is 'caller'");
    return [ON_CALLER];
  }
  const count = checkInteger('udpWorkers', udpWorkers ?? Number(needsUdp), 0, MAX_UDP_WORKERS);
  return count === 0 ? [COLOCATED] : Array.from({ length: count }, (_, at) => udpThread(at));
}

function resolvePorts(input: unknown = {}): PortMapping {
  const given = checkObject('wireProtocol.ports', input, Object.keys(defaultPortMapping));
  const ports = { ...defaultPortMapping };
  for (const key of Object.keys(ports) as (keyof PortMapping)[]) {
    const least = key.endsWith('Offset') ? 0 : 1;
    ports[key] = checkInteger(`wireProtocol.ports.${key}`, given[key] ?? ports[key], least, 65535);
  }
  const { builtinMulticastOffset, builtinUnicastOffset, userMulticastOffset, userUnicastOffset } = ports;
  const offsets = new Set([
    builtinMulticastOffset,
    builtinUnicastOffset,
    userMulticastOffset,
    userUnicastOffset,
  ]);
  if (offsets.size < 4 || (userUnicastOffset - builtinUnicastOffset) % ports.participantIdGain === 0) {
    throw ddsError(
      'invalid-argument',
      'wireProtocol.ports gives two uses the same port. The four offsets must differ, and the unicast ones by no multiple of participantIdGain.',
    );
  }
  return ports;
}

const PREFIX_PARTS = ['hostId', 'appId', 'instanceId'] as const;

/** A partly given prefix is only warned of, since the first release took it. */
function prefixWarnings(wire: WireProtocolOptions): string[] {
  const missing = PREFIX_PARTS.filter((key) => wire[key] === undefined);
  if (missing.length === 0 || missing.length === PREFIX_PARTS.length) return [];
  return [
    `wireProtocol lacks ${missing.join(' and ')}, so that part of the GUID prefix is random and differs in each run. Give all of ${PREFIX_PARTS.join(', ')}, or none.`,
  ];
}

function resolvePrefix(wire: WireProtocolOptions): string {
  const parts = PREFIX_PARTS.map((key) =>
    wire[key] === undefined
      ? randomBytes(4).toString('hex')
      : checkInteger(`wireProtocol.${key}`, wire[key], 0, 2 ** 32 - 1)
          .toString(16)
          .padStart(8, '0'),
  );
  if (/^0+$/.test(parts.join('')))
    refuse('wireProtocol.hostId', 0, 'other than 0 when appId and instanceId are 0');
  return parts.join('');
}

/** The program, its process id and the host. Each part is short, for the name is in every announcement. */
function defaultName(): string {
  const short = (text: string): string => [...text].slice(0, MAX_NAME_PART).join('');
  // With `node -e`, the first argument is not a script.
  const script = path.isAbsolute(process.argv[1] ?? '') ? process.argv[1] : process.execPath;
  const name = `${short(path.basename(script))}:${process.pid}`;
  try {
    return `${name}@${short(hostname().split('.')[0])}`;
  } catch {
    // A sandbox may keep the host's name to itself.
    return name;
  }
}

/** Checks options whose registered names have been looked up. */
export function resolveSettings(
  options: ParticipantOptions & { discovery?: DiscoveryOptions; transport?: Transport },
): Settings {
  const { transport, log, profiles, wireProtocol: wire = {}, memoryBudget = Infinity } = options;
  checkObject('wireProtocol', wire, [
    'participantId',
    'hostId',
    'appId',
    'instanceId',
    'vendorId',
    'ports',
    'checksum',
  ]);
  if (log !== undefined && typeof log !== 'function') refuse('log', log, 'a function');
  if (profiles !== undefined && typeof profiles?.qos !== 'function') {
    refuse('profiles', profiles, 'what loadQosProfiles() resolves to');
  }
  const networkNames = NETWORK_OPTION_NAMES.filter((name) => options[name] !== undefined);
  if (transport !== undefined) {
    checkTransport(transport);
    if (options.workers === true) refuse('workers', true, 'false with a transport of your own');
    if (networkNames.length > 0)
      refuse(networkNames[0], options[networkNames[0]], 'left out with a transport of your own');
  }

  const ports = resolvePorts(wire.ports);
  const highestOffset = Math.max(
    ...Object.entries(ports).map(([key, value]) => (key.endsWith('Offset') ? value : 0)),
  );
  const maxDomainId = Math.floor((65535 - ports.portBase - highestOffset) / ports.domainIdGain);
  const sharedMemory = checkChoice('sharedMemory', options.sharedMemory ?? transport === undefined, [
    true,
    false,
  ]);
  if (memoryBudget !== Infinity)
    checkInteger('memoryBudget', memoryBudget, MIN_BUDGET, 2 ** 48, ', or Infinity');
  const protocolBytes = memoryBudget === Infinity ? undefined : Math.floor(memoryBudget * PROTOCOL_SHARE);
  const budget = Budget.of(memoryBudget);
  if (protocolBytes)
    budget.take(protocolBytes + Math.floor(memoryBudget * (INSTANCE_SHARE + DISCOVERY_SHARE)));

  const network = resolveNetwork({
    // The queue behind a socket is this process's memory.
    ...(protocolBytes && { sendBufferSize: Math.min(Math.floor(memoryBudget / 32), DEFAULT_SEND_BUFFER) }),
    ...Object.fromEntries(networkNames.map((name) => [name, options[name]])),
  });
  const discovery = resolveDiscoveryOptions(options.discovery);
  const workers = checkChoice('workers', options.workers ?? transport === undefined, [true, false]);
  const dataTransports = resolveDataThreads(options, workers, !sharedMemory || network.open);
  const links = checkPlugins('transports', options.transports);
  const discoveryPlugins = checkPlugins('discoveryPlugins', options.discoveryPlugins);
  const [plugin] = [...links, ...discoveryPlugins];
  if (plugin && !workers) {
    throw ddsError(
      'invalid-argument',
      `${plugin.path} runs in a worker, but ${transport ? 'the option transport' : 'workers: false'} turns the workers off. Remove one.`,
    );
  }
  if (discoveryPlugins.length > 0 && discovery.endpoints !== 'static')
    refuse('discovery.endpoints', discovery.endpoints, `'static' for discoveryPlugins to take effect`);
  if (!transport) for (const remote of discovery.remote) checkReachable(network, remote, links.length);
  const timerResolution = checkInteger('timerResolution', options.timerResolution ?? 1, 1, 1000);
  const slack = discovery.leaseDuration - discovery.announcementPeriod;
  if (timerResolution > 1 && timerResolution >= slack && discovery.participants === 'dynamic') {
    refuse(
      'timerResolution',
      timerResolution,
      `less than ${slack}, or announcements come after the lease ends`,
    );
  }

  const config: ParticipantConfig = {
    prefix: resolvePrefix(wire),
    vendorId: checkInteger('wireProtocol.vendorId', wire.vendorId ?? VENDOR_WEFT, 0, 0xffff),
    name: options.name === undefined ? defaultName() : checkText('name', options.name, 1, 256),
    domain: {
      domainId: checkInteger('domainId', options.domainId ?? 0, 0, maxDomainId),
      participantId:
        wire.participantId === undefined || wire.participantId === -1
          ? undefined
          : checkInteger('wireProtocol.participantId', wire.participantId, 0, 65535),
      ports,
    },
    network,
    links: links.map((link) => linkConfig(link, dataTransports.length)),
    discovery,
    discoveryPlugins,
    checksum: resolveChecksum(wire.checksum),
    noSharedMemory: sharedMemory
      ? undefined
      : 'Shared memory is turned off by the option sharedMemory: false.',
    hasStorage: options.storage !== undefined,
    dataTransports,
    timerResolution,
    budget: budget.shared,
    protocolBytes: protocolBytes && Math.floor(protocolBytes / dataTransports.length),
  };
  const storage =
    options.storage === undefined ? undefined : path.resolve(checkText('storage', options.storage, 1, 4000));
  return { config, workers, transport, profiles, storage, log, warnings: prefixWarnings(wire) };
}
