import { availableParallelism } from 'node:os';
import { setImmediate as turn } from 'node:timers/promises';
import ava from 'ava';
import { Conversation } from '../../dist/src/actors/conversation.js';
import { eventually } from '../support/domain.js';

// With one core nothing polls.
const test = availableParallelism() > 1 ? ava.serial : ava.serial.skip;

/** Plays laps of `lap` milliseconds that end now. `looks` counts how often the conversation has looked for work. */
function converse({ lap, samples = 1, replies = true, busy = false }) {
  const work = () => {
    state.looks++;
    return busy;
  };
  const state = { looks: 0, conversation: new Conversation(work) };
  const end = performance.now();
  for (let left = 20; left >= 0; left--) {
    if (replies) state.conversation.received();
    state.conversation.sent(samples, end - left * lap);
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
  const state = converse({ lap: 0.05 });
  await eventually(() => state.looks > 0);
  await eventually(async () => (await looksInTwoTurns(state)) === 0);
  t.is(await looksInTwoTurns(state), 0);
});

test('polling that always finds work lets the event loop turn, and can be stopped', async (t) => {
  const state = converse({ lap: 0.05, busy: true });
  await eventually(() => looksInTwoTurns(state));
  state.conversation.stop();
  t.is(await looksInTwoTurns(state), 0);
});

for (const [what, laps] of Object.entries({
  'a slow exchange': { lap: 10 },
  'a stream in one direction': { lap: 0.05, replies: false },
  'a stream in both directions': { lap: 0.05, samples: 100 },
})) {
  test(`${what} is not polled for`, async (t) => {
    t.is(await looksInTwoTurns(converse(laps)), 0);
  });
}
