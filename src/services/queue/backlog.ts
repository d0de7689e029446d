// A producer's pending jobs: admits them as there is room, owes each to every group, and keeps it until all are done.
import { monotonic } from '../../core/clock.js';
import { ddsError, type DdsError } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import type { Topic, WaitOptions } from '../../index.js';
import type { LinkTopics } from '../links/endpoints.js';
import { Fifo } from '../links/fifo.js';
import { Links } from '../links/links.js';
import { Conditions, Timer } from '../links/time.js';
import { Group, type GroupOwner, type Job } from './group.js';
import { JobStore } from './job-store.js';
import { isGroup, type Batch, type Report } from './wire.js';

/** Beyond this many bytes of pending jobs, `add` waits, however few they are. */
const MAX_PENDING_BYTES = 256 * 2 ** 20;
/** Calls of `add` that wait for room. */
const MAX_WAITING = 100_000;
export const MAX_GROUPS = 256;
/** Milliseconds that a new producer waits for workers that discovery knows of, and between its looks at them. */
const MEETING_TIME = 2000;
const MEETING_LOOK = 5;

export interface Settings extends Pick<GroupOwner, 'maxAttempts' | 'backoff' | 'timeout'> {
  readonly maxPending: number;
  readonly ordered: boolean;
  /** Without them, every group that is seen counts. */
  readonly groups: string[] | undefined;
  keyOf(bytes: Uint8Array): string | undefined;
  failed(job: Job, failure: Failure): void;
}

export interface Failure {
  group: string | undefined;
  attempts: number;
  error: DdsError;
}

/** A call of `add` that waits for room. */
interface Applicant {
  readonly job: Job;
  /** Absent once it has given up. */
  settle: ((outcome: Promise<void>) => void) | undefined;
}

const ACCEPTED = Promise.resolve();

export class Backlog implements GroupOwner {
  readonly queue: string;
  readonly maxAttempts: number;
  readonly backoff: number;
  readonly timeout: number;
  readonly conditions = new Conditions();
  readonly pending = new Map<number, Job>();
  /** Set once no further job is taken. */
  refusal: DdsError | undefined;
  stopped = false;
  store: JobStore | undefined;

  readonly #topic: Topic;
  readonly #settings: Settings;
  readonly #links: Links<Report, Batch>;
  readonly #groups: Group[] = [];
  readonly #applicants = new Fifo<Applicant>();
  /** Keeps the process alive while jobs are pending, also when the participant is unref'd. */
  readonly #alive = setInterval(() => {}, 2 ** 30).unref();
  #waiting = 0;
  #bytes = 0;
  #lastId = 0;
  #due = false;
  #dispatches = false;

