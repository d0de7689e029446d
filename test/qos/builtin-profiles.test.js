import test from 'ava';
import { builtinProfiles, parseQosProfiles } from 'weft-dds';
import { warningsOf } from '../support/files.js';

const heirOf = (base) => parseQosProfiles(`<qos_profile name="P" base_name="${base}"/>`);

test('Pattern.RPC is strictly reliable, and blocks for 10 s', (t) => {
  for (const kind of ['writer', 'reader']) {
    t.deepEqual(heirOf('BuiltinQosLib::Pattern.RPC').qos(kind, 'P'), {
      reliability: { kind: 'reliable', maxBlockingTime: 10_000 },
      history: { kind: 'keepAll' },
    });
  }
});

test('writers offer what Connext’s readers of a pattern request, and readers request no more than before', (t) => {
  const profiles = builtinProfiles();
  const patterns = [
    ['Pattern.PeriodicData', 'Generic.BestEffort', { deadline: 4000 }],
    ['Pattern.Streaming', 'Generic.BestEffort', { deadline: 4000 }],
    ['Pattern.Event', 'Generic.StrictReliable', { liveliness: { leaseDuration: 4000 } }],
    ['Pattern.AlarmEvent', 'Generic.StrictReliable', { liveliness: { leaseDuration: 4000 } }],
  ];
  for (const [name, base, offer] of patterns) {
    t.deepEqual(profiles.qos('writer', name), { ...profiles.qos('writer', base), ...offer });
    for (const kind of ['reader', 'topic']) t.deepEqual(profiles.qos(kind, name), profiles.qos(kind, base));
  }
});

test.serial('a profile that only tunes Connext can be named, and warns once', async (t) => {
  const profiles = builtinProfiles();
  const names = [
    'BuiltinQosLibExp::Generic.Participant.LargeData',
    'BuiltinQosSnippetLib::Feature.FlowController.52Mbps',
  ];
  const warnings = await warningsOf(() => {
    for (const name of [...names, ...names]) {
      t.true(profiles.names.includes(name));
      t.deepEqual(profiles.qos('writer', name), {});
    }
  });
  t.deepEqual(
    warnings.map((warning) => /"(.*)" only tunes/.exec(warning)[1]),
    names,
  );
});

test.serial('tuning from a later Connext is a base with a warning, unless a file defines it', async (t) => {
  const warnings = await warningsOf(() => heirOf('BuiltinQosLib::Baseline.99.0.0'));
  t.regex(warnings[0], /Baseline.99.0.0/);
  const profiles = parseQosProfiles(`<qos_library name="BuiltinQosLib">
    <qos_profile name="Generic.Monitoring.Common" base_name="Generic.BestEffort"/>
    <qos_profile name="P" base_name="BuiltinQosLib::Generic.Monitoring.Common"/></qos_library>`);
  t.is(profiles.qos('writer', 'P').reliability.kind, 'bestEffort');
});

test('no security base is dropped', (t) => {
  for (const feature of ['Security', 'LightweightSecurity'])
    t.throws(() => heirOf(`BuiltinQosSnippetLib::Feature.${feature}.Enable`), {
      message: /does not take security/,
    });
});
