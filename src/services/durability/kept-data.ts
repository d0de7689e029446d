// What the service keeps for the reader of a topic query.
import type { KeptData, WriterHistory } from '../../dcps/publication/keeping.js';
import type { EndpointData } from '../../discovery/data.js';
import type { Change, DurableHistory, OriginalWriter } from './durable-history.js';
import { contentOf } from './format.js';
import { fits } from './visit.js';

/** A record never changes, so the list of them is a snapshot. */
function* described(changes: readonly Change[]): ReturnType<KeptData['changes']> {
  for (const { source, seq, flags, timestamp, expires, record } of changes)
    yield {
      seq,
      sample: { ...contentOf(record), flags, timestamp },
      type: source.type,
      expires,
      origin: source,
    };
}

export function keptFor(
  reader: EndpointData,
  histories: readonly DurableHistory[],
  historyOf: (source: OriginalWriter) => WriterHistory | undefined,
): KeptData | undefined {
  const sources = histories
    .flatMap((history) => [...history.sources])
    .filter((source) => source.qos.topicQueryDispatch.enable && fits(source, reader))
    .sort((a, b) => a.id - b.id);
  const latest = sources.at(-1);
  if (!latest) return undefined;
  const open = new Map<OriginalWriter, WriterHistory>();
  for (const source of sources) {
    const history = historyOf(source);
    if (history) open.set(source, history);
  }
  return {
    latest,
    open,
    changes() {
      const wanted = new Set(sources);
      for (const history of histories) history.sweep();
      const kept = histories.flatMap((history) =>
        [...history.changes()].filter(({ source }) => wanted.has(source)),
      );
      return described(kept.sort((a, b) => a.id - b.id));
    },
  };
}
