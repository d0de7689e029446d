import test from 'ava';
import fc from 'fast-check';
import { MalformedError } from '../../dist/src/core/errors.js';
import { resolveChecksum } from '../../dist/src/rtps/messages/checksum.js';
import { digest } from '../../dist/src/rtps/messages/digests.js';
import { ENTITYID_SPDP_READER, ENTITYID_SPDP_WRITER } from '../../dist/src/rtps/messages/guid.js';
import { encodeHeaders } from '../../dist/src/rtps/messages/headers.js';
import { readInlineQos, writeInlineQos } from '../../dist/src/rtps/messages/inline-qos.js';
import { readLocator, writeLocator } from '../../dist/src/rtps/messages/locator.js';
import { readParameters, writeParameters } from '../../dist/src/rtps/messages/parameter-list.js';
import * as ports from '../../dist/src/rtps/messages/ports.js';
import { RangeSet } from '../../dist/src/rtps/range-set.js';
import { ACKNACK, NACK_FRAG } from '../../dist/src/rtps/messages/wire.js';
import { seededRandom } from '../support/simulated-network.js';
import { changeOf, range, Rig, submessagesOf } from './rig.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const u32 = (value) => value.toString(16).padStart(8, '0');
const seq = (value) => `00000000${u32(value)}`;

/** A reader that is matched with a writer of another vendor, whose big-endian messages the test writes. */
function foreignWriter(readerOptions, matchOptions) {
  const rig = new Rig({ isWeft: false });
  const changes = [];
  const deliver = (_guid, change) =>
    changes.push({
      ...change,
      bytes: Buffer.from(change.bytes.subarray(change.start, change.end)).toString('hex'),
      inlineQos: change.inlineQos && readInlineQos(change.inlineQos),
    }) > 0;
  const writer = rig.writer();
  const reader = rig.reader({ deliver, ...readerOptions });
  rig.addWriter(reader, writer, matchOptions);
  const ids = `00000000${writer.guid.slice(24)}`;
  const answers = [];
  rig.network.tap = ({ bytes }) => answers.push(...submessagesOf(bytes)) < 0;
  const sub = (id, flags, body) => `${id}${flags}${u32(hex(body).length).slice(4)}${body}`;
  let count = 0;
  const say = {
    sub,
    ids,
    data: (n) => sub('15', '04', `00000010 ${ids} ${seq(n)} 00000000`),
    heartbeat: (first, last) => sub('07', '00', `${ids} ${seq(first)} ${seq(last)} ${u32(++count)}`),
    fragment: (n, first, size) =>
      sub('16', '00', `0000001c ${ids} ${seq(n)} ${u32(first)} 0001 0004 ${u32(size)} ${u32(first)}`),
  };
  const receive = (body, prefix = writer.prefix) => {
    reader.engine.receive(hex(`52545053 0201 0110 ${prefix} ${body}`), writer.host.locator, rig.network.now);
    rig.network.flush();
  };
  return {
    rig,
    writer,
    reader,
    changes,
    answers,
    say,
    receive,
    seqs: () => changes.map((change) => change.seq),
  };
}

test('locators, ports and parameter lists have their standard forms', (t) => {
  const v4 = { kind: 1, address: '192.168.1.2', port: 7410 };
  t.deepEqual(Buffer.from(writeLocator(v4)), hex('01000000 f21c0000 000000000000000000000000 c0a80102'));
  t.deepEqual(readLocator(hex('00000001 00001cf2 000000000000000000000000 c0a80102'), false), v4);
  for (const address of ['::', '::1', 'fe80::1:2', 'ff02::ffff:efff:1', '1:2:3:4:5:6:7:8']) {
    t.is(readLocator(writeLocator({ kind: 2, address, port: 1 }), true).address, address);
  }
  const formulas = [
    'metatrafficMulticastPort',
    'userMulticastPort',
    'metatrafficUnicastPort',
    'userUnicastPort',
  ];
  t.deepEqual(
    formulas.map((name) => ports[name](ports.defaultPortMapping, 1, 2)),
    [7650, 7651, 7664, 7665],
  );
  t.deepEqual(Buffer.from(writeParameters([{ id: 5, value: hex('aa') }])), hex('05000400 aa000000 01000000'));
  t.deepEqual(readParameters(hex('00000000 00050004 aa000000 00010000'), false), [
    { id: 5, value: Uint8Array.of(170, 0, 0, 0) },
  ]);
  t.throws(() => readParameters(hex('05000400 aa000000'), true), { instanceOf: MalformedError });
});

