// Under static discovery, a writer that is made again with its id goes on with the sequence numbers of the last.
import test from 'ava';
import { overBothTransports, patience, Reading, reading, takeCount } from '../../support/domain.js';
import { seqs } from '../../support/entities.js';

const ROOM = 4;
const qos = { reliability: 'reliable', history: 'keepAll', durability: 'transientLocal' };
const writerQos = {
  ...qos,
  reliability: { kind: 'reliable', maxBlockingTime: patience.timeout },
  resourceLimits: { maxSamples: ROOM },
};
const listed = (objectId) => [{ objectId, topicName: 'topic', typeName: Reading.name, keyed: true, qos }];
const discovery = {
  endpoints: 'static',
  remote: [
    { name: 'writing', writers: listed(1) },
    { name: 'reading', readers: listed(2) },
  ],
};

for (const place of ['its own', 'another']) {
  const title = `a durable writer that is made again serves a reader in ${place} participant`;
  overBothTransports(test, title, async (t, join) => {
    const writing = await join({ name: 'writing', discovery });
    const subscribing = place === 'another' ? await join({ name: 'reading', discovery }) : writing;
    const topic = writing.createTopic('topic', Reading);
    const readersTopic = subscribing === writing ? topic : subscribing.createTopic('topic', Reading);
    const reader = await subscribing.createReader(readersTopic, { objectId: 2, qos });
    for (let run = 0; run < 3; run++) {
      const writer = await writing.createWriter(topic, { objectId: 1, qos: writerQos });
      await writer.waitForReaders(1, patience);
      await writer.waitForAcknowledgments(patience);
      for (let seq = run * 2 * ROOM; seq < (run + 1) * 2 * ROOM; seq++) {
        await writer.write(reading(seq));
        let samples;
        do samples = await takeCount(reader, 1);
        while (!samples[0].info.valid);
        t.deepEqual(seqs(samples), [seq]);
      }
      t.deepEqual((await writer.close()).unacknowledged, []);
    }
    t.deepEqual([reader.getStatus('sampleLost').totalCount, join.log], [0, []]);
  });
}
