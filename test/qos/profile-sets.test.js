import path from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { loadQosProfiles, parseQosProfiles } from 'weft-dds';
import { warningsOf, writeFiles } from '../support/files.js';

const library = (name, body) => `<dds><qos_library name="${name}">${body}</qos_library></dds>`;
const depth = (value) => `<datawriter_qos><history><depth>${value}</depth></history></datawriter_qos>`;
const pathsOf = (t, files) => {
  const folder = writeFiles(t, files);
  return Object.keys(files).map((name) => path.join(folder, name));
};

test('a base may be in another file, in any order', async (t) => {
  const [site, common] = pathsOf(t, {
    'site.xml': library('Site', '<qos_profile name="Main" base_name="Common::Deep"/>'),
    'common.xml': library('Common', `<qos_profile name="Deep">${depth(7)}</qos_profile>`),
  });
  for (const paths of [
    [site, common],
    [pathToFileURL(common), site],
    [site, common, site],
  ])
    t.deepEqual((await loadQosProfiles(paths)).qos('writer', 'Main'), { history: { depth: 7 } });
  await t.throwsAsync(loadQosProfiles(site), {
    message: /site.xml:1:31: .*"Common::Deep".*load its file too/,
  });
});

test('a library may span files, and the last default counts', async (t) => {
  const paths = pathsOf(t, {
    'a.xml': library('L', `<qos_profile name="A" is_default_qos="true">${depth(1)}</qos_profile>`),
    'b.xml': library('L', `<qos_profile name="B" is_default_qos="true">${depth(2)}</qos_profile>`),
  });
  const profiles = await loadQosProfiles(paths);
  t.deepEqual([profiles.names, profiles.defaultProfile], [['L::A', 'L::B'], 'L::B']);
  t.is((await loadQosProfiles(paths.toReversed())).qos('writer').history.depth, 1);
});

test('a name in two files, and a circle through two, are refused with their places', async (t) => {
  const [a, b, again] = pathsOf(t, {
    'a.xml': library('L', '<qos_profile name="A" base_name="B"/>'),
    'b.xml': library('L', '<qos_profile name="B" base_name="A"/>'),
    'again.xml': library('L', '\n<qos_profile name="A"/>'),
  });
  await t.throwsAsync(loadQosProfiles([a, again]), {
    message: /again.xml:2:1: .*twice, first at .*a.xml:1:28/,
  });
  await t.throwsAsync(loadQosProfiles([a, b]), { message: /b.xml:1:28: .*inherits from itself/ });
});

test.serial('a set gives one warning, which names each file', async (t) => {
  const paths = pathsOf(t, { 'a.xml': '<dds><types/></dds>', 'b.xml': '<dds>\n<domain_library/></dds>' });
  const warnings = await warningsOf(() => loadQosProfiles(paths));
  t.is(warnings.length, 1);
  t.regex(warnings[0], /a.xml:1:6: .*<types> \(line 1\), <domain_library> \(.*b.xml:2\)/);
});

test('the limits on files, characters and elements are for the whole set', async (t) => {
  for (const paths of [[], Array(257).fill('a.xml')])
    await t.throwsAsync(loadQosProfiles(paths), { code: 'BAD_PARAMETER', message: /from 1 to 256/ });
  await t.throwsAsync(loadQosProfiles(['a.xml', 5]), { message: /The path is 5/ });
  const twice = (text) => loadQosProfiles(pathsOf(t, { 'a.xml': text, 'b.xml': text }));
  await t.throwsAsync(twice(`<dds/>${' '.repeat(9 * 2 ** 20)}`), {
    message: /b.xml.*16777216 characters in all/,
  });
  await t.throwsAsync(twice(`<dds>${'<a/>'.repeat(100_001)}</dds>`), {
    message: /b.xml.*200000 elements in all/,
  });
});

test.serial('profiles are found under a tool’s own root, whose other elements are named', async (t) => {
  let profiles;
  const warnings = await warningsOf(() => {
    profiles = parseQosProfiles(
      `<bench><runs/><dds><qos_profile name="P">${depth(3)}</qos_profile></dds></bench>`,
    );
  });
  t.is(profiles.qos('writer', 'P').history.depth, 3);
  t.regex(warnings[0], /<runs>/);
  t.throws(() => parseQosProfiles('<launch><node/></launch>'), { message: /The root element is "launch"/ });
});

test('a profile may have the empty name, but must have a name', (t) => {
  t.is(parseQosProfiles(`<qos_profile name="">${depth(3)}</qos_profile>`).qos('writer', '').history.depth, 3);
  t.throws(() => parseQosProfiles('<qos_profile/>'), { message: /needs a name/ });
});

test.serial('Connext’s own access scope is named in the warning', async (t) => {
  const presentation = `<presentation><access_scope>HIGHEST_OFFERED_PRESENTATION_QOS</access_scope>
    <ordered_access>true</ordered_access></presentation>`;
  const warnings = await warningsOf(() => {
    const profiles = parseQosProfiles(
      `<qos_profile name="P"><subscriber_qos>${presentation}</subscriber_qos></qos_profile>`,
    );
    t.deepEqual(profiles.qos('subscriber', 'P'), { presentation: { orderedAccess: true } });
  });
  t.regex(warnings[0], /HIGHEST_OFFERED_PRESENTATION_QOS/);
});
