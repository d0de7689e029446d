import test from 'ava';
import fc from 'fast-check';
import { DATA, HEARTBEAT } from '../../dist/src/rtps/messages/wire.js';
import { changeOf, range, Rig, submessagesOf } from './rig.js';

const MiB = 2 ** 20;
const badNetwork = { loss: 0.2, duplicate: 0.1, delay: 0.5, jitter: 2 };
const sizes = fc.oneof(
  { weight: 6, arbitrary: fc.integer({ min: 1, max: 400 }) },
  fc.integer({ min: 300, max: 20_000 }),
);
const rigs = fc
  .record({ seed: fc.nat(), isWeft: fc.boolean(), maxDatagram: fc.constantFrom(512, 1472, 65_000) })
  .map((options) => ({ ...badNetwork, ...options }));
const writes = fc.array(
  fc.record({ size: sizes.map((words) => words * 4), key: fc.nat(5), pause: fc.nat(8) }),
  {
    minLength: 1,
    maxLength: 60,
    size: 'max',
  },
);
const runs = { seed: 1, numRuns: Number(process.env.PROPERTY_RUNS ?? 12) };

function play(rig, writer, script) {
  for (const { pause, ...fields } of script) {
    rig.stream(writer, 1, () => fields);
    if (pause > 5) rig.network.run(pause - 6);
  }
}

function pair(options, writerOptions, readerOptions, participant) {
  const rig = new Rig(options);
  const writer = rig.writer(writerOptions);
  return { rig, writer, reader: rig.match(writer, rig.reader(readerOptions, rig.participant(participant))) };
}

test('reliable delivery is complete and ordered with loss, reordering and duplicates', (t) => {
  const property = fc.property(rigs, writes, (options, script) => {
    const { rig, writer, reader } = pair(options);
    const sibling = rig.match(writer, rig.reader({}, reader));
    play(rig, writer, script);
    rig.settle();
    for (const { seqs, lost } of [reader, sibling]) t.deepEqual([seqs, lost], [range(1, script.length), 0]);
    t.is(writer.rtps.acknowledged, script.length);
    t.deepEqual(
      [reader.engine.buffered, reader.engine.counters.malformed, writer.rtps.history.count],
      [0, 0, 0],
    );
  });
  fc.assert(property, runs);
});

test('a keep-last reader ends with the last value of every key, and counts the rest as lost', (t) => {
  const property = fc.property(rigs, writes, (options, script) => {
    const { rig, writer, reader } = pair(options, { depth: 1 });
    play(rig, writer, script);
    rig.settle();
    const lastOfKey = new Map(script.map(({ key }, index) => [key, index + 1]));
    t.true([...lastOfKey.values()].every((seq) => reader.seqs.includes(seq)));
    t.true(reader.seqs.every((seq, index) => index === 0 || seq > reader.seqs[index - 1]));
    if (options.isWeft) t.is(reader.seqs.length + reader.lost, script.length);
  });
  fc.assert(property, runs);
});

test('a durable late joiner gets the history once, and a volatile one gets none of it', (t) => {
  const property = fc.property(rigs, writes, (options, script) => {
    const rig = new Rig(options);
    const writer = rig.writer({ durable: true, depth: 2 });
    play(rig, writer, script);
    const kept = range(1, script.length).filter(
      (seq) => script.slice(seq).filter(({ key }) => key === script[seq - 1].key).length < 2,
    );
    const durable = rig.match(writer, rig.reader({ durable: true }));
    const volatile = rig.match(writer, rig.reader({}, durable));
    writer.write({ key: 'new' });
    rig.settle();
    t.deepEqual([durable.seqs, durable.lost], [[...kept, writer.last], 0]);
    t.deepEqual([volatile.seqs, volatile.lost], [[writer.last], 0]);
    t.true(durable.caughtUpAt.length === 1 && durable.caughtUpAt[0] >= kept.length);
  });
  fc.assert(property, runs);
});

