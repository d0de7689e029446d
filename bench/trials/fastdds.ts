// Fast DDS over its shared-memory transport and with data sharing, by native/fastdds.cpp.
import { measure } from '../harness/measure.js';
import type { Trial } from '../harness/cases.js';
import { MiB } from '../harness/model.js';
import { readProc } from '../harness/usage.js';
import { build, pathOf } from './toolchain.js';

const MAX_WINDOW = 1024;
const WINDOW_BYTES = 16 * MiB;

export function fastDdsStream(size: number, mode: 'transport' | 'sharing'): Trial {
  const sharing = mode === 'sharing';
  return {
    id: `fastdds-${mode}-${size}`,
    label: sharing ? 'Fast DDS, data sharing' : 'Fast DDS, shared memory',
    peer: true,
    prepare: async ({ whyNotIsolated }) => whyNotIsolated ?? build('fastdds'),
    async run(stage) {
      const { warmup, seconds } = stage.settings;
      const args = [size, warmup, seconds, Math.min(MAX_WINDOW, WINDOW_BYTES / size), mode].map(String);
      const sub = stage.spawn([pathOf('fastdds'), 'sub', ...args]);
      stage.spawn([pathOf('fastdds'), 'pub', ...args]);
      const figures = await measure(stage, [sub], { udp: false, size });
      // A reader that shares data maps the writer's history, whose file is named after the writer's entity.
      if (/fast_datasharing_.*\.3$/m.test(readProc(`${sub.pid}/maps`)) !== sharing)
        throw new Error(`Fast DDS ${sharing ? 'does not use' : 'uses'} data sharing.`);
      return figures;
    },
  };
}
