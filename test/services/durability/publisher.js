// Writes a1, a2 and so on to a persistent topic, from where its store ends, and reports what is safe.
import { setTimeout as sleep } from 'node:timers/promises';
import { createParticipant } from 'weft-dds';
import { reading } from '../../support/domain.js';
import { historyIn, keepAll, writerOf } from './support.js';

const { readers = 0, count, ...options } = JSON.parse(process.argv[2]);
process.on('disconnect', () => process.exit());
const participant = await createParticipant(options);
const first = (await historyIn(participant)).length + 1;
const writer = await writerOf(participant, {
  durability: 'persistent',
  history: keepAll,
  reliability: { maxBlockingTime: 60_000 },
  durabilityService: { history: keepAll },
});
await writer.waitForReaders(readers);
for (let seq = first; seq < first + (count ?? 1e5); seq++) {
  await writer.write(reading(seq));
  writer.waitForPersistence().then(() => process.send(seq));
  if (seq % 10 === 0) await sleep(1);
}
