// Keeps rows current from a durable reader.
//
// The rule: once in sync, a table holds what a new one would. A reader restores that by itself for keys that have a
// writer. For a key that has none, it cannot tell "unchanged" from "ended while I was away". So when a writer or
// a keeper of the topic's data appears and there are such keys, a second reader fetches the topic afresh, and takes over.
import { checkChoice, checkOptions, refuse } from '../../core/checks.js';
import { after, monotonic } from '../../core/clock.js';
import { ddsError, messageOf } from '../../core/errors.js';
import { didYouMean, quote, show } from '../../core/text.js';
import { checkWait } from '../../core/wait-options.js';
import type { Participant, Reader, ReaderQos, Sample, Topic, WaitOptions } from '../../index.js';
import { Rows, type TableChange } from './rows.js';
import { outlives, WriterTerms } from './writer-terms.js';

export interface TableOptions {
  /** Policies for its reader, but for `history`. By default it is reliable, and at least transient-local. */
  qos?: Omit<ReaderQos, 'history'>;
  /** Whether a value stays when its key has no writer left. Default: only that of a transient or persistent writer. */
  keepOrphans?: boolean;
}

export interface TableEvents<T = unknown, K = unknown> {
  change: (change: TableChange<T, K>) => unknown;
  /** `inSync` has turned true. */
  sync: () => unknown;
  /** The table has stopped, and keeps its last values. */
  error: (error: Error) => unknown;
}

type Listener = (...args: never[]) => unknown;

/** Enough to see the last value of each of several writers that share a key, when they arrive together. */
const DEPTH = 16;
/** Looking for what has expired takes a pass over the table, so it is done no more often than this. */
const SWEEP_PERIOD = 100;
const EVENTS = ['change', 'sync', 'error'];

