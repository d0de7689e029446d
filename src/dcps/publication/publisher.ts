import { ddsError } from '../../core/errors.js';
import { refuse } from '../../core/checks.js';
import type { ResolvedQos, WriterQos } from '../../qos/policies.js';
import { Group } from '../infrastructure/endpoints/group.js';
import { WRITER_STATUSES } from '../infrastructure/statuses.js';
import { Topic } from '../topic/topic.js';
import { checkWait, type WaitOptions } from '../infrastructure/waiting.js';
import { Writer } from './writer.js';
import { outlivesWriter } from './keeping.js';
import { Presenter } from './presenter.js';
import type { Family } from '../infrastructure/family.js';
import type { WriterOptions } from '../infrastructure/endpoints/options.js';
import type { CloseReport } from '../infrastructure/closing.js';

/** A group of writers that share a partition, and whose changes can be coherent and ordered together. */
export class Publisher extends Group<'writer'> {
  /** @internal */
  readonly presenter = new Presenter(() => this.qos.presentation);

  /** @internal */
  constructor(participant: Family['participant'], qos: ResolvedQos<'publisher'>, implicit: boolean) {
    super('writer', participant, qos, WRITER_STATUSES, implicit);
  }

  get writers(): Writer[] {
    return [...this.children] as unknown as Writer[];
  }

  async createWriter<T, W, K>(topic: Topic<T, W, K>, options: WriterOptions = {}): Promise<Writer<W, K>> {
    this.checkOpen();
    if (!(topic instanceof Topic)) refuse("A writer's topic", topic, 'what createTopic() returns');
    topic.checkUsableBy(this.participant);
    const qos = this.endpointQos(topic, topic.name, options);
    const { directedTo } = options;
    if (directedTo !== undefined) {
      if (typeof directedTo !== 'string' || !/^[0-9a-f]{24}([0-9a-f]{8})?$/.test(directedTo))
        refuse('directedTo', directedTo, 'a GUID or a GUID prefix: 32 or 24 lower-case hexadecimal digits');
      if (outlivesWriter(qos)) {
        throw ddsError(
          'feature-unsupported',
          `A ${qos.durability.kind} writer cannot have directedTo, for its data is served to all readers. Use durability: 'transientLocal'.`,
        );
      }
    }
    return this.adopt(new Writer<W, K>({ group: this, qos, topic, topicName: topic.name, options }));
  }

  lookupWriter(topicName: string): Writer | undefined {
    return this.writers.find((writer) => writer.topic.name === topicName);
  }

  deleteWriter(writer: Writer): Promise<CloseReport> {
    return this.deleteChild(writer, 'writer');
  }

  get defaultWriterQos(): ResolvedQos<'writer'> {
    return this.endpointDefaults;
  }

  /** Applies to writers that are created later. Without an argument, it restores the specification's defaults. */
  setDefaultWriterQos(qos?: WriterQos): void {
    this.setEndpointDefaults(qos);
  }

  /** Starts a set of changes that readers with `coherentAccess` see all at once, or not at all. Calls nest. */
  beginCoherentChanges(): void {
    this.checkEnabled();
    if (!this.qos.presentation.coherentAccess) {
      throw ddsError(
        'not-configured',
        'The publisher does not offer coherent sets. Create it with presentation: { coherentAccess: true }.',
      );
    }
    this.presenter.begin();
  }

  /** Ends the set. Resolves when its end is accepted, as `write()` does. */
  async endCoherentChanges(): Promise<void> {
    this.checkEnabled();
    await this.presenter.end();
  }

  async waitForAcknowledgments(options?: WaitOptions): Promise<void> {
    this.checkEnabled();
    checkWait(options);
    await Promise.all(
      this.writers
        .filter((writer) => writer.enabled && !writer.closed)
        .map((writer) => writer.waitForAcknowledgments(options)),
    );
  }
}

declare module '../infrastructure/family.js' {
  interface Family {
    publisher: Publisher;
  }
}
