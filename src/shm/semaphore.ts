import fs from 'node:fs';
import { performance } from 'node:perf_hooks';
import { ddsError, type DdsError } from '../core/errors.js';
import { quote, show } from '../core/text.js';
import * as ffi from '../os/ffi.js';
import { createFile, type OpenFile, openFile, removeFile, tryLockByte, unlockAndClose } from './files.js';
import { pathOf } from './names.js';
import { checkNameOptions, type NameOptions, timeoutOf, type TimeoutOptions } from './options.js';
import {
  BLOCKED,
  fifoPath,
  FILE_BYTES,
  initialBytes,
  isLive,
  REMOVER_BYTE,
  SLOTS,
} from './semaphore-layout.js';
import { SemaphoreSlot } from './semaphore-slot.js';
import { SemaphoreState } from './semaphore-state.js';
import { requireSharedMemory } from './support.js';

export interface WaitOptions extends TimeoutOptions {
  /** Aborting rejects the wait with the signal's reason. */
  signal?: AbortSignal;
}

/** Ends one pending `wait()`. */
type Waiter = (outcome: boolean | { error: unknown }) => void;

const MAX_TIMER_MS = 2 ** 31 - 1;
const MAX_REMOVAL_MS = 1000;
const MAX_OPEN_ATTEMPTS = 100;

function checkedPath(call: string, name: string, options: NameOptions): string {
  checkNameOptions(call, options, []);
  const path = pathOf('semaphore', name, options.transport);
  requireSharedMemory();
  return path;
}

/** Sleepers are told first and the name goes last, so whoever finds a deletion half done can finish it. */
function remove(path: string, { fd, stats }: OpenFile): boolean {
  const deadline = performance.now() + MAX_REMOVAL_MS;
  // Without the lock, a second remover could unlink a new semaphore of the same name.
  while (!tryLockByte(fd, REMOVER_BYTE)) {
    if (performance.now() > deadline) {
      throw ddsError(
        'lock-timeout',
        `A paused process is deleting ${path}. Resume or end it, and try again.`,
      );
    }
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
  }
  if (fs.fstatSync(fd).nlink === 0) return false;
  if (stats.size >= FILE_BYTES && stats.blocks > 0) {
    const state = new SemaphoreState(path, fd);
    state.markDeleted();
    state.close();
  }
  for (let slot = 0; slot < SLOTS; slot++) removeFile(fifoPath(path, stats.ino, slot));
  return removeFile(path);
}

function openState(path: string): SemaphoreState | undefined {
  const file = openFile(path);
  if (file === undefined) return undefined;
  try {
    if (isLive(path, file.fd)) return new SemaphoreState(path, file.fd);
    remove(path, file);
    return undefined;
  } finally {
    unlockAndClose(file.fd);
  }
}

function createState(path: string): SemaphoreState | undefined {
  let state: SemaphoreState | undefined;
  let fd: number | undefined;
  try {
    fd = createFile(path, ffi.pageSize(), initialBytes(), (unnamed) => {
      state = new SemaphoreState(path, unnamed);
    });
    return fd === undefined ? undefined : state;
  } finally {
    if (fd === undefined) state?.close();
    else fs.closeSync(fd);
  }
}

/**
 * A named binary semaphore between processes. Signals do not add up, and each ends one wait.
 * A handle belongs to one thread.
 */
export class Semaphore implements Disposable {
  /** Makes a semaphore that is not signalled. Throws `PRECONDITION_NOT_MET` if the name is taken. */
  static create(name: string, options: NameOptions = {}): Semaphore {
    const semaphore = Semaphore.#open(name, checkedPath('Semaphore.create', name, options));
    if (semaphore.created) return semaphore;
    semaphore.detach();
    throw ddsError(
      'already-exists',
      `Semaphore ${quote(name)} already exists. Use createOrAttach(), or delete it first.`,
    );
  }

