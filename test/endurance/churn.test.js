import test from 'ava';
import { presets } from 'weft-dds';
import { claimDomain, eventually, matchedPair, openDomain, reading, takeCount } from '../support/domain.js';
import { peer } from '../survival/peer.js';

/** One writer after another and one reader after another, until told to stop. Returns what each saw. */
async function comeAndGo({ join, presets, index, say, hear, sleep, log }) {
  const { participant, topic } = await join();
  const options = { qos: presets.lossless, ringSize: 2 ** 14 };
  const [writers, readers] = [[], []];
  let stop = false;
  say('ready');
  await hear();

  const writing = async () => {
    for (let life = 0; life < 4; life++) {
      const writer = await participant.createWriter(topic, options);
      const record = { id: index * 10 + life, total: 600, promised: {} };
      await writer.waitForReaders(1);
      for (let seq = 1; seq <= record.total; seq++) {
        for (const guid of writer.matchedSubscriptions) record.promised[guid] ??= seq;
        await writer.write({ id: record.id, seq, body: new Uint8Array(seq % 100 ? seq % 64 : 5000) });
        if (seq % 50 === 0) await sleep(10);
      }
      writers.push(record);
      await writer.close({ timeout: 60_000 });
    }
    say('written');
    await hear();
    stop = true;
  };
  const reading = async () => {
    while (!stop) {
      const reader = await participant.createReader(topic, options);
      const record = { guid: reader.guid, runs: {} };
      for (let count = 0; count < 2500 + 500 * index && !stop; await sleep(5)) {
        for (const { data, info } of reader.take()) {
          const run = info.valid ? (record.runs[data.id] ??= { first: data.seq }) : record.runs[data.id];
          if (!info.valid && run) run.ended = true;
          if (!info.valid) continue;
          if (data.seq !== (run.last ?? run.first - 1) + 1) log.push(`${data.seq} came after ${run.last}.`);
          run.last = data.seq;
          count++;
        }
      }
      readers.push(record);
      await reader.close();
    }
  };
  await Promise.all([writing(), reading()]);
  await participant.close();
  return { writers, readers, log };
}

test.serial('8 writers and 8 readers in threads and processes come and go, and lose nothing', async (t) => {
  t.timeout(300_000);
  const domainId = await claimDomain(t);
  const peers = Array.from({ length: 8 }, (_, index) =>
    peer(t, comeAndGo, { domainId, index }, { thread: index < 4 }),
  );
  const all = () => Promise.all(peers.map((one) => one.next()));
  for (let phase = 0; phase < 2; phase++) {
    await all();
    for (const one of peers) one.tell();
  }
  const results = await all();
  const [writers, readers, log] = ['writers', 'readers', 'log'].map((name) =>
    results.flatMap((one) => one[name]),
  );
  t.deepEqual(log, []);
  let whole = 0;
  for (const { guid, runs } of readers) {
    for (const { id, total, promised } of writers.filter(({ id }) => runs[id])) {
      t.true(runs[id].first <= (promised[guid] ?? Infinity));
      if (runs[id].ended) t.is(runs[id].last, total);
      if (runs[id].ended) whole++;
    }
  }
  t.true(whole >= 8 && readers.length > 8);
});

test.serial('opening and closing 1,000 endpoints leaks no descriptor, mapping or file', async (t) => {
  t.timeout(600_000);
  const body = async ({ join, presets, fs, until }) => {
    const [first, second] = await Promise.all([join(), join()]);
    const cycle = async () => {
      const qos = presets.lossless;
      const [writer, reader] = await Promise.all([
        first.participant.createWriter(first.topic, { qos: { ...qos, partition: [`p${++cycles}`] } }),
        second.participant.createReader(second.topic, { qos: { ...qos, partition: [`p${cycles}`] } }),
      ]);
      await writer.waitForReaders(1);
      await writer.write({ id: 0, seq: 0, body: new Uint8Array(40_000) });
      await reader.waitForData();
      for (const endpoint of Math.random() < 0.5 ? [writer, reader] : [reader, writer])
        await endpoint.close();
    };
    const holdings = () => {
      const maps = fs.readFileSync('/proc/self/maps', 'utf8').split('\n');
      const owners = new Set(maps.map((line) => /weft-[\w-]{21}/.exec(line)?.[0]));
      return {
        descriptors: fs.readdirSync('/proc/self/fd').length,
        mappings: maps.filter((line) => line.includes('/dev/shm/')).length,
        files: fs.readdirSync('/dev/shm').filter((file) => owners.has(file.slice(0, 26))).length,
      };
    };
    let cycles = 0;
    const run = async (rounds) => {
      for (let round = 0; round < rounds; round++) await Promise.all(Array.from({ length: 10 }, cycle));
    };
    await run(2);
    // What a closed endpoint held goes a little later. Each participant keeps three files, and maps no ring.
    const isSettled = () =>
      holdings().files <= 6 && !/weft-[\w-]{21}\.w\d/.test(fs.readFileSync('/proc/self/maps', 'utf8'));
    await until(isSettled);
    const before = holdings();
    await run(50);
    // A notifier is attached when it is first used, which may be later than the warm-up.
    const leaks = () => Object.entries(holdings()).filter(([name, count]) => count > before[name] + 4);
    let tries = 0;
    await until(() => leaks().length === 0 || ++tries > 1000);
    const open = { before, leaks: leaks() };
    await Promise.all([first, second].map(({ participant }) => participant.close()));
    return { ...open, closed: holdings() };
  };
  const { before, leaks, closed } = await peer(t, body, { domainId: await claimDomain(t) }).next();
  t.deepEqual(leaks, []);
  t.is(before.files, 6);
  t.is(closed.mappings, 0);
});

test.serial('a rematch neither overtakes nor repeats what the old match still holds', async (t) => {
  const writerQos = { ...presets.lossless, durability: 'transientLocal' };
  const readerQos = { ...writerQos, resourceLimits: { maxSamples: 4 } };
  const { writer, reader } = await matchedPair(await openDomain(t), { writerQos, readerQos });
  for (let seq = 1; seq <= 100; seq++) await writer.write(reading(seq));
  await reader.setQos({ partition: ['elsewhere'] });
  await eventually(() => reader.matchedPublications.length + writer.matchedSubscriptions.length === 0);
  await reader.setQos({ partition: [] });
  await eventually(() => reader.matchedPublications.length + writer.matchedSubscriptions.length === 2);
  await writer.write(reading(101));
  const seen = [];
  while (seen.at(-1) !== 101) {
    const [{ data, info }] = await takeCount(reader, 1);
    if (info.valid) seen.push(data.seq);
  }
  t.deepEqual(
    seen,
    Array.from({ length: 101 }, (_, index) => index + 1),
  );
});
