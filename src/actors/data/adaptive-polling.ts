// Keeps a worker awake while its participant trades requests and replies in quick succession.
// ring/waiting-policy.ts says when, and why.
import { yieldCore } from '../../os/ffi.js';
import { LapJudge, MAX_POLLING_IDLE, POLLING_SLICE } from '../../ring/waiting-policy.js';

const polled = new Set<AdaptivePolling>();
let queued = false;

function pollAll(): void {
  queued = false;
  const start = performance.now();
  for (let now = start; polled.size > 0; now = performance.now()) {
    if (now - start > POLLING_SLICE) return pollSoon();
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
  readonly #judge = new LapJudge();
  #heard = false;
  #samples = 0;
  #lapAt = 0.5;

  /** `work` does what is waiting, and returns whether anything was. */
  constructor(work: () => boolean) {
    this.#work = work;
  }

  /** Returns whether the sample is part of an exchange that is worth polling for. */
  received(): boolean {
    this.#heard = true;
    return this.#judge.favours(++this.#samples);
  }

  sent(samples: number, now: number): void {
    this.#samples += samples;
    if (!this.#heard) return;
    const polls = this.#judge.lapEnded(this.#samples, now - this.#lapAt);
    this.#heard = false;
    this.#samples = 0;
    this.#lapAt = now;
    if (!polls) return this.stop();
    polled.add(this);
    pollSoon();
  }

  poll(now: number): void {
    if (!this.#work() && now - this.#lapAt > MAX_POLLING_IDLE) this.stop();
  }

  stop(): void {
    polled.delete(this);
  }
}
