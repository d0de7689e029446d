// A process whose thread blocks in short waits while its worker dies, and then exits without a turn of its loop.
import { writeSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import threads from 'node:worker_threads';
import { createParticipant, t } from 'weft-dds';

threads.Worker = class extends threads.Worker {
  constructor(entry, options) {
    const code = `new BroadcastChannel('fault').onmessage = () => { throw new Error('A fault.'); };
      await import(${JSON.stringify(entry)});`;
    super(new URL(`data:text/javascript,${encodeURIComponent(code)}`), options);
  }
};
syncBuiltinESMExports();

const participant = await createParticipant({ domainId: Number(process.argv[2]), log() {} });
const reader = await participant.createReader(participant.createTopic('topic', t.struct('S', { n: t.int8 })));
new BroadcastChannel('fault').postMessage('now');
try {
  while (!reader.waitForDataSync({ timeout: 20 }));
} catch ({ message }) {
  const heardAt = performance.now();
  process.on('exit', () => writeSync(1, JSON.stringify({ message, exitTime: performance.now() - heardAt })));
}
process.exit();
