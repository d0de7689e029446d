// The calls of a writer that wait for room, in the order in which they were made.
import { DdsError } from '../../core/errors.js';
import { Alarm } from '../alarm.js';
import { monotonic } from '../clock.js';

interface Job {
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
  /** How long a call may wait at the head of the queue. */
  readonly maxBlockingTime: number;
  /** Asks for `run` to be called when the last refusal no longer holds. */
  sleep(): void;
  /** A place in the queue that someone waits for has been reached. */
  emptied(): void;
  /** Keeps the process alive until the result is called. */
  hold(): () => void;
  explainTimeout(): Promise<string>;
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
  #expires = Infinity;
  #release: (() => void) | undefined;
  /** Shared by the calls that time out while it is being worked out. */
  #explanation: Promise<string> | undefined;

  constructor(owner: QueueOwner) {
    this.#owner = owner;
  }

  /** `done` runs when the call leaves the queue, whatever came of it. */
  add(attempt: () => boolean, done?: () => void): Promise<void> {
    let job!: Job;
    const promise = new Promise<void>((resolve, reject) => {
      job = { attempt, resolve, reject, next: undefined, promise: undefined, done };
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
        if (job.attempt()) job.resolve();
        else if (this.#mayWait()) return this.#owner.sleep();
        else this.#timeOut(job);
      } catch (error) {
        job.reject(error);
      }
      job.done?.();
      for (const callback of job.after ?? []) callback();
      if (job.after) queueMicrotask(this.#owner.emptied);
      this.#first = job.next;
      this.length--;
      this.#expires = Infinity;
    }
    this.#idle();
  }

  #mayWait(): boolean {
    const now = monotonic();
    if (this.#expires === Infinity) this.#expires = now + this.#owner.maxBlockingTime;
    if (now >= this.#expires) return false;
    this.#alarm.set(this.#expires);
    this.#release ??= this.#owner.hold();
    blocked.add(this);
    return true;
  }

  #timeOut(job: Job): void {
    this.#explanation ??= this.#owner.explainTimeout().finally(() => (this.#explanation = undefined));
    this.#explanation.then((message) => job.reject(new DdsError('TIMEOUT', message)), job.reject);
  }

  #idle(): void {
    this.#first = this.#last = undefined;
    this.length = 0;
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
