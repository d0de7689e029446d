import path from 'node:path';
import test from 'ava';
import { compileGlob } from '../../dist/src/core/glob.js';
import { decodeText, MAX_FILE_BYTES, readTextFile } from '../../dist/src/core/source-text.js';
import { savedForms, writeFiles } from '../support/files.js';

test('globs match as fnmatch does', (t) => {
  const cases = [
    ['*', ['', 'a/b'], []],
    ['a*b*c', ['abc', 'abbbcc', 'axbxc'], ['ab', 'abcd']],
    ['a?', ['ab', 'a😀'], ['a', 'abc']],
    ['[a-c]x', ['ax', 'cx'], ['dx', '-x']],
    ['[!a-c]', ['d'], ['b', '']],
    ['[]a-]', [']', 'a', '-'], ['b']],
    ['[[:digit:]_]*', ['7up', '_'], ['up']],
    ['\\*a', ['*a'], ['xa']],
    ['[ab', ['[ab'], ['a']],
    ['a.b', ['a.b'], ['axb']],
  ];
  for (const [pattern, matches, others] of cases) {
    t.deepEqual([...matches, ...others].filter(compileGlob(pattern)), matches, pattern);
  }
});

test('globs that would make a backtracking matcher hang come to an end', (t) => {
  t.false(compileGlob(`${'*a'.repeat(100)}b`)('a'.repeat(1000)));
  t.false(compileGlob('['.repeat(60_000))('a'));
});

test('a text is the same however it was saved', (t) => {
  const text = '// Größe\n{ "a": 1 }\n';
  for (const [form, bytes] of Object.entries(savedForms(text))) t.is(decodeText(bytes, 'f'), text, form);
  t.is(decodeText(Buffer.from('1', 'utf16le'), 'f'), '1');
  t.is(decodeText(new Uint8Array(0), 'f'), '');
});

test('a Latin-1 comment does not spoil the UTF-8 around it', (t) => {
  const bytes = Buffer.concat([Buffer.from('// é\n', 'latin1'), Buffer.from('"é"')]);
  t.is(decodeText(bytes, 'f'), '// é\n"é"');
});

test('binary, cut, oversized and missing files are refused by name', async (t) => {
  t.throws(() => decodeText(Buffer.from([97, 0, 0, 0]), 'wide.idl'), { message: /"wide.idl".*UTF-32/ });
  t.throws(() => decodeText(Buffer.from([0xff, 0xfe, 97]), 'cut.idl'), { message: /half a character/ });
  const folder = writeFiles(t, { big: Buffer.alloc(MAX_FILE_BYTES + 1, 32) });
  await t.throwsAsync(readTextFile(path.join(folder, 'big')), { code: 'OUT_OF_RESOURCES' });
  await t.throwsAsync(readTextFile(path.join(folder, 'none')), { message: /Cannot read ".*none"/ });
});

test('XML that is not UTF-8 is read in the encoding that it declares', (t) => {
  const decode = (encoding, hex) =>
    decodeText(
      Buffer.concat([Buffer.from(`<?xml version="1.0" encoding="${encoding}"?>`), Buffer.from(hex, 'hex')]),
      'f',
    ).split('>')[1];
  t.is(decode('GBK', 'b1b1'), '北');
  t.is(decode('windows-1251', 'c4e0'), 'Да');
  t.is(decode('ISO-8859-1', 'c3a9'), 'é');
  t.is(decode('UTF-8', 'e9'), 'é');
  t.throws(() => decode('unheard-of', 'e9'), {
    code: 'BAD_PARAMETER',
    message: /"unheard-of".*Save it as UTF-8/,
  });
});
