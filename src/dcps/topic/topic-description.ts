import type { InstanceKey } from '../../cdr/codec.js';
import type { Participant } from '../domain/participant.js';
import type { Reader } from '../subscription/reader.js';
import type { Feed } from '../subscription/feeds/feed.js';
import type { Topic } from './topic.js';
import type { Type, TypeNode } from '../../types/model.js';

/** @internal How a reader's cache handles samples of one type. */
export interface Shape {
  /** Absent for the built-in topics, whose samples are not of a DDS type. */
  readonly type: TypeNode | undefined;
  instanceKey(sampleOrKey: unknown): InstanceKey;
  keyOf(sampleOrKey: unknown): unknown;
  /** Throws unless a user's value is a key. */
  checkKey(key: unknown): void;
  copy(sample: unknown): unknown;
  /** The data of a sample that only tells of a change of state. */
  blank(key: unknown): unknown;
}

/** @internal Where the readers of a topic description get their samples. */
export interface SampleSource {
  readonly shape: Shape;
  /** The topic that goes on the network, if there is one. */
  readonly topic: Topic | undefined;
  checkUsableBy(participant: Participant): void;
  openFeed(reader: Reader): Feed;
}

/** What a reader can read: a topic, a filtered topic or a join. Its samples are `T`, with the key `K`. */
export interface TopicDescription<T = unknown, K = unknown> {
  readonly name: string;
  readonly typeName: string;
  readonly participant: Participant;
  /** Absent for the built-in topics. */
  readonly type?: Type<T, unknown, K>;
  /** @internal */
  readonly source: SampleSource;
}
