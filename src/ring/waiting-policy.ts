// When a thread spins, polls or sleeps, and how long it works before it lets others run.
//
// Sleeping is the rule. A thread that finds nothing to do declares that in its rings, and whoever gives it work
// signals its notifier. That costs nothing while idle, but each sleep and wake-up costs both sides tens of
// microseconds. So there are four exceptions:
//
// - Looking again. While its waits are shorter than a sleep, a reader or writer on an event loop looks again on
//   each turn. The event loop keeps running. `Lookout` decides.
// - Polling. A round trip over UDP passes through six threads' waits, and waking an idle core costs more than all
//   the work. So during a quick exchange of requests and replies, the UDP worker polls its socket and the reading
//   thread its inbox. Both yield their core to any thread that wants it. `LapJudge` decides.
// - Polling for one reply. A thread that has been answered promptly of late, and is idle for most of the time, stays
//   awake from its request until the reply. `ReplyJudge` decides.
// - Spinning. Only `waitForDataSync({ spin })` spins, and for as long as its caller says.
//
// The first three end by themselves when they stop paying, and never start on a machine with one core, where the
// other side could not run meanwhile. Nor do they under a CPU quota of less than two, which they would use up.
//
// The locks and semaphores of shm/ wait in slices of their own, so that they notice a holder's death and their
// thread can be terminated. Those are part of each primitive, and are not tuned for speed.
import { monotonic } from '../core/clock.js';
import { usableCores } from '../os/cores.js';

const hasSeveralCores = (): boolean => usableCores() > 1;

// Sleeping: what wakes a thread that nobody signals.

/** Milliseconds between a notifier's declarations that its owner sleeps, in case a stray write erased the last. */
export const REARM_PERIOD = 1000;
/** Milliseconds between a participant's looks for lost wake-ups and for dead peers on this host. */
export const WATCHDOG_PERIOD = 250;
/** Milliseconds between a blocked thread's looks for room for its writes, whose notifier may be another's. */
export const BLOCKED_WRITES_PERIOD = 1;
/** Milliseconds between a blocked thread's looks whether a worker has died, of which nobody is notified. */
export const WORKERS_PERIOD = 500;

// Spinning.

/** Looks at the rings between two at the clock, since a look at a ring is only one atomic load. */
export const SPINS = 256;

// Looking again.

/** Milliseconds. Sleeping and waking cost both processes more than a shorter wait does. */
const SHORT_WAIT = 0.1;
/** The most short waits that are slept through before looking is tried again, however often it has failed. */
const MAX_SHORT_WAITS = 64;
/** Bytes. After a batch of this size there is likely to be another, so a loop reads on without waiting for a turn. */
export const LARGE_BATCH = 4096;
/** Bytes. After less from a UDP worker the reader sleeps: another turn might keep the worker from this core. */
export const LONE_BATCH = 256;

/** Whether a forwarder that took this many records looks again. In a stream that is cheaper than being woken. */
export const isStream = (records: number): boolean => records > 1;

/** Decides whether to look again on the next turn in place of sleeping. It stops after one longer wait. */
export class Lookout {
  #since = 0;
  /** The short waits to sleep through before looking is tried. It doubles while looking fails. */
  #patience = 1;
  #shortWaits = 0;

  /** There was nothing to do. Returns whether to look again. */
  missed(): boolean {
    const now = monotonic();
    this.#since ||= now;
    return this.#shortWaits >= this.#patience && now - this.#since < SHORT_WAIT;
  }