test('readers of one participant get exactly what passes their filters, and lose nothing', (t) => {
  const property = fc.property(rigs, writes, (options, script) => {
    const rig = new Rig({ ...options, isWeft: true });
    const writer = rig.writer();
    const all = rig.match(writer, rig.reader());
    const some = rig.match(writer, rig.reader({}, all), { filter: ({ seq }) => seq % 3 === 0 });
    const excluded = new Set([all.guid]);
    play(
      rig,
      writer,
      script.map((fields) => (fields.key === 0 ? { ...fields, excluded } : fields)),
    );
    rig.settle();
    const seqs = range(1, script.length);
    t.deepEqual([all.seqs, all.lost], [seqs.filter((seq) => script[seq - 1].key !== 0), 0]);
    t.deepEqual([some.seqs, some.lost], [seqs.filter((seq) => seq % 3 === 0), 0]);
  });
  fc.assert(property, runs);
});

test('a reader with little room and small buffers still gets everything', (t) => {
  const property = fc.property(rigs, writes, (options, script) => {
    const { rig, writer, reader } = pair(options, {}, {}, { limits: { maxBufferedPerWriter: 20_000 } });
    reader.room = 0;
    play(rig, writer, script);
    while (reader.seqs.length < script.length) {
      rig.until(() => reader.rtps.hasUndelivered(writer.guid));
      t.true(writer.rtps.acknowledged <= reader.seqs.length);
      reader.room = 3;
      reader.rtps.resume(rig.network.now);
      rig.until(() => reader.room === 0 || reader.seqs.length === script.length);
    }
    rig.settle();
    t.deepEqual([reader.seqs, reader.engine.buffered], [range(1, script.length), 0]);
  });
  fc.assert(property, runs);
});

for (const [name, count, size, options] of [
  ['small samples', 10_000, 32, {}],
  ['small samples in large datagrams', 30_000, 32, { maxDatagram: 65_000 }],
  ['a 4 MiB sample', 1, 4 * MiB, {}],
  ['a 4 MiB sample with no receipts', 1, 4 * MiB, { isWeft: false }],
]) {
  test(`repair resends only what is missing: ${name}`, (t) => {
    const { rig, writer, reader } = pair({ delay: 1, ...options });
    const bytes = { needed: 0, dropped: 0 };
    rig.network.tap = ({ bytes: { length }, from }) => {
      const drops = rig.network.random() < 0.1;
      if (from === writer.host.locator) bytes[drops ? 'dropped' : 'needed'] += length;
      return !drops;
    };
    rig.stream(writer, count, () => ({ size }));
    rig.settle();
    t.is(reader.seqs.length, count);
    t.true(bytes.dropped > 0 && bytes.needed < count * (size + 36) * 1.15, JSON.stringify(bytes));
  });
}

test('a 64 MiB sample crosses a lossy link at MTU 1500', (t) => {
  const { rig, writer, reader } = pair({ loss: 0.01 });
  writer.write({ size: 64 * MiB });
  rig.settle();
  t.deepEqual(reader.seqs, [1]);
  t.true(writer.rtps.counters.repaired < 0.013 * ((64 * MiB) / 1368));
  t.true(rig.network.now < 1000);
});

for (const bufferSize of [208 * 1024, 4 * MiB]) {
  test(`the window keeps a reader with a socket buffer of ${bufferSize} bytes busy, with few losses`, (t) => {
    const { rig, writer, reader } = pair(
      { maxDatagram: 65_000 },
      {},
      {},
      { socket: { bufferSize, rate: 500_000 } },
    );
    rig.stream(writer, 12, () => ({ size: MiB }));
    rig.until(() => reader.seqs.length === 12);
    t.true(rig.network.sent.bytes < 12 * MiB * 1.15, `${rig.network.sent.bytes} bytes`);
    t.true(rig.network.now < ((12 * MiB) / 500_000) * 1.4, `${rig.network.now} ms`);
  });
}

test('a lone sample leaves at the next flush, a burst is packed, and then all is silent', (t) => {
  const { rig, writer, reader } = pair();
  rig.settle();
  const start = rig.network.now;
  writer.write();
  rig.until(() => reader.seqs.length === 1);
  t.is(rig.network.now, start + rig.network.delay);
  rig.settle();
  const before = writer.engine.counters.datagramsSent;
  rig.stream(writer, 200);
  rig.settle();
  t.true(writer.engine.counters.datagramsSent - before <= 11);
  t.deepEqual(
    [writer.engine.flush(rig.network.now), reader.engine.flush(rig.network.now)],
    [Infinity, Infinity],
  );
});

test('a burst from a keep-last writer is not overwritten while the window is open', (t) => {
  const { rig, writer, reader } = pair({}, { depth: 1 });
  rig.stream(writer, 500);
  rig.settle();
  t.is(reader.seqs.length, 500);
});

