// Times round trips that leave both sides idle in between.
import { createHistogram } from 'node:perf_hooks';
import { pacedSeconds } from '../harness/model.js';
import { percentiles, say, type Part } from './player.js';

type Phase = 'first' | 'warming' | 'warm' | 'over';

const never = new Int32Array(new SharedArrayBuffer(4));

/**
 * Calls `send` at the part's rate, and is told of each reply. It measures the first seconds of the process. Then it
 * runs back to back, so that V8 compiles as much as it would in hours at that rate, and measures again.
 */
export class PacedLaps {
  seq = 0;
  readonly #part: Part;
  readonly #send: (seq: number) => unknown;
  readonly #period: number;
  readonly #histogram = createHistogram();
  #phase: Phase = 'first';
  #phaseStart = performance.now();
  #due = this.#phaseStart;
  #sentAt = 0;
  #firstP50: number | undefined;

  constructor(part: Part, send: (seq: number) => unknown) {
    this.#part = part;
    this.#send = send;
    this.#period = 1000 / (part.rate ?? 1);
    setTimeout(this.#lap, this.#period);
  }

  readonly #lap = (): void => {
    this.#sentAt = performance.now();
    this.#send(this.seq);
  };

  replied(): void {
    const now = performance.now();
    this.#histogram.record(Math.round((now - this.#sentAt) * 1e6));
    this.seq++;
    this.#advance((now - this.#phaseStart) / 1000);
    if (this.#phase === 'warming') return this.#lap();
    if (this.#phase === 'over') return;
    // A lap that is late is not made up for, since that would run two back to back.
    this.#due = Math.max(this.#due + this.#period, now + this.#period / 2);
    if (this.#period >= 2) setTimeout(this.#lap, Math.round(this.#due - now));
    else setImmediate(this.#sleepAndLap);
  }

  /** Timers count whole milliseconds. */
  readonly #sleepAndLap = (): void => {
    Atomics.wait(never, 0, 0, this.#due - performance.now());
    this.#lap();
  };

  #advance(seconds: number): void {
    const { warmup, rate = 1 } = this.#part;
    const histogram = this.#histogram;
    if (seconds < (this.#phase === 'warming' ? 2 * warmup : pacedSeconds(this.#part, rate))) return;
    if (this.#phase === 'first') this.#firstP50 = percentiles(histogram).p50;
    if (this.#phase === 'warming') say('begin');
    if (this.#phase === 'warm')
      say('end', { rate: histogram.count / seconds, firstP50: this.#firstP50, ...percentiles(histogram) });
    this.#phase = this.#phase === 'first' ? 'warming' : this.#phase === 'warming' ? 'warm' : 'over';
    histogram.reset();
    this.#phaseStart = performance.now();
  }
}
