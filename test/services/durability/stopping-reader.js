// A best-effort durable reader whose process stops when the first of the kept data has come.
import { createParticipant } from 'weft-dds';
import { readerOf } from './support.js';

process.on('disconnect', () => process.exit());
const participant = await createParticipant(JSON.parse(process.argv[2]));
const reader = await readerOf(participant, { reliability: 'bestEffort' });
await reader.waitForData();
process.send('stopping', () => process.kill(process.pid, 'SIGSTOP'));
