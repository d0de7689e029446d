// Bundles types/, cdr/ and filter/ for the browser, and runs them where nothing of Node exists.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import vm from 'node:vm';
import test from 'ava';
import { build } from 'esbuild';
import fc from 'fast-check';
import { codecFor } from '../../dist/src/cdr/codec.js';
import { compileEncode } from '../../dist/src/cdr/encode.js';
import { memoryOf } from '../../dist/src/cdr/memory.js';
import { typeSupport } from '../../dist/src/cdr/type-support.js';
import { t as types } from '../../dist/src/types/builders.js';
import { hashMemberId } from '../../dist/src/types/member-id.js';
import { arbitraryTypeAndValue } from '../support/arbitrary-types.js';

const REPRESENTATIONS = ['xcdr1', 'xcdr2'];
const seed = Number(process.env.FUZZ_SEED ?? 1);
const src = fileURLToPath(new URL('../../src', import.meta.url));

const everyModule = ['types', 'cdr', 'filter']
  .flatMap((folder) => fs.readdirSync(`${src}/${folder}`, { recursive: true }).map((f) => `./${folder}/${f}`))
  .filter((file) => file.endsWith('.ts'));
const { outputFiles } = await build({
  stdin: {
    resolveDir: src,
    contents: `
      ${everyModule.map((file) => `import ${JSON.stringify(file)};`).join('')}
      export { codecFor } from './cdr/codec.ts';
      export { memoryOf } from './cdr/memory.ts';
      export { typeSupport } from './cdr/type-support.ts';
      export { compileFilter } from './filter/compile.ts';
      export { t } from './types/builders.ts';
      export { hashMemberId } from './types/member-id.ts';`,
  },
  bundle: true,
  platform: 'browser',
  globalName: 'weft',
  write: false,
});

/** As in a browser, and unlike Node's, it refuses shared memory. */
class WebTextDecoder extends TextDecoder {
  decode(bytes) {
    assert.notEqual(bytes.buffer[Symbol.toStringTag], 'SharedArrayBuffer');
    return super.decode(bytes);
  }
}

const page = vm.createContext({ TextEncoder, TextDecoder: WebTextDecoder, atob, btoa });
const inPage = (code) => vm.runInContext(code, page);
inPage(outputFiles[0].text);
const web = page.weft;

/** What a call gives, as a value of this realm, or how it fails. */
function outcome(call) {
  try {
    return { value: structuredClone(call()) };
  } catch ({ name, code, message }) {
    return { name, code, message };
  }
}

const bytesOf = (bytes) => Array.from(bytes);

function assertSameCodec(type, value) {
  const [here, there] = [typeSupport(type), web.typeSupport(type)];
  for (const representation of REPRESENTATIONS) {
    const bytes = here.serialize(value, { representation });
    assert.deepEqual(bytesOf(there.serialize(value, { representation })), bytesOf(bytes));
    assert.equal(there.serializedSize(value, { representation }), bytes.length);
    const decoded = there.deserialize(bytes);
    assert.deepEqual(structuredClone(decoded), value);
    assert.deepEqual(bytesOf(there.serialize(decoded, { representation })), bytesOf(bytes));

    const shared = web.memoryOf(new Uint8Array(new SharedArrayBuffer(bytes.length + 1), 1));
    const codec = web.codecFor(type);
    const end = codec.encoder(representation).encode(value, shared, 0, bytes.length);
    assert.deepEqual(structuredClone(codec.decode(shared, 0, end)), value);
  }
  const bigEndian = new Uint8Array(here.serializedSize(value, { representation: 'xcdr2' }));
  compileEncode(type, { version: 2, bigEndian: true })(value, memoryOf(bigEndian), 0, bigEndian.length);
  assert.deepEqual(structuredClone(there.deserialize(bigEndian)), value);

  assert.deepEqual(bytesOf(web.codecFor(type).keyHash(value)), bytesOf(codecFor(type).keyHash(value)));
  assert.equal(web.codecFor(type).instanceKey(value), codecFor(type).instanceKey(value));

  const json = JSON.stringify(here.toJson(value));
  assert.equal(JSON.stringify(there.toJson(value)), json);
  assert.deepEqual(structuredClone(there.fromJson(JSON.parse(json))), here.fromJson(JSON.parse(json)));
}

