// A writer of the service. It hands one reader a fixed list of changes, and then goes away, which leaves their
// instances with no writer and no owner, as they really are.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { addresses, type WriterHandleProtocol } from '../../actors/protocols.js';
import { codecFor } from '../../cdr/codec.js';
import { memoryOf } from '../../cdr/memory.js';
import { channelSize, Flag } from '../../channel/layout.js';
import { Producer } from '../../channel/producer.js';
import { DdsError } from '../../core/errors.js';
import type { EndpointQos } from '../../qos/policies.js';
import { allDefaults } from '../../qos/table.js';
import { groupEntityId, guidOf, userEntityId, type Guid } from '../../rtps/guid.js';
import { writeInlineQos } from '../../rtps/inline-qos.js';
import type { Session } from '../session.js';
import { Waiters } from '../waiting.js';
import { PAYLOAD } from './format.js';
import { PID_ORIGINAL_RUN } from './originals.js';
import type { Change, Source } from './shelf.js';

const CAPACITY = 2 ** 16;
/** The event loop turns after about this many bytes. */
const BYTES_PER_TURN = 2 ** 20;
const CHANGE_COST = 1024;
const KEEP_ALL = { durable: true, maxBytes: Infinity, keeps: () => true };
/** Taken from the original strength: old data keeps its rank, but never wins against a living writer's. */
const STRENGTH_PENALTY = 2 ** 30;

function qosOf({ qos }: Source, changes: readonly Change[]): EndpointQos {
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
  matched = false;
  /** Whose topic, type and QoS it has. */
  readonly source: Source;

  readonly #session: Session;
  readonly #objectId: number;
  readonly #groupId: number;
  readonly #token: number;
  readonly #guid: Guid;
  readonly #waiters = new Waiters();
  #producer: Producer | undefined;
  #reserved = 0;
  #cancelled = false;

  constructor(session: Session, source: Source) {
    this.#session = session;
    this.source = source;
    this.#token = session.claimToken();
    this.#objectId = session.claimObjectId('writer');
    this.#groupId = session.claimObjectId('publisher');
    const entityId = userEntityId(this.#objectId, 'writer', codecFor(source.type).keyed);
    this.#guid = guidOf(session.config.prefix, entityId);
  }

  /** Resolves to whether the reader has acknowledged them all. */
  async deliver(reader: Guid, changes: readonly Change[]): Promise<boolean> {
    const session = this.#session;
    const producer = await this.#open(reader, qosOf(this.source, changes));
    let credit = BYTES_PER_TURN;
    for (const change of changes) {
      if (this.#cancelled) return false;
      const { record, flags, timestamp } = change;
      const payload = { bytes: record, start: PAYLOAD, end: record.length };
      if (!producer.publish(payload, flags, timestamp, 1, producer.seq + 1, inlineQosOf(change)))
        throw new DdsError('OUT_OF_RESOURCES', `There is no room for a sample of ${record.length} bytes.`);
      if ((credit -= record.length + CHANGE_COST) < 0) credit = await nextTurn(BYTES_PER_TURN);
    }
    await session.call('announce', this.#guid);
    const acknowledged = (): boolean => this.matched && !producer.sleep(false, producer.seq);
    await this.#waiters.wait(
      () => {
        try {
          return this.#cancelled || acknowledged();
        } catch {
          // The ring is damaged.
          return (this.#cancelled = true);
        }
      },
      undefined,
      String,
    );
    return !this.#cancelled;
  }

  async #open(reader: Guid, qos: EndpointQos): Promise<Producer> {
    const session = this.#session;
    const { bells, budget, config } = session;
    const { topicName, typeName, type } = this.source;
    const [guid, token, size] = [this.#guid, this.#token, channelSize(CAPACITY)];
    if (!budget.take(size)) throw budget.refusal(size, 'The durability service');
    this.#reserved = size;
    const handle: WriterHandleProtocol = {
      matched: () => {
        this.matched = true;
        this.#waiters.notify();
      },
      unmatched: () => this.cancel(),
      mismatched: () => this.cancel(),
      failed: () => this.cancel(),
    };
    session.system.spawn(addresses.writerHandle(guid), handle);
    session.bell.on(token, () => this.#waiters.notify());
    const station = session.stationOf(token);
    const channel = await session.call('addWriter', {
      ...{ guid, topicName, typeName, type, qos, token, ...station },
      kind: 'writer',
      groupGuid: guidOf(config.prefix, groupEntityId(this.#groupId, 'publisher')),
      capacity: CAPACITY,
      durability: { serves: reader },
    });
    const regions = session.regionsOf(station);
    const options = { waits: false, retention: KEEP_ALL, bells, regions, budget };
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
    session.freeToken(this.#token);
  }
}
