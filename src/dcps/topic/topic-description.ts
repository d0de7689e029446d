import type { Type } from '../../types/model.js';
import type { Shape } from './shape.js';
import type { EndpointTopic } from '../infrastructure/endpoints/endpoint-topic.js';
import type { Family } from '../infrastructure/family.js';

/** @internal What the readers of a topic description need of it. */
export interface SampleSource {
  readonly shape: Shape;
  /** The topic that goes on the network, if there is one. */
  readonly topic: EndpointTopic | undefined;
  checkUsableBy(participant: Family['participant']): void;
}

/** What a reader can read: a topic, a filtered topic or a join. Its samples are `T`, with the key `K`. */
export interface TopicDescription<T = unknown, K = unknown> {
  readonly name: string;
  readonly typeName: string;
  readonly participant: Family['participant'];
  /** Absent for the built-in topics. */
  readonly type?: Type<T, unknown, K>;
  /** @internal */
  readonly source: SampleSource;
}
