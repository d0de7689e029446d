import { createHash } from 'node:crypto';
import test from 'ava';
import { codecFor, defaultRepresentation } from '../../dist/src/cdr/codec.js';
import { copyBytes, memoryOf } from '../../dist/src/cdr/memory.js';
import { Reserved } from '../../dist/src/cdr/reserved.js';
import { typeSupport } from '../../dist/src/cdr/type-support.js';
import { MalformedError } from '../../dist/src/core/errors.js';
import { t as b } from '../../dist/src/types/builders.js';

const REPRESENTATIONS = ['xcdr1', 'xcdr2'];
const final = (members) => b.struct('S', members, { extensibility: 'final' });
const appendable = (members) => b.struct('S', members);
const mutable = (members) => b.struct('S', members, { extensibility: 'mutable' });
const id = (id, member, options) => b.member(member, { id, ...options });

const hex = (bytes) => Buffer.from(bytes).toString('hex');
const bytesOf = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const write = (type, sample, representation) => typeSupport(type).serialize(sample, { representation });
const read = (type, bytes) => typeSupport(type).deserialize(bytes);
const malformed = (message) => ({ instanceOf: MalformedError, message });

test('what Cyclone 0.10 cannot check has the bytes that the specification gives', (t) => {
  const Choice = b.union('U', b.int16, { a: b.case(b.uint8, 3) }, { extensibility: 'mutable' });
  const vectors = [
    [
      final({ a: b.wstring(), c: b.char16 }),
      { a: 'hé', c: '温' },
      'xcdr2',
      '00070002 04000000 6800e900 296e0000',
    ],
    [final({ a: b.float128 }), { a: -1.5 }, 'xcdr1', '00010000 0000000000000000 000000000080ffbf'],
    [final({ a: b.map(b.uint8, b.int16) }), { a: new Map([[1, 2]]) }, 'xcdr2', '00070000 01000000 01000200'],
    [
      final({ a: b.map(b.uint8, b.string()) }),
      { a: new Map([[1, 'x']]) },
      'xcdr2',
      '00070002 0e000000 01000000 01000000 02000000 78000000',
    ],
    [
      final({ a: b.bitset('B', { x: 3, gap: { padding: 5 }, y: { bits: 4, type: b.int8 } }) }),
      { a: { x: 5, y: -1 } },
      'xcdr1',
      '00010002 050f0000',
    ],
    [
      final({ a: b.optional(b.int64), c: b.optional(b.int8) }),
      { a: 1n },
      'xcdr1',
      '00010000 00000800 0100000000000000 01000000',
    ],
    [
      mutable({ a: id(5, b.int16, { mustUnderstand: true }), c: id(0x4000, b.int8) }),
      { a: 1, c: 2 },
      'xcdr1',
      '00030000 05400200 01000000 017f0800 00400000 01000000 02000000 027f0000',
    ],
    [Choice, { kind: 'a', value: 9 }, 'xcdr2', '000b0003 0d000000 00000010 03000000 01000000 09000000'],
  ];
  for (const [type, sample, representation, expected] of vectors) {
    t.is(hex(write(type, sample, representation)), hex(bytesOf(expected)));
    t.deepEqual(read(type, bytesOf(expected)), sample);
  }
});

