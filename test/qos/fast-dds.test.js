import path from 'node:path';
import test from 'ava';
import { loadQosProfiles, parseQosProfiles } from 'weft-dds';
import { openDomain, Reading, reading, takeCount } from '../support/domain.js';
import { savedForms, warningsOf, writeFiles } from '../support/files.js';

function load(t, texts, options) {
  const files = Object.fromEntries([texts].flat().map((text, at) => [`f${at}.xml`, text]));
  const folder = writeFiles(t, files);
  return loadQosProfiles(
    Object.keys(files).map((name) => path.join(folder, name)),
    options,
  );
}
const profiles = (...members) => `<profiles xmlns="http://www.eprosima.com">${members.join('')}</profiles>`;
const profile = (tag, name, body = '', more = '') =>
  `<${tag} profile_name="${name}" ${more}>${body}</${tag}>`;
const history = (depth) => `<historyQos><kind>KEEP_LAST</kind><depth>${depth}</depth></historyQos>`;
const deep = (tag, name, depth, more) => profile(tag, name, `<topic>${history(depth)}</topic>`, more);
const DEFAULT = 'is_default_profile="true"';
const PARTITION = '<partition><names><name>a</name><name>b*</name></names></partition>';

test('every policy of a writer is mapped', async (t) => {
  const body = `<topic>${history(5)}<resourceLimitsQos><max_samples>50</max_samples><max_instances>0</max_instances>
      <max_samples_per_instance>-1</max_samples_per_instance></resourceLimitsQos></topic>
    <qos>${PARTITION}
      <deadline><period><sec>1</sec><nanosec>500000000</nanosec></period></deadline>
      <destination_order><kind>BY_SOURCE_TIMESTAMP</kind></destination_order>
      <durability><kind>VOLATILE</kind></durability>
      <durabilityService><history_kind>KEEP_ALL</history_kind><max_samples>0</max_samples></durabilityService>
      <groupData><value>1</value></groupData>
      <latencyBudget><duration><nanosec>1000000</nanosec></duration></latencyBudget>
      <lifespan><duration>DURATION_INFINITY</duration></lifespan>
      <liveliness><kind>MANUAL_BY_TOPIC</kind><lease_duration><sec>3</sec></lease_duration></liveliness>
      <ownership><kind>EXCLUSIVE</kind></ownership>
      <ownershipStrength><value>9</value></ownershipStrength>
      <presentation><access_scope>TOPIC</access_scope><ordered_access>true</ordered_access></presentation>
      <reliability><kind>BEST_EFFORT</kind><max_blocking_time><sec>DURATION_INFINITY</sec></max_blocking_time></reliability>
      <transport_priority>4</transport_priority>
      <userData><value>10.ff.a</value></userData>
    </qos>`;
  const set = await load(t, profiles(profile('data_writer', 'W', body)));
  t.deepEqual(set.qos('writer', 'W'), {
    history: { kind: 'keepLast', depth: 5 },
    resourceLimits: { maxSamples: 50, maxInstances: Infinity, maxSamplesPerInstance: Infinity },
    partition: ['a', 'b*'],
    deadline: 1500,
    destinationOrder: { kind: 'bySourceTimestamp' },
    durability: { kind: 'volatile' },
    durabilityService: { history: { kind: 'keepAll' }, maxSamples: Infinity },
    groupData: Uint8Array.of(1),
    latencyBudget: 1,
    lifespan: Infinity,
    liveliness: { kind: 'manualByTopic', leaseDuration: 3000 },
    ownership: { kind: 'exclusive' },
    ownershipStrength: 9,
    presentation: { accessScope: 'topic', orderedAccess: true },
    reliability: { kind: 'bestEffort', maxBlockingTime: Infinity },
    transportPriority: 4,
    userData: Uint8Array.of(16, 255, 10),
  });
  t.deepEqual(Object.keys(set.qos('publisher', 'W')).sort(), ['groupData', 'partition', 'presentation']);
});

