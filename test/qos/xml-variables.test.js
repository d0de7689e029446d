import path from 'node:path';
import test from 'ava';
import { loadQosProfiles, parseQosProfiles } from 'weft-dds';
import { warningsOf, writeFiles } from '../support/files.js';

const entries = (values) =>
  Object.entries(values)
    .map(([name, value]) => `<element><name>${name}</name><value>${value}</value></element>`)
    .join('');
const define = (values) =>
  `<configuration_variables><value>${entries(values)}</value></configuration_variables>`;
const partitioned = (text, name = 'P') =>
  `<qos_profile name="${name}"><publisher_qos><partition><name><element>${text}</element></name></partition></publisher_qos></qos_profile>`;
const parse = (body, variables) => parseQosProfiles(`<dds>${body}</dds>`, 'f.xml', { variables });
const expand = (text, definitions = '', variables = {}) =>
  parse(definitions + partitioned(text), variables).qos('publisher', 'P').partition[0];

test('variables are expanded in numbers, constants, text and attributes', (t) => {
  const profiles = parse(
    `<qos_profile name="$(NAME)" base_name="BuiltinQosLib::Generic.$(BASE)" is_default_qos="$(MAIN)">
      <datawriter_qos topic_filter="$(NAME)/*">
        <history><kind>KEEP_$(KEEP)_HISTORY_QOS</kind><depth>1$(DIGIT)</depth></history>
      </datawriter_qos>
    </qos_profile>`,
    { NAME: 'plant', BASE: 'BestEffort', MAIN: true, KEEP: 'LAST', DIGIT: 2 },
  );
  t.is(profiles.defaultProfile, 'plant');
  t.deepEqual(profiles.qos('writer', undefined, { topic: 'plant/a' }), {
    reliability: { kind: 'bestEffort' },
    history: { kind: 'keepLast', depth: 12 },
  });
});

test('the option comes before the environment, and that before the file', (t) => {
  const file = define({ QOS_TEST_SITE: 'file' });
  t.is(expand('$(QOS_TEST_SITE)', file), 'file');
  process.env.QOS_TEST_SITE = 'environment';
  t.teardown(() => delete process.env.QOS_TEST_SITE);
  t.is(expand('$(QOS_TEST_SITE)', file, { QOS_TEST_SITE: undefined }), 'environment');
  t.is(expand('$(QOS_TEST_SITE)', file, { QOS_TEST_SITE: 'option' }), 'option');
  t.is(expand('a$(QOS_TEST_SITE)', file, { QOS_TEST_SITE: '' }), 'a');
});

test('a value is text, and only one from a file refers to others', (t) => {
  for (const value of ['</element><element>b', '&amp;"', '$(B)', "$&$'"])
    t.is(expand('$(A)', '', { A: value, B: 'b' }), value);
  t.is(expand('$(A)', define({ A: '$(B)/$(C)', B: '&lt;b>', UNUSED: '$(NONE)' }), { C: 'c' }), '<b>/c');
  t.is(expand('${A} costs $5<!-- $(NONE) -->', '', { A: 'a' }), '${A} costs $5');
});

test('definitions may leave out the value around their list, but not their own', (t) => {
  t.is(expand('$(A)', `<configuration_variables>${entries({ A: 'a' })}</configuration_variables>`), 'a');
  t.throws(
    () => parse('<configuration_variables><element><name>A</name></element></configuration_variables>'),
    {
      message: /needs a <name> and a <value>/,
    },
  );
});

test('the files of a set share definitions, and each prefers its own', async (t) => {
  const folder = writeFiles(t, {
    'a.xml': `<dds>${define({ X: 'a' })}${partitioned('$(X)$(Y)', 'A')}</dds>`,
    'b.xml': `<dds>${partitioned('$(X)$(Z)', 'B')}${define({ X: 'b', Y: 'y' })}</dds>`,
  });
  const paths = ['a.xml', 'b.xml'].map((name) => path.join(folder, name));
  for (const order of [paths, paths.toReversed()]) {
    const profiles = await loadQosProfiles(order, { variables: { Z: 'z' } });
    t.deepEqual(
      ['A', 'B'].map((name) => profiles.qos('publisher', name).partition),
      [['ay'], ['bz']],
    );
  }
});

test('a variable that is not set is an error with its name and place', (t) => {
  const cases = [
    `\n${partitioned('north/$(NONE)')}`,
    `\n${define({ A: '$(NONE)' })}\n${partitioned('$(A)')}`,
    '\n<qos_library name="$(NONE)"/>',
    '\n<qos_profile name="$(NONE)"/>',
    '<qos_profile name="P"><base_name>\n<element>$(NONE)</element></base_name></qos_profile>',
    '<qos_profile name="P">\n<topic_qos topic_filter="$(NONE)"/></qos_profile>',
    '<qos_profile name="P"><topic_qos><history>\n<depth>$(NONE)</depth></history></topic_qos></qos_profile>',
  ];
  for (const body of cases)
    t.throws(() => parse(body), {
      code: 'BAD_PARAMETER',
      message: /^f.xml:2:\d+: .*"\$\(NONE\)" is not set/,
    });
  t.throws(() => expand('$(constructor)'), { message: /is not set/ });
  t.throws(() => expand('$(A_$(B))', '', { B: 'b' }), { message: /is not closed/ });
});

test.serial('an element without effect needs no values, and the warning names them', async (t) => {
  const warnings = await warningsOf(() =>
    parse(
      '<qos_profile name="P"><participant_qos><property>\n<value>$(NONE)</value></property></participant_qos></qos_profile>',
    ),
  );
  t.is(warnings.length, 1);
  t.regex(warnings[0], /the unset variable "\$\(NONE\)" \(line 2\), <property>/);
});

test('expansion is bounded in depth and in size', (t) => {
  const chain = (length, copies, last) =>
    define({
      ...Object.fromEntries(Array.from({ length }, (_, n) => [`V${n}`, `$(V${n + 1})`.repeat(copies)])),
      [`V${length}`]: last,
    });
  t.is(expand('$(V0)', chain(15, 1, 'end')), 'end');
  t.is(expand('a$(V0)', chain(15, 100, '')), 'a');
  t.throws(() => expand('$(V0)', chain(16, 1, 'end')), { message: /limit of 16\./ });
  t.throws(() => expand('$(A)', define({ A: '$(B)', B: '$(A)' })), { message: /refers to itself/ });
  t.throws(() => expand('$(V0)', chain(15, 100, 'x')), { message: /limit of 16777216 characters/ });
});

test('bad options are refused', async (t) => {
  await t.throwsAsync(loadQosProfiles('a.xml', { variable: {} }), { message: /Did you mean "variables"/ });
  t.throws(() => parse('', new Map()), { message: /variables .* a plain object/ });
  t.throws(() => parse('', { A: null }), { message: /"A" is null/ });
  t.throws(() => parseQosProfiles('<dds/>', { variables: {} }), { message: /Options come third/ });
});
