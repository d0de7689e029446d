// Prints pages. It dies at its first sight of page 3, and page 5 never works.
import { createParticipant } from 'weft-dds';
import { createWorker } from 'weft-dds/queue';
import { Page } from './job.js';

process.on('disconnect', () => process.exit());
const participant = await createParticipant({ domainId: Number(process.env.DOMAIN_ID ?? 0) });

await createWorker(participant, participant.createTopic('pages', Page), ({ number }, { attempt }) => {
  if (number === 3 && attempt === 1) process.kill(process.pid, 'SIGKILL');
  if (number === 5) throw new Error('The paper jams.');
  console.log(`Page ${number} is printed at attempt ${attempt}.`);
});
