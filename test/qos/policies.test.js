import test from 'ava';
import fc from 'fast-check';
import { qosEquals } from 'weft-dds';
import { MalformedError } from '../../dist/src/core/errors.js';
import { incompatibilities, partitionsMatch } from '../../dist/src/qos/matching.js';
import { presets } from '../../dist/src/qos/presets.js';
import { checkMutable, defaultQos, endpointQos, pickQos, resolveQos } from '../../dist/src/qos/resolve.js';
import { POLICIES } from '../../dist/src/qos/table.js';
import { qosFromParameters, qosToParameters } from '../../dist/src/qos/wire.js';

const KINDS = ['participant', 'topic', 'publisher', 'subscriber', 'writer', 'reader'];
const resolve = (kind, input) => resolveQos(kind, defaultQos(kind), input);
const endpoint = (kind, input) =>
  endpointQos(kind, resolve(kind, input), resolve('publisher', pickQos('publisher', input)));
const hexes = (parameters) =>
  Object.fromEntries(parameters.map(({ id, value }) => [id, Buffer.from(value).toString('hex')]));
const read = (kind, id, hex, littleEndian = true) =>
  qosFromParameters(kind, [{ id, value: Buffer.from(hex, 'hex') }], littleEndian);

test("defaults are the specification's, frozen, and valid as input after a structured clone", (t) => {
  t.is(new Set(Object.values(POLICIES).map(({ id }) => id)).size, 25);
  t.deepEqual(defaultQos('writer').reliability, { kind: 'reliable', maxBlockingTime: 100 });
  t.like(defaultQos('reader'), {
    reliability: { kind: 'bestEffort' },
    history: { kind: 'keepLast', depth: 1 },
    deadline: Infinity,
  });
  t.true(Object.isFrozen(defaultQos('topic').durabilityService.history));
  for (const kind of KINDS) t.deepEqual(resolve(kind, structuredClone(defaultQos(kind))), defaultQos(kind));
});

test('input overlays field by field, and is copied', (t) => {
  const userData = Uint8Array.of(1);
  const base = resolve('writer', { ...presets.lossless, userData });
  userData[0] = 2;
  const qos = resolveQos('writer', base, {
    reliability: 'bestEffort',
    deadline: undefined,
    durabilityService: { history: 'keepAll' },
    partition: 'a',
  });
  t.deepEqual(qos.reliability, { kind: 'bestEffort', maxBlockingTime: Infinity });
  t.deepEqual(qos.durabilityService.history, { kind: 'keepAll', depth: 1 });
  t.deepEqual(qos.userData, Uint8Array.of(1));
  t.false('partition' in qos);
});

test('the presets fit topics, writers and readers, and match themselves', (t) => {
  for (const preset of Object.values(presets)) {
    resolve('topic', preset);
    t.deepEqual(incompatibilities(endpoint('writer', preset), endpoint('reader', preset)), []);
  }
});

test('bad input is refused with the field and a remedy', (t) => {
  const cases = [
    [{ relability: 'reliable' }, /Did you mean "reliability"/],
    [{ reliability: 'relaible' }, /Did you mean "reliable"/],
    [{ history: { dept: 2 } }, /no field "dept".*Did you mean "depth"/],
    [{ history: 5 }, /history is 5. Use one of "keepLast", "keepAll", or an object/],
    [{ history: { depth: 0 } }, /history.depth is 0/],
    [{ lifespan: 1 }, /not a policy of a reader. Set it on the topic or writer/],
    [{ deadline: NaN }, /deadline is NaN/],
    [{ deadline: '5' }, /milliseconds/],
    [{ resourceLimits: { maxSamples: -1 } }, /or Infinity/],
    [{ partition: ['a', 1] }, /array of strings/],
    [{ userData: new Uint8Array(40_000) }, /at most 32768/],
    [{ dataRepresentation: 'xml' }, /"xcdr1", "xcdr2"/],
    [JSON.parse('{"__proto__": {}}'), /no QoS policy "__proto__"/],
    [null, /object of policies/],
  ];
  for (const [input, message] of cases)
    t.throws(() => resolve('reader', input), { code: 'BAD_PARAMETER', message });
});

test('policies that contradict each other are inconsistent', (t) => {
  for (const [kind, input] of [
    ['reader', { history: { depth: 5 }, resourceLimits: { maxSamplesPerInstance: 4 } }],
    ['writer', { resourceLimits: { maxSamples: 3, maxSamplesPerInstance: 4 } }],
    ['topic', { durabilityService: { history: { depth: 5 }, maxSamplesPerInstance: 4 } }],
    ['reader', { deadline: 10, timeBasedFilter: 11 }],
  ]) {
    t.throws(() => resolve(kind, input), { code: 'INCONSISTENT_POLICY' });
  }
});

