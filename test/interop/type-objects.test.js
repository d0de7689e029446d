// Weft's type objects against Cyclone DDS: the bytes that idlc writes, and TypeLookup in both directions.
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import ava from 'ava';
import { describe } from '../../dist/src/xtypes/describe.js';
import { printIdl } from '../../dist/src/xtypes/print-idl.js';
import { typeInformationOf } from '../../dist/src/xtypes/type-information.js';
import { eventually } from '../support/domain.js';
import { createLab, needingNamespaces } from '../support/namespaces.js';
import { types } from './corpus/type-objects.js';

const hasIdlc = spawnSync('idlc', ['-v']).status === 0;
if (!hasIdlc && process.env.CI)
  throw new Error('These tests need the cyclonedds-tools and cyclonedds-dev packages.');
const test = hasIdlc ? ava : ava.skip;
const liveTest = hasIdlc ? needingNamespaces(ava) : ava.skip;

const here = (file) => fileURLToPath(new URL(file, import.meta.url));
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'weft-idlc-'));
process.on('exit', () => fs.rmSync(folder, { recursive: true, force: true }));

/** Compiles an IDL file, and gives a function that finds a type's serialized metadata in the C. */
function idlc(file, ...options) {
  execFileSync('idlc', [...options, file], { cwd: folder, stdio: 'pipe', timeout: 30_000 });
  const source = fs.readFileSync(path.join(folder, `${path.basename(file, '.idl')}.c`), 'utf8');
  return (macro, type) => {
    const [, body] = new RegExp(`#define ${macro}_${type.name.replaceAll('::', '_')} [^{]*{([^}]*)}`).exec(
      source,
    );
    return Buffer.from(body.match(/0x\w\w/g).map(Number));
  };
}

/** The minimal and the complete pairs of a TypeMapping, each pair as the hex of its id and its object. */
function pairsOf(mapping) {
  let at = 0;
  return [0, 1].map(() => {
    const end = at + 4 + mapping.readUInt32LE(at);
    const pairs = new Set();
    for (at += 8; at < end;) {
      const start = (at + 15 + 3) & ~3;
      const next = start + 4 + mapping.readUInt32LE(start);
      pairs.add(`${hex(mapping.subarray(at, at + 15))} ${hex(mapping.subarray(start, next))}`);
      at = next;
    }
    at = (end + 3) & ~3;
    return [...pairs];
  });
}

const corpus = hasIdlc && idlc(here('corpus/type-objects.idl'), '-x', 'appendable', '-n', 'false');

for (const type of types) {
  test(`${type.name} has Cyclone's type objects and type information`, (t) => {
    const { minimal, complete } = describe(type).portable;
    const ours = [minimal, complete].map((entries) => entries.map(({ id, bytes }) => `${id} ${hex(bytes)}`));
    t.deepEqual(ours, pairsOf(corpus('TYPE_MAP_CDR', type)));
    t.is(hex(typeInformationOf(type)), hex(corpus('TYPE_INFO_CDR', type)));
  });
}

test("printed IDL is the same type to Cyclone, under its compiler's defaults", (t) => {
  const file = path.join(folder, 'printed.idl');
  for (const type of types) {
    fs.writeFileSync(file, printIdl(type));
    t.is(hex(idlc(file)('TYPE_INFO_CDR', type)), hex(typeInformationOf(type)), type.name);
  }
});

liveTest("Weft and Cyclone resolve each other's types, and Cyclone matches a later version", async (t) => {
  const peer = path.join(folder, 'peer');
  execFileSync('cc', ['-I.', '-o', peer, here('type-lookup/peer.c'), 'type-objects.c', '-lddsc'], {
    cwd: folder,
  });
  const host = createLab(t).host({ loopbackMulticast: true });
  const CYCLONEDDS_URI = '<Discovery><ParticipantIndex>0</ParticipantIndex></Discovery>';
  const sides = [host.spawn([peer], { env: { CYCLONEDDS_URI } }), host.node(here('type-lookup/agent.js'))];
  const lines = () => sides.flatMap(({ output }) => output.stdout.split('\n').slice(0, -1)).sort();
  const expected = [
    'complete equals true',
    'matched evolved',
    'minimal equivalent true',
    'resolved evolved ids::Bytes',
    'resolved ours ids::NestedKey',
    'untyped recursive',
  ];
  await eventually(() => lines().length >= expected.length).catch(() => {});
  t.deepEqual(lines(), expected, sides.map(({ output }) => output.stderr).join(''));
});
