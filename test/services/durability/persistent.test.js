import test from 'ava';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { open } from 'lmdb';
import { t as types } from 'weft-dds';
import { decodeSource, PAYLOAD } from '../../../dist/src/services/durability/format.js';
import { openDomain, overBothTransports, patience, Reading, reading } from '../../support/domain.js';
import {
  historyIn,
  keepAll,
  label,
  labelsUntil,
  readerOf,
  startPublisher,
  tempFolder,
  writerOf,
} from './support.js';

const persistent = { durability: 'persistent', durabilityService: { history: keepAll } };
const upTo = (count) => Array.from({ length: count }, (_, at) => `a${at + 1}`);
const dataOf = (storage) => fs.readFileSync(path.join(storage, 'data.mdb'));

async function store(join, storage, samples, type) {
  const participant = await join({ storage });
  const writer = await writerOf(participant, persistent, type);
  for (const sample of samples) await writer.write(sample);
  await participant.close({ timeout: 0 });
}

/** The storage process of a folder, among this process's children. */
function storageProcess(storage) {
  const children = execFileSync('ps', ['-ww', '-o', 'pid=,args=', '--ppid', String(process.pid)], {
    encoding: 'utf8',
  });
  return parseInt(children.split('\n').find((line) => line.endsWith(storage)));
}

overBothTransports(
  test,
  'what was safe outlives kill -9, and a reader that stays gets nothing twice',
  async (t, join, transport) => {
    // With a fixed GUID, each run counts its sequence numbers from 1 under the same name.
    const options = {
      domainId: join.domainId,
      storage: tempFolder(t),
      sharedMemory: transport === 'sharedMemory',
      wireProtocol: { hostId: 1, appId: process.pid, instanceId: join.domainId },
    };
    const participant = await join();
    const staying = await readerOf(participant);
    const first = startPublisher(t, { ...options, readers: 1, count: 20 });
    await first.reaches(20);
    await first.kill();
    const second = startPublisher(t, { ...options, readers: 1 });
    await second.reaches(200);
    await second.kill();

    const restarted = await join(options);
    const stored = (await historyIn(restarted)).map(label);
    t.true(stored.length >= second.safe);
    t.deepEqual(stored, upTo(stored.length));
    await (await writerOf(restarted, persistent)).write(reading(1, 'z'));
    t.deepEqual(await labelsUntil(await readerOf(participant), 'z1'), [...stored, 'z1']);
    // It may also have what was sent but not yet safe.
    const seen = (await labelsUntil(staying, 'z1')).slice(0, -1);
    t.true(seen.length >= stored.length);
    t.deepEqual(seen, upTo(seen.length));
  },
);

overBothTransports(
  test,
  'a reader that fell behind gets the rest, once, after a restart',
  async (t, join) => {
    const storage = tempFolder(t);
    const [first, other] = await Promise.all([join({ storage }), join()]);
    const reader = await readerOf(other, { resourceLimits: { maxSamples: 2 } });
    const writer = await writerOf(first, { ...persistent, history: keepAll });
    await writer.waitForReaders(1, patience);
    for (let seq = 1; seq <= 50; seq++) await writer.write(reading(seq));
    await first.close({ timeout: 0 });
    await (await writerOf(await join({ storage }), persistent)).write(reading(51));
    t.deepEqual(await labelsUntil(reader, 'a51'), upTo(51));
  },
);

test('a persistent writer needs a folder, and only it can wait for the disk', async (t) => {
  const participant = await (await openDomain(t))();
  await t.throwsAsync(writerOf(participant, persistent), {
    code: 'PRECONDITION_NOT_MET',
    message: /storage: /,
  });
  const writer = await writerOf(participant, { durability: 'transient' });
  await t.throwsAsync(writer.waitForPersistence(), { code: 'PRECONDITION_NOT_MET', message: /'persistent'/ });
});

test('a type may grow, and one that cannot read the store leaves it untouched', async (t) => {
  const [join, storage] = [await openDomain(t), tempFolder(t)];
  const members = { sensor: types.key(types.string(64)), seq: types.uint32 };
  const Grown = types.struct('test::Reading', { ...members, value: types.float64, note: types.string() });
  const Other = types.struct('test::Reading', { ...members, value: types.string() });
  await store(join, storage, [reading(1), reading(1, 'b')]);
  const before = dataOf(storage);
  const participant = await join({ storage });
  await t.throwsAsync(writerOf(participant, persistent, Other), {
    code: 'PRECONDITION_NOT_MET',
    message: /cannot read.*value/,
  });
  await participant.lookupTopic('topic').close();
  t.true(dataOf(storage).equals(before));

  const writer = await writerOf(participant, { durability: 'persistent' }, Grown);
  await writer.write({ ...reading(2), note: 'new' });
  await writer.close();
  t.deepEqual(
    (await historyIn(participant, {}, Grown)).map(({ data }) => data),
    [
      { ...reading(1, 'b'), note: '' },
      { ...reading(2), note: 'new' },
    ],
  );
});

test('a second participant on the folder is refused, and the first goes on', async (t) => {
  const [join, storage] = [await openDomain(t), tempFolder(t)];
  const writer = await writerOf(await join({ storage }), persistent);
  await t.throwsAsync(join({ storage }), {
    code: 'PRECONDITION_NOT_MET',
    message: /in use by another participant/,
  });
  await writer.write(reading(1));
  await writer.waitForPersistence(patience);
});

