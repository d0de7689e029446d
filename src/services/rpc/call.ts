// One call, on the client's side, and the replies of one that streams.
import { checkInteger, checkOptions, refuse } from '../../core/checks.js';
import { monotonic } from '../../core/clock.js';
import { checkHeaders } from '../../core/headers.js';
import { checkDuration } from '../../core/wait-options.js';
import type { SampleHeaders } from '../../index.js';
import { Fifo } from '../links/fifo.js';
import { STREAM_WINDOW, type Message } from './service.js';

export interface CallOptions {
  /** Milliseconds for the whole call, retries included. Default 30,000, and `Infinity` for a stream. */
  timeout?: number | undefined;
  /** Fails the call with the signal's reason, and aborts the handler's signal. */
  signal?: AbortSignal | undefined;
  /** For the handler. */
  headers?: SampleHeaders | undefined;
  /** How often the call is sent again when its server is lost. It may then run more than once. Default 0. */
  retries?: number | undefined;
}

const OPTIONS = ['timeout', 'signal', 'headers', 'retries'];
const DEFAULT_TIMEOUT = 30_000;
const MAX_RETRIES = 1000;

/** @internal Where a call has been sent. */
export interface Destination {
  cancel(call: Call): void;
  grant(call: Call, count: number): void;
}

/** @internal */
export class Call {
  request: unknown;
  /** Whether `request` is a copy, which the caller cannot change. */
  copied = false;
  headers: SampleHeaders | undefined;
  retries = 0;
  readonly timeout: number;
  readonly madeAt = monotonic();
  readonly deadline: number;
  readonly signal: AbortSignal | undefined;
  readonly stream: Replies | undefined;

  destination: Destination | undefined;
  sequenceNumber = 0;
  /** The streamed replies that have come, and the end of the stream if that has overtaken some. */
  received = 0;
  end: Message | undefined;
  settled = false;
  resolve!: (reply: unknown) => void;
  reject!: (error: unknown) => void;

  /** Throws for wrong options, and the reason of a signal that is aborted already. */
  constructor(request: unknown, options: CallOptions | undefined, stream: Replies | undefined) {
    this.request = request;
    this.stream = stream;
    this.timeout = stream ? Infinity : DEFAULT_TIMEOUT;
    if (options !== undefined) {
      checkOptions('A call', options, OPTIONS);
      const { timeout, signal, headers, retries } = options;
      this.timeout = checkDuration('timeout', timeout, this.timeout);
      if (retries !== undefined) this.retries = checkInteger('retries', retries, 0, MAX_RETRIES);
      if (headers !== undefined) this.headers = checkHeaders(headers);
      if (signal !== undefined && !(signal instanceof AbortSignal))
        refuse('signal', signal, 'an AbortSignal');
      signal?.throwIfAborted();
      this.signal = signal;
    }
    this.deadline = this.madeAt + this.timeout;
  }
}

type Result<T> = IteratorResult<T, undefined>;
const DONE: Result<never> = { value: undefined, done: true };

/** @internal What `stream()` returns. A failure follows the replies that came before it, unless it is the caller's. */
export class Replies<T = unknown> implements AsyncIterableIterator<T, undefined> {
  call: Call | undefined;
  readonly #unread = new Fifo<T>();
  readonly #readers = new Fifo<(result: Result<T> | Promise<Result<T>>) => void>();
  readonly #leave: (call: Call) => void;
  #read = 0;
  #over = false;
  #failure: { error: unknown } | undefined;

  constructor(leave: (call: Call) => void) {
    this.#leave = leave;
  }

  get unread(): number {
    return this.#unread.size;
  }

  get isOver(): boolean {
    return this.#over;
  }

  push(reply: T): void {
    this.#unread.push(reply);
    this.#wake();
  }

  discard(): void {
    this.#unread.extract();
  }

  finish(failure?: { error: unknown }): void {
    if (this.#over) return;
    this.#over = true;
    this.#failure = failure;
    this.#wake();
  }

  #wake(): void {
    while (this.#readers.size > 0 && (this.#over || this.#unread.size > 0))
      this.#readers.shift()?.(this.next());
  }

  next(): Promise<Result<T>> {
    if (this.#unread.size > 0) {
      const half = STREAM_WINDOW / 2;
      if (++this.#read % half === 0) this.call?.destination?.grant(this.call, half);
      return Promise.resolve({ value: this.#unread.shift() as T, done: false });
    }
    if (!this.#over) return new Promise((resolve) => this.#readers.push(resolve));
    const failure = this.#failure;
    this.#failure = undefined;
    return failure ? Promise.reject(failure.error) : Promise.resolve(DONE);
  }

  return(): Promise<Result<T>> {
    this.discard();
    this.finish();
    this.#failure = undefined;
    if (this.call) this.#leave(this.call);
    return Promise.resolve(DONE);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
