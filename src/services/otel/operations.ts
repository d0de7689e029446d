// One operation on a message: its span, its count and its duration, and the trace context in its headers.
import {
  diag,
  propagation,
  SpanKind,
  SpanStatusCode,
  trace,
  type Attributes,
  type Context,
  type Counter,
  type Histogram,
  type Meter,
  type Span,
  type Tracer,
} from '@opentelemetry/api';
import { DdsError, messageOf } from '../../core/errors.js';
import { MAX_HEADER_BYTES, type SampleHeaders } from '../../core/headers.js';

export type OperationType = 'send' | 'receive' | 'process';

/** What is the same for all operations of one kind on one topic, service or queue. */
export interface Subject {
  readonly spanName: string;
  readonly type: OperationType;
  readonly kind: SpanKind;
  /** Those of metrics too, so none has many values. */
  readonly attributes: Attributes;
}

export interface Operation {
  /** With the operation's span. */
  readonly context: Context;
  end(failure?: { error: unknown }): void;
}

const KINDS = { send: SpanKind.PRODUCER, receive: SpanKind.CLIENT, process: SpanKind.CONSUMER };
/** In seconds. The conventions' own begin at 5 ms, which is a thousand writes. */
const BUCKETS = [
  0.00001, 0.0001, 0.001, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10,
];

export function subjectOf(
  name: string,
  type: OperationType,
  destination: string,
  more: Attributes = {},
  kind = KINDS[type],
): Subject {
  const attributes = {
    'messaging.system': 'dds',
    'messaging.operation.name': name,
    'messaging.operation.type': type,
    'messaging.destination.name': destination,
    ...more,
  };
  return { spanName: `${name} ${destination}`, type, kind, attributes };
}

const sizeOf = (name: string, value: unknown): number => Buffer.byteLength(`${name}\0${String(value)}\0`);

/** Adds the trace context. A part that has no room is left out, since tracing must not make a write fail. */
export function inject(context: Context, headers: Record<string, string>, limit = MAX_HEADER_BYTES): void {
  const added: Record<string, string> = {};
  propagation.inject(context, added);
  let room = Object.entries(headers).reduce(
    (left, [name, value]) => (name in added ? left : left - sizeOf(name, value)),
    limit,
  );
  for (const [name, value] of Object.entries(added)) {
    const size = sizeOf(name, value);
    if (size <= room) [headers[name], room] = [value, room - size];
    else {
      delete headers[name];
      diag.warn(`Weft left out the header ${name}, for which the sample has no room.`);
      trace.getSpan(context)?.addEvent('weft.header_left_out', { 'weft.header': name });
    }
  }
}

export const extract = (base: Context, headers: SampleHeaders | undefined): Context =>
  headers ? propagation.extract(base, headers) : base;

function markFailed(span: Span, error: unknown): Attributes {
  const type = error instanceof DdsError ? error.reason : error instanceof Error ? error.name : '_OTHER';
  span.setAttribute('error.type', type).setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
  if (error instanceof Error) span.recordException(error);
  return { 'error.type': type };
}

export class Operations {
  readonly #tracer: Tracer;
  readonly #client: Attributes;
  readonly #sent: Counter;
  readonly #consumed: Counter;
  readonly #sending: Histogram;
  readonly #processing: Histogram;

  /** `client` goes on every span. */
  constructor(tracer: Tracer, meter: Meter, client: Attributes) {
    const counter = (name: string, description: string): Counter =>
      meter.createCounter(name, { description, unit: '{message}' });
    const histogram = (name: string, description: string): Histogram =>
      meter.createHistogram(name, { description, unit: 's', advice: { explicitBucketBoundaries: BUCKETS } });
    this.#tracer = tracer;
    this.#client = client;
    this.#sent = counter(
      'messaging.client.sent.messages',
      'Samples, calls and jobs that the application tried to send',
    );
    this.#consumed = counter(
      'messaging.client.consumed.messages',
      'Samples, calls and jobs that the application got',
    );
    this.#sending = histogram(
      'messaging.client.operation.duration',
      'The time of a write, a call or the adding of a job',
    );
    this.#processing = histogram(
      'messaging.process.duration',
      'The time of a handler, or of the body of a loop',
    );
  }

  start({ spanName, type, kind, attributes }: Subject, parent: Context, details?: Attributes): Operation {
    const span = this.#tracer.startSpan(
      spanName,
      { kind, attributes: { ...attributes, ...this.#client, ...details } },
      parent,
    );
    const began = performance.now();
    if (type !== 'send') this.#consumed.add(1, attributes);
    return {
      context: trace.setSpan(parent, span),
      end: (failure) => {
        const outcome = failure ? { ...attributes, ...markFailed(span, failure.error) } : attributes;
        const seconds = (performance.now() - began) / 1000;
        if (type === 'process') this.#processing.record(seconds, outcome);
        if (type === 'send') {
          this.#sending.record(seconds, outcome);
          this.#sent.add(1, outcome);
        }
        span.end();
      },
    };
  }
}

/** Ends the operation as the work does, and passes the outcome on. */
export async function ending<T>(operation: Operation, work: () => Promise<T>): Promise<T> {
  try {
    const result = await work();
    operation.end();
    return result;
  } catch (error) {
    operation.end({ error });
    throw error;
  }
}
