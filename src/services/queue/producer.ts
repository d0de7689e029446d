import { EventEmitter } from 'node:events';
import { checkChoice, checkInteger, checkList, checkOptions, refuse } from '../../core/checks.js';
import { ddsError, messageOf, type DdsError } from '../../core/errors.js';
import { checkHeaders } from '../../core/headers.js';
import { show } from '../../core/text.js';
import { checkDuration, checkWait } from '../../core/wait-options.js';
import {
  typeSupport,
  type CloseOptions,
  type Participant,
  type SampleHeaders,
  type Topic,
  type TypeSupport,
  type WaitOptions,
} from '../../index.js';
import { checkPartition } from '../links/endpoints.js';
import { NO_HEADERS } from '../links/handling.js';
import { closeDeadline } from '../links/time.js';
import { Tracer } from '../links/tracing.js';
import { Backlog, MAX_GROUPS, type Failure } from './backlog.js';
import type { Job as PendingJob } from './group.js';
import { checkGroup, headersFromText, headersToText, topicsOf } from './wire.js';

export interface ProducerOptions {
  /** With this many jobs pending, `add` waits. Default 10,000. */
  maxPending?: number;
  /** How often a job is tried in each group before it fails for good. Default 5. */
  maxAttempts?: number;
  /** Milliseconds before the second attempt. They double with each further one, up to 30 seconds. Default 100. */
  backoff?: number;
  /** Milliseconds that a worker has for one attempt. Default 60,000. */
  timeout?: number;
  /** Whether jobs with the same key are done one at a time, in the order of `add`. Default `false`. */
  ordered?: boolean;
  /** The groups that each job is owed to. Default: every group of which the producer has seen a worker. */
  groups?: readonly string[];
  /** The partitions of its workers. */
  partition?: string | readonly string[];
}

/** `timeout` and `signal` bound the wait for room. A job whose wait they end has not been added. */
export interface AddOptions extends WaitOptions {
  /** For the handler. */
  headers?: SampleHeaders | undefined;
}

/** A job that one group will not do. */
export interface FailedJob<Job = unknown> {
  readonly job: Job;
  readonly headers: SampleHeaders;
  /** Absent if the producer closed before it had seen a group. */
  readonly group: string | undefined;
  readonly attempts: number;
  /** What ended the last attempt, or the producer. */
  readonly error: DdsError;
}

const OPTIONS = ['maxPending', 'maxAttempts', 'backoff', 'timeout', 'ordered', 'groups', 'partition'];
/** The most that a sample can have, less what travels with the job. */
const MAX_JOB_BYTES = 255 * 2 ** 20;
const tracer = new Tracer('weft:job');

