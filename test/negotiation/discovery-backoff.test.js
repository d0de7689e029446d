import { setImmediate as turn } from 'node:timers/promises';
import test from 'ava';
import { useClock } from '../../dist/src/core/clock.js';
import { backoff, minRepeatPeriod, PatientClock } from '../../dist/src/negotiation/discovery-backoff.js';

test('repeats slow down only when many wait for an answer', (t) => {
  const periods = [64, 164, 1e6].map((size) => {
    backoff.size = size;
    return minRepeatPeriod();
  });
  t.deepEqual(periods, [0, 200, 4000]);
});

test('the clock runs slow while datagrams wait in a socket, and only then', async (t) => {
  let now = 0;
  useClock({ monotonic: () => now });
  t.teardown(() => useClock(undefined));
  const clock = new PatientClock();
  clock.countDatagram();
  await turn();
  now += 5;
  clock.now();
  t.is(clock.lag, 0);
  for (let count = 0; count < 32; count++) clock.countDatagram();
  await turn();
  t.is(backoff.busySockets, 1);
  now += 20;
  await turn();
  t.is(backoff.busySockets, 0);
  t.is(clock.lag, 18);
});