test('a range set behaves as a set', (t) => {
  const steps = fc.array(fc.tuple(fc.constantFrom('add', 'remove'), fc.nat(30), fc.nat(8)), {
    maxLength: 20,
  });
  const property = fc.property(steps, (list) => {
    const [set, model] = [new RangeSet(), new Set()];
    for (const [action, start, length] of list) {
      set[action](start, start + length);
      for (const value of range(start, start + length - 1)) model[action === 'add' ? 'add' : 'delete'](value);
    }
    const isSorted = set.bounds.every((bound, index) => index === 0 || bound > set.bounds[index - 1]);
    return (
      isSorted && set.count(0, 40) === model.size && range(0, 40).every((n) => set.has(n) === model.has(n))
    );
  });
  t.notThrows(() => fc.assert(property, { seed: 1 }));
});

test('timestamps, status, keys and inline QoS arrive as written, also in fragments', (t) => {
  const qos = {
    keyHash: new Uint8Array(16).fill(7),
    coherentSet: 0,
    groupSeq: 2 ** 33,
    originalWriter: { guid: 'ab'.repeat(16), seq: 9 },
  };
  t.deepEqual(readInlineQos(writeInlineQos(qos)), qos);
  const summary = ({ timestamp, status, keyOnly, inlineQos, start, end }) => [
    timestamp,
    status,
    keyOnly,
    inlineQos && readInlineQos(inlineQos),
    end - start,
  ];
  const inlineQos = writeInlineQos(qos);
  const written = [
    changeOf(1, 8, { timestamp: 1_797_742_287_123.456 }),
    changeOf(2, 8, { timestamp: NaN, status: 1, keyOnly: true }),
    changeOf(3, 0, { status: 3, inlineQos }),
    changeOf(4, 5001, { status: 2, keyOnly: true, inlineQos }),
  ];
  const rig = new Rig();
  const [writer, read] = [rig.writer(), []];
  rig.match(writer, rig.reader({ deliver: (_guid, change) => read.push(summary(change)) > 0 }));
  for (const change of written) writer.rtps.add(change, 0, rig.network.now);
  rig.settle();
  t.deepEqual(read, written.map(summary));
});

test('headers that are too much for a route go in larger datagrams, and are repaired', (t) => {
  const inlineQos = writeInlineQos({ headers: encodeHeaders({ a: 'x'.repeat(1000) }, Infinity) });
  const written = [0, 8, 5000, 0, 8].map((size, index) =>
    changeOf(index + 1, size, { status: size ? 0 : 1, inlineQos }),
  );
  const summary = ({ seq, inlineQos, start, end }) => [seq, Buffer.from(inlineQos), end - start];
  const rig = new Rig({ loss: 0.3, seed: 1 });
  const [writer, read] = [rig.writer(), []];
  const reader = rig.reader({ deliver: (_guid, change) => read.push(summary(change)) > 0 });
  rig.match(writer, reader);
  writer.rtps.updateReader(reader.guid, { route: { ...reader.route, maxDatagram: 548 } });
  for (const change of written) writer.rtps.add(change, 0, rig.network.now);
  rig.settle();
  t.deepEqual(read, written.map(summary));
});

