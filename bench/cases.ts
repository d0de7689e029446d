// The cases and their targets. docs/performance.md describes each.
import type { Case, Target, Trial } from './harness/cases.js';
import { KiB, MiB } from './harness/model.js';
import { ddsperfRoundTrip, ddsperfStream, iceoryxRoundTrip, iceoryxStream } from './trials/cyclone.js';
import { fastDdsStream } from './trials/fastdds.js';
import { bareNode, codec, postMessage, zeromq } from './trials/javascript.js';
import * as weft from './trials/weft.js';

const SERVICE_RATE = 100_000;

const atLeast = (bound: number, name: string, ...trials: Trial[]): Target => ({
  relation: '>=',
  bound,
  against: { name, trials },
});
const atMost = (bound: number, name: string, ...trials: Trial[]): Target => ({
  relation: '<=',
  bound,
  against: { name, trials },
});

/** A case of the trial `judged` and those that its targets name. `others` are only shown. */
function define(
  name: string,
  title: string,
  metric: Case['metric'],
  judged: Trial,
  targets: Target[],
  others: Trial[] = [],
): Case {
  const named = [judged, ...targets.flatMap(({ against }) => against?.trials ?? []), ...others];
  const trials = [...new Map(named.map((trial) => [trial.id, trial])).values()];
  return { name, title, metric, trials, targets };
}

function shared(name: string, title: string, size: number, times: number, ...more: Target[]): Case {
  const native = [
    ddsperfStream(size),
    iceoryxStream(size),
    fastDdsStream(size, 'transport'),
    fastDdsStream(size, 'sharing'),
  ];
  const targets = [atLeast(times, 'the fastest native DDS', ...native), ...more];
  return define(name, `Shared memory, ${title}`, 'rate', weft.sharedStream(size), targets);
}

function udp(name: string, title: string, size: number, times: number): Case {
  const target = atLeast(times, 'ddsperf', ddsperfStream(size));
  return define(name, `UDP, ${title}, reliable`, 'rate', weft.udpStream(size), [target]);
}

function codecs(type: 'imu' | 'strings', title: string): Case[] {
  return (['encode', 'decode'] as const).map((way) =>
    define(`codec-${type}-${way}`, `Codec, ${title}, ${way}`, 'rate', codec('weft', type, way), [
      atLeast(3, '@foxglove/cdr', codec('foxglove', type, way)),
    ]),
  );
}

const pings = [ddsperfRoundTrip, iceoryxRoundTrip];

export const cases: Case[] = [
  shared(
    'shm-32b',
    '32 B',
    32,
    5,
    atLeast(5, 'ddsperf', ddsperfStream(32)),
    atLeast(8, 'zeromq', zeromq('stream')),
    atLeast(8, 'postMessage', postMessage('stream')),
  ),
  define('fanout', 'One writer, 4 reader processes, 32 B', 'rate', weft.fanOut(4), [
    atLeast(1, 'one reader', weft.sharedStream(32, 'Weft, 1 reader')),
  ]),
  shared('shm-1k', '1 KiB', KiB, 4, atLeast(5, 'ddsperf', ddsperfStream(KiB))),
  shared('shm-1m', '1 MiB, copied into new memory', MiB, 3),
  define(
    'shm-1m-into',
    "Shared memory, 1 MiB, copied into the reader's buffer",
    'rate',
    weft.intoStream(MiB),
    [atLeast(0.6, 'Cyclone DDS with iceoryx', iceoryxStream(MiB))],
  ),
  define(
    'shm-1m-loans',
    'Shared memory, 1 MiB, with loans',
    'rate',
    weft.loanStream(MiB),
    [atLeast(1, 'Cyclone DDS with iceoryx', iceoryxStream(MiB))],
    [weft.bareLoanStream(MiB)],
  ),
  define('loans', 'Round trip with loans', 'p50', weft.loans(16 * MiB, 'Weft, 16 MiB'), [
    atMost(2, 'that at 1 KiB', weft.loans(KiB, 'Weft, 1 KiB')),
  ]),
  define('rtt-spin', 'Round trip, waitForDataSync with spin', 'p50', weft.spinRoundTrip, [
    atMost(0.1, 'the faster Cyclone DDS', ...pings),
  ]),
  define(
    'rtt-loop',
    'Round trip, on the event loop',
    'p50',
    weft.loopRoundTrip,
    [atMost(1, 'the faster Cyclone DDS', ...pings)],
    [zeromq('rtt'), postMessage('rtt')],
  ),
  define(
    'udp-rtt',
    'UDP round trip',
    'p50',
    weft.udpRoundTrip,
    [atMost(1.5, 'ddsperf', ddsperfRoundTrip)],
    [weft.callerRoundTrip],
  ),
  udp('udp-32b', '32 B', 32, 1),
  udp('udp-64k', '64 KiB', 64 * KiB, 1.2),
  udp('udp-1m', '1 MiB', MiB, 1.2),
  ...codecs('imu', 'an IMU-like type'),
  ...codecs('strings', 'a string-heavy type'),
  define('service', 'Event-loop delay at 100,000 samples a second', 'p99', weft.service(SERVICE_RATE), [
    { relation: '<', bound: 0.005 },
    // A short delay proves nothing if the samples did not arrive.
    { metric: 'rate', relation: '>=', bound: SERVICE_RATE * 0.98 },
  ]),
  define('start', 'Import to first sample', 'elapsed', weft.firstSample, [{ relation: '<', bound: 0.4 }]),
  define('footprint-memory', 'Resident memory of a process', 'memory', weft.idle, [
    { relation: '<', bound: 40e6, against: { name: 'bare Node', trials: [bareNode], subtract: true } },
  ]),
  define('footprint-idle', 'Share of a core when idle', 'coreShare', weft.idle, [
    { relation: '<', bound: 0.01 },
  ]),
  define('growth', 'Cost per sample at 10 times the topics', 'cpuPerSample', weft.manyTopics(1000), [
    atMost(2, 'that at 100 topics', weft.manyTopics(100)),
  ]),
  define('soak', 'Growth of resident memory over a soak', 'memoryGrowth', weft.soak, [
    { relation: '<', bound: 0.05 },
  ]),
  define('soak-old', "The same without V8's young generation", 'oldMemoryGrowth', weft.soak, []),
];
