// The readers of `weft sub` for one topic.
// eslint-disable-next-line no-restricted-imports -- Pattern readers use it too, and it needs only the public API.
import { TopicTap } from '../dcps/patterns/topic-tap.js';
import type { ReaderQos, TopicDescription } from '../index.js';
import type { RemoteWriter, Survey } from './domain.js';
import { note } from './output.js';
import { nameWithin } from './partitions.js';

/** Fast DDS does not count the default partition as part of `*`. */
const EVERYWHERE = ['', '*'];

export interface TapOptions {
  partition?: string[];
  bestEffort?: boolean;
}

/** Every partition, and the writer's too if it has only patterns. */
export function partitionFor(offer: Pick<RemoteWriter['qos'], 'partition'> | undefined): string[] {
  const onlyPatterns = offer?.partition.length && offer.partition.every((name) => /[*?]/.test(name));
  return onlyPatterns ? [...EVERYWHERE, nameWithin(offer.partition)] : EVERYWHERE;
}

export function qosOf(
  { partition, bestEffort }: TapOptions,
  offer?: Pick<RemoteWriter['qos'], 'partition'>,
): ReaderQos {
  return { partition: partition ?? partitionFor(offer), ...(bestEffort && { reliability: 'bestEffort' }) };
}

export function tapOf(
  topic: TopicDescription,
  topicName: string,
  survey: Survey,
  options: TapOptions,
): TopicTap {
  const tap = new TopicTap(topic, {
    writers: () => survey.writers(topicName),
    qos: (offer) => qosOf(options, offer),
    warn: note,
  });
  survey.watchers.add(() => tap.writersChanged());
  return tap;
}