test('big-endian messages are read, with INFO_SRC, INFO_DST, PAD and unknown submessages', (t) => {
  const { writer, reader, changes, say, receive, seqs } = foreignWriter();
  const qos = `00700010 ${'05'.repeat(16)} 00710004 00000001 00560008 ${seq(1)} 00010000`;
  const body = [
    say.sub('0c', '00', `00000000 0201 0110 ${writer.prefix}`),
    say.sub('01', '00', ''),
    say.sub('55', '00', '12345678'),
    say.sub('09', '00', '00000002 80000000'),
    say.sub('15', '0a', `00000010 ${say.ids} ${seq(1)} ${qos} 00000000 0000002a`),
    say.sub('0e', '00', 'ee'.repeat(12)),
    say.data(2),
    say.sub('0e', '00', reader.prefix),
    say.sub('08', '00', `${say.ids} ${seq(2)} ${seq(3)} 00000002 40000000`),
    say.data(5),
    `15040000 00000010 ${say.ids} ${seq(3)} 00000000`,
  ];
  receive(body.join(''), 'cc'.repeat(12));
  t.deepEqual([seqs(), reader.lost], [[1, 3, 5], 0]);
  const inlineQos = { keyHash: new Uint8Array(16).fill(5), coherentSet: 1 };
  t.like(changes[0], { timestamp: 2500, status: 1, keyOnly: true, bytes: '000000000000002a', inlineQos });
});

test("a volatile reader skips another vendor's durable history, but not a volatile writer's unacknowledged data", (t) => {
  const durable = foreignWriter({}, { durable: true });
  durable.receive(
    durable.say.data(9) + durable.say.heartbeat(1, 10) + durable.say.data(3) + durable.say.data(10),
  );
  t.deepEqual([durable.seqs(), durable.reader.lost], [[9, 10], 0]);
  const volatile = foreignWriter({}, { durable: false });
  volatile.receive(volatile.say.heartbeat(9, 10) + volatile.say.data(10) + volatile.say.data(9));
  volatile.receive(volatile.say.heartbeat(14, 13));
  t.deepEqual([volatile.seqs(), volatile.reader.lost], [[9, 10], 3]);
});

test('a reader sends pre-emptive ACKNACKs until it hears a heartbeat', (t) => {
  const { rig, answers, say, receive } = foreignWriter();
  rig.network.run(1000);
  const ackNacks = answers.filter(({ id }) => id === ACKNACK);
  t.true(ackNacks.length > 3 && ackNacks.length < 10);
  t.deepEqual(ackNacks[0].body.subarray(8), hex('00000000 01000000 00000000 00000000'));
  receive(say.heartbeat(1, 0));
  t.is(rig.network.flush(), Infinity);
});

test("another vendor's writer is acknowledged without waiting for its next heartbeat", (t) => {
  const { rig, answers, say, receive } = foreignWriter();
  receive(say.heartbeat(1, 0));
  receive(say.data(1) + say.data(2));
  rig.settle();
  t.is(answers.at(-1).body.readUInt32LE(12), 3);
});

test('a HEARTBEAT_FRAG makes the reader ask for the missing fragments, once while they may be on their way', (t) => {
  const { rig, changes, answers, say, receive } = foreignWriter();
  receive(
    say.heartbeat(1, 0) +
      say.fragment(1, 2, 16) +
      say.sub('13', '00', `${say.ids} ${seq(1)} 00000003 00000001`),
  );
  rig.network.run(5);
  receive(say.heartbeat(1, 0));
  const requests = answers.filter(({ id }) => id === NACK_FRAG).map(({ body }) => body.subarray(16, 28));
  t.deepEqual(requests, [hex('01000000 03000000 000000a0')]);
  receive([4, 3, 1].map((first) => say.fragment(1, first, 16)).join(''));
  t.is(changes[0].bytes, range(1, 4).map(u32).join(''));
});

test('a claimed size allocates nothing, and what arrives out of order stays within the limits', (t) => {
  const { reader, say, receive } = foreignWriter();
  receive(
    say.heartbeat(1, 0) +
      range(1, 20)
        .map((n) => say.fragment(n, 1, 256 * 2 ** 20))
        .join(''),
  );
  t.true(reader.engine.buffered < 10_000);

  const rig = new Rig();
  const small = rig.reader(
    {},
    rig.participant({ limits: { maxBufferedPerWriter: 20_000, maxBuffered: 30_000 } }),
  );
  const writers = range(1, 3).map(() => rig.writer());
  small.room = 0;
  for (const writer of writers) rig.match(writer, small);
  for (const writer of writers) rig.stream(writer, 100, () => ({ size: 1000 }));
  rig.network.run(100);
  t.true(small.engine.buffered < 30_000 + 3 * 1200 && small.engine.counters.dropped > 0);
});

