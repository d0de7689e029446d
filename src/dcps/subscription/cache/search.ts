import { refuse } from '../../../core/checks.js';
import type { EndpointQos } from '../../../qos/policies.js';
import type { ReaderCache } from './cache.js';
import { compareInGroup } from './sample-store.js';
import type { Selection } from '../selection.js';
import type { Entry, Instance } from './entries.js';

/** The entries that a selection picks: in order of arrival, unless a query or `presentation` says otherwise. */
export function search(
  cache: ReaderCache,
  { test, compare, max, instance, after, unread }: Selection,
  presentation?: EndpointQos['presentation'],
): Entry[] {
  cache.expire();
  const scope = presentation?.orderedAccess ? presentation.accessScope : 'topic';
  const enough = compare || scope !== 'topic' ? Infinity : max;
  const found: Entry[] = [];
  const gather = (from: Instance | undefined): void => {
    let entry = unread ? cache.store.firstUnread(from) : from ? from.first : cache.store.first;
    for (; entry !== undefined && found.length < enough; entry = from ? entry.nextOfInstance : entry.next) {
      if (test === undefined || test(entry)) found.push(entry);
    }
  };
  if (instance !== undefined) {
    gather(
      cache.instances.byHandle(instance) ??
        refuse('instance', instance, 'the handle of an instance that the reader knows'),
    );
  } else if (after !== undefined) {
    for (const next of cache.instances.after(after)) {
      gather(next);
      if (found.length > 0) break;
    }
  } else gather(undefined);
  if (compare) found.sort((a, b) => compare(a.data, b.data));
  else if (scope === 'instance') found.sort((a, b) => a.instance.handle - b.instance.handle);
  else if (scope === 'group') found.sort(compareInGroup);
  return found.length > max ? found.slice(0, max) : found;
}
