import type { ReaderCore } from '../reader-core.js';
import type { Feed } from './feed.js';
import { DerivedTopic } from '../../topic/derived-topic.js';
import { MultiTopic } from '../../topic/multi-topic.js';
import { JoinFeed } from './join-feed.js';
import { NetworkFeed } from './network-feed.js';
import { ContentFilteredTopic } from '../../topic/filtered-topic.js';

/** The feed for a reader of a topic, a filtered topic or a join. */
export function feedFor(reader: ReaderCore): Feed {
  const { topic } = reader;
  // It may have been closed while the reader waited to be enabled.
  if (topic instanceof DerivedTopic) topic.source.checkUsableBy(topic.participant);
  if (topic instanceof MultiTopic) return new JoinFeed(reader, topic);
  return new NetworkFeed(reader, topic instanceof ContentFilteredTopic ? topic : undefined);
}
