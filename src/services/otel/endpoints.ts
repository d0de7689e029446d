// Traces one writer or reader, by giving that object methods of its own. Its class, and so all others, stay as they are.
import { context, ROOT_CONTEXT, trace, type Context } from '@opentelemetry/api';
import { ddsError } from '../../core/errors.js';
import { textOf } from '../../core/headers.js';
import type { Reader, Sample, SampleInfo, WriteOptions, Writer } from '../../index.js';
import {
  ending,
  extract,
  inject,
  subjectOf,
  type Operation,
  type Operations,
  type Subject,
} from './operations.js';

const contexts = new WeakMap<object, Context>();
/** Options that have their trace context already. A loan may pass them on to `write`. */
const traced = new WeakSet<WriteOptions>();

/** The trace context of a sample that has arrived. Work that runs within `context.with()` of it continues that trace. */
export function contextOf({ info }: { info: Pick<SampleInfo, 'headers'> }): Context {
  return contexts.get(info) ?? extract(ROOT_CONTEXT, info.headers);
}

/** Returns how to undo it. */
function override<T extends object>(target: T, methods: Partial<T>): () => void {
  const names = Reflect.ownKeys(methods);
  for (const name of names)
    Object.defineProperty(target, name, {
      value: Reflect.get(methods, name),
      configurable: true,
      writable: true,
    });
  return () => names.forEach((name) => Reflect.deleteProperty(target, name));
}

/** Bad options go to the writer as they are, which refuses them in its own words. */
function isTraceable(options: WriteOptions | undefined): boolean {
  if (options === undefined) return true;
  if (typeof options !== 'object' || options === null || Array.isArray(options) || traced.has(options))
    return false;
  try {
    if (options.headers !== undefined) textOf(options.headers);
    return true;
  } catch {
    return false;
  }
}

export function traceWriter(writer: Writer, operations: Operations): () => void {
  const own = Object.getPrototypeOf(writer) as Writer;
  const [write, dispose, unregister] = ['send', 'dispose', 'unregister'].map((name) =>
    subjectOf(name, 'send', writer.topic.name),
  );

  function begin(subject: Subject, options: WriteOptions | undefined): [Operation, WriteOptions] {
    const active = context.active();
    // Headers that are passed on keep their trace, unless the caller is in one.
    const operation = operations.start(
      subject,
      trace.getSpan(active) ? active : extract(active, options?.headers),
    );
    const headers = { ...options?.headers };
    inject(operation.context, headers);
    const all = { ...options, headers };
    traced.add(all);
    return [operation, all];
  }

  function send(
    subject: Subject,
    options: WriteOptions | undefined,
    call: (options?: WriteOptions) => Promise<void>,
  ): Promise<void> {
    if (!isTraceable(options)) return call(options);
    const [operation, all] = begin(subject, options);
    const wasOpen = !writer.closed;
    const result: Promise<void> = ending(operation, () => call(all)).catch((error: unknown) => {
      // `close()` reports the writes that it gave up, which therefore need not have been awaited.
      if (wasOpen && writer.closed) result.catch(() => {});
      throw error;
    });
    return result;
  }

  return override(writer, {
    write: (sample, options) => send(write, options, (all) => own.write.call(writer, sample, all)),
    dispose: (key, options) => send(dispose, options, (all) => own.dispose.call(writer, key, all)),
    unregister: (key, options) => send(unregister, options, (all) => own.unregister.call(writer, key, all)),
    tryWrite(sample, options) {
      if (!isTraceable(options)) return own.tryWrite.call(writer, sample, options);
      const [operation, all] = begin(write, options);
      try {
        const isWritten = own.tryWrite.call(writer, sample, all);
        operation.end(
          isWritten ? undefined : { error: ddsError('write-timeout', 'The writer had no room.') },
        );
        return isWritten;
      } catch (error) {
        operation.end({ error });
        throw error;
      }
    },
    async loan(request) {
      const loan = await own.loan.call(writer, request);
      const publish = loan.publish.bind(loan);
      override(loan, { publish: (options) => send(write, options, publish) });
      return loan;
    },
  });
}

export function traceReader(reader: Reader, operations: Operations): () => void {
  const own = Object.getPrototypeOf(reader) as Reader;
  const [receive, process] = (['receive', 'process'] as const).map((type) =>
    subjectOf(type, type, reader.topic.name),
  );
  let isOn = true;

  function begin(subject: Subject, sample: Sample): Operation {
    const { publicationHandle, sequenceNumber } = sample.info.identity ?? sample.info;
    const details = { 'messaging.message.id': `${publicationHandle}:${sequenceNumber}` };
    const operation = operations.start(subject, contextOf(sample), details);
    contexts.set(sample.info, operation.context);
    return operation;
  }

  function received<S extends Iterable<Sample | undefined>>(samples: S): S {
    for (const sample of samples) {
      // One method may have called another. And a change of state that no writer sent is no message.
      if (sample && !contexts.has(sample.info) && (sample.info.valid || sample.info.headers))
        begin(receive, sample).end();
    }
    return samples;
  }

  /** A sample's span lasts until the loop asks for the next, or leaves. */
  function iterate(): AsyncIterableIterator<Sample, undefined> {
    const samples = own[Symbol.asyncIterator].call(reader);
    const open: Operation[] = [];
    const endBody = (): void => open.splice(0).forEach((operation) => operation.end());
    return {
      async next() {
        endBody();
        const result = await samples.next();
        if (!result.done && isOn) open.push(begin(process, result.value));
        return result;
      },
      async return() {
        endBody();
        await samples.return?.();
        return { done: true, value: undefined };
      },
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }

  const restore = override(reader, {
    take: (selector) => received(own.take.call(reader, selector)),
    takeLoaned: (selector) => received(own.takeLoaned.call(reader, selector)),
    takeNextSample: (options) => received([own.takeNextSample.call(reader, options)])[0],
    [Symbol.asyncIterator]: iterate,
  });
  return () => {
    isOn = false;
    restore();
  };
}
