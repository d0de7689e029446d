import { AsyncLocalStorage } from 'node:async_hooks';
import { tracingChannel } from 'node:diagnostics_channel';
import { once } from 'node:events';
import test from 'ava';
import { t as types } from 'weft-dds';
import { createProducer, createWorker } from 'weft-dds/queue';
import {
  eventually,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
} from '../../support/domain.js';
import { aborted, deferred, range, startChild } from '../child.js';
import { tempFolder } from '../durability/support.js';

const PEER = new URL('peer.js', import.meta.url);
const sorted = (numbers) => numbers.toSorted((a, b) => a - b);

/** Makes producers in one participant, and workers in another. */
async function openQueue(join, type = Reading) {
  const [producing, working] = await Promise.all([join(), join()]);
  const failures = [];
  return {
    failures,
    producing,
    working,
    producer: async (options) =>
      (await createProducer(producing, producing.createTopic('jobs', type), options)).on(
        'failed',
        (failure) => failures.push(failure),
      ),
    worker: (handler, options) => createWorker(working, working.createTopic('jobs', type), handler, options),
  };
}

overBothTransports(test, 'each job goes to one worker of each group, as it has room', async (t, join) => {
  const queue = await openQueue(join);
  const done = { a: [[], []], b: [[]] };
  let most = 0;
  for (const [group, lists] of Object.entries(done)) {
    for (const list of lists) {
      let running = 0;
      const handler = async ({ seq }, { headers }) => {
        most = Math.max(most, ++running);
        await new Promise(setImmediate);
        list.push(seq + Number(headers.add ?? 0));
        running--;
      };
      await queue.worker(handler, { group, concurrency: 4 });
    }
  }
  const producer = await queue.producer({ maxPending: 50 });
  await producer.waitForWorkers(3, patience);
  const job = reading(0);
  for (const seq of range(999)) {
    await producer.add(Object.assign(job, { seq }));
    if (producer.pending > 50) t.fail();
  }
  await producer.add(reading(0), { headers: { add: '999' } });
  await producer.drain(patience);
  t.deepEqual([sorted(done.a.flat()), done.b[0], most], [range(1000), range(1000), 4]);
  t.true(done.a.every(({ length }) => length > 0));
  t.deepEqual([queue.failures, join.log], [[], []]);
});

test('no job waits behind a busy worker, whichever producer has made it busy', async (t) => {
  const queue = await openQueue(await openDomain(t));
  const release = deferred();
  const done = [];
  const handler = async ({ seq }, { attempt }) => (
    seq === 0 && (await release.promise),
    done.push(seq * attempt)
  );
  await Promise.all([queue.worker(handler), queue.worker(handler)]);
  const producers = await Promise.all(range(3).map(() => queue.producer({ groups: ['default'] })));
  await Promise.all(producers.map((producer) => producer.waitForWorkers(2, patience)));
  await producers[0].add(reading(0));
  for (const seq of range(100)) void producers[1 + (seq % 2)].add(reading(seq + 1));
  await Promise.all(producers.slice(1).map((producer) => producer.drain(patience)));
  release.resolve();
  await producers[0].drain(patience);
  t.deepEqual(sorted(done), range(101));
});

test('a job that throws goes to the other worker, backs off, and then fails for good', async (t) => {
  const queue = await openQueue(await openDomain(t));
  const attempts = [];
  for (const name of 'ab') {
    await queue.worker((_, { attempt }) => {
      attempts.push({ name, attempt, at: performance.now() });
      throw new TypeError(`no ${attempt}`);
    });
  }
  const producer = await queue.producer({ maxAttempts: 4, backoff: 10 });
  await producer.waitForWorkers(2, patience);
  await producer.add(reading(7), { headers: { a: 'b' } });
  const [failure] = await once(producer, 'failed');
  t.like(failure, {
    job: reading(7),
    headers: { a: 'b' },
    group: 'default',
    attempts: 4,
    error: { reason: 'handler-failed' },
  });
  t.like(failure.error.cause, { name: 'TypeError', message: 'no 4' });
  t.deepEqual(
    attempts.map(({ attempt }) => attempt),
    [1, 2, 3, 4],
  );
  t.regex(attempts.map(({ name }) => name).join(''), /abab|baba/);
  t.true(attempts.slice(1).every(({ at }, index) => at - attempts[index].at >= 10 * 2 ** index));
  await producer.drain(patience);
});

