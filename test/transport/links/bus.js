// A link on which every frame reaches every end. Its options can make it misbehave.
import { threadId } from 'node:worker_threads';

/** The words of `options.probe`, which the test shares with the link. */
export const [MADE, CLOSED, TICKS, CUT, THREAD, FAIL] = [0, 1, 2, 3, 4, 5];
export const newProbe = () => new Int32Array(new SharedArrayBuffer(24));

export function fail(how) {
  if (how === 'throws') throw new Error('No such device');
  if (how === 'rejects') return Promise.reject(new Error('No such device'));
  if (how === 'exits') process.exit(3);
  if (how === 'waits') return new Promise(() => {});
  while (how === 'spins');
}

/** Counts for as long as the thread lives. */
export function tick(probe) {
  setInterval(() => {
    Atomics.add(probe, TICKS, 1);
    if (Atomics.load(probe, FAIL)) throw new Error('Unplugged');
  }, 1);
}

export default async function bus({ name, probe = newProbe(), fails = {}, ...members }) {
  Atomics.add(probe, MADE, 1);
  Atomics.store(probe, THREAD, threadId);
  tick(probe);
  await fail(fails.make);
  const channel = new BroadcastChannel(name);
  return {
    maxDatagram: 8192,
    open(receive) {
      channel.onmessage = ({ data }) => Atomics.load(probe, CUT) || receive(data);
      return fail(fails.open);
    },
    send: (frame) => fail(fails.send) ?? (Atomics.load(probe, CUT) || channel.postMessage(frame)),
    close() {
      Atomics.add(probe, CLOSED, 1);
      return fail(fails.close);
    },
    ...members,
  };
}
