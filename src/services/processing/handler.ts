// What a processor's handler module implements, and the messages of the threads that run it.
import type { Sample } from '../../dcps/subscription/sample.js';
import type { Batch } from './batch.js';

export interface HandlerContext<D = unknown> {
  /** The name of the topic, filtered topic or join that the sample is from. */
  readonly topicName: string;
  /** This thread's copy of the processor's `workerData`. */
  readonly workerData: D;
}

/** The default export of a handler module. The instance's next sample waits until a promise from it settles. */
export type SampleHandler<T = unknown, D = unknown> = (
  sample: Sample<T>,
  context: HandlerContext<D>,
) => unknown;

/** @internal What each thread starts with. */
export interface ThreadSetup {
  readonly handler: string;
  readonly workerData: unknown;
}

/** @internal */
export interface Task {
  readonly batch: Batch;
  /** The index of the first sample to handle. */
  readonly from: number;
  readonly topicName: string;
  /** The type in V8's serialization. It is shared, so a thread that knows its id pays nothing for it. */
  readonly type: { readonly id: number; readonly bytes: Uint8Array };
}

/** @internal Why a task ended early, at the sample `index`. `malformed`: the handler never saw that one. */
export interface Stop {
  readonly index: number;
  readonly error: unknown;
  readonly malformed: boolean;
}
