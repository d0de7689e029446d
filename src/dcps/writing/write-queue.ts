// The calls of a writer that wait for room, in the order in which they were made.
import { DdsError } from '../../core/errors.js';
import { Alarm, monotonic } from '../clock.js';

interface Job {
  /** `false` means no room yet. */
  attempt(): boolean;
  resolve(): void;
  reject(error: unknown): void;
  next: Job | undefined;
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

  add(attempt: () => boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      const job: Job = { attempt, resolve, reject, next: undefined };
      if (this.#last) this.#last.next = job;
      else this.#first = job;
      this.#last = job;
      if (++this.length === 1) this.run();
    });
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
    this.#release?.();
    this.#release = undefined;
  }

  fail(error: Error): void {
    for (let job = this.#first; job; job = job.next) job.reject(error);
    this.#idle();
  }
}
