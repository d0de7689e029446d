// Does jobs, as many at a time as it has room for, for any number of producers.
//
// Each producer is offered all the room that is free. When several take it at once, the jobs that come too late are
// returned. So no room lies unused with a producer that is idle or frozen, and no job waits behind another here.
import { checkInteger, checkOptions, refuse } from '../../core/checks.js';
import { monotonic } from '../../core/clock.js';
import { ddsError, messageOf, type DdsError } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import {
  typeSupport,
  type CloseOptions,
  type Participant,
  type SampleHeaders,
  type Topic,
} from '../../index.js';
import { checkPartition } from '../links/endpoints.js';
import { Fifo } from '../links/fifo.js';
import { describeThrown, Handling, isThenable } from '../links/handling.js';
import type { Link } from '../links/link.js';
import { Links } from '../links/links.js';
import { closeDeadline, Conditions } from '../links/time.js';
import { Tracer } from '../links/tracing.js';
import {
  checkGroup,
  DEFAULT_GROUP,
  headersFromText,
  MAX_CONCURRENCY,
  topicsOf,
  UNREADABLE,
  type Batch,
  type Delivery,
  type Report,
} from './wire.js';

export interface WorkerOptions {
  /** The most jobs that it does at once. Default 1. */
  concurrency?: number;
  /** Each job goes to one worker of each group. Default `'default'`. */
  group?: string;
  /** The partitions of its producers. */
  partition?: string | readonly string[];
}

export interface JobContext {
  /** Counts from 1. */
  readonly attempt: number;
  /** Aborts when the producer's `timeout` is over, an ordered producer goes, or a closing worker has waited long enough. */
  readonly signal: AbortSignal;
  /** What `add` was given as `headers`. */
  readonly headers: SampleHeaders;
}

/** The job is done when this returns or resolves. What it throws fails the attempt. */
export type JobHandler<Job> = (job: Job, context: JobContext) => unknown;

/** Milliseconds between looks at what has come, while handlers run back to back. */
const LOOK_PERIOD = 1;
const tracer = new Tracer('weft:job:handler');

class Attempt extends Handling implements JobContext {
  readonly attempt: number;

  constructor(attempt: number, headers: SampleHeaders) {
    super(headers);
    this.attempt = attempt;
  }
}

const emptyReport = (limit: number): Report<number[]> => ({
  limit,
  closing: false,
  done: [],
  returned: [],
  failed: [],
});

interface RemoteProducer {
  readonly link: Link<Report>;
  /** Not begun, for a batch that has come with them may say that they are overdue. */
  readonly arrived: Fifo<Delivery>;
  /** By the id of their delivery. */
  readonly running: Map<number, Attempt>;
  /** What has happened since the last report, and the limit that this had. */
  news: Report<number[]>;
}

