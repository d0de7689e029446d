import { createHook } from 'node:async_hooks';
import { setImmediate as turn } from 'node:timers/promises';
import ava from 'ava';
import { presets } from 'weft-dds';
import { AdaptivePolling } from '../../../dist/src/actors/data/adaptive-polling.js';
import { usableCores } from '../../../dist/src/os/cores.js';
import {
  eventually,
  matchedPair,
  openDomain,
  patience,
  reading,
  Reading,
  takeCount,
} from '../../support/domain.js';
import { stopGlobalClock } from '../../support/fake-clock.js';

// With one core nothing polls.
const test = usableCores() > 1 ? ava.serial : ava.serial.skip;

/** Plays laps of `lap` milliseconds that end now, in which a send is answered after `reply`. `looks` counts how often polling has looked for work. */
function exchange({ lap, reply = lap / 2, samples = 1, replies = true, busy = false }) {
  const work = () => {
    state.looks++;
    return busy;
  };
  const state = { looks: 0, polling: new AdaptivePolling(work, false) };
  const end = performance.now();
  for (let left = 20; left >= 0; left--) {
    if (replies) state.polling.received(end - left * lap - (lap - reply));
    state.polling.sent(samples, end - left * lap);
  }
  return state;
}

async function looksInTwoTurns(state) {
  const before = state.looks;
  await turn();
  await turn();
  return state.looks - before;
}

test('a quick exchange is polled for, until it ends', async (t) => {
  const state = exchange({ lap: 0.05 });
  await eventually(() => state.looks > 0);
  await eventually(async () => (await looksInTwoTurns(state)) === 0);
  t.is(await looksInTwoTurns(state), 0);
});

test("polling ends under a test's fake timers", async (t) => {
  const state = exchange({ lap: 0.05 });
  stopGlobalClock(t);
  while (await looksInTwoTurns(state));
  t.is(await looksInTwoTurns(state), 0);
});

test('polling that always finds work lets the event loop turn, and can be stopped', async (t) => {
  const state = exchange({ lap: 0.05, busy: true });
  await eventually(() => looksInTwoTurns(state));
  state.polling.stop();
  t.is(await looksInTwoTurns(state), 0);
});

test('in a slow exchange a prompt reply is polled for, and the pause after it is not', async (t) => {
  const state = exchange({ lap: 10, reply: 0.2, busy: true });
  await eventually(() => looksInTwoTurns(state));
  t.false(state.polling.received());
  t.is(await looksInTwoTurns(state), 0);
});

test("in a slow exchange the application's prompt reply is polled for", async (t) => {
  const state = exchange({ lap: 10, reply: 9.8, busy: true });
  t.is(await looksInTwoTurns(state), 0);
  state.polling.received();
  await eventually(() => looksInTwoTurns(state));
  state.polling.sent(1, performance.now());
  t.is(await looksInTwoTurns(state), 0);
});

for (const [what, laps] of Object.entries({
  'a slow exchange': { lap: 10 },
  'a reply that takes much of its lap': { lap: 2, reply: 0.9 },
  'a stream in one direction': { lap: 0.05, replies: false },
  'a stream in both directions': { lap: 0.05, samples: 100 },
})) {
  test(`${what} is not polled for`, async (t) => {
    const state = exchange(laps);
    t.is(await looksInTwoTurns(state), 0);
    t.false(state.polling.received());
  });
}

test('a reader is told to expect a reply, until the replies turn into a stream', (t) => {
  const { polling } = exchange({ lap: 0.05 });
  const told = Array.from({ length: 100 }, () => polling.received());
  polling.stop();
  t.deepEqual([told[0], told[99]], [true, false]);
});

const workers = new Set();
process.on('worker', (worker) => workers.add(worker.once('exit', () => workers.delete(worker))));

/** Resolves once this thread and each worker have waited in their event loops, which a thread that polls does not. */
async function allAsleep() {
  const idle = (thread) => thread.performance.eventLoopUtilization().idle;
  const before = [{ performance }, ...workers].map((thread) => [thread, idle(thread)]);
  await eventually(() => before.every(([thread, time]) => idle(thread) > time + 1));
}

ava.serial('requests and replies over UDP keep their order, also across pauses', async (t) => {
  const qos = presets.lossless;
  const join = await openDomain(t, { sharedMemory: false });
  const { writer: asks, reader: requests, publishing, subscribing } = await matchedPair(join, { qos });
  const answers = await subscribing.createWriter(subscribing.createTopic('replies', Reading), { qos });
  const replies = await publishing.createReader(publishing.createTopic('replies', Reading), { qos });
  await answers.waitForReaders(1, patience);
  const echo = (async () => {
    for await (const { data } of requests) await answers.write(data);
  })();

  const seen = [];
  await asks.write(reading(0));
  for await (const { data } of replies) {
    if (seen.push(data.seq) === 2000) break;
    // So that each thread must be woken again.
    if (seen.length % 250 === 0) await allAsleep();
    await asks.write(reading(seen.length));
  }
  await requests.close();
  await echo;
  t.deepEqual(seen, [...Array(2000).keys()]);
});

test('an exchange that is over does not make a reader poll after samples from shared memory', async (t) => {
  const join = await openDomain(t);
  const { writer, reader, subscribing } = await matchedPair(join, { qos: presets.lossless });
  const remote = await join({ sharedMemory: false });
  const qos = presets.lossless;
  const overUdp = await remote.createWriter(remote.createTopic(writer.topic.name, Reading), { qos });
  const asks = await subscribing.createWriter(subscribing.createTopic('requests', Reading), { qos });
  const requests = await remote.createReader(remote.createTopic('requests', Reading), { qos });
  await Promise.all([overUdp.waitForReaders(1, patience), asks.waitForReaders(1, patience)]);

  let turns = 0;
  const counter = createHook({ init: (_, type) => void (turns += Number(type === 'Immediate')) });
  t.teardown(() => counter.disable());
  const [rounds, samples] = [20, 5];
  // Whether an exchange is quick enough to be polled for depends on the machine, so there are many.
  for (let round = 0; round < rounds; round++) {
    for (let lap = 0; lap < 50; lap++) {
      await asks.write(reading(lap));
      await overUdp.write((await takeCount(requests, 1))[0].data);
      await takeCount(reader, 1);
    }
    await allAsleep();
    counter.enable();
    for (let seq = 0; seq < samples; seq++) {
      await writer.write(reading(seq));
      await takeCount(reader, 1);
      await allAsleep();
    }
    counter.disable();
  }
  t.true(turns <= 5 * rounds * samples, `${turns} turns`);
});
