// The public API of `weft-dds/queue`. Whatever is listed here is kept for good.
export {
  createProducer,
  type AddOptions,
  type FailedJob,
  type Producer,
  type ProducerOptions,
} from './producer.js';
export { createWorker, type JobContext, type JobHandler, type Worker, type WorkerOptions } from './worker.js';
export type { TraceContext } from '../links/tracing.js';