test('readers in step share datagrams, in one participant or on a multicast route', (t) => {
  for (const multicast of [
    undefined,
    { locators: [{ kind: 1, address: '239.255.0.1', port: 7401 }], maxDatagram: 1472 },
  ]) {
    const rig = new Rig();
    const writer = rig.writer();
    const shared = multicast ? undefined : rig.participant();
    const readers = range(1, 3).map(() => rig.match(writer, rig.reader({}, shared), { multicast }));
    if (multicast) for (const { host } of readers) rig.network.join(host, multicast.locators[0]);
    const before = writer.engine.counters.bytesSent;
    rig.stream(writer, 100, (index) => ({ size: index % 2 ? 1000 : 9000 }));
    rig.settle();
    for (const { seqs } of readers) t.deepEqual(seqs, range(1, 100));
    t.true(writer.engine.counters.bytesSent - before < 500_000 * 1.15);
  }
});

test('writers that share an entity id serve their own readers', (t) => {
  const { rig, writer, reader } = pair({ loss: 0.2 });
  const twin = rig.writer({ entityId: writer.options.entityId }, writer);
  const other = rig.match(twin, rig.reader({}, reader));
  rig.stream(writer, 100);
  rig.stream(twin, 50);
  rig.settle();
  t.deepEqual([reader.seqs, other.seqs], [range(1, 100), range(1, 50)]);
});

test('a blocked reader stops the writer with no repairs, and resume restarts it at once', (t) => {
  const { rig, writer, reader } = pair();
  reader.room = 10;
  while (writer.rtps.hasRoom) writer.write({ size: 1000 });
  rig.network.run(20_000);
  t.deepEqual([writer.rtps.acknowledged, writer.rtps.counters.repaired], [10, 0]);
  t.true(reader.engine.buffered < MiB / 2 && rig.network.sent.datagrams < 400);
  reader.room = Infinity;
  reader.rtps.resume(rig.network.now);
  rig.until(() => writer.rtps.acknowledged === writer.last, 10);
  t.is(writer.rtps.counters.repaired, 0);
});

test('an unreachable reliable reader holds up neither other readers nor memory of a keep-last writer', (t) => {
  const { rig, writer, reader } = pair({}, { depth: 1 });
  const away = rig.match(writer, rig.reader());
  rig.network.partition(writer.host, away.host);
  writer.write({ key: 'once' });
  for (let round = 0; round < 50; round++) {
    rig.stream(writer, 100, (key) => ({ key: key % 10 }));
    rig.network.run(1);
  }
  t.deepEqual([reader.seqs.length, writer.rtps.history.count], [5001, 11]);
  rig.network.heal();
  rig.settle();
  t.deepEqual([away.seqs, away.lost], [[1, ...range(4992, 5001)], 4990]);
});

test('large keep-last samples arrive although each is overwritten before it is repaired', (t) => {
  const { rig, writer, reader } = pair({ loss: 0.1, delay: 2 }, { depth: 1 });
  for (let round = 0; round < 100; round++) {
    writer.write({ size: 100_000 });
    rig.network.run(1);
  }
  t.true(reader.seqs.length > 1);
});

test('the first sample after onReaderReady arrives, whichever side matches late', (t) => {
  for (const order of [
    ['addReader', 'addWriter'],
    ['addWriter', 'addReader'],
  ]) {
    const rig = new Rig();
    const [writer, reader] = [rig.writer(), rig.reader()];
    const steps = {
      addReader: () => rig.addReader(writer, reader),
      addWriter: () => rig.addWriter(reader, writer),
    };
    writer.write();
    steps[order[0]]();
    rig.network.run(5000);
    t.deepEqual(writer.ready, []);
    steps[order[1]]();
    rig.until(() => writer.ready.length > 0, 1);
    writer.write();
    rig.settle();
    t.deepEqual([reader.seqs, reader.lost, writer.ready], [[2], 0, [reader.guid]]);
  }
});

test('a volatile reader is told of no changes until it has answered a heartbeat', (t) => {
  const rig = new Rig({ isWeft: false });
  const writer = rig.writer({ durable: true });
  const said = new Set();
  rig.network.tap = ({ bytes }) => {
    for (const { id, body } of submessagesOf(bytes)) {
      if (id === HEARTBEAT) said.add(`${body.readUInt32LE(12)}..${body.readUInt32LE(20)}`);
      if (id === DATA) said.add('data');
    }
  };
  rig.stream(writer, 5);
  rig.addReader(writer, rig.reader());
  rig.stream(writer, 5);
  rig.network.run(1000);
  t.deepEqual([...said], ['6..5']);
});

