// Decodes one record of a writer, filters it, and gives it to the cache.
import { codecFor, type Codec } from '../../../cdr/codec.js';
import type { ChannelRecord } from '../../../ring/cursor.js';
import { Flag, STATUS_FLAGS } from '../../../ring/layout.js';
import type { Pins } from '../../../ring/pins.js';
import { MalformedError } from '../../../core/errors.js';
import { readInlineQos, type InlineQos } from '../../../rtps/messages/inline-qos.js';
import { readLoneRelated } from '../../../rtps/messages/lone-related.js';
import type { TypeNode } from '../../../types/model.js';
import { Originals, speaksFor } from './originals.js';
import type { ContentFilteredTopic } from '../../topic/filtered-topic.js';
import type { ReaderCache } from '../cache/cache.js';
import { KeyHashes } from './key-hashes.js';
import type { Match } from './match.js';
import { RepeatedSet } from '../coherent/repeated-set.js';
import { Repeats } from './repeats.js';
import type { Sample } from '../sample.js';
import type { ReaderCore } from '../reader-core.js';
import { type Arrival, Origin, type Held } from '../cache/entries.js';
import { isOpaque } from '../../../types/opaque.js';
import { annotationsIn } from '../../infrastructure/serialized.js';
import type { SerializedData } from '../../topic/serialized-type.js';

/** Samples stay in their writer's chunks, uncopied, up to this many and this size; beyond it they are copied. */
const MAX_HELD = 16;
const MAX_HELD_BYTES = 16 * 2 ** 20;

/** What a record does: it may change its instance's state, bring a sample, both or neither. */
interface Content {
  readonly state: { disposed: boolean; unregistered: boolean };
  readonly changesState: boolean;
  readonly hasPayload: boolean;
}

const stateIn = (flags: number): Content['state'] => ({
  disposed: (flags & Flag.disposed) !== 0,
  unregistered: (flags & Flag.unregistered) !== 0,
});

