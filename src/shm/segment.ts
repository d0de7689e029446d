import fs from 'node:fs';
import { ddsError } from '../core/errors.js';
import { didYouMean, quote, show } from '../core/text.js';
import { mapExtent, MAX_EXTENT_SIZE, roundUpToPage, unmap } from './extent.js';
import * as ffi from '../os/ffi.js';
import { createFile, openFile, removeFile, tryLockByte, unlockAndClose } from './files.js';
import { pathOf } from './names.js';
import { checkNameOptions, type NameOptions, timeoutOf, type TimeoutOptions } from './options.js';
import { RobustLock } from './robust-lock.js';
import { encodeHeader, MODES, OWNER_BYTE, readHeader, type SegmentMode } from './segment-layout.js';
import { requireSharedMemory, whyNoSharedMemory } from './support.js';
import { isOwnerDead } from './sweep.js';

export interface SegmentOptions extends NameOptions {
  /** The default is `'robust'` for `create`, and the mode of the segment's creation for `attach`. */
  mode?: SegmentMode;
  /** @internal False leaves `isOwnerAlive()` to the participant segment of a transport name. */
  owner?: boolean;
}

/** A held lock. Disposing of it unlocks the segment, unless that has happened already. */
export interface SegmentLock extends Disposable {
  /** A holder died with the lock, and nobody has called `markConsistent()` since. Only in `'robust'` mode. */
  readonly ownerDead: boolean;
}

/** The inodes of the segments that this thread has locked. */
const lockedHere = new Set<number>();

function checkMode(name: string, mode: unknown, allowed: readonly SegmentMode[]): void {
  if (allowed.includes(mode as SegmentMode)) return;
  const guess = typeof mode === 'string' && mode !== 'read' ? didYouMean(mode, allowed) : '';
  throw ddsError(
    'invalid-argument',
    `The mode of segment ${quote(name)} cannot be ${show(mode)}. Use one of ${allowed.join(', ')}.${guess}`,
  );
}

/** Named memory that processes share. A handle belongs to one thread; its `buffer` may be posted to others. */
export class Segment implements Disposable {
  /** The largest size, in bytes. */
  static readonly maxSize: number = MAX_EXTENT_SIZE;

  /** The bytes that a segment takes in addition to its size, in any mode. */
  static get headerSize(): number {
    requireSharedMemory();
    return ffi.pageSize();
  }

  /** Whether `'robust'` mode works on this host. */
  static get supportsRobustLocks(): boolean {
    return whyNoSharedMemory() === undefined;
  }

  /** Makes a zero-filled segment, which this handle owns. Throws `PRECONDITION_NOT_MET` if the name is taken. */
  static create(name: string, size: number, options: SegmentOptions = {}): Segment {
    checkNameOptions('Segment.create', options, ['mode', 'owner']);
    const { mode = 'robust', owner = true, transport = false } = options;
    const path = pathOf('segment', name, transport);
    checkMode(name, mode, MODES.slice(1));
    if (!Number.isInteger(size) || size < 1 || size > Segment.maxSize) {
      throw ddsError(
        'invalid-argument',
        `The size of segment ${quote(name)} is ${show(size)}. Give a whole number of bytes from 1 to ${Segment.maxSize}.`,
      );
    }
    let segment: Segment | undefined;
    let fd: number | undefined;
    try {
      fd = createFile(
        path,
        Segment.headerSize + roundUpToPage(size),
        encodeHeader({ mode, size }),
        (unnamed) => {
          if (owner) tryLockByte(unnamed, OWNER_BYTE);
          segment = new Segment(name, mode, size, unnamed, owner, transport);
        },
      );
    } finally {
      if (segment && fd === undefined) unmap(segment.buffer);
    }
    if (segment && fd !== undefined) return segment;
    throw ddsError(
      'already-exists',
      `Segment ${quote(name)} already exists. Attach to it, or delete it first.`,
    );
  }

  /** Maps an existing segment. Throws `PRECONDITION_NOT_MET` if there is none. */
  static attach(name: string, options: SegmentOptions = {}): Segment {
    checkNameOptions('Segment.attach', options, ['mode']);
    const { mode, transport = false } = options;
    const path = pathOf('segment', name, transport);
    if (mode !== undefined) checkMode(name, mode, MODES);
    requireSharedMemory();
    const file = openFile(path);
    if (file === undefined) {
      throw ddsError(
        'not-found',
        `Segment ${quote(name)} does not exist. Create it first, in a process that sees the same /dev/shm.`,
      );
    }
    try {
      const header = readHeader(path, file);
      if (mode !== undefined && MODES.indexOf(mode) > MODES.indexOf(header.mode)) {
        throw ddsError(
          'wrong-mode',
          `Segment ${quote(name)} was created in ${header.mode} mode. Attach in that mode, or create it in ${mode} mode.`,
        );
      }
      return new Segment(name, mode ?? header.mode, header.size, file.fd, false, transport);
    } catch (error) {
      fs.closeSync(file.fd);
      throw error;
    }
  }

