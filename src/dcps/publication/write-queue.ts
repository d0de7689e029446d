// The calls of a writer that wait for room, in the order in which they were made.
import { ddsError, type DdsError } from '../../core/errors.js';
import { Alarm } from '../infrastructure/alarm.js';
import { monotonic } from '../../core/clock.js';

/** The most calls that wait, and the most bytes in their samples. The first few may have any size. */
const MAX_WAITING = 100_000;
const MAX_WAITING_BYTES = 64 * 2 ** 20;
const MIN_WAITING = 16;
/** A writer that has had no room for this many milliseconds says so. */
export const LONG_WAIT = 10_000;

interface Job {
  readonly size: number;
  /** When it stops waiting, on the monotonic clock. */
  readonly expires: number;
  /** `false` means no room yet. */
  attempt(): boolean;
  resolve(): void;
  reject(error: unknown): void;
  next: Job | undefined;
  promise: Promise<void> | undefined;
  done: (() => void) | undefined;
  /** Run once this job is done, whatever came of it. */
  after?: (() => void)[];
}

export interface QueueOwner {
  readonly label: string;
  /** How long each call may wait. */
  readonly maxBlockingTime: number;
  /** Asks for `run` to be called when the last refusal no longer holds. */
  sleep(): void;
  /** A place in the queue that someone waits for has been reached. */
  emptied(): void;
  /** Keeps the process alive until the result is called. */
  hold(): () => void;
  explainTimeout(): Promise<string>;
  /** There has been no room for `LONG_WAIT`. */
  stuck(): void;
}

/** This thread's queues that wait for room. */
const blocked = new Set<WriteQueue>();

/** Does what there is room for, on a thread that may not return to its event loop. Returns whether calls still wait. */
export function runBlockedWrites(): boolean {
  if (blocked.size > 0) for (const queue of blocked) queue.run();
  return blocked.size > 0;
}

export class WriteQueue {
  length = 0;
  readonly #owner: QueueOwner;
  readonly #alarm = new Alarm(() => this.run());
  #first: Job | undefined;
  #last: Job | undefined;
  #bytes = 0;
  /** Since when there has been no room, or `Infinity` once that has been reported. */
  #stuckSince: number | undefined;
  #refusal: DdsError | undefined;
  #release: (() => void) | undefined;
  /** Shared by the calls that time out while it is being worked out. */
  #explanation: Promise<string> | undefined;

  constructor(owner: QueueOwner) {
    this.#owner = owner;
  }

  /** Throws unless a call with a sample of this size may wait. */
  checkRoom(size: number): void {
    if (this.length < MIN_WAITING || (this.length < MAX_WAITING && this.#bytes + size <= MAX_WAITING_BYTES))
      return;
    // One error serves a whole flood, in which each would otherwise hold a stack.
    throw (this.#refusal ??= ddsError(
      'write-queue-full',
      `${this.#owner.label} has ${this.length} calls with ${this.#bytes} bytes that wait for room; the limits are ${MAX_WAITING} and ${MAX_WAITING_BYTES}. Await write(), or use tryWrite().`,
    ));
  }

  /** `done` runs when the call leaves the queue, whatever came of it. */
  add(attempt: () => boolean, size = 0, done?: () => void): Promise<void> {
    const { maxBlockingTime } = this.#owner;
    const expires = maxBlockingTime === Infinity ? Infinity : monotonic() + maxBlockingTime;
    this.#bytes += size;
    let job!: Job;
    const promise = new Promise<void>((resolve, reject) => {
      job = { size, expires, attempt, resolve, reject, next: undefined, promise: undefined, done };
    });
    job.promise = promise;
    if (this.#last) this.#last.next = job;
    else this.#first = job;
    this.#last = job;
    if (++this.length === 1) this.run();
    return promise;
  }

  /** Calls back when the calls that wait now are done. */
  whenReached(callback: () => void): void {
    if (this.#last) (this.#last.after ??= []).push(callback);
  }

  /** Does what there is room for. */
  run(): void {
    for (let job = this.#first; job; job = this.#first) {
      try {
        if (job.attempt()) {
          this.#stuckSince = undefined;
          job.resolve();
        } else if (this.#mayWait(job)) return this.#owner.sleep();
        else this.#timeOut(job);
      } catch (error) {
        job.reject(error);
      }
      job.done?.();
      for (const callback of job.after ?? []) callback();
      if (job.after) queueMicrotask(this.#owner.emptied);
      this.#first = job.next;
      this.length--;
      this.#bytes -= job.size;
    }
    this.#idle();
  }

  #mayWait({ expires }: Job): boolean {
    const now = monotonic();
    if (now >= expires) return false;
    if (now >= (this.#stuckSince ??= now) + LONG_WAIT) {
      this.#stuckSince = Infinity;
      this.#owner.stuck();
    }
    this.#alarm.set(Math.min(expires, this.#stuckSince + LONG_WAIT));
    this.#release ??= this.#owner.hold();
    blocked.add(this);
    return true;
  }

  #timeOut(job: Job): void {
    this.#explanation ??= this.#owner.explainTimeout().finally(() => (this.#explanation = undefined));
    this.#explanation.then((message) => job.reject(ddsError('write-timeout', message)), job.reject);
  }

  #idle(): void {
    this.#first = this.#last = undefined;
    this.length = this.#bytes = 0;
    this.#stuckSince = this.#refusal = undefined;
    this.#alarm.clear();
    blocked.delete(this);
    this.#release?.();
    this.#release = undefined;
  }

  /** A loss that is `reported` in another way does not end the process when its call is not awaited. */
  fail(error: Error, reported = false): void {
    for (let job = this.#first; job; job = job.next) {
      if (reported) job.promise?.catch(() => {});
      job.reject(error);
      job.done?.();
    }
    this.#idle();
  }
}
