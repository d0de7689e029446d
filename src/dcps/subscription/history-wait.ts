// Waiting for the history of durable writers, and before that for discovery to find them.
import { checkChoice, checkOptions } from '../../core/checks.js';
import { after } from '../../core/clock.js';
import type { WaitOptions } from '../infrastructure/waiting.js';
import type { ReaderCore } from './reader-core.js';

export interface HistoryWaitOptions extends WaitOptions {
  /** First waits until the writers that are running have been found and matched. Default `false`. */
  afterDiscovery?: boolean | undefined;
}

/** Milliseconds between questions to the control worker, each of which repeats its own to peers. */
const ASK_PERIOD = 20;

/** @internal */
export async function awaitHistory(reader: ReaderCore, options: HistoryWaitOptions = {}): Promise<void> {
  checkOptions('A wait', options, ['timeout', 'signal', 'afterDiscovery']);
  const { afterDiscovery = false, ...bounds } = options;
  const { session, feed } = reader;
  let unsettled = checkChoice('afterDiscovery', afterDiscovery, [true, false])
    ? 'Discovery has just begun.'
    : undefined;
  let isOver = false;

  const ask = async (): Promise<void> => {
    if (isOver) return;
    const readers = (feed.parts ?? [reader]).map(({ guid }) => guid);
    // A call fails when the worker has died, and that fails the wait too.
    const answer = await session.call('whyUnsettled', readers).catch(() => unsettled);
    if (isOver || reader.failure) return;
    // The matches that the answer counts on are in the mail.
    reader.refresh();
    unsettled = answer;
    if (answer === undefined) reader.waiters.notify();
    else after(ASK_PERIOD, () => void ask());
  };

  reader.refresh();
  const waiting = reader.waiters.wait(
    () => unsettled === undefined && feed.caughtUp,
    bounds,
    (timeout) =>
      `${reader.label} did not get all history within ${timeout} ms. ${unsettled ? `${unsettled} ` : ''}If the reader is at its resource limits, take samples meanwhile.`,
  );
  if (unsettled !== undefined) void ask();
  await waiting.finally(() => (isOver = true));
}
