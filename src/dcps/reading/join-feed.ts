// Feeds the reader of a MultiTopic from one hidden reader for each of its topics.
import { codecFor } from '../../cdr/codec.js';
import { messageOf } from '../../core/errors.js';
import { Join } from '../../filter/join.js';
import { defaultQos, resolveQos } from '../../qos/resolve.js';
import type { ResolvedQos } from '../../qos/policies.js';
import { wallClock } from '../clock.js';
import type { MultiTopic } from '../multi-topic.js';
import type { Reader } from '../reader.js';
import type { Statuses, Totals } from '../statuses.js';
import type { Arrival } from './cache.js';
import type { Feed } from './feed.js';
import { Origin } from './instances.js';
import type { Entry } from './sample-store.js';

/** The updates that wait in a hidden reader while the joined one is full. */
const PART_BACKLOG = 1024;

export class JoinFeed implements Feed {
  readonly #reader: Reader;
  readonly #topic: MultiTopic;
  readonly #join: Join;
  readonly #parts: Reader[] = [];
  readonly #arrival: Arrival = { origin: new Origin(''), timestamp: 0, seq: 0, size: 0, force: true };
  #joining = false;

  constructor(reader: Reader, topic: MultiTopic) {
    this.#reader = reader;
    this.#topic = topic;
    const arrival = this.#arrival;
    this.#join = new Join(topic.plan, topic.parameters, {
      sample: (sample, instanceKey, isNew) => {
        reader.cache.receive(sample, arrival);
        const instance = reader.cache.instances.get(instanceKey);
        if (instance && isNew) instance.isNew = true;
      },
      end: (key, _, reason) => {
        reader.cache.changeState(key, { disposed: reason === 'disposed', unregistered: true }, arrival);
      },
    });
  }

  /** The hidden readers keep every update until it is joined; the history and deadline are the joined reader's. */
  #partQos(): ResolvedQos<'reader'> {
    const { resourceLimits, readerDataLifecycle } = defaultQos('reader');
    return resolveQos('reader', this.#reader.qos, {
      history: 'keepAll',
      resourceLimits: { ...resourceLimits, maxSamples: PART_BACKLOG },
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
      this.#parts.push(part);
      await part.enable();
    }
    this.#drain();
  }

  #forward<N extends keyof Statuses>(name: N, changes: Partial<Totals<N>>): void {
    const reader = this.#reader;
    if (name === 'requestedDeadlineMissed' || name === 'sampleRejected') return;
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
    Object.assign(this.#arrival, { timestamp: entry.sourceTimestamp, size: entry.size });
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

  get caughtUp(): boolean {
    return this.#parts.every((part) => part.feed.caughtUp);
  }

  async update(): Promise<void> {
    this.#join.setParameters(this.#topic.parameters);
    await Promise.all(this.#parts.map((part) => part.setQos(this.#partQos())));
  }

  async close(): Promise<void> {
    this.#topic.readers.delete(this.#reader);
    await Promise.all(this.#parts.map((part) => part.close()));
  }
}
