// Weft's bytes against Cyclone's, for every type of the corpus. Needs cyclonedds-dev, a C compiler, and root.
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { codecFor, defaultRepresentation } from '../../dist/src/cdr/codec.js';
import { memoryOf } from '../../dist/src/cdr/memory.js';
import { typeSupport } from '../../dist/src/cdr/type-support.js';
import { isolated, needingNamespaces } from '../support/namespaces.js';
import { cSamples } from './corpus/c-samples.js';
import { corpus } from './corpus/types.js';

const here = (file) => fileURLToPath(new URL(file, import.meta.url));
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const read = (decode, text) => decode(memoryOf(Buffer.from(text, 'hex')), 0, text.length / 2);

const installed = ['idlc', 'cc'].every((command) => !spawnSync(command, ['-v']).error);
const run = installed || process.env.CI ? needingNamespaces(test) : test.skip;

const samples = corpus.flatMap(({ type, samples }) => samples.map((sample) => ({ type, sample })));

// Cyclone 0.10 has XCDR1 only for the types that Weft writes in it by default.
const exchanges = samples.flatMap(({ type, sample }, number) =>
  [...new Set([defaultRepresentation(type), 'xcdr2'])].map((representation) => ({
    type,
    sample,
    number,
    representation,
  })),
);

function request({ type, sample, number, representation }) {
  const codec = codecFor(type);
  // Cyclone 0.10 picks MD5 by the size of the key at hand, the specification by the largest of its type.
  const md5 = codec.keyFromHash(codec.keyHash(sample)) === undefined;
  const bytes = typeSupport(type).serialize(sample, { representation });
  return `${number} ${representation.at(-1)} ${Number(md5)} ${hex(bytes)} ${hex(codec.encoder(representation).encodeKey(sample))}\n`;
}

let answers;

function askCyclone() {
  const cwd = fs.mkdtempSync(path.join(os.tmpdir(), 'weft-cdr-'));
  const call = (command, args, input) =>
    execFileSync(command, args, { cwd, input, encoding: 'utf8', stdio: 'pipe', timeout: 120_000 });
  try {
    for (const file of ['corpus', 'recursive']) call('idlc', ['-t', here(`corpus/${file}.idl`)]);
    fs.writeFileSync(path.join(cwd, 'samples.h'), cSamples(samples));
    call('cc', ['-I.', '-o', 'peer', here('cdr-peer.c'), 'corpus.c', 'recursive.c', '-lddsc']);
    const lines = call(...isolated(['./peer']), exchanges.map(request).join('')).split('\n');
    return lines.map((line) => line.split(' '));
  } finally {
    fs.rmSync(cwd, { recursive: true });
  }
}

test.before(() => {
  if (run === test) answers = askCyclone();
});

for (const { type } of corpus) {
  run(`Weft and Cyclone agree on ${type.name}`, (t) => {
    const codec = codecFor(type);
    for (const [index, { sample, representation }] of [...exchanges.entries()].filter(
      ([, e]) => e.type === type,
    )) {
      const [theirs, bigEndianBody, key, hash, rewritten, keyVerdict] = answers[index];
      const bigEndianHeader = hex([0, parseInt(theirs.slice(2, 4), 16) - 1, 0, 0]);
      t.deepEqual(read(codec.decode, theirs), sample, `Weft reads ${representation}`);
      t.deepEqual(
        read(codec.decode, bigEndianHeader + bigEndianBody),
        sample,
        `Weft reads big-endian ${representation}`,
      );
      t.is(rewritten, theirs, `Cyclone reads ${representation}`);
      // Cyclone 0.10 flags the keys of a mutable type as must-understand, which Weft and Cyclone 11 do not.
      if (!(codec.keyed && type.extensibility === 'mutable')) {
        t.is(
          hex(typeSupport(type).serialize(sample, { representation })),
          theirs,
          `the same ${representation} bytes`,
        );
      }
      if (!codec.keyed) continue;
      t.deepEqual(read(codec.decodeKey, key), codec.keyOf(sample), `Weft reads the ${representation} key`);
      t.is(keyVerdict, 'same', `Cyclone reads the ${representation} key`);
      // Cyclone 0.10 hashes a key in the sample's representation; the specification says XCDR2.
      if (representation === 'xcdr2') t.is(hex(codec.keyHash(sample)), hash, 'the same key hash');
    }
  });
}
