// What the endpoints of one engine share: remote participants, open datagrams, memory and counters.
import { Recent } from '../core/recent.js';
import type { Fragments } from './reader/assembly.js';
import { ChangePool } from './change-pool.js';
import type { Change } from './messages/change.js';
import { resolveChecksum, type ResolvedChecksum } from './messages/checksum.js';
import { extensionSize, seal } from './messages/digests.js';
import { guidToBytes, type GuidPrefix } from './messages/guid.js';
import { MIN_DATAGRAM, routeKey, type Locator, type Route } from './messages/locator.js';
import { defaultLimits, type EngineCounters, type EngineLimits, type EngineOptions } from './options.js';
import { Outbox, type OutboxOwner } from './outbox.js';
import { RoomAnswers } from './reader/room-answers.js';
import { Scheduler } from './scheduler.js';
import type { Train } from './train.js';
import { SocketRoom } from './writer/socket-room.js';
import * as wire from './messages/wire.js';
import type { Ranges } from './messages/wire.js';

/** Sockets of one peer. A stream to one that is forgotten gets no answers, and so goes at the best-effort rate. */
const MAX_ROOMS = 64;

/** A local reader's side of a match: it takes the submessages of one remote writer. */
export interface RemoteWriter {
  readonly readerId: number;
  /** The writer sends Connext's batches, and its sequence numbers count those. */
  batches: boolean;
  onData(change: Change): void;
  onDataFrag(change: Change, fragments: Fragments): void;
  /** `lost` is false for changes that were not meant for the reader. */
  onGap(start: number, end: number, lost: boolean, missedEnds?: boolean): void;
  onHeartbeat(first: number, last: number, count: number, flags: number, now: number): void;
  onHeartbeatFrag(seq: number, lastFragment: number): void;
}

/** A local writer's side of a match: it takes the submessages of one remote reader. */
export interface RemoteReader {
  readonly readerId: number;
  readonly reliable: boolean;
  readonly acknowledged: number;
  onAckNack(base: number, missing: Ranges, count: number, flags: number, now: number): void;
  onNackFrag(seq: number, missing: Ranges, count: number, now: number): void;
  onReceipt(heartbeatCount: number, missing: Ranges, now: number): void;
}

/** Matches by the writer's entity id. A list is replaced, never changed, as callbacks may unmatch during a walk. */
class ProxyTable<T> extends Map<number, readonly T[]> {
  add(writerId: number, match: T): void {
    this.set(writerId, [...(this.get(writerId) ?? []), match]);
  }

  remove(writerId: number, match: T): void {
    const rest = this.get(writerId)?.filter((other) => other !== match) ?? [];
    if (rest.length > 0) this.set(writerId, rest);
    else this.delete(writerId);
  }
}

/** A remote participant with at least one match. */
export class ParticipantProxy {
  readonly prefix: GuidPrefix;
  readonly prefixBytes: Uint8Array;
  vendorId: number | undefined = undefined;
  readonly writers = new ProxyTable<RemoteWriter>();
  readonly readers = new ProxyTable<RemoteReader>();
  /** By route, since each UDP worker of a participant has its own socket. */
  rooms: Map<string, SocketRoom> | undefined = undefined;

  constructor(prefix: GuidPrefix) {
    this.prefix = prefix;
    this.prefixBytes = guidToBytes(prefix);
  }
}

export class Context implements OutboxOwner {
  readonly options: EngineOptions;
  readonly limits: EngineLimits;
  readonly checksum: ResolvedChecksum;
  readonly header: Buffer;
  readonly headerIsPrivate: boolean;
  readonly pool: ChangePool;
  readonly transmitTrain: OutboxOwner['transmitTrain'];
  readonly scheduler = new Scheduler();
  readonly peers = new Map<GuidPrefix, ParticipantProxy>();
  readonly counters: EngineCounters = {
    datagramsSent: 0,
    datagramsReceived: 0,
    bytesSent: 0,
    bytesReceived: 0,
    malformed: 0,
    checksumFailures: 0,
    repaired: 0,
    dropped: 0,
  };
  /** Bytes that all readers hold. */
  buffered = 0;
  readonly #outboxes = new Map<string, Outbox>();
  readonly #counts = new Map<number, { users: number; value: number }>();
  #open: Outbox[] = [];
  #highestCount = 0;
  readonly #roomQuestions = { value: 0 };
  #roomAnswers: RoomAnswers | undefined;
  /** To where the last question came from. */
  #answerOutbox: Outbox | undefined;

