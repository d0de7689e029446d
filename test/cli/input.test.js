import fs from 'node:fs';
import path from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import { MAX_LINE, readLines } from '../../dist/src/cli/lines.js';
import { nameWithin, sharePartition } from '../../dist/src/cli/partitions.js';
import { partitionsMatch } from '../../dist/src/qos/matching.js';
import { savedForms, writeFiles } from '../support/files.js';
import { READING_IDL, weft } from './command.js';

async function linesOf(chunks) {
  const lines = [];
  for await (const batch of readLines(chunks)) lines.push(...batch);
  return lines;
}

test('lines are the same however they are saved, and wherever a chunk ends', async (t) => {
  const { 'Latin-1': latin1, ...forms } = savedForms('{"a":"é😀"}\n\n  {"b":2}\n{"c":3}');
  const expected = [
    { number: 1, text: '{"a":"é😀"}' },
    { number: 3, text: '{"b":2}' },
    { number: 4, text: '{"c":3}' },
  ];
  for (const [form, bytes] of Object.entries(forms)) {
    t.deepEqual(await linesOf([bytes]), expected, form);
    t.deepEqual(await linesOf([...bytes].map((byte) => Buffer.of(byte))), expected, form);
  }
  t.regex((await linesOf([latin1]))[0].problem, /not UTF-8/);
  t.regex((await linesOf([forms['UTF-16LE'].subarray(0, -1)]))[2].problem, /half a UTF-16 character/);
  await t.throwsAsync(linesOf([Buffer.from('fffe00007b000000', 'hex')]), { message: /UTF-32/ });
});

test('a line over the limit is reported, and the next one is read', async (t) => {
  const chunk = Buffer.alloc(MAX_LINE / 4, 'x');
  const [long, next] = await linesOf([chunk, chunk, chunk, chunk, Buffer.from('x\n{}\n')]);
  t.regex(long.problem, /longer than the limit of 32 MiB/);
  t.deepEqual(next, { number: 2, text: '{}' });
});

test('the command and the library agree on partitions', (t) => {
  const name = fc
    .array(fc.constantFrom('a', 'b', '/', '*', '?', '[a-b]', '[!a]'), { maxLength: 4 })
    .map((parts) => parts.join(''));
  const list = fc.array(name, { maxLength: 2 });
  const agree = (a, b) =>
    sharePartition(a, b) === partitionsMatch(a, b) && partitionsMatch([nameWithin(a)], a);
  t.notThrows(() => fc.assert(fc.property(list, list, agree), { seed: 1, numRuns: 1000 }));
});

test('idl writes TypeScript, or says where the file is wrong', async (t) => {
  const cwd = writeFiles(t, {
    'a.idl': '#ifdef ON\n#include <b.idl>\n#endif',
    'inc/b.idl': READING_IDL,
    'bad.idl': 'struct A {\n  lnog x; };',
  });
  const run = (...args) => weft(t, ['idl', ...args], { cwd }).done;
  const options = ['a.idl', '-I', 'inc', '-D', 'ON', '-x', 'final'];
  const [printed, saved, bad] = await Promise.all([
    run(...options),
    run(...options, '--out', 'a.ts'),
    run('bad.idl'),
  ]);
  t.regex(printed.stdout, /export const Reading = t\.struct\([^]*'final'/);
  t.deepEqual(saved, { code: 0, stdout: '', stderr: '' });
  t.is(fs.readFileSync(path.join(cwd, 'a.ts'), 'utf8'), printed.stdout);
  t.like(bad, { code: 1, stdout: '' });
  t.regex(bad.stderr, /bad\.idl:2:3: /);
});

test('wrong usage has status 2, and a message on standard error', async (t) => {
  const cwd = writeFiles(t, { 'a.idl': READING_IDL });
  const cases = {
    '': /Usage: weft/,
    sbu: /Did you mean sub/,
    'sub a --count 1.5': /whole number/,
    'ls --domain 233': /from 0 to 232/,
    'idl a.idl --out a.idl': /Name a \.ts file/,
    'pub a {}': /Samples come from standard input/,
    'ls --peer a:b:c': /peers/,
    'pub a --idl a.idl': /Choose one with --type: test::Reading, test::Other/,
  };
  for (const [line, message] of Object.entries(cases)) {
    const { code, stdout, stderr } = await weft(t, line.split(' ').filter(Boolean), { cwd }).done;
    t.deepEqual([code, stdout], [2, ''], line);
    t.regex(stderr, message);
  }
});

test('every command has help with examples', async (t) => {
  for (const name of ['', 'ls', 'sub', 'pub', 'idl', 'doctor', 'perf', 'perf ping']) {
    const { code, stdout } = await weft(t, `${name} --help`.trim().split(' ')).done;
    t.is(code, 0);
    t.regex(stdout, new RegExp(`Examples:\n[^]*weft ${name}`));
  }
});