  /** There was something to do. `helps` is whether the other side is a process that can run meanwhile. */
  found(helps: boolean): void {
    if (this.#since === 0) return;
    const looked = this.#shortWaits >= this.#patience;
    const short = helps && monotonic() - this.#since < SHORT_WAIT && hasSeveralCores();
    // Looking fails again and again when the other side needs this very core.
    if (looked)
      this.#patience = short
        ? Math.max(1, this.#patience - 1)
        : Math.min(2 * this.#patience, MAX_SHORT_WAITS);
    this.#shortWaits = short ? this.#shortWaits + 1 : 0;
    this.#since = 0;
  }
}

// Polling. A lap runs from one send that follows a received sample to the next. A one-way stream has no laps.

/** Milliseconds. Shorter laps are worth a trial. It is more than a quick lap, because these laps include sleeps. */
const BRISK_LAP = 2;
/** Milliseconds. Only a shorter lap is worth the core that polling takes. */
const QUICK_LAP = 0.5;
/** Milliseconds of silence after which the exchange counts as over, and both threads go back to sleep. */
export const MAX_POLLING_IDLE = 1;
/** Milliseconds that a polling worker's timers, messages and other sockets wait for it. */
export const POLLING_SLICE = 1;
/** The same with `dataPath: 'caller'`, where it is the application's timers and I/O that wait. */
export const CALLER_POLLING_SLICE = 0.1;
/** Samples. A lap with more is part of a stream. */
const MAX_SAMPLES_PER_LAP = 8;
/** Points. A quick lap earns one and a slow lap costs several, so the odd slow lap of a busy machine ends nothing. */
const FULL_SCORE = 64;
const SLOW_LAP_COST = 4;
/** Brisk laps in a row before a trial. They double while trials fail, so that failing ones become rare. */
const MIN_BRISK_LAPS = 8;
const MAX_BRISK_LAPS = 256;

/** Decides whether a UDP worker polls. It tries that after some brisk laps, and goes on only while they are quick. */
export class LapJudge {
  #briskLaps = 0;
  #patience = MIN_BRISK_LAPS;
  /** Above 0 while polling pays. */
  #score = 0;
  #polledLaps = 0;

  /** Whether a lap that has had this many samples so far is worth polling for. */
  favours(samples: number): boolean {
    return samples <= MAX_SAMPLES_PER_LAP && this.#score > 0;
  }

  /** A lap with this many samples has ended after `duration` milliseconds. Returns whether to poll in the next. */
  lapEnded(samples: number, duration: number): boolean {
    const lap = samples > MAX_SAMPLES_PER_LAP ? Infinity : duration;
    if (this.#score > 0) this.#scoreLap(lap);
    else this.#briskLaps = lap < BRISK_LAP ? this.#briskLaps + 1 : 0;
    if (this.#briskLaps >= this.#patience && hasSeveralCores()) {
      this.#score = FULL_SCORE;
      this.#briskLaps = this.#polledLaps = 0;
    }
    return this.#score > 0;
  }

  #scoreLap(lap: number): void {
    this.#polledLaps++;
    this.#score = lap < QUICK_LAP ? Math.min(FULL_SCORE, this.#score + 1) : this.#score - SLOW_LAP_COST;
    if (this.#score > 0) return;
    const paid = this.#polledLaps > MAX_BRISK_LAPS;
    this.#patience = paid ? MIN_BRISK_LAPS : Math.min(MAX_BRISK_LAPS, 2 * this.#patience);
  }
}

// Polling for one reply, in an exchange that is mostly idle, such as a control loop's.

/** The most of a lap that may go to that. */
const MAX_REPLY_SHARE = 0.2;
/** Points, which a prompt reply earns and a late one costs as for laps. From half of them on, a reply is polled for. */
const FULL_REPLY_SCORE = 16;
/** Milliseconds for which an application's thread polls for a reply. Its event loop waits meanwhile. */
export const MAX_REPLY_POLL = 0.3;

/** Decides whether a thread polls for a reply, by how promptly the last ones came. */
export class ReplyJudge {
  /** Milliseconds that the reply took in this lap. */
  waited = Infinity;
  #score = 0;

  /** A reply that takes `limit` milliseconds is late. */
  constructor(readonly limit: number) {}

  get favours(): boolean {
    return 2 * this.#score >= FULL_REPLY_SCORE && hasSeveralCores();
  }

  lapEnded(samples: number, duration: number): void {
    const limit = Math.min(this.limit, MAX_REPLY_SHARE * duration);
    const isPrompt = samples <= MAX_SAMPLES_PER_LAP && this.waited < limit;
    this.#score = Math.max(0, Math.min(FULL_REPLY_SCORE, this.#score + (isPrompt ? 1 : -SLOW_LAP_COST)));
    this.waited = Infinity;
  }
}

// Sharing a UDP worker: how much it does before its other work gets a turn.

/** Batches that a forwarder reads in one turn, before the sockets and the other forwarders get theirs. */
export const BATCHES_PER_TURN = 8;
/** Bytes. A larger datagram is likely to have more behind it, so the worker reads on, past the event loop. */
export const LARGE_DATAGRAM = 8192;
/** Datagrams that are read past the event loop in one go, since timers and messages wait meanwhile. */
export const MAX_BURST = 64;
/** Datagrams of such a burst between two answers, so that acknowledgments need not wait for its end. */
export const ANSWER_EVERY = 16;

// Sharing the application's event loop. A loop whose promises are all resolved already never pauses by itself, and
// would keep timers and I/O waiting for ever.

/** Times that a thread answers its own notifications at once, before one waits for a turn. Each may cause the next. */
export const ANSWERS_PER_TURN = 16;
/** Milliseconds for which readers take in samples in one turn, however many of them are busy. */
export const READING_TIME = 1;
/** Tasks. The loops that one turn wakes run side by side. More would push each other out of the processor's cache. */
export const TASKS_PER_TURN = 32;
/** Milliseconds for which loops read batches between two turns. Many short loops never pause by themselves. */
export const PULLING_TIME = 5;
/** Milliseconds after which one `for await` loop lets the event loop turn. */
export const ITERATING_TIME = 2;
/** Milliseconds between that loop's looks at the clock. A body that takes this long has one for each sample. */
const LOOK_PERIOD = 0.02;
/** The most samples between two looks, which is also how many a body that turns slow all at once may get. */
const MAX_SAMPLES_PER_LOOK = 32;

/** The samples until a loop's next look at the clock, when the last `samples` took `elapsed` milliseconds. */
export function samplesPerLook(samples: number, elapsed: number): number {
  return Math.min(2 * samples, MAX_SAMPLES_PER_LOOK, Math.ceil((samples * LOOK_PERIOD) / elapsed)) || 1;
}

/** Milliseconds after which loops of waits that never have to wait let the event loop turn. */
export const WAITING_TIME = 5;
/** Bytes after which loops of awaited writes let the event loop turn. */
export const WRITING_BYTES = 2 ** 19;
/** Bytes that each write counts beyond its size, so that the smallest samples use up `WRITING_BYTES` too. */
export const RECORD_COST = 64;