test('a value that does not fit is refused with its path', (t) => {
  const invalid = [
    [b.uint8, 256, /pose\.points\[1\]\.x is 256, but must be an integer from 0 to 255/],
    [b.int32, 1.5, /is 1\.5/],
    [b.uint32, -1, /is -1/],
    [b.int32, undefined, /x is missing/],
    [b.int64, 1, /must be a bigint/],
    [b.uint64, -1n, /is -1n/],
    [b.float32, 1e39, /range of float32/],
    [b.float64, '1', /must be a number/],
    [b.bool, 1, /true or false/],
    [b.char8, '温', /up to U\+00FF/],
    [b.string(3), 'éé', /has 4 bytes of UTF-8, but its bound is 3/],
    [b.string(), 'a\0b', /NUL/],
    [b.string(), `${'a'.repeat(99)}\0`, /NUL/],
    [b.string(), 'a\ud800', /lone surrogate/],
    [b.wstring(), '\udc00', /lone surrogate/],
    [b.bytes(1), new Uint8Array(2), /has 2 elements, but its bound is 1/],
    [b.bytes(), Int16Array.of(1, 300), /x\[1\] is 300/],
    [b.array(b.int8, 1, 2), [[1]], /x\[0\] has 1 elements, but must have exactly 2/],
    [b.sequence(b.char8), 'abc', /must be an array/],
    [b.map(b.string(), b.int8), new Map([['k', 0.5]]), /x\["k"\] is 0\.5/],
    [b.enum('E', ['RED']), 'Red', /did you mean "RED"/],
    [b.bitmask('M', ['A']), ['A', 'toString'], /x\[1\] is "toString"/],
    [b.bitset('B', { f: 2 }), { f: 4 }, /x\.f is 4/],
    [
      b.union('U', b.int8, { a: b.case(b.bool, 1) }),
      { kind: 'a', value: true, discriminator: 2 },
      /selects no case/,
    ],
    [final({ ['__proto__']: final({}) }), {}, /x\.__proto__ is missing/],
  ];
  for (const [x, value, message] of invalid) {
    const type = final({ pose: final({ points: b.sequence(final({ x })) }) });
    const sample = { pose: { points: [{ x: typeSupport(x).create() }, { x: value }] } };
    const encoder = codecFor(type).encoder('xcdr2');
    t.throws(() => encoder.encode(sample, memoryOf(new ArrayBuffer(512)), 0, 512), {
      code: 'BAD_PARAMETER',
      message,
    });
    t.throws(() => encoder.size(sample), { code: 'BAD_PARAMETER', message });
  }
});

test('an appendable type reads older and newer versions of itself', (t) => {
  const old = appendable({ a: b.uint8 });
  const next = appendable({
    a: b.uint8,
    c: b.member(b.uint8, { default: 7 }),
    d: b.bytes(),
    e: b.optional(b.int8),
  });
  const newer = { a: 1, c: 2, d: [3], e: 4 };
  const filled = { a: 1, c: 7, d: new Uint8Array() };
  for (const representation of REPRESENTATIONS) {
    t.deepEqual(read(next, write(old, { a: 1 }, representation)), filled);
    t.deepEqual(read(old, write(next, newer, representation)), { a: 1 });
  }
  const outer = (inner) => final({ list: b.sequence(inner), after: b.int16 });
  t.deepEqual(read(outer(next), write(outer(old), { list: [{ a: 1 }, { a: 1 }], after: 5 })), {
    list: [filled, filled],
    after: 5,
  });
  t.deepEqual(read(outer(old), write(outer(next), { list: [newer], after: 5 })), {
    list: [{ a: 1 }],
    after: 5,
  });
});

test('a mutable type skips unknown members, unless they must be understood', (t) => {
  const reader = mutable({ absent: id(9, b.string()), known: id(2, b.float64) });
  const unknown = {
    s: b.string(),
    f: b.sequence(b.float32),
    known: b.float64,
    d: b.sequence(b.int64),
    n: final({ x: b.int8 }),
  };
  const sample = { s: 'abcd', f: [1], known: 2, d: [3n], n: { x: 4 } };
  for (const representation of REPRESENTATIONS) {
    t.deepEqual(read(reader, write(mutable(unknown), sample, representation)), { absent: '', known: 2 });
    const vital = write(mutable({ a: id(5, b.int8, { mustUnderstand: true }) }), { a: 1 }, representation);
    t.throws(() => read(reader, vital), malformed(/member 5 is unknown, but must be understood/));
    t.throws(
      () => read(mutable({ k: b.key(b.int8) }), write(mutable({}), {}, representation)),
      malformed(/key "k" is absent/),
    );
  }
});

test('another extensibility is named', (t) => {
  const bytes = write(final({ a: b.int32 }), { a: 1 }, 'xcdr2');
  t.throws(
    () => read(appendable({ a: b.int32 }), bytes),
    malformed(/written as final, but here the type is appendable/),
  );
});

