// The private inline parameter by which a writer's custom filters tell its forwarders whom a sample is not for.
// It holds the GUIDs of those readers, is the last of its list, and never leaves the host.
import type { Parameter } from '../../core/bytes.js';
import type { Change } from '../../rtps/messages/change.js';
import { guidFromBytes, type Guid } from '../../rtps/messages/guid.js';

const PID_EXCLUDED_READERS = 0xb7f8;
const HEADER_SIZE = 4;
export const GUID_SIZE = 16;

export function exclusionParameter(readers: readonly Guid[]): Parameter {
  return { id: PID_EXCLUDED_READERS, value: Buffer.from(readers.join(''), 'hex') };
}

/** Removes the parameter from a change, and returns the readers that it names. */
export function takeExclusions(change: Change): Set<Guid> | undefined {
  const list = change.inlineQos;
  if (list === undefined) return undefined;
  const half = (at: number): number => list[at] | (list[at + 1] << 8);
  for (let at = 0; at + HEADER_SIZE <= list.length; at += HEADER_SIZE + half(at + 2)) {
    if (half(at) !== PID_EXCLUDED_READERS) continue;
    change.inlineQos = at === 0 ? undefined : list.subarray(0, at);
    const readers = new Set<Guid>();
    for (let next = at + HEADER_SIZE; next + GUID_SIZE <= list.length; next += GUID_SIZE)
      readers.add(guidFromBytes(list.subarray(next, next + GUID_SIZE)));
    return readers;
  }
  return undefined;
}
