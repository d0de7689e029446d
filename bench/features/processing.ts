// What a second thread gives a handler that is bound by the processor, from the first write until all is handled.
import { createSampleProcessor, t, type Infer } from 'weft-dds';
import { expectCount, patience, Rig, type Case } from './rig.js';

const Job = t.struct('features::Job', { id: t.key(t.uint32), seed: t.uint32 });
const THREADS = [2, 1];
const INSTANCES = 64;

export const processorSpeedup: Case = {
  name: 'A CPU-heavy handler',
  unit: 'samples per second',
  labels: ['2 threads', '1 thread'],
  target: { text: 'at least 1.7', met: (ratio) => ratio >= 1.7 },
  async open(settings, side) {
    const rig = await Rig.open(settings);
    const { writer, topic } = await rig.stream('jobs', Job);
    const reader = await rig.reader(topic, writer);
    const counters = new Int32Array(new SharedArrayBuffer(8));
    const processor = await createSampleProcessor<Infer<typeof Job>>(new URL('handler.js', import.meta.url), {
      threads: THREADS[side],
      workerData: counters,
    });
    const count = Math.ceil(4000 * settings.scale);
    return {
      async run() {
        const start = performance.now();
        processor.attach(reader);
        for (let seed = 0; seed < count; seed++) await writer.write({ id: seed % INSTANCES, seed });
        await writer.waitForAcknowledgments(patience);
        await processor.detach(reader);
        expectCount(Atomics.exchange(counters, 0, 0), count);
        return (1000 * count) / (performance.now() - start);
      },
      close: () => processor.close().then(() => rig.close()),
    };
  },
};
