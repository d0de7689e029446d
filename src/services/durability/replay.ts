// A writer of the service. It hands one reader a fixed list of changes, and then goes away, which leaves their
// instances with no writer and no owner, as they really are.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { addresses, type WriterHandleProtocol } from '../../actors/protocols.js';
import { codecFor } from '../../cdr/codec.js';
import { memoryOf } from '../../cdr/memory.js';
import { channelSize, Flag } from '../../ring/layout.js';
import { Producer } from '../../ring/producer.js';
import type { EndpointData } from '../../discovery/data.js';
import type { EndpointQos } from '../../qos/policies.js';
import { allDefaults } from '../../qos/table.js';
import { groupEntityId, guidOf, userEntityId, type Guid } from '../../rtps/messages/guid.js';
import { writeInlineQos } from '../../rtps/messages/inline-qos.js';
import type { Session } from '../../dcps/infrastructure/session.js';
import { Waiters } from '../../dcps/infrastructure/waiting.js';
import { PAYLOAD } from './format.js';
import { PID_ORIGINAL_RUN } from '../../dcps/subscription/feeds/originals.js';
import type { Change, OriginalWriter } from './durable-history.js';

const CAPACITY = 2 ** 16;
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

function inlineQosOf({ source, seq, flags, record }: Change): Uint8Array {
  const codec = codecFor(source.type);
  const keyHash =
    flags & Flag.keyOnly && codec.keyed
      ? codec.keyHash(codec.decodeKey(memoryOf(record), PAYLOAD, record.length))
      : undefined;
  const others = [{ id: PID_ORIGINAL_RUN, value: Buffer.from(source.run, 'hex') }];
  return writeInlineQos({ keyHash, originalWriter: { guid: source.guid, seq }, others });
}

export class Replay {
  /** Whose topic, type and QoS it has. */
  readonly source: OriginalWriter;

  readonly #session: Session;
  readonly #objectId: number;
  readonly #groupId: number;
  readonly #endpointIndex: number;
  readonly #guid: Guid;
  readonly #waiters = new Waiters();
  #producer: Producer | undefined;
  #reserved = 0;
  #matched = false;
  #cancelled = false;

  constructor(session: Session, source: OriginalWriter) {
    this.#session = session;
    this.source = source;
    this.#endpointIndex = session.claimEndpointIndex();
    this.#objectId = session.claimObjectId('writer');
    this.#groupId = session.claimObjectId('publisher');
    const entityId = userEntityId(this.#objectId, 'writer', codecFor(source.type).keyed);
    this.#guid = guidOf(session.config.prefix, entityId);
  }

  /** Resolves to whether the reader has acknowledged them all. Only a ring's worth is ever copied. */
  async deliver(reader: EndpointData, changes: readonly Change[]): Promise<boolean> {
    const producer = await this.#open(reader.guid, qosOf(this.source, changes), changes.length);
    await this.#session.call('announce', this.#guid);
    await this.#until(() => this.#matched, reader.weft ? undefined : MAX_SILENCE);
    let [credit, sent] = [BYTES_PER_TURN, 0];
    for (const change of changes) {
      const { record, flags, timestamp } = change;
      const payload = { bytes: record, start: PAYLOAD, end: record.length };
      const qos = inlineQosOf(change);
      const published = (): boolean => {
        while (!producer.publish(payload, flags, timestamp, 1, producer.seq + 1, qos))
          if (producer.sleep(true, Infinity)) return false;
        return true;
      };
      if (this.#cancelled) return false;
      if (!published()) await this.#until(published);
      if ((credit -= record.length + CHANGE_COST) > 0) continue;
      // A forwarder takes all that it is given for a best-effort reader, and drops what it cannot send in time.
      await this.#until(() => !producer.sleep(false, sent));
      [credit, sent] = [await nextTurn(BYTES_PER_TURN), producer.seq];
    }
    await this.#until(() => !producer.sleep(false, producer.seq));
    return !this.#cancelled;
  }

  /** Resolves once `test` is true or the replay is cancelled. */
  async #until(test: () => boolean, timeout?: number): Promise<void> {
    let failure: unknown;
    const isOver = (): boolean => {
      try {
        return this.#cancelled || test();
      } catch (error) {
        failure = error;
        return true;
      }
    };
    const explain = (): string =>
      `It has not matched the writer that has the data within ${timeout} ms. Check that its type fits that of the kept samples.`;
    await this.#waiters.wait(isOver, { timeout }, explain);
    if (failure) throw failure;
  }

  async #open(reader: Guid, qos: EndpointQos, count: number): Promise<Producer> {
    const session = this.#session;
    const { notifiers, budget, config } = session;
    const { topicName, typeName, type } = this.source;
    const [guid, endpointIndex, size] = [this.#guid, this.#endpointIndex, channelSize(CAPACITY)];
    if (!budget.take(size)) throw budget.refusal(size, 'The durability service');
    this.#reserved = size;
    const handle: WriterHandleProtocol = {
      matched: () => {
        this.#matched = true;
        this.#waiters.notify();
      },
      unmatched: () => this.cancel(),
      declined: () => this.cancel(),
      mismatched: () => this.cancel(),
      failed: () => this.cancel(),
    };
    session.system.spawn(addresses.writerHandle(guid), handle);
    session.notifier.on(endpointIndex, () => this.#waiters.notify());
    const dataTransport = session.dataTransportOf(endpointIndex);
    const channel = await session.call('addWriter', {
      ...{ guid, topicName, typeName, type, qos, endpointIndex, ...dataTransport },
      kind: 'writer',
      groupGuid: guidOf(config.prefix, groupEntityId(this.#groupId, 'publisher')),
      capacity: CAPACITY,
      durability: { serves: reader, changes: String(count) },
    });
    const regions = session.regionsOf(dataTransport);
    const options = { waits: true, notifiers, regions, budget };
    return (this.#producer = new Producer(channel, options));
  }

  cancel(): void {
    this.#cancelled = true;
    this.#waiters.notify();
  }

  async close(): Promise<void> {
    const session = this.#session;
    session.system.stop(addresses.writerHandle(this.#guid));
    // It fails only if the workers have died, and the writer's actors with them.
    await session.call('removeEndpoint', this.#guid).catch(() => {});
    this.#producer?.close();
    session.budget.give(this.#reserved);
    session.freeObjectId('writer', this.#objectId);
    session.freeObjectId('publisher', this.#groupId);
    session.freeEndpointIndex(this.#endpointIndex);
  }
}
