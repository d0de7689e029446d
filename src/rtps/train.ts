// Datagrams of fragments whose payloads still lie in their change, so that a socket can gather them from there.
import { copyBytes, memoryOf } from '../cdr/memory.js';
import type { Change } from './messages/change.js';

/** What Linux cuts one send into at most: `UDP_MAX_SEGMENTS` before version 6.9, and the largest UDP payload. */
export const MAX_TRAIN_DATAGRAMS = 64;
export const MAX_TRAIN_BYTES = 65_507;

/**
 * Datagram `i` of `count` is the `i`th `headSize` bytes of `heads`, and then the `i`th `step` bytes of `bytes` from
 * `start` to `end`. So all have one size, but the last may be shorter. It is valid only during the call that gets it.
 */
export interface Train {
  count: number;
  heads: Uint8Array;
  headSize: number;
  bytes: Uint8Array;
  start: number;
  end: number;
  step: number;
}

let heads = memoryOf(new ArrayBuffer(0));
let scratch: Buffer | undefined;

/**
 * The train of `count` fragments whose first datagram starts with `headSize` bytes of `head`. Those end in a DATA_FRAG,
 * whose body is at `body`, and which says which fragments come first and how many a datagram has.
 */
export function trainOf(head: Buffer, headSize: number, body: number, change: Change, count: number): Train {
  const first = head.readUInt32LE(body + 20);
  const each = head.readUInt16LE(body + 24);
  const size = head.readUInt16LE(body + 26);
  const start = change.start + (first - 1) * size;
  const end = Math.min(change.end, start + count * size);
  const last = Math.ceil(count / each) - 1;
  const train = {
    count: last + 1,
    heads: head,
    headSize,
    bytes: change.bytes,
    start,
    end,
    step: each * size,
  };
  if (last === 0) return train;

  if (heads.bytes.length < train.count * headSize)
    heads = memoryOf(new ArrayBuffer(MAX_TRAIN_DATAGRAMS * headSize));
  const { bytes, view } = heads;
  train.heads = bytes.fill(head.subarray(0, headSize), 0, train.count * headSize);
  for (let index = 1; index <= last; index++)
    view.setUint32(index * headSize + body + 20, first + index * each, true);
  view.setUint16(last * headSize + body - 2, headSize - body + end - start - last * train.step, true);
  view.setUint16(last * headSize + body + 24, count - last * each, true);
  return train;
}

/** For a sender that cannot gather. Each datagram overwrites the one before. */
export function forEachDatagram(train: Train, send: (datagram: Uint8Array) => void): void {
  const { count, heads, headSize, bytes, end, step } = train;
  if (scratch === undefined || scratch.length < headSize + step)
    scratch = Buffer.allocUnsafeSlow(headSize + step);
  const datagram = scratch;
  for (let index = 0, start = train.start; index < count; index++, start += step) {
    const stop = Math.min(end, start + step);
    copyBytes(datagram, 0, heads, index * headSize, (index + 1) * headSize);
    copyBytes(datagram, headSize, bytes, start, stop);
    send(datagram.subarray(0, headSize + stop - start));
  }
}
