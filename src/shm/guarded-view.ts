// A plain ArrayBuffer on shared memory that can be taken back. A SharedArrayBuffer cannot be detached, so the
// view is a second buffer on the same pages, made in one of two ways:
//
// - On the main thread, an external buffer at the same address.
// - In a worker, where making one aborts the process if the thread is terminated just then, a second mapping
//   of the pages under a resizable ArrayBuffer. That needs a mapped buffer and a page-aligned offset.
import { isMainThread } from 'node:worker_threads';
import { DdsError } from '../core/errors.js';
import * as ffi from './ffi.js';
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

let works: boolean | undefined;

function detachExternal(buffer: ArrayBuffer & { transfer?(): ArrayBuffer }): void {
  if (buffer.transfer) {
    buffer.transfer();
    return;
  }
  // Node 20 has no transfer(), and structuredClone copies an external buffer. A byte stream detaches its chunks.
  new ReadableStream({ type: 'bytes', start: (controller) => controller.enqueue(new Uint8Array(buffer)) });
}

function externalView(memory: SharedArrayBuffer, address: number, length: number): GuardedView {
  const buffer = ffi.externalBuffer(address, length);
  const pin = { memory };
  pinned.add(pin);
  memoryOfView.set(buffer, memory);
  return {
    buffer,
    revoke() {
      // If the borrower has transferred it, a buffer that is out of reach uses the address: the pin stays.
      if (buffer.byteLength === 0) return;
      detachExternal(buffer);
      pinned.delete(pin);
    },
  };
}

function aliasView(source: number, length: number): GuardedView | undefined {
  const buffer = new ArrayBuffer(length, { maxByteLength: length });
  const address = ffi.addressOf(new Uint8Array(buffer));
  if (address % ffi.pageSize() !== 0) return undefined;
  if (ffi.mapAlias(address, length, source) < 0) {
    ffi.mapZeros(address, length);
    return undefined;
  }
  return {
    buffer,
    revoke() {
      // If the borrower has transferred it, the address is no longer ours to map over.
      if (buffer.byteLength === 0) return;
      ffi.mapZeros(address, length);
      structuredClone(buffer, { transfer: [buffer] });
    },
  };
}

function revocationWorks(): boolean {
  if (whyNoSharedMemory() !== undefined) return false;
  try {
    const memory = new SharedArrayBuffer(8);
    const buffer = isMainThread
      ? ffi.externalBuffer(ffi.addressOf(new Uint8Array(memory)), 8)
      : new ArrayBuffer(8, { maxByteLength: 8 });
    memoryOfView.set(buffer, memory);
    const bytes = new Uint8Array(buffer, 0, 8);
    if (isMainThread) detachExternal(buffer);
    else structuredClone(buffer, { transfer: [buffer] });
    return bytes.length === 0;
  } catch {
    return false;
  }
}

/** A revocable view of a range, with no copy. Undefined where that is impossible, and the caller copies. */
export function guardedView(
  buffer: SharedArrayBuffer,
  offset: number,
  length: number,
): GuardedView | undefined {
  const whole = Number.isInteger(offset) && Number.isInteger(length);
  if (!whole || offset < 0 || length < 0 || offset + length > buffer.byteLength) {
    throw new DdsError(
      'BAD_PARAMETER',
      `A view of ${length} bytes at ${offset} does not fit in a buffer of ${buffer.byteLength} bytes.`,
    );
  }
  if (length === 0 || !(works ??= revocationWorks())) return undefined;
  const address = ffi.addressOf(new Uint8Array(buffer, offset, 1));
  if (isMainThread) return externalView(buffer, address, length);
  return buffer.growable && address % ffi.pageSize() === 0 ? aliasView(address, length) : undefined;
}
