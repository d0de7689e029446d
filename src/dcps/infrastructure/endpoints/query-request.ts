// A topic query as its hidden reader announces it, in two of Weft's endpoint properties: `asks` has the entity id of
// the reader that it is for, and `query` has JSON.
import type { EndpointData } from '../../../discovery/data.js';
import { MAX_PARAMETERS } from '../../../filter/limits.js';
import { prefixOf } from '../../../rtps/messages/guid.js';

/** A sample of `DCPSTopicQuery`: what another participant's reader asks of writers. */
export interface TopicQueryBuiltinTopicData {
  /** The query's GUID. */
  key: string;
  participantKey: string;
  /** The GUID of the reader that asks. */
  readerKey: string;
  topicName: string;
  kind: 'snapshot' | 'continuous';
  expression: string;
  /** As DDS literals: a string has its quotes. */
  parameters: string[];
}

/** @internal The bytes of the JSON. */
export const MAX_QUERY_BYTES = 16_384;

/** @internal Nothing for any other endpoint, and for a request that is not valid. */
export function requestOf({ guid, topicName, weft }: EndpointData): TopicQueryBuiltinTopicData | undefined {
  const { asks = '', query = '' } = weft ?? {};
  if (!/^[0-9a-f]{8}$/.test(asks) || Buffer.byteLength(query) > MAX_QUERY_BYTES) return undefined;
  try {
    const { kind, expression, parameters } = JSON.parse(query) as TopicQueryBuiltinTopicData;
    const isValid =
      (kind === 'snapshot' || kind === 'continuous') &&
      Array.isArray(parameters) &&
      parameters.length <= MAX_PARAMETERS &&
      [expression, ...parameters].every((text) => typeof text === 'string');
    if (!isValid) return undefined;
    const participantKey = prefixOf(guid);
    return {
      key: guid,
      participantKey,
      readerKey: participantKey + asks,
      topicName,
      kind,
      expression,
      parameters,
    };
  } catch {
    return undefined;
  }
}
