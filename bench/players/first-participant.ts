// A new process, timed from before it imports Weft until it has a participant.
import { play, profileFromHere, say } from './player.js';

await play({
  async first(part) {
    await profileFromHere(part);
    const start = performance.now();
    const { createParticipant } = await import('weft-dds');
    await createParticipant();
    say('end', { elapsed: (performance.now() - start) / 1000 });
  },
});
