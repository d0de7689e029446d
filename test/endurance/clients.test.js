import test from 'ava';
import { createServer } from 'weft-dds/rpc';
import { range } from '../services/child.js';
import { connect, Echo } from '../services/rpc/support.js';
import { openDomain } from '../support/domain.js';

test('50 clients that start together get 50 replies, each its own', async (t) => {
  const join = await openDomain(t);
  let runs = 0;
  await createServer(await join(), Echo, (request) => (runs++, request));
  const participants = await Promise.all(range(5).map((index) => join({ sharedMemory: index > 0 })));
  const call = async (n) => (await (await connect(participants[n % 5])).call({ n })).n;
  t.deepEqual(await Promise.all(range(50).map(call)), range(50));
  t.is(runs, 50);
  const counters = await Promise.all(participants.map((participant) => participant.counters()));
  const readers = counters
    .flatMap(({ readers }) => readers)
    .filter(({ topicName }) => topicName === Echo.replyTopicName);
  t.deepEqual(
    readers.map(({ received }) => received),
    Array(50).fill(1),
  );
});
