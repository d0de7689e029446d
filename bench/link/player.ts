// Weft's roles on the two hosts of a cable, on the public API only.
import { setTimeout as delay } from 'node:timers/promises';
import { createParticipant, presets, t, type Participant } from 'weft-dds';
import { baggageOf, checkSample, play, say, Tally, type Part } from '../players/player.js';

/** What Linux grants at most while `net.core.rmem_max` and `wmem_max` are as they come. Only the host can set those. */
const STOCK_BUFFER = 212_992;

const type = t.struct(
  'KeyedSeq',
  { seq: t.uint32, keyval: t.key(t.uint32), baggage: t.bytes() },
  { extensibility: 'final' },
);
const lossless = { qos: presets.lossless };
const camera = {
  qos: { reliability: { kind: 'bestEffort' }, history: { kind: 'keepLast', depth: 1 } },
} as const;

/** The hosts share /dev/shm, which real ones would not. */
const join = (options = {}): Promise<Participant> =>
  createParticipant({ scope: 'lan', sharedMemory: false, ...options });
const joinWithStockBuffers = (): Promise<Participant> =>
  join({ sendBufferSize: STOCK_BUFFER, receiveBufferSize: STOCK_BUFFER });

await play({
  async pub({ size }) {
    const participant = await join();
    const writer = await participant.createWriter(participant.createTopic('data', type), lossless);
    await writer.waitForReaders(1);
    const baggage = baggageOf(size);
    for (let seq = 0; ; seq++) await writer.write({ seq: seq >>> 0, keyval: 0, baggage });
  },
  async sub(part) {
    const participant = await join();
    const reader = await participant.createReader(participant.createTopic('data', type), lossless);
    const tally = new Tally(part);
    for await (const { data } of reader) tally.add(data);
  },

  async camera({ size, rate = 1 }) {
    const participant = await joinWithStockBuffers();
    const writer = await participant.createWriter(participant.createTopic('frames', type), camera);
    await writer.waitForReaders(1);
    const baggage = baggageOf(size);
    for (let seq = 0, start = performance.now(); ; seq++) {
      await delay(Math.max(0, start + (seq * 1000) / rate - performance.now()));
      baggage[0] = baggage[baggage.length - 1] = seq;
      await writer.write({ seq, keyval: 0, baggage });
    }
  },
  viewer,
});

/** Its rate is that of the camera, less the share of the frames that did not arrive. */
async function viewer({ size, rate = 1, warmup, seconds }: Part): Promise<void> {
  const participant = await joinWithStockBuffers();
  const reader = await participant.createReader(participant.createTopic('frames', type), camera);
  await reader.waitForWriters(1);
  const first = Math.ceil(warmup * rate);
  const frames = Math.ceil(seconds * rate);
  let arrived = 0;
  const count = async (): Promise<void> => {
    for await (const { data } of reader) {
      const { seq, baggage } = data;
      checkSample(data, seq, size);
      if (baggage[0] !== seq % 256 || baggage.at(-1) !== seq % 256) throw new Error(`Frame ${seq} is torn.`);
      if (seq >= first && seq < first + frames) arrived++;
      if (seq >= first + frames - 1) return;
    }
  };
  const counted = count();
  await delay(warmup * 1000);
  say('begin');
  // A frame that is half a second late is of no use, and the last ones may never come.
  await Promise.race([counted, delay(seconds * 1000 + 500)]);
  say('end', { rate: (rate * arrived) / frames });
}
