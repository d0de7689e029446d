// Weft, in its default scope, against Debian's Cyclone DDS and Fast DDS 2 and 3, as the writer and as the reader.
import test from 'ava';
import { eventually } from '../support/domain.js';
import { createLab } from '../support/namespaces.js';
import { buildPeer, needingPeers, startPeer, vendors } from './peers/peers.js';
import { peerTypes } from './peers/samples.js';

const run = needingPeers(test) === test ? test.serial : test.skip;
const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);
const numbers = (samples) => samples.map(({ seq }) => seq);

/** Long enough that a busy machine does not let it lapse. */
const LEASE = 1500;

const lab = createLab();
/** For each vendor, a host on which one participant of theirs and one of Weft's serve most tests. */
const rigs = {};
let topics = 0;

async function startRig(vendor) {
  const host = lab.host({ loopbackMulticast: true });
  const capture = await host.capture('lo', { timeout: 600_000 });
  const [theirs, weft] = await Promise.all(
    [vendor, 'weft'].map((name) => startPeer(host, name, { timeout: 600_000 })),
  );
  return { host, capture, [vendor]: theirs, weft };
}

test.before(async () => {
  if (run !== test.skip) await Promise.all(vendors.map(buildPeer));
});
test.after.always(async () => {
  for (const rig of Object.values(rigs)) await (await rig).weft.close();
  lab.close();
});

/** Declares a test for each vendor and direction. `body` gets the means to make endpoints on a new topic. */
function bothWays(title, body, { only = () => true, alone = false, lease } = {}) {
  for (const vendor of vendors) {
    for (const [from, to] of [
      ['weft', vendor],
      [vendor, 'weft'],
    ]) {
      if (!only({ from, to })) continue;
      run(`${from} to ${to}: ${title}`, async (t) => {
        const host = alone && createLab(t).host({ loopbackMulticast: true });
        const rig = alone
          ? {
              host,
              [from]: await startPeer(host, from, { lease }),
              [to]: await startPeer(host, to, { lease }),
            }
          : await (rigs[vendor] ??= startRig(vendor));
        if (alone) t.teardown(() => rig.weft.close());
        const topic = `topic${++topics}`;
        const writer = (options) => rig[from].writer({ topic, ...options });
        const reader = (options) => rig[to].reader({ topic, ...options });
        const pair = async (options, readerOptions = options) => {
          const ends = await Promise.all([writer(options), reader(readerOptions)]);
          await Promise.all(ends.map((end) => end.matched()));
          return ends;
        };
        await body(t, {
          writer,
          reader,
          pair,
          topic,
          from,
          to,
          host: rig.host,
          sender: rig[from],
          receiver: rig[to],
        });
      });
    }
  }
}

/** Repeats an action until the promise settles. */
async function keepDoing(action, promise) {
  let settled = false;
  const result = promise.finally(() => (settled = true));
  result.catch(() => {});
  let round = 0;
  await eventually(async () => settled || void (await action(round++)), Infinity);
  return result;
}

/**
 * Makes a second pair, whose lease is longer than `LEASE`. Resolves to a function that renews that lease once,
 * and waits until its reader finds it lapsed. By then a lease of `LEASE` would have lapsed too.
 */
async function longerLease({ pair, topic }) {
  const [writer, reader] = await pair({
    topic: `${topic}/longer`,
    liveliness: 'manualByTopic',
    lease: 1.5 * LEASE,
  });
  return async () => {
    reader.events.length = 0;
    await writer.write();
    await reader.seen('liveliness', { alive: 0, notAlive: 1 });
    await writer.close();
  };
}

bothWays(
  'reliable samples arrive in order, once, through 10% loss',
  async (t, { pair, host }) => {
    const [writer, reader] = await pair();
    t.teardown(host.drop({ percent: 10, match: 'meta l4proto udp' }));
    await writer.write({ count: 1000, size: 500 });
    t.deepEqual(numbers(await reader.samples(1000)), range(1000));
    t.deepEqual(reader.all('lost'), []);
  },
  { alone: true },
);

bothWays(
  'after an outage longer than the lease, a durable reader has each sample once and each key alive',
  async (t, { pair, host, from }) => {
    const [writer, reader] = await pair({ durable: true });
    await writer.write({ name: 'unchanged', seq: 0 });
    await reader.samples(1);
    const heal = host.drop({ match: 'meta l4proto udp' });
    await Promise.all([writer.matched(0), reader.matched(0)]);
    await writer.write({ name: 'new', seq: 1, count: 5 });
    heal();
    await reader.seen('sample', { seq: 5 });
    // Another vendor's reader may take the history for new.
    t.deepEqual([...new Set(numbers(reader.all('sample')))], range(6));
    if (from === 'weft') return;
    t.is(reader.all('sample').length, 6);
    await reader.seen('state', { name: 'unchanged', state: 'alive' });
  },
  { alone: true, lease: 2000 },
);

bothWays('best-effort samples arrive', async (t, { pair }) => {
  const [writer, reader] = await pair({ reliable: false });
  const samples = await keepDoing((seq) => writer.write({ seq, size: 3 }), reader.samples(3));
  t.true(samples.every(({ intact, size }) => intact && size === 3));
});

