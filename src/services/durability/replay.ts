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
import { type SerializedSample, ChangeFlag } from '../../dcps/infrastructure/serialized.js';
import { SerializedWriter } from '../../dcps/publication/serialized-writer.js';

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

function sampleOf({ source, seq, flags, timestamp, record }: Change): SerializedSample {
  const codec = codecFor(source.type);
  const { payload, headers } = contentOf(record);
  const isKey = flags & ChangeFlag.keyOnly && codec.keyed;
  return {
    payload,
    headers,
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
  readonly #writer: SerializedWriter;

  constructor(session: Session, source: OriginalWriter) {
    this.source = source;
    this.#writer = new SerializedWriter(session, 'The durability service', source);
  }

  /** Resolves to whether the reader has acknowledged them all. Only a ring's worth is ever copied. */
  async deliver(reader: EndpointData, changes: readonly Change[]): Promise<boolean> {
    const writer = this.#writer;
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

  cancel(): void {
    this.#writer.cancel();
  }

  close(): Promise<void> {
    return this.#writer.close();
  }
}
