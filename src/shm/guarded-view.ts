// A plain ArrayBuffer on shared memory that can be taken back. A SharedArrayBuffer cannot be detached, so the
// view is a second buffer on the same pages, made in one of two ways:
//
// - On the main thread, an external buffer at the same address.
// - In a worker, where making one aborts the process if the thread is terminated just then, a second mapping
//   of the pages under a resizable ArrayBuffer. That needs a mapped buffer and a page-aligned offset.
//
// Revoking transfers the buffer, which empties it. The result of the transfer serves as the next view of the
// same memory: V8 counts each new one as an allocation of its size, and would collect garbage for every loan.
import type { ReadableByteStreamController } from 'node:stream/web';
import { isMainThread } from 'node:worker_threads';
import { ddsError } from '../core/errors.js';
import * as ffi from '../os/ffi.js';
import { whyNoSharedMemory } from './support.js';

export interface GuardedView {
  readonly buffer: ArrayBuffer;
  /** Empties the buffer and every typed array on it. Safe to call twice. */
  revoke(): void;
}

/** An external buffer does not keep its memory alive. These do, for views that are out or have escaped. */
const pinned = new Set<{ readonly memory: SharedArrayBuffer }>();
/** Native work that began before the revocation, such as compression, refers to the view until it ends. */
const memoryOfView = new WeakMap<ArrayBuffer, SharedArrayBuffer>();
/** For each memory that has been viewed whole, and not forgotten since: a view of it that nobody has. */
const spares = new WeakMap<SharedArrayBuffer, { buffer?: ArrayBuffer }>();

let works: boolean | undefined;

const move = (buffer: ArrayBuffer): ArrayBuffer => structuredClone(buffer, { transfer: [buffer] });

/** `structuredClone` would copy an external buffer. This gives an ordinary one at the same address. */
function adopt(external: ArrayBuffer & { transfer?(): ArrayBuffer }): ArrayBuffer {
  if (external.transfer) return external.transfer();
  // Node 20 has no transfer(), but a byte stream transfers the buffer that it is asked to fill.
  let controller!: ReadableByteStreamController;
  const stream = new ReadableStream({ type: 'bytes', start: (given) => void (controller = given) });
  void stream.getReader({ mode: 'byob' }).read(new Uint8Array(external));
  return (controller.byobRequest as unknown as { view: Uint8Array<ArrayBuffer> }).view.buffer;
}

function alias(source: number, length: number): ArrayBuffer | undefined {
  const buffer = new ArrayBuffer(length, { maxByteLength: length });
  const address = ffi.addressOf(new Uint8Array(buffer));
  if (address % ffi.pageSize() !== 0) return undefined;
  if (ffi.mapAlias(address, length, source) >= 0) return buffer;
  ffi.mapZeros(address, length);
  return undefined;
}

function open(memory: SharedArrayBuffer, offset: number, length: number): ArrayBuffer | undefined {
  const address = ffi.addressOf(new Uint8Array(memory, offset, 1));
  if (isMainThread) return adopt(ffi.externalBuffer(address, length));
  return memory.growable && address % ffi.pageSize() === 0 ? alias(address, length) : undefined;
}

/** Lets go of the pages under a view that nobody has. */
function discard(buffer: ArrayBuffer): void {
  if (buffer.resizable) ffi.mapZeros(ffi.addressOf(new Uint8Array(buffer)), buffer.byteLength);
}

function revocationWorks(): boolean {
  if (whyNoSharedMemory() !== undefined) return false;
  try {
    const memory = new SharedArrayBuffer(8);
    const buffer = isMainThread
      ? (open(memory, 0, 8) as ArrayBuffer)
      : new ArrayBuffer(8, { maxByteLength: 8 });
    const bytes = new Uint8Array(buffer, 0, 8);
    const address = ffi.addressOf(isMainThread ? new Uint8Array(memory) : bytes);
    const moved = move(buffer);
    memoryOfView.set(moved, memory);
    return bytes.length === 0 && ffi.addressOf(new Uint8Array(moved)) === address;
  } catch {
    return false;
  }
}

/** A revocable view of a range, with no copy. Undefined where that is impossible, and the caller copies. */
export function guardedView(
  memory: SharedArrayBuffer,
  offset = 0,
  length = memory.byteLength,
): GuardedView | undefined {
  const integers = Number.isInteger(offset) && Number.isInteger(length);
  if (!integers || offset < 0 || length < 0 || offset + length > memory.byteLength) {
    throw ddsError(
      'invalid-argument',
      `A view of ${length} bytes at ${offset} does not fit in a buffer of ${memory.byteLength} bytes.`,
    );
  }
  if (length === 0 || !(works ??= revocationWorks())) return undefined;
  const whole = length === memory.byteLength;
  const spare = (whole && spares.get(memory)) || {};
  const buffer = spare.buffer ?? open(memory, offset, length);
  if (!buffer) return undefined;
  spare.buffer = undefined;
  if (whole) spares.set(memory, spare);
  const pin = { memory };
  pinned.add(pin);
  memoryOfView.set(buffer, memory);
  return {
    buffer,
    revoke() {
      // If the borrower has transferred it, a buffer that is out of reach uses the address: the pin stays.
      if (buffer.byteLength === 0) return;
      const moved = move(buffer);
      pinned.delete(pin);
      if (spares.get(memory) === spare && !spare.buffer && moved.byteLength === length) spare.buffer = moved;
      else discard(moved);
    },
  };
}

/** For memory that is about to be unmapped, whose pages a spare view would keep. */
export function forgetViews(memory: SharedArrayBuffer): void {
  const buffer = spares.get(memory)?.buffer;
  spares.delete(memory);
  if (buffer) discard(buffer);
}
