// The jobs that a producer owes one group of workers: which goes where, and what becomes of one that fails.
//
// Invariant: a task is in exactly one place. It waits behind its key, is ready, is with a worker, or backs off.
import { monotonic } from '../../core/clock.js';
import { ddsError, type DdsError } from '../../core/errors.js';
import type { Sample } from '../../index.js';
import { Fifo } from '../links/fifo.js';
import { handlerFailed } from '../links/handling.js';
import type { Link, LinkEvents } from '../links/link.js';
import { Timer } from '../links/time.js';
import { MAX_CONCURRENCY, UNREADABLE, type Batch, type Delivery, type Report } from './wire.js';

/** Milliseconds. The back-off doubles up to this, unless it starts above. */
const MAX_BACKOFF = 30_000;
/** A batch ends with the job that takes it over this size, so that a worker begins while more are encoded. */
const BATCH_BYTES = 8192;
const DELIVERY_OVERHEAD = 32;
/** Where `maxAttempts` sets no end, a job that no worker can read is given up after this many. */
const UNREADABLE_ATTEMPTS = 5;

export interface Job {
  readonly id: number;
  readonly bytes: Uint8Array;
  readonly headers: string;
  /** Only where order is kept. */
  readonly key: string | undefined;
  /** The groups that have yet to settle it. */
  owed: number;
}

interface Task {
  readonly job: Job;
  attempts: number;
  /** The workers that have failed at it, the latest last. */
  tried: RemoteWorker[] | undefined;
  /** Those of them whose type cannot read it. */
  unreadableTo?: RemoteWorker[];
  /** When its attempt or its back-off ends. */
  due: number;
}

export interface GroupOwner {
  /** The topic in a message. */
  readonly queue: string;
  readonly maxAttempts: number;
  readonly backoff: number;
  readonly timeout: number;
  /** Asks for `dispatch` to be called. */
  dispatchSoon(): void;
  /** Takes in what workers have sent. */
  refresh(): void;
  settled(job: Job, failure?: { group: string; attempts: number; error: DdsError }): void;
}

/** A worker's report can outlast its link, so an id is never used twice. */
let lastDelivery = 0;

class RemoteWorker {
  /** By the id of their delivery, oldest first. */
  readonly tasks = new Map<number, Task>();
  /** Deliveries that have timed out. They take room until their handlers end. */
  readonly overdue = new Set<number>();
  /** Those of them that the worker has not been told of. */
  untold: number[] = [];
  limit = 0;
  /** The next batch, and its size. */
  deliveries: Delivery[] = [];
  bytes = 0;

  constructor(readonly link: Link<Batch>) {}

  get room(): number {
    return this.link.blocked ? 0 : this.limit - this.tasks.size - this.overdue.size;
  }

  get isStuck(): boolean {
    return this.overdue.size > 0 && this.tasks.size === 0 && this.room <= 0;
  }
}

export class Group {
  readonly name: string;
  readonly #owner: GroupOwner;
  readonly #workers: RemoteWorker[] = [];
  readonly #ready = new Fifo<Task>();
  /** Also ready, and older: those that were returned, and those whose back-off is over. */
  #again: Task[] = [];
  #backingOff: Task[] = [];
  /** For each key that has a task under way: the later ones. */
  readonly #keys = new Map<string, Fifo<Task> | undefined>();
  readonly #timer = new Timer(() => this.#tick());
  #turn = 0;
  #stopped = false;

  constructor(name: string, owner: GroupOwner) {
    this.name = name;
    this.#owner = owner;
  }

  get workers(): number {
    return this.#workers.length;
  }

  add(job: Job): void {
    const task: Task = { job, attempts: 0, tried: undefined, due: 0.5 };
    const { key } = job;
    job.owed++;
    if (key === undefined || !this.#keys.has(key)) {
      if (key !== undefined) this.#keys.set(key, undefined);
      return this.#ready.push(task);
    }
    const later = this.#keys.get(key) ?? new Fifo<Task>();
    later.push(task);
    this.#keys.set(key, later);
  }