test('a durable reader that lost its state gets the history again, or continues where it is told', (t) => {
  const { rig, writer, reader } = pair({}, { durable: true }, { durable: true });
  rig.stream(writer, 3);
  rig.settle();
  const nextSeq = reader.rtps.removeWriter(writer.guid);
  writer.write();
  rig.addWriter(reader, writer, { nextSeq });
  rig.settle();
  rig.addWriter(reader, writer);
  rig.settle();
  t.deepEqual(reader.seqs, [1, 2, 3, 4, 1, 2, 3, 4]);
});

test('heartbeat options set the spacing, the period and the number of repeats', (t) => {
  const { rig, writer } = pair({}, { samplesPerHeartbeat: 2, heartbeatPeriod: 100, maxHeartbeatRetries: 4 });
  const times = [];
  const start = rig.network.now;
  rig.network.tap = ({ bytes, at }) => {
    for (const { id } of submessagesOf(bytes)) if (id === HEARTBEAT) times.push(Math.round(at - start));
    return false;
  };
  rig.stream(writer, 4);
  rig.settle();
  t.deepEqual(times, [0, 0, 100, 200, 300, 500]);
});

test('a reader holds no more changes than it is allowed', (t) => {
  const { rig, writer, reader } = pair({}, {}, { maxHeldPerWriter: 5 });
  reader.room = 0;
  rig.stream(writer, 50);
  rig.network.run(10);
  t.is(reader.rtps.held, 5);
  reader.room = Infinity;
  reader.rtps.resume(rig.network.now);
  rig.settle();
  t.deepEqual([reader.seqs, reader.rtps.held], [range(1, 50), 0]);
});

test('a stream may start beyond the last change, skip numbers and pass 2^32', (t) => {
  const rig = new Rig({ loss: 0.2 });
  const writer = rig.writer();
  const base = 2 ** 32;
  const reader = rig.match(writer, rig.reader(), { firstSeq: base - 1 });
  for (const seq of [5, base - 1, base, base + 1000]) writer.rtps.add(changeOf(seq), 0, rig.network.now);
  rig.settle();
  t.deepEqual([reader.seqs, reader.lost], [[base - 1, base, base + 1000], 999]);
});

test('the durable history obeys lifespan, its bounds and unregistration', (t) => {
  const historyOf = (options, script) => {
    const rig = new Rig();
    const writer = rig.writer({ durable: true, ...options });
    for (const fields of script) {
      writer.write(fields);
      rig.network.run(100);
    }
    const reader = rig.match(writer, rig.reader({ durable: true }));
    rig.settle();
    return reader.seqs;
  };
  const keys = [1, 2, 1, 1].map((key) => ({ key }));
  t.deepEqual(historyOf({ lifespan: 250 }, keys), [3, 4]);
  t.deepEqual(historyOf({ maxSamples: 3 }, keys), [2, 3, 4]);
  t.deepEqual(historyOf({ maxSamplesPerInstance: 1 }, keys), [2, 4]);
  t.deepEqual(historyOf({}, [...keys, { key: 1, status: 2 }]), [2]);
});

test('a stalled reader with a filter costs bounded memory and still gets what passes', (t) => {
  const rig = new Rig();
  const writer = rig.writer({ depth: 1 });
  const reader = rig.match(writer, rig.reader(), { filter: ({ seq }) => seq % 2 === 1 });
  rig.network.partition(writer.host, reader.host);
  rig.stream(writer, 40_000, (index) => ({ key: index === 10_000 || index === 10_001 ? index : index % 2 }));
  rig.network.run(10);
  rig.network.heal();
  rig.settle();
  t.deepEqual(reader.seqs, [10_001, 39_999]);
});

test('pacing gets large best-effort samples through a small socket buffer', (t) => {
  const { rig, writer, reader } = pair(
    {},
    { reliable: false },
    { reliable: false },
    { socket: { bufferSize: 140_000, rate: 110_000 } },
  );
  rig.stream(writer, 3, () => ({ size: 2 * MiB }));
  rig.settle();
  t.deepEqual([reader.seqs, writer.rtps.acknowledged], [[1, 2, 3], 3]);
});

