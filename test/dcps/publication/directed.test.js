import test from 'ava';
import { presets } from 'weft-dds';
import {
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  takeCount,
} from '../../support/domain.js';

overBothTransports(
  test,
  'a directed writer matches one reader, or those of one participant',
  async (t, join) => {
    const participants = await Promise.all([join(), join(), join()]);
    const [own, near, far] = participants.map((each) =>
      each.createTopic('topic', Reading, { qos: presets.lossless }),
    );
    const readers = await Promise.all(
      [near, near, far].map((topic) => topic.participant.createReader(topic)),
    );
    const targets = [readers[0].guid, near.participant.guidPrefix, undefined];
    for (const [index, directedTo] of targets.entries()) {
      const writer = await own.participant.createWriter(own, { directedTo });
      await writer.waitForReaders(index + 1, patience);
      await writer.write(reading(index));
      await writer.waitForAcknowledgments(patience);
    }
    for (const [index, reader] of readers.entries()) {
      const seqs = (await takeCount(reader, 3 - index)).map(({ data }) => data.seq);
      t.deepEqual([seqs.sort(), reader.matchedPublications.length], [[0, 1, 2].slice(index), 3 - index]);
    }
    t.is((await own.participant.diagnoseTopic('topic')).pairs.length, 6);
  },
);

test('directedTo is refused where it could not hold', async (t) => {
  const participant = await (await openDomain(t))();
  const topic = participant.createTopic('topic', Reading);
  const directedTo = participant.guidPrefix;
  await t.throwsAsync(participant.createWriter(topic, { directedTo: 'abc' }), { message: /GUID/ });
  await t.throwsAsync(participant.createReader(topic, { directedTo }), { message: /no option/ });
  await t.throwsAsync(participant.createWriter(topic, { directedTo, qos: { durability: 'transient' } }), {
    code: 'UNSUPPORTED',
  });
});

test("a layer's entry goes to the participant's log, safe to print", async (t) => {
  const join = await openDomain(t);
  const participant = await join();
  participant.log({ level: 'warning', message: 'a\x1bb' });
  t.deepEqual(join.log, ['a\\u001bb']);
  t.throws(() => participant.log({ level: 'info', message: '' }), { message: /level/ });
});
