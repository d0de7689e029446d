// Single crashes and stray writes. bench/stress does the crashes by the thousand.
import fs from 'node:fs';
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import { channelSize, RING, Word } from '../../dist/src/ring/layout.js';
import { ownerOfFile } from '../../dist/src/shm/names.js';
import { eventually, openDomain, patience } from '../support/domain.js';
import { findInRing, mappedBy, overwrite } from '../support/shm.js';
import { seededRandom } from '../support/simulated-network.js';
import * as virtual from '../support/virtual-time.js';
import { peer, transportsOf } from './peer.js';

const probeOf = (t) => t.struct('test::Probe', { id: t.key(t.uint32), seq: t.uint32, body: t.bytes() });
const Probe = probeOf(types);
const bulky = { id: 0, seq: 0, body: new Uint8Array(1000) };
const qos = presets.lossless;

async function open(t, kind, options) {
  const join = await openDomain(t);
  const participant = await join();
  const endpoint = await participant[`create${kind}`](participant.createTopic('topic', Probe), {
    qos,
    ...options,
  });
  return { participant, endpoint, domainId: join.domainId, log: join.log };
}

/** A reader whose thread blocks for good. Its lease outlasts the test, so only its death can release a writer. */
async function readNothing({ join, presets, say }) {
  const { participant, topic } = await join({ discovery: { leaseDuration: 3_600_000 } });
  await (await participant.createReader(topic, { qos: presets.lossless })).waitForWriters(1);
  await new Promise(setImmediate);
  // With no turn after this, or the reader would make room for the write that is to wait.
  say('matched');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
}

for (const thread of [false, true]) {
  const how = thread ? 'terminated' : 'killed';

  test.serial(`what a ${how} writer had published is still delivered`, async (t) => {
    const limits = { qos: { ...qos, resourceLimits: { maxSamples: 2 } } };
    const { endpoint: reader, domainId } = await open(t, 'Reader', limits);
    const body = async ({ join, presets }) => {
      const { participant, topic } = await join();
      const writer = await participant.createWriter(topic, { qos: presets.lossless, ringSize: 2 ** 20 });
      await writer.waitForReaders(1);
      let seq = 1;
      while (writer.tryWrite({ id: 0, seq, body: new Uint8Array(seq % 500 ? 50 : 200_000).fill(seq) })) seq++;
      return seq - 1;
    };
    const writer = peer(t, body, { domainId }, { thread });
    const published = await writer.next();
    await writer.kill();
    await eventually(() => reader.matchedPublications.length === 0);
    let taken = 0;
    for await (const { data } of reader) {
      if (data.seq !== ++taken || data.body.at(-1) !== taken % 256) t.fail(`${data.seq} came as ${taken}`);
      if (taken === published) break;
    }
    t.true(published > 1000);
  });

  test.serial(`a ${how} reader releases a waiting writer before its lease ends`, async (t) => {
    const { endpoint: writer, domainId } = await open(t, 'Writer');
    const reader = peer(t, readNothing, { domainId }, { thread });
    await reader.next();
    while (writer.tryWrite(bulky));
    const waiting = writer.write(bulky);
    await reader.kill();
    await t.notThrowsAsync(waiting);
  });
}

test.serial('a killed reader releases a waiting writer within a second', async (t) => {
  const world = await virtual.World.open(t, 'sharedMemory');
  const participant = await world.join();
  const writer = await participant.createWriter(participant.createTopic('topic', probeOf(virtual.t)), {
    qos,
  });
  const reader = peer(t, readNothing, { domainId: world.domainId });
  await world.until(() => writer.matchedSubscriptions.length === 1);
  await world.during(reader.next());
  while (writer.tryWrite(bulky));
  let isReleased = false;
  void writer.write(bulky).then(() => (isReleased = true));
  await world.pass(1000);
  t.false(isReleased);
  await reader.kill();
  await world.pass(1000);
  t.true(isReleased);
});

/** Where a stray write lands: the suffix of the reader's or writer's file, an offset after its header, a length. */
const STRAYS = {
  'the whole ring': ['.w', 0, channelSize(2 ** 14)],
  'the records': ['.w', RING, 2 ** 14],
  "the ring's head": ['.w', Word.head * 4, 16],
  'the table of readers': ['.w', 256, 8192],
  'the table of chunks': ['.w', 8448, 4096],
  'the notifier': ['', 0, 4096],
  "the notifier's semaphore": ['.notifier+semaphore', -4096, 4096],
};

