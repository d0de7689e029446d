// A worker that never finishes unless told to, or a producer that stores some jobs and has no worker.
import { createParticipant } from 'weft-dds';
import { createProducer, createWorker } from 'weft-dds/queue';
import { Reading, reading } from '../../support/domain.js';

const { domainId, storage, finishes } = JSON.parse(process.argv[2]);
const participant = await createParticipant({ domainId, storage });
const topic = participant.createTopic('jobs', Reading, storage && { qos: { durability: 'persistent' } });
process.on('disconnect', () => process.exit());
if (storage) {
  const producer = await createProducer(participant, topic);
  const worker = await createWorker(participant, topic, () => {});
  await producer.add(reading(0));
  await producer.drain();
  await worker.close();
  await Promise.all([1, 2, 3].map((seq) => producer.add(reading(seq), { headers: { seq: String(seq) } })));
} else if (finishes) {
  const handler = ({ seq, sensor }) =>
    sensor === 'freeze' ? process.kill(process.pid, 'SIGSTOP') : process.send(seq);
  await createWorker(participant, topic, handler, { concurrency: 2 });
} else await createWorker(participant, topic, ({ seq }) => new Promise(() => process.send(seq)));
process.send('ready');