  /** Opens an existing semaphore. Throws `PRECONDITION_NOT_MET` if there is none. */
  static attach(name: string, options: NameOptions = {}): Semaphore {
    const state = openState(checkedPath('Semaphore.attach', name, options));
    if (state) return new Semaphore(name, state, false);
    throw ddsError(
      'not-found',
      `Semaphore ${quote(name)} does not exist. Create it first, or use createOrAttach().`,
    );
  }

  /** Opens the semaphore, and makes it first if need be. `created` tells which. */
  static createOrAttach(name: string, options: NameOptions = {}): Semaphore {
    return Semaphore.#open(name, checkedPath('Semaphore.createOrAttach', name, options));
  }

  static #open(name: string, path: string): Semaphore {
    for (let attempt = 0; attempt < MAX_OPEN_ATTEMPTS; attempt++) {
      const made = createState(path);
      const state = made ?? openState(path);
      if (state) return new Semaphore(name, state, made !== undefined);
    }
    throw ddsError(
      'system-error',
      `Semaphore ${quote(name)} was created and deleted by others ${MAX_OPEN_ATTEMPTS} times in a row. Choose another name.`,
    );
  }

  /** Frees the name, and fails every wait with `ALREADY_DELETED`. `false` if there was no such semaphore. */
  static delete(name: string, options: NameOptions = {}): boolean {
    const path = checkedPath('Semaphore.delete', name, options);
    const file = openFile(path);
    if (file === undefined) return false;
    try {
      return remove(path, file);
    } finally {
      unlockAndClose(file.fd);
    }
  }

  readonly name: string;
  /** Whether the call that gave this handle made the semaphore. */
  readonly created: boolean;
  #state: SemaphoreState | undefined;
  #slot: SemaphoreSlot | undefined;
  /** Oldest first. */
  #waiters: Set<Waiter> | undefined;
  #listener: (() => void) | undefined;

  private constructor(name: string, state: SemaphoreState, created: boolean) {
    this.name = name;
    this.created = created;
    this.#state = state;
  }

  /** False after `detach()`. */
  get attached(): boolean {
    return this.#state !== undefined;
  }

  /** Ends one wait, now or when it comes. Never blocks. Returns `false` if the semaphore has been deleted. */
  signal(): boolean {
    if (this.#state === undefined) throw this.#endedError();
    return this.#state.signal();
  }

  /** @internal Opens now what wakes the first listener, so that signals reach it whatever becomes of the files. */
  prepare(): void {
    this.#state?.openFifo(0);
  }

  /** Blocks the thread until it takes a signal; `false` on timeout. Throws `ALREADY_DELETED` on deletion. */
  waitSync(options?: TimeoutOptions): boolean {
    const timeout = timeoutOf('Semaphore.waitSync', options);
    if (this.#take(0)) return true;
    if (timeout === 0) return false;
    const deadline = performance.now() + timeout;
    // The event loop cannot run meanwhile, so signallers are spared the write to its FIFO.
    const wasArmed = this.#slot?.disarm();
    try {
      for (let left = timeout; left > 0; left = deadline - performance.now()) {
        this.#state?.block(left);
        if (this.#take(BLOCKED)) return true;
      }
      return false;
    } finally {
      if (wasArmed) this.#slot?.arm();
    }
  }

  /** @internal Like `waitSync`, but it stays awake, and only yields its core. So its signaller makes no system call. */
  pollSync(timeout: number): boolean {
    const deadline = performance.now() + timeout;
    const wasArmed = this.#slot?.disarm();
    try {
      for (; !this.#take(0); ffi.yieldCore()) if (performance.now() > deadline) return false;
      return true;
    } finally {
      if (wasArmed) this.#slot?.arm();
    }
  }

  /**
   * Resolves when it takes a signal, or to `false` on timeout. Rejects with `ALREADY_DELETED` when the semaphore
   * is deleted or this handle detached. A pending wait keeps the process alive.
   */
  async wait(options?: WaitOptions): Promise<boolean> {
    const timeout = timeoutOf('Semaphore.wait', options, ['timeout', 'signal']);
    const signal = options?.signal;
    if (signal !== undefined && !(signal instanceof AbortSignal)) {
      throw ddsError(
        'invalid-argument',
        `The signal of Semaphore.wait is ${show(signal)}. Pass an AbortSignal.`,
      );
    }
    signal?.throwIfAborted();
    if (!this.#waiters?.size && this.#take(0)) return true;
    if (timeout === 0) return false;
    this.#claimSlot();
    const waiters = (this.#waiters ??= new Set());
    return new Promise((resolve, reject) => {
      let timer: NodeJS.Timeout | undefined;
      const abort = (): void => settle({ error: signal?.reason });
      const settle: Waiter = (outcome) => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
        waiters.delete(settle);
        if (waiters.size === 0) this.#updateSlot();
        if (typeof outcome === 'boolean') resolve(outcome);
        else reject(outcome.error);
      };
      const expireIn = (left: number): void => {
        const next = (): void => (left > MAX_TIMER_MS ? expireIn(left - MAX_TIMER_MS) : settle(false));
        timer = setTimeout(next, Math.min(left, MAX_TIMER_MS));
      };
      if (timeout !== Infinity) expireIn(timeout);
      signal?.addEventListener('abort', abort);
      waiters.add(settle);
      this.#updateSlot();
    });
  }

  /**
   * @internal Calls back on the event loop for each signal that no wait takes, until the returned function is
   * called, or the semaphore is deleted or detached. Replaces an earlier listener; keeps no process alive.
   */
  listen(callback: () => void): () => void {
    this.#claimSlot();
    this.#listener = callback;
    this.#updateSlot();
    return () => {
      if (this.#listener !== callback) return;
      this.#listener = undefined;
      this.#updateSlot();
    };
  }

  /** Closes this handle and rejects its pending waits. The semaphore stays until deleted. Safe to call twice. */
  detach(): void {
    const state = this.#state;
    this.#state = undefined;
    this.#endWaits();
    state?.close();
  }

  [Symbol.dispose](): void {
    this.detach();
  }

  #take(bits: number): boolean {
    const taken = this.#state?.take(bits);
    // Looked at second, because a deletion wakes sleepers with a signal of its own.
    if (taken === undefined || this.#state?.deleted) throw this.#endedError();
    return taken;
  }

  #claimSlot(): void {
    if (this.#state) this.#slot ??= SemaphoreSlot.claim(this.#state, () => this.#onWake());
    if (this.#slot === undefined) throw this.#endedError();
  }

  #updateSlot(): void {
    const waiting = Boolean(this.#waiters?.size);
    this.#slot?.keepAlive(waiting);
    if (waiting || this.#listener) this.#slot?.arm();
    else this.#slot?.disarm();
  }

  #onWake(): void {
    const state = this.#state;
    const slot = this.#slot;
    if (state === undefined || slot === undefined) return;
    const waiter: Waiter | undefined = this.#waiters?.size ? this.#waiters.values().next().value : undefined;
    const taken = (waiter ?? this.#listener) !== undefined && state.take(slot.bit);
    if (state.deleted) return this.#endWaits();
    try {
      if (taken && waiter) waiter(true);
      else if (taken) this.#listener?.();
    } finally {
      // Only now, so that signals during the callback cost their senders no system call.
      if (this.#listener || this.#waiters?.size) this.#slot?.arm();
    }
  }

  #endWaits(): void {
    this.#slot?.close();
    this.#slot = this.#listener = undefined;
    for (const waiter of this.#waiters ?? []) waiter({ error: this.#endedError() });
  }

  #endedError(): DdsError {
    const what = this.attached
      ? 'has been deleted. Detach, and create it again'
      : 'is detached. Attach to it again';
    return ddsError('closed', `Semaphore ${quote(this.name)} ${what}.`);
  }
}
