// Round trips at the rates of a control loop or a request handler, which are idle between samples.
import type { Case, Target, Trial } from './harness/cases.js';
import { ddsperfPaced } from './trials/cyclone.js';
import { floor, weftPaced } from './trials/paced.js';

/** The rate that has targets. */
const JUDGED = 200;

function casesAt(rate: number): Case[] {
  const ddsperf = ddsperfPaced(rate);
  const within = (bound: number): Target => ({
    relation: '<=',
    bound,
    against: { name: 'ddsperf', trials: [ddsperf] },
  });
  const [shm, udp, caller] = (['shm', 'udp', 'caller'] as const).map((way) => weftPaced(way, rate));
  const [fifo, dgram] = [floor('fifo', rate), floor('dgram', rate)];
  const define = (name: string, title: string, trials: Trial[], ...targets: Target[]): Case => ({
    name: `paced-${rate}-${name}`,
    title: `${rate} round trips a second, ${title}`,
    metric: name === 'first' ? 'firstP50' : 'p50',
    trials,
    targets: rate === JUDGED ? targets : [],
  });
  return [
    define('shm', 'shared memory', [shm, ddsperf, fifo], within(1), {
      metric: 'coreShare',
      relation: '<',
      bound: 0.05,
    }),
    define('udp', 'UDP', [udp, ddsperf, dgram], within(3)),
    define('caller', "UDP on the caller's thread", [caller, ddsperf, dgram], within(2)),
    define('first', 'in the first seconds', [shm, udp, caller, ddsperf, fifo, dgram]),
  ];
}

export const pacedCases: Case[] = [JUDGED, 10, 5000].flatMap(casesAt);
