// Whether the writers and readers of a topic fit each other, wherever they are, and every reason why not.
import { mismatches, type Party } from './assessment.js';
import type { TopicReport } from './protocols.js';

const MAX_PAIRS = 1024;

export function assessPairs(parties: readonly Party[]): TopicReport['pairs'] {
  const pairs: TopicReport['pairs'] = [];
  const readers = parties.filter(({ data }) => data.kind === 'reader');
  for (const writer of parties.filter(({ data }) => data.kind === 'writer')) {
    for (const reader of readers) {
      if (pairs.length === MAX_PAIRS) return pairs;
      pairs.push({
        writer: writer.data.guid,
        reader: reader.data.guid,
        obstacles: [...mismatches(reader, writer)].map(({ cause, reason }) => ({ cause, reason })),
      });
    }
  }
  return pairs;
}
