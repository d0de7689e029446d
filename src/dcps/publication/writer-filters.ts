// Runs, during a write, the custom filters that a writer's UDP readers announce. Their verdict travels with the
// record to the forwarders. A reader in shared memory costs the writer nothing, so it is left to filter for itself.
// For a late joiner they run over the history too, before the forwarder is told of that reader.
import { exclusionParameter, GUID_SIZE } from '../../actors/data/exclusions.js';
import { codecFor } from '../../cdr/codec.js';
import { memoryOf } from '../../cdr/memory.js';
import type { Producer } from '../../ring/producer.js';
import { DdsError } from '../../core/errors.js';
import { readInlineQos } from '../../rtps/messages/inline-qos.js';
import type { WriterHistory } from './keeping.js';
import type { ContentFilterProperty } from '../../discovery/data.js';
import type { Guid } from '../../rtps/messages/guid.js';
import { qosRoomFor, type Prepared, serialized } from './outbox.js';
import type { Stamp } from './presenter.js';
import { Attachment } from './attachment.js';
import type { FilterRegistry, RegisteredFilter } from '../topic/filtering/registry.js';
import { isOpaque } from '../../types/opaque.js';
import type { EndpointTopic } from '../infrastructure/endpoints/endpoint-topic.js';

/** Readers that one sample can exclude, if the ring's records are large enough. Further ones are sent it. */
const MAX_EXCLUDED = 1024;

interface Request {
  readonly property: ContentFilterProperty;
  served?: RegisteredFilter;
}

export class WriterFilters {
  readonly #writer: { readonly guid: Guid; readonly label: string; readonly topic: EndpointTopic };
  readonly #registry: FilterRegistry;
  readonly #changed: () => void;
  /** Also those for filters that are not registered, since that can change. */
  readonly #requests = new Map<Guid, Request>();
  readonly #attachments = new Map<RegisteredFilter, Attachment>();

  /** `changed` is called when `active` or `names` may have changed. */
  constructor(
    writer: { guid: Guid; label: string; topic: EndpointTopic },
    registry: FilterRegistry,
    changed: () => void,
  ) {
    this.#writer = writer;
    this.#registry = registry;
    this.#changed = changed;
    registry.watchers.add(this.#reconcile);
  }

  get active(): boolean {
    return this.#attachments.size > 0;
  }

  /** The names of the filters that the writer could run. */
  get names(): string[] {
    return isOpaque(this.#writer.topic.type) ? [] : this.#registry.names;
  }

  /** Notes what a reader announces now. */
  set(reader: Guid, property: ContentFilterProperty | undefined): void {
    const known = this.#requests.get(reader);
    if (JSON.stringify(known?.property) === JSON.stringify(property)) return;
    if (known?.served) this.#attachments.get(known.served)?.remove(reader);
    if (property) this.#requests.set(reader, { property });
    else this.#requests.delete(reader);
    this.#reconcile();
  }

  readonly #reconcile = (): void => {
    const { label, topic } = this.#writer;
    const { name: topicName, typeName, type } = topic;
    for (const [reader, request] of this.#requests) {
      const { className, expression, parameters } = request.property;
      const filter = this.#registry.lookup(className);
      if (filter === request.served) continue;
      if (request.served) this.#attachments.get(request.served)?.remove(reader);
      request.served = filter;
      if (!filter) continue;
      const attachment = this.#attachments.get(filter) ?? new Attachment(filter, label);
      this.#attachments.set(filter, attachment);
      attachment.add(reader, { expression, parameters: [...parameters], topicName, typeName, type });
    }
    const used = new Set([...this.#requests.values()].map(({ served }) => served));
    for (const [filter, attachment] of this.#attachments) {
      if (used.has(filter)) continue;
      this.#attachments.delete(filter);
      attachment.detach();
    }
    this.#changed();
  };

  /** The sample's change, with the readers that it is not for. `waiting` calls are ahead of it in the queue. */
  apply(change: Prepared, producer: Pick<Producer, 'seq' | 'fitsInRing'>, waiting: number): Prepared {
    const { stamp } = change;
    const sequenceNumber = producer.seq + waiting + 1;
    const { payload, timestamp, identity } = serialized(change, {
      publicationHandle: this.#writer.guid,
      sequenceNumber,
    });
    // Decoded, so that the filter sees just what a reader will.
    const sample = codecFor(this.#writer.topic.type).decode(memoryOf(payload), 0, payload.length);
    const info = { sourceTimestamp: timestamp, ...identity };
    const excluded: Guid[] = [];
    for (const attachment of this.#attachments.values()) attachment.judge(sample, info, excluded);
    if (excluded.length === 0) return change;

    const room = qosRoomFor(change.parameters);
    let count = Math.min(excluded.length, MAX_EXCLUDED);
    while (count > 1 && !producer.fitsInRing(room + (count + 2) * GUID_SIZE)) count--;
    const others = [exclusionParameter(excluded.slice(0, count))];
    const excluding: Stamp = (seq) => {
      const qos = stamp?.(seq) ?? {};
      // A coherent set must have no gap. And the number is another if a call ahead of this one has failed.
      return qos.coherentSet || seq !== sequenceNumber ? qos : { ...qos, others };
    };
    return { ...change, stamp: excluding, qosRoom: room + count * GUID_SIZE };
  }

  /** The changes of the history that a reader's filter refuses, as pairs of a start and an end. */
  refusedBy(reader: Guid, history: WriterHistory): number[] {
    const { guid: publicationHandle, topic } = this.#writer;
    const filter = this.#requests.get(reader)?.served;
    const attachment = filter && this.#attachments.get(filter);
    if (!attachment) return [];
    let copy;
    try {
      copy = history.copy(1);
    } catch (error) {
      // The reader filters for itself.
      if (error instanceof DdsError) return [];
      throw error;
    }
    const refused: number[] = [];
    for (const { seq, inlineQos, ...change } of copy) {
      if (inlineQos && readInlineQos(inlineQos).coherentSet) continue;
      const identity = { publicationHandle, sequenceNumber: seq };
      if (attachment.wants(reader, topic.type, { ...change, identity })) continue;
      if (refused.at(-1) === seq) refused[refused.length - 1]++;
      else refused.push(seq, seq + 1);
    }
    copy.release();
    return refused;
  }

  close(): void {
    this.#registry.watchers.delete(this.#reconcile);
    for (const [reader, { served }] of this.#requests)
      if (served) this.#attachments.get(served)?.remove(reader);
    this.#requests.clear();
    this.#reconcile();
  }
}
