import fs from 'node:fs';
import path from 'node:path';
import test from 'ava';
import { builtinProfiles, loadQosProfiles, parseQosProfiles } from '../../dist/src/qos/profiles.js';
import { defaultQos, resolveQos } from '../../dist/src/qos/resolve.js';
import { savedForms, warningsOf, writeFiles } from '../support/files.js';

const PLANT = new URL('fixtures/plant.xml', import.meta.url);
const library = (profiles) =>
  parseQosProfiles(`<dds><qos_library name="L">${profiles}</qos_library></dds>`, 'f.xml');
const section = (element, policies) =>
  library(`<qos_profile name="P"><${element}>${policies}</${element}></qos_profile>`);
const reader = (policies) => section('datareader_qos', policies).qos('reader', 'P');

test('a profile inherits field by field, and a writer gets its publisher’s partition', async (t) => {
  const profiles = await loadQosProfiles(PLANT);
  t.is(profiles.defaultProfile, 'Plant::Main');
  t.deepEqual(profiles.qos('writer'), {
    reliability: { kind: 'reliable', maxBlockingTime: Infinity },
    history: { kind: 'keepAll' },
    deadline: 1500,
    resourceLimits: { maxSamples: 100, maxInstances: Infinity },
    partition: ['north', 'south'],
  });
  t.false('partition' in profiles.qos('writer', 'Base', { withGroup: false }));
  profiles.qos('publisher').partition.pop();
  t.deepEqual(profiles.qos('publisher', 'Plant::Base'), { partition: ['north', 'south'] });
});

test('a topic filter that fits wins over a section without one', async (t) => {
  const profiles = await loadQosProfiles(PLANT);
  const alarms = profiles.qos('writer', undefined, { topic: 'alarm/fire' });
  t.like(alarms, { durability: { kind: 'transientLocal' }, deadline: 1500 });
  t.deepEqual(profiles.qos('writer', 'Plant::Main::Alarms'), alarms);
  t.deepEqual(profiles.qos('writer', 'Main', { topic: 'readings' }), profiles.qos('writer'));
});

test('base names compose in order, from attributes and elements, on profiles and sections', (t) => {
  const profiles = library(`
    <qos_profile name="A" base_name="Later">
      <base_name>
        <element>BuiltinQosLibExp::Generic.KeepLastReliable</element>
        <element>BuiltinQosSnippetLib::QosPolicy.Durability.Transient</element>
      </base_name>
      <datawriter_qos base_name="L::Later"/>
    </qos_profile>
    <qos_profile name="Later" base_name="BuiltinQosLib::Generic.BestEffort">
      <datareader_qos><latency_budget><duration><sec>2</sec></duration></latency_budget></datareader_qos>
    </qos_profile>`);
  t.like(profiles.qos('reader', 'A'), {
    reliability: { kind: 'reliable' },
    durability: { kind: 'transient' },
    latencyBudget: 2000,
  });
  t.deepEqual(profiles.qos('writer', 'A'), profiles.qos('writer', 'Later'));
});

test('values are read in the standard’s spelling and in Connext’s', (t) => {
  for (const value of ['AQID', '1, 2,0x3', '<element>1</element><element>2</element><element>3</element>']) {
    t.deepEqual(reader(`<user_data><value>${value}</value></user_data>`).userData, Uint8Array.of(1, 2, 3));
  }
  const qos = reader(`
    <representation><value><element>XCDR2_DATA_REPRESENTATION</element></value></representation>
    <type_consistency><kind>DISALLOW_TYPE_COERCION</kind><ignore_member_names>BOOLEAN_TRUE</ignore_member_names></type_consistency>
    <destination_order><kind>BY_SOURCE_TIMESTAMP_DESTINATIONORDER_QOS</kind></destination_order>
    <history><kind>KEEP_ALL_HISTORY_QOS</kind><depth>-1</depth></history>
    <deadline><period><sec>DURATION_INFINITY</sec></period></deadline>
    <time_based_filter><minimum_separation><sec>DURATION_ZERO_SEC</sec><nanosec>1000</nanosec></minimum_separation></time_based_filter>`);
  t.deepEqual(qos, {
    dataRepresentation: ['xcdr2'],
    typeConsistency: { kind: 'disallowTypeCoercion', ignoreMemberNames: true },
    destinationOrder: { kind: 'bySourceTimestamp' },
    history: { kind: 'keepAll' },
    deadline: Infinity,
    timeBasedFilter: 0.001,
  });
});