test('a disk that stalls holds the writer back, and one that is lost fails it', async (t) => {
  const [join, storage] = [await openDomain(t), tempFolder(t)];
  const writer = await writerOf(await join({ storage }), persistent);
  const pid = storageProcess(storage);
  process.kill(pid, 'SIGSTOP');
  let accepted = 0;
  const flood = async () => {
    for (; accepted < 1e5; accepted++) await writer.write(reading(accepted));
  };
  await t.throwsAsync(flood, { code: 'TIMEOUT', message: /disk is slower/ }).finally(async () => {
    t.true(accepted < 20_000);
    const waited = await writer.waitForPersistence({ timeout: 10 }).catch(({ code }) => code);
    process.kill(pid, 'SIGCONT');
    t.is(waited, 'TIMEOUT');
  });
  await writer.waitForPersistence(patience);

  // Stopped first, so that it cannot save the sample before it dies.
  process.kill(pid, 'SIGSTOP');
  await writer.write(reading(0)).finally(() => process.kill(pid, 'SIGKILL'));
  await t.throwsAsync(writer.waitForPersistence(patience), { message: /has ended \(SIGKILL\)/ });
  await t.throwsAsync(writer.write(reading(0)), { message: /has ended/ });
});

test('a newer or damaged store is a clear error, and is left as it is', async (t) => {
  const [join, good] = [await openDomain(t), tempFolder(t)];
  await store(
    join,
    good,
    upTo(300).map((_, at) => reading(at + 1, 'needle')),
  );
  const change = (name, edit) => (storage) => {
    const file = path.join(storage, name);
    fs.writeFileSync(file, edit(fs.readFileSync(file)));
  };
  const cases = [
    [change('weft-store', () => 'weft-store 3\n'), /format version 3/],
    [
      change('weft-store', (text) => `${text}`.replace('commit 00', 'commit 01')),
      /damaged: it ends at commit/,
    ],
    [change('data.mdb', () => ''), /damaged/],
    [change('data.mdb', (bytes) => bytes.subarray(0, 3 * 4096)), /damaged/],
    [change('data.mdb', (bytes) => bytes.fill('garbage')), /damaged/],
    [change('data.mdb', (bytes) => bytes.fill('garbage', 2 * 4096)), /damaged/],
    [
      change('data.mdb', (bytes) =>
        Buffer.from(bytes.toString('latin1').replaceAll('needle', 'neddle'), 'latin1'),
      ),
      /checksum/,
    ],
  ];
  await Promise.all(
    cases.map(async ([damage, message]) => {
      const storage = tempFolder(t);
      fs.cpSync(good, storage, { recursive: true });
      damage(storage);
      const before = dataOf(storage);
      await t.throwsAsync(join({ storage }), { name: 'DdsError', message });
      t.true(dataOf(storage).equals(before));
    }),
  );
});

test('a store of format version 1 opens', async (t) => {
  const [join, storage] = [await openDomain(t), tempFolder(t)];
  const fixture = JSON.parse(fs.readFileSync(new URL('store-v1.json', import.meta.url)));
  fs.writeFileSync(path.join(storage, 'weft-store'), fixture['weft-store']);
  const lmdb = open({ path: storage, encoding: 'binary', keyEncoding: 'binary' });
  for (const [key, value] of Object.entries(fixture['data.mdb']))
    lmdb.putSync(Buffer.from(key, 'hex'), Buffer.from(value, 'hex'));
  await lmdb.close();
  const samples = await historyIn(
    await join({ storage }),
    { durability: 'persistent', partition: 'plant' },
    Reading,
  );
  t.deepEqual(
    samples.map(({ data, info }) => [data, info.sourceTimestamp, info.instanceState]),
    [
      [reading(1), 1000, 'notAliveNoWriters'],
      [reading(2, 'b'), 2000.5, 'notAliveDisposed'],
      [reading(3), 4000, 'notAliveNoWriters'],
    ],
  );
});

test('a writer that offers two representations is stored with that of its samples first', async (t) => {
  const [join, storage] = [await openDomain(t), tempFolder(t)];
  const participant = await join({ storage });
  const writer = await writerOf(participant, persistent);
  await writer.write(reading(1));
  await writer.setQos({ deadline: 60_000 });
  await participant.close();
  const lmdb = open({ path: storage, encoding: 'binary', keyEncoding: 'binary' });
  // Each value starts with its checksum, and the first is the head.
  const [, source, change] = Array.from(lmdb.getRange(), ({ value }) => Buffer.from(value.subarray(4)));
  await lmdb.close();
  const { dataRepresentation } = decodeSource(source).qos;
  // The second byte of the encapsulation header: 0 to 3 are XCDR1.
  t.true(change[PAYLOAD + 1] > 3);
  t.deepEqual(dataRepresentation, ['xcdr2', 'xcdr1']);
});

test('the messages that node --watch has each process send do not pass for a commit', async (t) => {
  const [join, storage] = [await openDomain(t), tempFolder(t)];
  const options = { domainId: join.domainId, storage, count: 50 };
  for (const total of [50, 100]) {
    const publisher = startPublisher(t, options, { WATCH_REPORT_DEPENDENCIES: '1' });
    await publisher.reaches(total);
    await publisher.kill();
  }
  t.deepEqual((await historyIn(await join({ storage }))).map(label), upTo(100));
});
