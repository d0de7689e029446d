// What a filter saves: bytes over UDP, and the reader's time in shared memory.
import { t } from 'weft-dds';
import { BURST, bursts, expectCount, patience, Rig, timed, writeBurst, type Case } from './rig.js';

const Reading = t.struct('features::Reading', {
  sensor: t.key(t.uint32),
  bucket: t.uint32,
  value: t.float64,
  time: t.float64,
  unit: t.string(8),
});
const BUCKETS = 100;
const reading = (index: number) => ({
  sensor: index % 16,
  bucket: index % BUCKETS,
  value: index,
  time: index,
  unit: 'bar',
});

/** All of both participants' traffic for user data, so GAPs, heartbeats and acknowledgments count. */
export const udpBytes: Case = {
  name: 'A filter that passes 1%, over UDP',
  unit: 'bytes per sample written',
  labels: ['filtered', 'unfiltered'],
  target: { text: 'at most 0.1', met: (ratio) => ratio <= 0.1 },
  async open(settings, side) {
    const rig = await Rig.open(settings, 'udp');
    const { writer, topic } = await rig.stream('readings', Reading);
    const filtered = rig.subscribing.createContentFilteredTopic('few', topic, 'bucket = %0', [7]);
    const reader = await rig.reader(side === 0 ? filtered : topic, writer);
    const count = bursts(50_000, settings) * BURST;
    const wanted = side === 0 ? count / BUCKETS : count;
    const bytes = async (): Promise<number> => {
      const { bytesSent, bytesReceived } = (await rig.publishing.counters()).userData;
      return bytesSent + bytesReceived;
    };
    const write = async (): Promise<void> => {
      for (let index = 0; index < count; index++) await writer.write(reading(index));
      await writer.waitForAcknowledgments(patience);
    };
    const read = async (): Promise<number> => {
      let received = 0;
      for (; received < wanted; received += reader.take().length) await reader.waitForData(patience);
      return received;
    };
    return {
      async run() {
        const before = await bytes();
        const [received] = await Promise.all([read(), write()]);
        expectCount(received, wanted);
        return ((await bytes()) - before) / count;
      },
      close: () => rig.close(),
    };
  },
};

/** Times `take()`, which reads the ring, decodes and filters. The writer's work is the same on both sides. */
export const rejectedCost: Case = {
  name: 'A filtered reader in shared memory',
  unit: 'ns per sample',
  labels: ['rejected', 'delivered'],
  target: { text: 'below 1', met: (ratio) => ratio < 1 },
  async open(settings, side) {
    const rig = await Rig.open(settings);
    const { writer, topic } = await rig.stream('readings', Reading);
    const filtered = rig.subscribing.createContentFilteredTopic('some', topic, 'bucket < %0', [
      side * BUCKETS,
    ]);
    const reader = await rig.reader(filtered, writer);
    const rounds = bursts(300_000, settings);
    return {
      async run() {
        let time = 0;
        for (let round = 0; round < rounds; round++) {
          writeBurst(writer, reading);
          time += timed(() => expectCount(reader.take().length, side * BURST));
        }
        return time / (rounds * BURST);
      },
      close: () => rig.close(),
    };
  },
};
