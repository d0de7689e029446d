// A reader that is stopped for three times its lease.
import test from 'ava';
import { eventually, openDomain } from '../support/domain.js';
import { peer } from '../survival/peer.js';

const KEYS = 50;

async function write({ join, Probe, presets, say, hear, sleep, keys }) {
  const { participant, topic } = await join();
  const latest = await participant.createWriter(topic, {
    qos: { reliability: 'reliable' },
    ringSize: 2 ** 18,
  });
  const all = await participant.createWriter(participant.createTopic('all', Probe), {
    qos: { ...presets.lossless, reliability: { kind: 'reliable', maxBlockingTime: 200 } },
  });
  await Promise.all([latest.waitForReaders(2), all.waitForReaders(1)]);
  const last = {};
  let [seq, refused, stop] = [0, 0, false];
  const put = (id) => {
    last[id] = ++seq;
    const body = new Uint8Array(seq % 100 === 1 ? 100_000 : 200).fill(seq);
    if (!latest.tryWrite({ id, seq, body })) refused++;
  };
  put(0);
  await hear();
  // Written once, a great many samples before the reader looks again.
  put(keys);
  const writing = (async () => {
    for (; !stop; await sleep(10)) for (let count = 0; count < 30; count++) put(seq % keys);
  })();
  let accepted = 0;
  try {
    for (; ; accepted++) await all.write({ id: 0, seq: accepted + 1, body: new Uint8Array(1000) });
  } catch ({ code, message }) {
    say({ code, message, accepted });
  }
  await hear();
  stop = true;
  await writing;
  say({ last, seq, refused, matched: latest.getStatus('publicationMatched') });
  await hear();
  await participant.close();
}

async function read({ join, Probe, presets, say, hear, until, pauses, log }) {
  const { participant, topic } = await join();
  const latest = await participant.createReader(topic, {
    qos: { reliability: 'reliable', history: 'keepAll' },
  });
  const all =
    pauses &&
    (await participant.createReader(participant.createTopic('all', Probe), { qos: presets.lossless }));
  await latest.waitForData();
  const loan = latest.takeLoaned();
  const last = { 0: 1 };
  let [taken, previous, wrong, allTaken] = [1, 1, 0, 0];
  latest.on('dataAvailable', () => {
    for (const { data, info } of latest.take()) {
      if (!info.valid) continue;
      if (data.seq <= previous || data.body[0] !== data.seq % 256 || data.body.at(-1) !== data.seq % 256)
        wrong++;
      last[data.id] = previous = data.seq;
      taken++;
    }
  });
  say(all && all.guid);
  const { seq, accepted } = await hear();
  await until(() => previous === seq);
  if (all) await until(() => (allTaken += all.take().length) === accepted);
  const loanIsWhole = loan[0].data.body.length === 100_000 && loan[0].data.body.every((byte) => byte === 1);
  const lost = latest.getStatus('sampleLost').totalCount;
  const matches = latest.getStatus('subscriptionMatched').totalCount;
  await participant.close();
  return { last, taken, lost, wrong, loanIsWhole, matches, log };
}

/** Shares no memory, so that it is dropped when its lease ends: three times as late as the reader's. */
async function idle({ join, say, hear }) {
  await join({
    name: 'idle',
    sharedMemory: false,
    discovery: { leaseDuration: 31_000, announcementPeriod: 1000 },
  });
  say('ready');
  await hear();
}

test('a reader that is stopped for 30 s holds up only keep-all writers, and resumes by itself', async (t) => {
  t.timeout(230_000);
  const join = await openDomain(t);
  const data = { domainId: join.domainId, keys: KEYS };
  const [watcher, witness] = [await join(), peer(t, idle, data)];
  const knowsWitness = async () => (await watcher.diagnose()).peers.some(({ name }) => name === 'idle');
  await witness.next();
  await eventually(knowsWitness);
  const writer = peer(t, write, data);
  const [paused, running] = [true, false].map((pauses) => peer(t, read, { ...data, pauses }));
  const [guid] = await Promise.all([paused.next(), running.next()]);
  for (const { child } of [paused, witness]) child.kill('SIGSTOP');
  writer.tell();
  const [timeout] = await Promise.all([
    writer.next(),
    eventually(async () => !(await knowsWitness()), 120_000),
  ]);
  t.is(timeout.code, 'TIMEOUT');
  t.true(timeout.message.includes(`Reader ${guid} is`), timeout.message);

  writer.tell();
  const { last, seq, refused, matched } = await writer.next();
  t.is(refused, 0);
  t.like(matched, { currentCount: 2, totalCount: 2 });
  const expected = { last, wrong: 0, loanIsWhole: true, matches: 1, log: [] };
  // The other reader has everything while this one is still stopped.
  running.tell({ seq });
  const other = await running.next();
  t.like(other, expected);
  t.true(other.taken > 0.9 * seq);

  paused.child.kill('SIGCONT');
  paused.tell({ seq, accepted: timeout.accepted });
  const resumed = await paused.next();
  t.like(resumed, expected);
  t.true(resumed.lost > 0);
  t.is(resumed.taken + resumed.lost, seq);
  t.log(`Of ${seq} samples, the running reader took ${other.taken}, and the stopped one ${resumed.taken}.`);
  writer.tell();
  t.is(await writer.exited, 0);
});
