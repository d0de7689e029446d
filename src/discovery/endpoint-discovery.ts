// SEDP (RTPS 2.5, 8.5.4): announces the local writers or readers, and reports those of peers.
import type { Change } from '../rtps/messages/change.js';
import * as id from '../rtps/messages/guid.js';
import { readInlineQos, writeInlineQos } from '../rtps/messages/inline-qos.js';
import { PID_ENDPOINT_GUID } from '../rtps/messages/pids.js';
import { BuiltinTopic, type BuiltinIds } from './builtin-topic.js';
import type { Context, DiscoveredParticipant } from './context.js';
import { belongsToQuery, type EndpointData } from './data.js';
import { dialectOf, inRepresentation, offersTo, reservedTypeFor } from './dialects.js';
import { readEndpoint, writeEndpoint } from './endpoint-wire.js';
import { changeOf, disposal, disposedGuid, payloadOf } from './parameters.js';
import { isWeftOnly, readLastChange, WEFT_ONLY, writeLastChange } from './private-wire.js';
import { Recent } from '../core/recent.js';
import type { RemoteEndpoints } from './remote-endpoints.js';

/** Withdrawals remembered for peers that come back after their lease ran out here. */
const MAX_WITHDRAWN = 4096;

const TOPICS = {
  writer: {
    writerId: id.ENTITYID_SEDP_PUBLICATIONS_WRITER,
    readerId: id.ENTITYID_SEDP_PUBLICATIONS_READER,
    writerBit: 1 << 2,
  },
  reader: {
    writerId: id.ENTITYID_SEDP_SUBSCRIPTIONS_WRITER,
    readerId: id.ENTITYID_SEDP_SUBSCRIPTIONS_READER,
    writerBit: 1 << 4,
  },
};

export type EndpointSink = Pick<RemoteEndpoints, 'set' | 'delete'>;

export class EndpointDiscovery {
  readonly topic: BuiltinTopic;
  readonly #context: Context;
  readonly #local = new Map<id.Guid, EndpointData>();
  readonly #withdrawn = new Recent<id.Guid, { at: number; change: Change }>(MAX_WITHDRAWN);
  #isDeferred = false;

  constructor(
    context: Context,
    kind: EndpointData['kind'],
    remote: EndpointSink,
    ids: BuiltinIds = TOPICS[kind],
  ) {
    this.#context = context;
    const deliver = ({ data }: DiscoveredParticipant, change: Change): void => {
      if (change.status !== 0) {
        const guid = disposedGuid(change, PID_ENDPOINT_GUID, context.limits);
        const { others = [] } = change.inlineQos ? readInlineQos(change.inlineQos) : {};
        const lastSeq = data.weft && readLastChange(others);
        if (guid && id.prefixOf(guid) === data.prefix) remote.delete(guid, { reason: 'left', lastSeq });
      } else if (!change.keyOnly) {
        remote.set(readEndpoint(payloadOf(change), kind, data, context.limits));
      }
    };
    this.topic = new BuiltinTopic(context, {
      ...ids,
      sample: `${kind} announcement`,
      depth: 1,
      durable: true,
      deliver,
      recoderFor: (peer) =>
        peer.data.weft ? undefined : (_, guid) => this.#announcementFor(peer, guid as id.Guid),
      // Another vendor would take the hidden endpoints of a topic query for ordinary ones, and wait for them.
      filterFor: (peer) => (peer.data.weft ? undefined : ({ inlineQos }) => !isWeftOnly(inlineQos)),
      refill: context.options.cacheSerializedSamples ? undefined : (peer) => this.catchUp(peer),
    });
  }

  /** Until `begin`, nothing is encoded or kept for peers. A member of a directory may never have one that needs it. */
  defer(): void {
    this.#isDeferred = true;
  }

  begin(): void {
    if (!this.#isDeferred) return;
    this.#isDeferred = false;
    for (const endpoint of this.#local.values()) this.announce(endpoint);
  }

  announce(endpoint: EndpointData, only?: DiscoveredParticipant): void {
    const { guid } = endpoint;
    if (this.#isDeferred) return void this.#local.set(guid, endpoint);
    const others = belongsToQuery(endpoint) ? [WEFT_ONLY] : undefined;
    const inlineQos = writeInlineQos({ keyHash: id.guidToBytes(guid), others });
    const change = changeOf(writeEndpoint(endpoint), { inlineQos });
    this.#local.set(guid, endpoint);
    this.#withdrawn.delete(guid);
    this.topic.write(change, guid, only);
  }

  /** Nothing if the peer can take the announcement that all get. */
  #announcementFor({ data }: DiscoveredParticipant, guid: id.Guid): Uint8Array | undefined {
    const endpoint = this.#local.get(guid);
    if (!endpoint) return undefined;
    const dialect = dialectOf(data);
    const offered =
      endpoint.kind === 'writer'
        ? inRepresentation(endpoint, endpoint.offeredTo?.[data.prefix] ?? offersTo(endpoint, dialect)[0])
        : endpoint;
    const typeInformation = reservedTypeFor(endpoint, dialect);
    const shown = typeInformation ? { ...offered, typeInformation } : offered;
    return shown === endpoint && dialect.durations === 'fractions'
      ? undefined
      : writeEndpoint(shown, dialect.durations);
  }

  /** Returns whether it was announced here. */
  withdraw(guid: id.Guid, lastSeq?: number): boolean {
    if (!this.#local.delete(guid)) return false;
    if (this.#isDeferred) return true;
    const change = disposal(PID_ENDPOINT_GUID, guid, lastSeq ? [writeLastChange(lastSeq)] : []);
    this.topic.write(change, guid);
    this.#withdrawn.set(guid, { at: this.#context.now, change });
    return true;
  }

  /**
   * Gives a new peer what the writer's history no longer has. A peer that was dropped here may have kept our
   * endpoints meanwhile, and needs the withdrawals from `missedSince` on.
   */
  catchUp(peer: DiscoveredParticipant, missedSince = Infinity): void {
    if (!this.topic.serves(peer)) return;
    for (const [guid, { at, change }] of this.#withdrawn) {
      if (at >= missedSince) this.topic.write(change, guid);
    }
    if (this.#context.options.cacheSerializedSamples) return;
    // Each change replaces the last of its endpoint, so it must go to all while any peer still lacks that one.
    const only = this.topic.isSettledWithout(peer) ? peer : undefined;
    for (const endpoint of this.#local.values()) this.announce(endpoint, only);
  }
}
