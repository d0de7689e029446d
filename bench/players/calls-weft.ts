// Weft's roles in calls and jobs, with default options.
import path from 'node:path';
import { createParticipant, t, type Participant } from 'weft-dds';
import { createProducer, createWorker } from 'weft-dds/queue';
import { createClient, createServer, defineService } from 'weft-dds/rpc';
import { JOBS_AT_ONCE, JOBS_PENDING, makeCalls } from './calls.js';
import { baggageOf, play, profileFromHere, say, Tally, type Part } from './player.js';

const type = t.struct('Seq', { seq: t.uint32, keyval: t.uint32, baggage: t.bytes() });
/** Outside a namespace, other programs may share the domain. */
const nameOf = ({ scratch }: Part): string => path.basename(scratch);

async function join(part: Part): Promise<Participant> {
  const participant = await createParticipant();
  await profileFromHere(part);
  return participant;
}

await play({
  async server(part) {
    await createServer(await join(part), defineService(nameOf(part), type, type), async (request) => request);
    say('ready');
  },
  async client(part) {
    const client = await createClient(await join(part), defineService(nameOf(part), type, type));
    await makeCalls(part, (request) => client.call(request));
  },
  async producer(part) {
    const participant = await join(part);
    const producer = await createProducer(participant, participant.createTopic(nameOf(part), type), {
      maxPending: JOBS_PENDING,
    });
    const baggage = baggageOf(part.size);
    say('ready');
    for (let seq = 0; ; seq++) await producer.add({ seq, keyval: 0, baggage });
  },
  async worker(part) {
    const participant = await join(part);
    const tally = new Tally(part);
    const topic = participant.createTopic(nameOf(part), type);
    await createWorker(participant, topic, async (job) => tally.add(job), { concurrency: JOBS_AT_ONCE });
  },
});
