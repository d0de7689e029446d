// Small tools for tests of entities and their QoS.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { eventually, patience, Reading, reading } from './domain.js';

export const reliable = { reliability: 'reliable', history: 'keepAll' };

export const text = (bytes) => Buffer.from(bytes).toString();
export const seqs = (samples) =>
  samples.map(({ data, info }) => (info.valid ? data.seq : info.instanceState));

export const writerOn = (participant, qos, topic = 'topic', type = Reading) =>
  participant.createWriter(participant.createTopic(topic, type), { qos });
export const readerOn = (participant, qos, topic = 'topic', type = Reading) =>
  participant.createReader(participant.createTopic(topic, type), { qos });

/** Resolves once each of the writers and each of the readers has matched all of the other kind. */
export function matched(writers, readers) {
  const [all, others] = [[writers].flat(), [readers].flat()];
  return Promise.all([
    ...all.map((writer) => writer.waitForReaders(others.length, patience)),
    ...others.map((reader) => reader.waitForWriters(all.length, patience)),
  ]);
}

/** Resolves to the next status of this name that passes `test`. */
export function next(entity, name, test = () => true) {
  return new Promise((resolve) => {
    const listener = (status) => {
      if (!test(status)) return;
      entity.off(name, listener);
      resolve(status);
    };
    entity.on(name, listener);
  });
}

/** Resolves to the status, without a listener, once it passes `test`. */
export const status = (entity, name, test) =>
  eventually(() => [entity.getStatus(name)].find((current) => test(current)));

/**
 * Ends a best-effort stream of `written` readings: writes more until the newest has arrived, since only a later
 * sample shows a loss. Resolves to how many were written in all, and how many the reader took meanwhile.
 */
export async function flush({ writer, reader }, written) {
  let taken = 0;
  await eventually(() => {
    const samples = reader.take();
    taken += samples.length;
    if (samples.at(-1)?.data.seq === written - 1) return true;
    writer.tryWrite(reading(written++));
    return false;
  });
  return { written, taken };
}

/** Checks that a call throws, or rejects with, a `DdsError` of this code. */
export const fails = (t, code, call, message) =>
  t.throwsAsync(async () => call(), { name: 'DdsError', code, ...(message && { message }) }, String(call));

/** Runs one of test/dcps/domain/scenarios.js in a process that must end by itself. Resolves to its report. */
export function scenario(name, options, flags = []) {
  const script = fileURLToPath(new URL('../dcps/domain/scenarios.js', import.meta.url));
  return new Promise((resolve, reject) => {
    const args = [...flags, script, name, JSON.stringify(options)];
    execFile(process.execPath, args, { timeout: 60_000, killSignal: 'SIGKILL' }, (error, stdout, stderr) =>
      error ? reject(new Error(`${error.message}${stdout}`)) : resolve({ ...JSON.parse(stdout), stderr }),
    );
  });
}

/** A link in memory. `hold(from)` keeps an address's frames back until the function that it returns is called. */
export function memoryLink() {
  const receivers = [];
  const held = new Map();
  const deliver = (frame) => receivers.forEach((receive) => receive(frame));
  const link = {
    frames: [],
    end: (address) => ({
      address,
      maxDatagram: 1400,
      open: (receive) => receivers.push(receive),
      send(frame) {
        link.frames.push(Buffer.from(frame));
        if (!held.get(address)?.push(frame)) deliver(frame);
      },
    }),
    hold(from) {
      const frames = [];
      held.set(from, frames);
      return () => held.delete(from) && frames.forEach(deliver);
    },
  };
  return link;
}
