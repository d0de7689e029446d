// How many peers and unanswered handshakes this thread has. When many participants start at once, answers are
// late rather than lost, and repeats at the usual pace would take the time that answering needs.

/** Up to this many, repeats keep their periods. */
const SMALL_CROWD = 64;
/** Milliseconds for each one more, which holds the thread to about 500 repeats a second. */
const PERIOD_EACH = 2;
const MAX_PERIOD = 4000;

export const crowd = { size: 0 };

/** The least time between repeats of one message. */
export function minRepeatPeriod(): number {
  return Math.min(MAX_PERIOD, Math.max(0, crowd.size - SMALL_CROWD) * PERIOD_EACH);
}