test('malformed datagrams are counted and dropped', (t) => {
  const { reader, changes, say, receive } = foreignWriter();
  const bad = [
    '1504',
    say.data(1).slice(0, -4),
    say.data(0),
    say.sub('15', '0c', `00000010 ${say.ids} ${seq(1)} 00000000`),
    say.sub('15', '04', `0000ff00 ${say.ids} ${seq(1)} 00000000`),
    say.sub('15', '06', `00000010 ${say.ids} ${seq(1)} 00700010 00000000`),
    say.heartbeat(5, 3) + say.data(1),
    say.fragment(1, 5, 16),
    say.sub('06', '00', `${say.ids} ${seq(1)} 00000101 ${'00'.repeat(40)}`),
    say.sub('08', '00', `${say.ids} ${seq(1)} ${seq(2)} 00000020`),
    say.sub('09', '00', '00000000'),
  ];
  for (const body of bad) receive(body);
  for (const bytes of [hex(''), hex('52545053'), Buffer.alloc(40)])
    reader.engine.receive(bytes, reader.host.locator, 0);
  t.deepEqual([reader.engine.counters.malformed, changes], [bad.length + 3, []]);
});

test('stateless data and vendor submessages need no match', (t) => {
  const rig = new Rig();
  const heard = [];
  const a = rig.participant();
  const b = rig.participant({
    onHeard: (prefix) => t.is(prefix, a.prefix),
    onVendorSubmessage: (id, body, from) => heard.push([id, [...body], from]),
  });
  b.engine.listen(ENTITYID_SPDP_WRITER, ({ start, end }, from) => heard.push([end - start, from]));
  for (const size of [100, 5000])
    a.engine.sendData(ENTITYID_SPDP_WRITER, ENTITYID_SPDP_READER, changeOf(1, size), b.route);
  for (const to of [a.prefix, b.prefix])
    a.engine.sendVendorSubmessage(0x80, Uint8Array.of(1, 2, 3), b.route, to);
  rig.settle();
  t.deepEqual(heard, [
    [100, a.prefix],
    [5000, a.prefix],
    [0x80, [1, 2, 3, 0], a.prefix],
  ]);
});

test('checksums give their published check values', (t) => {
  const parts = [Buffer.from('1234'), Buffer.from('56789')];
  t.is(digest('crc32', parts).toString('hex'), 'e3069283');
  t.is(digest('crc64', parts).toString('hex'), '995dc9bbdf1939fa');
  t.is(digest('md5', [Buffer.from('abc')]).toString('hex'), '900150983cd24fb0d6963f7d28e17f72');
});

test('check drops corrupt messages and kinds that are not allowed, and require also drops unchecked ones', (t) => {
  const passes = (compute, checksum, corrupt = false) => {
    const rig = new Rig();
    const [a, b] = [rig.participant({ checksum: { compute } }), rig.participant({ checksum })];
    let passed = false;
    b.engine.listen(ENTITYID_SPDP_WRITER, () => (passed = true));
    if (corrupt) rig.network.tap = ({ bytes }) => bytes[bytes.length - 1]++;
    a.engine.sendData(ENTITYID_SPDP_WRITER, 0, changeOf(1), b.route);
    rig.settle();
    t.is(b.engine.counters.checksumFailures, passed ? 0 : 1);
    return passed;
  };
  for (const kind of [true, 'crc64', 'md5']) {
    t.true(passes(kind, { require: true }) && passes(kind, {}, true));
    t.false(passes(kind, { check: true }, true));
  }
  t.true(passes(false, { check: true }));
  t.false(passes(false, { require: true }) || passes('md5', { check: true, allowed: ['crc32'] }));
});

