import { availableParallelism } from 'node:os';
import ava from 'ava';
import { ReplyJudge } from '../../dist/src/ring/waiting-policy.js';

// With one core nothing polls.
const test = availableParallelism() > 1 ? ava : ava.skip;

function play(judge, laps, { waited, lap = 5, samples = 2 }) {
  for (let count = 0; count < laps; count++) {
    if (waited !== undefined) judge.waited = waited;
    judge.lapEnded(samples, lap);
  }
  return judge.favours;
}

test('a reply is polled for after a run of prompt ones, and no longer once they stay out', (t) => {
  const judge = new ReplyJudge(0.3);
  t.false(play(judge, 2, { waited: 0.1 }));
  t.true(play(judge, 100, { waited: 0.1 }));
  t.true(play(judge, 1, { waited: 4 }));
  t.false(play(judge, 2, {}));
});

test('a reply is not polled for if it is late, takes much of its lap, or is part of a stream', (t) => {
  for (const laps of [{ waited: 0.4 }, { waited: 0.1, lap: 0.3 }, { waited: 0.1, samples: 100 }])
    t.false(play(new ReplyJudge(0.3), 100, laps));
});
