// What filtered topics and joins have in common: they are made from topics, and only readers use them.
import { inspect } from 'node:util';
import { ddsError } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import type { Type } from '../../types/model.js';
import type { SampleSource, TopicDescription } from './topic-description.js';
import type { Topic } from './topic.js';
import type { AnyEntity } from '../infrastructure/entity.js';
import type { Family } from '../infrastructure/family.js';
import { Catalog } from './catalog.js';

/** @internal What a filtered topic or a join needs of its readers. */
export interface DerivedReader extends Pick<
  AnyEntity,
  'label' | 'enabled' | 'enable' | 'qosChanged' | 'close'
> {
  refresh(): void;
}

export abstract class DerivedTopic<T, K> implements TopicDescription<T, K>, AsyncDisposable {
  readonly participant: Family['participant'];
  readonly name: string;
  abstract readonly typeName: string;
  abstract readonly type: Type<T, unknown, K>;
  /** @internal */
  abstract readonly source: SampleSource;
  /** @internal */
  readonly readers = new Set<DerivedReader>();
  readonly #topics: readonly Topic[];
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(participant: Family['participant'], name: string, topics: readonly Topic[]) {
    this.participant = participant;
    this.name = name;
    this.#topics = topics;
    for (const topic of topics) topic.users.add(this);
  }

  /** @internal */
  get label(): string {
    return `Topic ${quote(this.name)}`;
  }

  /** @internal */
  [inspect.custom](): string {
    return `[${'relatedTopic' in this ? 'Filtered topic' : 'MultiTopic'} ${quote(this.name)}]`;
  }

  /** @internal */
  protected checkUsableBy(participant: Family['participant']): void {
    if (this.#closing) throw ddsError('closed', `${this.label} is closed.`);
    for (const topic of this.#topics) topic.checkUsableBy(participant);
  }

  /** @internal Makes a change to the expression or its parameters, and tells the readers. */
  protected async change(apply: () => void): Promise<void> {
    // What has arrived already is judged by the filter of its time.
    for (const reader of this.readers) reader.refresh();
    apply();
    const tell = async (reader: DerivedReader): Promise<void> => {
      // One that is still being created began with the old filter. If that fails, its creator hears of it.
      if (!reader.enabled) await reader.enable().catch(() => {});
      await reader.qosChanged();
    };
    await Promise.all([...this.readers].map(tell));
  }

  /** @internal Runs once, after the last reader has closed. */
  protected release(): void {}

  /** Closes it and its readers. Safe to call twice. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    await Promise.all([...this.readers].map((reader) => reader.close()));
    for (const topic of this.#topics) topic.users.delete(this);
    this.participant.session.shared(Catalog).remove(this);
    this.release();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
