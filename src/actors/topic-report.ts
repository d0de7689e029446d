// Whether the writers and readers of a topic fit each other, wherever they are, and every reason why not.
import type { EndpointData } from '../discovery/data.js';
import { assess, type Party } from './assessment.js';
import type { Mismatch, TopicReport } from './protocols.js';

const MAX_PAIRS = 1024;

/** `assess` stops at the first obstacle, so each one found is taken away to see what lies behind it. */
function obstacles(writer: Party, reader: Party): Mismatch[] {
  const mismatch = assess(reader, writer);
  if (!mismatch) return [];
  const { cause, reason } = mismatch;
  const behind = (change: (data: EndpointData) => Partial<EndpointData>): Mismatch[] => {
    const changed = (party: Party): Party => ({ ...party, data: { ...party.data, ...change(party.data) } });
    return obstacles(changed(writer), changed(reader));
  };
  if (cause === 'partition')
    return [{ cause, reason }, ...behind(({ qos }) => ({ qos: { ...qos, partition: [] } }))];
  if (cause === 'type' && reader.data.typeIds?.minimal !== '')
    return [{ cause, reason }, ...behind(() => ({ typeIds: { minimal: '' } }))];
  return [{ cause, reason }];
}

export function assessPairs(parties: readonly Party[]): TopicReport['pairs'] {
  const pairs: TopicReport['pairs'] = [];
  const readers = parties.filter(({ data }) => data.kind === 'reader');
  for (const writer of parties.filter(({ data }) => data.kind === 'writer')) {
    for (const reader of readers) {
      if (pairs.length === MAX_PAIRS) return pairs;
      pairs.push({
        writer: writer.data.guid,
        reader: reader.data.guid,
        obstacles: obstacles(writer, reader),
      });
    }
  }
  return pairs;
}
