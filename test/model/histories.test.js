// Random histories of one writer and its readers, against a reference model of the DDS rules.
// WEFT_RUNS multiplies their number, WEFT_SEED picks others, and WEFT_SHRINK=1 shortens one that fails.
import test from 'ava';
import fc from 'fast-check';
import { World } from '../support/virtual-time.js';
import { LEASE, Run } from './run.js';

const mostly = (usual, ...others) => fc.constantFrom(usual, usual, usual, ...others);
const setups = fc.record({
  reliable: fc.constantFrom(true, true, true, true, true, true, false),
  keepAll: fc.boolean(),
  depth: fc.constantFrom(1, 3),
  durability: fc.constantFrom('volatile', 'transientLocal', 'transient'),
  lifespan: mostly(Infinity, Infinity, 4 * LEASE),
  maxSamples: mostly(Infinity, 40),
  maxBytes: mostly(Infinity, 6000, 30_000),
  resumeWindow: mostly(60 * LEASE, 2 * LEASE),
});

const action = (name, fields) =>
  fc.record({ do: fc.constant(name), rest: fc.constantFrom(0, 0, 0, 10, 2.5 * LEASE), ...fields });
const range = { key: fc.nat(20), keys: fc.constantFrom(1, 4, 30) };
const burst = { count: fc.constantFrom(1, 10, 150), words: fc.constantFrom(0, 50, 200, 600) };
const who = fc.nat(2);
const join = action('join', {
  reliable: mostly(true, false),
  durable: mostly(true, false),
  keepAll: mostly(true, false),
  busy: mostly(false, true),
  limit: fc.constantFrom('maxSamples', 'maxSamplesPerInstance'),
});
const actions = fc.oneof(
  { weight: 10, arbitrary: action('write', { ...range, ...burst }) },
  { weight: 2, arbitrary: action('dispose', range) },
  { weight: 4, arbitrary: action('unregister', range) },
  { weight: 3, arbitrary: action('churn', burst) },
  { weight: 4, arbitrary: join },
  { weight: 1, arbitrary: action('leave', { who }) },
  { weight: 3, arbitrary: action('pause', { who }) },
  { weight: 4, arbitrary: action('outage', { who, directions: fc.constantFrom(3, 1, 2) }) },
  { weight: 2, arbitrary: action('heal') },
);
const some = (maxLength) => fc.array(actions, { maxLength, size: 'max' });
const ending = mostly([], [{ do: 'close', rest: 0 }]);
const histories = fc.tuple(some(4), join, some(16), ending).map((parts) => parts.flat());

/** Chance seldom has a writer in shared memory give up the end of an instance that a reader has seen alive. */
const endsGivenUp = [
  {
    reliable: true,
    keepAll: false,
    depth: 1,
    durability: 'transientLocal',
    lifespan: Infinity,
    maxSamples: 40,
    maxBytes: Infinity,
    resumeWindow: 60 * LEASE,
  },
  [
    { do: 'write', key: 0, keys: 4, count: 4, words: 0 },
    { do: 'join', reliable: true, durable: true, keepAll: false, rest: 10 },
    { do: 'unregister', key: 0, keys: 4 },
    { do: 'churn', count: 150, words: 200 },
  ],
];

for (const [transport, runs] of [
  ['udp', 60],
  ['sharedMemory', 30],
]) {
  test.serial(`any history ends as the model says (${transport})`, async (t) => {
    // Each run asserts, which starts this time anew.
    t.timeout(90_000);
    const world = await World.open(t, transport);
    const property = fc.asyncProperty(setups, histories, async (setup, history) => {
      world.log.length = 0;
      try {
        await new Run(world, setup).play(history);
      } finally {
        await world.close();
      }
      t.pass();
    });
    await fc.assert(property, {
      seed: Number(process.env.WEFT_SEED ?? 1),
      examples: [endsGivenUp],
      numRuns: 1 + Math.ceil(runs * Number(process.env.WEFT_RUNS ?? 1)),
      includeErrorInReport: true,
      endOnFailure: !process.env.WEFT_SHRINK,
    });
  });
}
