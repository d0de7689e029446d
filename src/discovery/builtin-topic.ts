// One built-in writer and its reader, matched to those of each peer that has them (RTPS 2.5, 8.5.5).
import type { Change } from '../rtps/messages/change.js';
import { guidOf, prefixOf, type Guid, type GuidPrefix } from '../rtps/messages/guid.js';
import type { ChangeFilter, Recoder } from '../rtps/options.js';
import type { StatefulReader } from '../rtps/reader/stateful-reader.js';
import type { StatefulWriter } from '../rtps/writer/stateful-writer.js';
import type { Context, DiscoveredParticipant } from './context.js';
import type { ParticipantData } from './data.js';

export type TopicContext = Pick<
  Context,
  'options' | 'engine' | 'peers' | 'now' | 'period' | 'guard' | 'limits'
>;

export interface BuiltinIds {
  writerId: number;
  readerId: number;
  /** The writer's bit in BuiltinEndpointSet_t. The reader's is the next. With 0, secured Weft peers have both. */
  writerBit: number;
}

export interface BuiltinTopicOptions extends BuiltinIds {
  /** For a warning: "Its <sample> is dropped". */
  sample: string;
  depth: number;
  durable: boolean;
  bestEffortReader?: boolean;
  hasBestEffortReader?(peer: DiscoveredParticipant): boolean;
  /** For a peer that needs samples in a form of its own. */
  recoderFor?(peer: DiscoveredParticipant): Recoder | undefined;
  /** For a peer that is not to have all samples. */
  filterFor?(peer: DiscoveredParticipant): ChangeFilter | undefined;
  /** The peer's reader has answered, for the first time since `add` or `rematch`. */
  answered?: ((prefix: GuidPrefix) => void) | undefined;
  /** May throw `MalformedError`. */
  deliver(peer: DiscoveredParticipant, change: Change): void;
  /** With this, a durable writer keeps nothing acknowledged, and asks for its samples when a peer has lost them. */
  refill?(peer: DiscoveredParticipant): void;
}

const releaseOf = ({ data }: DiscoveredParticipant): string =>
  JSON.stringify([data.vendorId, data.protocolVersion, data.quirks]);

export class BuiltinTopic {
  readonly #context: TopicContext;
  readonly #options: BuiltinTopicOptions;
  readonly #writer: StatefulWriter;
  readonly #reader: StatefulReader;
  readonly #served = new Set<DiscoveredParticipant>();
  /** The peers' writers of which not all has come that they had when they were matched. */
  readonly #behind = new Set<Guid>();
  #seq = 0;

