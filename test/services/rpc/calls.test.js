import { AsyncLocalStorage } from 'node:async_hooks';
import { tracingChannel } from 'node:diagnostics_channel';
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import { createClient, createServer, defineService } from 'weft-dds/rpc';
import {
  eventually,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  takeCount,
} from '../../support/domain.js';
import { aborted, deferred, range, startChild } from '../child.js';
import { collect, connect, Echo, serve, Value } from './support.js';

const PEER = new URL('peer.js', import.meta.url);
const fails = (t, promise, reason, message = /./) =>
  t.throwsAsync(promise, { message }).then((error) => (t.is(error.reason, reason), error));

overBothTransports(
  test,
  'calls are answered with their headers, large ones and many at once too',
  async (t, join) => {
    const { client } = await serve(join, async ({ n, bytes }, { headers }) => ({
      n: n + Number(headers.add ?? 0),
      bytes,
    }));
    const request = { n: 1 };
    const first = client.call(request, { headers: { add: '10' } });
    request.n = 2;
    t.like(await first, { n: 11 });
    const replies = await Promise.all(range(2000).map((n) => client.call({ n })));
    t.deepEqual(
      replies.map(({ n }) => n),
      range(2000),
    );
    const large = await Promise.all(
      range(30).map((n) => client.call({ n, bytes: new Uint8Array(300_000).fill(n) })),
    );
    t.deepEqual(
      large.map(({ bytes }) => bytes[299_999]),
      range(30),
    );
    t.deepEqual(join.log, []);
  },
);

test('a call goes to one server, and avoids one that is busy with another client', async (t) => {
  const join = await openDomain(t);
  const participant = await join();
  const runs = [];
  const release = deferred();
  const handler =
    (id) =>
    async ({ n }) => (runs.push(n), n < 0 && (await release.promise), { n: id });
  await createServer(participant, Echo, handler(1));
  const hog = await connect(participant);
  const held = range(5).map(() => hog.call({ n: -1 }));
  await eventually(() => runs.length === 5);
  await createServer(participant, Echo, handler(2));
  const client = await connect(participant);
  await client.waitForServers(2, patience);
  let n = 0;
  const servers = async () => {
    const seen = new Set();
    for (let count = 0; count < 10; count++) seen.add((await client.call({ n: n++ })).n);
    return [...seen].sort().join();
  };
  await eventually(async () => (await servers()) === '2');
  release.resolve();
  await Promise.all(held);
  await eventually(async () => (await servers()) === '1,2');
  t.deepEqual(runs.slice(5), range(n));
});

test('with no server a call fails at once, says why, and never runs later', async (t) => {
  const join = await openDomain(t);
  const [calling, serving] = await Promise.all([join(), join()]);
  // An observer of the requests is no server.
  await serving.createReader(serving.createTopic(Echo.requestTopicName, Value), { qos: presets.lossless });
  const client = await createClient(calling, Echo, { discoveryTime: 0 });
  await fails(t, client.call({ n: 1 }, { timeout: Infinity }), 'no-server');
  const unfit = await createServer(serving, defineService(Echo.name, Value, Reading), () => reading(1));
  await eventually(async () =>
    /do not fit/.test((await client.call({ n: 2 }).catch((error) => error)).message),
  );
  await unfit.close();
  const runs = [];
  await createServer(calling, Echo, (request) => (runs.push(request.n), request));
  await client.call({ n: 3 });
  t.deepEqual(runs, [3]);
});

overBothTransports(
  test,
  'a throw, a timeout and an abort each have their reason, and the last two reach the handler',
  async (t, join) => {
    const [started, reasons] = [[], []];
    const { client } = await serve(join, async ({ n }, { signal }) => {
      if (n === 0) throw Object.assign(new RangeError('too \x1b small'), { code: 'E_SMALL' });
      if (n === 1) return { n: 'no number' };
      started.push(n);
      reasons.push((await aborted(signal)).reason);
    });
    const { cause } = await fails(t, client.call({ n: 0 }), 'handler-failed', /too \\u001b small/);
    t.like(cause, { name: 'RangeError', message: 'too \x1b small', code: 'E_SMALL' });
    await fails(t, client.call({ n: 1 }), 'handler-failed', /no number/);
    await fails(t, client.call({ n: 'x' }), 'invalid-sample');
    await fails(t, client.call({ n: 2 }, { headers: { a: 1 } }), 'invalid-argument');
    await fails(t, client.call({ n: 2 }, { timout: 1 }), 'unknown-option');

    const controller = new AbortController();
    const call = client.call({ n: 2 }, { signal: controller.signal });
    await eventually(() => started.length === 1);
    controller.abort(new Error('enough'));
    await t.throwsAsync(call, { is: controller.signal.reason });
    await t.throwsAsync(client.call({ n: 3 }, { signal: controller.signal }), {
      is: controller.signal.reason,
    });
    await eventually(() => reasons.length === 1);
    await fails(t, client.call({ n: 4 }, { timeout: 20 }), 'call-timeout');
    await fails(t, client.call({ n: 0 }), 'handler-failed');
    await eventually(() => reasons.length === started.length);
    t.deepEqual(new Set(reasons), new Set(['call-cancelled']));
  },
);

