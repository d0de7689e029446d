// Participants for tests. Each test gets a domain of its own on loopback, and everything closes with the test.
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { createParticipant, t as types } from 'weft-dds';

/** Domain 0 is left to people, and those above 90 to the transport's tests. */
const LAST_DOMAIN = 90;
/** Bounds a wait that should end at once. It only decides how long a failing test takes. */
export const patience = { timeout: 30_000 };

export const Reading = types.struct('test::Reading', {
  sensor: types.key(types.string(64)),
  seq: types.uint32,
  value: types.float64,
});

export const reading = (seq, sensor = 'a') => ({ sensor, seq, value: seq / 2 });

/** A domain that no other test process uses. An abstract socket is the claim, so a crash gives it back. */
export async function claimDomain(t) {
  for (let attempt = process.pid; ; attempt++) {
    const domainId = 1 + (attempt % LAST_DOMAIN);
    const claim = net.createServer().unref();
    try {
      await once(claim.listen(`\0weft-test-domain-${domainId}`), 'listening');
      t.teardown(() => claim.close());
      return domainId;
    } catch (error) {
      if (error.code !== 'EADDRINUSE') throw error;
      if (domainId === LAST_DOMAIN) await sleep(50);
    }
  }
}

/** Returns `join(options?)`, which makes a participant in the test's domain. Its log goes to `join.log`. */
export async function openDomain(t, common = {}) {
  const domainId = await claimDomain(t);
  const join = async (options) => {
    const log = (entry) => join.log.push(entry.message);
    const participant = await createParticipant({ domainId, log, ...common, ...options });
    t.teardown(() => participant.close({ timeout: 0 }));
    return participant;
  };
  return Object.assign(join, { domainId, log: [] });
}

/** Declares a test once for each transport. `body(t, join, transport)` gets what `openDomain` returns. */
export function overBothTransports(test, title, body) {
  for (const transport of ['sharedMemory', 'udp']) {
    test(`${title} (${transport})`, async (t) => {
      await body(t, await openDomain(t, { sharedMemory: transport === 'sharedMemory' }), transport);
    });
  }
}

/** The least `ringSize`. A test that must fill a ring or an inbox asks for it, and does not count on the default. */
export const SMALL_RING = 2 ** 14;

/** A writer and a reader in two participants, matched. */
export async function matchedPair(
  join,
  { type = Reading, qos, writerQos = qos, readerQos = qos, ringSize } = {},
) {
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const writer = await publishing.createWriter(publishing.createTopic('topic', type), {
    qos: writerQos,
    ringSize,
  });
  const reader = await subscribing.createReader(subscribing.createTopic('topic', type), {
    qos: readerQos,
    ringSize,
  });
  await Promise.all([writer.waitForReaders(1, patience), reader.waitForWriters(1, patience)]);
  return { writer, reader, publishing, subscribing };
}

/** Takes until it has `count` samples, changes of state included. */
export async function takeCount(reader, count) {
  const samples = [];
  while (samples.length < count) {
    await reader.waitForData(patience);
    for (const sample of reader.take({ maxSamples: count - samples.length })) samples.push(sample);
  }
  return samples;
}

/** Resolves to the first truthy result of `check`, for a condition that no event announces. */
export async function eventually(check, timeout = patience.timeout) {
  for (const start = performance.now(); ;) {
    // Read before the check, so that a stall cannot end the wait without a last look.
    const waited = performance.now() - start;
    const result = await check();
    if (result) return result;
    if (waited > timeout) throw new Error(`Still false after ${timeout} ms: ${check}`);
    await sleep(Math.min(2 + waited / 10, 25));
  }
}

/** As `eventually`, but without a turn of the event loop. */
export function spinUntil(check) {
  const never = new Int32Array(new SharedArrayBuffer(4));
  for (const limit = performance.now() + patience.timeout / 3; !check(); Atomics.wait(never, 0, 0, 1)) {
    if (performance.now() > limit) throw new Error(`Still false: ${check}`);
  }
}
