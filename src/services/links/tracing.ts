// The tracing channels of node:diagnostics_channel around calls, jobs and their handlers.
import { tracingChannel } from 'node:diagnostics_channel';
import type { Participant } from '../../index.js';

/** The context of the tracing channels `weft:call`, `weft:call:handler`, `weft:job` and `weft:job:handler`. */
export interface TraceContext {
  readonly participant: Participant;
  /** Of the service, or of the queue's topic. */
  readonly name: string;
  /** The request or the job. */
  readonly data: unknown;
  /** A copy, to which a subscriber of `start` may add. What it then holds is sent, or given to the handler. */
  readonly headers: Record<string, string>;
  /** A subscriber of `start` may add a function that calls `run` once, in an async context of its own. */
  readonly around: ((run: () => Promise<unknown>) => Promise<unknown>)[];
  /** For a job's handler. */
  readonly group?: string;
  readonly attempt?: number;
  /** Node sets one of these before `asyncStart`. */
  readonly result?: unknown;
  readonly error?: unknown;
}

export class Tracer {
  readonly #channel;

  constructor(name: string) {
    this.#channel = tracingChannel<unknown, TraceContext>(name);
  }

  get active(): boolean {
    return this.#channel.hasSubscribers;
  }

  trace<T>(
    subject: Omit<TraceContext, 'around'>,
    work: (headers: Record<string, string>) => Promise<T>,
  ): Promise<T> {
    const context: TraceContext = { ...subject, headers: { ...subject.headers }, around: [] };
    const run = async (index: number): Promise<unknown> =>
      index < context.around.length ? context.around[index](() => run(index + 1)) : work(context.headers);
    return this.#channel.tracePromise(() => run(0), context) as Promise<T>;
  }
}
