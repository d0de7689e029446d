import { randomUUID } from 'node:crypto';
import { presets } from 'weft-dds';
import { Reading } from '../../support/domain.js';

export const moduleAt = (name) => new URL(name, import.meta.url);

/** Returns `end(address, options?)`, which gives an entry of `transports` on a new bus. */
export function newBus() {
  const name = randomUUID();
  const end = (address, options) => ({ module: moduleAt('bus.js'), options: { name, address, ...options } });
  return Object.assign(end, { channel: name });
}

/** Options under which participants with different numbers share neither UDP ports nor memory. */
export const apart = (number, wireProtocol) => ({
  sharedMemory: false,
  wireProtocol: { ports: { portBase: 7400 + 51 * number }, ...wireProtocol },
});

const topicOf = (participant, type = Reading) =>
  participant.lookupTopic('topic') ?? participant.createTopic('topic', type);

export const writerOn = (participant, { type, ...options } = {}) =>
  participant.createWriter(topicOf(participant, type), { qos: presets.lossless, ...options });

export const readerOn = (participant, { type, ...options } = {}) =>
  participant.createReader(topicOf(participant, type), { qos: presets.lossless, ...options });

export const seqs = (samples) => samples.map(({ data }) => data.seq);
export const range = (count) => [...Array(count).keys()];