/** Adds jobs to a queue, and keeps each until it is done or has failed for good. */
export class Producer<Job = unknown, JobInput = Job> implements AsyncDisposable {
  readonly #topic: Topic;
  readonly #support: TypeSupport<unknown>;
  readonly #backlog: Backlog;
  readonly #events = new EventEmitter();
  /** Jobs that have failed unheard in this turn, and the first of them. */
  #unheard: { count: number; error: DdsError } | undefined;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(participant: Participant, topic: Topic, options: ProducerOptions) {
    checkOptions('A producer', options, OPTIONS);
    const { maxPending = 10_000, maxAttempts = 5, ordered = false } = options;
    const groups = options.groups === undefined ? undefined : checkList('groups', options.groups, checkGroup);
    if (groups?.length === 0 || (groups?.length ?? 0) > MAX_GROUPS)
      refuse('groups', groups, `1 to ${MAX_GROUPS} names`);
    const settings = {
      maxPending: checkInteger('maxPending', maxPending, 1, 10_000_000),
      maxAttempts:
        maxAttempts === Infinity
          ? Infinity
          : checkInteger('maxAttempts', maxAttempts, 1, 2 ** 31, ', or Infinity'),
      backoff: checkDuration('backoff', options.backoff, 100),
      timeout: checkDuration('timeout', options.timeout, 60_000),
      groups,
      ordered: checkChoice('ordered', ordered, [true, false]),
      keyOf: ordered ? this.#keyOf : () => undefined,
      failed: this.#failed,
    };
    const partition = checkPartition(options.partition);
    const { jobs, reports } = topicsOf(participant, topic);
    this.#topic = topic;
    this.#support = typeSupport(topic.type);
    this.#backlog = new Backlog(topic, { input: reports, output: jobs, partition }, settings);
  }

  /** @internal */
  open(): Promise<void> {
    return this.#backlog.open();
  }

  readonly #keyOf = (bytes: Uint8Array): string => {
    const { keyHash, deserialize } = this.#support;
    return String.fromCharCode(...keyHash(deserialize(bytes) as object));
  };

  /**
   * Copies the job during the call. Resolves when it is accepted, which on a persistent topic means on disk. It
   * waits while too many jobs are pending. Calls keep their order, awaited or not.
   */
  add(job: JobInput, options?: AddOptions): Promise<void> {
    try {
      if (options === undefined && !tracer.active) return this.#add(job, undefined, undefined);
      const { headers: given, ...rest } = checkOptions('add()', options ?? {}, [
        'headers',
        'timeout',
        'signal',
      ]);
      const headers = given === undefined ? undefined : checkHeaders(given as SampleHeaders);
      const wait = checkWait(rest);
      if (!tracer.active) return this.#add(job, headers, wait);
      const { participant, name } = this.#topic;
      return tracer.trace({ participant, name, data: job, headers: headers ?? NO_HEADERS }, (all) =>
        this.#add(job, checkHeaders(all), wait),
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #add(job: JobInput, headers: SampleHeaders | undefined, wait: WaitOptions | undefined): Promise<void> {
    const bytes = this.#support.serialize(job);
    if (bytes.length <= MAX_JOB_BYTES) return this.#backlog.add(bytes, headersToText(headers), wait);
    throw ddsError(
      'too-large',
      `The job has ${bytes.length} bytes; the limit is ${MAX_JOB_BYTES}. Split it.`,
    );
  }

  /** The jobs that have been accepted, and are neither done nor have failed for good. */
  get pending(): number {
    return this.#backlog.pending.size;
  }

  /** The workers that jobs could go to now, in all groups. */
  get workers(): number {
    return this.#backlog.workers;
  }

  /** Resolves once every job is done or has failed for good. */
  async drain(options?: WaitOptions): Promise<void> {
    const backlog = this.#backlog;
    await this.#until(
      () => backlog.isEmpty,
      options,
      () => `${this.pending} jobs pending`,
    );
    if (!backlog.refusal) await backlog.store?.flush();
  }

  /** Resolves once there are `count` workers. */
  async waitForWorkers(count = 1, options?: WaitOptions): Promise<void> {
    checkInteger('The number to wait for', count, 0, 2 ** 31);
    await this.#until(
      () => this.workers >= count,
      options,
      () => `${this.workers} of ${count} workers`,
    );
  }

  #until(test: () => boolean, options: WaitOptions | undefined, state: () => string): Promise<void> {
    const backlog = this.#backlog;
    if (backlog.stopped) throw backlog.refusal;
    const explain = (timeout: number): string =>
      `The producer on ${backlog.queue} has ${state()} after ${timeout} ms. ${backlog.explain()}`;
    return backlog.conditions.until(test, options, explain);
  }

  /** Listens for jobs that fail for good. Without a listener they are logged. */
  on(name: 'failed', listener: (failure: FailedJob<Job>) => unknown): this {
    this.#events.on(checkEvent(name, listener), listener);
    return this;
  }

  once(name: 'failed', listener: (failure: FailedJob<Job>) => unknown): this {
    this.#events.once(checkEvent(name, listener), listener);
    return this;
  }

  off(name: 'failed', listener: (failure: FailedJob<Job>) => unknown): this {
    this.#events.off(name, listener);
    return this;
  }

  /** The same as `off`, under the name that `events.once` uses. */
  removeListener(name: 'failed', listener: (failure: FailedJob<Job>) => unknown): this {
    return this.off(name, listener);
  }

  readonly #failed = ({ bytes, headers }: PendingJob, failure: Failure): void => {
    const listeners = this.#events.rawListeners('failed');
    if (listeners.length === 0) return this.#logUnheard(failure.error);
    const threw = (error: unknown): void =>
      this.#log(`has a listener for failed that threw: ${messageOf(error)}`);
    for (const listener of listeners) {
      const tell = async (): Promise<unknown> =>
        listener({ job: this.#support.deserialize(bytes), headers: headersFromText(headers), ...failure });
      tell().catch(threw);
    }
  };

  /** One entry serves all jobs that fail together. */
  #logUnheard(error: DdsError): void {
    const unheard = (this.#unheard ??= { count: 0, error });
    if (unheard.count++ > 0) return;
    queueMicrotask(() => {
      this.#unheard = undefined;
      const jobs = unheard.count === 1 ? 'a job' : `${unheard.count} jobs`;
      this.#log(`has given up ${jobs}, and has no listener for failed. ${error.message}`);
    });
  }

  #log(text: string): void {
    this.#topic.participant.log({
      level: 'error',
      message: `The producer on ${this.#backlog.queue} ${text}`,
    });
  }

  /**
   * Takes no further job, and gives the pending ones `timeout` to end. The rest stay on disk if the topic is
   * persistent, and fail otherwise. Safe to call twice.
   */
  async close(options: CloseOptions = {}): Promise<void> {
    const backlog = this.#backlog;
    const deadline = closeDeadline(options);
    await (this.#closing ??= backlog.close(
      deadline,
      ddsError('closed', `The producer on ${backlog.queue} is closed.`),
    ));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }
}

function checkEvent(name: string, listener: unknown): string {
  if (typeof listener !== 'function') refuse('The listener', listener, 'a function');
  // `events.once` listens for errors too.
  if (name === 'failed' || name === 'error') return name;
  throw ddsError('invalid-argument', `A producer has no event ${show(name)}. It has failed.`);
}

/** Makes a producer. On a persistent topic it goes on with the jobs that an earlier run has left. */
export async function createProducer<Job, JobInput, Key>(
  participant: Participant,
  topic: Topic<Job, JobInput, Key>,
  options: ProducerOptions = {},
): Promise<Producer<Job, JobInput>> {
  const producer = new Producer<Job, JobInput>(participant, topic as Topic, options);
  await producer.open();
  return producer;
}
