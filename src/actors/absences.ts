// When a writer and its readers did not fit, as ranges of the writer's sequence numbers. What was written then is
// not meant for the reader. All else that a returning reader lacks, it is sent or counts as lost.
import { Recent } from '../core/recent.js';
import type { EndpointData } from '../discovery/data.js';
import { incompatibilities, partitionsMatch } from '../qos/matching.js';
import type { EndpointQos } from '../qos/policies.js';
import type { Guid } from '../rtps/guid.js';
import { RangeSet } from '../rtps/range-set.js';

/** Beyond either, the oldest is forgotten, and a reader that returns counts it as lost. */
const MAX_READERS = 1024;
const MAX_RANGES = 256;

/** The representation is left out: it cannot change, and a writer may offer more than its first. */
export const qosFits = (offered: EndpointQos, wanted: EndpointQos): boolean =>
  partitionsMatch(offered.partition, wanted.partition) &&
  incompatibilities(offered, wanted).every(({ policy }) => policy === 'dataRepresentation');

export class Absences {
  readonly #readers = new Recent<Guid, { qos: EndpointQos; ranges: RangeSet }>(MAX_READERS);

  /** Nothing after `lastSeq` is meant for the reader, until further notice. */
  begin({ guid, qos }: EndpointData, lastSeq: number): void {
    const ranges = this.#readers.get(guid)?.ranges ?? new RangeSet();
    ranges.add(lastSeq + 1, Infinity);
    if (ranges.size > MAX_RANGES) ranges.remove(0, ranges.bounds[1]);
    this.#readers.set(guid, { qos, ranges });
  }

  /** The writer's own QoS has changed. A reader that it fits again may never hear that it was away. */
  writerChanged(qos: EndpointQos, lastSeq: number): void {
    for (const reader of this.#readers.values())
      if (qosFits(qos, reader.qos)) reader.ranges.remove(lastSeq + 1, Infinity);
  }

  /** The reader is served again, and has all up to `had`. Returns its later absences, as pairs of a start and an end. */
  end(reader: Guid, lastSeq: number, had: number): number[] {
    const ranges = this.#readers.get(reader)?.ranges ?? new RangeSet();
    ranges.remove(lastSeq + 1, Infinity);
    ranges.remove(0, had + 1);
    if (ranges.size === 0) this.forget(reader);
    return [...ranges.bounds];
  }

  forget(reader: Guid): void {
    this.#readers.delete(reader);
  }
}
