// A call that unmatches has taken effect when it resolves, even though a sample and the call reach a UDP worker
// by different ways.
import test from 'ava';
import { overBothTransports, reading, takeCount } from '../../support/domain.js';
import { matched, readerOn, reliable, seqs, writerOn } from '../../support/entities.js';

const ROUNDS = 20;
/** Enough to keep the UDP worker at the ring while the call is made. */
const BURST = 1000;

const partings = {
  'a writer ignores its reader': ({ publishing, reader }) => publishing.ignoreEndpoint(reader.guid),
  'a reader ignores its writer': ({ subscribing, writer }) => subscribing.ignoreEndpoint(writer.guid),
  'a writer leaves the partition': ({ writer }) => writer.setQos({ partition: 'moved' }),
  'a reader leaves the partition': ({ reader }) => reader.setQos({ partition: 'moved' }),
};

for (const [title, part] of Object.entries(partings)) {
  overBothTransports(test, `nothing arrives that is written after ${title}`, async (t, join) => {
    const [publishing, subscribing] = await Promise.all([join(), join()]);
    for (let round = 0; round < ROUNDS; round++) {
      const topic = `round${round}`;
      const writer = await writerOn(publishing, { ...reliable, partition: 'first' }, topic);
      const reader = await readerOn(subscribing, { ...reliable, partition: 'first' }, topic);
      // Wherever the writer goes, this reader follows.
      const witness = await readerOn(publishing, { ...reliable, partition: '*' }, topic);
      await matched(writer, [reader, witness]);
      for (let seq = 0; seq < BURST; seq++) await writer.write(reading(seq));
      await part({ publishing, subscribing, writer, reader });
      await writer.write(reading(BURST));
      t.is(seqs(await takeCount(witness, BURST + 1)).at(-1), BURST);
      t.false(seqs(reader.take()).includes(BURST), `in round ${round}`);
      await Promise.all([reader.close(), witness.close()]);
      await writer.close();
    }
  });
}