test('checksum options are checked', (t) => {
  t.deepEqual(resolveChecksum(resolveChecksum({ compute: true })), resolveChecksum({ compute: 'crc32' }));
  t.throws(() => resolveChecksum({ requir: true }), { message: /Did you mean "require"/ });
  for (const input of [
    { compute: 'sha1' },
    { allowed: [] },
    { check: 1 },
    { require: true, check: false },
    null,
  ]) {
    t.throws(() => resolveChecksum(input), { code: 'BAD_PARAMETER' });
  }
});

function mutate(original, random) {
  const pick = (count) => Math.floor(random() * count);
  const bytes = Buffer.from(original);
  for (let edits = 1 + pick(3); edits > 0; edits--) {
    const at = pick(Math.min(bytes.length, pick(2) ? 140 : Infinity));
    if (pick(2)) bytes[at] = pick(2) ? pick(256) : bytes[at] ^ (1 << pick(8));
    else bytes.fill([0, 0xff, 0x7f][pick(3)], at, Math.min(bytes.length, at + 1 + pick(4)));
  }
  return pick(10) === 0 ? bytes.subarray(0, pick(bytes.length)) : bytes;
}

/** Runs rounds, each with its own seed, for FUZZ_SECONDS. */
function fuzz(t, round) {
  const seconds = Number(process.env.FUZZ_SECONDS ?? 0.3);
  t.timeout(seconds * 2000 + 60_000);
  const end = performance.now() + seconds * 1000;
  for (let seed = 1; seed <= 4 || performance.now() < end; seed++) {
    try {
      round(seed, seededRandom(seed));
    } catch (cause) {
      throw new Error(`Seed ${seed}: ${cause.stack}`, { cause });
    }
  }
  t.pass();
}

test.serial('mutated datagrams cause no crash, hang or unbounded memory', (t) => {
  fuzz(t, (seed, random) => {
    const rig = new Rig({ seed, loss: 0.2, jitter: 1, isWeft: seed % 2 === 0 });
    const writer = rig.writer({ depth: seed % 3 ? Infinity : 1, durable: seed % 5 === 0 });
    const reliable = rig.match(writer, rig.reader({ deliver: () => random() < 0.9 }));
    const bestEffort = rig.match(writer, rig.reader({ reliable: false, deliver: () => true }, reliable));
    reliable.engine.listen(writer.options.entityId, () => {});
    const seen = [];
    rig.network.tap = (datagram) => seen.push(datagram);
    for (let step = 0; step < 30; step++) {
      writer.write({
        size: step % 4 ? 32 : 4000,
        status: step % 7 ? 0 : 1,
        inlineQos: writeInlineQos({ coherentSet: 1 }),
      });
      rig.network.run(2);
      for (let index = 0; index < 20; index++) {
        const { bytes, from, to } = seen[Math.floor(random() * seen.length)];
        (to === writer.host.locator ? writer : reliable).engine.receive(
          mutate(bytes, random),
          from,
          rig.network.now,
        );
      }
      reliable.rtps.resume(rig.network.now);
    }
    if (reliable.engine.buffered > 4 * 2 ** 20 || rig.network.sent.bytes > 8 * 2 ** 20)
      throw new Error('It grew.');
    for (const { rtps } of [reliable, bestEffort, writer]) rtps.close();
    rig.settle();
    if (reliable.engine.buffered !== 0) throw new Error('It leaked.');
  });
});

test.serial('mutated parameter lists are read or refused as malformed', (t) => {
  const qos = writeInlineQos({
    keyHash: new Uint8Array(16),
    groupSeq: 1,
    originalWriter: { guid: 'ab'.repeat(16), seq: 9 },
  });
  const list = Buffer.concat([qos, writeParameters([{ id: 0x31, value: new Uint8Array(24) }])]);
  const parsers = [readParameters, readInlineQos, readLocator];
  fuzz(t, (_seed, random) => {
    for (let index = 0; index < 300; index++) {
      try {
        parsers[index % 3](mutate(list, random), index % 4 > 0);
      } catch (error) {
        if (!(error instanceof MalformedError)) throw error;
      }
    }
  });
});
