// Keeps a worker awake while its participant trades requests and replies in quick succession.
//
// A round trip over UDP passes through six threads' waits, and waking an idle core costs more than all the work.
// So the worker polls, and yields its core to any thread that wants it. It tries that after some brisk laps, and
// goes on only while they are quick. A stream in one direction has no laps.
import { availableParallelism } from 'node:os';
import { yieldCore } from '../../os/ffi.js';

/** In milliseconds: a lap that is worth a trial, one that is worth polling for, and the longest wait. */
const BRISK_LAP = 2;
const QUICK_LAP = 0.5;
export const MAX_IDLE = 1;
/** How long the thread's timers, messages and other sockets wait for it. */
const SLICE = 1;
/** A lap with more samples is part of a stream. */
const MAX_SAMPLES_PER_LAP = 8;
/** Each quick lap earns a point, up to the full score, and each slow one costs several. */
const FULL_SCORE = 64;
const SLOW_LAP_COST = 4;
/** The brisk laps before a trial. They double while trials fail. */
const MIN_PATIENCE = 8;
const MAX_PATIENCE = 256;

const polled = new Set<AdaptivePolling>();
let queued = false;
let cores = 0;

function pollAll(): void {
  queued = false;
  const start = performance.now();
  for (let now = start; polled.size > 0; now = performance.now()) {
    if (now - start > SLICE) return pollSoon();
    for (const polling of polled) polling.poll(now);
    // Also after work, since the next step of a lap is another thread's.
    yieldCore();
  }
}

function pollSoon(): void {
  if (!queued) setImmediate(pollAll);
  queued = true;
}

export class AdaptivePolling {
  readonly #work: () => boolean;
  #heard = false;
  #samples = 0;
  #lapAt = 0.5;
  #briskLaps = 0;
  #patience = MIN_PATIENCE;
  /** Above 0 while it polls. */
  #score = 0;
  #polledLaps = 0;

  /** `work` does what is waiting, and returns whether anything was. */
  constructor(work: () => boolean) {
    this.#work = work;
  }

  /** Returns whether the sample is part of an exchange that is worth polling for. */
  received(): boolean {
    this.#heard = true;
    return ++this.#samples <= MAX_SAMPLES_PER_LAP && this.#score > 0;
  }

  sent(samples: number, now: number): void {
    this.#samples += samples;
    if (!this.#heard) return;
    const lap = this.#samples > MAX_SAMPLES_PER_LAP ? Infinity : now - this.#lapAt;
    this.#heard = false;
    this.#samples = 0;
    this.#lapAt = now;
    if (this.#score > 0) this.#judge(lap);
    else this.#briskLaps = lap < BRISK_LAP ? this.#briskLaps + 1 : 0;
    if (this.#briskLaps >= this.#patience && (cores ||= availableParallelism()) > 1) {
      this.#score = FULL_SCORE;
      this.#briskLaps = this.#polledLaps = 0;
    }
    if (this.#score <= 0) return;
    polled.add(this);
    pollSoon();
  }

  #judge(lap: number): void {
    this.#polledLaps++;
    this.#score = lap < QUICK_LAP ? Math.min(FULL_SCORE, this.#score + 1) : this.#score - SLOW_LAP_COST;
    if (this.#score > 0) return;
    const paid = this.#polledLaps > MAX_PATIENCE;
    this.#patience = paid ? MIN_PATIENCE : Math.min(MAX_PATIENCE, 2 * this.#patience);
    this.stop();
  }

  poll(now: number): void {
    if (!this.#work() && now - this.#lapAt > MAX_IDLE) this.stop();
  }

  stop(): void {
    polled.delete(this);
  }
}
