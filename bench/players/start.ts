// A new process, timed from before it imports Weft until it holds its first sample.
import { checkSample, play, profileFromHere, say } from './player.js';

await play({
  async start(part) {
    await profileFromHere(part);
    const start = performance.now();
    const { join } = await import('./weft-link.js');
    const link = await join({ ...part, profile: undefined });
    for await (const { data } of await link.reader('data')) {
      const elapsed = (performance.now() - start) / 1000;
      checkSample(data, 0, part.size);
      await link.matched();
      say('end', { elapsed });
      break;
    }
  },
});
