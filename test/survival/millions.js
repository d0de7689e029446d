// Ten million lossless samples between two processes. The reader is slow for part of the way.
import { peer } from './peer.js';

const COUNT = 10_000_000;
/** Holding them all would take gigabytes. */
const MAX_RSS = 400 * 2 ** 20;

async function write({ join, presets, t, sharedMemory, count }) {
  const { participant } = await join({ sharedMemory });
  const topic = participant.createTopic('count', t.struct('Count', { seq: t.uint32, check: t.uint32 }));
  const writer = await participant.createWriter(topic, { qos: presets.lossless });
  await writer.waitForReaders(1);
  let waits = 0;
  for (let seq = 1; seq <= count; seq++) {
    const sample = { seq, check: ~seq >>> 0 };
    if (writer.tryWrite(sample)) continue;
    waits++;
    await writer.write(sample);
  }
  await writer.waitForAcknowledgments();
  const { userData } = await participant.counters();
  await participant.close();
  return {
    waits,
    datagrams: userData.datagramsSent + userData.datagramsReceived,
    rss: process.resourceUsage().maxRSS,
  };
}

async function read({ join, presets, t, sharedMemory, count, sleep, until }) {
  const { participant } = await join({ sharedMemory });
  const topic = participant.createTopic('count', t.struct('Count', { seq: t.uint32, check: t.uint32 }));
  const reader = await participant.createReader(topic, { qos: presets.lossless });
  let taken = 0;
  for await (const { data } of reader) {
    if (data.seq !== ++taken || data.check !== ~taken >>> 0) throw new Error(`${data.seq} came as ${taken}.`);
    if (taken === count) break;
    // First a reader that yields, so that its cache fills, and later one whose thread is blocked.
    if (taken < 500_000 && taken % 5000 === 0) await sleep(5);
    if (taken === count / 2) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
  }
  await until(() => reader.matchedPublications.length === 0);
  const extra = reader.take().filter(({ info }) => info.valid).length;
  const { userData, readers } = await participant.counters();
  await participant.close();
  const datagrams = userData.datagramsSent + userData.datagramsReceived;
  return { taken: taken + extra, lost: readers[0].lost, datagrams, rss: process.resourceUsage().maxRSS };
}

export async function sendMillions(t, data, options) {
  t.timeout(600_000);
  const peers = [write, read].map((body) => peer(t, body, { count: COUNT, ...data }, options));
  const [writer, reader] = await Promise.all(peers.map((one) => one.next()));
  t.log(`Peak memory: ${writer.rss >> 10} MiB in the writer, ${reader.rss >> 10} MiB in the reader.`);
  t.like(reader, { taken: COUNT, lost: 0 });
  t.true(writer.waits > 0);
  t.true(Math.max(writer.rss, reader.rss) * 1024 < MAX_RSS);
  t.is(writer.datagrams + reader.datagrams === 0, data.sharedMemory);
  t.deepEqual(await Promise.all(peers.map(({ exited }) => exited)), [0, 0]);
}