  constructor(context: TopicContext, options: BuiltinTopicOptions) {
    this.#context = context;
    this.#options = options;
    const { maxHeartbeatRetries, samplesPerHeartbeat } = context.options;
    const { refill, answered } = options;
    this.#writer = context.engine.createWriter({
      entityId: options.writerId,
      reliable: true,
      history: {
        keepAll: options.depth === Infinity,
        depth: options.depth,
        durable: options.durable && !refill,
        maxSamples: Infinity,
        maxBytes: Infinity,
      },
      durable: options.durable,
      get heartbeatPeriod() {
        return context.period('heartbeatPeriod');
      },
      maxHeartbeatRetries,
      samplesPerHeartbeat,
      ...(answered && { onReaderReady: (reader: Guid) => answered(prefixOf(reader)) }),
      ...(refill && {
        onRewind(reader: Guid): void {
          const peer = context.peers.get(prefixOf(reader));
          if (peer) refill(peer);
        },
      }),
    });
    this.#reader = context.engine.createReader({
      entityId: options.readerId,
      reliable: !options.bestEffortReader,
      durable: true,
      get nackPeriod() {
        return context.period('nackPeriod');
      },
      maxHeld: context.options.maxSamplesPerReader,
      maxHeldPerWriter: context.options.maxSamplesPerRemoteWriter,
      deliver: (writer, change) => {
        const peer = context.peers.get(prefixOf(writer));
        if (peer) context.guard(options.sample, peer.data.prefix, () => options.deliver(peer, change));
        return true;
      },
      onCaughtUp: (writer) => this.#behind.delete(writer),
      onLost: (writer) => context.limits.lost(options.sample, prefixOf(writer)),
    });
  }

  /** The bits of the writer and the reader in BuiltinEndpointSet_t. */
  get bits(): number {
    return this.#options.writerBit * 3;
  }

  get writerId(): number {
    return this.#options.writerId;
  }

  get readerId(): number {
    return this.#options.readerId;
  }

  /** The changes that some peer has not acknowledged. */
  get backlog(): number {
    return this.settled ? 0 : this.#seq - this.#writer.acknowledged;
  }

  get nextSeq(): number {
    return this.#seq + 1;
  }

  get settled(): boolean {
    return this.#served.size === 0 || this.#writer.acknowledged >= this.#seq;
  }

  /** Whether every peer but this one has acknowledged all. */
  isSettledWithout(peer: DiscoveredParticipant): boolean {
    const except = this.#readerOf(peer);
    return this.#writer
      .readers()
      .every(({ guid, acknowledged }) => guid === except || acknowledged >= this.#seq);
  }

  hasAcknowledged(peer: DiscoveredParticipant): boolean {
    if (this.settled) return true;
    const guid = this.#readerOf(peer);
    return this.#writer.readers().every((reader) => reader.guid !== guid || reader.acknowledged >= this.#seq);
  }

  /** Whether all that a peer had written when it was added has been delivered. */
  hasCaughtUp(prefix: GuidPrefix): boolean {
    return !this.#behind.has(guidOf(prefix, this.#options.writerId));
  }

  /** Whether all of a peer's changes up to `seq` have been delivered, or are gone. */
  hasReached(prefix: GuidPrefix, seq: number): boolean {
    return this.#reader.hasReached(guidOf(prefix, this.#options.writerId), seq);
  }

  /** Whether the peer has this topic's reader. */
  serves(peer: DiscoveredParticipant): boolean {
    return this.#served.has(peer);
  }

  /** Whether a participant has this topic's writer, and its reader. */
  endpointsOf({ builtinEndpoints, weft, security }: ParticipantData): [boolean, boolean] {
    const { writerBit } = this.#options;
    if (writerBit === 0) return [!!weft && !!security, !!weft && !!security];
    return [(builtinEndpoints & writerBit) !== 0, (builtinEndpoints & (writerBit << 1)) !== 0];
  }

  add(peer: DiscoveredParticipant): void {
    const [hasWriter, hasReader] = this.endpointsOf(peer.data);
    if (hasReader) this.#addReader(peer);
    if (hasWriter) this.#addWriter(peer);
  }

  #addWriter({ data, route }: DiscoveredParticipant): void {
    const { writerId, bestEffortReader } = this.#options;
    const guid = guidOf(data.prefix, writerId);
    if (this.#options.durable && !bestEffortReader) this.#behind.add(guid);
    this.#reader.addWriter(
      { guid, reliable: !bestEffortReader, route, isWeft: !!data.weft, vendorId: data.vendorId },
      this.#context.now,
    );
  }

  #readerOf(peer: DiscoveredParticipant): Guid {
    return guidOf(peer.data.prefix, this.#options.readerId);
  }

  #addReader(peer: DiscoveredParticipant): void {
    this.#served.add(peer);
    const reader = {
      guid: this.#readerOf(peer),
      reliable: !this.#options.hasBestEffortReader?.(peer),
      firstSeq: this.#options.durable ? 1 : this.nextSeq,
      durable: this.#options.durable,
      route: peer.route,
      isWeft: !!peer.data.weft,
      recode: this.#options.recoderFor?.(peer),
      filter: this.#options.filterFor?.(peer),
    };
    this.#writer.addReader(reader, this.#context.now);
  }

  /** Treats the peer's writer as new, so that it sends all that it has kept again. */
  reread(peer: DiscoveredParticipant): void {
    this.#reader.removeWriter(guidOf(peer.data.prefix, this.#options.writerId));
    this.#addWriter(peer);
  }

  /** Treats the peer's reader as new, so that it gets heartbeats until it answers. */
  rematch(peer: DiscoveredParticipant): void {
    if (!this.serves(peer)) return;
    this.#writer.removeReader(this.#readerOf(peer));
    this.#addReader(peer);
  }

  reroute(peer: DiscoveredParticipant): void {
    this.#writer.updateReader(this.#readerOf(peer), { route: peer.route });
    this.#reader.updateWriter(guidOf(peer.data.prefix, this.#options.writerId), { route: peer.route });
  }

  remove(peer: DiscoveredParticipant): void {
    this.#served.delete(peer);
    this.#behind.delete(guidOf(peer.data.prefix, this.#options.writerId));
    this.#writer.removeReader(this.#readerOf(peer));
    this.#reader.removeWriter(guidOf(peer.data.prefix, this.#options.writerId));
  }

  close(): void {
    this.#writer.close();
    this.#reader.close();
  }

  /** Numbers the change and writes it, for all peers or for `only`. */
  write(change: Change, instance: string, only?: DiscoveredParticipant): void {
    const excluded = only && this.#allBut(only);
    this.#writer.add({ ...change, seq: ++this.#seq }, instance, this.#context.now, excluded);
  }

  #allBut(only: DiscoveredParticipant): Set<Guid> {
    const readers = new Set<Guid>();
    for (const peer of this.#served) {
      // The participants of one Cyclone process share a stream, where a GAP for one hides the data from all.
      // They are of one release, and an older one must not see the types that a newer one asks for.
      const mayShare = !peer.data.weft && releaseOf(peer) === releaseOf(only);
      if (peer !== only && !mayShare) readers.add(this.#readerOf(peer));
    }
    return readers;
  }
}
