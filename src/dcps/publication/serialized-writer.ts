// A reliable keep-all writer of serialized samples for one reader, as a service needs it. It is no entity: the
// application does not see it, and it has no instances and no statuses. It is cancelled when the match fails or ends.
import { type LocalEndpoint, type WriterHandleProtocol, addresses } from '../../actors/protocols.js';
import type { TypeNode } from '../../types/model.js';
import type { Session } from '../infrastructure/session.js';
import { type Guid, guidOf, userEntityId, groupEntityId } from '../../rtps/messages/guid.js';
import { Waiters } from '../infrastructure/waiting.js';
import { Producer } from '../../ring/producer.js';
import { codecFor } from '../../cdr/codec.js';
import type { EndpointQos } from '../../qos/policies.js';
import { channelSize } from '../../ring/layout.js';
import { type SerializedSample, inlineQosOf } from '../infrastructure/serialized.js';
import { writeInlineQos } from '../../rtps/messages/inline-qos.js';

const CAPACITY = 2 ** 16;

type Described = Pick<LocalEndpoint, 'topicName' | 'typeName'> & { readonly type: TypeNode };

export class SerializedWriter {
  readonly #session: Session;
  readonly #label: string;
  readonly #topic: Described;
  readonly #objectId: number;
  readonly #groupId: number;
  readonly #endpointIndex: number;
  readonly #guid: Guid;
  readonly #waiters = new Waiters();
  #producer: Producer | undefined;
  #reserved = 0;
  #matched = false;
  #cancelled = false;
  onCancel: (() => void) | undefined;

  /** `label` names the owner in an error. */
  constructor(session: Session, label: string, topic: Described) {
    this.#session = session;
    this.#label = label;
    this.#topic = topic;
    this.#endpointIndex = session.claimEndpointIndex();
    this.#objectId = session.claimObjectId('writer');
    this.#groupId = session.claimObjectId('publisher');
    this.#guid = guidOf(
      session.config.prefix,
      userEntityId(this.#objectId, 'writer', codecFor(topic.type).keyed),
    );
  }

  get cancelled(): boolean {
    return this.#cancelled;
  }

  get hasMatched(): boolean {
    return this.#matched;
  }

  /** The number of the last sample written. */
  get lastSeq(): number {
    return this.#producer?.seq ?? 0;
  }

  /** Announces the writer, with these `weft` properties. */
  async open(qos: EndpointQos, durability: LocalEndpoint['durability']): Promise<void> {
    const session = this.#session;
    const { notifiers, budget, config } = session;
    const { topicName, typeName, type } = this.#topic;
    const [guid, endpointIndex, size] = [this.#guid, this.#endpointIndex, channelSize(CAPACITY)];
    if (!budget.take(size)) throw budget.refusal(size, this.#label);
    this.#reserved = size;
    const handle: WriterHandleProtocol = {
      matched: () => {
        this.#matched = true;
        this.#waiters.notify();
      },
      judgeHistory: () => {},
      narrowed: () => {},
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
      durability,
    });
    const regions = session.regionsOf(dataTransport);
    const options = { waits: true, notifiers, regions, budget };
    this.#producer = new Producer(channel, options);
    await session.call('announce', guid);
  }

  matched(timeout: number | undefined, explain: () => string): Promise<void> {
    return this.#until(() => this.#matched, timeout, explain);
  }

  /** Copies the sample, and returns nothing if there is room now. Otherwise the sample must last until it resolves. */
  write(sample: SerializedSample): Promise<void> | undefined {
    const producer = this.#producer as Producer;
    const { payload: bytes, flags, timestamp } = sample;
    const [payload, qos] = [{ bytes, start: 0, end: bytes.length }, writeInlineQos(inlineQosOf(sample))];
    const published = (): boolean => {
      while (!producer.publish(payload, flags, timestamp, 1, producer.seq + 1, qos))
        if (producer.sleep(true, Infinity)) return false;
      return true;
    };
    return published() ? undefined : this.#until(published);
  }

  acknowledged(seq: number): Promise<void> {
    return this.#until(() => !this.#producer?.sleep(false, seq));
  }

  /** Resolves once `test` is true or the writer is cancelled. */
  async #until(test: () => boolean, timeout?: number, explain: () => string = String): Promise<void> {
    let failure: unknown;
    const isOver = (): boolean => {
      try {
        return this.#cancelled || test();
      } catch (error) {
        failure = error;
        return true;
      }
    };
    await this.#waiters.wait(isOver, { timeout }, explain);
    if (failure) throw failure;
  }

  cancel(): void {
    this.#cancelled = true;
    this.onCancel?.();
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