  constructor(topic: Topic, topics: LinkTopics, settings: Settings) {
    this.#topic = topic;
    this.#settings = settings;
    this.queue = quote(topic.name);
    ({ maxAttempts: this.maxAttempts, backoff: this.backoff, timeout: this.timeout } = settings);
    for (const name of new Set(settings.groups)) this.#groups.push(new Group(name, this));
    const nothing = (): void => {};
    this.#links = new Links(topics, {
      label: `The producer on ${this.queue}`,
      traits: { ordered: settings.ordered },
      found: ({ group }) => void (isGroup(group) && this.#meet(group)),
      opened: (link) =>
        this.#group(link.traits?.group)?.join(link) ?? {
          received: nothing,
          hasRoom: nothing,
          closed: nothing,
        },
      changed: () => this.conditions.notify(),
      ended: (error) => this.stop(error),
    });
  }

  async open(): Promise<void> {
    try {
      if (this.#topic.qos.durability.kind === 'persistent') await this.#restore();
      await this.#links.open();
    } catch (error) {
      this.stop(error as DdsError);
      await this.close(0, error as DdsError);
      throw error;
    }
    this.#dispatches = !!this.#settings.groups;
    // That fails only with the participant, which ends the producer.
    if (!this.#dispatches) this.#meetGroups().catch(() => {});
  }

  /** No job is sent meanwhile, for it must not be over before the groups that are there already have been met. */
  async #meetGroups(): Promise<void> {
    const end = monotonic() + MEETING_TIME;
    await this.#links.discovered(MEETING_TIME);
    while (!this.stopped && monotonic() < end && (await this.#links.prospects()).coming)
      await this.conditions.untilOr(monotonic() + MEETING_LOOK, () => false);
    this.#dispatches = true;
    this.dispatchSoon();
  }

  async #restore(): Promise<void> {
    const [store, { groups, jobs }] = await JobStore.open(this.#topic, (error) =>
      this.#storeFailed(error as DdsError),
    );
    if (!this.#settings.groups) for (const name of groups) this.#meet(name);
    this.store = store;
    store.saveGroups(this.#groups.map(({ name }) => name));
    for (const job of jobs) this.#enter({ ...job, key: this.#settings.keyOf(job.bytes), owed: 0 });
    this.#lastId = jobs.at(-1)?.id ?? 0;
  }

  /** The jobs that are pending are still done, but no more could be made safe. */
  #storeFailed(error: DdsError): void {
    if (this.refusal) return;
    this.refusal = error;
    this.#topic.participant.log({
      level: 'error',
      message: `The producer on ${this.queue} takes no more jobs. ${error.message}`,
    });
  }

  #group(name: unknown): Group | undefined {
    return this.#groups.find((group) => group.name === name);
  }

  #meet(name: string): void {
    if (this.#group(name)) return;
    if (this.#settings.groups || this.#groups.length === MAX_GROUPS) {
      const why = this.#settings.groups
        ? 'its option groups does not name it'
        : `it has ${MAX_GROUPS} groups, which is the limit`;
      const message = `The producer on ${this.queue} sends no jobs to a worker of the group ${quote(name)}, for ${why}.`;
      return this.#topic.participant.log({ level: 'warning', message });
    }
    const group = new Group(name, this);
    this.#groups.push(group);
    for (const job of this.pending.values()) group.add(job);
    this.store?.saveGroups(this.#groups.map((each) => each.name));
  }

  get workers(): number {
    return this.#groups.reduce((sum, { workers }) => sum + workers, 0);
  }

  get isEmpty(): boolean {
    return this.pending.size === 0 && this.#waiting === 0;
  }

  /** Why jobs may not be getting done. */
  explain(): string {
    const deserted = this.#groups.filter(({ workers }) => workers === 0).map(({ name }) => quote(name));
    if (this.workers === 0) return 'It has no worker.';
    return deserted.length > 0
      ? `No worker is in the group ${deserted.join(' or ')}.`
      : 'Its workers are busy.';
  }

  get #hasRoom(): boolean {
    return this.pending.size < this.#settings.maxPending && this.#bytes < MAX_PENDING_BYTES;
  }

  add(bytes: Uint8Array, headers: string, wait: WaitOptions | undefined): Promise<void> {
    if (this.refusal) throw this.refusal;
    const job = { id: ++this.#lastId, bytes, headers, key: this.#settings.keyOf(bytes), owed: 0 };
    return this.#waiting === 0 && this.#hasRoom ? this.#admit(job) : this.#apply(job, wait);
  }

  #admit(job: Job): Promise<void> {
    const saved = this.store?.save(job);
    this.#enter(job);
    this.dispatchSoon();
    return saved ?? ACCEPTED;
  }

  #enter(job: Job): void {
    if (this.pending.set(job.id, job).size === 1) this.#alive.ref();
    this.#bytes += job.bytes.length;
    for (const group of this.#groups) group.add(job);
  }

  #apply(job: Job, { timeout = Infinity, signal }: WaitOptions = {}): Promise<void> {
    if (this.#waiting >= MAX_WAITING) {
      throw ddsError(
        'write-queue-full',
        `The producer on ${this.queue} has ${MAX_WAITING} calls of add() that wait for room, which is the limit. Await add().`,
      );
    }
    if (this.#applicants.size >= 2 * MAX_WAITING) this.#applicants.extract(({ settle }) => !settle);
    return new Promise((resolve) => {
      const settle = (outcome: Promise<void>): void => {
        applicant.settle = undefined;
        timer.clear();
        signal?.removeEventListener('abort', abort);
        if (--this.#waiting === 0) this.#applicants.extract();
        resolve(outcome);
      };
      const abort = (): void => settle(Promise.reject(signal?.reason));
      const late = (): string =>
        `The producer on ${this.queue} had no room for ${timeout} ms, with ${this.pending.size} jobs pending. ${this.explain()}`;
      const timer = new Timer(() => settle(Promise.reject(ddsError('wait-timeout', late()))));
      const applicant: Applicant = { job, settle };
      timer.set(monotonic() + timeout);
      signal?.addEventListener('abort', abort);
      this.#applicants.push(applicant);
      this.#waiting++;
    });
  }

  /** After the promises that are ready, so that the jobs of a loop of `add` travel together. */
  dispatchSoon(): void {
    if (this.#due || !this.#dispatches) return;
    this.#due = true;
    process.nextTick(this.#dispatch);
  }

  readonly #dispatch = (): void => {
    for (let next; this.#hasRoom && (next = this.#applicants.shift());) next.settle?.(this.#admit(next.job));
    this.#due = false;
    for (const group of this.#groups) group.dispatch();
    this.conditions.notify();
  };

  refresh(): void {
    this.#links.update();
  }

  settled(job: Job, failure?: Failure): void {
    if (failure) this.#settings.failed(job, failure);
    if (--job.owed > 0) return;
    this.pending.delete(job.id);
    if (this.pending.size === 0) this.#alive.unref();
    this.#bytes -= job.bytes.length;
    this.store?.remove(job);
  }

  /** Jobs that are not on disk fail. */
  stop(error: DdsError): void {
    if (this.stopped) return;
    this.stopped = true;
    clearInterval(this.#alive);
    this.refusal ??= error;
    for (const { settle } of this.#applicants.extract()) settle?.(Promise.reject(error));
    const left = this.#groups.flatMap((group) =>
      group.stop().map((task) => ({ ...task, group: group.name })),
    );
    const unowed = [...this.pending.values()]
      .filter(({ owed }) => owed === 0)
      .map((job) => ({ job, attempts: 0, group: undefined }));
    if (!this.store)
      for (const { job, attempts, group } of [...left, ...unowed])
        this.#settings.failed(job, { group, attempts, error });
    this.conditions.fail(error);
  }

  async close(deadline: number, error: DdsError): Promise<void> {
    this.refusal ??= error;
    if (!this.stopped) await this.conditions.untilOr(deadline, () => this.isEmpty);
    this.stop(error);
    await Promise.all([this.#links.close(deadline), this.store?.close()]);
  }
}
