import { checkInteger, checkOptions, refuse } from '../../core/checks.js';
import { ddsError } from '../../core/errors.js';
import type { CloseOptions, Participant } from '../../index.js';
import { checkPartition } from '../links/endpoints.js';
import { closeDeadline } from '../links/time.js';
import type { CallHandler } from './execution.js';
import { Scheduler } from './scheduler.js';
import { DEFAULT_CONCURRENCY, MAX_CALLS, topicsOf, type Service } from './service.js';

export interface ServerOptions {
  /** The most handlers that run at once. Further calls wait for their turn. Default 256. */
  concurrency?: number;
  /** The partitions of its clients. */
  partition?: string | readonly string[];
}

/** Answers the calls of a service. */
export class Server implements AsyncDisposable {
  readonly #scheduler: Scheduler;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(scheduler: Scheduler) {
    this.#scheduler = scheduler;
  }

  /**
   * Has clients turn to other servers, gives the calls that they have sent `timeout` to end, and aborts the rest.
   * Safe to call twice.
   */
  async close(options: CloseOptions = {}): Promise<void> {
    const scheduler = this.#scheduler;
    const deadline = closeDeadline(options);
    await (this.#closing ??= scheduler.close(
      deadline,
      ddsError('closed', `The server of ${scheduler.service} is closed.`),
    ));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }
}

/** Makes a server. A service may have several, and each call goes to one. */
export async function createServer<Request, Reply, RequestInput, ReplyInput>(
  participant: Participant,
  service: Service<Request, Reply, RequestInput, ReplyInput>,
  handler: NoInfer<CallHandler<Request, ReplyInput>>,
  options: ServerOptions = {},
): Promise<Server> {
  if (typeof handler !== 'function') refuse('The handler', handler, 'a function');
  checkOptions('A server', options, ['concurrency', 'partition']);
  const { concurrency = DEFAULT_CONCURRENCY } = options;
  checkInteger('concurrency', concurrency, 1, MAX_CALLS);
  const partition = checkPartition(options.partition);
  const { request, reply, control } = topicsOf(participant, service as Service);
  const served = { participant, name: service.name, handler: handler as CallHandler<unknown, unknown> };
  const scheduler = new Scheduler(served, { input: request, output: reply, control, partition }, concurrency);
  await scheduler.links.open();
  return new Server(scheduler);
}