  constructor(options: EngineOptions) {
    this.options = options;
    this.limits = { ...defaultLimits };
    for (const name of Object.keys(defaultLimits) as (keyof EngineLimits)[]) {
      this.limits[name] = options.limits?.[name] ?? defaultLimits[name];
    }
    this.pool = new ChangePool(this.limits.maxBuffered);
    this.checksum = resolveChecksum(options.checksum);
    // A checksum is computed over a datagram in one piece.
    if (options.sendTrain && !this.checksum.compute) this.transmitTrain = this.#transmitTrain.bind(this);
    const { preamble, vendorId = wire.VENDOR_WEFT } = options;
    const size = wire.HEADER_SIZE + extensionSize(this.checksum.compute);
    this.header = Buffer.alloc(size + (preamble ? wire.INFO_SRC_SIZE + preamble.length : 0));
    this.header.writeUInt32BE(wire.MAGIC, 0);
    this.header.set(wire.PROTOCOL_VERSION, 4);
    this.header.writeUInt16BE(vendorId, 6);
    this.header.set(guidToBytes(options.prefix), 8);
    this.headerIsPrivate = vendorId === wire.VENDOR_UNKNOWN || preamble !== undefined;
    if (!preamble) return;
    wire.writeUnknownVendor(this.header, size, this.header);
    this.header.set(preamble, size + wire.INFO_SRC_SIZE);
  }

  peer(prefix: GuidPrefix): ParticipantProxy {
    let peer = this.peers.get(prefix);
    if (!peer) this.peers.set(prefix, (peer = new ParticipantProxy(prefix)));
    return peer;
  }

  forgetIfUnmatched(peer: ParticipantProxy): void {
    if (peer.writers.size + peer.readers.size === 0 && this.peers.get(peer.prefix) === peer)
      this.peers.delete(peer.prefix);
  }

  /** The outbox that all users of an equal route share. Release it afterwards. */
  acquireOutbox(route: Route): Outbox {
    const key = routeKey(route);
    let outbox = this.#outboxes.get(key);
    if (!outbox) this.#outboxes.set(key, (outbox = new Outbox(this, route)));
    outbox.users++;
    return outbox;
  }

  releaseOutbox(outbox: Outbox): void {
    if (--outbox.users === 0) this.#outboxes.delete(routeKey(outbox.route));
  }

  /**
   * The counter of an entity's HEARTBEATs or ACKNACKs. Endpoints with one entity id share it, and a
   * successor never starts lower, because peers ignore a count that does not rise.
   */
  acquireCount(entityId: number): { value: number } {
    let count = this.#counts.get(entityId);
    if (!count) this.#counts.set(entityId, (count = { users: 0, value: this.#highestCount }));
    count.users++;
    return count;
  }

  releaseCount(entityId: number): void {
    const count = this.#counts.get(entityId);
    if (!count || --count.users > 0) return;
    this.#highestCount = Math.max(this.#highestCount, count.value);
    this.#counts.delete(entityId);
  }

  /** What all best-effort streams to one socket share. Nothing where the transport has no sockets. */
  roomOf(peer: ParticipantProxy, route: Route): SocketRoom | undefined {
    if (this.options.receiveBuffer?.() === undefined) return undefined;
    const rooms = (peer.rooms ??= new Recent<string, SocketRoom>(MAX_ROOMS));
    const key = routeKey(route);
    if (!rooms.has(key)) rooms.set(key, new SocketRoom(this.limits.bestEffortRate, this.#roomQuestions));
    return rooms.get(key);
  }

  /** At once, so that the writer goes on while the rest of the socket is read. */
  answerRoom(peer: ParticipantProxy, source: Locator, count: number, now: number): void {
    const size = this.options.receiveBuffer?.();
    if (size === undefined) return;
    if (this.#answerOutbox?.route.locators[0] !== source)
      this.#answerOutbox = new Outbox(this, { locators: [source], maxDatagram: MIN_DATAGRAM });
    const room = (this.#roomAnswers ??= new RoomAnswers()).shareOf(size, peer.prefix, now);
    const to = { prefix: peer.prefixBytes, readerId: 0, writerId: 0, sender: { priority: 0 } };
    this.#answerOutbox.room(to, count, room);
    this.#answerOutbox.send();
  }

  opened(outbox: Outbox): void {
    if (outbox.listed) return;
    outbox.listed = true;
    this.#open.push(outbox);
  }

  sendOpenDatagrams(): void {
    if (this.#open.length === 0) return;
    const open = this.#open;
    this.#open = [];
    for (const outbox of open) {
      outbox.listed = false;
      outbox.send();
    }
  }

  transmit(datagram: Buffer, route: Route, priority: number): void {
    if (this.checksum.compute) seal(datagram, this.checksum.compute);
    for (const locator of route.locators) {
      this.options.send(datagram, locator, priority);
      this.counters.datagramsSent++;
      this.counters.bytesSent += datagram.length;
    }
  }

  #transmitTrain(train: Train, route: Route, priority: number): void {
    for (const locator of route.locators) {
      this.options.sendTrain?.(train, locator, priority);
      this.counters.datagramsSent += train.count;
      this.counters.bytesSent += train.count * train.headSize + train.end - train.start;
    }
  }
}
