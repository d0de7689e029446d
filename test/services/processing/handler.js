// Notes each sample in shared memory, and misbehaves as the sample's `action` says.
import { setTimeout as sleep } from 'node:timers/promises';
import { threadId, workerData as setup } from 'node:worker_threads';

const { gate: flags } = setup.workerData ?? {};
if (flags?.[2] > 0 && Atomics.sub(flags, 2, 1)) throw new Error('It does not load.');

export default function handle({ data, info }, { topicName, workerData: { log, gate } }) {
  const note = () => {
    const size = data.bytes.reduce((sum, byte) => sum + byte, 0);
    const row = [data.id, info.valid ? data.seq : -1, threadId, size, info.sequenceNumber, topicName.length];
    log.set(row, 2 + row.length * Atomics.add(log, 0, 1));
    Atomics.add(log, 1, 1);
  };
  switch (data.action) {
    case 'throw':
      throw new RangeError(`No ${data.seq}.`);
    case 'reject':
      return Promise.reject({ uncloneable() {} });
    case 'identities':
      throw new Error(JSON.stringify([info.identity, info.relatedIdentity, info.headers]));
    case 'exit':
      return process.exit(3);
    case 'crash':
      return new Promise(() => setImmediate(() => data.nothing.there));
    case 'sleep':
      return sleep(5).then(note);
    case 'wait':
      Atomics.add(gate, 1, 1);
      Atomics.wait(gate, 0, 0);
  }
  note();
}