  join(link: Link<Batch>): LinkEvents<Report, never> {
    const worker = new RemoteWorker(link);
    this.#workers.push(worker);
    return {
      received: ({ data }: Sample<Report>) => this.#reported(worker, data),
      hasRoom: () => this.#owner.dispatchSoon(),
      closed: () => {
        this.#workers.splice(this.#workers.indexOf(worker), 1);
        for (const task of this.#stopped ? [] : worker.tasks.values()) {
          const text = `A worker on ${this.#owner.queue} closed, died or fell silent during the job.`;
          this.#failed(task, worker, ddsError('worker-lost', text));
        }
        this.#owner.dispatchSoon();
      },
    };
  }

  #reported(worker: RemoteWorker, { limit, closing, done, returned, failed }: Report): void {
    if (this.#stopped) return;
    worker.limit = Math.min(limit, MAX_CONCURRENCY);
    for (const id of done) {
      const task = this.#takeBack(worker, id);
      if (task) this.#settle(task);
    }
    for (const { id, thrown } of failed) {
      const task = this.#takeBack(worker, id);
      if (!task) continue;
      const error = handlerFailed(`a job on ${this.#owner.queue}`, thrown);
      if (thrown.name === UNREADABLE && this.#nobodyReads(task, worker)) this.#settle(task, error);
      else this.#failed(task, worker, error);
    }
    for (const id of closing ? [...worker.tasks.keys()] : returned) this.#returned(worker, id);
    this.#owner.dispatchSoon();
  }

  /** Notes that a worker cannot read a job, and says whether further attempts would only repeat that for ever. */
  #nobodyReads(task: Task, worker: RemoteWorker): boolean {
    if (this.#owner.maxAttempts !== Infinity) return false;
    const unable = this.#workers.filter((each) => each === worker || task.unreadableTo?.includes(each));
    task.unreadableTo = unable;
    return task.attempts >= UNREADABLE_ATTEMPTS && unable.length === this.#workers.length;
  }

  #takeBack({ tasks, overdue }: RemoteWorker, id: number): Task | undefined {
    const task = tasks.get(id);
    if (task) tasks.delete(id);
    else overdue.delete(id);
    return task;
  }

