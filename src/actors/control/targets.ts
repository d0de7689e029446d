// Where a participant announces itself, as text for someone who wonders why nobody answers.
import { formatLocator, type Locator } from '../../rtps/messages/locator.js';

/** One entry for each address, with the range of its ports. `unreached` are the hosts in `peers` that have none. */
export function describeTargets(targets: readonly Locator[], unreached: readonly string[]): string[] {
  const ranges = new Map<string, { first: Locator; last: number }>();
  for (const target of targets.toSorted((a, b) => a.port - b.port))
    ranges.set(target.address, { first: ranges.get(target.address)?.first ?? target, last: target.port });
  return [
    ...unreached.map((host) => `${host} (no address or no route)`),
    ...Array.from(
      ranges.values(),
      ({ first, last }) => formatLocator(first) + (last > first.port ? `-${last}` : ''),
    ),
  ];
}
