// When a writer and its readers did not fit, as ranges of the writer's sequence numbers. What was written then is
// not meant for the reader. All else that a returning reader lacks, it is sent or counts as lost.
import { Recent } from '../../core/recent.js';
import type { EndpointData } from '../../discovery/data.js';
import { incompatibilities, partitionsMatch } from '../../qos/matching.js';
import type { EndpointQos } from '../../qos/policies.js';
import type { Guid } from '../../rtps/messages/guid.js';
import { RangeSet } from '../../rtps/range-set.js';

/** Beyond either, the oldest is forgotten, and a reader that returns counts it as lost. */
const MAX_READERS = 1024;
const MAX_RANGES = 256;

/** The representation is left out: it cannot change, and a writer may offer more than its first. */
export const qosFits = (offered: EndpointQos, wanted: EndpointQos): boolean =>
  partitionsMatch(offered.partition, wanted.partition) &&
  incompatibilities(offered, wanted).every(({ policy }) => policy === 'dataRepresentation');

interface Absent {
  readonly qos: EndpointQos;
  readonly ranges: RangeSet;
  /** The last change before the reader was last served again, or -1. */
  endedAt: number;
}

export class Absences {
  readonly #readers = new Recent<Guid, Absent>(MAX_READERS);

  /** Nothing after `lastSeq` is meant for the reader, until further notice. */
  begin({ guid, qos }: EndpointData, lastSeq: number): void {
    const { ranges = new RangeSet(), endedAt = -1 } = this.#readers.get(guid) ?? {};
    ranges.add(lastSeq + 1, Infinity);
    if (ranges.size > MAX_RANGES) ranges.remove(0, ranges.bounds[1]);
    this.#readers.set(guid, { qos, ranges, endedAt });
  }

  /**
   * The reader says that it has been unmatched since `lastSeq`. That does not hold if a late request of its last
   * match has had it served meanwhile, for the writer then took it for matched.
   */
  confirm(reader: EndpointData, lastSeq: number): void {
    if ((this.#readers.get(reader.guid)?.endedAt ?? -1) < lastSeq) this.begin(reader, lastSeq);
  }

  /** The writer's own QoS has changed. A reader that it fits again may never hear that it was away. */
  writerChanged(qos: EndpointQos, lastSeq: number): void {
    for (const reader of this.#readers.values())
      if (qosFits(qos, reader.qos)) reader.ranges.remove(lastSeq + 1, Infinity);
  }

  /**
   * The reader is served again, and has all up to `had`. Returns its later absences, as pairs of a start and an end.
   */
  end(reader: Guid, lastSeq: number, had: number): number[] {
    const absent = this.#readers.get(reader);
    if (!absent) return [];
    const { ranges } = absent;
    absent.endedAt = lastSeq;
    ranges.remove(lastSeq + 1, Infinity);
    ranges.remove(0, had + 1);
    return [...ranges.bounds];
  }

  forget(reader: Guid): void {
    this.#readers.delete(reader);
  }
}