test('only changeable policies may change', (t) => {
  const change = (input) => checkMutable('writer', defaultQos('writer'), resolve('writer', input));
  change({ deadline: 5, userData: 'x', ownershipStrength: 3, reliability: 'reliable' });
  t.throws(() => change({ history: { depth: 2 } }), { code: 'IMMUTABLE_POLICY', message: /history/ });
});

test('a writer must offer at least what a reader requests', (t) => {
  const weakAndStrong = [
    ['durability', 2, 'transientLocal', 'transient'],
    ['presentation', 3, 'topic', 'group'],
    ['presentation', 3, {}, { coherentAccess: true }],
    ['presentation', 3, {}, { orderedAccess: true }],
    ['deadline', 4, Infinity, 10],
    ['latencyBudget', 5, 2, 1],
    ['liveliness', 8, 'manualByParticipant', 'manualByTopic'],
    ['liveliness', 8, { leaseDuration: 2 }, { leaseDuration: 1 }],
    ['reliability', 11, 'bestEffort', 'reliable'],
    ['destinationOrder', 12, 'byReceptionTimestamp', 'bySourceTimestamp'],
  ];
  const ids = (policy, offered, requested) =>
    incompatibilities(
      endpoint('writer', { [policy]: offered }),
      endpoint('reader', { [policy]: requested }),
    ).map(({ policyId }) => policyId);
  for (const [policy, id, weak, strong] of weakAndStrong) {
    t.deepEqual(
      [ids(policy, weak, strong), ids(policy, strong, weak), ids(policy, weak, weak)],
      [[id], [], []],
      policy,
    );
  }
  t.deepEqual([ids('ownership', 'shared', 'exclusive'), ids('ownership', 'exclusive', 'shared')], [[6], [6]]);
  t.deepEqual(ids('dataRepresentation', ['xcdr2', 'xcdr1'], 'xcdr1'), [23]);
  t.deepEqual(ids('dataRepresentation', 'xcdr2', ['xcdr1', 'xcdr2']), []);
});

test('an incompatibility gives both values and a remedy', (t) => {
  t.deepEqual(incompatibilities(endpoint('writer', presets.sensor), endpoint('reader', presets.lossless)), [
    {
      policy: 'reliability',
      policyId: 11,
      offered: 'bestEffort',
      requested: 'reliable',
      remedy: 'Make the writer reliable or the reader bestEffort.',
    },
  ]);
});

test('partitions match by name or by a wildcard on one side', (t) => {
  const matching = [
    [[], ['']],
    [[], ['*']],
    [['x', 'plant/a'], ['plant/*']],
    [['p[12]'], ['p2']],
    [['p[1]'], ['p[1]']],
  ];
  const apart = [
    [[], ['a']],
    [['a*'], ['a*']],
    [['*'], ['a?']],
    [['a'], ['A']],
  ];
  for (const [a, b] of matching) t.true(partitionsMatch(a, b) && partitionsMatch(b, a));
  for (const [a, b] of apart) t.false(partitionsMatch(a, b) || partitionsMatch(b, a));
});

test('of the defaults, only reliability and durability are announced', (t) => {
  t.deepEqual(hexes(qosToParameters('writer', endpoint('writer', {}))), {
    0x1a: '02000000000000009a999919',
    0x1d: '00000000',
  });
  t.deepEqual(qosToParameters('participant', {}), []);
  t.false(0x41 in hexes(qosToParameters('reader', endpoint('reader', { resourceLimits: { maxBytes: 9 } }))));
  t.is(
    hexes(qosToParameters('writer', endpoint('writer', presets.lossless)))[0x1a],
    '02000000ffffff7fffffffff',
  );
});