bothWays('large samples arrive intact', async (t, { pair }) => {
  const [writer, reader] = await pair();
  const sizes = [65_400, 100_001, 2 ** 20, 4 * 2 ** 20 + 3];
  for (const [seq, size] of sizes.entries()) await writer.write({ seq, size });
  t.deepEqual(
    await reader.samples(4),
    sizes.map((size, seq) => ({ event: 'sample', name: 'a', seq, size, intact: true })),
  );
});

bothWays(
  'a late joiner gets the history of each key, and a volatile one none',
  async (t, { writer, reader }) => {
    const source = await writer({ durable: true, depth: 2 });
    await source.write({ name: 'once', seq: 1 });
    await source.write({ name: 'busy', seq: 10, count: 5 });
    const late = await reader({ durable: true });
    await late.samples(3);
    const volatile = await reader();
    await Promise.all([source.matched(2), volatile.matched()]);
    await source.acknowledged();
    await source.write({ seq: 20 });
    await Promise.all([late, volatile].map((end) => end.seen('sample', { seq: 20 })));
    t.deepEqual(numbers(late.all('sample')), [1, 13, 14, 20]);
    t.deepEqual(numbers(volatile.all('sample')), [20]);
  },
);

bothWays('the strongest writer owns an instance until it leaves', async (t, { pair, writer }) => {
  const [weak, reader] = await pair({ strength: 1 });
  const strong = await writer({ strength: 2 });
  await Promise.all([strong.matched(), reader.matched(2)]);
  await strong.write({ seq: 1 });
  await reader.samples(1);
  await weak.write({ seq: 2 });
  await weak.write({ name: 'other', seq: 3 });
  t.deepEqual(numbers(await reader.samples(2)), [1, 3]);
  await strong.close();
  await keepDoing(() => weak.write({ seq: 4 }), reader.seen('sample', { seq: 4 }));
});

bothWays('a reader notices a missed deadline', async (t, { pair }) => {
  const [writer, reader] = await pair({ deadline: 100 }, { deadline: 150 });
  t.deepEqual(reader.all('deadlineMissed'), []);
  await writer.write();
  await reader.seen('deadlineMissed');
});

for (const liveliness of ['manualByTopic', 'manualByParticipant']) {
  bothWays(
    `${liveliness} liveliness holds while asserted, lapses, and returns with a sample`,
    async (t, { pair, topic }) => {
      const lapse = await longerLease({ pair, topic });
      const [writer, reader] = await pair({ liveliness, lease: LEASE });
      await writer.write();
      await reader.samples(1);
      await reader.seen('liveliness', { alive: 1 });
      reader.events.length = 0;
      await keepDoing(writer.assertLiveliness, lapse());
      t.deepEqual(
        reader.all('liveliness').filter(({ alive }) => alive === 0),
        [],
      );
      await reader.seen('liveliness', { alive: 0, notAlive: 1 });
      reader.events.length = 0;
      await writer.write();
      await reader.seen('liveliness', { alive: 1 });
      await writer.close();
    },
  );
}

bothWays(
  'automatic liveliness holds while the writer runs, and lapses when it freezes',
  async (t, { pair, topic, sender }) => {
    const lapse = await longerLease({ pair, topic });
    const [writer, reader] = await pair({ lease: LEASE });
    await writer.write();
    await reader.seen('liveliness', { alive: 1 });
    reader.events.length = 0;
    await lapse();
    t.deepEqual(reader.all('liveliness'), []);
    sender.child.kill('SIGSTOP');
    await reader.seen('liveliness', { alive: 0, notAlive: 1 }).finally(() => sender.child.kill('SIGCONT'));
  },
  { alone: true },
);

for (const type of ['final', 'appendable']) {
  bothWays(`samples, a dispose and an unregistration of the ${type} type arrive`, async (t, { pair }) => {
    const [writer, reader] = await pair({ type });
    const names = ['short', 'a key that is longer than a key hash'];
    for (const name of names) await writer.write({ name, seq: 7, size: 5 });
    t.deepEqual(
      await reader.samples(2),
      names.map((name) => ({ event: 'sample', name, seq: 7, size: 5, intact: true })),
    );
    await writer.dispose(names[0]);
    await reader.seen('state', { name: names[0], state: 'notAliveDisposed' });
    await writer.unregister(names[1]);
    await reader.seen('state', { name: names[1], state: 'notAliveNoWriters' });
  });
}

bothWays(
  'a writer that is set to XCDR2 is reported as incompatible',
  async (t, { writer, reader }) => {
    const type = 'appendable';
    const [source] = await Promise.all([writer({ type, representation: 'xcdr2' }), reader({ type })]);
    t.like(await source.seen('incompatible'), { policy: 23 });
  },
  { only: ({ to }) => to.startsWith('fastdds') },
);

