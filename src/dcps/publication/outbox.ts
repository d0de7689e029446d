// Puts a writer's changes into its ring, if there is room now. It never waits.
import type { Codec, Encoder } from '../../cdr/codec.js';
import { copyBytes, memoryOf } from '../../cdr/memory.js';
import type { Retention } from '../../ring/retained-history.js';
import type { Chunk } from '../../ring/chunk-pool.js';
import { CHUNK_PAYLOAD, Flag, STATUS_FLAGS, type ChannelHandle } from '../../ring/layout.js';
import { Producer, type ProducerOptions } from '../../ring/producer.js';
import type { Budget } from '../../ring/budget.js';
import { RecordCopy } from '../../ring/record-copy.js';
import { ddsError } from '../../core/errors.js';
import { ChangeKind, kindOf } from '../../history/rule.js';
import { Snapshot } from '../../history/snapshot.js';
import type { EndpointQos } from '../../qos/policies.js';
import { PROTOCOL_INLINE_QOS, writeInlineQos, type InlineQos } from '../../rtps/messages/inline-qos.js';
import { LONE_RELATED_SIZE, writeLoneRelated } from '../../rtps/messages/lone-related.js';
import { wallClock } from '../../core/clock.js';
import { WriterInstances, type WriterInstance } from './instances.js';
import type { Stamp } from './presenter.js';
import {
  type SampleParameters,
  type SampleIdentity,
  type WrittenSample,
  inlineQosOf,
} from '../infrastructure/serialized.js';
import type { Journal, WriterHistory } from './keeping.js';

/** The largest serialized sample. */
export const MAX_SAMPLE_BYTES = 256 * 2 ** 20;
/** Room that is kept for the inline QoS of a change that has any, before that is known exactly. */
const QOS_ROOM = 1024;

export const qosRoomFor = (parameters: SampleParameters | undefined): number =>
  Math.max(QOS_ROOM, PROTOCOL_INLINE_QOS + (parameters?.headers?.length ?? 0));

/** A change that is encoded already, and owns its bytes. */
export interface Prepared {
  /** Either of the two holds the payload. */
  readonly bytes?: Uint8Array;
  readonly chunk?: Chunk;
  readonly length: number;
  /** Absent for the end of a coherent set. */
  readonly key: unknown;
  readonly flags: number;
  readonly timestamp: number;
  readonly stamp: Stamp | undefined;
  /** Inline QoS that does not depend on the sequence number. */
  readonly parameters?: SampleParameters | undefined;
  /** For a stamp that may need more than `qosRoomFor` gives. */
  readonly qosRoom?: number;
}

/** A change as those see it who need no ring. */
export function serialized(change: Prepared, identity: SampleIdentity): WrittenSample {
  const { bytes, chunk, length, flags, timestamp, parameters } = change;
  const payload =
    chunk?.memory.bytes.subarray(CHUNK_PAYLOAD, CHUNK_PAYLOAD + length) ?? bytes?.subarray(0, length);
  return { ...parameters, payload: payload ?? new Uint8Array(0), flags, timestamp, identity };
}

export class Outbox {
  readonly producer: Producer;
  readonly instances: WriterInstances;
  /** The bytes of the last change that went in. */
  lastSize = 0;
  /** What the last refused change waits for: room in the ring, or else this acknowledgment. */
  needsAcknowledged = Infinity;
  /** Of a transient or persistent writer, all of whose changes go through `publish`. */
  journal: Journal | undefined;

  readonly #codec: Codec;
  readonly #encoder: Encoder;
  readonly #label: string;
  readonly #guid: string;
  readonly #budget: Budget;
  readonly #waits: boolean;
  readonly #maxUnacknowledged: number;
  readonly #onChange: (instance: WriterInstance, flags: number) => void;
  /** The sequence number at which the window of unacknowledged samples must be looked at again. */
  #windowEnd: number;
  /** The instance of the last change, if that may be the last of a coherent set. */
  #lastStamped: WriterInstance | undefined;

