// An event loop's place among a semaphore's sleepers: a slot, and the FIFO that wakes the loop.
import fs from 'node:fs';
import type { OnReadOpts, Socket, SocketConstructorOpts } from 'node:net';
import { ddsError } from '../core/errors.js';
import * as ffi from '../os/ffi.js';
import { openFile, removeFile, systemError, tryLockByte, unlockAndClose } from './files.js';
import { fifoPath, FIRST_SLOT_BIT, FIRST_SLOT_BYTE, SLOTS } from './semaphore-layout.js';
import type { SemaphoreState } from './semaphore-state.js';

/** The descriptor is for libuv alone. One from node:fs would be closed a second time when a worker ends. */
function openFifoForSocket(path: string): number | undefined {
  const made = ffi.makeFifo(path);
  if (made < 0 && made !== -ffi.EEXIST) throw systemError(`create ${path}`, made);
  const fifo = openFile(path, 'FIFO');
  if (fifo === undefined) return undefined;
  const fd = ffi.duplicate(fifo.fd);
  fs.closeSync(fifo.fd);
  if (fd < 0) throw systemError(`open ${path}`, fd);
  return fd;
}

function lockFreeSlot(path: string, fd: number): number {
  for (let slot = 0; slot < SLOTS; slot++) if (tryLockByte(fd, FIRST_SLOT_BYTE + slot)) return slot;
  throw ddsError(
    'too-many-entities',
    `${SLOTS} handles have already called wait() on ${path}, which is the limit. Detach one, or use waitSync().`,
  );
}

export class SemaphoreSlot {
  /** Undefined when the semaphore has been deleted. */
  static claim(state: SemaphoreState, onWake: () => void): SemaphoreSlot | undefined {
    const file = openFile(state.path);
    if (file === undefined) return undefined;
    let claimed: SemaphoreSlot | undefined;
    try {
      if (file.stats.ino !== state.inode) return undefined;
      const slot = lockFreeSlot(state.path, file.fd);
      const path = fifoPath(state.path, state.inode, slot);
      // Loaded first, because a worker that ends before the socket exists leaves the FIFO open.
      process.getBuiltinModule('node:net');
      const fifo = openFifoForSocket(path);
      if (fifo === undefined) return undefined;
      claimed = new SemaphoreSlot(state, FIRST_SLOT_BIT << slot, file.fd, fifo, onWake);
      if (!state.deleted && fs.fstatSync(file.fd).nlink > 0) return claimed;
      // The deleter may have looked for this FIFO before it was made.
      claimed.close();
      removeFile(path);
      return undefined;
    } finally {
      if (claimed === undefined) unlockAndClose(file.fd);
    }
  }

  readonly bit: number;
  readonly #state: SemaphoreState;
  readonly #lockFd: number;
  readonly #fifo: number;
  readonly #socket: Socket;

  private constructor(state: SemaphoreState, bit: number, lockFd: number, fifo: number, onWake: () => void) {
    this.bit = bit;
    this.#state = state;
    this.#lockFd = lockFd;
    this.#fifo = fifo;
    // `onread` skips the stream machinery and allocates nothing.
    const options: SocketConstructorOpts & { onread: OnReadOpts } = {
      fd: fifo,
      readable: true,
      writable: false,
      onread: {
        buffer: Buffer.alloc(256),
        callback: () => {
          onWake();
          return true;
        },
      },
    };
    this.#socket = new (process.getBuiltinModule('node:net').Socket)(options).unref();
  }

  /** Asks to be woken by the next signal. One that is there already wakes the loop on its next turn. */
  arm(): void {
    if (!this.#state.arm(this.bit) || this.#state.deleted) ffi.writeByte(this.#fifo);
  }

  /** False when the slot was not armed, or has been woken already. */
  disarm(): boolean {
    return this.#state.disarm(this.bit);
  }

  keepAlive(on: boolean): void {
    if (on) this.#socket.ref();
    else this.#socket.unref();
  }

  close(): void {
    this.disarm();
    this.#socket.destroy();
    unlockAndClose(this.#lockFd);
  }
}