  /** Frees the name; `false` if there was no such segment. Attached handles keep the memory until they detach. */
  static delete(name: string, options: NameOptions = {}): boolean {
    checkNameOptions('Segment.delete', options, []);
    return removeFile(pathOf('segment', name, options.transport));
  }

  readonly name: string;
  readonly mode: SegmentMode;
  readonly size: number;
  /** The memory. In `'read'` mode a write changes only a private copy of its page. */
  readonly buffer: SharedArrayBuffer;
  readonly #owns: boolean;
  readonly #transport: boolean;
  readonly #inode: number;
  #fd: number;
  #lock: RobustLock | undefined;
  #held: SegmentLock | undefined;
  #mustRepair = false;

  private constructor(
    name: string,
    mode: SegmentMode,
    size: number,
    fd: number,
    owns: boolean,
    transport: boolean,
  ) {
    this.name = name;
    this.mode = mode;
    this.size = size;
    this.#fd = fd;
    this.#owns = owns;
    this.#transport = transport;
    this.#inode = fs.fstatSync(fd).ino;
    // Pages without write permission would turn a stray write into SIGSEGV.
    this.buffer = mapExtent(fd, ffi.pageSize(), size, mode !== 'read');
  }

  /** @internal For extents; -1 after `detach()`. */
  get fd(): number {
    return this.#fd;
  }

  /** @internal Where extents may start. */
  get fileSize(): number {
    return ffi.pageSize() + roundUpToPage(this.size);
  }

  /** False after `detach()`. */
  get attached(): boolean {
    return this.#fd >= 0;
  }

  /** Whether the handle that created the segment is still attached, in a thread that is running or paused. */
  isOwnerAlive(): boolean {
    this.#checkAttached();
    if (this.#owns || !ffi.isByteFree(this.#fd, OWNER_BYTE)) return true;
    return this.#transport && this.name.includes('.') && !isOwnerDead(this.name.split('.')[0]);
  }

  /** Blocks the thread until it has the segment's lock, or throws `TIMEOUT`. The lock is not recursive. */
  lock(options?: TimeoutOptions): SegmentLock {
    const timeout = timeoutOf('Segment.lock', options);
    this.#checkAttached();
    if (this.mode !== 'lockable' && this.mode !== 'robust') {
      throw ddsError(
        'wrong-mode',
        `Segment ${quote(this.name)} cannot be locked in ${this.mode} mode. Use lockable or robust mode.`,
      );
    }
    if (this.#held || (timeout === Infinity && lockedHere.has(this.#inode))) {
      throw ddsError(
        'wrong-order',
        `Segment ${quote(this.name)} is already locked by this thread. Unlock it first.`,
      );
    }
    const outcome = (this.#lock ??= new RobustLock(this.#fd)).acquire(timeout);
    if (outcome === 'timeout') {
      throw ddsError(
        'lock-timeout',
        `Segment ${quote(this.name)} stayed locked for ${timeout} ms by a holder that is alive, but busy or paused. Try again, or wait longer.`,
      );
    }
    lockedHere.add(this.#inode);
    this.#mustRepair = outcome === 'inconsistent' && this.mode === 'robust';
    const held: SegmentLock = {
      ownerDead: this.#mustRepair,
      [Symbol.dispose]: () => {
        if (this.#held === held) this.unlock();
      },
    };
    return (this.#held = held);
  }

  /** Declares the data repaired after `lock()` reported `ownerDead`. Until then every `lock()` reports it. */
  markConsistent(): void {
    this.#checkAttached();
    if (!this.#held || !this.#mustRepair) {
      throw ddsError(
        'wrong-order',
        `Segment ${quote(this.name)} cannot be marked consistent now. Do that once, while holding a lock that reported ownerDead.`,
      );
    }
    this.#mustRepair = false;
    this.#lock?.markConsistent();
  }

  /** Releases the lock that this handle holds. */
  unlock(): void {
    this.#checkAttached();
    if (!this.#held) {
      throw ddsError(
        'wrong-order',
        `Segment ${quote(this.name)} is not locked by this handle. Call lock() first.`,
      );
    }
    this.#release(false);
  }

  /**
   * Lets go of the memory: `buffer` becomes private zeros in every thread. A lock that is still held passes on
   * as if its holder had died. The segment stays until it is deleted. Safe to call twice.
   */
  detach(): void {
    if (!this.attached) return;
    unmap(this.buffer);
    if (this.#held) this.#release(true);
    this.#lock?.close();
    unlockAndClose(this.#fd);
    this.#fd = -1;
  }

  [Symbol.dispose](): void {
    this.detach();
  }

  #release(abandoned: boolean): void {
    this.#held = undefined;
    lockedHere.delete(this.#inode);
    this.#lock?.release(abandoned);
  }

  #checkAttached(): void {
    if (this.attached) return;
    throw ddsError('closed', `Segment ${quote(this.name)} is detached. Attach to it again.`);
  }
}
