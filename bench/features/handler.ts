// A handler that keeps its thread busy with a fixed amount of arithmetic, and counts its samples.
import type { SampleHandler } from 'weft-dds';

const STEPS = 100_000;

const handle: SampleHandler<{ seed: number }, Int32Array> = ({ data }, { workerData: counters }) => {
  let state = data.seed + 1;
  for (let step = 0; step < STEPS; step++) {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
  }
  // The result is kept, so that the loop cannot be optimized away.
  Atomics.xor(counters, 1, state);
  Atomics.add(counters, 0, 1);
};

export default handle;
