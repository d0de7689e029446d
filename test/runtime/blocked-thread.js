// A process whose worker dies while its thread is away from the event loop, and which exits without a turn of it.
import { writeSync } from 'node:fs';
import threads from 'node:worker_threads';
import { createParticipant, t } from 'weft-dds';
import { watchWorkers } from '../support/workers.js';

const [domainId, when] = process.argv.slice(2);
const dead = new Int32Array(new SharedArrayBuffer(4));
threads.setEnvironmentData('dead', dead);

/** Runs first in the worker, which then dies on request, or just after it has told of a writer that left. */
function sabotage({ getEnvironmentData, MessagePort }) {
  const fault = () => {
    throw new Error('A fault.');
  };
  const { postMessage } = MessagePort.prototype;
  MessagePort.prototype.postMessage = function (message, ...rest) {
    if (message?.name === 'matchEnded') setImmediate(fault);
    postMessage.call(this, message, ...rest);
  };
  new BroadcastChannel('fault').onmessage = fault;
  process.on('exit', () => {
    Atomics.store(getEnvironmentData('dead'), 0, 1);
    Atomics.notify(getEnvironmentData('dead'), 0);
  });
}

const workers = watchWorkers(`(${sabotage})(await import('node:worker_threads'))`);

const participant = await createParticipant({ domainId: Number(domainId), log() {} });
const reader = await participant.createReader(participant.createTopic('topic', t.struct('S', { n: t.int8 })));
if (when === 'during') new BroadcastChannel('fault').postMessage('now');
else {
  const writer = await participant.createWriter(reader.topic);
  await Promise.all([reader.waitForWriters(1), writer.waitForReaders(1)]);
  writer.setQos({ partition: ['elsewhere'] }).catch(() => {});
  // Its call leaves in a microtask.
  await new Promise(process.nextTick);
  Atomics.wait(dead, 0, 0);
}
try {
  while (!reader.waitForDataSync({ timeout: 20 }));
} catch ({ message }) {
  const halted = () => workers.map(({ hasHalted }) => hasHalted());
  process.on('exit', () => writeSync(1, JSON.stringify({ message, halted: halted() })));
}
process.exit();
