import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { codecFor } from '../../dist/src/cdr/codec.js';
import { compileEncode } from '../../dist/src/cdr/encode.js';
import { memoryOf } from '../../dist/src/cdr/memory.js';
import { typeSupport } from '../../dist/src/cdr/type-support.js';
import { MalformedError } from '../../dist/src/core/errors.js';
import { checkValue } from '../../dist/src/types/check-value.js';
import { checkType } from '../../dist/src/types/check.js';
import { arbitraryTypeAndValue, arbitraryValue } from '../support/arbitrary-types.js';

const REPRESENTATIONS = ['xcdr1', 'xcdr2'];
const FUZZ_SECONDS = Number(process.env.FUZZ_SECONDS ?? 0.3);
const seed = Number(process.env.FUZZ_SEED ?? 1);

// Compiling a type costs more than any property of it, so the tests share one seeded set.
const cases = fc.sample(arbitraryTypeAndValue(), { seed, numRuns: 50 + Math.floor(30 * FUZZ_SECONDS) });

function forEachCase(check) {
  for (const [index, [type, value]] of cases.entries()) {
    try {
      check(type, value, codecFor(type), index);
    } catch (error) {
      error.message = `Case ${index} of seed ${seed}: ${error.message}`;
      throw error;
    }
  }
}

/** A generator of integers below its argument. */
function randomFrom(state) {
  return (below) => Math.floor(((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32) * below);
}

const read = (decode, bytes) => decode(memoryOf(bytes), 0, bytes.length);

test('a value comes back the same from dirty shared memory, and takes exactly its size', (t) => {
  forEachCase((type, value, codec, index) => {
    for (const representation of REPRESENTATIONS) {
      const encoder = codec.encoder(representation);
      const clean = typeSupport(type).serialize(value, { representation });
      assert.ok(clean.length <= codec.maxSize);
      const memory = memoryOf(new Uint8Array(new SharedArrayBuffer(clean.length + 32), 1));
      const start = index % 9;
      const end = start + clean.length;
      for (const limit of [start, start + (clean.length >> 1), end - 1, end]) {
        memory.bytes.fill(0xaa);
        assert.equal(encoder.encode(value, memory, start, limit), limit === end ? end : -1);
        const outside = [...memory.bytes.subarray(0, start), ...memory.bytes.subarray(limit)];
        assert.ok(outside.every((byte) => byte === 0xaa));
      }
      assert.deepEqual(new Uint8Array(memory.bytes.subarray(start, end)), clean);
      const decoded = codec.decode(memory, start, end);
      if (index % 3 === 0) assert.deepEqual(codec.decodeViews(memory, start, end), value);
      memory.bytes.fill(0);
      assert.deepEqual(decoded, value);
    }
  });
  t.pass();
});

test('big-endian samples read the same', (t) => {
  forEachCase((type, value, codec, index) => {
    const version = 1 + (index % 2);
    const bytes = new Uint8Array(codec.encoder(`xcdr${version}`).size(value));
    compileEncode(type, { version, bigEndian: true })(value, memoryOf(bytes), 0, bytes.length);
    assert.deepEqual(read(codec.decode, bytes), value);
  });
  t.pass();
});

test('a key keeps its identity through copying, serializing and hashing', (t) => {
  forEachCase((type, value, codec, index) => {
    const key = codec.keyOf(value);
    assert.deepEqual(codec.instanceKey(key), codec.instanceKey(value));
    assert.deepEqual(codec.keyHash(key), codec.keyHash(value));
    assert.deepEqual(codec.keyFromHash(codec.keyHash(value)) ?? key, key);
    for (const form of ['flat', 'delimited']) {
      const bytes = codec.encoder(REPRESENTATIONS[index % 2]).encodeKey(value, form);
      // Without headers, the two forms of a key whose ids do not ascend cannot be told apart.
      const decoded = read(codec.decodeKey, bytes);
      if (form === 'flat' || bytes[1] > 7) assert.deepEqual(decoded, key);
    }
    const [other] = fc.sample(arbitraryValue(type), { seed, numRuns: 1 });
    assert.equal(
      new Set([codec.instanceKey(value), codec.instanceKey(other)]).size === 1,
      Buffer.compare(codec.keyHash(value), codec.keyHash(other)) === 0,
    );
  });
  t.pass();
});

test('copies, JSON, defaults and cloned types lose nothing', (t) => {
  forEachCase((type, value) => {
    const support = typeSupport(type);
    assert.deepEqual(support.copy(value), value);
    assert.deepEqual(support.fromJson(JSON.parse(JSON.stringify(support.toJson(value)))), value);
    assert.deepEqual(support.deserialize(support.serialize(support.create())), support.create());
    assert.doesNotMatch(support.format(value), /[^\P{Cc}\n]/u);
    checkType(structuredClone(type));
  });
  t.pass();
});

test('the encoder refuses exactly the values that the checker does', (t) => {
  const strangers = [
    undefined,
    null,
    -1,
    0.5,
    2 ** 32,
    1e300,
    -1n,
    2n ** 64n,
    '',
    'a\0',
    '\ud800',
    'a',
    true,
    [],
    [0.5],
    {},
    new Map([[0.5, 1]]),
  ];
  const random = randomFrom(seed);
  const outcome = (action) => {
    try {
      action();
    } catch (error) {
      return error.message;
    }
  };
  forEachCase((type, original) => {
    const support = typeSupport(type);
    for (let round = 0; round < 10; round++) {
      const value = support.copy(original);
      for (let parent = value; ;) {
        const name = Object.keys(parent)[random(Object.keys(parent).length)];
        const child = parent[name];
        if (typeof child === 'object' && !ArrayBuffer.isView(child) && random(4) > 0) parent = child;
        else {
          parent[name] = strangers[random(strangers.length)];
          break;
        }
      }
      assert.equal(
        outcome(() => support.serialize(value)),
        outcome(() => checkValue(type, value)),
      );
    }
  });
  t.pass();
});

test('mutated bytes give a valid sample or MalformedError', (t) => {
  const random = randomFrom(seed);
  const targets = cases.flatMap(([type, value]) =>
    REPRESENTATIONS.map((representation) => [type, typeSupport(type).serialize(value, { representation })]),
  );
  const words = [0, 1, 0xffff, 0x7fffffff, 0x80000000, 0xffffffff, 0x00087f01, 0x70000000];
  let refused = 0;
  const deadline = performance.now() + 1000 * FUZZ_SECONDS;
  for (let round = 0; round < 1000 || performance.now() < deadline; round++) {
    const [type, original] = targets[random(targets.length)];
    const memory = memoryOf(original.slice(0, random(4) === 0 ? 4 + random(original.length) : undefined));
    const { length } = memory.bytes;
    for (let edits = random(4); edits > 0; edits--) {
      if (random(2)) memory.bytes[random(length)] ^= 1 << random(8);
      else memory.view.setUint32(4 * random(length >> 2), words[random(words.length)], true);
    }
    const codec = codecFor(type);
    const asKey = round % 8 === 0;
    let value;
    try {
      value = (asKey ? codec.decodeKey : codec.decode)(memory, 0, length);
    } catch (error) {
      // The DataView's own range check would mean that the decoder missed one.
      if (!(error instanceof MalformedError) || /DataView/.test(error.message)) throw error;
      refused++;
      continue;
    }
    if (!asKey) checkValue(type, value);
    codec.keyHash(value);
  }
  t.true(refused > 0);
});
