// The steps on a semaphore's shared words. semaphore-layout.ts states the invariants that they keep.
import fs from 'node:fs';
import { DdsError } from '../core/errors.js';
import { mapExtent, unmap } from './extent.js';
import * as ffi from '../os/ffi.js';
import { openFile } from './files.js';
import {
  BLOCKED,
  fifoPath,
  FILE_BYTES,
  FIRST_SLOT_BIT,
  GONE,
  LIVE,
  ONE_TAKE,
  SIGNALLED,
  SLEEPERS,
  SLOTS,
  STATE,
  STATUS,
} from './semaphore-layout.js';

/** A thread inside a futex wait cannot be terminated, so it comes out this often. */
const SLICE_MS = 50;
const RETRY_MS = 50;

/** One page of mapping, and a descriptor for each event loop that it has woken. */
export class SemaphoreState {
  readonly path: string;
  readonly inode: number;
  readonly #words: Int32Array<SharedArrayBuffer>;
  readonly #futex: number;
  readonly #fifos: (number | undefined)[] = [];
  #retry: NodeJS.Timeout | undefined;

  constructor(path: string, fd: number) {
    this.path = path;
    this.inode = fs.fstatSync(fd).ino;
    this.#words = new Int32Array(mapExtent(fd, 0, FILE_BYTES), 0, FILE_BYTES / 4);
    this.#futex = ffi.addressOf(this.#words) + STATE * 4;
  }

  get deleted(): boolean {
    return Atomics.load(this.#words, STATUS) === GONE;
  }

  /** False when the semaphore is deleted. */
  signal(): boolean {
    const words = this.#words;
    // A plain read, so that a signal with no sleeper costs one atomic.
    const status = words[STATUS];
    if (status !== LIVE) {
      if (status === GONE) {
        // The deleter may have died before it woke them.
        if (Atomics.load(words, STATE) & SLEEPERS) this.markDeleted();
        return false;
      }
      // Garbage has erased the record of who sleeps, so everyone might.
      // These pair with the next signal's reads: one that finds the status mended finds the sleepers too.
      Atomics.or(words, STATE, SLEEPERS);
      Atomics.compareExchange(words, STATUS, status, LIVE);
    }
    // Pairs with the exchanges in `take` and `arm`, and publishes what the signaller has written.
    const before = Atomics.or(words, STATE, SIGNALLED);
    if (before & SLEEPERS) this.#wake(before | SIGNALLED);
    return true;
  }

  /** Marks the semaphore deleted and wakes every sleeper, whatever the state says. */
  markDeleted(): void {
    // Pairs with `deleted`, which a sleeper loads after it has armed, or taken the signal that follows.
    Atomics.store(this.#words, STATUS, GONE);
    this.#wake(Atomics.or(this.#words, STATE, SIGNALLED) | SIGNALLED | SLEEPERS);
  }

  #wake(state: number): void {
    if (state & BLOCKED) ffi.futexWakeAll(this.#futex);
    let all = true;
    for (let slot = 0; slot < SLOTS && (state & SLEEPERS) >= FIRST_SLOT_BIT << slot; slot++) {
      if (state & (FIRST_SLOT_BIT << slot) && !this.#signalLoop(slot)) all = false;
    }
    if (all) {
      // Pairs with the next `signal`. It fails after a take, since a sleeper may have armed again.
      Atomics.compareExchange(this.#words, STATE, state, state & ~SLEEPERS);
      return;
    }
    this.#retry ??= setTimeout(() => {
      this.#retry = undefined;
      const now = Atomics.load(this.#words, STATE);
      if (now & SIGNALLED) this.#wake(now);
    }, RETRY_MS).unref();
  }

  /** Opens it for reading too, so a dead reader raises no SIGPIPE. */
  openFifo(slot: number): number | undefined {
    return (this.#fifos[slot] ??= openFile(fifoPath(this.path, this.inode, slot), 'FIFO')?.fd);
  }

  /** False when it must be tried again, for want of a descriptor. */
  #signalLoop(slot: number): boolean {
    try {
      // A full FIFO will wake its reader anyway.
      const fd = this.openFifo(slot);
      if (fd !== undefined) ffi.writeByte(fd);
      return true;
    } catch (error) {
      return !(error instanceof DdsError && error.code === 'OUT_OF_RESOURCES');
    }
  }

  /** Takes the signal if there is one, and with it withdraws the caller's own sleeper `bits`. */
  take(bits: number): boolean {
    for (let state = Atomics.load(this.#words, STATE); state & SIGNALLED;) {
      const next = ((state & ~(SIGNALLED | bits)) + ONE_TAKE) | 0;
      // Pairs with `signal`: what the taker loads next is no older than the signal.
      const found = Atomics.compareExchange(this.#words, STATE, state, next);
      if (found === state) return true;
      state = found;
    }
    return false;
  }

  /** Declares a sleeper. False when there is a signal to take instead. */
  arm(bit: number): boolean {
    for (let state = Atomics.load(this.#words, STATE); !(state & SIGNALLED);) {
      // Pairs with `signal`, on the same word: one of the two sees the other.
      const found = Atomics.compareExchange(this.#words, STATE, state, state | bit);
      if (found === state) return true;
      state = found;
    }
    return false;
  }

  /** Withdraws an event loop. False when its bit was clear already. */
  disarm(bit: number): boolean {
    // Pairs with `signal`, and only spares it a system call.
    return (Atomics.and(this.#words, STATE, ~bit) & bit) !== 0;
  }

  /** Blocks until a signal comes or for a short while, and at most `timeout` ms. */
  block(timeout: number): void {
    if (!this.arm(BLOCKED)) return;
    const state = Atomics.load(this.#words, STATE);
    if ((state & (SIGNALLED | BLOCKED)) !== BLOCKED) return;
    ffi.futexWait(this.#futex, state, Math.min(timeout, SLICE_MS));
  }

  close(): void {
    clearTimeout(this.#retry);
    for (const fd of this.#fifos.splice(0)) if (fd !== undefined) fs.closeSync(fd);
    unmap(this.#words.buffer);
  }
}