export class Intake {
  readonly originals = new Originals();
  /** Absent for a volatile reader, which is sent no history. */
  readonly repeats: Repeats | undefined;
  readonly #reader: ReaderCore;
  readonly #cache: ReaderCache;
  readonly #codec: Codec;
  readonly #filtered: ContentFilteredTopic | undefined;
  readonly #arrival: Arrival = {
    origin: new Origin(''),
    timestamp: 0.5,
    seq: 0.5,
    size: 0,
    force: false,
    extras: undefined,
  };
  readonly #type: TypeNode;
  /** Whether only the type's name is known. Then each change is a sample, and none changes an instance. */
  readonly #isOpaque: boolean;
  /** One for each way in which the writers hash keys. */
  readonly #hashes = new Map<string, KeyHashes>();

  constructor(reader: ReaderCore, type: TypeNode, filtered: ContentFilteredTopic | undefined) {
    this.#reader = reader;
    this.#cache = reader.cache;
    this.#type = type;
    this.#isOpaque = isOpaque(type);
    this.#codec = codecFor(type);
    this.#filtered = filtered;
    if (reader.qos.durability.kind !== 'volatile')
      this.repeats = new Repeats(
        reader.cache,
        reader.topic.source.shape,
        !reader.cache.keepsAll || reader.isPart,
      );
  }

  /** `seq` is the writer's own. `false` means that there is no room yet. */
  accept(match: Match, record: ChannelRecord, seq: number, pins: Pins): boolean {
    const isRepeat = seq <= match.lastSeq || match.replayed?.has(seq) === true;
    if (isRepeat && (this.repeats === undefined || match.data.weft?.serves)) return true;
    const arrival = this.#arrival;
    if (arrival.origin !== match) arrival.origin = match;
    arrival.timestamp = record.timestamp === record.timestamp ? record.timestamp : this.#cache.now;
    arrival.seq = seq;
    arrival.size = record.end - record.start;
    arrival.extras = undefined;
    if (isRepeat) return this.#repeat(match, record, this.repeats as Repeats);
    try {
      const isUsual = record.flags === 0 && match.gate === undefined && arrival.size > 0;
      if (isUsual && (record.inlineQos === undefined || this.#isReply(record.inlineQos))) {
        const data = (this.#reader.taker ?? this.#codec).decode(record.memory, record.start, record.end);
        if (!this.#isWanted(data)) this.#cache.dropped.filtered++;
        else if (!this.#cache.receive(data, arrival)) return false;
      } else if (!this.#acceptAny(match, record, pins)) return false;
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      this.#reportUnreadable(match, record, error.message);
    }
    match.lastSeq = seq;
    return true;
  }

  #reportUnreadable({ guid }: Match, record: ChannelRecord, why: string): void {
    this.#reader.undecodable(
      `A sample from writer ${guid} cannot be read. ${why} Check that both have the same type.`,
    );
    const { hasPayload, state } = this.#classify(record);
    if (!hasPayload || state.unregistered) return;
    const { extras, seq } = this.#arrival;
    const { identity, relatedIdentity, headers } = extras ?? {};
    this.#reader.unreadable?.(why, {
      publicationHandle: guid,
      sequenceNumber: seq,
      identity,
      relatedIdentity,
      headers,
    });
  }

  /** Whether the inline QoS is just a related identity, which the arrival then has. */
  #isReply(inlineQos: Uint8Array): boolean {
    const relatedIdentity = this.#isOpaque ? undefined : readLoneRelated(inlineQos);
    if (relatedIdentity) this.#arrival.extras = { relatedIdentity: Object.freeze(relatedIdentity) };
    return relatedIdentity !== undefined;
  }

  #repeat(match: Match, record: ChannelRecord, repeats: Repeats): boolean {
    const arrival = this.#arrival;
    const { state, changesState, hasPayload: hasData } = this.#classify(record);
    try {
      const qos = record.inlineQos && readInlineQos(record.inlineQos);
      const set = match.gate && (changesState || hasData) ? (qos?.coherentSet ?? 0) : 0;
      if (set !== 0) match.repeatedSet ??= new RepeatedSet();
      match.repeatedSet?.observe(arrival.seq, set);
      if (!(changesState || hasData) || match.gate?.hides(arrival.seq, set)) return true;
      const value = changesState ? this.#keyOf(match, record, qos) : this.#decode(record, qos);
      if (changesState ? !value : !this.#isWanted(value)) return true;
      arrival.extras = qos && annotationsIn(qos);
      const apply = (from: Arrival): boolean => {
        if (!changesState) return repeats.sample(value, from);
        repeats.changeState(value, state, from);
        return true;
      };
      if (set === 0) return apply(arrival);
      const kept = { ...arrival, force: true };
      match.repeatedSet?.hold(() => apply(kept));
    } catch (error) {
      // It was counted when it first came.
      if (!(error instanceof MalformedError)) throw error;
    }
    return true;
  }

  /** Whether `pass` is worth trying. */
  get passes(): boolean {
    return this.#filtered === undefined && this.#cache.passes;
  }

  /** The hot path of `for await`: a record with no flags as a sample, past the cache. Nothing leaves it to `accept`. */
  pass(match: Match, record: ChannelRecord, seq: number): Sample | undefined {
    const { timestamp, start, end } = record;
    if (match.replayed?.has(seq)) return undefined;
    if (seq <= match.lastSeq || timestamp !== timestamp || end === start) return undefined;
    if (!this.#cache.passes || match.gate !== undefined || match.lifespan !== Infinity) return undefined;
    let data: unknown;
    try {
      data = this.#codec.decode(record.memory, start, end);
    } catch (error) {
      if (error instanceof MalformedError) return undefined;
      throw error;
    }
    const sample = this.#cache.pass(data, match, seq, timestamp);
    if (sample !== undefined) match.lastSeq = seq;
    return sample;
  }

  #classify({ flags, start, end }: ChannelRecord): Content {
    const state = stateIn(this.#isOpaque ? 0 : flags);
    const hasPayload =
      (end > start && (flags & Flag.keyOnly) === 0) || (this.#isOpaque && (flags & STATUS_FLAGS) !== 0);
    return { state, changesState: state.disposed || state.unregistered, hasPayload };
  }

  #decode({ flags, memory, start, end }: ChannelRecord, qos: InlineQos | undefined): unknown {
    const data = (this.#reader.taker ?? this.#codec).decode(memory, start, end);
    if (!this.#isOpaque) return data;
    const keyHash = qos?.keyHash && Uint8Array.from(qos.keyHash);
    return Object.assign(
      data as SerializedData,
      keyHash && { keyHash },
      flags & STATUS_FLAGS && stateIn(flags),
      flags & STATUS_FLAGS && end > start && !(flags & Flag.keyOnly) && { hasSample: true },
    );
  }

  #isWanted(data: unknown): boolean {
    return this.#filtered === undefined || this.#filtered.filter.test(data, this.#arrival, this.#reader);
  }

  #acceptAny(match: Match, record: ChannelRecord, pins: Pins): boolean {
    const cache = this.#cache;
    const arrival = this.#arrival;
    const { memory, start, end } = record;
    const { gate } = match;
    const qos = record.inlineQos && readInlineQos(record.inlineQos);
    const { state, changesState, hasPayload } = this.#classify(record);
    const hasData = hasPayload && !state.unregistered;
    const isEnd = !hasData && !changesState;
    arrival.extras = qos && annotationsIn(qos);
    if (qos?.groupSeq)
      arrival.extras = { ...arrival.extras, group: match.data.groupGuid, groupSeq: qos.groupSeq };
    if (qos?.headers) arrival.size += qos.headers.length;

    match.repeatedSet?.release();
    if (gate?.begins(qos) && !isEnd && (cache.isFull || gate.blocked)) return false;
    const inSet = gate?.observe(arrival.seq, qos, isEnd) ?? false;
    if (isEnd) return true;
    if (!inSet && (gate?.blocked || (gate?.waits && cache.isFull))) return false;
    const waits = inSet || gate?.waits;

    const held = hasData && !waits && !changesState ? this.#hold(match, record, pins) : undefined;
    let data: unknown;
    let wanted = false;
    try {
      if (hasData) data = held ? this.#codec.decodeViews(memory, start, end) : this.#decode(record, qos);
      wanted = hasData && this.#isWanted(data);
    } finally {
      if (!wanted) held?.release();
    }
    if (held) arrival.extras = { ...arrival.extras, held };
    const key = changesState && (data ?? this.#keyOf(match, record, qos));
    const apply = (from: Arrival): boolean => {
      if (wanted && !cache.receive(data, from)) return false;
      if (hasData && !wanted) cache.dropped.filtered++;
      if (key) cache.changeState(key, state, from);
      return true;
    };
    const applyOnce = (from: Arrival): boolean => {
      if (!qos?.originalWriter) return apply(from);
      const isRelay = !match.data.weft?.serves;
      const stranger = speaksFor(this.#reader.session.config, match.guid, qos.originalWriter.guid)
        ? ''
        : ` ${match.guid.slice(0, 12)}`;
      const { notOwner } = cache.dropped;
      let isRepeat = true;
      const take = (): boolean => ((isRepeat = false), apply(from));
      // A weaker relay's copy must not use up the identity, for the owner's copy is still to come.
      if (
        !this.originals.once(qos, stranger, held, take, () => !isRelay || cache.dropped.notOwner === notOwner)
      )
        return false;
      if (isRepeat && isRelay) cache.dropped.repeated++;
      // Each relay has registered the instance for itself, so each must give it up.
      if (isRepeat && isRelay && key && state.unregistered)
        cache.changeState(key, { disposed: false, unregistered: true }, from);
      return true;
    };
    if (!waits) return applyOnce(arrival);
    const kept = { ...arrival, force: true };
    gate?.hold(() => {
      // An outage may have ended the match that brought it.
      kept.origin = gate.match;
      // A set cannot be offered again.
      if (!applyOnce(kept)) apply(kept);
    }, arrival.size);
    return true;
  }

  /** Keeps a large sample where it is, so that it is copied only if `take` asks for it, and never for a loan. */
  #hold(match: Match, { chunk, memory, start, end }: ChannelRecord, pins: Pins): Held | undefined {
    const size = end - start;
    if (this.#filtered?.filter.custom || this.#isOpaque) return undefined;
    if (chunk < 0 || pins.count > MAX_HELD || match.heldBytes > MAX_HELD_BYTES) return undefined;
    const { buffer } = pins.region(chunk);
    const pin = (): (() => void) => {
      let released = false;
      pins.pin(chunk);
      match.heldBytes += size;
      return () => {
        if (released) return;
        released = true;
        pins.unpin(chunk);
        if ((match.heldBytes -= size) === 0) match.onUnpinned?.();
      };
    };
    return { buffer, memory, start, end, release: pin(), pin };
  }

  /** The key of a change of state, from its payload or else its hash. Nothing if the instance is unknown. */
  #keyOf(
    { forms }: Match,
    { flags, memory, start, end }: ChannelRecord,
    qos: InlineQos | undefined,
  ): unknown {
    const codec = this.#codec;
    if (!codec.keyed) return {};
    try {
      if (end > start)
        return flags & Flag.keyOnly ? codec.decodeKey(memory, start, end) : codec.decode(memory, start, end);
    } catch (error) {
      if (!qos?.keyHash) throw error;
    }
    if (!qos?.keyHash) return undefined;
    const name = `${forms.hash} ${forms.wide} ${!!forms.hidesKey}`;
    const hashes = this.#hashes.get(name) ?? new KeyHashes(this.#cache, this.#type, forms);
    this.#hashes.set(name, hashes);
    return hashes.keyOf(qos.keyHash);
  }
}
