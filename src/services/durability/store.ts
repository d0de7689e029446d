// A participant's end of its store: it gathers changes while the storage process commits the last batch.
//
// Invariant: a batch holds everything since the one before, so the disk always has the state of one instant.
import { fork, type ChildProcess } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { scriptUrl } from '../../core/location.js';
import { inheritance, requirePermission } from '../../runtime/inheritance.js';
import { asBuffer } from '../../core/bytes.js';
import { ddsError, errorFrom, messageOf, type DdsError } from '../../core/errors.js';
import {
  damagedStore,
  diskFull,
  isDiskFull,
  type Batch,
  type Envelope,
  type Report,
} from './store-protocol.js';

/** Writers wait while this much is gathered. As much again may be on its way to the disk. */
const MAX_UNSAVED_BYTES = 4 * 2 ** 20;
/** Counted for each record on top of its bytes, which also bounds their number. */
const RECORD_COST = 512;
/** A storage process that owes an answer for this many seconds is given up. */
const MAX_SILENCE = 120;
const CRASHES = ['SIGSEGV', 'SIGBUS', 'SIGABRT', 'SIGILL', 'SIGFPE', 'SIGTRAP'];

export interface StoreEvents {
  /** A record that was stored. They come by rising id, and count only if the store then opens. */
  loaded(id: number, record: Buffer): void;
  /** More is safe, or there is room again. */
  progressed(): void;
  failed(error: DdsError): void;
}

const costOf = (record: Uint8Array | null): number => RECORD_COST + (record?.length ?? 0);

export class Store {
  readonly folder: string;
  readonly opened: Promise<void>;
  /** Counts the changes so far, and those of them that are on disk. */
  made = 0;
  saved = 0;
  failure: DdsError | undefined;

  readonly #events: StoreEvents;
  readonly #child: ChildProcess;
  readonly #exited: Promise<unknown>;
  #opening: { resolve(): void; reject(error: unknown): void } | undefined;
  #batch: Batch = new Map();
  #bytes = 0;
  /** No record with a greater id is on disk, or on its way there. */
  #lastSentId = 0;
  /** What `saved` becomes with the next answer. */
  #sent = 0;
  #batches = 0;
  /** Runs while an answer is owed, and keeps the process alive for it. */
  #watchdog: NodeJS.Timeout | undefined;
  #silence = 0;
  #queued = false;

  constructor(folder: string, events: StoreEvents) {
    requirePermission('child', 'Persistent data');
    this.folder = folder;
    this.#events = events;
    this.opened = new Promise((resolve, reject) => (this.#opening = { resolve, reject }));
    const child = (this.#child = fork(fileURLToPath(scriptUrl('storage')), [folder], {
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      ...inheritance(),
    }));
    this.#exited = new Promise((resolve) => child.on('exit', resolve).on('error', resolve));
    child.on('message', (message: Envelope | null) => this.#receive(message?.weftStore));
    child.on('exit', (code, signal) => this.#fail(this.#explainExit(signal ?? `exit code ${code}`)));
    child.on('error', (error) => this.#fail(this.#explainExit(messageOf(error))));
    child.unref();
    // Bun's has no `unref`.
    child.channel?.unref?.();
    this.#expectAnswer();
  }

  get full(): boolean {
    return this.#bytes >= MAX_UNSAVED_BYTES;
  }

  /** `null` deletes. A record that is deleted before it was sent costs the disk nothing. */
  set(id: number, record: Uint8Array | null): void {
    if (this.failure) return;
    const old = this.#batch.get(id);
    if (old !== undefined) this.#bytes -= costOf(old);
    if (record === null && id > this.#lastSentId) this.#batch.delete(id);
    else {
      this.#batch.set(id, record);
      this.#bytes += costOf(record);
    }
    this.made++;
    if (this.#queued || this.#watchdog) return;
    this.#queued = true;
    setImmediate(() => this.#flush());
  }

  #flush(): void {
    this.#queued = false;
    if (this.failure || this.#watchdog || this.saved === this.made) return;
    for (const id of this.#batch.keys()) this.#lastSentId = Math.max(this.#lastSentId, id);
    // If this fails, the process has ended, and its exit tells why.
    this.#child.send(this.#batch, () => {});
    this.#batches++;
    this.#batch = new Map();
    this.#bytes = 0;
    this.#sent = this.made;
    this.#expectAnswer();
    this.#events.progressed();
  }

  /** It counts ticks, so that a pause of this process is not held against the other. */
  #expectAnswer(): void {
    this.#silence = 0;
    this.#watchdog = setInterval(() => {
      if (++this.#silence >= MAX_SILENCE) this.#fail(this.#explainExit(`no answer for ${MAX_SILENCE} s`));
    }, 1000);
  }

  #receive(report: Report | undefined): void {
    if (this.failure || !report) return;
    this.#silence = 0;
    if (report.type === 'failed') return this.#fail(errorFrom(report));
    if (report.type === 'records') return this.#load(report.records);
    if (report.batches !== this.#batches) return;
    clearInterval(this.#watchdog);
    this.#watchdog = undefined;
    this.saved = this.#sent;
    this.#opening?.resolve();
    this.#opening = undefined;
    this.#flush();
    this.#events.progressed();
  }

  #load(records: [number, Uint8Array][]): void {
    try {
      for (const [id, record] of records) this.#events.loaded((this.#lastSentId = id), asBuffer(record));
    } catch (error) {
      this.#fail(damagedStore(this.folder, `a record cannot be read (${messageOf(error)})`));
    }
  }

  #explainExit(cause: string): DdsError {
    const crashed = CRASHES.includes(cause);
    if (crashed && isDiskFull(this.folder)) return diskFull(this.folder);
    if (crashed) return damagedStore(this.folder, `LMDB crashed on it with ${cause}`);
    return ddsError(
      'store-failed',
      `The process that keeps the store in ${this.folder} has ended (${cause}). What was safe before still is. Create the participant again.`,
    );
  }

  #fail(error: DdsError): void {
    if (this.failure) return;
    this.#end(error);
    if (this.#opening) this.#opening.reject(error);
    else this.#events.failed(error);
  }

  /** LMDB's file is whole at every instant, so its process needs no orderly end. */
  #end(error: DdsError): void {
    this.failure = error;
    this.#batch.clear();
    this.#bytes = 0;
    clearInterval(this.#watchdog);
    this.#child.kill('SIGKILL');
  }

  /** Drops what is not saved. Resolves when the folder is free for another participant. */
  async close(): Promise<void> {
    if (!this.failure) this.#end(ddsError('closed', 'The participant is closed.'));
    this.#child.ref();
    await this.#exited;
  }
}