test('a timeout aborts the handler, and the job is tried again', async (t) => {
  const queue = await openQueue(await openDomain(t));
  const reasons = [];
  await queue.worker(async (_, { signal }) => reasons.push((await aborted(signal)).reason));
  const producer = await queue.producer({ timeout: 20, backoff: 0, maxAttempts: 2 });
  // On a busy machine an attempt may be overdue before it begins.
  await eventually(async () => {
    await producer.add(reading(1));
    await producer.drain(patience);
    t.like(queue.failures.splice(0), [{ attempts: 2, error: { reason: 'job-timeout' } }]);
    return reasons.length >= 2;
  });
  t.deepEqual(reasons.slice(0, 2), ['job-timeout', 'job-timeout']);
});

test("a killed worker's job goes to another, and waits for one meanwhile", async (t) => {
  const join = await openDomain(t);
  const [queue, child] = await Promise.all([
    openQueue(join),
    startChild(t, PEER, { domainId: join.domainId }),
  ]);
  const producer = await queue.producer({ backoff: 0 });
  await producer.add(reading(1));
  await child.said(1);
  child.kill('SIGKILL');
  await eventually(() => producer.workers === 0);
  await t.throwsAsync(producer.drain({ timeout: 0 }), { message: /1 jobs pending.*no worker/ });
  const attempts = [];
  await queue.worker((_, { attempt }) => attempts.push(attempt));
  await producer.drain(patience);
  t.deepEqual([attempts, queue.failures], [[2], []]);
});

test('ordered jobs of one key run one at a time and in order, through failures', async (t) => {
  const queue = await openQueue(await openDomain(t));
  const [busy, done] = [new Set(), { k0: [], k1: [], k2: [] }];
  let most = 0;
  const handler = async ({ sensor, seq }, { attempt }) => {
    if (busy.has(sensor)) t.fail();
    most = Math.max(most, busy.add(sensor).size);
    await new Promise(setImmediate);
    busy.delete(sensor);
    if (seq % 7 === 0 && attempt === 1) throw new Error('again');
    done[sensor].push(seq);
  };
  await Promise.all(range(2).map(() => queue.worker(handler, { concurrency: 8 })));
  const producer = await queue.producer({ ordered: true, backoff: 0 });
  for (const seq of range(40)) for (const key in done) await producer.add(reading(seq, key));
  await producer.drain(patience);
  t.deepEqual([Object.values(done), most], [Array(3).fill(range(40)), 3]);
});

for (const when of ['idle', 'in a handler']) {
  test(`a worker that was frozen ${when} does not begin a job that was done elsewhere meanwhile`, async (t) => {
    const join = await openDomain(t);
    const queue = await openQueue(join);
    const child = await startChild(t, PEER, { domainId: join.domainId, finishes: true });
    const producer = await queue.producer({ ordered: true, timeout: 200, backoff: 0, maxAttempts: Infinity });
    const finish = async (seq) => {
      await producer.add(reading(seq));
      await producer.drain(patience);
    };
    await finish(0);
    if (when === 'idle') child.kill('SIGSTOP');
    else await producer.add(reading(9, 'freeze'));
    await producer.add(reading(1));
    const other = await queue.worker(() => {});
    await finish(2);
    await other.close();
    // On a busy machine it may freeze only now.
    const thawing = setInterval(() => child.kill('SIGCONT'), 20);
    t.teardown(() => clearInterval(thawing));
    await finish(3);
    await child.said(3);
    t.deepEqual([...new Set(child.messages)], ['ready', 0, 3]);
  });
}

