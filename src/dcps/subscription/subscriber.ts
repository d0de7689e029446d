import { ddsError } from '../../core/errors.js';
import { refuse } from '../../core/checks.js';
import type { ReaderQos, ResolvedQos } from '../../qos/policies.js';
import { Group } from '../infrastructure/endpoints/group.js';
import { Reader } from './reader.js';
import { compareInGroup } from './cache/sample-store.js';
import { READER_STATUSES } from '../infrastructure/statuses.js';
import type { TopicDescription } from '../topic/topic-description.js';
import type { Family } from '../infrastructure/family.js';
import type { EndpointOptions } from '../infrastructure/endpoints/options.js';
import type { CloseReport } from '../infrastructure/closing.js';
import { setsOf } from './coherent/group-sets.js';
import { type StateSelector, compileStates } from './selection.js';

/** A group of readers that share a partition, and whose samples can be accessed coherently and in order. */
export class Subscriber extends Group<'reader'> {
  /** @internal Whether the readers take in nothing new, so that they show one moment together. */
  frozen = false;
  #accessDepth = 0;

  /** @internal */
  constructor(participant: Family['participant'], qos: ResolvedQos<'subscriber'>, implicit: boolean) {
    super('reader', participant, qos, [...READER_STATUSES, 'dataOnReaders'], implicit);
  }

  get readers(): Reader[] {
    return [...this.children] as unknown as Reader[];
  }

  async createReader<T, K>(
    topic: TopicDescription<T, K>,
    options: EndpointOptions<ReaderQos> = {},
  ): Promise<Reader<T, K>> {
    this.checkOpen();
    if (typeof topic?.source !== 'object') refuse("A reader's topic", topic, 'a topic of this participant');
    const { source } = topic;
    source.checkUsableBy(this.participant);
    const topicName = source.topic?.name ?? topic.name;
    const qos = this.endpointQos(source.topic, topicName, options);
    return this.adopt(new Reader<T, K>({ group: this, qos, topic: source.topic, topicName, options }, topic));
  }

  lookupReader(topicName: string): Reader | undefined {
    return this.readers.find((reader) => reader.topic.name === topicName);
  }

  /** Like `reader.close()`, but refused while the reader has conditions or samples on loan. */
  deleteReader(reader: Reader): Promise<CloseReport> {
    return this.deleteChild(reader, 'reader');
  }

  get defaultReaderQos(): ResolvedQos<'reader'> {
    return this.endpointDefaults;
  }

  /** Applies to readers that are created later. Without an argument, it restores the specification's defaults. */
  setDefaultReaderQos(qos?: ReaderQos): void {
    this.setEndpointDefaults(qos);
  }

  /** With `accessScope: 'group'`, holds the readers' samples still until `endAccess()`. Calls nest. */
  beginAccess(): void {
    this.checkEnabled();
    if (this.#accessDepth++ > 0 || this.qos.presentation.accessScope !== 'group') return;
    // Twice, for a sample that precedes one in the last reader may reach the first reader after its turn.
    for (const reader of [...this.readers, ...this.readers]) reader.refresh();
    this.frozen = true;
  }

  endAccess(): void {
    this.checkEnabled();
    if (this.#accessDepth === 0) throw ddsError('wrong-order', 'endAccess() has no beginAccess() to end.');
    if (--this.#accessDepth > 0 || !this.frozen) return;
    this.frozen = false;
    setsOf(this).settle();
    for (const reader of this.readers) reader.resume();
  }

  /** @internal Whether each `take` or `read` gives one sample, in step with the list from `getReaders`. */
  get stepsInOrder(): boolean {
    return this.frozen && this.qos.presentation.orderedAccess;
  }

  /**
   * The readers that have samples in the given states. Within `beginAccess()`, with ordered access at group
   * scope, a reader is listed once for each sample, in the order written: take one sample from each in turn.
   */
  getReaders(selector: StateSelector = {}): Reader[] {
    this.checkEnabled();
    this.statuses.changed.delete('dataOnReaders');
    const selection = compileStates(selector);
    const readers = this.readers.filter((reader) => reader.enabled && !reader.failure);
    for (const reader of readers) reader.refresh();
    if (!this.stepsInOrder) return readers.filter((reader) => reader.has(selection));
    const samples = readers.flatMap((reader) => reader.search(selection).map((entry) => ({ reader, entry })));
    return samples.sort((a, b) => compareInGroup(a.entry, b.entry)).map(({ reader }) => reader);
  }

  /** Calls the `dataAvailable` listener of each reader that has new samples; for a `dataOnReaders` listener. */
  notifyReaders(): void {
    this.checkEnabled();
    for (const reader of this.readers) reader.news.announce();
  }
}

declare module '../infrastructure/family.js' {
  interface Family {
    subscriber: Subscriber;
  }
}