for (const type of ['final', 'appendable']) {
  bothWays(
    `a default writer of the ${type} type turns to XCDR2 for a later reader that takes nothing else`,
    async (t, { pair, reader }) => {
      const [source, first] = await pair({ type });
      await first.close();
      await source.matched(0);
      const sink = await reader({ type, representation: 'xcdr2' });
      await sink.matched();
      t.like(await keepDoing(() => source.write({ size: 5 }), sink.seen('sample')), {
        size: 5,
        intact: true,
      });
    },
    { only: ({ to }) => to === 'fastdds3' },
  );
}

bothWays(
  'large samples of an appendable type arrive intact through loss',
  async (t, { pair, host }) => {
    const [writer, reader] = await pair({ type: 'appendable' });
    t.teardown(host.drop({ percent: 5, match: 'meta l4proto udp' }));
    await writer.write({ count: 10, size: 200_001 });
    t.deepEqual(
      await reader.samples(10),
      range(10).map((seq) => ({ event: 'sample', name: 'a', seq, size: 200_001, intact: true })),
    );
  },
  { alone: true },
);

bothWays(
  'a volatile reader gets all that a durable writer wrote after it matched, however late it matches itself',
  async (t, { writer, reader, host }) => {
    const sink = await reader();
    // The writer learns of the reader, while the reader's side hears nothing.
    const probe = await writer({ durable: true });
    await Promise.all([probe.matched(), sink.matched()]);
    const heal = host.drop({ match: 'meta l4proto udp' });
    const source = await writer({ durable: true });
    await source.matched();
    await source.write({ count: 20 });
    heal();
    t.deepEqual(numbers(await sink.samples(20)), range(20));
  },
  { only: ({ from }) => from.startsWith('fastdds'), alone: true },
);

bothWays(
  "a writer that is manual by participant lives on another writer's samples",
  async (t, { pair, topic }) => {
    const lapse = await longerLease({ pair, topic });
    const [quiet, watcher] = await pair({ liveliness: 'manualByParticipant', lease: LEASE });
    const [busy] = await pair({ topic: `${topic}/other`, liveliness: 'manualByParticipant', lease: LEASE });
    await quiet.write();
    await watcher.samples(1);
    await watcher.seen('liveliness', { alive: 1 });
    watcher.events.length = 0;
    await keepDoing(() => busy.write(), lapse());
    t.deepEqual(
      watcher.all('liveliness').filter(({ alive }) => alive === 0),
      [],
    );
    await watcher.seen('liveliness', { alive: 0, notAlive: 1 });
    await Promise.all([quiet.close(), busy.close()]);
  },
);

for (const [name, policy, offered, requested] of [
  ['reliability', 11, { reliable: false }, {}],
  ['durability', 2, {}, { durable: true }],
  ['deadline', 4, { deadline: 2000 }, { deadline: 1000 }],
  ['ownership', 6, { strength: 1 }, {}],
  ['liveliness', 8, { lease: 20_000 }, { lease: 10_000 }],
]) {
  bothWays(`both sides report incompatible ${name}`, async (t, { writer, reader }) => {
    for (const end of await Promise.all([writer(offered), reader(requested)])) {
      t.like(await end.seen('incompatible'), { policy });
      t.deepEqual(end.all('matched'), []);
    }
  });
}

bothWays(
  'the first sample after the match and the last before closing arrive',
  async (t, { writer, reader, sender, from }) => {
    const [source, sink] = await Promise.all([writer(), reader()]);
    if (from === 'weft') {
      await Promise.all([source.waitForReaders(), source.write({ count: 50, size: 20_000 }), sender.close()]);
    } else {
      await source.matched();
      await Promise.all([source.write({ count: 50, size: 20_000 }), source.acknowledged(), sender.close()]);
    }
    t.deepEqual(numbers(await sink.samples(50)), range(50));
  },
  { alone: true },
);

for (const type of ['final', 'appendable']) {
  bothWays(
    `a reader that knows only the topic's name learns the ${type} type`,
    async (t, { writer, reader }) => {
      const source = await writer({ type, durable: true });
      await source.write({ name: 'learned', seq: 5, size: 9 });
      const sink = await reader({ type: 'learned', durable: true });
      t.like(await sink.seen('sample'), { name: 'learned', seq: 5, size: 9, intact: true });
    },
    { only: ({ from }) => from === 'cyclone' },
  );
}

bothWays(
  'the peer learns the types of a Weft writer',
  async (t, { receiver, sender, topic }) => {
    for (const [type, { name }] of Object.entries(peerTypes)) {
      await sender.writer({ topic: topic + type, type });
      t.like(await receiver.resolve(topic + type), { name, keys: 1 });
    }
  },
  { only: ({ to }) => to === 'cyclone', alone: true },
);

for (const vendor of vendors) {
  run(`tshark finds nothing malformed in what Weft sent to ${vendor}`, async (t) => {
    const { capture } = await (rigs[vendor] ??= startRig(vendor));
    await capture.stop();
    t.true(capture.read('rtps.vendorId == 0x5746').length > 0);
    t.deepEqual(
      capture.read('rtps.vendorId == 0x5746 && (_ws.malformed || _ws.expert.severity >= warning)', [
        'frame.number',
        '_ws.col.Info',
        '_ws.expert.message',
      ]),
      [],
    );
  });
}
