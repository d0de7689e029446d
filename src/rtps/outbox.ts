// Packs submessages into datagrams for one route (RTPS 2.5, 9.4.5). Everything is written little-endian.
import { copyBytes } from '../cdr/memory.js';
import { ddsError } from '../core/errors.js';
import type { Change } from './messages/change.js';
import { MAX_HEADER_BYTES } from '../core/headers.js';
import { HEADERS_START } from './messages/headers.js';
import { PROTOCOL_INLINE_QOS } from './messages/inline-qos.js';
import { MIN_DATAGRAM, type Route } from './messages/locator.js';
import type { KeyRewriter } from './options.js';
import { PID_SENTINEL, PID_STATUS_INFO } from './messages/pids.js';
import * as wire from './messages/wire.js';
import { padded, writeSeq, type Ranges } from './messages/wire.js';
import { MAX_TRAIN_BYTES, MAX_TRAIN_DATAGRAMS, trainOf, type Train } from './train.js';

const MAX_INLINE_QOS = PROTOCOL_INLINE_QOS + HEADERS_START + MAX_HEADER_BYTES;
/** The size of a fragment whose headers leave no room for it. */
const CROWDED_FRAGMENT = 256;
const MIN_FRAGMENT = 16;
const MAX_DATAGRAM = 65_507;
/**
 * A fragment fits in an Ethernet frame over IPv6. Larger datagrams carry several, so that a sample keeps its
 * fragment numbers when its route changes.
 */
const FRAGMENT_DATAGRAM = 1452;
/** Fewer bytes are copied sooner than gathered. */
const MIN_GATHERED = 8192;
const INFO_DST_SIZE = 16;
const INFO_TS_SIZE = 12;
const DATA_SIZE = 24;
const DATA_FRAG_SIZE = 36;
export const MAX_ACKNACK_SIZE = 60;
export const MAX_NACK_FRAG_SIZE = 64;

/** The two ends of a submessage. */
export interface Address {
  /** The remote GUID prefix, or none for every participant. Compared by identity. */
  readonly prefix: Uint8Array | undefined;
  readonly readerId: number;
  readonly writerId: number;
  readonly rewriteKey?: KeyRewriter;
  /** Holds the transport priority, which may change. */
  readonly sender: { readonly priority: number };
}

export interface OutboxOwner {
  /** The message header, and the space for its extension. */
  readonly header: Uint8Array;
  /** Whether Weft's additions may follow the header at once. */
  readonly headerIsPrivate: boolean;
  /** A datagram was begun, and needs `send()` at the next flush. */
  opened(outbox: Outbox): void;
  transmit(datagram: Buffer, route: Route, priority: number): void;
  /** Absent where a datagram must be in one piece. */
  readonly transmitTrain?: ((train: Train, route: Route, priority: number) => void) | undefined;
}

function inlineQosSize({ inlineQos, status }: Change): number {
  if (inlineQos === undefined && status === 0) return 0;
  return (inlineQos?.length ?? 0) + (status === 0 ? 0 : 8) + 4;
}

export function checkInlineQos({ inlineQos }: Change): void {
  if (inlineQos === undefined || inlineQos.length <= MAX_INLINE_QOS) return;
  const message = `A change has ${inlineQos.length} bytes of inline QoS. Keep it within ${MAX_INLINE_QOS}.`;
  throw ddsError('invalid-argument', message);
}

export class Outbox {
  readonly route: Route;
  /** The bytes that submessages can take in one datagram. */
  readonly capacity: number;
  /** The same in a datagram that carries one fragment. */
  readonly fragmentCapacity: number;
  /** How many proxies use it, and whether it waits for a flush. Both are the owner's. */
  users = 0;
  listed = false;
  readonly #owner: OutboxOwner;
  readonly #limit: number;
  #bytes = Buffer.alloc(0);
  #view = new DataView(this.#bytes.buffer);
  /** 0 while no datagram is open. */
  #at = 0;
  // What the open datagram has said so far.
  #prefix: Uint8Array | undefined = undefined;
  #timestamp = NaN;
  #priority = 0;
  #isPrivate = false;

