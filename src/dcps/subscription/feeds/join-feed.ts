// Feeds the reader of a MultiTopic from one hidden reader for each of its topics.
import { codecFor, type InstanceKey } from '../../../cdr/codec.js';
import { messageOf } from '../../../core/errors.js';
import { quote } from '../../../core/text.js';
import { Join } from '../../../filter/join.js';
import { defaultQos, resolveQos } from '../../../qos/resolve.js';
import type { ResolvedQos } from '../../../qos/policies.js';
import { wallClock } from '../../../core/clock.js';
import type { MultiTopic } from '../../topic/multi-topic.js';
import type { Statuses, Totals } from '../../infrastructure/statuses.js';
import type { Feed } from './feed.js';
import type { ReaderCore } from '../reader-core.js';
import { type Arrival, Origin, type Entry } from '../cache/entries.js';

export class JoinFeed implements Feed {
  readonly #reader: ReaderCore;
  readonly #topic: MultiTopic;
  readonly #join: Join;
  readonly #parts: ReaderCore[] = [];
  readonly #arrival: Arrival = { origin: new Origin(''), timestamp: 0, seq: 0, size: 0, force: true };
  #joining = false;

  constructor(reader: ReaderCore, topic: MultiTopic) {
    this.#reader = reader;
    this.#topic = topic;
    this.#join = new Join(topic.plan, topic.parameters, {
      sample: (sample, instanceKey, isNew) => {
        reader.cache.receive(sample, this.#arrivalFor(instanceKey));
        const instance = reader.cache.instances.get(instanceKey);
        if (instance && isNew) instance.isNew = true;
      },
      end: (key, instanceKey, reason) => {
        reader.cache.changeState(
          key,
          { disposed: reason === 'disposed', unregistered: true },
          this.#arrivalFor(instanceKey),
        );
      },
    });
  }

  /** The topics have clocks of their own. An update that is the latest of its part is never too old for the join. */
  #arrivalFor(instanceKey: InstanceKey): Arrival {
    const { qos, cache } = this.#reader;
    const arrival = this.#arrival;
    if (qos.destinationOrder.kind !== 'bySourceTimestamp') return arrival;
    const latest = cache.instances.get(instanceKey)?.accepted?.timestamp ?? 0;
    return latest > arrival.timestamp ? { ...arrival, timestamp: latest } : arrival;
  }

  /**
   * The hidden readers keep every update until it is joined; the history and deadline are the joined reader's.
   * Updates wait only while that one is full, which takes keep-all history, and then its limits apply to them too.
   */
  #partQos(): ResolvedQos<'reader'> {
    const { resourceLimits, readerDataLifecycle } = defaultQos('reader');
    const { qos } = this.#reader;
    const { maxSamples, maxBytes } = qos.history.kind === 'keepAll' ? qos.resourceLimits : resourceLimits;
    return resolveQos('reader', qos, {
      history: 'keepAll',
      resourceLimits: { ...resourceLimits, maxSamples, maxBytes },
      readerDataLifecycle,
      timeBasedFilter: 0,
    });
  }

  async open(): Promise<void> {
    const reader = this.#reader;
    this.#topic.readers.add(reader);
    for (const topic of this.#topic.topics) {
      const part = reader.createPart(topic, this.#partQos(), {
        arrived: () => this.#drain(),
        raised: (name, changes) => this.#forward(name, changes),
      });
      part.on('error', (error) => reader.fail(error));
      this.#parts.push(part);
      await part.enable();
    }
    this.#drain();
  }

  #forward<N extends keyof Statuses>(name: N, changes: Partial<Totals<N>>): void {
    const reader = this.#reader;
    if (name === 'requestedDeadlineMissed') return;
    // The handle would be that of a part's instance.
    if (name === 'sampleRejected') return reader.raise(name, { ...changes, lastInstanceHandle: 0 });
    if (name === 'subscriptionMatched') {
      reader.matches.clear();
      for (const part of this.#parts) for (const [guid, data] of part.matches) reader.matches.set(guid, data);
      reader.waiters.notify();
    }
    const { reason } = changes as { reason?: string };
    reader.raise(name, changes, reason ? () => reader.session.log('warning', reason) : undefined);
  }

  #drain(): void {
    const { cache } = this.#reader;
    if (this.#joining || this.#reader.failure) return;
    this.#joining = true;
    cache.now = wallClock();
    try {
      for (let index; !cache.isFull && (index = this.#oldestPart()) >= 0;) this.#joinNext(index);
    } finally {
      this.#joining = false;
    }
    this.#reader.arrived();
  }

  /** Updates are joined in the order in which they were written, as far as those that are here show it. */
  #oldestPart(): number {
    let [oldest, time] = [-1, Infinity];
    this.#parts.forEach((part, index) => {
      part.cache?.expire();
      const first = part.cache?.store.first;
      if (first && first.sourceTimestamp < time) [oldest, time] = [index, first.sourceTimestamp];
    });
    return oldest;
  }

  #joinNext(index: number): void {
    const part = this.#parts[index];
    const entry = part.cache.store.first as Entry;
    const data = part.access.own(entry);
    part.cache.remove(entry);
    const instanceKey = codecFor(this.#topic.topics[index].type).instanceKey(data);
    const headers = entry.extras?.headers;
    Object.assign(this.#arrival, {
      timestamp: entry.sourceTimestamp,
      size: entry.size,
      extras: headers && { headers },
    });
    try {
      if (entry.valid) this.#join.update(index, instanceKey, data);
      else
        this.#join.remove(
          index,
          instanceKey,
          entry.extras?.state === 'notAliveDisposed' ? 'disposed' : 'noWriters',
        );
    } catch (error) {
      this.#reader.lose(1, messageOf(error));
    }
    this.#arrival.extras = undefined;
  }

  pull(all: boolean): void {
    for (const part of this.#parts) if (part.enabled && !part.failure) part.feed.pull(all);
    this.#drain();
  }

  get pending(): boolean {
    return this.#parts.some((part) => part.feed.pending);
  }

  sleep(): boolean {
    return this.#parts.every((part) => part.feed.sleep());
  }

  resume(): void {
    for (const part of this.#parts) part.resume();
    setImmediate(() => this.#drain());
  }

  get parts(): readonly { guid: string }[] {
    return this.#parts;
  }

  get caughtUp(): boolean {
    return this.#parts.every((part) => part.feed.caughtUp);
  }

  async update(): Promise<void> {
    this.#join.setParameters(this.#topic.parameters);
    await Promise.all(this.#parts.map((part) => part.setQos(this.#partQos())));
  }

  async explainMatches(): Promise<string> {
    const part = this.#parts.find(({ matches }) => matches.size === 0) ?? this.#parts[0];
    return `For topic ${quote(part.topic.name)}: ${await part.explainMatches()}`;
  }

  async close(): Promise<void> {
    this.#topic.readers.delete(this.#reader);
    await Promise.all(this.#parts.map((part) => part.close()));
  }
}