test('what waits for a best-effort reader is bounded, and what it drops is lost while what is filtered is not', (t) => {
  const rig = new Rig({ maxDatagram: 65_000 });
  const writer = rig.writer({}, rig.participant({ limits: { maxBestEffortBacklog: 100_000 } }));
  const reader = rig.match(writer, rig.reader({ reliable: false }), { filter: ({ seq }) => seq % 10 !== 5 });
  rig.stream(writer, 1000, () => ({ size: 4000 }));
  t.true(writer.rtps.history.count < 70);
  rig.settle();
  t.true(reader.lost > 0);
  t.is(reader.seqs.length + reader.lost, 900);
});

test('a best-effort reader delivers in order, once, and counts the rest', (t) => {
  const { rig, writer, reader } = pair({}, { reliable: false }, { reliable: false });
  for (let index = 0; index < 300; index++) {
    Object.assign(rig.network, index % 299 ? badNetwork : { loss: 0, jitter: 0 });
    writer.write({ size: index % 2 ? 32 : 4000 });
    rig.network.run(index % 299 ? 1 : 10);
  }
  t.true(reader.seqs.every((seq, index) => index === 0 || seq > reader.seqs[index - 1]));
  t.deepEqual([reader.seqs.length + reader.lost, reader.engine.buffered], [300, 0]);
});

test('a sample above the size limit is lost, and the stream goes on', (t) => {
  const { rig, writer, reader } = pair({}, {}, {}, { limits: { maxSampleSize: 10_000 } });
  for (const size of [10_000, 200_000, 32]) writer.write({ size });
  rig.settle();
  t.deepEqual([reader.seqs, reader.lost], [[1, 3], 1]);
});

test('a route may change in the middle of a sample', (t) => {
  const { rig, writer, reader } = pair({ maxDatagram: 65_000, loss: 0.1 });
  writer.write({ size: MiB });
  for (const maxDatagram of [1472, 600]) {
    rig.network.run(0.3);
    writer.rtps.updateReader(reader.guid, { route: { ...reader.route, maxDatagram } });
  }
  rig.settle();
  t.deepEqual(reader.seqs, [1]);
});

test('an assertion of liveliness reaches reliable and best-effort readers once', (t) => {
  const { rig, writer, reader } = pair({ duplicate: 1 });
  const bestEffort = rig.match(writer, rig.reader({ reliable: false }));
  writer.rtps.assertLiveliness();
  rig.settle();
  t.deepEqual([reader.liveliness, bestEffort.liveliness], [1, 1]);
});

test('a reader may remove the writer while it takes a change', (t) => {
  const nextSeqs = [];
  const deliver = (guid) => nextSeqs.push(reader.rtps.removeWriter(guid)) > 0;
  const { rig, writer, reader } = pair({}, {}, { deliver });
  rig.stream(writer, 5, () => ({ size: 3000 }));
  rig.network.run(100);
  writer.rtps.close();
  rig.settle();
  t.deepEqual([nextSeqs, reader.engine.buffered], [[2], 0]);
});

test('a sample that may be replied to goes ahead of its HEARTBEAT, and is repaired all the same', (t) => {
  const rig = new Rig();
  const [here, there] = [rig.participant(), rig.participant()];
  const writer = rig.writer({ awaitsReplies: true }, here);
  const reader = rig.match(writer, rig.reader({}, there));
  let sent;
  const send = (arrives) => {
    rig.settle();
    rig.network.now += 100;
    sent = [];
    rig.network.tap = ({ bytes }) => sent.push(submessagesOf(bytes).map(({ id }) => id)) > 1 || arrives;
    const start = rig.network.now;
    writer.write();
    rig.until(() => reader.seqs.at(-1) === writer.last);
    return rig.network.now - start;
  };
  const alone = send(true);
  t.true(sent[0].includes(DATA) && sent[0].includes(HEARTBEAT));

  rig.match(rig.writer({}, there), rig.reader({}, here));
  t.true(Math.abs(send(true) - alone) < 1e-6);
  t.true(sent[0].includes(DATA) && !sent[0].includes(HEARTBEAT));
  t.true(send(false) < 2);
  rig.settle();
  t.deepEqual([reader.seqs, writer.rtps.acknowledged], [[1, 2, 3], 3]);
});