test('every built-in profile is valid QoS without a file', (t) => {
  const profiles = builtinProfiles();
  for (const name of profiles.names) resolveQos('reader', defaultQos('reader'), profiles.qos('reader', name));
  t.is(profiles.qos('writer', 'Generic.StrictReliable').history.kind, 'keepAll');
  t.throws(() => profiles.qos('writer'), { code: 'PRECONDITION_NOT_MET' });
  t.throws(() => profiles.qos('writer', 'BuiltinQosLib::Generic.StrictRelaible'), {
    message: /Did you mean/,
  });
  t.throws(() => profiles.qos('writer', 'Baseline', { topc: 'a' }), { message: /Did you mean "topic"/ });
});

test.serial('all of a file’s vendor extensions give one warning', async (t) => {
  const warnings = await warningsOf(() =>
    library(`<qos_profile name="P" base_name="BuiltinQosSnippetLib::Optimization.Discovery.Common">
      <participant_qos><resource_limits><type_code_max_serialized_length>0</type_code_max_serialized_length></resource_limits></participant_qos>
      <datareader_qos><protocol/><protocol/><reader_data_lifecycle><autopurge_disposed_instances_delay/></reader_data_lifecycle></datareader_qos>
    </qos_profile>`),
  );
  t.is(warnings.length, 1);
  t.regex(
    warnings[0],
    /^f.xml:2:24: .*<resource_limits> of a participant \(line 2\), <protocol> \(line 3\), <autopurge.*Optimization/,
  );
});

test('mistakes fail with file, line and column', (t) => {
  const cases = [
    ['\n  <relability/>', /^f.xml:2:3: <relability> .* Did you mean <reliability>/],
    ['<history>\n<dept>1</dept></history>', /^f.xml:2:1: .*<depth>/],
    ['<history>\n<depth>0</depth></history>', /^f.xml:2:1: QoS history.depth is 0/],
    [
      '<reliability><kind>RELIABLE_RELIABLITY_QOS</kind></reliability>',
      /Did you mean "RELIABLE_RELIABILITY_QOS"/,
    ],
    ['<reliability>RELIABLE</reliability>', /takes elements such as <kind>/],
    ['<history depth="5"/>', /Make it an element, <depth>/],
    ['<deadline><period><secs>1</secs></period></deadline>', /not <secs>/],
    ['<lifespan/>', /not a policy of a reader/],
    ['\n\n<history>', /^f.xml:3:\d+: The XML is not well-formed/],
  ];
  for (const [policies, message] of cases)
    t.throws(() => reader(policies), { code: 'BAD_PARAMETER', message });
  t.throws(() => library('<qos_profile name="A" basename="B"/>'), { message: /Did you mean "base_name"/ });
  t.throws(() => library('<qos_profile name="A"/><qos_profile name="A"/>'), { message: /defined twice/ });
  t.throws(() => library('<qos_profile name="A" base_name="BuiltinQosLib::Generic.Security"/>'), {
    message: /no QoS profile/,
  });
  t.throws(() => parseQosProfiles(''), { message: /^<xml>:1:1: / });
});

test('entities, deep nesting and circles are refused, and diamonds stay cheap', (t) => {
  t.throws(() => parseQosProfiles('<!DOCTYPE dds [<!ENTITY a "b"><!ENTITY c "&a;&a;">]><dds>&c;</dds>'), {
    message: /Entity/,
  });
  t.throws(() => parseQosProfiles('<dds>'.repeat(100_000)), { message: /limit of 64/ });
  t.throws(() => library('<qos_profile name="A" base_name="B"/><qos_profile name="B" base_name="A"/>'), {
    message: /inherits from itself/,
  });
  const chain = (length) =>
    Array.from(
      { length },
      (_, n) => `<qos_profile name="P${n + 1}" base_name="P${n}"><base_name>P${n}</base_name></qos_profile>`,
    );
  t.deepEqual(library(`<qos_profile name="P0"/>${chain(60).join('')}`).qos('writer', 'P60'), {});
  for (const profiles of [chain(100), chain(100).reverse()]) {
    t.throws(() => library(`<qos_profile name="P0"/>${profiles.join('')}`), { message: /limit of 64/ });
  }
});

test('a file gives the same profiles however it was saved', async (t) => {
  const forms = savedForms(fs.readFileSync(PLANT, 'utf8'));
  const folder = writeFiles(t, forms);
  const expected = (await loadQosProfiles(PLANT)).qos('writer');
  for (const form of Object.keys(forms))
    t.deepEqual((await loadQosProfiles(path.join(folder, form))).qos('writer'), expected, form);
});