test("a producer's end aborts its jobs only if they are ordered", async (t) => {
  const queue = await openQueue(await openDomain(t));
  const signals = [];
  const handler = ({ seq }, { signal }) => aborted((signals[seq] = signal));
  const worker = await queue.worker(handler, { concurrency: 2 });
  for (const [seq, ordered] of [false, true].entries()) {
    const producer = await queue.producer({ ordered });
    await producer.add(reading(seq));
    await eventually(() => signals[seq]);
    await producer.close({ timeout: 0 });
  }
  await eventually(() => signals[1].aborted);
  t.deepEqual([signals[0].aborted, signals[1].reason.reason], [false, 'closed']);
  await worker.close({ timeout: 0 });
});

test("a retry does not wait for ever for a worker that hangs at another producer's job", async (t) => {
  const queue = await openQueue(await openDomain(t));
  const [begun, release] = [deferred(), deferred()];
  await queue.worker(() => (begun.resolve(), release.promise));
  await (await queue.producer({ timeout: Infinity })).add(reading(0));
  await begun.promise;
  let runs = 0;
  await queue.worker(() => {
    if (++runs === 1) throw new Error('Not yet.');
  });
  const producer = await queue.producer({ timeout: 100, backoff: 0, maxAttempts: Infinity });
  await producer.waitForWorkers(2, patience);
  await producer.add(reading(1));
  await producer.drain(patience);
  release.resolve();
  t.true(runs >= 2);
});

test('a peer that announces no proper group is owed nothing', async (t) => {
  const queue = await openQueue(await openDomain(t));
  const done = [];
  await queue.worker(({ seq }) => done.push(seq));
  const jobs = queue.working.lookupTopic('jobs_Jobs');
  for (const traits of [{}, { group: { toString: 1 } }, { group: 'x'.repeat(257) }])
    await queue.working.createReader(jobs, {
      qos: { userData: `weft-link/1 ${JSON.stringify({ traits })}` },
    });
  const producer = await queue.producer();
  await producer.add(reading(1));
  await producer.drain(patience);
  t.deepEqual(done, [1]);
});

test('add waits for room, named groups are waited for, and closing reports what is left', async (t) => {
  const join = await openDomain(t);
  const queue = await openQueue(join);
  const done = [];
  await queue.worker(({ seq }) => done.push(seq), { group: 'a' });
  await queue.worker(() => t.fail(), { group: 'stranger' });
  const producer = await queue.producer({ maxPending: 1, groups: ['a', 'b'] });
  await producer.add(reading(1));
  await eventually(() => done.length === 1 && join.log.length === 1);
  t.regex(join.log[0], /"stranger"/);
  await t.throwsAsync(producer.add(reading(2), { timeout: 1 }), { message: /no room.*group "b"/ });
  await t.throwsAsync(producer.add(reading(2), { signal: AbortSignal.abort(new Error('stop')) }), {
    message: 'stop',
  });
  await t.throwsAsync(producer.add({ seq: 'x' }), { code: 'BAD_PARAMETER' });
  const added = producer.add(reading(3));
  const late = await queue.worker(({ seq }) => seq === 3 && new Promise(() => {}), { group: 'b' });
  await added;
  await eventually(() => done.length === 2);
  const refused = t.throwsAsync(producer.add(reading(4)), { code: 'ALREADY_DELETED' });
  await producer.close({ timeout: 0 });
  await Promise.all([refused, late.close({ timeout: 0 })]);
  t.deepEqual(done, [1, 3]);
  t.like(
    queue.failures.filter(({ group }) => group === 'b'),
    [{ job: { seq: 3 }, error: { reason: 'closed' } }],
  );
});