const Texts = types.struct('Texts', {
  id: types.key(types.int32),
  name: types.key(types.string()),
  wide: types.wstring(),
  blob: types.sequence(types.octet),
});

test('the page has nothing of Node', (t) => {
  t.is(inPage('[typeof Buffer, typeof process, typeof require].join()'), 'undefined,undefined,undefined');
});

test('random types give the same bytes, values, key hashes and JSON as in Node', (t) => {
  const check = ([type, value]) => assertSameCodec(type, value);
  t.notThrows(() => fc.assert(fc.property(arbitraryTypeAndValue(), check), { seed, endOnFailure: true }));
});

test('so do texts and arrays of each size that has a path of its own', (t) => {
  for (const length of [0, 1, 32, 33, 49, 65, 128, 257, 2049, 150_000]) {
    const blob = Uint8Array.from({ length }, (_, index) => index * 7);
    for (const piece of ['a', '\ufeff', '\x80é€😀']) {
      const text = piece.repeat(Math.ceil(length / piece.length));
      t.notThrows(() => assertSameCodec(Texts, { id: length, name: text, wide: text, blob }));
    }
  }
});

test('damaged payloads are read or refused as in Node', (t) => {
  const [here, there] = [typeSupport(Texts), web.typeSupport(Texts)];
  const bytes = here.serialize({ id: 1, name: 'aé€😀z', wide: 'a😀z', blob: [1, 2, 3] });
  for (let at = 0; at < bytes.length; at++) {
    for (const byte of [0, 0x41, 0x80, 0xc0, 0xd8, 0xed, 0xf4, 0xff]) {
      const damaged = bytes.with(at, byte);
      t.deepEqual(
        outcome(() => there.deserialize(damaged)),
        outcome(() => here.deserialize(damaged)),
      );
    }
  }
});

test('base64 is read or refused as in Node', (t) => {
  for (const blob of ['', 'YQ==', 'YQ=', 'YQ', 'YQ===', 'YR==', 'Y', '=', 'Y Q==', '-_-_', '+/+/', 'é']) {
    const json = { id: 1, name: '', wide: '', blob };
    t.deepEqual(
      outcome(() => web.typeSupport(Texts).fromJson(json)),
      outcome(() => typeSupport(Texts).fromJson(json)),
    );
  }
});

test('member ids are hashed as in Node', (t) => {
  for (const name of ['', 'color', 'é😀', 'x'.repeat(200)]) t.is(web.hashMemberId(name), hashMemberId(name));
});

test('a page builds a type, and filters its samples', (t) => {
  const passed = inPage(`{
    const Reading = weft.t.struct('Reading', { sensor: weft.t.key(weft.t.string()), value: weft.t.float64 });
    const { serialize, deserialize } = weft.typeSupport(Reading);
    const passes = weft.compileFilter(Reading, "sensor LIKE 'hall%' AND value > 20", []);
    [19, 21].map((value) => deserialize(serialize({ sensor: 'hall 2', value }))).filter(passes);
  }`);
  t.deepEqual(structuredClone(passed), [{ sensor: 'hall 2', value: 21 }]);
});

test('a refusal names the member, and shows its value in short', (t) => {
  const loop = {};
  loop.next = loop;
  for (const [name, shown] of [
    [-0, '-0'],
    [5n, '5n'],
    [new Map(), '[Map]'],
    [[1, 'x'.repeat(50), 3, 4, 5], `[ 1, "${'x'.repeat(40)}…", 3, 4, … ]`],
    [loop, '{ next: { next: [Object] } }'],
    [Object.defineProperty({}, 'a', { enumerable: true, get: assert.fail }), '{ a: [Getter] }'],
  ]) {
    const { code, message } = outcome(() => web.typeSupport(Texts).serialize({ id: 1, name }));
    t.is(code, 'BAD_PARAMETER');
    t.true(message.includes(`name is ${shown}`), message);
  }
});

test('transferring a decoded array leaves the others whole', (t) => {
  const { serialize, deserialize } = web.typeSupport(Texts);
  const blob = new Uint8Array(100).fill(7);
  const read = () => deserialize(serialize({ id: 1, name: '', wide: '', blob })).blob;
  const [kept, sent] = [read(), read()];
  structuredClone(sent, { transfer: [sent.buffer] });
  t.is(sent.length, 0);
  for (const array of [kept, read()]) t.deepEqual(bytesOf(array), bytesOf(blob));
});
