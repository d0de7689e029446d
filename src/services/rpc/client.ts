import { checkInteger, checkOptions } from '../../core/checks.js';
import { ddsError } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import { checkDuration } from '../../core/wait-options.js';
import { typeSupport, type CloseOptions, type Participant, type WaitOptions } from '../../index.js';
import { checkPartition } from '../links/endpoints.js';
import { NO_HEADERS } from '../links/handling.js';
import { closeDeadline } from '../links/time.js';
import { Tracer } from '../links/tracing.js';
import { Call, Replies, type CallOptions } from './call.js';
import { Dispatcher } from './dispatcher.js';
import { topicsOf, type Service } from './service.js';

export interface ClientOptions {
  /** Milliseconds after its creation in which the client waits for a first server to be discovered. Default 750. */
  discoveryTime?: number;
  /** The partitions of its servers. */
  partition?: string | readonly string[];
}

const DISCOVERY_TIME = 750;
const tracer = new Tracer('weft:call');

/** Calls a service. */
export class Client<Request = unknown, Reply = unknown> implements AsyncDisposable {
  readonly #participant: Participant;
  readonly #name: string;
  readonly #dispatcher: Dispatcher;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(participant: Participant, name: string, dispatcher: Dispatcher) {
    this.#participant = participant;
    this.#name = name;
    this.#dispatcher = dispatcher;
  }

  /** Sends a request to one server, and resolves to its reply. The request is copied during the call. */
  call(request: Request, options?: CallOptions): Promise<Reply> {
    return this.#start(request, options, undefined) as Promise<Reply>;
  }

  /** Like `call`, for a handler that yields replies. Leaving the loop early ends the handler. */
  stream(request: Request, options?: CallOptions): AsyncIterableIterator<Reply, undefined> {
    const replies = new Replies<Reply>((call) => this.#dispatcher.succeed(call, undefined));
    this.#start(request, options, replies as Replies).then(
      () => replies.finish(),
      (error: unknown) => replies.finish({ error }),
    );
    return replies;
  }

  #start(request: Request, options: CallOptions | undefined, stream: Replies | undefined): Promise<unknown> {
    let call: Call;
    try {
      call = new Call(request, options, stream);
    } catch (error) {
      return Promise.reject(error);
    }
    if (!tracer.active) return this.#make(call);
    const subject = { participant: this.#participant, name: this.#name, data: request };
    return tracer.trace({ ...subject, headers: call.headers ?? NO_HEADERS }, (headers) => {
      call.headers = headers;
      return this.#make(call);
    });
  }

  #make(call: Call): Promise<unknown> {
    return new Promise((resolve, reject) => {
      call.resolve = resolve;
      call.reject = reject;
      if (call.stream?.isOver) return resolve(undefined);
      this.#dispatcher.start(call);
      if (call.stream) call.stream.call = call;
    });
  }

  /** The servers that a call could go to now. */
  get servers(): number {
    return this.#dispatcher.servers;
  }

  /** Resolves once there are `count` servers. */
  async waitForServers(count = 1, options?: WaitOptions): Promise<void> {
    const { refusal, conditions, service } = this.#dispatcher;
    if (refusal) throw refusal;
    checkInteger('The number to wait for', count, 0, 2 ** 31);
    await conditions.until(
      () => this.servers >= count,
      options,
      (timeout) => `Service ${service} has ${this.servers} of ${count} servers after ${timeout} ms.`,
    );
  }

  /** Takes no further call, gives those under way `timeout` to end, and fails the rest. Safe to call twice. */
  async close(options: CloseOptions = {}): Promise<void> {
    const deadline = closeDeadline(options);
    await (this.#closing ??= this.#close(deadline));
  }

  async #close(deadline: number): Promise<void> {
    const dispatcher = this.#dispatcher;
    const error = (dispatcher.refusal ??= ddsError(
      'closed',
      `The client of ${dispatcher.service} is closed.`,
    ));
    await dispatcher.conditions.untilOr(deadline, () => dispatcher.unsettled === 0);
    dispatcher.stop(error);
    await dispatcher.links.close(deadline);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }
}

/** Makes a client. It can be called at once, before its servers have been discovered. */
export async function createClient<Request, Reply, RequestInput, ReplyInput>(
  participant: Participant,
  service: Service<Request, Reply, RequestInput, ReplyInput>,
  options: ClientOptions = {},
): Promise<Client<RequestInput, Reply>> {
  checkOptions('A client', options, ['discoveryTime', 'partition']);
  const discoveryTime = checkDuration('discoveryTime', options.discoveryTime, DISCOVERY_TIME);
  const partition = checkPartition(options.partition);
  const { request, reply, control } = topicsOf(participant, service as Service);
  const topics = { input: reply, output: request, control, partition };
  const dispatcher = new Dispatcher(quote(service.name), topics, typeSupport(request.type).copy);
  await dispatcher.open(discoveryTime);
  return new Client(participant, service.name, dispatcher);
}