  constructor(
    channel: ChannelHandle,
    setup: { codec: Codec; encoder: Encoder; qos: EndpointQos; label: string; guid: string },
    memory: Pick<ProducerOptions, 'notifiers' | 'regions' | 'budget'>,
    onChange: (instance: WriterInstance, flags: number) => void,
    gaveUp: Retention['gaveUp'],
  ) {
    const { codec, qos, label } = setup;
    this.#codec = codec;
    this.#encoder = setup.encoder;
    this.#label = label;
    this.#guid = setup.guid;
    this.#budget = memory.budget;
    this.#onChange = onChange;
    this.#waits = qos.reliability.kind === 'reliable' && qos.history.kind === 'keepAll';
    this.#windowEnd = this.#maxUnacknowledged = this.#waits ? qos.resourceLimits.maxSamples : Infinity;
    this.instances = new WriterInstances(setup, memory.budget, gaveUp);
    this.producer = new Producer(channel, { ...memory, waits: this.#waits, retention: this.instances });
  }

  /** The hot path: encodes a sample that has no inline QoS straight into the ring. `false` means no room. */
  put(sample: unknown, timestamp: number): boolean {
    const { producer, instances } = this;
    producer.startOver(timestamp);
    const { start } = producer;
    const end = this.#encoder.encode(sample, producer.memory, start, producer.limit);
    if (end < 0) return this.#putAfterMakingRoom(sample, timestamp);
    const instance = instances.register(sample);
    if ((producer.seq >= this.#windowEnd || instance.recent !== undefined) && !this.#windowAllows(instance))
      return false;
    const size = (this.lastSize = end - start);
    const ordinal = instances.count(instance, producer.seq + 1, ChangeKind.sample, size, timestamp);
    producer.commit(end, 0, timestamp, instance.id, ordinal);
    this.#onChange(instance, 0);
    return true;
  }

  /** Like `put`, with inline QoS. It makes no room, so `false` leaves the sample to `publish`. */
  putWith(sample: unknown, timestamp: number, parameters: SampleParameters): boolean {
    const { producer, instances } = this;
    const { relatedIdentity: related, identity, headers } = parameters;
    const list = related && !identity && !headers ? undefined : writeInlineQos(inlineQosOf(parameters));
    producer.startOver(timestamp);
    const { start } = producer;
    const limit = producer.limit - (list?.length ?? LONE_RELATED_SIZE);
    const end = limit > start ? this.#encoder.encode(sample, producer.memory, start, limit) : -1;
    if (end < 0) return false;
    const instance = instances.register(sample);
    if (!this.#windowAllows(instance)) return false;
    const size = (this.lastSize = end - start);
    const ordinal = instances.count(instance, producer.seq + 1, ChangeKind.sample, size, timestamp);
    // Only now, since a getter of the sample may itself have written.
    const qos = list ?? writeLoneRelated(related as SampleIdentity);
    producer.commit(end, 0, timestamp, instance.id, ordinal, qos);
    this.#onChange(instance, 0);
    return true;
  }

  #putAfterMakingRoom(sample: unknown, timestamp: number): boolean {
    const { producer } = this;
    const length = this.checkSize(this.#encoder.size(sample));
    this.needsAcknowledged = Infinity;
    if (producer.fitsInRing(length)) {
      if (!producer.reserve(length)) return false;
      if (producer.limit - producer.start >= length) return this.put(sample, timestamp);
    }
    const chunk = this.#windowAllows(this.instances.register(sample)) && this.borrow(length);
    if (!chunk) return false;
    let published = false;
    try {
      const length = this.#fill(chunk, sample);
      return (published = this.publish({
        chunk,
        length,
        key: sample,
        flags: 0,
        timestamp,
        stamp: undefined,
      }));
    } finally {
      if (!published) producer.giveBack(chunk);
    }
  }

  #fill(chunk: Chunk, sample: unknown): number {
    const end = this.#encoder.encode(sample, chunk.memory, CHUNK_PAYLOAD, chunk.size);
    if (end < 0) throw ddsError('invalid-sample', 'The sample grew while it was being written.');
    return end - CHUNK_PAYLOAD;
  }

  /** Like `prepare`, but for a large sample, into a chunk: it then needs no second copy when there is room. */
  prepareInChunk(sample: unknown, timestamp: number): Prepared | undefined {
    const { producer } = this;
    const size = this.#encoder.size(sample);
    const chunk = producer.fitsInRing(size) ? undefined : producer.spare(size);
    if (!chunk) return undefined;
    try {
      const length = this.#fill(chunk, sample);
      return { chunk, length, key: this.#codec.keyOf(sample), flags: 0, timestamp, stamp: undefined };
    } catch (error) {
      producer.giveBack(chunk);
      throw error;
    }
  }

  /** Publishes what `prepareInChunk` gave, once there would be room for it. */
  publishSpare(change: Prepared): boolean {
    const room = this.borrow(change.length);
    if (room) this.producer.giveBack(room);
    return room !== undefined && this.publish(change);
  }

  checkSize(length: number): number {
    if (length <= MAX_SAMPLE_BYTES) return length;
    throw ddsError(
      'too-large',
      `${this.#label} got a sample of ${length} bytes; the limit is ${MAX_SAMPLE_BYTES}. Split it.`,
    );
  }

  /** A chunk to encode into and then publish, or nothing when there is no room. */
  borrow(length: number): Chunk | undefined {
    this.needsAcknowledged = Infinity;
    return this.producer.reserveReference(0) ? this.producer.acquire(length) : undefined;
  }

  /** Copies a sample, for later. */
  prepare(sample: unknown, timestamp: number, stamp: Stamp | undefined): Prepared {
    const bytes = Buffer.allocUnsafe(this.checkSize(this.#encoder.size(sample)));
    const length = this.#encoder.encode(sample, memoryOf(bytes), 0, bytes.length);
    if (length < 0) throw ddsError('invalid-sample', 'The sample grew while it was being written.');
    return { bytes, length, key: this.#codec.keyOf(sample), flags: 0, timestamp, stamp };
  }

  /** A dispose or an unregistration. Some vendors find the instance by its key, others only by its hash. */
  prepareState(key: unknown, status: number, timestamp: number, stamp: Stamp | undefined): Prepared {
    const bytes = this.#encoder.encodeKey(key);
    const keyHash = this.#codec.keyed ? this.#codec.keyHash(key) : undefined;
    const withHash = (seq: number): InlineQos => ({ ...stamp?.(seq), keyHash });
    return {
      bytes,
      length: bytes.length,
      key: this.#codec.keyOf(key),
      flags: status | Flag.keyOnly,
      timestamp,
      stamp: withHash,
    };
  }

  /**
   * An attempt that gives each written instance this status, as far as there is room. It is `true` once all have it.
   */
  endingAll(status: number): () => boolean {
    const left = this.instances
      .all()
      // What has no key hash, in a type that is known only by name, cannot be named.
      .filter(({ count, key }) => count > 0 && (!this.#codec.keyed || this.#codec.keyHash(key).length > 0))
      .reverse();
    return () => {
      for (; left.length > 0; left.pop()) {
        const { key } = left[left.length - 1];
        if (!this.publish(this.prepareState(key, status, wallClock(), undefined))) return false;
      }
      return true;
    };
  }

  /** `false` means no room. */
  publish({
    bytes,
    chunk: filled,
    length,
    key,
    flags,
    timestamp,
    stamp,
    parameters,
    qosRoom = stamp || parameters ? qosRoomFor(parameters) : 0,
  }: Prepared): boolean {
    const { producer, instances } = this;
    if (flags & Flag.unregistered && !instances.find(key)) {
      throw ddsError(
        'unknown-instance',
        `${this.#label} has no instance with that key to unregister. It was never written, or is unregistered already.`,
      );
    }
    if (this.journal?.full && (flags & STATUS_FLAGS) !== Flag.unregistered) {
      // No reader can help. The journal notifies when the disk has caught up.
      this.needsAcknowledged = Number.MAX_SAFE_INTEGER;
      return false;
    }
    // Disposing a key that the writer is done with must not register it again for good.
    const isLate = flags & Flag.disposed && !instances.find(key) && instances.wasUnregistered(key);
    if (isLate) flags |= Flag.unregistered;
    const instance =
      key === undefined ? instances.none : isLate ? instances.unregistered(key) : instances.register(key);
    if (!this.#windowAllows(instance)) return false;
    this.needsAcknowledged = Infinity;
    const inline = !filled && producer.fitsInRing(length + qosRoom);
    if (!(inline ? producer.reserve(length + qosRoom) : producer.reserveReference(qosRoom))) return false;
    const chunk = inline ? undefined : (filled ?? producer.acquire(length));
    if (!inline && !chunk) return false;

    const seq = producer.seq + 1;
    // The end of a set stays in the history for as long as the set's last change does.
    const host = key === undefined ? this.#lastStamped : undefined;
    const { id } = host ?? instance;
    let origin;
    try {
      origin = host?.count ?? instances.count(instance, seq, kindOf(flags, false), length, timestamp);
    } catch (error) {
      if (chunk && !filled) producer.giveBack(chunk);
      throw error;
    }
    const qos = parameters
      ? writeInlineQos({ ...inlineQosOf(parameters), ...stamp?.(seq) })
      : stamp && writeInlineQos(stamp(seq));
    if (bytes)
      copyBytes((chunk ?? producer).memory.bytes, chunk ? CHUNK_PAYLOAD : producer.start, bytes, 0, length);
    if (chunk) producer.commitChunk(chunk, length, flags, timestamp, id, origin, qos);
    else producer.commit(producer.start + length, flags, timestamp, id, origin, qos);
    this.lastSize = length;
    if (key !== undefined && this.journal !== undefined) {
      const change = { bytes, chunk: filled, length, key, flags, timestamp, stamp, parameters };
      this.journal.add(
        serialized(change, { publicationHandle: this.#guid, sequenceNumber: seq }),
        instance.instanceKey,
      );
    }
    if (flags & Flag.unregistered && !isLate) instances.forget(instance);
    this.#lastStamped = stamp && key !== undefined && !(flags & Flag.unregistered) ? instance : undefined;
    if (key !== undefined) this.#onChange(instance, flags);
    return true;
  }

  /** `released` is called when a reservation ends, which may make room. */
  history(released: () => void): WriterHistory {
    const { producer, instances } = this;
    const budget = this.#budget;
    return {
      get lastSeq() {
        return producer.seq;
      },
      changes() {
        const snapshot = new Snapshot(instances.rule.limits);
        producer.note(snapshot);
        return snapshot.instances();
      },
      copy(first, all = false) {
        return new RecordCopy(producer, budget, first, all ? undefined : this.changes());
      },
      reserve() {
        const reservation = { seq: producer.seq };
        producer.reservations.add(reservation);
        return () => void (producer.reservations.delete(reservation) && released());
      },
    };
  }

  /** Whether the limits on unacknowledged samples leave room for one more of this instance. */
  #windowAllows(instance: WriterInstance): boolean {
    const { producer } = this;
    if (!this.#waits) return true;
    const needed = Math.max(producer.seq + 1 - this.#maxUnacknowledged, this.instances.blocker(instance));
    if (producer.acknowledged < needed) producer.survey();
    this.#windowEnd = producer.acknowledged + this.#maxUnacknowledged;
    if (producer.acknowledged >= needed) return true;
    this.needsAcknowledged = needed;
    return false;
  }
}
