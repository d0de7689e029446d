// The RTPS endpoints of one participant behind one set of sockets. It has no I/O and no clock: datagrams and
// the time come in, datagrams and the next deadline go out. Call `flush` after anything else.
import { ddsError } from '../core/errors.js';
import type { Change } from './messages/change.js';
import { Context } from './context.js';
import { guidToBytes, type GuidPrefix } from './messages/guid.js';
import type { Locator, Route } from './messages/locator.js';
import { mergeFragments } from './messages/joined.js';
import { MessageReceiver } from './message-receiver.js';
import type { EngineCounters, EngineOptions, ReaderOptions, WriterOptions } from './options.js';
import { checkInlineQos, Outbox, type Address } from './outbox.js';
import { StatefulReader } from './reader/stateful-reader.js';
import { StatefulWriter } from './writer/stateful-writer.js';
import { StatelessReader, type StatelessHandler } from './reader/stateless-reader.js';
import {
  FIRST_VENDOR_SUBMESSAGE,
  INFO_SRC_SIZE,
  padded,
  RECEIPT,
  writeUnknownVendor,
} from './messages/wire.js';

function addressOf(to: GuidPrefix | undefined, readerId: number, writerId: number): Address {
  return {
    prefix: to === undefined ? undefined : guidToBytes(to),
    readerId,
    writerId,
    sender: { priority: 0 },
  };
}

export class Engine {
  readonly counters: EngineCounters;
  readonly #context: Context;
  readonly #receiver: MessageReceiver;
  /** A header after which Weft's additions may follow. */
  readonly #privateHeader: Uint8Array;
  #flushing = false;

  constructor(options: EngineOptions) {
    this.#context = new Context(options);
    this.#receiver = new MessageReceiver(this.#context);
    this.counters = this.#context.counters;
    const { header, headerIsPrivate } = this.#context;
    this.#privateHeader = headerIsPrivate ? header : Buffer.concat([header], header.length + INFO_SRC_SIZE);
    if (!headerIsPrivate) writeUnknownVendor(this.#privateHeader, header.length, header);
  }

  /** The bytes that readers hold: out of order, in fragments, or waiting for room. */
  get buffered(): number {
    return this.#context.buffered;
  }

  /** Several writers may share an entity id, if each reader is matched with only one of them. */
  createWriter(options: WriterOptions): StatefulWriter {
    return new StatefulWriter(this.#context, options);
  }

  createReader(options: ReaderOptions): StatefulReader {
    return new StatefulReader(this.#context, options);
  }

  /** Counts and drops bad bytes, and keeps no reference to the datagram. Callbacks must not call it. */
  receive(datagram: Uint8Array, source: Locator, now: number): void {
    this.#receiver.receive(datagram, source, now);
  }

  /** The same for datagrams that lie end to end, each of `stride` bytes but the last. It changes the bytes. */
  receiveJoined(bytes: Uint8Array, stride: number, source: Locator, now: number): void {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    for (let start = 0; start < bytes.length;) {
      const { messages, end } = mergeFragments(bytes, view, start, stride);
      const next = Math.min(bytes.length, start + messages * stride);
      this.#receiver.receive(bytes.subarray(start, end), source, now);
      this.counters.datagramsReceived += messages - 1;
      this.counters.bytesReceived += next - end;
      start = next;
    }
  }

  /** Sends all that is due, packed. Returns the next deadline, or Infinity when idle. */
  flush(now: number): number {
    if (this.#flushing) return now;
    this.#flushing = true;
    try {
      const deadline = this.#context.scheduler.run(now);
      this.#context.sendOpenDatagrams();
      return deadline;
    } finally {
      this.#flushing = false;
    }
  }

  /** Sends a change at once, with no match and no repair. Its inline QoS and payload may have Weft's additions. */
  sendData(writerId: number, readerId: number, change: Change, route: Route, to?: GuidPrefix): void {
    checkInlineQos(change);
    const outbox = this.#oneTimeOutbox(route);
    const address = addressOf(to, readerId, writerId);
    if (Outbox.dataSize(change) <= outbox.capacity) {
      outbox.data(address, change);
    } else {
      const size = Outbox.fragmentSize(change, outbox.fragmentCapacity);
      const end = Math.ceil((change.end - change.start) / size) + 1;
      for (let next = 1; next < end;) next += outbox.dataFrag(address, change, size, next, end);
    }
    outbox.send();
  }

  /** Calls the handler with each change of any writer that has this entity id. */
  listen(writerId: number, handler: StatelessHandler): void {
    this.#receiver.listeners.set(writerId, new StatelessReader(this.#context, handler));
  }

  /** Sends one submessage at once. The body arrives padded with zeros to a multiple of 4 bytes. */
  sendVendorSubmessage(id: number, body: Uint8Array, route: Route, to: GuidPrefix, fills = false): void {
    const outbox = this.#oneTimeOutbox(route);
    if (id < FIRST_VENDOR_SUBMESSAGE || id >= RECEIPT) {
      throw ddsError('invalid-argument', `Vendor submessage id ${id} is not free. Use 128 to 253.`);
    }
    if (4 + padded(body.length) > outbox.capacity) {
      const message = `A submessage of ${body.length} bytes exceeds the route's ${outbox.capacity - 4}. Send less.`;
      throw ddsError('invalid-argument', message);
    }
    // Zeros after the body make the datagram as large as the route allows.
    outbox.vendorSubmessage(
      addressOf(to, 0, 0),
      id,
      fills ? Buffer.concat([body], outbox.capacity - 4) : body,
    );
    outbox.send();
  }

  #oneTimeOutbox(route: Route): Outbox {
    const context = this.#context;
    const transmit = context.transmit.bind(context);
    return new Outbox({ header: this.#privateHeader, headerIsPrivate: true, opened() {}, transmit }, route);
  }
}