test('claimed lengths, endless nesting and free defaults are refused', (t) => {
  for (const a of [
    b.bytes(),
    b.string(),
    b.wstring(),
    b.sequence(b.string()),
    b.map(b.int8, b.int8),
    b.sequence(final({})),
  ]) {
    t.throws(
      () => read(final({ a }), bytesOf('00010000 feffffff 00000000')),
      malformed(/too early|too much memory/),
    );
  }
  const Chain = b.recursive((self) => final({ next: b.optional(self) }));
  t.throws(() => read(Chain, bytesOf(`00070000 ${'01'.repeat(100_000)}`)), malformed(/levels deep/));
  const loop = {};
  t.throws(() => write(Chain, Object.assign(loop, { next: loop })), { message: /contains itself/ });

  const empties = write(final({ a: b.sequence(appendable({})) }), { a: Array(1000).fill({}) });
  const heavy = final({ a: b.sequence(appendable({ big: b.array(b.octet, 2 ** 20) })) });
  t.throws(() => read(heavy, empties), malformed(/too much memory/));
});

test('text from a peer always fits its type', (t) => {
  const type = final({ a: b.string(3) });
  t.deepEqual(read(type, bytesOf('00010000 00000000')), { a: '' });
  t.deepEqual(read(type, bytesOf('00010000 02000000 e9000000')), { a: '\ufffd' });
  t.throws(() => read(type, bytesOf('00010000 03000000 e9e90000')), malformed(/over its bound/));
  t.throws(() => read(type, bytesOf('00010000 04000000 61006100')), malformed(/not valid text/));
  t.throws(() => read(type, bytesOf('00010000 04000000 61616161')), malformed(/not valid text/));
});

test('decoded arrays are copies, and views share the memory', (t) => {
  const codec = codecFor(final({ bytes: b.bytes(), reals: b.sequence(b.float32) }));
  const memory = memoryOf(new SharedArrayBuffer(65536));
  for (const length of [1, 16, 17, 64, 65, 512, 513, 2048, 2049, 5000]) {
    const bytes = Uint8Array.from({ length }, (_, index) => index + 1);
    const sample = { bytes, reals: Float32Array.from(bytes) };
    const end = codec.encoder('xcdr1').encode(sample, memory, 8, 65536);
    const [copy, views] = [codec.decode(memory, 8, end), codec.decodeViews(memory, 8, end)];
    for (const name of ['bytes', 'reals']) {
      t.is(copy[name].constructor, sample[name].constructor);
      const { byteLength } = sample[name];
      t.true(copy[name].buffer instanceof ArrayBuffer);
      t.is(copy[name].buffer.byteLength === byteLength, byteLength <= 64 || byteLength > 2048);
      t.true(views[name].buffer === memory.bytes.buffer);
      t.true(sample[name].every((value, i) => copy[name][i] === value && views[name][i] === value));
    }
  }
});

test('nothing done to a pooled array reaches its neighbours', (t) => {
  const codec = codecFor(final({ bytes: b.bytes() }));
  const memory = memoryOf(new ArrayBuffer(256));
  const end = codec.encoder('xcdr1').encode({ bytes: new Uint8Array(100).fill(7) }, memory, 0, 256);
  const arrays = Array.from({ length: 1000 }, () => codec.decode(memory, 0, end).bytes);
  for (const array of arrays.filter((_, index) => index % 2)) {
    array.fill(0);
    try {
      structuredClone(array, { transfer: [array.buffer] });
    } catch (error) {
      // Node 20 copies what cannot be transferred; later versions refuse it.
      t.is(error.name, 'DataCloneError');
    }
  }
  t.true(arrays.every((array, index) => index % 2 || array.filter((byte) => byte === 7).length === 100));
});

test('copyBytes copies every size and part', (t) => {
  const source = Uint8Array.from({ length: 300 }, (_, index) => 1 + (index % 250));
  for (const length of [0, 24, 25, 64, 65, 127, 128, 290]) {
    for (const [from, start] of [
      [source, 3],
      [source.slice(3, 3 + length), 0],
    ]) {
      const target = Buffer.from(new SharedArrayBuffer(length + 2));
      copyBytes(target, 1, from, start, start + length);
      t.is(hex(target), `00${hex(source.subarray(3, 3 + length))}00`);
    }
  }
});

