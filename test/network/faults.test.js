// Weft to Weft through loss, partitions, dead readers and a clock that jumps.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import ava from 'ava';
import { presets } from 'weft-dds';
import { eventually } from '../support/domain.js';
import { needingNamespaces } from '../support/namespaces.js';
import { connect, join, LAN, twoHosts, upTo } from './members.js';

const test = needingNamespaces(ava.serial);
const MIB = 2 ** 20;
const HOUR = 3_600_000;

test('a 4 MB sample and a stream cross 10% loss unfragmented, and only what is missing is resent', async (t) => {
  const { a, b } = twoHosts(t);
  for (const host of [a, b]) host.drop({ percent: 10 });
  const [writer, reader] = await Promise.all([join(a, LAN), join(b, LAN)]);
  const arrived = b.count('in', 'udp dport 7411');
  // A small sample has 24 bytes of payload, 24 of DATA and 12 of INFO_TS.
  for (const [topic, count, size, wire] of [
    ['large', 1, 4 * MIB, 4 * MIB],
    ['small', 20_000, 4, 20_000 * 60],
  ]) {
    await connect(writer, [reader], topic, presets.lossless);
    const [before, start] = [arrived().bytes, performance.now()];
    await writer.write(topic, { count, size });
    await writer.acknowledged(topic);
    const elapsed = Math.round(performance.now() - start);
    t.like(await reader.has(topic, count), { count, last: { size }, damaged: 0, sampleLost: 0 });
    t.deepEqual(await reader.seqs(topic), upTo(count));
    // Repairing a tenth takes 1.11 times the bytes, and the headers of a full datagram add 8%.
    const ratio = (arrived().bytes - before) / wire;
    t.log(`${topic}: ${ratio.toFixed(2)} times the bytes, ${elapsed} ms`);
    t.true(ratio < 1.35);
  }
  t.true((await writer.counters()).userData.repaired > 0);
  t.deepEqual([a.fragmentsMade(), b.fragmentsMade()], [0, 0]);
});

test('a partition shorter than the lease loses nothing', async (t) => {
  const { lab, a, b } = twoHosts(t);
  const options = { ...LAN, discovery: { leaseDuration: 60_000 } };
  const [writer, reader] = await Promise.all([join(a, options), join(b, options)]);
  await connect(writer, [reader], 'stream', presets.lossless);
  await writer.stream('stream', 10);
  await reader.has('stream', 10);
  const heal = lab.partition(a);
  await eventually(
    async () => (await writer.sent('stream')).count > (await reader.received('stream')).count + 200,
  );
  heal();
  const count = await writer.stop('stream');
  t.like(await reader.has('stream', count), { everMatched: 1, matched: 1, sampleLost: 0 });
  t.deepEqual(await reader.seqs('stream'), upTo(count));
});

for (const [who, writerLease, readerLease] of [
  ['both sides', 1500, 1500],
  ['the reader alone', 1500, 60_000],
  ['the writer alone', 60_000, 1500],
]) {
  test(`after a partition in which ${who} gave up, peers rematch and nothing is lost`, async (t) => {
    const { lab, a, b } = twoHosts(t);
    const leased = (leaseDuration) => ({ ...LAN, discovery: { leaseDuration, announcementPeriod: 300 } });
    const [writer, reader] = await Promise.all([join(a, leased(writerLease)), join(b, leased(readerLease))]);
    await connect(writer, [reader], 'log', { ...presets.lossless, durability: 'transientLocal' });
    await connect(writer, [reader], 'state', presets.latest);
    await connect(writer, [reader], 'volatile', presets.lossless);
    for (const topic of ['log', 'state', 'volatile']) {
      await writer.write(topic, { count: 10, keys: 10 });
      await reader.has(topic, 10);
    }
    const heal = lab.partition(a);
    if (writerLease < 60_000) await eventually(async () => (await reader.received('log')).matched === 0);
    if (readerLease < 60_000) await eventually(async () => (await writer.sent('log')).matched === 0);
    for (const topic of ['log', 'state', 'volatile']) await writer.write(topic, { count: 90, keys: 10 });
    heal();
    await reader.has('log', 100);
    t.deepEqual(await reader.seqs('log'), upTo(100));
    await eventually(async () => (await reader.received('state')).last.seq === 99);
    t.deepEqual((await reader.seqs('state')).slice(-10), upTo(100).slice(90));
    await writer.waitForReaders('volatile');
    await eventually(async () => (await reader.received('volatile')).matched === 1);
    await writer.write('volatile');
    await reader.has('volatile', 101);
    t.deepEqual(await reader.seqs('volatile'), upTo(101));
  });
}