for (const [name, [suffix, offset, length]] of Object.entries(STRAYS)) {
  test(`garbage over ${name} gives an error or a fallback, or does no harm`, async (t) => {
    t.timeout(240_000);
    const { participant, endpoint: reader, domainId } = await open(t, 'Reader');
    const body = async ({ join, presets, hear, say }) => {
      const { participant, topic } = await join();
      const writer = await participant.createWriter(topic, { qos: presets.lossless, ringSize: 2 ** 14 });
      await writer.waitForReaders(1);
      let outcome = 'delivered';
      try {
        for (let seq = 1; seq <= 400; seq++) {
          await writer.write({ id: 0, seq, body: new Uint8Array(seq % 10 ? 100 : 5000) });
          if (seq !== 50) continue;
          say('paused');
          await hear();
        }
        await writer.waitForAcknowledgments();
      } catch (error) {
        outcome = error.message;
      }
      say({ outcome, rss: process.memoryUsage.rss() });
      await hear();
      await participant.close({ timeout: 0 });
    };
    const writer = peer(t, body, { domainId });
    await writer.next();
    // The writer has mapped its own files and the reader's, and none of the tests that run beside this one.
    const owners = [...new Set(mappedBy(writer.child.pid).map(ownerOfFile))];
    if (owners.length !== 2) throw new Error(`The writer has mapped the files of ${owners}.`);
    const isTarget = (file) =>
      owners.some((owner) => file.replace(/(?<=\.w)\d+$/, '') === `weft-${owner}${suffix}`);
    const files = fs.readdirSync('/dev/shm').filter(isTarget);
    t.true(files.length > 0);
    const random = seededRandom(Number(process.env.FUZZ_SEED ?? 1));
    const garbage = Uint8Array.from({ length }, () => 256 * random());
    for (const file of files) overwrite(`/dev/shm/${file}`, 4096 + offset, garbage);
    writer.tell();
    const { outcome, rss } = await writer.next();
    t.true(rss < 300e6);
    if (outcome === 'delivered') {
      let last = 0;
      while (last < 400) {
        await reader.waitForData(patience);
        last = reader.take().at(-1).data.seq;
      }
    } else t.regex(outcome, /damaged/);
    t.log(outcome, String(await transportsOf(participant)));
    writer.tell();
    t.is(await writer.exited, 0);
  });
}

test.serial('a worker is stopped safely at any instant of its load of koffi', async (t) => {
  const body = async ({ root, sleep }) => {
    const { Worker } = await import('node:worker_threads');
    await import(`${root}dist/src/shm/index.js`);
    const script = `import('${root}dist/src/shm/support.js').then(({ whyNoSharedMemory }) => {
      const { dlopen } = process;
      process.dlopen = (...args) => (require('node:worker_threads').parentPort.postMessage(0), dlopen(...args));
      whyNoSharedMemory();
    })`;
    for (let round = 0; round < 6; round++) {
      const worker = new Worker(script, { eval: true, execArgv: [] });
      const exited = new Promise((resolve) => worker.once('exit', resolve));
      await new Promise((resolve) => worker.once('message', resolve));
      if (round % 2) await sleep(1);
      void worker.terminate();
      await exited;
    }
    return 'alive';
  };
  t.is(await peer(t, body, { root: new URL('../..', import.meta.url).href }).next(), 'alive');
});

test.serial('a stray write over a sample that waits in the cache does not block take()', async (t) => {
  const { participant, endpoint: reader } = await open(t, 'Reader');
  const writer = await participant.createWriter(reader.topic, { qos });
  await writer.waitForReaders(1, patience);
  await writer.write({ id: 0, seq: 1, body: Buffer.alloc(100_000, 0x5a) });
  await reader.waitForData(patience);
  const { path, at } = findInRing(process.pid, Buffer.alloc(1000, 0x5a));
  overwrite(path, at - 4, Buffer.alloc(4, 0xff));
  t.is(reader.take()[0].data.body.length, 100_000);
  t.is(reader.take().length, 0);
});
