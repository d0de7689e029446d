// Calls and jobs that cannot be read, replies that come too late, and writers that cannot be made.
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import { createProducer, createWorker } from 'weft-dds/queue';
import { createServer, defineService } from 'weft-dds/rpc';
import { eventually, openDomain, overBothTransports, patience, takeCount } from '../../support/domain.js';
import { collect, connect, Echo, Value } from '../rpc/support.js';

const paint = (colours) =>
  types.struct('test::Paint', { n: types.int32, colour: types.enum('test::Colour', colours) });
const [Old, New] = [paint(['red', 'green']), paint(['red', 'green', 'blue'])];
const [OldService, NewService] = [Old, New].map((type) => defineService('paint', type, type));
const reasonOf = (promise) => promise.then(({ n }) => n).catch(({ reason }) => reason);

overBothTransports(
  test,
  'a request that the server cannot read fails alone, and says why',
  async (t, join) => {
    const runs = [];
    const server = await createServer(await join(), OldService, (request) => (runs.push(request.n), request));
    const client = await connect(await join(), NewService);
    const calls = ['blue', 'red', 'blue', 'green'].map((colour, n) => client.call({ n, colour }));
    t.deepEqual(await Promise.all(calls.map(reasonOf)), ['malformed-data', 1, 'malformed-data', 3]);
    await t.throwsAsync(collect(client.stream({ n: 4, colour: 'blue' })), {
      message: /cannot read the request.*colour/i,
    });
    // It does not wait for the last request, which it never ran.
    await server.close({ timeout: Infinity });
    t.deepEqual(runs, [1, 3]);
  },
);

overBothTransports(test, 'a reply that the client cannot read fails its call or stream', async (t, join) => {
  let ended = false;
  async function* stream(signal) {
    yield { n: 1, colour: 'red' };
    yield { n: 2, colour: 'blue' };
    await eventually(() => signal.aborted);
    ended = true;
  }
  await createServer(await join(), NewService, ({ n }, { signal }) =>
    n < 0 ? stream(signal) : { n, colour: n === 0 ? 'blue' : 'red' },
  );
  const client = await connect(await join(), OldService);
  const calls = [0, 1].map((n) => reasonOf(client.call({ n, colour: 'red' })));
  t.deepEqual(await Promise.all(calls), ['malformed-data', 1]);
  const got = [];
  await t.throwsAsync(collect(client.stream({ n: -1, colour: 'red' }), got), {
    message: /cannot be read.*colour/i,
  });
  t.deepEqual(got, [1]);
  await eventually(() => ended);
});

test('a job that no worker can read fails, also with no limit on attempts', async (t) => {
  const join = await openDomain(t);
  const [working, producing] = await Promise.all([join(), join()]);
  const [done, failed] = [[], []];
  await createWorker(working, working.createTopic('paint', Old), ({ n }) => done.push(n));
  const topic = producing.createTopic('paint', New);
  for (const maxAttempts of [2, Infinity]) {
    const producer = await createProducer(producing, topic, { maxAttempts, backoff: 1, groups: ['default'] });
    producer.on('failed', ({ job, attempts, error }) =>
      failed.push([job.colour, attempts, error.cause.name]),
    );
    await producer.add({ n: 0, colour: 'blue' });
    await producer.add({ n: 1, colour: 'red' });
    await producer.drain(patience);
    await producer.close();
  }
  t.deepEqual(done, [1, 1]);
  t.deepEqual(
    failed,
    [2, 5].map((attempts) => ['blue', attempts, 'UnreadableJobError']),
  );
});

test("a plain server's reply to a call of an earlier link settles no later call", async (t) => {
  const join = await openDomain(t);
  const [calling, plain] = await Promise.all([join(), join()]);
  const [requests, replies] = [Echo.requestTopicName, Echo.replyTopicName].map((name) =>
    plain.createTopic(name, Value, { qos: presets.lossless }),
  );
  const [first, writer] = await Promise.all([plain.createReader(requests), plain.createWriter(replies)]);
  // As in ROS 2: the GUID that the request names, with the request's own number.
  const answer = ({ data, info }) => {
    const { publicationHandle } = info.relatedIdentity ?? info;
    return writer.write(data, {
      relatedIdentity: { publicationHandle, sequenceNumber: info.sequenceNumber },
    });
  };
  const client = await connect(calling);
  const lost = reasonOf(client.call({ n: 1 }));
  const [earlier] = await takeCount(first, 1);
  await first.close();
  t.is(await lost, 'server-lost');

  const second = await plain.createReader(requests);
  await Promise.all([client.waitForServers(1, patience), writer.waitForReaders(1, patience)]);
  const call = reasonOf(client.call({ n: 2 }));
  const [later] = await takeCount(second, 1);
  await answer(earlier);
  await answer(later);
  t.is(await call, 2);
});

test('a server that cannot make its writers for a client tries again, and warns once', async (t) => {
  const join = await openDomain(t);
  const [serving, calling] = await Promise.all([join(), join()]);
  await createServer(serving, Echo, (request) => request);
  const createWriter = serving.createWriter.bind(serving);
  let refusals = 2;
  serving.createWriter = (...given) =>
    refusals-- > 0 ? Promise.reject(new Error('No room.')) : createWriter(...given);
  const client = await connect(calling);
  t.is((await client.call({ n: 1 })).n, 1);
  t.is(JSON.stringify(join.log).match(/keeps trying\. No room/g).length, 1);
});
