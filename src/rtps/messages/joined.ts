// Datagrams of one sender that the system has joined into one (`UDP_GRO`). All have one size, the stride, but the
// last may be shorter.
import { asBuffer } from '../../core/bytes.js';
import { PID_SENTINEL } from './pids.js';
import * as wire from './wire.js';

/** Places in a DATA_FRAG, from its header. */
const TO_INLINE_QOS = 6;
const FIRST_FRAGMENT = 24;
const FRAGMENT_COUNT = 28;
const FRAGMENT_SIZE = 30;
const DATA_FRAG_SIZE = 36;

const startsMessage = (bytes: Uint8Array, at: number): boolean =>
  bytes[at] === 0x52 && bytes[at + 1] === 0x54 && bytes[at + 2] === 0x50 && bytes[at + 3] === 0x53;

/**
 * The length of the first message. `node:dgram` does not pass on the stride that the system tells, but the lengths of
 * the submessages lead to the next "RTPS", and no submessage has the id of "R".
 */
export function strideOf(bytes: Uint8Array): number {
  for (let at = wire.HEADER_SIZE; at + 4 <= bytes.length;) {
    if (startsMessage(bytes, at)) return at;
    const id = bytes[at];
    const [low, high] = bytes[at + 1] & wire.FLAG_LITTLE_ENDIAN ? [at + 2, at + 3] : [at + 3, at + 2];
    const length = bytes[low] | (bytes[high] << 8);
    if (length === 0 && !wire.canBeEmpty(id)) return strideByHeaders(bytes, at + 4);
    at += 4 + length;
  }
  return bytes.length;
}

/** A last submessage need not give its length. Then the stride is that at which the sender's whole header repeats. */
function strideByHeaders(joined: Uint8Array, least: number): number {
  const bytes = asBuffer(joined);
  const header = bytes.subarray(0, wire.HEADER_SIZE);
  for (let stride = bytes.indexOf(header, least); stride > 0; stride = bytes.indexOf(header, stride + 1)) {
    let at = stride;
    while (at < bytes.length && header.equals(bytes.subarray(at, at + wire.HEADER_SIZE))) at += stride;
    if (at >= bytes.length) return stride;
  }
  return bytes.length;
}

/** Where the little-endian DATA_FRAG starts that ends a message, or 0. A header extension describes one message only. */
function lastFragmentsAt(view: DataView, start: number, end: number): number {
  for (let at = start + wire.HEADER_SIZE; at + DATA_FRAG_SIZE <= end;) {
    const id = view.getUint8(at);
    if (id === wire.HEADER_EXTENSION || !(view.getUint8(at + 1) & wire.FLAG_LITTLE_ENDIAN)) break;
    const next = at + 4 + view.getUint16(at + 2, true);
    if (id === wire.DATA_FRAG && next === end) return at;
    at = next;
  }
  return 0;
}

function payloadAt(view: DataView, submessage: number, end: number): number {
  let at = submessage + 8 + view.getUint16(submessage + TO_INLINE_QOS, true);
  if (!(view.getUint8(submessage + 1) & wire.FLAG_INLINE_QOS)) return at;
  for (; at + 4 <= end; at += 4 + view.getUint16(at + 2, true))
    if (view.getUint16(at, true) === PID_SENTINEL) return at + 4;
  return Infinity;
}

function sameWords(view: DataView, from: number, to: number, distance: number): boolean {
  for (let at = from; at < to; at += 4)
    if (view.getInt32(at, true) !== view.getInt32(at + distance, true)) return false;
  return true;
}

/**
 * Rewrites the message at `start`, in place, so that it also has the fragments of the messages after it that differ
 * in nothing else. A reader then does its work once for them all. Gives how many it stands for, and its new end.
 */
export function mergeFragments(
  bytes: Uint8Array,
  view: DataView,
  start: number,
  stride: number,
): { messages: number; end: number } {
  let end = Math.min(bytes.length, start + stride);
  let messages = 1;
  const at = end < bytes.length && bytes.length <= 0xffff ? lastFragmentsAt(view, start, end) : 0;
  if (at === 0) return { messages, end };
  const payload = payloadAt(view, at, end);
  const first = view.getUint32(at + FIRST_FRAGMENT, true);
  const size = view.getUint16(at + FRAGMENT_SIZE, true);
  let count = view.getUint16(at + FRAGMENT_COUNT, true);
  if (payload < at + DATA_FRAG_SIZE || ((at - start) | (payload - start)) & 3) return { messages, end };

  for (let distance = stride; end - payload === count * size; distance += stride, messages++) {
    const stop = Math.min(bytes.length, start + distance + stride);
    const length = stop - payload - distance;
    const next = at + distance;
    const continues =
      length > 0 &&
      view.getUint32(next + FIRST_FRAGMENT, true) === first + count &&
      view.getUint16(next, true) === view.getUint16(at, true) &&
      view.getUint16(next + 2, true) === stop - next - 4 &&
      view.getUint16(next + FRAGMENT_COUNT, true) === Math.ceil(length / size) &&
      view.getUint16(next + FRAGMENT_SIZE, true) === size &&
      sameWords(view, start, at, distance) &&
      sameWords(view, at + 4, at + FIRST_FRAGMENT, distance) &&
      sameWords(view, at + FRAGMENT_SIZE + 2, payload, distance);
    if (!continues) break;
    count += Math.ceil(length / size);
    bytes.copyWithin(end, payload + distance, stop);
    end += length;
  }
  view.setUint16(at + 2, end - at - 4, true);
  view.setUint16(at + FRAGMENT_COUNT, count, true);
  return { messages, end };
}