/** Takes jobs from a queue. */
export class Worker implements AsyncDisposable {
  readonly #topic: Topic;
  readonly #handler: JobHandler<unknown>;
  readonly #group: string;
  readonly #concurrency: number;
  readonly #deserialize: (bytes: Uint8Array) => unknown;
  readonly #links: Links<Batch, Report>;
  readonly #conditions = new Conditions();
  readonly #producers: RemoteProducer[] = [];
  /** Producers that have gone, and whose jobs still run. Nobody else may have those. */
  readonly #departed = new Set<RemoteProducer>();
  #running = 0;
  #accepts = true;
  #reportDue = false;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(participant: Participant, topic: Topic, handler: JobHandler<unknown>, options: WorkerOptions) {
    if (typeof handler !== 'function') refuse('The handler', handler, 'a function');
    checkOptions('A worker', options, ['concurrency', 'group', 'partition']);
    const { concurrency = 1, group = DEFAULT_GROUP } = options;
    this.#concurrency = checkInteger('concurrency', concurrency, 1, MAX_CONCURRENCY);
    this.#group = checkGroup('group', group);
    const partition = checkPartition(options.partition);
    const { jobs, reports } = topicsOf(participant, topic);
    this.#topic = topic;
    this.#handler = handler;
    this.#deserialize = typeSupport(topic.type).deserialize;
    this.#links = new Links(
      { input: jobs, output: reports, partition },
      {
        label: this.#label,
        traits: { group },
        opened: (link) => {
          const producer = { link, arrived: new Fifo<Delivery>(), running: new Map(), news: emptyReport(0) };
          this.#producers.push(producer);
          return {
            received: ({ data }) => this.#received(producer, data),
            hasRoom: () => this.#reportSoon(),
            closed: () => this.#lost(producer),
          };
        },
        changed: () => this.#reportSoon(),
        ended: (error) => this.#stop(error),
      },
    );
  }

  get #label(): string {
    return `The worker on ${quote(this.#topic.name)}`;
  }

  /** @internal */
  open(): Promise<void> {
    return this.#links.open();
  }

  #received(producer: RemoteProducer, { deliveries, overdue }: Batch): void {
    if (overdue.length > 0) this.#giveUp(producer, new Set(overdue));
    if (producer.arrived.size === 0) queueMicrotask(() => this.#begin(producer));
    for (const delivery of deliveries) producer.arrived.push(delivery);
  }

  /** A job that is overdue may be done elsewhere by now, and later ones of its key too. So it never begins. */
  #giveUp(producer: RemoteProducer, ids: Set<number>): void {
    const error = ddsError('job-timeout', "The job has taken longer than its producer's timeout.");
    producer.arrived.extract(({ id }) => ids.has(id));
    for (const id of ids) {
      const attempt = producer.running.get(id);
      if (attempt) Handling.abort(attempt, error);
      else producer.news.returned.push(id);
    }
  }

  #begin(producer: RemoteProducer): void {
    for (let delivery, heardAt = monotonic(); (delivery = producer.arrived.shift());) {
      if (this.#accepts && this.#running < this.#concurrency) this.#run(producer, delivery);
      else producer.news.returned.push(delivery.id);
      // The handler may have held the thread until the next jobs were overdue.
      if (producer.arrived.size === 0 || monotonic() - heardAt < LOOK_PERIOD) continue;
      this.#links.takeAll();
      heardAt = monotonic();
    }
    this.#reportSoon();
  }

  /** An ordered producer that is only cut off, or that restarts, sends its jobs again and then the later ones. */
  #lost(producer: RemoteProducer): void {
    if (producer.link.traits?.ordered === true) {
      const error = ddsError('closed', 'The producer of this ordered job has closed, died or fallen silent.');
      producer.arrived.extract();
      for (const attempt of producer.running.values()) Handling.abort(attempt, error);
    }
    this.#begin(producer);
    this.#producers.splice(this.#producers.indexOf(producer), 1);
    if (producer.running.size > 0) this.#departed.add(producer);
  }

  #read(bytes: Uint8Array): unknown {
    try {
      return this.#deserialize(bytes);
    } catch (error) {
      throw Object.assign(new Error(`The worker cannot read the job. ${messageOf(error)}`), {
        name: UNREADABLE,
      });
    }
  }

  #run(producer: RemoteProducer, { id, attempt, headers, bytes }: Delivery): void {
    this.#running++;
    try {
      const job = this.#read(bytes);
      const context = new Attempt(attempt, headersFromText(headers));
      const handler = this.#handler;
      producer.running.set(id, context);
      const result = tracer.active ? this.#trace(job, context) : handler(job, context);
      if (!isThenable(result)) return this.#ended(producer, id);
      result.then(
        () => this.#ended(producer, id),
        (thrown: unknown) => this.#ended(producer, id, { thrown }),
      );
    } catch (thrown) {
      this.#ended(producer, id, { thrown });
    }
  }

  #trace(data: unknown, context: Attempt): Promise<unknown> {
    const { participant, name } = this.#topic;
    const [handler, { attempt, headers }] = [this.#handler, context];
    return tracer.trace({ participant, name, data, headers, group: this.#group, attempt }, async (all) => {
      context.headers = all;
      return handler(data, context);
    });
  }

  #ended(producer: RemoteProducer, id: number, failure?: { thrown: unknown }): void {
    this.#running--;
    producer.running.delete(id);
    if (failure) producer.news.failed.push({ id, thrown: describeThrown(failure.thrown) });
    else producer.news.done.push(id);
    if (this.#departed.has(producer)) {
      if (producer.running.size === 0) this.#departed.delete(producer);
      for (const { thrown } of producer.news.failed.splice(0))
        this.#log(`failed at a job whose producer has gone: ${thrown.message}`);
    }
    this.#reportSoon();
  }

  /** After the promises that are ready, so that one report serves all jobs that end together. */
  #reportSoon(): void {
    if (this.#reportDue) return;
    this.#reportDue = true;
    process.nextTick(this.#report);
  }

  readonly #report = (): void => {
    const producers = this.#producers;
    const free = this.#concurrency - this.#running;
    this.#reportDue = false;
    // Whoever hears first is likely to get the room, so they take turns.
    if (producers.length > 1) producers.push(producers.shift() as RemoteProducer);
    for (const producer of producers) {
      const { news } = producer;
      const limit = this.#accepts ? producer.running.size + free : 0;
      if (limit === news.limit && !hasNews(producer)) continue;
      this.#send(producer, limit, false);
    }
    this.#conditions.notify();
  };

  #send(producer: RemoteProducer, limit: number, closing: boolean): void {
    try {
      if (producer.link.send({ ...producer.news, limit, closing })) producer.news = emptyReport(limit);
    } catch (error) {
      this.#log(`cannot report to a producer, which will send the jobs again. ${messageOf(error)}`);
    }
  }

  #log(text: string): void {
    this.#topic.participant.log({ level: 'error', message: `${this.#label} ${text}` });
  }

  #stop(error: DdsError): void {
    this.#accepts = false;
    this.#conditions.fail(error);
    for (const { running } of [...this.#producers, ...this.#departed])
      for (const attempt of running.values()) Handling.abort(attempt, error);
  }

  /** Takes no further job, gives those under way `timeout` to end, and aborts the rest. Safe to call twice. */
  async close(options: CloseOptions = {}): Promise<void> {
    const deadline = closeDeadline(options);
    await (this.#closing ??= this.#close(deadline));
  }

  async #close(deadline: number): Promise<void> {
    this.#accepts = false;
    this.#report();
    await this.#conditions.untilOr(deadline, () => this.#running === 0 && !this.#producers.some(hasNews));
    // A job that is still on its way here must not lose an attempt.
    for (const producer of this.#producers) if (producer.running.size === 0) this.#send(producer, 0, true);
    this.#stop(ddsError('closed', `${this.#label} is closed.`));
    await this.#links.close(deadline);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }
}

const hasNews = ({ news }: RemoteProducer): boolean =>
  news.done.length + news.returned.length + news.failed.length > 0;

/** Makes a worker, which takes jobs from every producer on the topic. */
export async function createWorker<Job, JobInput, Key>(
  participant: Participant,
  topic: Topic<Job, JobInput, Key>,
  handler: NoInfer<JobHandler<Job>>,
  options: WorkerOptions = {},
): Promise<Worker> {
  const worker = new Worker(participant, topic as Topic, handler as JobHandler<unknown>, options);
  await worker.open();
  return worker;
}
