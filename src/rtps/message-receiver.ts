// Parses a message and hands each submessage to its endpoints (RTPS 2.5, 8.3.4 and 9.4.5).
// An invalid submessage ends the message; those before it stand (8.3.4.1).
import { asBuffer } from '../core/bytes.js';
import { MalformedError } from '../core/errors.js';
import type { Fragments } from './reader/assembly.js';
import { BATCH_FIELDS_SIZE, STATUS_BATCH } from './messages/batch.js';
import { emptyChange } from './messages/change.js';
import type { Context, ParticipantProxy, RemoteReader, RemoteWriter } from './context.js';
import { verify } from './messages/digests.js';
import { ENTITYID_UNKNOWN, GUIDPREFIX_UNKNOWN, type GuidPrefix } from './messages/guid.js';
import { InlineQosReader } from './messages/inline-qos-reader.js';
import type { Locator } from './messages/locator.js';
import type { StatelessReader } from './reader/stateless-reader.js';
import * as wire from './messages/wire.js';
import { readSeq, type Ranges } from './messages/wire.js';

const NO_BYTES = Buffer.alloc(0);
const NO_VIEW = new DataView(new ArrayBuffer(0));
const NO_WRITERS: readonly RemoteWriter[] = [];

function check(condition: boolean, what: string): void {
  if (!condition) throw new MalformedError(`A message has an invalid ${what}.`);
}

function sameBytes(bytes: Uint8Array, at: number, prefix: Uint8Array, from: number): boolean {
  for (let index = 0; index < 12; index++) if (bytes[at + index] !== prefix[from + index]) return false;
  return true;
}

export class MessageReceiver {
  readonly listeners = new Map<number, StatelessReader>();
  readonly #context: Context;
  readonly #inlineQos = new InlineQosReader();
  /** Reused for every DATA. Its `bytes` are the message. */
  readonly #change = emptyChange();
  readonly #fragments: Fragments = { first: 0, count: 0, fragmentSize: 0, sampleSize: 0 };
  #view: DataView = NO_VIEW;
  #littleEndian = true;
  #source: Locator = { kind: 0, address: '', port: 0 };
  #now = 0;
  /** The source's prefix in both forms. Most messages come from the same participant as the one before. */
  readonly #prefixBytes = new Uint8Array(12);
  #prefix: GuidPrefix = GUIDPREFIX_UNKNOWN;
  #vendorId = 0;
  #peer: ParticipantProxy | undefined = undefined;
  #isForUs = true;
  /** The message's last question for room. Its answer covers the others, so one datagram causes no more than one. */
  #question: { peer: ParticipantProxy; count: number } | undefined = undefined;

  constructor(context: Context) {
    this.#context = context;
  }

  receive(datagram: Uint8Array, source: Locator, now: number): void {
    const { counters, checksum, options } = this.#context;
    counters.datagramsReceived++;
    counters.bytesReceived += datagram.length;
    const view = new DataView(datagram.buffer, datagram.byteOffset, datagram.length);
    if (datagram.length < wire.HEADER_SIZE || view.getUint32(0) !== wire.MAGIC || datagram[4] !== 2) {
      counters.malformed++;
      return;
    }
    if (checksum.check && !verify(datagram, checksum)) {
      counters.checksumFailures++;
      return options.onChecksumFailure?.(source);
    }
    this.#view = view;
    this.#change.bytes = datagram;
    this.#change.timestamp = NaN;
    this.#source = source;
    this.#now = now;
    this.#isForUs = true;
    this.#setSource(6);
    const prefix = this.#prefix;
    try {
      this.#submessages(datagram);
      options.onHeard?.(prefix, source);
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      counters.malformed++;
    } finally {
      this.#view = NO_VIEW;
      this.#change.bytes = NO_BYTES;
    }
    const question = this.#question;
    if (question === undefined) return;
    this.#question = undefined;
    this.#context.answerRoom(question.peer, source, question.count, now);
  }

  /** Reads a vendor id and the prefix after it. */
  #setSource(at: number): void {
    const { bytes } = this.#change;
    this.#vendorId = this.#view.getUint16(at);
    if (!sameBytes(bytes, at + 2, this.#prefixBytes, 0)) {
      this.#prefixBytes.set(bytes.subarray(at + 2, at + 14));
      this.#prefix = asBuffer(bytes).toString('hex', at + 2, at + 14);
    }
    this.#findPeer();
  }

