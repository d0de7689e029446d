// Waiting for a sample that has not been read: on the event loop, or by blocking the thread.
import { checkOptions } from '../../core/checks.js';
import { ddsError } from '../../core/errors.js';
import { Alarm } from '../infrastructure/alarm.js';
import { monotonic } from '../../core/clock.js';
import { BLOCKED_WRITES_PERIOD, SPINS, WORKERS_PERIOD } from '../../ring/waiting-policy.js';
import { checkDuration, type WaitOptions } from '../infrastructure/waiting.js';
import { runBlockedWrites } from '../publication/write-queue.js';
import type { ReaderCore } from './reader-core.js';

export interface SyncWaitOptions {
  /** Milliseconds until it returns `false`. Default `Infinity`. */
  timeout?: number;
  /** Milliseconds to poll, which keeps a core busy, before it sleeps. Default 0. */
  spin?: number;
}

const SYNC_OPTIONS = ['timeout', 'spin'];

/** The next look at the workers. It outlasts a call, since a loop of short waits blocks the thread too. */
let pumpAt = 0;

function hasData({ cache, feed }: ReaderCore, pull: boolean): boolean {
  if (pull && cache.store.unreadCount === 0) feed.pull(false);
  cache.expire();
  return cache.store.unreadCount > 0;
}

async function explainSilence(reader: ReaderCore): Promise<string> {
  const { size } = reader.matches;
  if (size === 0) return `It has no writer. ${await reader.explainMatches()}`;
  const filter = reader.topic.name === reader.setup.topic?.name ? '' : ' that passes the filter';
  const earlier =
    reader.qos.durability.kind === 'volatile'
      ? ' A volatile reader gets only what is written after the match.'
      : '';
  return `Its ${size === 1 ? 'writer has' : `${size} writers have`} written nothing new${filter}.${earlier}`;
}

/** @internal */
export function awaitData(reader: ReaderCore, options: WaitOptions | undefined): Promise<void> {
  // The first look leaves the rings to the feed's next turn, so that a loop of waits lets the event loop run.
  let looks = 0;
  return reader.waiters.wait(
    () => hasData(reader, looks++ > 0),
    options,
    async (timeout) =>
      `${reader.label} received nothing within ${timeout} ms. ${await explainSilence(reader)}`,
  );
}

/** @internal */
export function blockForData(reader: ReaderCore, options: SyncWaitOptions): boolean {
  const { session, feed } = reader;
  checkOptions('waitForDataSync()', options, SYNC_OPTIONS);
  const timeout = checkDuration('timeout', options.timeout, Infinity);
  const spin = checkDuration('spin', options.spin, 0);
  if (hasData(reader, true)) return true;
  if (session.hasDataPath && timeout > 0) {
    throw ddsError(
      'would-deadlock',
      `With ${session.settings.workers ? "dataPath: 'caller'" : 'workers: false'}, blocking would stop the protocol too. Use waitForData().`,
    );
  }
  const start = monotonic();
  for (let now = start; now < start + timeout; now = monotonic()) {
    // Looking for data reads the mail, which may have told of a death and so closed the notifier.
    if (reader.failure) throw reader.failure;
    const longest = runBlockedWrites() ? BLOCKED_WRITES_PERIOD : WORKERS_PERIOD;
    if (now < start + spin) for (let round = 0; round < SPINS && !feed.pending; round++);
    else if (feed.sleep()) {
      const until = Math.min(now + longest, start + timeout, Alarm.quietUntil);
      session.notifier.waitSync(Math.max(0, until - now));
    }
    if (now >= pumpAt) {
      pumpAt = now + WORKERS_PERIOD;
      session.system.pump();
    }
    Alarm.fireDue();
    if (reader.failure) throw reader.failure;
    if (hasData(reader, true)) return true;
  }
  return false;
}