test('every announced policy survives the wire', (t) => {
  const shared = {
    userData: 'u',
    groupData: 'gg',
    partition: ['a', 'é*'],
    presentation: { accessScope: 'group', orderedAccess: true },
    durability: 'persistent',
    deadline: 1500.25,
    latencyBudget: Infinity,
    ownership: 'exclusive',
    liveliness: { kind: 'manualByTopic', leaseDuration: 7 },
    reliability: { kind: 'reliable', maxBlockingTime: 0 },
    destinationOrder: 'bySourceTimestamp',
    history: { depth: 3 },
    resourceLimits: { maxInstances: 9 },
    dataRepresentation: ['xcdr2', 'xcdr1'],
  };
  const own = {
    writer: {
      ownershipStrength: -4,
      transportPriority: 2,
      lifespan: 9,
      durabilityService: { cleanupDelay: 5, history: 'keepAll' },
    },
    reader: {
      timeBasedFilter: 3,
      typeConsistency: { kind: 'disallowTypeCoercion', forceTypeValidation: true },
    },
  };
  for (const kind of ['writer', 'reader']) {
    const qos = endpointQos(kind, endpoint(kind, { ...shared, ...own[kind] }), {
      topicData: Uint8Array.of(7),
    });
    t.deepEqual(qosFromParameters(kind, qosToParameters(kind, qos), true), qos);
  }
});

test('equal durations still match after one side has crossed the wire', (t) => {
  const property = fc.property(
    fc.integer({ min: 0, max: 2 ** 30 }),
    fc.integer({ min: 1, max: 999 }),
    (a, b) => {
      const [writer, reader] = ['writer', 'reader'].map((kind) => endpoint(kind, { deadline: a / b }));
      const sent = (kind, qos) => qosFromParameters(kind, qosToParameters(kind, qos), true);
      return (
        [
          ...incompatibilities(sent('writer', writer), reader),
          ...incompatibilities(writer, sent('reader', reader)),
        ].length === 0
      );
    },
  );
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 300 }));
});

test("other vendors' spellings are understood", (t) => {
  for (const fraction of ['ffffffff', 'ffffff7f', '00000000'])
    t.is(read('reader', 0x23, `ffffff7f${fraction}`).deadline, Infinity);
  t.is(read('reader', 0x23, '0000000180000000', false).deadline, 1500);
  t.is(read('writer', 0x41, '00'.repeat(20)).resourceLimits.maxSamples, Infinity);
  t.deepEqual(
    read('writer', 0x1e, '00'.repeat(28)).durabilityService,
    defaultQos('writer').durabilityService,
  );
  t.deepEqual(read('reader', 0x73, '00000000').dataRepresentation, ['xcdr1']);
  t.deepEqual(read('reader', 0x73, '0200000001000200').dataRepresentation, ['xcdr2']);
  t.is(read('reader', 0x74, '00000000').typeConsistency.kind, 'disallowTypeCoercion');
});

test('garbage in a parameter is malformed and nothing worse', (t) => {
  t.throws(() => read('writer', 0x29, 'ffffffff'), { instanceOf: MalformedError });
  const pids = Object.values(POLICIES).flatMap(({ pid }) => pid ?? []);
  const property = fc.property(
    fc.constantFrom('writer', 'reader'),
    fc.constantFrom(...pids),
    fc.uint8Array({ maxLength: 32 }),
    (kind, id, value) => {
      try {
        return Boolean(qosFromParameters(kind, [{ id, value }], true));
      } catch (error) {
        return error instanceof MalformedError;
      }
    },
  );
  fc.assert(property, { seed: 2, numRuns: 500 });
});

test('QoS are equal when they mean the same, however they are written', (t) => {
  const equal = (kind, left, right) => [qosEquals(kind, left, right), qosEquals(kind, right, left)];
  for (const kind of KINDS) t.true(qosEquals(kind, {}, structuredClone(defaultQos(kind))));
  for (const [kind, left, right] of [
    ['writer', { reliability: 'reliable', deadline: undefined }, {}],
    ['reader', presets.lossless, resolve('reader', presets.lossless)],
    ['reader', { partition: 'a', userData: 'hi' }, { partition: ['a'], userData: Buffer.from('hi') }],
    ['writer', { topicData: '' }, { deadline: Infinity }],
  ])
    t.deepEqual(equal(kind, left, right), [true, true]);
  for (const [kind, left, right] of [
    ['reader', { reliability: 'reliable' }, {}],
    ['writer', { partition: 'a' }, {}],
    ['participant', { userData: 'a' }, { userData: 'b' }],
    ['topic', { history: { depth: 2 } }, { history: { depth: 3 } }],
  ])
    t.deepEqual(equal(kind, left, right), [false, false]);
  t.throws(() => qosEquals('reader', { lifespan: 1 }, {}), { message: /not a policy of a reader/ });
  t.throws(() => qosEquals('reader', {}), { message: /QoS of a reader is undefined/ });
  t.throws(() => qosEquals({}, {}), { code: 'BAD_PARAMETER', message: /kind of entity/ });
});
