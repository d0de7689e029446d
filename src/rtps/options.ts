// What the engine and its endpoints are made from. Times are milliseconds on the caller's monotonic clock.
import type { HistoryLimits } from '../history/rule.js';
import type { StoredChange } from './change-pool.js';
import type { Change } from './messages/change.js';
import type { ChecksumOptions } from './messages/checksum.js';
import type { Guid, GuidPrefix } from './messages/guid.js';
import type { Locator, Route } from './messages/locator.js';
import type { Ranges } from './messages/wire.js';
import type { Train } from './train.js';

export interface EngineLimits {
  /** The largest payload that a reader reassembles. A larger one is reported as lost. */
  maxSampleSize: number;
  /** Bytes that a reader holds for one writer: out of order, in fragments, or waiting for room. */
  maxBufferedPerWriter: number;
  /**
   * The same for all readers together. The next sample of a stream may exceed both limits, while the total
   * stays within this one plus `maxSampleSize` and a tenth.
   */
  maxBuffered: number;
  /** The most bytes on their way to one reliable reader. A keep-all writer is full at twice as many. */
  maxWindow: number;
  /** Bytes that a keep-all writer queues for best-effort readers. Older changes are dropped. */
  maxBestEffortBacklog: number;
  /** Bytes a millisecond at which a writer sends to a best-effort reader, beyond what that has said it has room for. */
  bestEffortRate: number;
}

export const defaultLimits: Readonly<EngineLimits> = {
  maxSampleSize: 256 * 2 ** 20 + 1024,
  maxBufferedPerWriter: 16 * 2 ** 20,
  maxBuffered: 64 * 2 ** 20,
  maxWindow: 2 * 2 ** 20,
  maxBestEffortBacklog: 8 * 2 ** 20,
  bestEffortRate: 100_000,
};

export interface EngineOptions {
  prefix: GuidPrefix;
  /** Default `VENDOR_WEFT`. */
  vendorId?: number;
  /** The bytes are reused after it returns. It must not call back into the engine. */
  send(datagram: Uint8Array, to: Locator, priority: number): void;
  /** Like `send`, for fragments. Without it, they are copied into one datagram after another. */
  sendTrain?(train: Train, to: Locator, priority: number): void;
  /** The size of the socket's receive buffer, if it is known. Weft's writers then ask for room, and get an answer. */
  receiveBuffer?(): number | undefined;
  /** Called for each valid datagram, but once for those that came joined. */
  onHeard?(prefix: GuidPrefix, source: Locator): void;
  /** A datagram was dropped for its checksum, or for having none. */
  onChecksumFailure?(source: Locator): void;
  /** A submessage with an id from 0x80, sent under vendor id 0.0. The body is valid only during the call. */
  onVendorSubmessage?(id: number, body: Uint8Array, from: GuidPrefix): void;
  /** Private submessages that open every datagram: 16 bytes at most. */
  preamble?: Uint8Array;
  checksum?: ChecksumOptions;
  limits?: Partial<EngineLimits>;
}

export interface EngineCounters {
  datagramsSent: number;
  datagramsReceived: number;
  bytesSent: number;
  bytesReceived: number;
  /** Datagrams that break the format. */
  malformed: number;
  checksumFailures: number;
  /** DATA and DATA_FRAG submessages sent again. */
  repaired: number;
  /** Samples and fragments dropped at a limit. */
  dropped: number;
}