  #returned(worker: RemoteWorker, id: number): void {
    const task = this.#takeBack(worker, id);
    if (!task) return;
    task.attempts--;
    this.#again.push(task);
  }

  #settle({ job, attempts }: Task, error?: DdsError): void {
    if (job.key !== undefined) {
      const next = this.#keys.get(job.key)?.shift();
      if (next) this.#ready.push(next);
      else this.#keys.delete(job.key);
    }
    this.#owner.settled(job, error && { group: this.name, attempts, error });
  }

  #failed(task: Task, worker: RemoteWorker, error: DdsError): void {
    const { maxAttempts, backoff } = this.#owner;
    if (task.attempts >= maxAttempts) return this.#settle(task, error);
    task.tried = [
      ...(task.tried ?? []).filter((other) => other !== worker && this.#workers.includes(other)),
      worker,
    ];
    task.due =
      monotonic() + Math.min(backoff * 2 ** Math.min(task.attempts - 1, 32), Math.max(backoff, MAX_BACKOFF));
    this.#backingOff.push(task);
    this.#timer.set(task.due);
  }

  #tick(): void {
    // Timers run before I/O, and a report may have come in time while this thread was busy.
    this.#owner.refresh();
    const now = monotonic();
    for (const worker of this.#workers) {
      for (const [id, task] of worker.tasks) {
        if (this.#stopped) return;
        if (task.due > now) {
          this.#timer.set(task.due);
          break;
        }
        worker.tasks.delete(id);
        worker.overdue.add(id);
        worker.untold.push(id);
        const text = `A worker on ${this.#owner.queue} did not finish the job within ${this.#owner.timeout} ms.`;
        this.#failed(task, worker, ddsError('job-timeout', text));
      }
    }
    this.#backingOff = this.#backingOff.filter((task) => {
      if (task.due > now) this.#timer.set(task.due);
      else this.#again.push(task);
      return task.due > now;
    });
    this.#owner.dispatchSoon();
  }

  /** The one with the most room. Equal ones take turns. */
  #freest(among: RemoteWorker[]): RemoteWorker | undefined {
    let best: RemoteWorker | undefined;
    const first = (this.#turn = (this.#turn + 1) & 0xffffff);
    for (let index = 0; index < among.length; index++) {
      const worker = among[(first + index) % among.length];
      if (worker.room > (best?.room ?? 0)) best = worker;
    }
    return best;
  }

  /** A task waits for a worker that has not failed at it. One that fails at once always has room, and would use it up. */
  #candidates({ tried, due }: Task, now: number): RemoteWorker[] {
    // That worker may hang at another producer's job, of which nothing is known here.
    const patientUntil = due + this.#owner.timeout;
    if (!tried || now >= patientUntil) return this.#workers;
    this.#timer.set(patientUntil);
    const working = this.#workers.filter(({ isStuck }) => !isStuck);
    const untried = working.filter((worker) => !tried.includes(worker));
    if (untried.length > 0) return untried;
    return working.length > 1 ? working.filter((worker) => worker !== tried.at(-1)) : working;
  }

  /** Sends the workers what they have room for. */
  dispatch(): void {
    if (this.#stopped) return;
    const now = monotonic();
    const due = now + this.#owner.timeout;
    if (this.#again.length > 0 && this.#workers.some(({ room }) => room > 0)) {
      for (const task of this.#again.splice(0)) {
        const worker = this.#freest(this.#candidates(task, now));
        if (worker) this.#assign(task, worker, due);
        else this.#again.push(task);
      }
    }
    for (let worker; this.#ready.size > 0 && (worker = this.#freest(this.#workers));)
      this.#assign(this.#ready.shift() as Task, worker, due);
    for (const worker of this.#workers)
      if (worker.deliveries.length + worker.untold.length > 0) this.#send(worker);
  }

  #assign(task: Task, worker: RemoteWorker, due: number): void {
    const { bytes, headers } = task.job;
    const id = ++lastDelivery;
    this.#timer.set((task.due = due));
    worker.tasks.set(id, task);
    worker.deliveries.push({ id, attempt: ++task.attempts, headers, bytes });
    if ((worker.bytes += bytes.length + headers.length + DELIVERY_OVERHEAD) >= BATCH_BYTES)
      this.#send(worker);
  }

  #send(worker: RemoteWorker): void {
    const { deliveries, untold } = worker;
    worker.deliveries = [];
    worker.bytes = 0;
    try {
      if (worker.link.send({ deliveries, overdue: untold })) return void (worker.untold = []);
      for (const { id } of deliveries) this.#returned(worker, id);
      // Another worker may have room for them.
      if (deliveries.length > 0) this.#owner.dispatchSoon();
    } catch (error) {
      for (const { id } of deliveries)
        this.#failed(this.#takeBack(worker, id) as Task, worker, error as DdsError);
      // The next jobs of their keys may be ready.
      if (deliveries.length > 0) this.#owner.dispatchSoon();
    }
  }

  /** Returns the jobs that the group has not settled, each with its attempts so far. */
  stop(): Pick<Task, 'job' | 'attempts'>[] {
    this.#stopped = true;
    this.#timer.clear();
    const sent = this.#workers.flatMap(({ tasks }) => [...tasks.values()]);
    const later = [...this.#keys.values()].flatMap((tasks) => tasks?.extract() ?? []);
    return [...sent, ...this.#again, ...this.#backingOff, ...this.#ready.extract(), ...later];
  }
}