test('kinds share a name, old element names work, and a writer is transient-local by default', async (t) => {
  const filter =
    '<qos><timeBasedFilter><minimum_separation><sec>2</sec></minimum_separation></timeBasedFilter></qos>';
  const text = profiles(
    profile('publisher', 'P'),
    profile('subscriber', 'P', filter),
    profile('topic', 'P', history(3)),
    profile('participant', 'P', '<rtps><userData><value>61</value></userData></rtps>'),
  );
  const set = await load(t, `<dds>${text}</dds>`);
  t.deepEqual([set.names, set.defaultProfile], [['P'], undefined]);
  t.deepEqual(
    ['writer', 'reader', 'topic', 'participant'].map((kind) => set.qos(kind, 'P')),
    [
      { durability: { kind: 'transientLocal' } },
      { timeBasedFilter: 2000 },
      { history: { kind: 'keepLast', depth: 3 } },
      { userData: Uint8Array.of(0x61) },
    ],
  );
});

test('without a name, a topic’s own profile comes before ROS 2’s fallbacks and the kind’s last default', async (t) => {
  const set = await load(t, [
    profiles(
      deep('data_writer', 'old', 1, DEFAULT),
      deep('data_writer', '/scan', 2),
      deep('data_writer', 'rr/addReply', 3),
    ),
    profiles(
      deep('data_writer', 'service', 4),
      deep('data_writer', 'client', 5),
      deep('data_writer', 'a*', 6),
      deep('data_writer', 'writers', 7, DEFAULT),
      deep('data_reader', 'readers', 8, DEFAULT),
    ),
  ]);
  const depths = {
    'rt/scan': 2,
    '/scan': 2,
    'rr/addReply': 3,
    'rr/subReply': 4,
    'rq/addRequest': 5,
    'a*': 6,
    ab: 7,
  };
  for (const [topic, depth] of Object.entries(depths))
    t.is(set.qos('writer', undefined, { topic }).history.depth, depth, topic);
  t.is(set.qos('reader', undefined, { topic: 'rt/scan' }).history.depth, 8);
  t.is(set.qos('writer', 'old', { topic: 'rt/scan' }).history.depth, 1);
  t.deepEqual([set.defaultProfile, set.qos('topic')], ['readers', {}]);
});

test('entities get the profile of their topic, also where none is the default', async (t) => {
  const durable =
    '<qos><durability><kind>TRANSIENT_LOCAL</kind></durability><reliability><kind>RELIABLE</kind></reliability></qos>';
  const text = profiles(
    deep('data_writer', '/scan', 2),
    profile('data_reader', '/scan', `${durable}<topic>${history(9)}</topic>`),
  );
  const participant = await (await openDomain(t))({ profiles: await load(t, text) });
  const topic = participant.createTopic('rt/scan', Reading);
  const writer = await participant.createWriter(topic);
  for (const seq of [1, 2, 3]) await writer.write(reading(seq));
  const late = await takeCount(await participant.createReader(topic), 2);
  t.deepEqual(
    late.map(({ data }) => data.seq),
    [2, 3],
  );
  const other = await participant.createWriter(participant.createTopic('other', Reading));
  t.is(other.qos.durability.kind, 'volatile');
});

test('a default or named profile gives its partition to the implicit publisher', async (t) => {
  const text = profiles(
    profile('data_writer', 'usual', `<qos>${PARTITION}</qos>`, DEFAULT),
    profile('data_writer', 'plain'),
  );
  const participant = await (await openDomain(t))({ profiles: await load(t, text) });
  const topic = participant.createTopic('topic', Reading);
  t.deepEqual((await participant.createWriter(topic)).publisher.qos.partition, ['a', 'b*']);
  t.deepEqual((await participant.createWriter(topic, { profile: 'plain' })).publisher.qos.partition, []);
});

test("a topic's profile gives its partition to the implicit publisher and subscriber", async (t) => {
  const text = profiles(
    ...['data_writer', 'data_reader'].map((kind) => profile(kind, 'scan', `<qos>${PARTITION}</qos>`)),
  );
  const participant = await (await openDomain(t))({ profiles: await load(t, text) });
  const [scan, other] = ['scan', 'other'].map((name) => participant.createTopic(name, Reading));
  const filtered = participant.createContentFilteredTopic('some', scan, 'seq > 1');
  t.deepEqual((await participant.createWriter(scan)).publisher.qos.partition, ['a', 'b*']);
  t.deepEqual((await participant.createReader(filtered)).subscriber.qos.partition, ['a', 'b*']);
  t.deepEqual((await participant.createWriter(other)).publisher.qos.partition, []);
});

