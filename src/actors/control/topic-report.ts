// Whether the writers and readers of a topic fit each other, wherever they are, and every reason why not.
import type { EndpointData } from '../../discovery/data.js';
import type { Mismatch, TopicReport } from '../protocols.js';

const MAX_PAIRS = 1024;

export function assessPairs(
  endpoints: readonly EndpointData[],
  obstaclesOf: (writer: EndpointData, reader: EndpointData) => Mismatch[],
): TopicReport['pairs'] {
  const pairs: TopicReport['pairs'] = [];
  const readers = endpoints.filter(({ kind }) => kind === 'reader');
  for (const writer of endpoints.filter(({ kind }) => kind === 'writer')) {
    for (const reader of readers.filter(({ guid }) => guid.startsWith(writer.weft?.directedTo ?? ''))) {
      if (pairs.length === MAX_PAIRS) return pairs;
      const obstacles = obstaclesOf(writer, reader).map(({ cause, reason }) => ({ cause, reason }));
      pairs.push({ writer: writer.guid, reader: reader.guid, obstacles });
    }
  }
  return pairs;
}