  constructor(owner: OutboxOwner, route: Route) {
    if (!(route.maxDatagram >= MIN_DATAGRAM)) {
      throw ddsError(
        'invalid-argument',
        `maxDatagram is ${route.maxDatagram}. Use at least ${MIN_DATAGRAM}.`,
      );
    }
    this.#owner = owner;
    this.route = route;
    this.#limit = Math.min(route.maxDatagram, MAX_DATAGRAM) & ~3;
    this.capacity = this.#limit - owner.header.length - INFO_DST_SIZE;
    this.fragmentCapacity = this.capacity - Math.max(0, this.#limit - FRAGMENT_DATAGRAM);
  }

  send(): void {
    const length = this.#at;
    this.#at = 0;
    if (length > 0) this.#owner.transmit(this.#bytes.subarray(0, length), this.route, this.#priority);
  }

  /** Makes sure that the next `size` bytes for this address go into one datagram. */
  reserve(size: number, { prefix, sender }: Address): void {
    const same = prefix === this.#prefix && sender.priority === this.#priority;
    if (same && this.#at > 0 && this.#at + size <= this.#bytes.length) return;

    // Not every implementation lets an INFO_DST widen the destination again.
    const compatible = same || (prefix !== undefined && sender.priority === this.#priority);
    if (!compatible || this.#at + size + (same ? 0 : INFO_DST_SIZE) > this.#limit) this.send();
    const { header } = this.#owner;
    this.#grow(Math.max(this.#at, header.length) + INFO_DST_SIZE + size);
    if (this.#at === 0) {
      this.#bytes.set(header);
      this.#at = header.length;
      this.#prefix = undefined;
      this.#timestamp = NaN;
      this.#priority = sender.priority;
      this.#isPrivate = this.#owner.headerIsPrivate;
      this.#owner.opened(this);
    }
    if (prefix !== undefined && prefix !== this.#prefix) {
      this.#bytes.set(prefix, this.#begin(wire.INFO_DST, 0, INFO_DST_SIZE));
      this.#prefix = prefix;
    }
  }

  /** The same for bytes that hold Weft's additions, which are read only under the unknown vendor id. */
  reservePrivate(size: number, address: Address): void {
    this.reserve(size + (this.#owner.headerIsPrivate ? 0 : wire.INFO_SRC_SIZE), address);
    if (this.#isPrivate) return;
    wire.writeUnknownVendor(this.#bytes, this.#at, this.#owner.header);
    this.#at += wire.INFO_SRC_SIZE;
    this.#isPrivate = true;
    this.#timestamp = NaN;
  }

  #grow(needed: number): void {
    if (needed <= this.#bytes.length || this.#bytes.length === this.#limit) return;
    // One without users sends a single message, for which a slice of Node's pool is far cheaper.
    const bytes =
      this.users === 0
        ? Buffer.allocUnsafe(Math.min(this.#limit, needed))
        : Buffer.allocUnsafeSlow(Math.min(this.#limit, needed * 4));
    this.#bytes.copy(bytes, 0, 0, this.#at);
    this.#bytes = bytes;
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  /** Writes a submessage header in reserved space, and returns where the body goes. */
  #begin(id: number, flags: number, size: number): number {
    const at = this.#at;
    this.#view.setInt32(at, id | ((flags | wire.FLAG_LITTLE_ENDIAN) << 8) | ((size - 4) << 16), true);
    this.#at = at + size;
    return at + 4;
  }

  /** The same for a submessage that starts with the entity ids. It returns the place after them. */
  #beginEntity(id: number, flags: number, size: number, address: Address): number {
    this.reserve(size, address);
    const at = this.#begin(id, flags, size);
    this.#view.setUint32(at, address.readerId);
    this.#view.setUint32(at + 4, address.writerId);
    return at + 8;
  }

  /** Writes what DATA and DATA_FRAG have in common, and leaves room for `length` bytes of payload at the end. */
  #change(id: number, flags: number, address: Address, change: Change, length: number): number {
    const fixed = id === wire.DATA ? DATA_SIZE : DATA_FRAG_SIZE;
    const qosSize = inlineQosSize(change);
    const size = fixed + qosSize + padded(length);
    this.reserve(INFO_TS_SIZE + size, address);
    if (change.timestamp !== this.#timestamp) this.#infoTimestamp(change.timestamp);
    const view = this.#view;
    const at = this.#begin(id, qosSize === 0 ? flags : flags | wire.FLAG_INLINE_QOS, size);
    view.setInt32(at + size - 8, 0);
    view.setInt32(at, (fixed - 8) << 16, true);
    view.setUint32(at + 4, address.readerId);
    view.setUint32(at + 8, address.writerId);
    writeSeq(view, at + 12, change.seq);
    if (qosSize > 0) this.#inlineQos(at - 4 + fixed, change);
    return at;
  }

  #infoTimestamp(timestamp: number): void {
    if (timestamp >= 0) {
      const at = this.#begin(wire.INFO_TS, 0, INFO_TS_SIZE);
      const seconds = Math.floor(timestamp / 1000);
      this.#view.setUint32(at, seconds, true);
      this.#view.setUint32(at + 4, Math.ceil((timestamp - seconds * 1000) * wire.FRACTIONS_PER_MS), true);
    } else if (this.#timestamp >= 0) {
      this.#begin(wire.INFO_TS, wire.FLAG_INVALIDATE, 4);
    }
    this.#timestamp = timestamp;
  }

  #inlineQos(at: number, { inlineQos, status }: Change): void {
    if (inlineQos !== undefined) {
      this.#bytes.set(inlineQos, at);
      at += inlineQos.length;
    }
    if (status !== 0) {
      this.#view.setUint32(at, PID_STATUS_INFO | (4 << 16), true);
      this.#view.setUint32(at + 4, status);
      at += 8;
    }
    this.#view.setUint32(at, PID_SENTINEL, true);
  }

  /** What a change takes as a DATA. It needs fragments if that is more than `capacity`. */
  static dataSize(change: Change): number {
    return INFO_TS_SIZE + DATA_SIZE + inlineQosSize(change) + padded(change.end - change.start);
  }

  static fragmentSize(change: Change, fragmentCapacity: number): number {
    const size = fragmentCapacity - INFO_TS_SIZE - DATA_FRAG_SIZE - inlineQosSize(change);
    return size >= MIN_FRAGMENT ? size : CROWDED_FRAGMENT;
  }

  /** Inline QoS cannot be split. Where it is too much for the route, it goes in a larger datagram, which IP splits. */
  #sendOversized(write: (outbox: Outbox) => void): void {
    this.send();
    const outbox = new Outbox(this.#owner, { ...this.route, maxDatagram: MAX_DATAGRAM });
    write(outbox);
    outbox.send();
  }

  data(address: Address, change: Change): void {
    if (change.inlineQos !== undefined && Outbox.dataSize(change) > this.capacity)
      return this.#oversizedData(address, change);
    if (change.keyOnly && address.rewriteKey) {
      const rewritten = address.rewriteKey(change);
      if (Outbox.dataSize(rewritten) <= this.capacity) change = rewritten;
    }
    const flags = change.end === change.start ? 0 : change.keyOnly ? wire.FLAG_KEY : wire.FLAG_DATA;
    const { bytes, start, end } = change;
    this.#change(wire.DATA, flags, address, change, end - start);
    copyBytes(this.#bytes, this.#at - padded(end - start), bytes, start, end);
  }

  #oversizedData(address: Address, change: Change): void {
    this.#sendOversized((outbox) => outbox.data(address, change));
  }

  #oversizedFragment(address: Address, change: Change, size: number, number: number): number {
    this.#sendOversized((outbox) => outbox.dataFrag(address, change, size, number, number + 1));
    return 1;
  }

  /**
   * Writes as many of the fragments from `first` to before `end` as one datagram takes, and returns how many. Within
   * `burst` bytes, it may send those of several datagrams at once.
   */
  dataFrag(address: Address, change: Change, size: number, first: number, end: number, burst = 0): number {
    const overhead = INFO_TS_SIZE + DATA_FRAG_SIZE + inlineQosSize(change);
    if (overhead + size > this.capacity) return this.#oversizedFragment(address, change, size, first);
    const start = change.start + (first - 1) * size;
    const gathers = this.#owner.transmitTrain !== undefined;
    if (gathers && burst > 0) {
      const each = Math.floor((this.capacity - overhead) / size);
      const stride = this.#limit - this.capacity + overhead + each * size;
      // A train has no padding, so a last fragment that needs some goes by itself.
      const left = end - first - ((change.end - change.start) & 3 ? 1 : 0);
      const most = Math.min(MAX_TRAIN_DATAGRAMS, Math.floor(Math.min(burst, MAX_TRAIN_BYTES) / stride));
      if (most > 1 && left > each) {
        this.send();
        return this.#sendTrain(address, change, size, first, Math.min(left, most * each), each);
      }
    }
    this.reserve(overhead + padded(Math.min(size, change.end - start)), address);
    const count = Math.max(1, Math.min(end - first, Math.floor((this.#limit - this.#at - overhead) / size)));
    // More fragments follow, so nothing else would get into this datagram.
    if (gathers && first + count < end && count * size >= MIN_GATHERED)
      return this.#sendTrain(address, change, size, first, count, count);
    const stop = Math.min(change.end, start + count * size);
    this.#fragments(address, change, size, first, count, stop - start);
    copyBytes(this.#bytes, this.#at - padded(stop - start), change.bytes, start, stop);
    return count;
  }

  #fragments(
    address: Address,
    change: Change,
    size: number,
    first: number,
    count: number,
    length: number,
  ): number {
    const at = this.#change(
      wire.DATA_FRAG,
      change.keyOnly ? wire.FLAG_FRAGMENT_KEY : 0,
      address,
      change,
      length,
    );
    this.#view.setUint32(at + 20, first, true);
    this.#view.setUint16(at + 24, count, true);
    this.#view.setUint16(at + 26, size, true);
    this.#view.setUint32(at + 28, change.end - change.start, true);
    return at;
  }

  /** Sends the open datagram with `each` fragments more, and as many like it as `count` fragments need. */
  #sendTrain(
    address: Address,
    change: Change,
    size: number,
    first: number,
    count: number,
    each: number,
  ): number {
    const body = this.#fragments(address, change, size, first, each, each * size);
    const train = trainOf(this.#bytes, this.#at - each * size, body, change, count);
    this.#at = 0;
    this.#owner.transmitTrain?.(train, this.route, this.#priority);
    return count;
  }

  heartbeat(address: Address, first: number, last: number, count: number, flags: number): void {
    const at = this.#beginEntity(wire.HEARTBEAT, flags, 32, address);
    writeSeq(this.#view, at, first);
    writeSeq(this.#view, at + 8, last);
    this.#view.setInt32(at + 16, count, true);
  }

  /** Returns the size. `filteredCount` tells how many of the changes were not meant for the reader. */
  gap(address: Address, start: number, end: number, filteredCount: number | undefined, flags = 0): number {
    const size = filteredCount === undefined ? 32 : 40;
    if (filteredCount !== undefined) {
      flags |= wire.FLAG_GAP_FILTERED_COUNT;
      this.reservePrivate(size, address);
    }
    const at = this.#beginEntity(wire.GAP, flags, size, address);
    writeSeq(this.#view, at, start);
    writeSeq(this.#view, at + 8, end);
    this.#view.setUint32(at + 16, 0);
    if (filteredCount !== undefined) writeSeq(this.#view, at + 20, filteredCount);
    return size;
  }

  /** The set holds what lies within 256 of `base`. */
  ackNack(
    address: Address,
    base: number,
    missing: Ranges,
    count: number,
    flags: number,
    id = wire.ACKNACK,
  ): void {
    const bitmap = toBitmap(base, missing);
    const at = this.#beginEntity(id, flags, 24 + bitmap.length * 4, address);
    writeSeq(this.#view, at, base);
    this.#words(at + 8, [...bitmap, count]);
  }

  /** The set holds what lies within 256 of the first missing fragment. */
  nackFrag(address: Address, seq: number, missing: Ranges, count: number): void {
    const bitmap = toBitmap(missing[0], missing);
    const at = this.#beginEntity(wire.NACK_FRAG, 0, 28 + bitmap.length * 4, address);
    writeSeq(this.#view, at, seq);
    this.#words(at + 8, [missing[0], ...bitmap, count]);
  }

  /** It needs `reservePrivate` first. */
  receipt(address: Address, heartbeatCount: number, missing: Ranges): void {
    const at = this.#beginEntity(wire.RECEIPT, 0, 16 + missing.length * 8, address);
    this.#view.setInt32(at, heartbeatCount, true);
    missing.forEach((seq, index) => writeSeq(this.#view, at + 4 + index * 8, seq));
  }

  /** A question, or with `room` the answer to it. */
  room(address: Address, count: number, room?: number): void {
    this.reservePrivate(12, address);
    const at = this.#begin(wire.ROOM, room === undefined ? 0 : wire.FLAG_ANSWER, 12);
    this.#view.setInt32(at, count, true);
    this.#view.setUint32(at + 4, room ?? 0, true);
  }

  vendorSubmessage(address: Address, id: number, body: Uint8Array): void {
    const size = 4 + padded(body.length);
    this.reservePrivate(size, address);
    const at = this.#begin(id, 0, size);
    this.#bytes.fill(0, at + body.length, this.#at).set(body, at);
  }

  #words(at: number, words: readonly number[]): void {
    words.forEach((word, index) => this.#view.setInt32(at + index * 4, word, true));
  }
}

/** The number of bits, then the words of the bitmap (9.4.2.6). */
function toBitmap(base: number, members: Ranges): number[] {
  const words = [0];
  for (let index = 0; index < members.length; index += 2) {
    const end = Math.min(members[index + 1] - base, wire.MAX_SET_BITS);
    for (let bit = members[index] - base; bit < end; bit++) {
      while (words.length < 2 + (bit >> 5)) words.push(0);
      words[1 + (bit >> 5)] |= 1 << (31 - (bit & 31));
      words[0] = bit + 1;
    }
  }
  return words;
}