overBothTransports(
  test,
  'a worker that closes finishes its jobs, and costs the others no attempt',
  async (t, join) => {
    const queue = await openQueue(join, types.struct('Blob', { n: types.int32, bytes: types.bytes() }));
    const done = [];
    const handler = async ({ n }) => (await new Promise(setImmediate), done.push(n));
    const [first] = await Promise.all(range(2).map(() => queue.worker(handler, { concurrency: 64 })));
    const producer = await queue.producer({ maxAttempts: 1 });
    for (const n of range(300)) await producer.add({ n, bytes: new Uint8Array(20_000) });
    await eventually(() => done.length > 0);
    await first.close(patience);
    await producer.drain(patience);
    t.deepEqual([sorted(done), queue.failures], [range(300), []]);
  },
);

test('a worker with a type that does not fit gets nothing, and an unheard failure is logged', async (t) => {
  const join = await openDomain(t);
  const { producing, working } = await openQueue(join);
  await createWorker(
    working,
    working.createTopic('jobs', types.struct('test::Reading', { seq: types.string() })),
    () => t.fail(),
  );
  const producer = await createProducer(producing, producing.createTopic('jobs', Reading));
  await producer.add(reading(1));
  await eventually(() => join.log.some((line) => /do not fit/.test(line)));
  await producing.close();
  await eventually(() => join.log.some((line) => /given up a job/.test(line)));
  await t.throwsAsync(producer.drain(), { code: 'ALREADY_DELETED' });
});

test('on a persistent topic the pending jobs, and only those, survive kill -9 and close', async (t) => {
  const join = await openDomain(t);
  const storage = tempFolder(t);
  const child = await startChild(t, PEER, { domainId: join.domainId, storage });
  const open = async (folder) => {
    const participant = await join({ storage: folder });
    const topic = participant.createTopic('jobs', Reading, { qos: { durability: 'persistent' } });
    return { participant, topic, producer: await createProducer(participant, topic) };
  };
  const stranger = await open(tempFolder(t));
  t.is(stranger.producer.pending, 0);
  child.kill('SIGKILL');
  await once(child, 'exit');

  const { participant, topic, producer } = await open(storage);
  t.is(producer.pending, 3);
  await t.throwsAsync(createProducer(participant, topic), { message: /already has a producer/ });
  await producer.add(reading(4), { headers: { seq: '4' } });
  await producer.close({ timeout: 0 });
  const next = await createProducer(participant, topic);
  const done = [];
  await createWorker(participant, topic, ({ seq }, { headers }) => done.push([seq, headers.seq]));
  await next.drain(patience);
  t.deepEqual(
    done,
    [1, 2, 3, 4].map((seq) => [seq, String(seq)]),
  );
  await participant.close();
  t.is((await open(storage)).producer.pending, 0);
});

test.serial(
  'a subscriber of the tracing channels adds headers, and runs the handler in its context',
  async (t) => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const subscribers = {
      'weft:job': { start: ({ headers, data }) => (headers.trace = `of ${data.seq}`) },
      'weft:job:handler': {
        start: ({ around, headers }) => around.push((run) => storage.run(headers.trace, run)),
        error: ({ name, group, attempt, error }) => seen.push([name, group, attempt, error.message].join()),
      },
    };
    for (const [name, subscriber] of Object.entries(subscribers)) {
      tracingChannel(name).subscribe(subscriber);
      t.teardown(() => tracingChannel(name).unsubscribe(subscriber));
    }
    const queue = await openQueue(await openDomain(t));
    await queue.worker((_, { attempt }) => {
      if (attempt === 1) throw new Error(storage.getStore());
      seen.push(storage.getStore());
    });
    const producer = await queue.producer({ backoff: 0 });
    await producer.add(reading(3));
    await producer.drain(patience);
    t.deepEqual(seen, ['jobs,default,1,of 3', 'of 3']);
  },
);