/** The live value of each key `K` of a topic of `T`. Treat the values as read-only. */
export class Table<T = unknown, K = unknown> implements Iterable<[K, T]>, AsyncDisposable {
  readonly #topic: Topic<T, unknown, K>;
  readonly #qos: ReaderQos;
  readonly #terms: WriterTerms;
  readonly #listeners = new Map<string, Listener[]>();
  /** Each is told when the table has come into sync, or with an error when it never will. */
  readonly #waits = new Set<(error?: unknown) => void>();
  #rows!: Rows<T, K>;
  #reader!: Reader<T, K>;
  #fresh: Reader<T, K> | undefined;
  /** The writers that the reader had matched, in all, at the last look. */
  #matched = 0;
  #hasNewKeeper = false;
  #inSync = false;
  #wasInSync = false;
  #syncing = false;
  /** Whether the look that runs began too early for someone. */
  #again = false;
  #inDoubt = false;
  #sweep: { at: number; cancel(): void } | undefined;
  #failure: unknown;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(topic: Topic<T, unknown, K>, options: TableOptions) {
    checkOptions('A table', options, ['qos', 'keepOrphans']);
    const { qos = {}, keepOrphans } = options;
    if (typeof qos !== 'object' || qos === null) refuse('qos', qos, 'an object of policies');
    const durability = outlives(topic.qos.durability) ? topic.qos.durability : 'transientLocal';
    this.#topic = topic;
    this.#terms = new WriterTerms(topic, checkChoice('keepOrphans', keepOrphans, [true, false, undefined]));
    const resourceLimits = { maxSamples: Infinity, maxSamplesPerInstance: Infinity, maxBytes: Infinity };
    const { history } = qos as ReaderQos;
    this.#qos = {
      reliability: 'reliable',
      durability,
      resourceLimits,
      ...structuredClone(qos),
      history: { kind: 'keepLast', depth: DEPTH },
    };
    if (history === 'keepAll' || (typeof history === 'object' && history?.kind === 'keepAll'))
      refuse('The history of a table', history, 'left out, since a table has the last value of each key');
  }

  /** @internal */
  async open(): Promise<this> {
    const reader = await this.#topic.participant.createReader(this.#topic, { qos: this.#qos });
    try {
      this.#rows = new Rows(this.#topic.type, reader.qos.ownership.kind === 'exclusive');
    } catch (error) {
      await reader.close();
      throw error;
    }
    this.#adopt(reader);
    this.#sync();
    return this;
  }

  #adopt(reader: Reader<T, K>): void {
    this.#reader = reader;
    // On a later turn, so that the caller of `createTable` can listen first, and a burst is taken at once.
    let isDue = false;
    const update = (): void => {
      isDue = false;
      if (reader === this.#reader && !this.closed) this.#update();
    };
    const updateSoon = (): void => void (isDue ||= Boolean(setImmediate(update)));
    reader.on('dataAvailable', updateSoon).on('subscriptionMatched', updateSoon);
    reader.on('error', (error) => this.#fail(error));
    reader.keeperFound = () => {
      this.#hasNewKeeper = true;
      updateSoon();
    };
  }

  #apply(samples: Sample<T>[], rows: Rows<T, K>): void {
    for (const sample of samples) {
      const terms = this.#terms.of(sample.info);
      rows.apply(sample, terms, !this.#inSync || this.#terms.guessed.has(sample.info.publicationHandle));
    }
  }

  #update(): void {
    if (this.#failure) return;
    try {
      const samples = this.#reader.take();
      const { totalCount } = this.#reader.getStatus('subscriptionMatched');
      const hasNewWriter = totalCount > this.#matched;
      this.#matched = totalCount;
      if (hasNewWriter) {
        this.#inSync = false;
        this.#rows.revise(this.#terms.learn(this.#reader));
      }
      this.#apply(samples, this.#rows);
      // A keeper that has nothing left to bring shows no writer.
      const mayBeStale =
        (hasNewWriter || this.#hasNewKeeper) &&
        this.#wasInSync &&
        this.#rows.orphans.size + this.#terms.guessed.size > 0;
      this.#hasNewKeeper = false;
      if (mayBeStale) [this.#inDoubt, this.#inSync] = [true, false];
      if (hasNewWriter || mayBeStale) this.#sync();
    } catch (error) {
      return this.#fail(error);
    }
    this.#announce();
  }

  #sync(): void {
    this.#again = true;
    if (this.#syncing) return;
    this.#syncing = true;
    this.#catchUp().catch((error: unknown) => this.#fail(error));
  }

  async #catchUp(): Promise<void> {
    while (this.#again) {
      this.#again = false;
      if (this.#inDoubt) await this.#fetchAfresh();
      else await this.#reader.waitForHistoricalData({ afterDiscovery: true });
      this.#update();
      if (this.#failure) return;
    }
    const isNews = !this.#inSync;
    this.#syncing = false;
    this.#inSync = this.#wasInSync = true;
    for (const settle of this.#waits) settle();
    if (isNews) this.#emit('sync');
  }

  async #fetchAfresh(): Promise<void> {
    const fresh = (this.#fresh = await this.#topic.participant.createReader(this.#topic, { qos: this.#qos }));
    if (this.#failure) return void (await fresh.close());
    await fresh.waitForHistoricalData({ afterDiscovery: true });
    const old = this.#reader;
    const samples = fresh.take();
    this.#matched = fresh.getStatus('subscriptionMatched').totalCount;
    this.#inDoubt = false;
    this.#terms.guessed.clear();
    this.#terms.learn(fresh);
    this.#adopt(fresh);
    // Only where each key ends up is news.
    const now = new Rows<T, K>(this.#topic.type, fresh.qos.ownership.kind === 'exclusive');
    this.#apply(samples, now);
    this.#rows.become(now);
    this.#announce();
    await old.close();
  }

  #announce(): void {
    const rows = this.#rows;
    const { changes } = rows;
    rows.changes = [];
    this.#planSweep();
    for (const change of changes) this.#emit('change', change);
  }

  #planSweep(): void {
    const { participant } = this.#topic;
    const at = this.#rows.nextExpiry;
    if (at >= (this.#sweep?.at ?? Infinity) || this.#failure) return;
    this.#sweep?.cancel();
    const cancel = after(Math.max(SWEEP_PERIOD, at - participant.currentTime), () => {
      this.#sweep = undefined;
      this.#rows.expire(participant.currentTime);
      this.#announce();
    });
    this.#sweep = { at, cancel };
  }

  /** What a listener throws is logged, as by an entity. */
  #emit(name: keyof TableEvents, ...args: unknown[]): void {
    const report = (error: unknown): void => this.#log(`has a listener for ${name} that threw`, error);
    for (const listener of this.#listeners.get(name) ?? []) {
      try {
        const result = listener(...(args as never[]));
        if (result instanceof Promise) result.catch(report);
      } catch (error) {
        report(error);
      }
    }
  }

  #log(what: string, error: unknown): void {
    const message = `The table of ${quote(this.#topic.name)} ${what}: ${messageOf(error)}`;
    this.#topic.participant.log({ level: 'error', message });
  }

  #stop(error: unknown): void {
    this.#failure ??= error;
    this.#inSync = false;
    this.#sweep?.cancel();
    for (const settle of this.#waits) settle(this.#failure);
  }

  #fail(error: unknown): void {
    if (this.#failure) return;
    const isClosed = this.closed;
    this.#stop(error);
    if (isClosed) return;
    if (this.#listeners.get('error')?.length) this.#emit('error', error);
    else this.#log('has stopped', error);
  }

  /** Takes a sample too, of which it reads the key members. */
  get(key: K): T | undefined {
    return this.#rows.byId.get(this.#rows.idOf(key))?.value;
  }

  has(key: K): boolean {
    return this.#rows.byId.has(this.#rows.idOf(key));
  }

  get size(): number {
    return this.#rows.byId.size;
  }

  *keys(): IterableIterator<K> {
    for (const { key } of this.#rows.byId.values()) yield key;
  }

  *values(): IterableIterator<T> {
    for (const { value } of this.#rows.byId.values()) yield value;
  }

  *entries(): IterableIterator<[K, T]> {
    for (const { key, value } of this.#rows.byId.values()) yield [key, value];
  }

  [Symbol.iterator](): IterableIterator<[K, T]> {
    return this.entries();
  }

  /** Whether it has the history of every writer that it knows. It is `false` at first, and when a writer comes or returns. */
  get inSync(): boolean {
    return this.#inSync && !this.closed;
  }

  /** Resolves once the writers that are running have been found, and their values are in the table. */
  waitForSync(options?: WaitOptions): Promise<void> {
    return new Promise((resolve, reject) => {
      const { timeout, signal } = checkWait(options);
      if (this.#failure) throw this.#failure;
      const deadline = monotonic() + timeout;
      let cancel = (): void => {};
      // The clock's own timers keep no process alive.
      const alive = setInterval(() => {}, 2 ** 30);
      const settle = (...error: unknown[]): void => {
        this.#waits.delete(settle);
        signal?.removeEventListener('abort', abort);
        clearInterval(alive);
        cancel();
        if (error.length > 0) reject(error[0]);
        else resolve();
      };
      const abort = (): void => settle(signal?.reason);
      const arm = (): void => {
        if (monotonic() < deadline) return void (cancel = after(deadline - monotonic(), arm));
        const problem = `The table of ${quote(this.#topic.name)} was not in sync within ${timeout} ms. A peer has not answered, or has yet to send its history.`;
        settle(ddsError('wait-timeout', problem));
      };
      this.#waits.add(settle);
      signal?.addEventListener('abort', abort);
      this.#sync();
      if (timeout !== Infinity) cancel = after(timeout, arm);
    });
  }

  on<N extends keyof TableEvents>(name: N, listener: TableEvents<T, K>[N]): this {
    if (!EVENTS.includes(name))
      throw ddsError(
        'invalid-argument',
        `A table has no event ${show(name)}.${didYouMean(String(name), EVENTS) || ` It has ${EVENTS.join(', ')}.`}`,
      );
    if (typeof listener !== 'function') refuse('The listener', listener, 'a function');
    this.#listeners.set(name, [...(this.#listeners.get(name) ?? []), listener]);
    return this;
  }

  off<N extends keyof TableEvents>(name: N, listener: TableEvents<T, K>[N]): this {
    this.#listeners.set(name, this.#listeners.get(name)?.filter((each) => each !== listener) ?? []);
    return this;
  }

  /** Also when its topic or its participant has closed. */
  get closed(): boolean {
    return this.#closing !== undefined || this.#reader.closed || this.#topic.participant.closed;
  }

  /** The table keeps its last values. Safe to call twice. */
  close(): Promise<void> {
    this.#closing ??= Promise.all([this.#reader.close(), this.#fresh?.close()]).then(() => {});
    this.#stop(ddsError('closed', `The table of ${quote(this.#topic.name)} is closed.`));
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Makes a table, which fills by itself. `waitForSync()` tells when it is complete. */
export async function createTable<T, W, K>(
  participant: Participant,
  topic: Topic<T, W, K>,
  options: TableOptions = {},
): Promise<Table<T, K>> {
  // A value that stops passing a filter would stay for ever.
  if (typeof topic?.setQos !== 'function')
    refuse('The topic of a table', topic, 'what createTopic() returns');
  if (topic.participant !== participant)
    throw ddsError(
      'other-participant',
      `Topic ${quote(topic.name)} belongs to another participant. Create it in this one too.`,
    );
  return new Table<T, K>(topic, options).open();
}
