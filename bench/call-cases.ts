// Requests and work queues, beside what Node services use for them.
import type { Case, Target, Trial } from './harness/cases.js';
import { calls, jobs, pacedCalls } from './trials/calls.js';

const PACE = 200;
const ALL = ['weft', 'nats', 'grpc', 'zeromq'] as const;

function define(name: string, title: string, metric: 'rate' | 'p50', bound: number, trials: Trial[]): Case {
  const peers = trials.slice(1);
  const against = { name: peers.length > 1 ? 'the best peer' : 'JetStream', trials: peers };
  const target: Target = { relation: metric === 'rate' ? '>=' : '<=', bound, against };
  return { name, title, metric, trials, targets: [target] };
}

export const callCases: Case[] = [
  ...[1, 64].map((inFlight) =>
    define(
      `calls-${inFlight}`,
      `Calls of 32 B, ${inFlight} in flight`,
      'rate',
      3,
      ALL.map((name) => calls(name, inFlight)),
    ),
  ),
  define(
    'calls-paced',
    `A call's latency at ${PACE} a second`,
    'p50',
    1,
    ALL.map((name) => pacedCalls(name, PACE)),
  ),
  define('jobs', 'Jobs of 32 B, each acknowledged', 'rate', 3, [jobs('weft'), jobs('nats')]),
];
