// Keeps a worker awake while its participant trades requests and replies in quick succession.
// ring/waiting-policy.ts says when, and why.
import { performance } from 'node:perf_hooks';
import { monotonic } from '../../core/clock.js';
import { yieldCore } from '../../os/ffi.js';
import {
  CALLER_POLLING_SLICE,
  LapJudge,
  MAX_POLLING_IDLE,
  POLLING_SLICE,
  ReplyJudge,
} from '../../ring/waiting-policy.js';

const polled = new Set<AdaptivePolling>();
let queued = false;
/** Whether this thread also runs the application. */
let isShared = false;

function pollAll(): void {
  queued = false;
  const start = performance.now();
  for (let now = start; polled.size > 0; now = performance.now()) {
    if (now - start > (isShared ? CALLER_POLLING_SLICE : POLLING_SLICE)) return pollSoon();
    let worked = false;
    for (const polling of polled) worked = polling.poll(now) || worked;
    if (worked && isShared) return pollSoon();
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
  /** The two parts of a lap: from a send to the peer's reply, and from an arrival to the application's. */
  readonly #peer = new ReplyJudge(MAX_POLLING_IDLE);
  readonly #application = new ReplyJudge(MAX_POLLING_IDLE);
  #isQuick = false;
  #heard = false;
  #samples = 0;
  #lapAt = 0.5;
  #heardAt = 0.5;

  /** `work` does what is waiting, and returns whether anything was. */
  constructor(work: () => boolean, isOnCaller: boolean) {
    this.#work = work;
    isShared = isOnCaller;
  }

  /** Returns whether the reading thread should poll too: it is another, and the exchange is worth it. */
  received(now?: number): boolean {
    if (!this.#heard) {
      this.#heard = true;
      this.#heardAt = now ?? monotonic();
      this.#peer.waited = this.#heardAt - this.#lapAt;
      this.#pollIf(this.#application.favours && !isShared);
    }
    return this.#judge.favours(++this.#samples) && !isShared;
  }

  sent(samples: number, now: number): void {
    this.#samples += samples;
    if (!this.#heard) return;
    const lap = now - this.#lapAt;
    this.#application.waited = now - this.#heardAt;
    this.#application.lapEnded(this.#samples, lap);
    this.#peer.lapEnded(this.#samples, lap);
    this.#isQuick = this.#judge.lapEnded(this.#samples, lap);
    this.#heard = false;
    this.#samples = 0;
    this.#lapAt = now;
    this.#pollIf(this.#peer.favours);
  }

  #pollIf(expectsReply: boolean): void {
    if (!expectsReply && !this.#isQuick) return this.stop();
    polled.add(this);
    pollSoon();
  }

  /** Returns whether there was work. */
  poll(now: number): boolean {
    if (this.#work()) return true;
    if (now - Math.max(this.#lapAt, this.#heardAt) > MAX_POLLING_IDLE) this.stop();
    return false;
  }

  stop(): void {
    polled.delete(this);
  }
}