test('both formats make one set', async (t) => {
  const fast = profiles(deep('data_writer', 'Fast', 5, DEFAULT));
  const standard =
    '<qos_profile name="Heir" base_name="Fast"/><qos_profile name="Main" base_name="Generic.BestEffort" is_default_qos="true"/>';
  const set = await load(t, [`<dds>${standard}</dds>`, fast]);
  t.is(set.qos('writer', 'Heir').history.depth, 5);
  t.deepEqual([set.qos('writer'), set.qos('reader')], [set.qos('writer', 'Fast'), set.qos('reader', 'Main')]);
  const namesake = '<qos_profile name="Fast"/>';
  for (const texts of [
    [fast, namesake],
    [namesake, fast],
  ])
    await t.throwsAsync(load(t, texts), { message: /defined twice/ });
});

test('${NAME} is a variable too', async (t) => {
  const text = profiles(deep('data_writer', 'W', '${TENS}$(ONES)'));
  t.is((await load(t, text, { variables: { TENS: 4, ONES: 2 } })).qos('writer', 'W').history.depth, 42);
  await t.throwsAsync(load(t, text), { message: /f0.xml:1:\d+: .*"\$\{TENS\}" is not set/ });
});

test.serial('what has no effect is named in one warning', async (t) => {
  const text = profiles(
    '<transport_descriptors/>',
    profile('participant', 'P', '<domainId>3</domainId><rtps><builtin/></rtps>'),
    profile('data_reader', '/scan', `<qos><data_sharing/><lifespan/>${PARTITION}</qos>`, 'note="x"'),
  );
  const warnings = await warningsOf(() => load(t, `<license>None</license>${text}`));
  t.is(warnings.length, 1);
  const names = [
    '<license>',
    '<transport_descriptors>',
    '<domainId>',
    '<builtin>',
    '"note"',
    '<data_sharing>',
    '<lifespan> of a reader',
    '<partition> of "/scan"',
  ];
  for (const name of names) t.true(warnings[0].includes(name), name);
});

test('mistakes fail with their place, and a remedy in Fast DDS’s words', async (t) => {
  const writer = (qos) => profile('data_writer', 'W', `<qos>${qos}</qos>`);
  const cases = [
    [writer('\n<relability/>'), /Did you mean <reliability>/],
    [writer('<reliability>\n<kind>SURE</kind></reliability>'), /Use one of BEST_EFFORT, RELIABLE\./],
    [writer('<userData>\n<value>hello</value></userData>'), /hexadecimal/],
    [writer('<partition><names>\n<item/></names></partition>'), /only <name>/],
    ['\n<datawriter profile_name="W"/>', /Did you mean <data_writer>/],
    ['\n<data_writer/>', /needs a profile_name/],
    [`\n${profile('topic', 'T', '', 'is_default_profile="maybe"')}`, /Use true or false/],
    [`\n${profile('topic', 'T', '', 'is_defualt_profile="true"')}`, /Did you mean "is_default_profile"/],
    [`${profile('publisher', 'W')}\n${writer('')}`, /defined twice/],
  ];
  for (const [member, message] of cases) {
    const error = await t.throwsAsync(load(t, profiles(member)), { code: 'BAD_PARAMETER', message });
    t.regex(error.message, /f0.xml:2:1: /);
  }
  t.throws(() => parseQosProfiles(profiles()), { message: /Read it with loadQosProfiles/ });
});

test('a file gives the same profiles however it was saved', async (t) => {
  const text = `<?xml version="1.0"?>\n${profiles(deep('data_writer', 'Düse', '\n6\n'))}\n`;
  for (const [form, bytes] of Object.entries(savedForms(text)))
    t.is((await load(t, [bytes])).qos('writer', 'Düse').history.depth, 6, form);
});

test.serial('a factory profile beside <profiles> is no misspelling', async (t) => {
  const warnings = await warningsOf(() => load(t, `<dds><domainparticipant_factory/>${profiles()}</dds>`));
  t.regex(warnings[0], /<domainparticipant_factory>/);
});
