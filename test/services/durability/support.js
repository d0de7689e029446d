import { fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { patience, Reading } from '../../support/domain.js';

export const keepAll = { kind: 'keepAll' };
export const readerQos = { reliability: 'reliable', durability: 'transient', history: keepAll };

export function tempFolder(t) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'weft-store-'));
  t.teardown(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function writerOf(participant, qos, type = Reading) {
  return participant.createWriter(participant.createTopic('topic', type), { qos });
}

export function readerOf(participant, qos, type = Reading) {
  return participant.createReader(participant.createTopic('topic', type), { qos: { ...readerQos, ...qos } });
}

export const label = ({ data }) => `${data.sensor}${data.seq}`;

/** Takes the samples with data up to and including the one with that label. */
export async function takeUntil(reader, last) {
  const samples = [];
  for (let found = false; !found;) {
    await reader.waitForData(patience);
    const batch = reader.take().filter(({ info }) => info.valid);
    found = batch.some((sample) => label(sample) === last);
    for (const sample of batch) samples.push(sample);
  }
  return samples;
}

export const labelsUntil = async (reader, last) => (await takeUntil(reader, last)).map(label);

/** All that a new reader in the participant that keeps the data is given. */
export async function historyIn(participant, qos, type) {
  const reader = await readerOf(participant, qos, type);
  await reader.waitForHistoricalData(patience);
  const samples = reader.take().filter(({ info }) => info.valid);
  await reader.close();
  return samples;
}

/** Starts publisher.js. `safe` is the last number that it has reported to be on disk. */
export function startPublisher(t, options, env = {}) {
  const child = fork(new URL('publisher.js', import.meta.url), [JSON.stringify(options)], {
    timeout: 80_000,
    env: { ...process.env, ...env },
  });
  const exited = once(child, 'exit');
  const publisher = { safe: 0, kill: () => (child.kill('SIGKILL'), exited) };
  child.on('message', (safe) => typeof safe === 'number' && (publisher.safe = safe));
  publisher.reaches = async (number) => {
    const died = exited.then(() => Promise.reject(new Error(`The publisher ended at ${publisher.safe}.`)));
    died.catch(() => {});
    while (publisher.safe < number) await Promise.race([once(child, 'message'), died]);
  };
  t.teardown(publisher.kill);
  return publisher;
}
