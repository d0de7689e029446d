// What filtered topics and joins have in common: they are made from topics, and only readers use them.
import { DdsError } from '../core/errors.js';
import { quote } from '../core/text.js';
import type { Type } from '../types/model.js';
import type { Participant } from './participant.js';
import type { Reader } from './reader.js';
import type { SampleSource, TopicDescription } from './topic-description.js';
import type { Topic } from './topic.js';

export abstract class DerivedTopic<T, K> implements TopicDescription<T, K>, AsyncDisposable {
  readonly participant: Participant;
  readonly name: string;
  abstract readonly typeName: string;
  abstract readonly type: Type<T, unknown, K>;
  /** @internal */
  abstract readonly source: SampleSource;
  /** @internal */
  readonly readers = new Set<Reader>();
  readonly #topics: readonly Topic[];
  #closed = false;

  /** @internal */
  constructor(participant: Participant, name: string, topics: readonly Topic[]) {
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
  protected checkUsableBy(participant: Participant): void {
    if (this.#closed) throw new DdsError('ALREADY_DELETED', `${this.label} is closed.`);
    for (const topic of this.#topics) topic.checkUsableBy(participant);
  }

  /** Closes it and its readers. Safe to call twice. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.readers].map((reader) => reader.close()));
    for (const topic of this.#topics) topic.users.delete(this);
    this.participant.catalog.remove(this);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
