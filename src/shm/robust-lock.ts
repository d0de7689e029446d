// A lock between processes that reports the death of its holder.
//
// Shared memory holds one word, which names the holder by a ticket; the kernel holds the proof that a ticket's
// handle is alive. No pointer is shared, as one is in a robust pthread mutex, so garbage in the word can only
// name a holder that does not exist, and that reads as a holder's death.
//
// Each change of hands is one atomic step, the "inconsistent" mark included: a holder that dies during a
// repair leaves the mark for the next one.
import { performance } from 'node:perf_hooks';
import { mapExtent, unmap } from './extent.js';
import * as ffi from '../os/ffi.js';
import { tryLockByte } from './files.js';
import { INCONSISTENT, LOCK_OFFSET, MAX_TICKET, TICKET_SHIFT, WAITERS } from './segment-layout.js';

/** A death wakes nobody, so a waiter looks this often. That also lets its thread be terminated. */
const SLICE_MS = 10;

export class RobustLock {
  readonly #fd: number;
  readonly #word: Int32Array<SharedArrayBuffer>;
  readonly #address: number;
  #ticket = 0;

  /** The ticket lives until `fd` is closed. */
  constructor(fd: number) {
    this.#fd = fd;
    this.#word = new Int32Array(mapExtent(fd, 0, LOCK_OFFSET + 4), LOCK_OFFSET, 1);
    this.#address = ffi.addressOf(this.#word);
  }

  #drawTicket(): number {
    for (;;) {
      const ticket = 1 + Math.floor(Math.random() * MAX_TICKET);
      // A dead holder's ticket must stay dead.
      if (ticket === Atomics.load(this.#word, 0) >>> TICKET_SHIFT) continue;
      if (tryLockByte(this.#fd, ticket)) return ticket;
    }
  }

  acquire(timeout: number): 'consistent' | 'inconsistent' | 'timeout' {
    const mine = (this.#ticket ||= this.#drawTicket()) << TICKET_SHIFT;
    // Each taking pairs with `release`. A dead holder's stores are ordered by the kernel's release of its byte.
    if (Atomics.compareExchange(this.#word, 0, 0, mine) === 0) return 'consistent';
    const deadline = performance.now() + timeout;
    for (;;) {
      const seen = Atomics.load(this.#word, 0);
      const holder = seen >>> TICKET_SHIFT;
      const left = deadline - performance.now();
      if (holder === 0 || ffi.isByteFree(this.#fd, holder)) {
        const mark = holder === 0 ? seen & INCONSISTENT : INCONSISTENT;
        if (Atomics.compareExchange(this.#word, 0, seen, mine | mark | (seen & WAITERS)) === seen) {
          return mark ? 'inconsistent' : 'consistent';
        }
      } else if (left > 0 && Atomics.compareExchange(this.#word, 0, seen, seen | WAITERS) === seen) {
        // The mark pairs with `release`, and with the kernel's own load of the word.
        ffi.futexWait(this.#address, seen | WAITERS, Math.min(left, SLICE_MS));
      }
      if (left <= 0) return 'timeout';
    }
  }

  markConsistent(): void {
    // Pairs with the next taking's load, and follows the repair.
    if (this.#isMine()) Atomics.and(this.#word, 0, ~INCONSISTENT);
  }

  /** An `abandoned` lock looks to the next holder as if this one had died. */
  release(abandoned: boolean): void {
    if (!this.#isMine()) return;
    // These pair with the next taking in `acquire`, and publish what the holder has written.
    if (abandoned) Atomics.or(this.#word, 0, INCONSISTENT);
    if (Atomics.and(this.#word, 0, INCONSISTENT) & WAITERS) ffi.futexWakeAll(this.#address);
  }

  /** False for a holder only after garbage, when the lock may have passed to another. */
  #isMine(): boolean {
    return Atomics.load(this.#word, 0) >>> TICKET_SHIFT === this.#ticket;
  }

  close(): void {
    unmap(this.#word.buffer);
  }
}