const AFFLICTIONS = {
  slow: ({ a }) => a.run('tc qdisc add dev eth0 root tbf rate 256kbit burst 16k limit 64m'),
  unreachable: ({ a, b }) => {
    b.ip('address flush dev eth0');
    // Not a flush: that repeats until the table is empty, and fails if the writer's datagrams keep refilling it.
    a.ip(...['10.1.0.2', 'fd01::2'].map((address) => `neighbour replace ${address} dev eth0 nud failed`));
  },
};

for (const [name, afflict] of Object.entries(AFFLICTIONS)) {
  test(`a best-effort reader that is ${name} holds up no local reader and grows no memory`, async (t) => {
    const hosts = twoHosts(t);
    const options = { ...LAN, sharedMemory: true };
    const [writer, local, far] = await Promise.all([
      join(hosts.a, options),
      join(hosts.a, options),
      join(hosts.b, { ...LAN, discovery: { leaseDuration: HOUR } }),
    ]);
    await writer.writer('bulk', presets.lossless);
    await local.reader('bulk', presets.lossless, { keep: false });
    await far.reader('bulk', presets.sensor, { keep: false });
    await writer.waitForReaders('bulk', 2);

    async function round() {
      const start = performance.now();
      const count = await writer.write('bulk', { count: 4000, size: 16_384 });
      t.like(await local.has('bulk', count), { count, damaged: 0, sampleLost: 0 });
      return { elapsed: Math.round(performance.now() - start), rss: Math.round((await writer.rss()) / MIB) };
    }
    const healthy = await round();
    afflict(hosts);
    // A round is 62 MiB. If the writer waited for the slow link, one would take half an hour.
    const rounds = [await round(), await round(), await round(), await round()];
    t.log(JSON.stringify({ healthy, rounds }));
    t.true(rounds.at(-1).rss - rounds[0].rss < 32);
    t.is((await writer.sent('bulk')).matched, 2);
    await Promise.all([writer.leave(), local.leave()]);
  });
}

test('a step of the wall clock by an hour either way unmatches nothing and misses no deadline', async (t) => {
  const { a, b } = twoHosts(t);
  const library = /^.*libfaketimeMT\.so\.1$/m.exec(
    execFileSync('dpkg', ['-L', 'libfaketime'], { encoding: 'utf8' }),
  )[0];
  const files = [a.tempFile('offset'), b.tempFile('offset')];
  const step = (file, hours) => {
    fs.writeFileSync(`${file}.new`, `${hours < 0 ? '' : '+'}${hours}h\n`);
    fs.renameSync(`${file}.new`, file);
  };
  files.forEach((file) => step(file, 0));
  const envOf = (file) => ({
    LD_PRELOAD: library,
    FAKETIME_TIMESTAMP_FILE: file,
    FAKETIME_CACHE_DURATION: '1',
    FAKETIME_DONT_FAKE_MONOTONIC: '1',
  });
  const start = (host, file, sharedMemory) => join(host, { ...LAN, sharedMemory }, { env: envOf(file) });
  const [writer, near, far] = await Promise.all([
    start(a, files[0], true),
    start(a, files[0], true),
    start(b, files[1], false),
  ]);
  const qos = { ...presets.lossless, deadline: 8000, liveliness: { kind: 'automatic', leaseDuration: 8000 } };
  await connect(writer, [near, far], 'stream', qos);
  await writer.stream('stream', 10);
  const hoursOff = (time) => Math.round((time - Date.now()) / HOUR) + 0;

  for (const hours of [
    [1, -1],
    [0, 0],
    [-1, 1],
    [0, 0],
  ]) {
    files.forEach((file, index) => step(file, hours[index]));
    await eventually(async () => hoursOff(await far.now()) === hours[1]);
    for (const reader of [near, far]) {
      await eventually(
        async () => hoursOff((await reader.received('stream')).last?.sourceTimestamp) === hours[0],
      );
    }
    await far.has('stream', (await writer.sent('stream')).count + 30);
  }
  t.like(await writer.sent('stream'), { everMatched: 2, matched: 2, offeredDeadlineMissed: 0 });
  const count = await writer.stop('stream');
  for (const reader of [near, far]) {
    const expected = { count, everMatched: 1, matched: 1, notAliveCount: 0, requestedDeadlineMissed: 0 };
    t.like(await reader.has('stream', count), expected);
  }
  await Promise.all([writer.leave(), near.leave()]);
});