test("a server's death fails its calls, and only those with retries run again", async (t) => {
  const join = await openDomain(t);
  const child = await startChild(t, PEER, { role: 'server', domainId: join.domainId });
  const participant = await join();
  const client = await connect(participant);
  const [once, again] = [client.call({ n: 1 }), client.call({ n: 2 }, { retries: 1 })];
  await child.said(2);
  const runs = [];
  await createServer(participant, Echo, (request) => (runs.push(request.n), request));
  await client.waitForServers(2, patience);
  child.kill('SIGKILL');
  await fails(t, once, 'server-lost');
  t.is((await again).n, 2);
  t.deepEqual(runs, [2]);
});

test('a frozen client with full rings and open streams blocks no other, and its death ends its handlers', async (t) => {
  const join = await openDomain(t);
  let [open, ended] = [0, 0];
  async function* endless() {
    try {
      for (open++; ;) yield { n: 0, bytes: new Uint8Array(500_000) };
    } finally {
      ended++;
    }
  }
  const { client } = await serve(join, (request) => (request.n < 0 ? endless() : request), {
    concurrency: 4,
  });
  const child = await startChild(t, PEER, { role: 'client', domainId: join.domainId });
  await eventually(() => open > 0);
  const replies = await Promise.all(range(100).map((n) => client.call({ n, bytes: new Uint8Array(50_000) })));
  t.is(replies.length, 100);
  t.is(ended, 0);
  child.kill('SIGKILL');
  await eventually(() => ended === open);
});

test('concurrency is bounded over all clients', async (t) => {
  const join = await openDomain(t);
  let [running, most] = [0, 0];
  const full = deferred();
  const handler = async (request) => {
    if ((most = Math.max(most, ++running)) === 3) full.resolve();
    await full.promise;
    await new Promise(setImmediate);
    running--;
    return request;
  };
  const { client, calling } = await serve(join, handler, { concurrency: 3 });
  const clients = [client, await connect(calling)];
  await Promise.all(clients.map((each) => each.waitForServers(1, patience)));
  await Promise.all(range(200).map((n) => clients[n % 2].call({ n })));
  t.is(most, 3);
});

overBothTransports(
  test,
  'a stream keeps pace with its reader, and ends with its error or when it is left',
  async (t, join) => {
    let [made, ended] = [0, 0];
    const { client } = await serve(
      join,
      async function* ({ n }) {
        try {
          for (made = 0; made < Math.abs(n);) yield { n: made++ };
          if (n < 0) throw new Error('broke');
        } finally {
          ended++;
        }
      },
      { concurrency: 1 },
    );
    t.deepEqual(await collect(client.stream({ n: 0 })), []);
    let read = 0;
    for await (const { n } of client.stream({ n: 300 }))
      if (n !== read++ || made > read + 16) t.fail(`${n} ${made}`);
    t.is(read, 300);
    const got = [];
    await fails(t, collect(client.stream({ n: -40 }), got), 'handler-failed', /broke/);
    t.deepEqual(got, range(40));
    for await (const { n } of client.stream({ n: 1e9 })) if (n === 20) break;
    await eventually(() => ended === 4);
    await fails(t, client.call({ n: 100 }), 'several-replies');
    await eventually(() => ended === 5);
  },
);

overBothTransports(
  test,
  'a server that closes answers what it was sent, while another takes the rest',
  async (t, join) => {
    const runs = [];
    const handler = async (request) => (runs.push(request.n), await new Promise(setImmediate), request);
    const { client, server, calling } = await serve(join, handler, { concurrency: 8 });
    await createServer(calling, Echo, handler, { concurrency: 8 });
    await client.waitForServers(2, patience);
    const calls = range(500).map((n) => client.call({ n }));
    await server.close(patience);
    await Promise.all(calls);
    t.deepEqual(
      runs.sort((a, b) => a - b),
      range(500),
    );
    t.deepEqual(await collect(client.stream({ n: 7 })), [7]);
    t.is(client.servers, 1);
  },
);

test('closing a client, a server or a participant settles what is under way', async (t) => {
  const join = await openDomain(t);
  const reasons = [];
  let started = 0;
  const handler = async (_, { signal }) => void (started++, reasons.push((await aborted(signal)).reason));
  const { client, server, calling } = await serve(join, handler);
  const closeDuring = async (caller, close, reason) => {
    const [before, failed] = [started, fails(t, caller.call({ n: 1 }), reason)];
    await eventually(() => started > before);
    await Promise.all([failed, close()]);
    await eventually(() => reasons.length === started);
  };
  await closeDuring(client, () => client.close({ timeout: 0 }), 'closed');
  await fails(t, client.call({ n: 1 }), 'closed');
  const other = await join();
  await closeDuring(await connect(other), () => other.close(), 'closed');
  await closeDuring(await connect(calling), () => server.close({ timeout: 0 }), 'server-lost');
  t.deepEqual(reasons, ['call-cancelled', 'call-cancelled', 'closed']);
});