test('reserved numbers are left for the caller to write', (t) => {
  const codec = codecFor(appendable({ a: b.int8, pixels: b.sequence(b.uint16, 4), after: b.string() }));
  const encoder = codec.encoder('xcdr2');
  const sample = { a: 1, pixels: new Reserved(3), after: 'z' };
  const memory = memoryOf(new ArrayBuffer(64));
  const end = 8 + encoder.sizeReserving(sample);
  t.is(sample.pixels.offset, 16);
  t.is(encoder.encodeReserving(sample, memory, 8, 64), end);
  new sample.pixels.arrayType(memory.bytes.buffer, sample.pixels.offset, 3).set([4, 5, 6]);
  t.deepEqual(codec.decode(memory, 8, end), { a: 1, pixels: Uint16Array.of(4, 5, 6), after: 'z' });
  t.throws(() => encoder.sizeReserving({ ...sample, pixels: new Reserved(5) }), {
    message: /pixels has 5 elements/,
  });
  t.throws(() => encoder.sizeReserving({ ...sample, after: 1 }), { message: /after is 1/ });
  t.throws(() => encoder.size(sample), { message: /pixels is/ });
});

test('the key hash is the key only when every key of the type fits', (t) => {
  const hashOf = (bound) => hex(codecFor(final({ k: b.key(b.string(bound)) })).keyHash({ k: 'a' }));
  t.is(hashOf(11), '000000026100'.padEnd(32, '0'));
  t.is(hashOf(12), createHash('md5').update(bytesOf('000000026100')).digest('hex'));
  const long = { k: 'a'.repeat(2000) };
  const expected = createHash('md5').update(bytesOf('000007d1')).update(`${long.k}\0`).digest('hex');
  t.is(hex(codecFor(final({ k: b.key(b.string()) })).keyHash(long)), expected);
});

test('instances are told apart by their key members alone', (t) => {
  const single = codecFor(final({ k: b.key(b.float32), data: b.int8 }));
  t.is(single.instanceKey({ k: 0.1 }), single.instanceKey({ k: Math.fround(0.1), data: 1 }));
  const pair = codecFor(final({ a: b.key(b.string()), c: b.key(b.string()) }));
  t.not(pair.instanceKey({ a: 'x', c: 'yz' }), pair.instanceKey({ a: 'xy', c: 'z' }));
  t.throws(() => pair.encoder('xcdr1').encodeKey({ a: 'x' }), { message: /c is missing/ });

  const union = codecFor(
    b.union('U', b.int8, { a: b.case(b.string(), 1), c: b.case(b.bool, 2) }, { key: true }),
  );
  t.is(union.instanceKey({ kind: 'a', value: 'x' }), union.instanceKey({ kind: 'a' }));
  t.deepEqual(union.keyFromHash(union.keyHash({ kind: 'c', value: true })), { kind: 'c' });
  const keyless = codecFor(final({ a: b.int8 }));
  t.is(keyless.instanceKey({ a: 1 }), keyless.instanceKey({ a: 2 }));
});

test('maxSize is that of the largest sample', (t) => {
  const type = final({
    a: b.int8,
    list: b.sequence(final({ x: b.float64, y: b.int8 }), 100),
    s: b.string(5),
  });
  const largest = { a: 0, list: Array(100).fill({ x: 0, y: 0 }), s: 'abcde' };
  t.is(codecFor(type).maxSize, write(type, largest, 'xcdr1').length);
  t.is(codecFor(final({ a: b.bytes() })).maxSize, Infinity);
  t.is(codecFor(b.recursive((self) => final({ a: b.optional(self) }))).maxSize, Infinity);
});

test('XCDR1 is the default only for types that are final throughout, without optionals', (t) => {
  const types = [
    final({ a: b.enum('E', ['A']) }),
    final({ a: b.sequence(appendable({})) }),
    final({ a: b.optional(b.int8) }),
  ];
  t.deepEqual(types.map(defaultRepresentation), ['xcdr1', 'xcdr2', 'xcdr2']);
});

test('strings that follow a long one are read exactly, from memory that is used again', (t) => {
  const codec = codecFor(final({ texts: b.sequence(b.string()) }));
  const memory = memoryOf(new ArrayBuffer(8192));
  const encode = (texts) => codec.encoder('xcdr1').encode({ texts }, memory, 0, 8192);
  for (const letter of ['a', 'b']) {
    const lengths = [40, 0, 3, 4, 13, 256, 257, 250, 250, 9, 250, 33];
    const texts = lengths.flatMap((length) => [letter.repeat(length), `${letter.repeat(length)}é`]);
    t.deepEqual(codec.decode(memory, 0, encode(texts)), { texts });
  }
  const end = encode(['x'.repeat(40), 'y'.repeat(9)]);
  memory.bytes[memory.bytes.indexOf('y') + 5] = 0;
  t.throws(() => codec.decode(memory, 0, end), malformed(/not valid text/));
});
