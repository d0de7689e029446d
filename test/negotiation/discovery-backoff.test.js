import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { backoff, minRepeatPeriod, PatientClock } from '../../dist/src/negotiation/discovery-backoff.js';

test('repeats slow down only when many wait for an answer', (t) => {
  const periods = [64, 164, 1e6].map((size) => {
    backoff.size = size;
    return minRepeatPeriod();
  });
  t.deepEqual(periods, [0, 200, 4000]);
});

test('the clock runs slow while datagrams wait in a socket, and only then', async (t) => {
  const clock = new PatientClock();
  clock.countDatagram();
  await sleep(5);
  clock.now();
  t.is(clock.lag, 0);
  for (let count = 0; count < 32; count++) clock.countDatagram();
  await turn();
  t.is(backoff.busySockets, 1);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
  await turn();
  t.is(backoff.busySockets, 0);
  t.true(clock.lag >= 17);
});
