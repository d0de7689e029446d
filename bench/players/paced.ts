// Weft's roles in a paced round trip.
import { PacedLaps } from './paced-laps.js';
import { baggageOf, checkSample, play } from './player.js';
import { join } from './weft-link.js';

await play({
  async ping(part) {
    const link = await join(part);
    const [writer, reader] = [await link.writer('ping'), await link.reader('pong')];
    await link.matched();
    const baggage = baggageOf(part.size);
    const laps = new PacedLaps(part, async (seq) => await writer.write({ seq, keyval: 0, baggage }));
    for await (const { data } of reader) {
      checkSample(data, laps.seq, part.size);
      laps.replied();
    }
  },
  async pong(part) {
    const link = await join(part);
    const [writer, reader] = [await link.writer('pong'), await link.reader('ping')];
    await link.matched();
    for await (const { data } of reader) await writer.write(data);
  },
});