export interface WriterOptions {
  entityId: number;
  reliable: boolean;
  history: HistoryLimits;
  /** A replaced change still goes to readers that lack it, until this many newer bytes follow. Default 0. */
  lingerBytes?: number;
  /** Whether durable readers are owed all from the first change on. Default: whether `history` keeps that. */
  durable?: boolean;
  lifespan?: number;
  priority?: number;
  /** The least wait before an unanswered HEARTBEAT is repeated. By default it follows the round trip. */
  heartbeatPeriod?: number;
  /** Unanswered repeats before the writer waits for new data or for the reader. */
  maxHeartbeatRetries?: number;
  /** Adds a HEARTBEAT after this many changes. */
  samplesPerHeartbeat?: number;
  /** Whether fragments wait for room in the socket of a best-effort Weft reader. Default `false`. */
  waitsForRoom?: boolean;
  /** Whether a lone change goes ahead of its HEARTBEAT, to a participant that may reply to it. */
  awaitsReplies?: boolean;
  /** A durable reader has lost its state and starts again. Changes that the history lacks may be added anew. */
  onRewind?(reader: Guid): void;
  /** `acknowledged` or `hasRoom` may have changed. */
  onProgress?(): void;
  /** Called once: this reliable reader has matched the writer and will take the next sample. */
  onReaderReady?(reader: Guid): void;
  /** A limit has pushed out changes that a reliable reader had not acknowledged. Once for each time it is added. */
  onGiveUp?(reader: Guid, count: number): void;
}

export type ChangeFilter = (change: Change) => boolean;
/** Gives what to send in place of a change with a serialized key. Its payload may be empty. */
export type KeyRewriter = (change: Change) => Change;
/** Gives the payload to send in place of a sample's, or nothing if that will do. */
export type Recoder = (change: Change, instance: unknown) => Uint8Array | undefined;

export interface MatchedReader {
  guid: Guid;
  reliable: boolean;
  /** 1 for a durable reader. It may lie beyond the last change added. A reader that has a place goes on from that. */
  firstSeq: number;
  /** The last number written before the match, if that may lie beyond the last change added. */
  matchedAt?: number;
  /** The reader gets the history again if it loses its state. Default: whether `firstSeq` is 1. */
  durable?: boolean;
  /** Changes that are not meant for the reader. */
  skipped?: Ranges;
  /** Changes that the reader is not sent though they may be in the history. After `matchedAt` they count as lost. */
  withheld?: Ranges;
  route: Route;
  multicast?: Route;
  isWeft: boolean;
  filter?: ChangeFilter;
  rewriteKey?: KeyRewriter;
  recode?: Recoder | undefined;
}

export interface ReaderOptions {
  entityId: number;
  reliable: boolean;
  durable: boolean;
  /** The time before an unanswered request is repeated; later waits grow. Default 15. */
  nackPeriod?: number;
  /** The most complete changes that wait for an earlier one or for room: in all, and from one writer. */
  maxHeld?: number;
  maxHeldPerWriter?: number;
  /**
   * Called in order, once for each change, which is valid only during the call. `false` means no room:
   * a reliable reader keeps the change, unacknowledged, until `resume()`; a best-effort one loses it.
   */
  deliver(writer: Guid, change: Change): boolean;
  /** Memory in which to put a change of `size` bytes together, so that `deliver` need not copy it. */
  lend?(size: number): StoredChange | undefined;
  /** Never for filtered samples, nor for what preceded the match. */
  onLost?(writer: Guid, count: number): void;
  /** Among the lost changes was the end of an instance. Only a Weft writer says so. */
  onMissedEnds?(writer: Guid): void;
  /** Samples that a Weft writer did not send because of the reader's filter. */
  onFiltered?(count: number): void;
  /** Called once: a reliable writer has sent its first HEARTBEAT or change. */
  onAnswered?(writer: Guid): void;
  /** A HEARTBEAT with the liveliness flag. */
  onLiveliness?(writer: Guid): void;
  /** Called once: all that the first HEARTBEAT named is delivered. */
  onCaughtUp?(writer: Guid): void;
}

export interface MatchedWriter {
  guid: Guid;
  reliable: boolean;
  route: Route;
  isWeft: boolean;
  /**
   * Whether the writer keeps history for late joiners. Default `true`. A volatile reader skips what such a
   * writer of another vendor first announces, unless that writer knows better what is meant for the reader.
   */
  durable?: boolean;
  /** Picks the form of pre-emptive ACKNACK that the writer answers. Also learned from its datagrams. */
  vendorId?: number;
  /** Continues a stream here, after a rematch or a change of transport. */
  nextSeq?: number;
  /** With `nextSeq`: what the writer still has of the changes before that is delivered again. */
  repeats?: boolean;
  /** The writer has no reason to withhold a change, so one that it skips is lost even if it does not say so. */
  unfiltered?: boolean;
}
