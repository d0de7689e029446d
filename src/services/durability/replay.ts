// A writer of the service. It hands one reader a fixed list of changes, and then goes away, which leaves their
// instances with no writer and no owner, as they really are.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { codecFor } from '../../cdr/codec.js';
import { memoryOf } from '../../cdr/memory.js';
import type { EndpointData } from '../../discovery/data.js';
import type { EndpointQos } from '../../qos/policies.js';
import { allDefaults } from '../../qos/table.js';
import type { Session } from '../../dcps/infrastructure/session.js';
import { contentOf } from './format.js';
import { PID_ORIGINAL_RUN } from '../../dcps/subscription/feeds/originals.js';
import type { Change, OriginalWriter } from './durable-history.js';
import { Attachment } from '../../dcps/publication/attachment.js';
import { FilterRegistry } from '../../dcps/topic/filtering/registry.js';
import { type WrittenSample, ChangeFlag } from '../../dcps/infrastructure/serialized.js';
import { SerializedWriter } from '../../dcps/publication/serialized-writer.js';

const LABEL = 'The durability service';
/** The event loop turns after about this many bytes. */
const BYTES_PER_TURN = 2 ** 20;
const CHANGE_COST = 1024;
/** Another vendor's reader cannot say that it declines a writer, and the open writers must not wait for ever. */
const MAX_SILENCE = 10_000;
/** Taken from the original strength: old data keeps its rank, but never wins against a living writer's. */
const STRENGTH_PENALTY = 2 ** 30;

function qosOf({ qos }: OriginalWriter, changes: readonly Change[]): EndpointQos {
  const { history, resourceLimits, reliability, userData } = allDefaults('writer');
  return {
    ...qos,
    history: { ...history, kind: 'keepAll' },
    resourceLimits,
    reliability,
    userData,
    latencyBudget: 0,
    lifespan: changes.reduce((most, { expires, timestamp }) => Math.max(most, expires - timestamp), 0),
    ownershipStrength: Math.max(-(2 ** 31), qos.ownershipStrength - STRENGTH_PENALTY),
  };
}

function sampleOf({ source, seq, flags, timestamp, record }: Change): WrittenSample {
  const codec = codecFor(source.type);
  const { payload, headers, relatedIdentity } = contentOf(record);
  const isKey = flags & ChangeFlag.keyOnly && codec.keyed;
  return {
    payload,
    headers,
    relatedIdentity,
    flags,
    timestamp,
    keyHash: isKey ? codec.keyHash(codec.decodeKey(memoryOf(payload), 0, payload.length)) : undefined,
    identity: { publicationHandle: source.guid, sequenceNumber: seq },
    parameters: [{ id: PID_ORIGINAL_RUN, value: Buffer.from(source.run, 'hex') }],
  };
}

export class Replay {
  /** Whose topic, type and QoS it has. */
  readonly source: OriginalWriter;
  readonly #session: Session;
  readonly #writer: SerializedWriter;

  constructor(session: Session, source: OriginalWriter) {
    this.source = source;
    this.#session = session;
    this.#writer = new SerializedWriter(session, LABEL, source);
  }

  /** Resolves to whether the reader has acknowledged them all. Only a ring's worth is ever copied. */
  async deliver(reader: EndpointData, kept: readonly Change[]): Promise<boolean> {
    const writer = this.#writer;
    const changes = this.#wantedBy(reader, kept);
    if (changes.length === 0) return true;
    await writer.open(qosOf(this.source, changes), { serves: reader.guid, changes: String(changes.length) });
    await writer.matched(
      reader.weft ? undefined : MAX_SILENCE,
      () =>
        `It has not matched the writer that has the data within ${MAX_SILENCE} ms. Check that its type fits that of the kept samples.`,
    );
    let [credit, sent] = [BYTES_PER_TURN, 0];
    for (const change of changes) {
      if (writer.cancelled) return false;
      const waiting = writer.write(sampleOf(change));
      if (waiting) await waiting;
      if ((credit -= change.record.length + CHANGE_COST) > 0) continue;
      // A forwarder takes all that it is given for a best-effort reader, and drops what it cannot send in time.
      await writer.acknowledged(sent);
      [credit, sent] = [await nextTurn(BYTES_PER_TURN), writer.lastSeq];
    }
    await writer.acknowledged(writer.lastSeq);
    return !writer.cancelled;
  }

  /** Runs the reader's custom filter, if this participant has it. */
  #wantedBy({ guid, contentFilter }: EndpointData, changes: readonly Change[]): readonly Change[] {
    const filter = contentFilter && this.#session.shared(FilterRegistry).lookup(contentFilter.className);
    if (!filter) return changes;
    const { topicName, typeName, type } = this.source;
    const { expression, parameters } = contentFilter;
    const attachment = new Attachment(filter, LABEL);
    attachment.add(guid, { expression, parameters: [...parameters], topicName, typeName, type });
    const wanted = changes.filter((change) => attachment.wants(guid, type, sampleOf(change)));
    attachment.remove(guid);
    attachment.detach();
    return wanted;
  }

  cancel(): void {
    this.#writer.cancel();
  }

  close(): Promise<void> {
    return this.#writer.close();
  }
}
