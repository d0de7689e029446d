// Hands the samples of readers, in batches, to a pool of threads that run the application's handler.
import { usableCores } from '../../os/cores.js';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { codecFor } from '../../cdr/codec.js';
import { ddsError, messageOf, type DdsError } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import { checkChoice, checkInteger, checkOptions, refuse } from '../../core/checks.js';
import { Reader } from '../../dcps/subscription/reader.js';
import type { Sample } from '../../dcps/subscription/sample.js';
import { checkDuration } from '../../dcps/infrastructure/waiting.js';
import { BatchReader, IDLE, packBatch, progressOf, type Batch } from './batch.js';
import type { ThreadSetup } from './handler.js';
import { startPool, type Pool } from './pool.js';
import { MAX_BATCH_BYTES, Tap } from './tap.js';
import { isOpaque, needsType } from '../../types/opaque.js';

export interface ProcessingFailure<T = unknown> {
  /** What the handler threw, or a `DdsError` if its thread ended. */
  readonly error: unknown;
  /** They are not handled again. */
  readonly samples: Sample<T>[];
  readonly reader: Reader<T>;
}

export interface SampleProcessorOptions<T = unknown> {
  /** From 1 to 256. Default: the number of cores. */
  threads?: number;
  /** The most samples that go to a thread at once, from 1 to 65536. Default 256. */
  batchSize?: number;
  /** Whether the handler also gets changes of an instance's state, for which `info.valid` is `false`. */
  stateChanges?: boolean;
  /** Cloned for each thread, and given to the handler. It may hold a `SharedArrayBuffer`. */
  workerData?: unknown;
  /** Called on this thread. Without it, failures go to the log of the reader's participant. */
  onError?: (failure: ProcessingFailure<T>) => unknown;
}

const MAX_THREADS = 256;
const MAX_BATCH_SIZE = 65_536;
const DEFAULT_BATCH_SIZE = 256;
/** A batch is given up when this many threads in a row fail before they start on it. */
const MAX_FALSE_STARTS = 3;
const MAX_TIMER = 2 ** 31 - 1;

type Settings<T> = Required<Pick<SampleProcessorOptions, 'threads' | 'batchSize' | 'stateChanges'>> &
  Pick<SampleProcessorOptions<T>, 'onError'>;

/** Runs a handler for the samples `T` of its readers: in order for each instance, and in parallel across instances. */
export class SampleProcessor<T = unknown> implements AsyncDisposable {
  readonly #pool: Pool;
  readonly #settings: Settings<T>;
  /** The reader that was served longest ago comes first. */
  readonly #taps = new Map<Reader, Tap>();
  readonly #detaching = new Map<Tap, { done: Promise<void>; resolve(): void }>();
  readonly #spareBuffers: SharedArrayBuffer[] = [];
  #running = 0;
  #closing: Promise<void> | undefined;
  #ending: Promise<void> | undefined;
  /** Set when `close` has run out of time. */
  #abandoned: DdsError | undefined;

  /** @internal */
  constructor(pool: Pool, settings: Settings<T>) {
    this.#pool = pool;
    this.#settings = settings;
    pool.on('error', (error: unknown) => {
      const text = `An idle thread of a sample processor ended (${messageOf(error)}), and is replaced.`;
      const [reader] = this.#taps.keys();
      reader?.session.log('error', text, error);
    });
  }