  #findPeer(): void {
    this.#peer = this.#context.peers.get(this.#prefix);
    if (this.#peer) this.#peer.vendorId = this.#vendorId;
  }

  #submessages(bytes: Uint8Array): void {
    for (let at = wire.HEADER_SIZE; at < bytes.length;) {
      check(at + 4 <= bytes.length, 'submessage header');
      const id = bytes[at];
      const flags = bytes[at + 1];
      this.#littleEndian = (flags & wire.FLAG_LITTLE_ENDIAN) !== 0;
      const length = this.#view.getUint16(at + 2, this.#littleEndian);
      const start = at + 4;
      at = length === 0 && !wire.canBeEmpty(id) ? bytes.length : start + length;
      check(at <= bytes.length, 'submessage length');
      if (id === wire.INFO_TS) this.#infoTimestamp(start, at, flags);
      else if (id === wire.DATA) this.#data(start, at, flags);
      else this.#other(id, start, at, flags);
    }
  }

  #other(id: number, at: number, end: number, flags: number): void {
    const { bytes } = this.#change;
    switch (id) {
      case wire.DATA_FRAG:
        return this.#dataFrag(at, end, flags);
      case wire.HEARTBEAT:
        return this.#heartbeat(at, end, flags);
      case wire.HEARTBEAT_FRAG:
        return this.#heartbeatFrag(at, end);
      case wire.GAP:
        return this.#gap(at, end, flags);
      case wire.ACKNACK:
        return this.#ackNack(at, end, flags);
      case wire.NACK_FRAG:
        return this.#nackFrag(at, end);
      case wire.DATA_BATCH:
        return this.#vendorId === wire.VENDOR_RTI ? this.#batch(at, end) : undefined;
      case wire.HEARTBEAT_BATCH:
        return this.#vendorId === wire.VENDOR_RTI ? this.#heartbeat(at, end, flags, true) : undefined;
      case wire.INFO_SRC:
        check(at + 20 <= end, 'INFO_SRC');
        this.#change.timestamp = NaN;
        return this.#setSource(at + 6);
      case wire.INFO_DST:
        check(at + 12 <= end, 'INFO_DST');
        this.#isForUs =
          sameBytes(bytes, at, this.#context.header, 8) ||
          bytes.subarray(at, at + 12).every((byte) => byte === 0);
        return;
    }
    // Unknown submessages are skipped. A vendor's ids mean something only under its own vendor id.
    if (id < wire.FIRST_VENDOR_SUBMESSAGE || this.#vendorId !== wire.VENDOR_UNKNOWN || !this.#isForUs) return;
    if (id === wire.RECEIPT) return this.#receipt(at, end);
    if (id === wire.ROOM) return this.#room(at, end, flags);
    this.#context.options.onVendorSubmessage?.(id, bytes.subarray(at, end), this.#prefix);
    // The callback may have matched the sender anew.
    this.#findPeer();
  }

  #u32(at: number): number {
    return this.#view.getUint32(at, this.#littleEndian);
  }

  #seq(at: number): number {
    return readSeq(this.#view, at, this.#littleEndian);
  }

  /** The proxies that a writer's submessage is for. `at` is the place of its reader id and writer id. */
  #writersAt(at: number): readonly RemoteWriter[] {
    const proxies = this.#isForUs ? this.#peer?.writers.get(this.#view.getUint32(at + 4)) : undefined;
    if (proxies === undefined) return NO_WRITERS;
    const readerId = this.#view.getUint32(at);
    if (readerId === ENTITYID_UNKNOWN) return proxies;
    if (proxies.length === 1) return proxies[0].readerId === readerId ? proxies : NO_WRITERS;
    return proxies.filter((proxy) => proxy.readerId === readerId);
  }

  #readerAt(at: number): RemoteReader | undefined {
    if (!this.#isForUs) return undefined;
    const readerId = this.#view.getUint32(at);
    return this.#peer?.readers
      .get(this.#view.getUint32(at + 4))
      ?.find((proxy) => proxy.readerId === readerId);
  }

  #listenerAt(at: number): StatelessReader | undefined {
    return this.listeners.size > 0 && this.#isForUs
      ? this.listeners.get(this.#view.getUint32(at + 4))
      : undefined;
  }

  #infoTimestamp(at: number, end: number, flags: number): void {
    this.#change.timestamp = NaN;
    if (flags & wire.FLAG_INVALIDATE) return;
    check(at + 8 <= end, 'INFO_TS');
    const seconds = this.#u32(at);
    // The highest value stands for TIME_INVALID and TIME_INFINITE.
    if (seconds !== 0xffffffff)
      this.#change.timestamp = seconds * 1000 + this.#u32(at + 4) / wire.FRACTIONS_PER_MS;
  }

  /** Reads what DATA and DATA_FRAG have in common. `fixed` is the size of their fields. */
  #readChange(at: number, end: number, flags: number, fixed: number): void {
    const change = this.#change;
    check(at + fixed <= end, 'DATA size');
    const start = at + 4 + this.#view.getUint16(at + 2, this.#littleEndian);
    change.seq = this.#seq(at + 12);
    check(change.seq > 0 && start >= at + fixed && start <= end, 'DATA header');
    change.status = 0;
    change.inlineQos = undefined;
    change.start =
      flags & wire.FLAG_INLINE_QOS
        ? this.#inlineQos.read(change, this.#view, start, end, this.#littleEndian)
        : start;
  }

  #data(at: number, end: number, flags: number): void {
    const change = this.#change;
    const kind = flags & (wire.FLAG_DATA | wire.FLAG_KEY);
    check(kind !== (wire.FLAG_DATA | wire.FLAG_KEY), 'pair of DATA flags');
    this.#readChange(at, end, flags, 20);
    change.end = kind === 0 ? change.start : end;
    change.keyOnly = kind === wire.FLAG_KEY;
    const listener = this.#listenerAt(at + 4);
    if (listener) {
      listener.handler(change, this.#prefix, this.#source, this.#vendorId);
      // The handler may have matched the participant.
      this.#findPeer();
    }
    const proxies = this.#writersAt(at + 4);
    for (let index = 0; index < proxies.length; index++) proxies[index].onData(change);
  }

  #dataFrag(at: number, end: number, flags: number): void {
    const change = this.#change;
    const fragments = this.#fragments;
    this.#readChange(at, end, flags, 32);
    const first = (fragments.first = this.#u32(at + 20));
    const count = (fragments.count = this.#view.getUint16(at + 24, this.#littleEndian));
    const size = (fragments.fragmentSize = this.#view.getUint16(at + 26, this.#littleEndian));
    const sampleSize = (fragments.sampleSize = this.#u32(at + 28));
    check(first > 0 && count > 0 && size > 0 && (first + count - 2) * size < sampleSize, 'fragment number');
    const stop = change.start + Math.min(count * size, sampleSize - (first - 1) * size);
    check(stop <= end, 'fragment length');
    change.end = stop;
    change.keyOnly = (flags & wire.FLAG_FRAGMENT_KEY) !== 0;
    this.#listenerAt(at + 4)?.onDataFrag(change, fragments, this.#prefix, this.#source, this.#vendorId);
    for (const proxy of this.#writersAt(at + 4)) proxy.onDataFrag(change, fragments);
  }

  #batch(at: number, end: number): void {
    const change = this.#change;
    check(at + BATCH_FIELDS_SIZE <= end && this.#seq(at + 12) > 0, 'DATA_BATCH');
    const seq = this.#seq(at + 12);
    Object.assign(change, {
      seq,
      status: STATUS_BATCH,
      start: at - 4,
      end,
      keyOnly: false,
      inlineQos: undefined,
    });
    for (const proxy of this.#writersAt(at + 4)) {
      proxy.batches = true;
      proxy.onData(change);
    }
  }

  #heartbeat(at: number, end: number, flags: number, batches = false): void {
    const countAt = at + (batches ? 40 : 24);
    check(countAt + 4 <= end, 'HEARTBEAT size');
    const first = this.#seq(at + 8);
    const last = this.#seq(at + 16);
    check(first > 0 && last >= first - 1, 'HEARTBEAT range');
    const count = this.#u32(countAt) | 0;
    for (const proxy of this.#writersAt(at)) {
      proxy.batches ||= batches;
      proxy.onHeartbeat(first, last, count, flags, this.#now);
    }
  }

  #heartbeatFrag(at: number, end: number): void {
    check(at + 24 <= end && this.#seq(at + 8) > 0, 'HEARTBEAT_FRAG');
    for (const proxy of this.#writersAt(at)) proxy.onHeartbeatFrag(this.#seq(at + 8), this.#u32(at + 16));
  }

  /** Checks the bitmap whose length is at `at`, with `trailing` bytes after it, and returns where it ends. */
  #bitmapEnd(at: number, end: number, trailing: number): number {
    check(at + 4 <= end && this.#u32(at) <= wire.MAX_SET_BITS, 'set size');
    const stop = at + 4 + ((this.#u32(at) + 31) >> 5) * 4;
    check(stop + trailing <= end, 'set');
    return stop;
  }

  #bitmap(at: number, base: number): Ranges {
    const ranges: number[] = [];
    for (let bit = 0, bits = this.#u32(at); bit < bits; bit++) {
      if (this.#u32(at + 4 + (bit >> 5) * 4) << (bit & 31) >= 0) continue;
      if (ranges.at(-1) === base + bit) ranges[ranges.length - 1]++;
      else ranges.push(base + bit, base + bit + 1);
    }
    return ranges;
  }

  #gap(at: number, end: number, flags: number): void {
    const hasCount = (flags & wire.FLAG_GAP_FILTERED_COUNT) !== 0 && this.#vendorId === wire.VENDOR_UNKNOWN;
    const groupInfo = flags & wire.FLAG_GAP_GROUP_INFO ? 16 : 0;
    const stop = this.#bitmapEnd(at + 24, end, hasCount ? groupInfo + 8 : 0);
    const start = this.#seq(at + 8);
    const base = this.#seq(at + 16);
    check(start > 0 && base > 0, 'GAP range');
    // Without a count, filtered and overwritten changes look the same, and only the reader can tell.
    const lost = hasCount && this.#seq(stop + groupInfo) === 0;
    const ranges = this.#bitmap(at + 24, base);
    for (const proxy of this.#writersAt(at)) {
      if (start < base) proxy.onGap(start, base, lost, lost && (flags & wire.FLAG_GAP_MISSED_ENDS) !== 0);
      for (let index = 0; index < ranges.length; index += 2)
        proxy.onGap(ranges[index], ranges[index + 1], lost);
    }
  }

  #ackNack(at: number, end: number, flags: number): void {
    const count = this.#u32(this.#bitmapEnd(at + 16, end, 4)) | 0;
    const base = this.#seq(at + 8);
    check(base >= 0, 'ACKNACK base');
    this.#readerAt(at)?.onAckNack(base, this.#bitmap(at + 16, base), count, flags, this.#now);
  }

  #nackFrag(at: number, end: number): void {
    const count = this.#u32(this.#bitmapEnd(at + 20, end, 4)) | 0;
    const seq = this.#seq(at + 8);
    const base = this.#u32(at + 16);
    check(seq > 0 && base > 0, 'NACK_FRAG base');
    this.#readerAt(at)?.onNackFrag(seq, this.#bitmap(at + 20, base), count, this.#now);
  }

  #room(at: number, end: number, flags: number): void {
    check(at + 8 <= end, 'ROOM');
    const count = this.#u32(at) | 0;
    if (this.#peer === undefined) return;
    if (flags & wire.FLAG_ANSWER)
      this.#peer.rooms?.forEach((room) => room.onAnswer(count, this.#u32(at + 4), this.#now));
    else this.#question = { peer: this.#peer, count };
  }

  #receipt(at: number, end: number): void {
    check(at + 12 <= end && (end - at - 12) % 16 === 0, 'RECEIPT');
    const missing: number[] = [];
    for (let place = at + 12; place < end; place += 8) missing.push(this.#seq(place));
    this.#readerAt(at)?.onReceipt(this.#u32(at + 8) | 0, missing, this.#now);
  }
}
