// Readers and writers as Node streams in object mode. As with `fs`, a stream owns what it wraps by default.
import { Readable, Writable } from 'node:stream';
import { checkChoice, checkInteger, checkOptions, refuse } from '../core/checks.js';
import { Reader } from '../dcps/subscription/reader.js';
import type { Sample, SampleInfo } from '../dcps/subscription/sample.js';
import { Writer } from '../dcps/publication/writer.js';
import { ddsError } from '../core/errors.js';

export interface StreamOptions {
  /** Samples that the stream itself holds. Default 16. */
  highWaterMark?: number;
  /** Whether the reader or writer closes with the stream. Default `true`. */
  autoClose?: boolean;
  /** Destroys the stream. */
  signal?: AbortSignal;
  /** Whether the stream carries `{ data, info }`, and so headers, in place of the data alone. Default `false`. */
  withInfo?: boolean;
}

/** A stream of the data `T` of samples. */
export interface ReadStream<T> extends Readable {
  read(): T | null;
  [Symbol.asyncIterator](): NodeJS.AsyncIterator<T>;
}

/** A stream that takes samples `W`. */
export interface WriteStream<W> extends Writable {
  /** `false` asks the caller to wait for `drain`. */
  write(sample: W, callback?: (error: Error | null | undefined) => void): boolean;
  /** The encoding is ignored, as in any stream of objects. */
  write(sample: W, encoding: BufferEncoding, callback?: (error: Error | null | undefined) => void): boolean;
  /** Cannot be called. It makes the stream fit `pipeline()` and `pipe()`, which are declared for bytes. */
  write(chunk: never, ...rest: unknown[]): boolean;
}

function resolveOptions(options: StreamOptions): StreamOptions {
  checkOptions('A stream', options, ['highWaterMark', 'autoClose', 'signal', 'withInfo']);
  const { highWaterMark = 16, autoClose = true, signal, withInfo = false } = options;
  if (signal !== undefined && !(signal instanceof AbortSignal)) refuse('signal', signal, 'an AbortSignal');
  return {
    highWaterMark: checkInteger('highWaterMark', highWaterMark, 0, 2 ** 30),
    autoClose: checkChoice('autoClose', autoClose, [true, false]),
    signal,
    withInfo: checkChoice('withInfo', withInfo, [true, false]),
  };
}

/**
 * The data of each valid sample. While the stream is full, samples stay in the reader, whose QoS decides whether
 * writers then wait. The stream ends when the reader closes, and fails when the reader does.
 */
export function createReadStream<T, K>(
  reader: Reader<T, K>,
  options: StreamOptions & { withInfo: true },
): ReadStream<Sample<T>>;
export function createReadStream<T, K>(reader: Reader<T, K>, options?: StreamOptions): ReadStream<T>;
export function createReadStream<T, K>(
  reader: Reader<T, K>,
  options: StreamOptions = {},
): ReadStream<unknown> {
  if (!(reader instanceof Reader)) refuse('The reader', reader, 'what createReader() resolves to');
  const { autoClose, withInfo, ...common } = resolveOptions(options);
  reader.checkEnabled();
  const samples = reader[Symbol.asyncIterator]();
  return new Readable({
    ...common,
    objectMode: true,
    read() {
      samples.next().then(
        ({ done, value }) => {
          if (done || withInfo || value.data !== null)
            return void this.push(done ? null : withInfo ? value : value.data);
          this.destroy(
            ddsError(
              'invalid-sample',
              `${reader.label} got null, which would end a stream. Use withInfo: true.`,
            ),
          );
        },
        (error: Error) => this.destroy(error),
      );
    },
    destroy(error, done) {
      void samples.return?.();
      if (autoClose) reader.close().then(() => done(error), done);
      else done(error);
    },
  });
}

/**
 * Writes each sample, and is full while the writer has no room. It finishes once reliable readers have every
 * sample, and fails when a write does, or when the writer closes first.
 */
export function createWriteStream<W, K>(
  writer: Writer<W, K>,
  options: StreamOptions & { withInfo: true },
): WriteStream<{ data: W; info?: Pick<SampleInfo, 'headers'> }>;
export function createWriteStream<W, K>(writer: Writer<W, K>, options?: StreamOptions): WriteStream<W>;
export function createWriteStream<W, K>(
  writer: Writer<W, K>,
  options: StreamOptions = {},
): WriteStream<unknown> {
  if (!(writer instanceof Writer)) refuse('The writer', writer, 'what createWriter() resolves to');
  const { autoClose, withInfo, ...common } = resolveOptions(options);
  writer.checkEnabled();
  const destroyed = new AbortController();
  const { signal } = destroyed;
  const write = withInfo
    ? (sample: Partial<Sample<W>> | undefined) =>
        writer.write(sample?.data as W, { headers: sample?.info?.headers })
    : (sample: unknown) => writer.write(sample as W);
  const stream = new Writable({
    ...common,
    objectMode: true,
    write: (sample: Sample<W>, _encoding, done) => void write(sample).then(() => done(), done),
    final: (done) => void writer.waitForAcknowledgments({ signal }).then(() => done(), done),
    destroy(error, done) {
      destroyed.abort();
      if (autoClose) writer.close().then(() => done(error), done);
      else done(error);
    },
  });
  // This wait can only fail, which it does when the writer ends. So an idle stream hears of that too.
  writer.waiters.wait(() => false, { signal }, String).catch((error: Error) => stream.destroy(error));
  return stream;
}
