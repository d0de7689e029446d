// A writer or a reader that leaves the partition and returns while samples are on their way.
import test from 'ava';
import { eventually, matchedPair, overBothTransports, patience, reading } from '../../support/domain.js';
import { matched, reliable, status } from '../../support/entities.js';

const ROUNDS = 10;
/** Enough to keep the UDP worker busy while the partition changes. */
const BURST = 3000;

for (const mover of ['writer', 'reader']) {
  overBothTransports(test, `all is received or counted when the ${mover} returns`, async (t, join) => {
    const ends = await matchedPair(join, { qos: reliable });
    const { writer, reader } = ends;
    let [written, received] = [0, 0];
    const accounted = () => {
      received += reader.take().filter(({ info }) => info.valid).length;
      return received + reader.getStatus('sampleLost').totalCount;
    };
    for (let round = 1; round <= ROUNDS; round++) {
      for (let count = 0; count < BURST; count++) await writer.write(reading(written++));
      await ends[mover].setQos({ partition: 'elsewhere' });
      await status(writer, 'publicationMatched', ({ currentCount }) => currentCount === 0);
      await ends[mover].setQos({ partition: [] });
      await matched(writer, reader);
      await writer.write(reading(written++));
      await eventually(() => accounted() >= written);
      await writer.waitForAcknowledgments(patience);
      t.is(accounted(), written, `in round ${round}`);
    }
  });
}
