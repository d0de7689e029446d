// What a process pays for its first participant, and for many topics.
import { setTimeout as delay } from 'node:timers/promises';
import type { Case, Trial } from './harness/cases.js';
import { during } from './harness/measure.js';
import type { Figures } from './harness/model.js';
import { bareNode } from './trials/javascript.js';
import { manyTopics } from './trials/weft.js';

const firstParticipant: Trial = {
  id: 'weft-first',
  label: 'Weft',
  peer: false,
  async run(stage) {
    const player = stage.node('first-participant', { role: 'first' }, { weft: true });
    const { elapsed } = JSON.parse((await player.line(/^end (.*)/))[1]) as Figures;
    await delay(stage.settings.warmup * 1000);
    return during(stage, () => delay(100, { elapsed }));
  },
};

export const footprintCases: Case[] = [
  {
    name: 'participant-time',
    title: 'Import to first participant',
    metric: 'elapsed',
    trials: [firstParticipant],
    targets: [{ relation: '<=', bound: 0.15 }],
  },
  {
    name: 'participant-memory',
    title: 'Resident memory with one participant',
    metric: 'memory',
    trials: [firstParticipant, bareNode],
    targets: [
      { relation: '<=', bound: 25e6, against: { name: 'bare Node', trials: [bareNode], subtract: true } },
    ],
  },
  {
    name: 'topics-memory',
    title: 'Peak memory of a writing and a reading process with 1,000 topics',
    metric: 'peakMemory',
    trials: [manyTopics(1000), manyTopics(1)],
    targets: [{ relation: '<=', bound: 150e6 }],
  },
];
