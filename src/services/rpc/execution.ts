// One call, on the server's side: runs the handler, and sends what it returns or yields.
import type { DdsError } from '../../core/errors.js';
import type { Participant, SampleHeaders, SampleIdentity, WriteOptions } from '../../index.js';
import { Handling, isThenable } from '../links/handling.js';
import { Tracer } from '../links/tracing.js';
import { STREAM_HEADER, STREAM_WINDOW } from './service.js';

export interface CallContext {
  /** Aborts when the caller gives up or goes, or when a closing server has waited long enough. */
  readonly signal: AbortSignal;
  /** What the caller gave as `headers`. */
  readonly headers: SampleHeaders;
}

/** Returns the reply, or streams several as an async generator. What it throws fails the call. */
export type CallHandler<Request, Reply> = (
  request: Request,
  context: CallContext,
) => Reply | AsyncIterable<Reply> | PromiseLike<Reply | AsyncIterable<Reply>>;

/** @internal What is the same for all calls of a server. */
export interface Served {
  readonly participant: Participant;
  readonly name: string;
  readonly handler: CallHandler<unknown, unknown>;
}

/** @internal What an execution needs of its client. */
export interface Requester {
  /** Whether replies wait for room. */
  readonly congested: boolean;
  /** Throws for a reply that does not fit its type. */
  reply(data: unknown, options: WriteOptions): void;
  /** Gives up the execution's place among those that run. */
  paused(execution: Execution): void;
  finished(execution: Execution, failure: { thrown: unknown } | undefined): void;
}

const tracer = new Tracer('weft:call:handler');

const isStream = (value: unknown): value is AsyncIterable<unknown> =>
  typeof (value as AsyncIterable<unknown> | undefined)?.[Symbol.asyncIterator] === 'function';

/** @internal */
export class Execution {
  readonly id: number;
  /** `waiting` is for its turn, at first or after a pause. */
  state: 'waiting' | 'running' | 'paused' | 'over' = 'waiting';
  cancelled = false;
  /** Whether the one reply of a call that does not stream has been sent. */
  replied = false;
  streamed = 0;
  /** How many replies the client has room for, counted from the first. */
  allowed = STREAM_WINDOW;

  readonly #requester: Requester;
  readonly #request: unknown;
  readonly #identity: SampleIdentity;
  readonly #context: Handling;
  #streams = false;
  #resume: (() => void) | undefined;

  constructor(
    requester: Requester,
    id: number,
    request: unknown,
    identity: SampleIdentity,
    headers: SampleHeaders,
  ) {
    this.#requester = requester;
    this.id = id;
    this.#request = request;
    this.#identity = identity;
    this.#context = new Handling(headers);
  }

  get started(): boolean {
    return this.#streams || this.state === 'running';
  }

  get mayGoOn(): boolean {
    return this.cancelled || (this.streamed < this.allowed && !this.#requester.congested);
  }

  cancel(reason: DdsError): void {
    this.cancelled = true;
    Handling.abort(this.#context, reason);
  }

  /** Starts the handler, or lets its stream go on. */
  run(served: Served): void {
    this.state = 'running';
    if (this.#resume) return this.#resume();
    try {
      const { handler } = served;
      const result = tracer.active ? this.#trace(served) : handler(this.#request, this.#context);
      if (isThenable(result)) this.#await(result);
      else this.#returned(result);
    } catch (thrown) {
      this.#finish({ thrown });
    }
  }

  #await(result: PromiseLike<unknown>): void {
    result.then(
      (value) => this.#returned(value),
      (thrown: unknown) => this.#finish({ thrown }),
    );
  }

  #trace({ participant, name, handler }: Served): Promise<unknown> {
    const subject = { participant, name, data: this.#request, headers: this.#context.headers };
    return tracer.trace(subject, async (headers) => {
      this.#context.headers = headers;
      const result = await handler(this.#request, this.#context);
      return isStream(result) ? this.#stream(result) : result;
    });
  }

  #returned(result: unknown): void {
    if (this.#streams) return this.#finish(undefined);
    if (isStream(result)) return this.#await(this.#stream(result));
    try {
      if (!this.cancelled) this.#requester.reply(result, { relatedIdentity: this.#identity });
      this.replied = !this.cancelled;
    } catch (thrown) {
      return this.#finish({ thrown });
    }
    this.#finish(undefined);
  }

  async #stream(replies: AsyncIterable<unknown>): Promise<void> {
    this.#streams = true;
    for await (const reply of replies) {
      if (this.cancelled) break;
      this.#requester.reply(reply, {
        relatedIdentity: this.#identity,
        headers: { [STREAM_HEADER]: String(this.streamed) },
      });
      this.streamed++;
      // Without the client's word, only a turn of the event loop keeps an endless stream from holding the thread.
      if (this.allowed === Infinity && this.streamed % STREAM_WINDOW === 0) await new Promise(setImmediate);
      if (!this.mayGoOn) await this.#pause();
      if (this.cancelled) break;
    }
  }

  #pause(): Promise<void> {
    return new Promise((resolve) => {
      this.#resume = resolve;
      this.state = 'paused';
      this.#requester.paused(this);
    });
  }

  #finish(failure: { thrown: unknown } | undefined): void {
    if (this.state === 'over') return;
    this.state = 'over';
    this.#requester.finished(this, failure);
  }
}