test('plain endpoints under other names call and serve by related identities, and keys are not remembered', async (t) => {
  const join = await openDomain(t);
  const names = {
    requestTopicName: 'rq/a',
    replyTopicName: 'rr/a',
    requestTypeName: 'A_Request',
    replyTypeName: 'A_Reply',
  };
  const service = defineService('a', Reading, Reading, names);
  const [layer, plain] = await Promise.all([join(), join()]);
  const options = { qos: presets.lossless };
  const requests = plain.createTopic('rq/a', Reading, { ...options, typeName: 'A_Request' });
  const replies = plain.createTopic('rr/a', Reading, { ...options, typeName: 'A_Reply' });

  const server = await createServer(layer, service, (request) => request);
  const asking = await plain.createWriter(requests);
  await asking.waitForReaders(1, patience);
  // The request waits at the server until there is a way back.
  await asking.write(reading(5));
  const answers = await plain.createReader(replies);
  const [{ data, info }] = await takeCount(answers, 1);
  t.deepEqual(
    [data, info.relatedIdentity],
    [reading(5), { publicationHandle: asking.guid, sequenceNumber: 1 }],
  );
  t.is(answers.getMatchedPublicationData(info.publicationHandle).typeName, 'A_Reply');
  await Promise.all([server.close(), asking.close(), answers.close()]);

  const [asked, answering] = await Promise.all([plain.createReader(requests), plain.createWriter(replies)]);
  const client = await connect(layer, service);
  await answering.waitForReaders(1, patience);
  void (async () => {
    for await (const sample of asked) await answering.write(sample.data, { relatedIdentity: sample.info });
  })();
  for (const n of range(3)) t.deepEqual(await client.call(reading(n, `key ${n}`)), reading(n, `key ${n}`));
  t.true(
    layer.writers.every(
      (writer) => writer.topic.name !== 'rq/a' || !writer.lookupInstance({ sensor: 'key 0' }),
    ),
  );
});

test('partitions keep services apart, and wrong definitions are refused', async (t) => {
  const participant = await (await openDomain(t))();
  for (const n of [1, 2]) await createServer(participant, Echo, () => ({ n }), { partition: `p${n}` });
  const client = await createClient(participant, Echo, { partition: 'p2' });
  t.deepEqual([(await client.call({ n: 0 })).n, client.servers], [2, 1]);
  t.throws(() => defineService('', Value, Value), { message: /name/ });
  t.throws(() => defineService('a', Value), { message: /reply is missing/ });
  await fails(
    t,
    createServer(participant, Echo, () => {}, { concurrency: 0 }),
    'invalid-argument',
  );
  await fails(t, createClient(participant, defineService('b', types.int32, Value)), 'invalid-argument');
  await fails(t, createClient(participant, 'test/echo'), 'invalid-argument');
});

test.serial(
  'a subscriber of the tracing channels adds headers, and runs the handler in its context',
  async (t) => {
    const storage = new AsyncLocalStorage();
    const ends = [];
    const asyncEnd = ({ name, result, error }) => ends.push([name, result?.n ?? error?.message]);
    const subscribers = {
      'weft:call': { start: ({ headers }) => (headers.trace = '41'), asyncEnd },
      'weft:call:handler': {
        start: ({ around, headers }) => around.push((run) => storage.run(headers.trace, run)),
        asyncEnd,
      },
    };
    for (const [name, subscriber] of Object.entries(subscribers)) {
      tracingChannel(name).subscribe(subscriber);
      t.teardown(() => tracingChannel(name).unsubscribe(subscriber));
    }
    async function* twice(n) {
      for (const step of range(2)) yield { n: n + step + Number(storage.getStore()) };
    }
    const { client } = await serve(await openDomain(t), ({ n }) =>
      n > 0 ? twice(n) : { n: Number(storage.getStore()) },
    );
    t.is((await client.call({ n: 0 }, { headers: Object.freeze({ own: '' }) })).n, 41);
    t.deepEqual(ends, Array(2).fill(['test/echo', 41]));
    t.deepEqual(await collect(client.stream({ n: 1 })), [42, 43]);
    t.is(ends.length, 4);
  },
);

test.serial('a call that is given up while a tracer puts it off is never sent', async (t) => {
  const subscriber = { start: ({ around }) => around.push((run) => Promise.resolve().then(run)) };
  tracingChannel('weft:call').subscribe(subscriber);
  t.teardown(() => tracingChannel('weft:call').unsubscribe(subscriber));
  const seen = [];
  const { client } = await serve(await openDomain(t), ({ n }) => (seen.push(n), { n }));
  const controller = new AbortController();
  const call = client.call({ n: 1 }, { signal: controller.signal });
  controller.abort(new Error('No longer.'));
  await client.stream({ n: 2 }).return();
  await t.throwsAsync(call, { message: 'No longer.' });
  await client.call({ n: 3 });
  t.deepEqual(seen, [3]);
});
