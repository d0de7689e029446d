// Whether the cost of a sample depends on the number of instances. One thread writes and takes, and both count.
import { t, type Reader, type Writer } from 'weft-dds';
import {
  BURST,
  bursts,
  expectCount,
  Rig,
  timed,
  writeBurst,
  type Case,
  type Settings,
  type Side,
} from './rig.js';

const id = t.key(t.uint32);
const Position = t.struct('features::Position', { id, x: t.float64, y: t.float64 });
const Label = t.struct('features::Label', { id, name: t.string(16) });
const Track = t.struct('features::Track', { id, x: t.float64, y: t.float64, name: t.string(16) });

const INSTANCES = [100_000, 10_000];
/** Has no factor in common with either count, so it visits every instance, in an order that caches do not help. */
const STRIDE = 7919;
const comparison = {
  labels: ['100,000 instances', '10,000 instances'],
  target: { text: 'at most 2', met: (ratio: number) => ratio <= 2 },
} as const;

/** Makes all instances, and then updates them. Each update must give the reader one sample. */
function updating(
  rig: Rig,
  writer: Pick<Writer<{ id: number; x: number; y: number }>, 'tryWrite'>,
  reader: Pick<Reader, 'take'>,
  instances: number,
  settings: Settings,
): Side {
  let next = 0;
  const update = (rounds: number): void => {
    for (let round = 0; round < rounds; round++) {
      writeBurst(writer, (index) => ({ id: (next = (next + STRIDE) % instances), x: index, y: round }));
      expectCount(reader.take().length, BURST);
    }
  };
  update(instances / BURST);
  const rounds = bursts(200_000, settings);
  return { run: async () => timed(() => update(rounds)) / (rounds * BURST), close: () => rig.close() };
}

export const instanceCost: Case = {
  name: 'Writing and taking a sample',
  unit: 'ns per sample',
  ...comparison,
  async open(settings, side) {
    const rig = await Rig.open(settings);
    const { writer, topic } = await rig.stream('positions', Position);
    return updating(rig, writer, await rig.reader(topic, writer), INSTANCES[side], settings);
  },
};

export const joinCost: Case = {
  name: 'Updating a join of two topics',
  unit: 'ns per update',
  ...comparison,
  async open(settings, side) {
    const rig = await Rig.open(settings);
    const [positions, labels] = [await rig.stream('positions', Position), await rig.stream('labels', Label)];
    const select = `SELECT * FROM ${positions.topic.name} NATURAL JOIN ${labels.topic.name}`;
    const tracks = rig.subscribing.createMultiTopic('tracks', Track, select);
    const reader = await rig.reader(tracks, positions.writer, labels.writer);
    for (let first = 0; first < INSTANCES[side]; first += BURST) {
      writeBurst(labels.writer, (index) => ({ id: first + index, name: `n${index}` }));
      expectCount(reader.take().length, 0);
    }
    return updating(rig, positions.writer, reader, INSTANCES[side], settings);
  },
};
