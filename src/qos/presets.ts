import type { ReaderQos, TopicQos, WriterQos } from './policies.js';
import { deepFreeze } from './table.js';

/** QoS for the three common jobs. Each fits topics, writers and readers; use the same one at both ends. */
export const presets = deepFreeze({
  /** Every sample, in order, in bounded memory: `write()` waits for room for as long as it takes. */
  lossless: {
    reliability: { kind: 'reliable', maxBlockingTime: Infinity },
    history: { kind: 'keepAll' },
    resourceLimits: { maxSamples: 16384, maxBytes: 16 * 1024 * 1024 },
  },
  /** The current value of each key, reliably, also for readers that join later. */
  latest: {
    reliability: { kind: 'reliable' },
    durability: { kind: 'transientLocal' },
    history: { kind: 'keepLast', depth: 1 },
  },
  /** The freshest value of each key. Nothing lost is sent again, and a writer never waits. */
  sensor: {
    reliability: { kind: 'bestEffort' },
    history: { kind: 'keepLast', depth: 1 },
  },
} as const satisfies Record<string, TopicQos & WriterQos & ReaderQos>);
