import type { CloseOptions, CloseReport } from '../closing.js';
import type { Entity } from '../entity.js';
import type { Type } from '../../../types/model.js';
import type { TopicQos } from '../../../qos/policies.js';

/** @internal An endpoint or a description that depends on a topic. */
export interface TopicUser {
  readonly label: string;
  qosChanged?(): Promise<void>;
  close(options: CloseOptions): Promise<CloseReport | void>;
}

/** @internal What writers and readers need of the topic that they have on the network. */
export interface EndpointTopic extends Entity<'topic', 'inconsistentTopic'> {
  readonly name: string;
  readonly typeName: string;
  readonly type: Type;
  readonly givenQos: TopicQos;
  readonly users: Set<TopicUser>;
}