  /** The attached readers. */
  get readers(): Reader<T>[] {
    return [...this.#taps.keys()] as Reader<T>[];
  }

  /** Takes the reader's samples from now on, those that it has included. The application cannot take them meanwhile. */
  attach<K>(reader: Reader<T, K>): this {
    if (this.#closing) throw ddsError('closed', 'The sample processor is closed.');
    if (!(reader instanceof Reader)) refuse('The reader to attach', reader, 'what createReader() returns');
    reader.checkEnabled();
    const { type } = reader.topic;
    if (!type) throw ddsError('feature-unsupported', 'The reader of a built-in topic cannot be attached.');
    if (isOpaque(type)) throw needsType(type, 'go to a sample processor');
    if (reader.taker || reader.conditions.size > 0) {
      const remedy = reader.taker ? 'is attached already. Detach it' : 'has conditions. Close them';
      throw ddsError('wrong-order', `${reader.label} ${remedy} first.`);
    }
    const tap = new Tap(reader as Reader, type, this.#settings.stateChanges, () => this.#dispatch());
    this.#taps.set(tap.reader, tap);
    reader.setTaker(tap);
    queueMicrotask(tap.wake);
    return this;
  }

  /** Resolves once what had arrived is handled. Later samples stay in the reader, which is the application's again. */
  async detach<K>(reader: Reader<T, K>): Promise<void> {
    const tap = this.#taps.get(reader as Reader);
    if (!tap) {
      if (reader instanceof Reader && reader.failure) return;
      throw ddsError('not-its-own', 'The reader is not attached to this sample processor.');
    }
    if (!this.#detaching.has(tap)) {
      let resolve!: () => void;
      const done = new Promise<void>((given) => (resolve = given));
      tap.drain();
      this.#detaching.set(tap, { done, resolve });
      queueMicrotask(tap.wake);
    }
    await this.#detaching.get(tap)?.done;
  }

  /** Gives each free thread a batch, and lets go of the readers that are done with. */
  #dispatch(): void {
    const { threads, batchSize } = this.#settings;
    // A tap that is served moves to the end, where this loop meets it again.
    for (const [reader, tap] of this.#taps) {
      if (this.#running === threads || this.#abandoned) break;
      const work = tap.take(batchSize, threads);
      if (!work) continue;
      this.#taps.delete(reader);
      this.#taps.set(reader, tap);
      if (work.samples.length > 0) void this.#start(tap, work);
      else work.done();
    }
    for (const [reader, tap] of this.#taps) {
      const leaving = this.#detaching.has(tap) || reader.failure;
      if (!leaving || tap.running > 0 || (tap.hasWork && !this.#abandoned)) continue;
      tap.release();
      this.#taps.delete(reader);
      this.#detaching.get(tap)?.resolve();
      this.#detaching.delete(tap);
    }
  }

  async #start(tap: Tap, work: { samples: Sample<Uint8Array>[]; done(): void }): Promise<void> {
    const batch = packBatch(work.samples, this.#spareBuffers.pop());
    this.#running++;
    await this.#run(tap, batch);
    this.#running--;
    work.done();
    if (batch.buffer.byteLength <= 4 * MAX_BATCH_BYTES) this.#spareBuffers.push(batch.buffer);
    this.#dispatch();
  }

  /** Sees a batch through. After a failure it goes on with the next sample, so none is handled twice. */
  async #run(tap: Tap, batch: Batch): Promise<void> {
    const { reader, sharedType: type } = tap;
    const progress = progressOf(batch);
    for (let from = 0, falseStarts = 0; from < batch.count;) {
      if (this.#abandoned) return this.#report(tap, batch, this.#abandoned, from, batch.count);
      Atomics.store(progress, 0, IDLE);
      try {
        const stop = await this.#pool.run({ batch, from, type, topicName: reader.topic.name });
        if (!stop) return;
        if (stop.malformed) reader.undecodable(messageOf(stop.error));
        else this.#report(tap, batch, stop.error, stop.index, stop.index + 1);
        from = stop.index + 1;
      } catch (cause) {
        const at = Atomics.load(progress, 0);
        const error = ddsError('thread-ended', `Its thread ended: ${messageOf(cause)}`, { cause });
        if (this.#abandoned) from = Math.max(from, at);
        else if (at !== IDLE) this.#report(tap, batch, error, at, (from = Math.min(at + 1, batch.count)));
        else if (++falseStarts === MAX_FALSE_STARTS)
          return this.#report(tap, batch, error, from, batch.count);
        if (at !== IDLE) falseStarts = 0;
      }
    }
  }

  #report({ reader, type }: Tap, batch: Batch, error: unknown, from: number, to: number): void {
    const source = new BatchReader(batch, type, codecFor(type));
    const samples: Sample<T>[] = [];
    for (let index = from; index < to; index++) {
      try {
        samples.push(source.sample(index) as Sample<T>);
      } catch (malformed) {
        reader.undecodable(messageOf(malformed));
      }
    }
    if (samples.length === 0) return;
    const { onError } = this.#settings;
    const log = (text: string, cause: unknown): void =>
      reader.session.log('error', `${reader.label}: ${text} ${messageOf(cause)}`, cause);
    if (!onError) {
      const { sequenceNumber, publicationHandle } = samples[0].info;
      const more = samples.length > 1 ? ` and ${samples.length - 1} more` : '';
      return log(
        `the handler failed for sample ${sequenceNumber} of writer ${publicationHandle}${more}.`,
        error,
      );
    }
    const call = async (): Promise<unknown> => onError({ error, samples, reader: reader as Reader<T> });
    call().catch((thrown) => log("a sample processor's onError threw.", thrown));
  }

  /**
   * Detaches all readers, which waits for what has arrived, and ends the threads. After `timeout` ms, by default never,
   * it ends them anyway and reports the samples that they had. Safe to call twice.
   */
  async close(options: { timeout?: number } = {}): Promise<void> {
    checkOptions('close()', options, ['timeout']);
    const timeout = checkDuration('timeout', options.timeout, Infinity);
    const timer = timeout <= MAX_TIMER ? setTimeout(() => this.#abandon(timeout), timeout) : undefined;
    this.#closing ??= Promise.all(this.readers.map((reader) => this.detach(reader))).then(() => this.#end());
    await this.#closing.finally(() => clearTimeout(timer));
  }

  #end(): Promise<void> {
    return (this.#ending ??= this.#pool.destroy());
  }

  #abandon(timeout: number): void {
    this.#abandoned ??= ddsError('close-timeout', `The sample processor was closed after ${timeout} ms.`);
    void this.#end();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function urlOf(handler: string | URL): string {
  if (handler instanceof URL) return handler.href;
  if (typeof handler === 'string' && handler.startsWith('file:')) return handler;
  if (typeof handler === 'string' && path.isAbsolute(handler)) return pathToFileURL(handler).href;
  return refuse(
    'The handler',
    handler,
    "a module's URL or absolute path, such as new URL('handler.js', import.meta.url)",
  );
}

/** Starts threads that each load the module `handler`, whose default export is a `SampleHandler<T>`. */
export async function createSampleProcessor<T = unknown>(
  handler: string | URL,
  options: SampleProcessorOptions<T> = {},
): Promise<SampleProcessor<T>> {
  const names = ['threads', 'batchSize', 'stateChanges', 'workerData', 'onError'];
  checkOptions('A sample processor', options, names);
  const { onError, workerData } = options;
  if (onError !== undefined && typeof onError !== 'function') refuse('onError', onError, 'a function');
  const settings = {
    threads: checkInteger('threads', options.threads ?? Math.min(usableCores(), MAX_THREADS), 1, MAX_THREADS),
    batchSize: checkInteger('batchSize', options.batchSize ?? DEFAULT_BATCH_SIZE, 1, MAX_BATCH_SIZE),
    stateChanges: checkChoice('stateChanges', options.stateChanges ?? false, [true, false]),
    onError,
  };
  const setup: ThreadSetup = { handler: urlOf(handler), workerData };
  try {
    return new SampleProcessor(await startPool(setup, settings.threads), settings);
  } catch (cause) {
    const message = `The handler ${quote(setup.handler)} cannot be started. ${messageOf(cause)}`;
    throw ddsError('module-not-loaded', message, { cause });
  }
}
